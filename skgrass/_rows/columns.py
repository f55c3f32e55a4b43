"""Count, mean and scatter of each column, in one pass that also finds bad values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import sparse

from .._linalg.jit import kernel, read_only
from .._linalg.sparse import Tile, read_tile
from .._linalg.tiles import row_slices
from . import Block
from .rows import Rows

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


@dataclass(frozen=True)
class ColumnStatistics:
    count: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray  # the sum of squared deviations from `mean`

    def __add__(self, other: "ColumnStatistics") -> "ColumnStatistics":
        # The pairwise update of Chan, Golub and LeVeque: a large mean costs no digits.
        count = self.count + other.count
        share = other.count / np.where(count > 0, count, 1)
        difference = other.mean - self.mean
        between = difference**2 * self.count * share
        return ColumnStatistics(
            count, self.mean + share * difference, self.scatter + other.scatter + between
        )

    def take(self, which: np.ndarray) -> "ColumnStatistics":
        return ColumnStatistics(self.count[which], self.mean[which], self.scatter[which])

    def deviations(self, about_zero: bool = False) -> np.ndarray:
        """Return each column's standard deviation, or 0 if that is mere rounding."""
        deviations = np.sqrt(self.scatter / np.maximum(self.count, 1))
        if about_zero:
            return np.hypot(deviations, self.mean)
        return deviations * (deviations > 1e-15 * np.abs(self.mean))

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.mean).all() and np.isfinite(self.scatter.sum()))


def observed_columns(rows: Rows) -> ColumnStatistics:
    """Summarise the cells that are stored and not NaN."""
    return rows.sum(_observed, row_time=min(rows.shape[1], 500))


def tempered_columns(rows: Rows, temper: Callable[[Tile], Tile]) -> ColumnStatistics:
    """Summarise the observed cells, as `temper` gives them."""
    return rows.sum(partial(_observed, temper=temper), row_time=min(rows.shape[1], 500))


def full_columns(rows: Rows) -> ColumnStatistics:
    """Summarise all cells. One that is not stored is zero; a NaN spoils its column."""
    return rows.sum(_full, row_time=rows.shape[1])


def stored_per_row(rows: Rows) -> float:
    return rows.sum(lambda block: int(block.entries().sum()), row_time=1) / rows.shape[0]


def in_place(block: Block) -> bool:
    """Say whether the dense kernels can read these rows where they lie."""
    X = block.data
    return isinstance(X, np.ndarray) and X.flags.c_contiguous and X.dtype in _FLOATS


def dense_tiles(block: Block, extra: int = 0) -> list[Block]:
    """Cut a block so that `extra` numbers for each row, and any copy of it, stay small."""
    if not in_place(block):
        return block.tiles(extra)
    return [block.take(rows) for rows in row_slices(block.shape[0], extra)]


def dense_rows(tile: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return `X` and `rows` such that a dense kernel finds the tile at ``X[rows]``."""
    if in_place(tile):
        return read_only(tile.data), tile.index
    X = tile.data[tile.index]
    X = np.ascontiguousarray(X.toarray() if sparse.issparse(X) else X, dtype=np.float64)
    return read_only(X), np.arange(len(X))


def _observed(
    block: Block, temper: Callable[[Tile], Tile] | None = None
) -> ColumnStatistics:
    totals = np.zeros((block.shape[1], 4))
    cells = None
    for tile in block.tiles():
        cells = read_tile(tile.data, tile.index, np.zeros(block.shape[1]), spent=cells)
        _add_cells(cells.indices, (temper(cells) if temper else cells).values, totals)
    return _about_pivot(*totals.T)


def _full(block: Block) -> ColumnStatistics:
    n_rows, d = block.shape
    if not sparse.issparse(block.data):
        tiles = [block] if _in_columns(block) else dense_tiles(block)
        return reduce(add, map(_dense, tiles))
    stored = _observed(block)
    if stored.count.sum() < block.entries().sum():
        stored.mean[:] = np.nan
    return stored + ColumnStatistics(n_rows - stored.count, np.zeros(d), np.zeros(d))


def _dense(tile: Block) -> ColumnStatistics:
    pivot = tile.data[tile.index[0]].astype(np.float64)
    total, squares = np.zeros((2, len(pivot)))
    if _in_columns(tile):
        span = int(tile.index[0]), int(tile.index[-1]) + 1
        _add_columns(read_only(tile.data.T), *span, pivot, total, squares)
    else:
        _add_rows(*dense_rows(tile), pivot, total, squares)
    return _about_pivot(np.full(len(pivot), float(tile.shape[0])), pivot, total, squares)


def _in_columns(block: Block) -> bool:
    """Say whether each column of these rows lies in one piece, as in a data frame."""
    X = block.data
    is_by_columns = not in_place(block) and X.flags.f_contiguous and X.dtype in _FLOATS
    return is_by_columns and bool((np.diff(block.index) == 1).all())


def _about_pivot(
    count: np.ndarray, pivot: np.ndarray, total: np.ndarray, squares: np.ndarray
) -> ColumnStatistics:
    """Finish sums that were taken about each column's first value."""
    offset = total / np.maximum(count, 1)
    return ColumnStatistics(
        count.copy(), pivot + offset, np.maximum(squares - total * offset, 0)
    )


@kernel
def _add_cells(indices: np.ndarray, values: np.ndarray, totals: np.ndarray) -> None:
    for entry in range(len(values)):
        j = indices[entry]
        if totals[j, 0] == 0:
            totals[j, 1] = values[entry]
        deviation = values[entry] - totals[j, 1]
        totals[j, 0] += 1
        totals[j, 2] += deviation
        totals[j, 3] += deviation**2


@kernel
def _add_rows(
    X: np.ndarray,
    rows: np.ndarray,
    pivot: np.ndarray,
    total: np.ndarray,
    squares: np.ndarray,
) -> None:
    for i in rows:
        for j in range(len(pivot)):
            deviation = X[i, j] - pivot[j]
            total[j] += deviation
            squares[j] += deviation**2


@kernel
def _add_columns(
    columns: np.ndarray,
    start: int,
    stop: int,
    pivot: np.ndarray,
    total: np.ndarray,
    squares: np.ndarray,
) -> None:
    for j in range(len(pivot)):
        own_total = 0.0
        own_squares = 0.0
        for i in range(start, stop):
            deviation = columns[j, np.uint64(i)] - pivot[j]
            own_total += deviation
            own_squares += deviation**2
        total[j] = own_total
        squares[j] = own_squares
