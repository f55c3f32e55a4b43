"""Maps over many sizes, which show any corner in which a default is slow."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.decomposition import PCA

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass.datasets import make_subspaces

from .. import data
from ..harness import header, race, row
from ..splits import split_table

DENSE_SHAPES = [
    (1800, 64),
    (200_000, 10),
    (200_000, 50),
    (20_000, 200),
    (10_000, 800),
    (3000, 1500),
    (300, 300),
    (500, 5000),
]


def dense_tables(shape: tuple[int, int]) -> Iterator[tuple[str, np.ndarray]]:
    X = data.decaying(*shape)
    yield "float64", X
    yield "float32", X.astype(np.float32)
    yield "by columns, mean 10", np.asfortranarray(X + 10)


def shapes(options: Namespace) -> None:
    """Set StochasticPCA beside the default of PCA, for numbers and shares of components."""
    columns = "2", "10", "An eighth", "Half", "All", "Share 0.5", "Share 0.95"
    header("PCA's time over ours, and its milliseconds", "Shape", "Data", *columns)
    for shape in [(60, 20)] if options.tiny else DENSE_SHAPES:
        side = min(shape)
        for kind, X in dense_tables(shape):
            cells = []
            for k in (2, 10, side // 8, side // 2, side, 0.5, 0.95):
                fits = {
                    "skgrass": partial(StochasticPCA(k, random_state=0).fit, X),
                    "PCA": partial(PCA(k, random_state=0).fit, X),
                }
                ours, theirs = (t.seconds for t in race(fits, options.repeats).values())
                cells.append(f"{theirs / ours:.2f} ({1e3 * theirs:.0f})")
            row("{:,} x {:,}".format(*shape), kind, *cells)


def problems(shrink: int) -> Iterator[tuple[str, Any, Any]]:
    """Yield a title, an estimator and its data, with `shrink` times fewer rows."""
    for n_users, n_items, count in (
        (1000, 1000, 50_000),
        (5000, 500, 200_000),
        (5000, 4000, 1_000_000),
        (30_000, 300, 1_000_000),
        (30_000, 10_000, 1_000_000),
        (200_000, 1000, 4_000_000),
        (100_000, 10_000, 8_000_000),
    ):
        ratings = data.shop(max(n_users // shrink, 20), n_items, count // shrink)
        X = split_table(ratings).train
        title = f"Completion, {n_users:,} x {n_items:,}, {count:,} ratings"
        yield title, GrassmannMatrixCompletion(), X
    for oversampling in 2, 3, 5:
        X = data.exact(
            max(100_000 // shrink, 200), max(1000 // shrink, 50), oversampling
        ).train
        title = f"Completion, 100,000 x 1,000 without noise, oversampling {oversampling}"
        yield title, GrassmannMatrixCompletion(data.EXACT_RANK), X
    for n_rows, d in ((5000, 1000), (30_000, 300), (30_000, 2000), (300_000, 500)):
        X = data.decaying(max(n_rows // shrink, 20), d)
        for dtype in ("float64", "float32"):
            yield f"PCA, {n_rows:,} x {d:,}, {dtype}", StochasticPCA(10), X.astype(dtype)
    for count, d, rank in (
        (500, 300, 5),
        (5000, 100, 5),
        (60_000, 30, 3),
        (20_000, 300, 5),
    ):
        for spread in (0.3, 1.5):
            X = make_subspaces(
                max(count // shrink, 20), d, rank=rank, spread=spread, random_state=0
            )
            title = f"Karcher mean, {count:,} x {d} x {rank}, spread {spread}"
            yield title, GrassmannKarcherMean(), X


def choice(options: Namespace) -> None:
    """Set the solver that 'auto' takes beside the other of R-SVRG and R-SD."""
    columns = "'auto' takes", "R-SVRG, seconds", "R-SD, seconds", "Time over the faster's"
    header("The choice of solver='auto'", "Job", *columns)
    for title, model, X in problems(1000 if options.tiny else 1):
        fits = {
            f"skgrass {solver}": partial(
                clone(model).set_params(solver=solver, random_state=0).fit, X
            )
            for solver in ("auto", "rsvrg", "rsd")
        }
        auto, *others = race(fits, options.repeats).values()
        seconds = [timing.seconds for timing in others]
        ratio = auto.seconds / min(seconds)
        row(title, auto.result.solver_, *(f"{s:.3f}" for s in seconds), f"{ratio:.2f}")
