"""What the benchmarks share: timing, scoring, and printing Markdown tables."""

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
    memory = {}
    results = {}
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
    result = function(*arguments)
    return result, time.perf_counter() - began


def with_peak_memory(run: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result, and the megabytes that the call added at its peak (Linux only)."""
    gc.collect()
    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, AttributeError, TypeError):
        return run(), float("nan")
    before = resident("VmRSS")
    result = run()
    return result, resident("VmHWM") - before


def resident(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


def feed(model: Any, X: Any, size: int) -> Any:
    """Make one pass of `partial_fit`, with `size` rows a call."""
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : start + size])
    return model


def rmse(guesses: np.ndarray, truth: Any) -> float:
    return float(np.sqrt(np.mean((guesses - np.asarray(truth)) ** 2)))


def coverage(guesses: np.ndarray, std: np.ndarray, truth: Any) -> float:
    """Return the share of the true values that lie inside their 90% intervals."""
    return float(np.mean(np.abs(guesses - np.asarray(truth)) < 1.645 * std))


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
