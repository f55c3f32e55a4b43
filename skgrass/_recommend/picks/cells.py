"""The cells that are to be scored: a grid of users by items, or a list of pairs.

Both offer the same few operations, so that one formula scores either.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.jit import kernel
from ..._linalg.tiles import row_slices
from .log import Histories


class Grid(NamedTuple):
    """Every user with each of the `columns`, which ascend. A slice means all items."""

    columns: np.ndarray | slice

    def of_items(self, values: np.ndarray) -> np.ndarray:
        return values[self.columns]

    def of_users(self, values: np.ndarray) -> np.ndarray:
        return values[:, None]

    def dot(self, of_users: np.ndarray, of_items: np.ndarray) -> np.ndarray:
        return of_users @ of_items[self.columns].T

    def add_product(
        self, out: np.ndarray, left: sparse.csr_array, right: sparse.csr_array
    ) -> None:
        """Add these cells of ``left @ right`` to `out`."""
        if isinstance(self.columns, slice):
            _add_product(*_arrays(left), *_arrays(right), out)
        else:
            every = Pairs.of_rows(np.tile(self.columns, (len(out), 1)))
            every.add_product(out.reshape(-1), left, right)

    def find(self, histories: Histories) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Return the index of the cells that the histories hold, and their entries."""
        if isinstance(self.columns, slice):
            return (histories.owners, histories.items), np.arange(len(histories.items))
        entries = np.flatnonzero(np.isin(histories.items, self.columns))
        places = np.searchsorted(self.columns, histories.items[entries])
        return (histories.owners[entries], places), entries


class Pairs(NamedTuple):
    """Single cells, in the order of their rows."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of_rows(cls, columns: np.ndarray) -> "Pairs":
        """Return the pairs of each user with the columns in their row of this table."""
        return cls(np.repeat(np.arange(len(columns)), columns.shape[1]), columns.ravel())

    def of_items(self, values: np.ndarray) -> np.ndarray:
        return values[self.columns]

    def of_users(self, values: np.ndarray) -> np.ndarray:
        return values[self.rows]

    def dot(self, of_users: np.ndarray, of_items: np.ndarray) -> np.ndarray:
        out = np.empty(len(self.rows))
        for some in row_slices(len(out), of_items.shape[1]):
            factors = of_users[self.rows[some]], of_items[self.columns[some]]
            out[some] = np.einsum("nk,nk->n", *factors)
        return out

    def add_product(
        self, out: np.ndarray, left: sparse.csr_array, right: sparse.csr_array
    ) -> None:
        """Add these cells of ``left @ right`` to `out`."""
        starts = np.searchsorted(self.rows, np.arange(left.shape[0] + 1))
        values = np.empty(len(out), np.float32)
        scratch = np.zeros(right.shape[1], np.float32)
        columns = self.columns.astype(np.int32)
        _sample_product(*_arrays(left), *_arrays(right), starts, columns, scratch, values)
        out += values

    def find(self, histories: Histories) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Return the index of the cells that the histories hold, and their entries."""
        held = np.append(histories.owners << 32 | histories.items, np.iinfo(np.int64).max)
        asked = self.rows.astype(np.int64) << 32 | self.columns
        entries = np.searchsorted(held, asked)
        places = np.flatnonzero(held[entries] == asked)
        return (places,), entries[places]


Cells = Grid | Pairs


def _arrays(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.indptr, matrix.indices, matrix.data


@kernel
def _add_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    right_indptr: np.ndarray,
    right_indices: np.ndarray,
    right_data: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            for edge in range(np.uint64(right_indptr[j]), np.uint64(right_indptr[j + 1])):
                out[i, np.uint32(right_indices[edge])] += data[entry] * right_data[edge]


@kernel
def _sample_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    right_indptr: np.ndarray,
    right_indices: np.ndarray,
    right_data: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    row: np.ndarray,
    out: np.ndarray,
) -> None:
    """Form each row of the product in `row`, of which only the asked cells are cleared."""
    for i in range(len(starts) - 1):
        for pair in range(starts[i], starts[i + 1]):
            row[columns[pair]] = 0
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            for edge in range(np.uint64(right_indptr[j]), np.uint64(right_indptr[j + 1])):
                row[np.uint32(right_indices[edge])] += data[entry] * right_data[edge]
        for pair in range(starts[i], starts[i + 1]):
            out[pair] = row[columns[pair]]
