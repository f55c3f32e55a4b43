"""Where the time goes: compiling, updates, growth, and the limits of the machine."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from skgrass import (
    GrassmannKarcherMean,
    GrassmannMatrixCompletion,
    GrassmannRecommender,
    RatingRegressor,
    StochasticPCA,
)
from skgrass.datasets import make_subspaces

from .. import data
from ..harness import header, race, row, timed

FIRST_FIT = """
import time, numpy as np, skgrass
from benchmarks.data import skewed_ratings
from skgrass.datasets import *
R = skewed_ratings(3000, 500, 4e5).train.tocoo()  # It is enough for float32 tables.
pairs = np.column_stack([R.row, R.col])
arguments = [{data}]
times = []
for _ in range(2):
    began = time.perf_counter()
    skgrass.{name}(random_state=0).fit(*arguments)
    times.append(time.perf_counter() - began)
print(times[0] - times[1])
"""


def compiling(options: Namespace) -> None:
    header("Seconds added to a first fit", "Estimator", "First ever", "In a later process")
    sources = {
        "GrassmannMatrixCompletion": "R",
        "RatingRegressor": "pairs, R.data",
        "GrassmannRecommender": "pairs, R.data",
        "GrassmannImputer": "np.where(R.toarray() == 0, np.nan, R.toarray())[:, :30]",
        "StochasticPCA": "make_pca_data(20000, 200, condition_number=100, random_state=0)",
        "GrassmannKarcherMean": "make_subspaces(spread=0.5, random_state=0)",
    }
    for name in ["GrassmannKarcherMean"] if options.tiny else sources:
        command = [sys.executable, "-c", FIRST_FIT.format(name=name, data=sources[name])]
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            row(
                name,
                *(f"{float(subprocess.check_output(command, env=env)):.1f}" for _ in "12"),
            )


def updates(options: Namespace) -> None:
    """Set `add_ratings` for one new user beside the fit that it spares."""
    columns = "Fit, seconds", "add_ratings, seconds", "The fit's time over that"
    header("Taking in one user at ten million ratings", "Estimator", *columns)
    size = data.TINY_RATINGS if options.tiny else (70_000, 10_000, 1.03e7)
    X = data.skewed_ratings(*size).train.tocoo()
    pairs = np.column_stack([X.row, X.col])
    for kind in (RatingRegressor, GrassmannRecommender):
        model, fitting = timed(kind(random_state=0).fit, pairs, X.data)
        times = []
        for user in X.shape[0] + np.arange(1 + options.repeats):
            added = np.column_stack([np.full(20, user), X.col[:20]])
            times.append(timed(model.add_ratings, added, X.data[:20])[1])
        adding = np.median(times[1:])
        row(kind.__name__, f"{fitting:.1f}", f"{adding:.3f}", f"{fitting / adding:.0f}")


def threads(options: Namespace) -> None:
    """Set the gain from a second thread beside the most that this machine gives."""
    header("Time on one thread over time on two", "Job", "Ratio")
    A = np.ones((200, 200))
    sizes = {
        "Completion, 6,000 x 3,700, 0.9M ratings": (6000, 3700, 9.5e5),
        "Completion, 100,000 x 3,000, 20M ratings": (100_000, 3000, 2.05e7),
    }

    def products(count: int) -> None:
        with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
            list(pool.map(lambda _: [A @ A for _ in range(200)], range(2)))

    def complete(X: Any, count: int) -> None:
        GrassmannMatrixCompletion(random_state=0, n_jobs=count).fit(X)

    jobs: dict[str, Callable[[int], Any]] = {"Independent matrix products": products}
    for name, size in sizes.items():
        split = data.skewed_ratings(*(data.TINY_RATINGS if options.tiny else size))
        jobs[name] = partial(complete, split.train)
    for name, run in jobs.items():
        contenders = {f"skgrass {count}": partial(run, count) for count in (1, 2)}
        one, two = race(contenders, 1 if options.tiny else 9).values()
        row(name, f"{one.seconds / two.seconds:.2f}")


def pass_seconds(model: Any, X: Any) -> float:
    """Return the time of an epoch of 'rsd': one pass over the rows, and one step."""
    history = (
        model.set_params(solver="rsd", tol=0.0, max_iter=4, random_state=0).fit(X).history_
    )
    return float(np.median(np.diff(history["time"]) / np.diff(history["grad_evals"])))


def growth(options: Namespace) -> None:
    header(
        "Milliseconds for a pass and its step", "Job", "Completion", "PCA", "Karcher mean"
    )
    jobs = {"base": (1, 1, 10), "10x rows": (10, 1, 10), "10x columns": (1, 10, 10)}
    jobs |= {f"rank {rank}": (1, 1, rank) for rank in (5, 20, 50, 100)}
    if options.tiny:
        jobs = {"0.1x rows and columns": (0.1, 0.1, 5)}
    for name, (rows, columns, rank) in jobs.items():
        ratings = data.skewed_ratings(
            round(5000 * rows), round(1000 * columns), 3e5 * rows * columns
        )
        dense = data.decaying(round(10_000 * rows), round(500 * columns))
        subspaces = make_subspaces(
            round(200 * rows), round(300 * columns), rank=rank, spread=1, random_state=0
        )
        seconds = (
            pass_seconds(GrassmannMatrixCompletion(rank), ratings.train),
            pass_seconds(StochasticPCA(rank), dense),
            pass_seconds(GrassmannKarcherMean(), subspaces),
        )
        row(name, *(f"{1e3 * value:.0f}" for value in seconds))


def _fastest(run: Callable[[], Any]) -> float:
    return min(timed(run)[1] for _ in range(4))


def floors(options: Namespace) -> None:
    shrink = 20 if options.tiny else 1
    cores = joblib.cpu_count()
    d = 2000 // shrink
    X = data.decaying(50_000 // shrink, d)
    A = np.ones((d, d))
    with ThreadPoolExecutor(cores) as pool:
        reading = _fastest(lambda: list(pool.map(np.max, np.array_split(X, cores))))
    bandwidth = X.nbytes / reading
    flops = 2 * d**3 / _fastest(lambda: A @ A)
    title = (
        f"A pass against {bandwidth / 1e9:.0f} GB/s and {flops / 1e9:.0f} GFLOP/s, in ms"
    )
    header(title, "Job", "Measured", "Reading the data", "Arithmetic")

    ratings = data.skewed_ratings(50_000 // shrink, 3000 // shrink, 1e7 / shrink**2).train
    subspaces = make_subspaces(10_000 // shrink, 300, rank=5, spread=1, random_state=0)
    for name, model, rows, size, multiply_adds in (
        # Two products with 16 directions; a triangle and a vector, gathered and scattered.
        ("PCA, 50,000 x 2,000", StochasticPCA(10), X, X.nbytes, 2 * 16 * X.size),
        (
            "Completion, 10M ratings",
            GrassmannMatrixCompletion(),
            ratings,
            8 * ratings.nnz,
            2 * 77 * ratings.nnz,
        ),
        (
            "Karcher mean, 10,000 x 300 x 5",
            GrassmannKarcherMean(),
            subspaces,
            subspaces.nbytes,
            2 * 5 * subspaces.size,
        ),
    ):
        seconds = pass_seconds(model, rows), size / bandwidth, 2 * multiply_adds / flops
        row(name, *(f"{1e3 * value:.0f}" for value in seconds))
