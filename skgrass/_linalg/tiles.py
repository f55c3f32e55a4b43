"""The forms in which cells reach a kernel: in tiles, and with or without weights.

A tile is a run of rows that is small enough to copy, and to stay in a core's cache. Cells
without weights are just an array or CSR. The functions on cells take either form, so that
other code need not tell them apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

TILE_SIZE = 2**18  # numbers, which take 2 MB as float64


def tile_height(width: int) -> int:
    """Return how many rows of `width` numbers fill a tile."""
    return max(TILE_SIZE // max(width, 1), 1)


def row_slices(n_rows: int, width: int) -> list[slice]:
    """Cut rows of `width` numbers into tiles."""
    height = tile_height(width)
    return [slice(start, start + height) for start in range(0, n_rows, height)]


@dataclass(frozen=True, eq=False)
class WeightedCells:
    """A weight multiplies its cell's precision, and 0 means that it is not observed."""

    values: Any  # a 2-D array with NaN in its holes, or CSR
    weights: Any  # an array of that shape, or CSR of just that structure

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def __getitem__(self, rows: Any) -> "WeightedCells":
        return WeightedCells(self.values[rows], self.weights[rows])

    def __sizeof__(self) -> int:
        """A Dask cluster weighs its chunks by this."""
        stored = self.values.nnz if sparse.issparse(self.values) else self.values.size
        return 16 * int(stored)


def values_of(X: Any) -> Any:
    return X.values if isinstance(X, WeightedCells) else X


def weights_of(X: Any) -> Any:
    return X.weights if isinstance(X, WeightedCells) else None


def with_weights(values: Any, weights: Any) -> Any:
    return values if weights is None else WeightedCells(values, weights)


def rearranged(function: Callable[..., Any], *cells: Any) -> Any:
    """Call `function` on the values of all `cells`, and just so on their weights."""
    values = function(*map(values_of, cells))
    if weights_of(cells[0]) is None:
        return values
    return WeightedCells(values, function(*map(weights_of, cells)))


def like(X: sparse.csr_array, entries: np.ndarray) -> sparse.csr_array:
    """Return CSR of the structure of `X`, with these entries."""
    return sparse.csr_array((entries, X.indices, X.indptr), shape=X.shape)
