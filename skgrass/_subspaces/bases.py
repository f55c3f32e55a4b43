"""Reading samples that are subspaces, as orthonormal bases."""

import numpy as np

from .._input.values import not_finite
from .._rows import Block
from .._rows.columns import dense_rows
from .kernels import orthonormal_rows


def read_bases(tile: Block, rank: int) -> np.ndarray:
    """Return the tile's samples, orthonormal and transposed: (n, r, d)."""
    return orthonormal_rows(*dense_rows(tile), rank)


def transposed_bases(tile: Block, rank: int) -> np.ndarray:
    """Return orthonormal (n, r, d) bases, with zero rows for directions a sample lacks."""
    bases = read_bases(tile, rank)
    if np.isnan(bases[:, :, 0]).any():
        raise not_finite(allow_nan=False)
    return bases


def count_deficient(transposed: np.ndarray) -> int:
    suspects = transposed[(transposed[:, :, 0] == 0).any(axis=1)]
    return int((~suspects.any(axis=2)).any(axis=1).sum())
