"""Products of a few sparse rows with a thin dense matrix.

Dense operands come from `padded`. ``X @ dense`` sweeps the rows once per vector of columns,
so that the part of the dense operand in use stays in the core's own cache. The transposed
product writes whole rows, as writes that are far apart evict each other.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .jit import kernel, read_only
from .simd import LANES, lanes, load, padded, padded_zeros, splat, store, zeros_for
from .tiles import like, tile_height, values_of, weights_of, with_weights


class Tile(NamedTuple):
    """Some rows in CSR form, with the types that every kernel is compiled for."""

    indptr: np.ndarray  # uint64: unsigned indices spare numba its wrap-around tests
    indices: np.ndarray  # uint32
    values: np.ndarray  # float64
    weights: np.ndarray | None = None  # float64. For None, kernels compile without them.

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def counts(self) -> np.ndarray:
        return (self.indptr[1:] - self.indptr[:-1]).view(np.int64)

    def weights_or_ones(self) -> np.ndarray:
        return np.ones(len(self.values)) if self.weights is None else self.weights

    def row_sums(self, entries: np.ndarray) -> np.ndarray:
        totals = np.zeros(self.n_rows)
        if len(entries):
            rated = self.counts > 0
            totals[rated] = np.add.reduceat(entries, self.indptr[:-1][rated].view(np.int64))
        return totals

    def where(self, is_kept: np.ndarray) -> "Tile":
        """Return the marked rows."""
        return self.take(np.repeat(is_kept, self.counts), self.counts[is_kept])

    def take(self, entries: np.ndarray, counts: np.ndarray) -> "Tile":
        """Return these entries, as rows of these lengths."""
        indptr = np.append(0, np.cumsum(counts)).astype(np.uint64)
        weights = None if self.weights is None else self.weights[entries]
        return Tile(indptr, self.indices[entries], self.values[entries], weights)

    def times(self, dense: np.ndarray, pattern: bool = False) -> np.ndarray:
        """Return ``X @ dense``; with `pattern`, stored entries count as ones."""
        out = padded_zeros(self.n_rows, dense.shape[1], dense.dtype)
        _gather(*self[:3], pattern, dense, out)
        return out

    def add_transposed_times(
        self, dense: np.ndarray, out: np.ndarray, pattern: bool = False
    ) -> None:
        """Add ``X.T @ dense`` to `out`."""
        _scatter(*self[:3], pattern, dense, out)


def read_tile(
    X: Any,
    rows: np.ndarray,
    center: np.ndarray,
    scale: float = 1.0,
    spent: Tile | None = None,
) -> Tile:
    """Read ``(X[rows] - center) / scale`` at the cells that are stored and not NaN.

    Cells of weight 0 are left out too. A `spent` tile gives up its memory, since fresh
    pages can cost more than the reading.
    """
    given = weights_of(X)
    X = values_of(X)
    if sparse.issparse(X):
        arrays = X.indptr, X.indices, X.data
        given = None if given is None else given.data
    else:
        indptr = np.arange(len(rows) + 1, dtype=np.int32) * X.shape[1]
        indices = np.tile(np.arange(X.shape[1], dtype=np.int32), len(rows))
        arrays = indptr, indices, _flat_rows(X, rows)
        given = None if given is None else _flat_rows(given, rows)
        rows = np.arange(len(rows))
    size = (arrays[0][rows + 1] - arrays[0][rows]).sum()
    starts = np.empty(len(rows) + 1, np.uint64)
    columns: Any = spent and spent.indices.base
    values: Any = spent and spent.values.base
    if values is None or len(values) < size:
        room = size + size // 8
        columns, values = np.empty(room, np.uint32), np.empty(room)
    weights = None
    if given is not None:
        given = read_only(given)
        weights = np.empty(size + 1)
    out = starts, columns, values, weights
    size = _read(*map(read_only, (*arrays, center)), given, rows, 1 / scale, *out)
    if weights is not None:
        weights = weights[:size]
        _check_weights(weights)
    return Tile(starts, columns[:size], values[:size], weights)


def _flat_rows(X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.asarray(X[rows], dtype=np.float64, order="C").ravel()


def _check_weights(weights: np.ndarray) -> None:
    if np.isnan(weights).any():
        raise ValueError(
            "cell_weight is missing (NaN) for an observed cell. To leave that cell out, "
            "give it a weight of 0."
        )
    if weights.min(initial=0) < 0:
        raise ValueError(f"cell_weight must not be negative; it holds {weights.min()}.")
    if weights.max(initial=0) > 1e150:
        raise ValueError(f"cell_weight holds {weights.max()}; the limit is 1e150.")


def observed_cells(X: Any) -> Any:
    """Return the cells that are stored and not NaN as CSR, with their weights if any."""
    n_rows, d = X.shape
    height = n_rows if sparse.issparse(values_of(X)) else tile_height(d)
    indptr = [np.zeros(1, np.int64)]
    indices, values, weights = [], [], []
    for start in range(0, n_rows, height):
        tile = read_tile(X, np.arange(start, min(start + height, n_rows)), np.zeros(d))
        indptr.append(indptr[-1][-1] + tile.indptr[1:].view(np.int64))
        indices.append(tile.indices.view(np.int32).copy())  # Copies free the gaps.
        values.append(tile.values.copy())
        if tile.weights is not None:
            weights.append(tile.weights.copy())
    kind = np.int32 if indptr[-1][-1] < 2**31 else np.int64
    parts = (
        np.concatenate(values),
        np.concatenate(indices),
        np.concatenate(indptr, dtype=kind),
    )
    matrix = sparse.csr_array(parts, shape=X.shape)
    return with_weights(matrix, like(matrix, np.concatenate(weights)) if weights else None)


@kernel
def _read(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    center: np.ndarray,
    given: Any,
    rows: np.ndarray,
    factor: float,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weights: Any,
) -> int:
    size = starts[0] = np.uint64(0)
    for i, row in enumerate(rows):
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            value, column = data[entry], np.uint32(indices[entry])
            columns[size] = column
            values[size] = (value - center[column]) * factor
            is_observed = value == value
            if given is not None:
                weights[size] = given[entry]
                is_observed &= given[entry] != 0
            size += np.uint64(is_observed)  # Any other cell is overwritten by the next.
        starts[i + 1] = size
    return int(size)


@kernel
def _gather(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    pattern: bool,
    dense: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(0, dense.shape[1], lanes(dense)):
        for i in range(len(indptr) - 1):
            total = zeros_for(dense)
            if pattern:
                for entry in range(indptr[i], indptr[i + 1]):
                    total += load(dense, indices[entry], k)
            else:
                for entry in range(indptr[i], indptr[i + 1]):
                    total += values[entry] * load(dense, indices[entry], k)
            store(out, i, k, total)


@kernel
def _scatter(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    pattern: bool,
    dense: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(indptr) - 1):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            factor = dense.dtype.type(1 if pattern else values[entry])
            for k in range(0, dense.shape[1], lanes(dense)):
                store(out, j, k, load(out, j, k) + factor * load(dense, i, k))


def add_sparse_gram_times(
    X: Any, rows: np.ndarray, thin: np.ndarray, shift: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Add ``X[rows].T @ scores`` to `out`, for ``scores = X[rows] @ thin - shift``.

    Return the sum of the scores. The CSR matrix `X` is read where it lies.
    """
    arrays, total = (
        map(read_only, (X.indptr, X.indices, X.data)),
        padded_zeros(1, len(shift)),
    )
    _gather_scatter(*arrays, rows, thin, padded(shift[None]), total, out)
    return total[0]


