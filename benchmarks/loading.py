"""Compare `load_movielens` with `pandas.read_csv` on a clean file of about 79 MB.

Each reader runs in a fresh process. Time is CPU time, and memory is the rise of the
resident set at its peak (Linux only). Both are the least of the repeats.
"""

import time
from argparse import ArgumentParser, Namespace
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from skgrass.datasets import load_movielens

from .harness import header, row, with_peak_memory

NEEDS_DATA = False

# The separator, and the options of read_csv. Its fast parser cannot split at "::", so it
# gets the single colon and skips the empty columns.
FORMATS: dict[str, tuple[str, dict[str, Any]]] = {
    "ratings.csv": (",", {}),
    "u.data": ("\t", {"sep": "\t", "header": None}),
    "ratings.dat": ("::", {"sep": ":", "header": None, "usecols": [0, 2, 4, 6]}),
}


def make_ratings(n: int, shuffle: bool) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    cells = rng.choice(30_000 * 20_000, n, replace=False)
    users, items = np.divmod(cells if shuffle else np.sort(cells), 20_000)
    return pd.DataFrame(
        {
            "userId": users + 1,
            "movieId": items + 1,
            "rating": rng.integers(1, 11, n) / 2,
            "timestamp": rng.integers(8 * 10**8, 17 * 10**8, n),
        }
    )


def measure(path: Path, ours: bool) -> tuple[float, float]:
    def run() -> float:
        began = time.process_time()
        if ours:
            load_movielens(path)
        else:
            pd.read_csv(path, **FORMATS[path.name][1])
        return time.process_time() - began

    return with_peak_memory(run)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--ratings", type=int, default=3_080_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--shuffle", action="store_true", help="do not sort rows by user")


def main(options: Namespace) -> None:
    count = 20_000 if options.tiny else options.ratings
    text = make_ratings(count, options.shuffle).to_csv(index=False)
    header("Ratios to pandas.read_csv", "File", "MB", "CPU time", "Peak memory")
    with (
        TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for name, (separator, _) in FORMATS.items():
            path = Path(folder, name)
            rows = text if separator == "," else text.partition("\n")[2]
            megabytes = path.write_text(rows.replace(",", separator)) / 1e6
            runs = [
                [pool.submit(measure, path, ours).result() for ours in (True, False)]
                for _ in range(1 if options.tiny else options.repeats)
            ]
            loader, baseline = np.min(runs, axis=0)
            row(name, f"{megabytes:.0f}", *(f"{ratio:.2f}" for ratio in loader / baseline))
