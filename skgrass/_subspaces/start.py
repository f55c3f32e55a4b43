"""From the samples to the first model of a Karcher mean."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.fitting import given_basis, starts_from_data
from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point
from .._grassmann.problem import Model
from .._input.lazy import is_dask, on_disk
from .._linalg.simd import padded
from .._rows import Block, as_rows, map_rows
from .._rows.rows import Rows
from .._rows.threads import Threads
from .distances import distances_among
from .kernels import orthonormal_rows
from .objective import KarcherMean
from .problem import KarcherProblem
from .samples import count_deficient, transposed_bases, warn_deficient

_INSPECTED = 100  # samples, among which further starts are chosen
# Local means arise where samples are near a right angle, and could be reached either way.
_WIDE_ANGLE = 1.2
_SHARE_OF_WIDE = 0.1
_MOST_STARTS = 10
_STARTS_TIMES_SAMPLES = 2000  # The local means of many samples differ little in their loss.


class Samples(NamedTuple):
    rows: Rows
    rank: int
    prepared: bool  # whether the rows are already orthonormal and transposed
    total_weight: float

    @property
    def mean_weight(self) -> float:
        return self.total_weight / self.rows.shape[0]


def read_samples(
    X: Any, rank: int, weights: np.ndarray | None, threads: Threads
) -> Samples:
    """Make a first pass over the flattened bases, which refuses or warns of bad ones."""
    bases = partial(transposed_bases, rank=rank)

    def deficient_in(block: Block) -> int:
        return sum(count_deficient(bases(tile)) for tile in block.tiles())

    prepared = not (is_dask(X) or on_disk(X))
    if prepared:  # Samples in memory are orthonormalised once, and not in every pass.
        Q = map_rows(bases, X, (rank, X.shape[1] // rank), np.float64, threads)
        rows = as_rows(Q.reshape(X.shape), threads, weights)
        warn_deficient(count_deficient(Q), rank)
    else:
        rows = as_rows(X, threads, weights)
        warn_deficient(rows.sum(deficient_in, row_time=X.shape[1] * rank), rank)
    total_weight = X.shape[0] if weights is None else weights.sum()
    return Samples(rows, rank, prepared, float(total_weight))


def initialize(data: Samples, init: Any, rng: np.random.Generator) -> Model[KarcherMean]:
    d = data.rows.shape[1] // data.rank
    objective = KarcherMean(
        n_features=d, rank=data.rank, prepared=data.prepared, mean_weight=data.mean_weight
    )
    basis = given_basis(init, d, data.rank)
    if starts_from_data(init):
        basis = _chordal_mean(objective, data.rows)
    elif basis is None:
        basis = geometry.random_basis(d, data.rank, rng)
    return Model(objective, Point(basis, EMPTY))


def further_starts(X: Any, weights: np.ndarray | None, mean: Point) -> list[Point]:
    """Return the most central samples, if many lie at a wide angle from this `mean`."""
    rows = np.arange(X.shape[0]) if weights is None else np.flatnonzero(weights)
    count = min(_MOST_STARTS, _STARTS_TIMES_SAMPLES // len(rows))
    if not count:
        return []
    rows = rows[:: -(-len(rows) // _INSPECTED)]
    weights = np.ones(len(rows)) if weights is None else weights[rows]
    sample = np.ascontiguousarray(X[rows], np.float64)
    transposed = orthonormal_rows(sample, np.arange(len(rows)), mean.basis.shape[1])
    cosines = np.linalg.svd(transposed @ mean.basis, compute_uv=False)
    is_wide = ((cosines < np.cos(_WIDE_ANGLE)) & transposed.any(axis=2)).any(axis=1)
    if np.average(is_wide, weights=weights) < _SHARE_OF_WIDE:
        return []
    losses = distances_among(transposed) ** 2 @ weights
    central = transposed.swapaxes(1, 2)[np.argsort(losses, kind="stable")[:count]]
    return [Point(geometry.orthonormalize(basis), EMPTY) for basis in central]


def resume(model: Model[KarcherMean], data: Samples) -> Model[KarcherMean]:
    objective = replace(
        model.objective, prepared=data.prepared, mean_weight=data.mean_weight
    )
    return Model(objective, model.point)


def _chordal_mean(objective: KarcherMean, rows: Rows) -> np.ndarray:
    """Return about the top eigenvectors of the mean of ``Y_n Y_n'``, by power iterations.

    It carries twice `rank` directions. For two samples that makes the result their
    midpoint, and not one of the other points at which the gradient vanishes.
    """
    d = objective.n_features
    rank = objective.rank
    row_time = KarcherProblem(objective).costs.row_time
    # The seed is fixed, since the start decides which of several local means is found.
    V = geometry.random_basis(d, min(2 * rank, d), np.random.default_rng(0))
    for _ in range(2):
        sums = rows.sum(partial(objective.sum_over, padded(V), False), row_time)
        image = sums.total[:, : V.shape[1]] / sums.weight + 1e-9 * V
        best = np.linalg.eigh(V.T @ image)[1][:, ::-1][:, :rank]
        V = geometry.orthonormalize(image)
    return geometry.orthonormalize(image @ best)