@kernel
def _gather_scatter(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    thin: np.ndarray,
    shift: np.ndarray,
    total: np.ndarray,
    out: np.ndarray,
) -> None:
    one = np.uint64(1)
    for k in range(0, thin.shape[1], LANES):
        scores = splat(0.0)
        for row in rows:
            start, stop = np.uint64(indptr[row]), np.uint64(indptr[row + 1])
            # Two sums, so that each addition need not wait for the last.
            even, odd, entry = splat(0.0), splat(0.0), start
            while entry + one < stop:
                even += data[entry] * load(thin, indices[entry], k)
                odd += data[entry + one] * load(thin, indices[entry + one], k)
                entry += one + one
            if entry < stop:
                even += data[entry] * load(thin, indices[entry], k)
            score = even + odd - load(shift, 0, k)
            for again in range(start, stop):
                j = indices[again]
                store(out, j, k, load(out, j, k) + data[again] * score)
            scores += score
        store(total, 0, k, scores)


def weighted_pattern(X: Any, of_rows: np.ndarray, of_columns: np.ndarray) -> Any:
    """Return CSR with the product of two weights in each cell that the CSR `X` stores."""
    values = np.repeat(of_rows, np.diff(X.indptr)) * of_columns[X.indices]
    return sparse.csr_array((values, X.indices, X.indptr), shape=X.shape)
