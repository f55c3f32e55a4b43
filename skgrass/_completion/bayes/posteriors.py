"""The posterior of any rows, given that of the columns; `objective` has the notation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linalg.jit import read_only
from ..._linalg.packed import dot_cells, form, pack, triangle
from ..._linalg.simd import padded, padded_empty, padded_zeros
from ..._linalg.sparse import Tile
from ..._linalg.square import identity, squares, whole_strips
from ..._rows import Block
from ..._rows.rows import Sums
from ..kernels.rows import (
    PRECISION,
    SUM_SLOTS,
    ColumnSteps,
    Room,
    RowSystem,
    Solved,
    solve_rows,
)
from ..objective import Reader
from ..robust import inlier_squares, penalty, reweighted
from .noise import row_noise_loss
from .pattern import CountFeature

# A row's posterior and its noise are fitted in turn. The first round does nearly all of it.
_ROUNDS = 2
_RATINGS_AT_ONCE = 1000  # The kernel copies these, and the copies should stay in the cache.


@dataclass(eq=False)
class Moments(Sums):
    columns: np.ndarray  # (d, padded) the sums of `solve_rows`
    triangles: np.ndarray  # (d, padded) H_j; (d, 0) in the lean form
    by_pattern: np.ndarray  # (d, padded) a_n / sqrt(count of row n); (d, 0) without one
    # The rest are sums over the rows that have ratings.
    row_moment: np.ndarray  # the triangle of E[z_n z_n']
    shape: np.ndarray  # the same, with the weights of the lean form
    by_count: np.ndarray  # with a pattern: z_n, times the feature that the count gives
    squared_means: np.ndarray  # with a pattern: E[z_n] E[z_n]'
    log_det: float = 0.0  # of C_n
    noise_loss: float = 0.0  # what the rows' precisions and robust weights add to the loss
    inlier_squares: float = 0.0  # of a robust fit, over the noise


class PatternShifts(NamedTuple):
    """What a row's pattern adds to the product of its prior's precision and mean."""

    of_columns: np.ndarray  # (d, padded) summed over its cells, over its count's root
    slopes: np.ndarray  # (features, rank) times that precision; the count's is the first
    counts: CountFeature

    def of(self, cells: Tile) -> np.ndarray:
        counts = cells.counts
        shifts = cells.times(self.of_columns, pattern=True)
        own = shifts[:, : self.slopes.shape[1]]
        own *= _inverse_roots(counts)
        own += np.outer(self.counts.of(counts), self.slopes[0])
        own -= np.outer(counts > 0, self.counts.center @ self.slopes)
        return shifts


@dataclass(frozen=True, eq=False)
class RowPosteriors:
    """Called on a block, it is the summand. `of` gives the posteriors themselves."""

    read: Reader
    system: RowSystem
    triangles: np.ndarray  # (d, padded) S_j / noise_j; (d, 0) in the lean form
    pattern: PatternShifts | None
    robust: bool

    def of(self, cells: Tile, with_triangles: bool = False) -> Solved:
        """Return the posteriors of the tile's rows."""
        return self._solved(cells, with_triangles=with_triangles)[0]

    def reweighted(self, cells: Tile) -> tuple[Tile, np.ndarray]:
        return reweighted(cells, self._errors)

    def step(self, block: Block, steps: ColumnSteps) -> None:
        """Move the columns in the table, for one row after another."""
        for tile in block.tiles(self.system.order + self.triangles.shape[1]):
            cells = self.read(tile)
            self._solved(self.reweighted(cells)[0] if self.robust else cells, steps=steps)

    def __call__(self, block: Block) -> Moments:
        order = self.system.order
        d = len(self.triangles)
        dtype = self.system.table.dtype
        sums = Moments(
            weight=block.shape[0],
            columns=padded_zeros(d, order + SUM_SLOTS, dtype),
            triangles=padded_zeros(d, triangle(order) * bool(self.triangles.size)),
            by_pattern=padded_zeros(d, (order - 1) * bool(self.pattern), dtype),
            row_moment=np.zeros(triangle(order)),
            shape=np.zeros(triangle(order)),
            by_count=np.zeros(order),
            squared_means=np.zeros((order, order)),
        )
        cells = None
        for tile in block.tiles(order + sums.triangles.shape[1]):
            cells = self.read(tile, cells)
            self._add(cells, sums)
        return sums

    def _add(self, cells: Tile, sums: Moments) -> None:
        order = self.system.order
        counts = cells.counts
        if self.robust:
            cells, weights = self.reweighted(cells)
        solved, log_det = self._solved(cells, sums=sums.columns)
        sums.row_moment += pack(solved.moment[:order, :order])
        sums.shape += pack(solved.shape[:order, :order])
        sums.log_det += log_det
        if sums.triangles.size:
            by_weight(cells).add_transposed_times(
                solved.triangles, sums.triangles, pattern=cells.weights is None
            )
        if self.system.pseudo_count:
            sums.noise_loss += row_noise_loss(
                solved.precisions, self.system.cell_count * counts
            )
        if self.robust:
            sums.noise_loss += penalty(weights)
            squared = self._squared_residuals(cells, solved)
            sums.inlier_squares += inlier_squares(weights, squared)
        if self.pattern is not None:
            means = solved.means[:, :order] * (counts[:, None] > 0)
            scaled = padded(means[:, :-1] * _inverse_roots(counts), means.dtype)
            cells.add_transposed_times(scaled, sums.by_pattern, pattern=True)
            sums.by_count += self.pattern.counts.of(counts) @ means
            sums.squared_means += means.T @ means

    def _solved(
        self,
        cells: Tile,
        sums: np.ndarray | None = None,
        with_triangles: bool = False,
        with_errors: bool = False,
        steps: ColumnSteps | None = None,
    ) -> tuple[Solved, float]:
        order = self.system.order
        dtype = self.system.table.dtype.type
        n = cells.n_rows
        triangles = padded_zeros(n * with_triangles, triangle(order))
        if self.triangles.size:
            triangles = by_weight(cells).times(self.triangles, cells.weights is None)
        nothing = padded_empty(0, 1, dtype)
        out = Solved(
            padded_zeros(n, whole_strips(order), dtype),
            np.empty(n),
            triangles,
            np.empty(len(cells.values) * with_errors),
            nothing if sums is None else sums,
            *squares(2, order, dtype),
        )
        shifts = nothing if self.pattern is None else self.pattern.of(cells)
        room = _room(order, int(cells.counts.max(initial=1)), dtype)
        system = self.system._replace(table=read_only(self.system.table))
        rounds = _ROUNDS if system.pseudo_count else 1
        return out, solve_rows(*cells, system, shifts, rounds, room, out, steps)

    def _errors(self, cells: Tile) -> np.ndarray:
        solved = self._solved(cells, with_errors=True)[0]
        errors = solved.errors
        if self.triangles.size:
            forms = form(solved.triangles, self.system.order)
            rows, columns = _places(cells)
            errors += dot_cells(self.triangles, columns, forms, rows)
        return np.abs(errors)  # In an exact fit, rounding can make one negative.

    def _squared_residuals(self, cells: Tile, solved: Solved) -> np.ndarray:
        """Return those of the means, times each cell's precision."""
        order = self.system.order
        table = self.system.table
        rows, columns = _places(cells)
        residuals = cells.values - dot_cells(table, columns, solved.means[:, :order], rows)
        return cells.weights_or_ones() * table[columns, order + PRECISION] * residuals**2


def by_weight(cells: Tile) -> Tile:
    """Return the cells with any weights in the place of their values."""
    return cells if cells.weights is None else cells._replace(values=cells.weights)


def _room(order: int, longest_row: int, dtype: type) -> Room:
    size = whole_strips(order + SUM_SLOTS)
    masks = padded(np.arange(size) < [[order - 1], [order]], dtype)
    height = whole_strips(min(max(longest_row, 1), _RATINGS_AT_ONCE))
    gram, moment = squares(2, size, dtype)
    vectors, weighted = (padded_zeros(height, size, dtype) for _ in range(2))
    return Room(gram, moment, identity(size, dtype), masks, vectors, weighted)


def _places(cells: Tile) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(np.arange(cells.n_rows), cells.counts), cells.indices.astype(np.intp)


def _inverse_roots(counts: np.ndarray) -> np.ndarray:
    return np.maximum(counts, 1)[:, None] ** -0.5
