"""Observed cells with weights. Without weights, the cells are just an array or CSR.

The functions here take either form, so that other code need not tell them apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse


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
