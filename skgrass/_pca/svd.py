"""Rough truncated SVDs, for models that need only the span of the top directions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._grassmann.epoch import Settings
from .._grassmann.run import Run
from .._linalg.sparse import weighted_pattern
from .._rows import Block
from .._rows.threads import Threads
from .axes import Axes
from .methods import Method
from .problem import pca_problem
from .search import Search
from .start import Options, initialize, read_data

_ROUGH = 0.03  # the residuals at which it stops, over the last value wanted
_MANY = 64  # With this many directions, the first epoch's space is large enough.

_COLUMN_POWER = -0.25


def rough_svd(
    rows: Block, rank: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return about the top right singular vectors, as columns, and their values."""
    options = Options(rank, center=False)
    data = read_data(rows.data, options.center, rows.threads)
    start = initialize(data, options, streaming=False)
    problem = pca_problem(start.objective, precondition=True)
    run = Run(Settings(solver="rsd"), rng)
    search = Search(data, options, {Method.LANCZOS}, compiled=False)
    for progress in search.epochs(problem, start.point, run):
        last_value = progress.objective.moment[rank - 1, rank - 1]
        if rank >= _MANY or progress.grad_norm <= _ROUGH * rank**0.5 * last_value:
            break
    axes = Axes(progress.model())
    return axes.components.T, np.sqrt(axes.variances * rows.shape[0])


class PatternSVD(NamedTuple):
    vectors: np.ndarray  # (d, k) the right singular vectors of the scaled pattern
    values: np.ndarray  # (k,) its singular values
    column_weights: np.ndarray  # (d,) what its columns were scaled by


def pattern_svd(
    X: sparse.csr_array,
    rank: int,
    row_power: float,
    threads: Threads,
    rng: np.random.Generator,
) -> PatternSVD:
    """Return up to `rank` rough singular pairs of the cells that `X` stores.

    This is PureSVD (Cremonesi, Koren and Turrin, 2010) of their 0/1 pattern. Rows and
    columns are scaled by negative powers of their counts, so that the busiest ones do not
    decide alone.
    """
    row_weights = np.maximum(np.diff(X.indptr), 1) ** row_power
    column_counts = np.bincount(X.indices, minlength=X.shape[1])
    column_weights = np.maximum(column_counts, 1) ** _COLUMN_POWER
    scaled = Block.whole(weighted_pattern(X, row_weights, column_weights), None, threads)
    return PatternSVD(*rough_svd(scaled, min(rank, *X.shape), rng), column_weights)
