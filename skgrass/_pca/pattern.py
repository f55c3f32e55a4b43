"""The top singular vectors of the 0/1 pattern of a sparse matrix.

This is PureSVD (Cremonesi, Koren and Turrin, 2010), with rows and columns scaled by
negative powers of their counts, so that the busiest ones do not decide alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.sparse import weighted_pattern
from .._rows import Block
from .._rows.threads import Threads
from .svd import rough_svd

_COLUMN_POWER = -0.25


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
    """Return up to `rank` rough singular pairs of the cells that `X` stores."""
    row_weights = np.maximum(np.diff(X.indptr), 1) ** row_power
    column_counts = np.bincount(X.indices, minlength=X.shape[1])
    column_weights = np.maximum(column_counts, 1) ** _COLUMN_POWER
    scaled = Block.whole(weighted_pattern(X, row_weights, column_weights), None, threads)
    return PatternSVD(*rough_svd(scaled, min(rank, *X.shape), rng), column_weights)
