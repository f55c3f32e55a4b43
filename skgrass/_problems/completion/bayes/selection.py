"""``n_components='auto'``: held-out ratings choose the rank, and the weight of the baseline."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...._blocks import Block
from ...._grassmann.point import Point
from ...._kernels.sparse import Tile
from ...columns import Columns, observed_columns
from .baseline import fit_baseline
from .objective import BayesianCompletion
from .reshaping import ordered_directions, truncated

_HELD_SHARE, _MOST_HELD = 0.1, 50_000  # A tiny table gives up twice that share.
_FEWEST_HELD = 8  # ratings that can tell anything
_FIRST_RANKS, _LAST_RANK = (10, 32), 128
_RATINGS_A_PARAMETER = 1.5
_TIE = 3e-4  # the share of the squared error that a smaller rank may cost
_CLEAR_GAIN = 0.005  # the share that the last direction must save, for more to be tried

Fit = Callable[[Block, Columns, int], tuple[BayesianCompletion, Point]]


def first_rank(n_ratings: float, shape: tuple[int, int]) -> int:
    """Return about the highest rank that this many ratings could support."""
    supported = n_ratings / sum(shape) / _RATINGS_A_PARAMETER
    return min(int(np.clip(supported, *_FIRST_RANKS)), *shape)


def split(X: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return most of the CSR ratings as CSR, and a few others as COO."""
    count = int(np.clip(_HELD_SHARE * X.nnz, min(2 * _HELD_SHARE * X.nnz, 100), _MOST_HELD))
    chosen = np.sort(
        rng.choice(X.nnz, count if count >= _FEWEST_HELD else 0, replace=False)
    )
    rows = np.searchsorted(X.indptr, chosen, side="right") - 1
    held = sparse.coo_array((X.data[chosen], (rows, X.indices[chosen])), shape=X.shape)
    indptr = X.indptr - np.searchsorted(chosen, X.indptr).astype(X.indptr.dtype)
    return sparse.csr_array(
        (np.delete(X.data, chosen), np.delete(X.indices, chosen), indptr), shape=X.shape
    ), held


def choose(train: Block, held: Any, fit: Fit) -> tuple[BayesianCompletion, Point]:
    """Return a model of `train`, with the rank and the baseline that suit the `held` cells."""
    columns, limit = observed_columns(train), min(_LAST_RANK, *train.shape)
    rank = first_rank(train.data.nnz, train.shape)
    while True:
        objective, point = fit(train, columns, rank)
        cells, truth = (
            objective.reader()(train),
            (held.data - objective.center) / objective.scale,
        )
        guesses = _nested_guesses(objective, point, cells, held)
        errors = (guesses - truth[:, None]) ** 2
        totals = errors.sum(axis=0)
        if (
            rank == limit
            or rank == 1
            or not totals[-1] < (1 - _CLEAR_GAIN) * totals[-2] - 1e-12 * len(truth)
        ):
            break
        rank = min(2 * rank, limit)
    rank = _least_good_rank(errors) if held.nnz else 1
    objective, point = truncated(objective, point, rank)
    if not objective.intercept:
        return objective, point

    baseline = fit_baseline(train, objective.reader(), columns.count)
    plain = baseline.columns[held.col] + baseline.rows(cells)[held.row]
    ends = cells.values.min(), cells.values.max()
    weight = _weight(truth - plain, np.clip(guesses[:, rank - 1], *ends) - plain)
    if weight == 0:
        objective, point = truncated(objective, point, 1)
    return replace(
        objective, baseline=replace(baseline, weight=weight) if weight < 1 else None
    ), point


def _nested_guesses(
    objective: BayesianCompletion, point: Point, cells: Tile, held: Any
) -> np.ndarray:
    """Return the guess of each held cell at each rank, from the most used direction on."""
    (N, origin), r = ordered_directions(objective, point), objective.rank
    W = objective.columns(point)[held.col, :r]
    a = objective.posteriors(point).of(cells).means[held.row, :r]
    terms = ((a - origin) @ N.T) * (W @ np.linalg.inv(N))
    return (objective.offsets(point)[held.col] + W @ origin)[:, None] + terms.cumsum(axis=1)


def _least_good_rank(errors: np.ndarray) -> int:
    """Return the least rank whose squared errors are the best ones but for chance."""
    means = errors.mean(axis=0)
    chance = (errors - errors[:, [means.argmin()]]).std(axis=0) / len(errors) ** 0.5
    return int(np.argmax(means <= means.min() * (1 + _TIE) + chance + 1e-12)) + 1


def _weight(missed: np.ndarray, offered: np.ndarray) -> float:
    """Return the share of what the full model `offered` that the offsets' errors bear out.

    It is the least-squares slope, shrunk where it is uncertain: then offsets are safer.
    """
    size = float(offered @ offered)
    if size <= 1e-12 * len(offered):
        return 0.0
    slope = float(missed @ offered) / size
    error = float(np.linalg.norm(offered * (missed - slope * offered))) / size
    if slope - 2 * error > 0.7 and slope + error > 0.9:
        return 1.0
    return min(slope - 2 * error**2 / slope, 1.0) if slope > 2.5 * error else 0.0
