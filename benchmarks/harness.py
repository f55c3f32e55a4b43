"""Timing contenders side by side, and printing Markdown tables."""

import argparse
import ctypes
import gc
import re
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Timing(NamedTuple):
    seconds: float  # the median
    megabytes: float  # the rise of the resident set, at its peak
    result: Any


def race(contenders: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, Timing]:
    """Run each contender in turn, `repeats` times after a run that is not timed.

    A peer that takes over five seconds is run just once, for both its memory and its time.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    memory, results = {}, {}
    for name, run in contenders.items():
        if name.startswith("skgrass"):
            run()  # Compile, or load the compiled code.
        (results[name], seconds), memory[name] = with_peak_memory(partial(timed, run))
        if seconds >= 5 and not name.startswith("skgrass"):
            times[name].append(seconds)
    for _ in range(repeats):
        for name, run in contenders.items():
            if not times[name] or times[name][0] < 5:
                time.sleep(0.1)  # Let the last contender's threads stop spinning.
                times[name].append(timed(run)[1])
    return {
        n: Timing(float(np.median(times[n])), memory[n], results[n]) for n in contenders
    }


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def with_peak_memory(run: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result, and the megabytes that the call added at its peak (Linux only)."""
    gc.collect()
    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, AttributeError, TypeError):
        return run(), float("nan")
    before = resident("VmRSS")
    return run(), resident("VmHWM") - before


def resident(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def present(path: Path) -> bool:
    if not path.exists():
        print(f"Skipped: {path} does not exist.")
    return path.exists()


def run_parts(description: str, *parts: Callable[[Path], None]) -> None:
    """Run the parts that the command line names, on the data folder that it gives."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data", type=Path, required=True, metavar="FOLDER", help="see doc/speed.md"
    )
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"--data {arguments.data} is not a folder.")
    for name in arguments.only:
        named[name](arguments.data)
