"""The posterior of any rows, given that of the columns; `objective` has the notation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linalg.jit import read_only
from ..._linalg.packed import (
    dot_cells,
    entries,
    log_det_inverse,
    pack,
    pivots_for,
    positions,
    spare_for,
)
from ..._linalg.simd import padded, padded_empty, padded_zeros, scratch
from ..._linalg.sparse import Tile
from ..._linalg.transpose import raw
from ..._rows import Block
from ..._rows.rows import Sums
from ..kernels.layout import Layout, error_factors, powers
from ..kernels.rows import cell_errors, gather, scatter, solve_rows
from ..objective import Reader
from ..robust import TEMPERING, inlier_squares, penalty, reweighted
from .noise import ROW_PSEUDO_COUNT, row_noise_loss
from .pattern import CountFeature
from .priors import Prior

# A row's posterior and its noise are fitted in turn. The first round does nearly all of it.
_ROUNDS = 2
# A row counts for at most this many numbers of a tile. Only a tile of many rows meets the
# same columns again while they are in the cache.
_MOST_EXTRA = 200


@dataclass(eq=False)
class Moments(Sums):
    columns: np.ndarray  # (d, width) as `layout` describes
    # The rest are sums over the rows that have ratings.
    row_moment: np.ndarray  # the triangle of E[z_n z_n']
    by_count: np.ndarray  # with a pattern: z_n, times the feature that the count gives
    squared_means: np.ndarray  # with a pattern: E[z_n] E[z_n]'
    log_det: float  # of C_n
    noise_loss: float  # what the rows' own precisions, and robust weights, add to the loss
    inlier_squares: float = 0.0  # of a robust fit, over the noise


class Posterior(NamedTuple):
    rows: np.ndarray  # (n, width) what each row adds to its columns, as `layout` describes
    layout: Layout
    moment: np.ndarray  # the triangle of E[z_n z_n'], summed over rows that have ratings
    log_dets: np.ndarray  # (n,) of C_n

    @property
    def precisions(self) -> np.ndarray:
        """(n,) That of each row's noise, over that of its columns."""
        return self.rows[:, self.layout.squares_at].astype(np.float64)

    @property
    def means(self) -> np.ndarray:
        """(n, rank + 1) The means `z_n`."""
        weighted = self.rows[:, self.layout.weighted_at : self.layout.squares_at]
        return weighted / self.precisions[:, None]


class RowPosteriors:
    """Called on a block, it is the summand. `of` gives the posteriors themselves."""

    def __init__(
        self,
        read: Reader,
        table: np.ndarray,
        layout: Layout,
        prior: Prior,
        counts: CountFeature | None,  # None without a pattern
        own_noise: bool,
        robust: bool,
    ) -> None:
        self.read = read
        self.table = table
        self.layout = layout
        self.prior = prior
        self.counts = counts
        self.own_noise = own_noise
        self.robust = robust
        self._cell_count = TEMPERING if robust else 1.0
        shift = prior.precision @ prior.mean
        self._packed_prior = np.concatenate([pack(prior.precision), shift])

    def of(self, cells: Tile) -> Posterior:
        """Return the posteriors of the tile's rows."""
        layout = self.layout
        counts = cells.counts
        n = cells.n_rows
        r = self.layout.rank
        rows = padded_empty(n, layout.width, self.table.dtype)
        pivots = pivots_for(n, r)
        marks = powers(layout, cells.weights is not None, self.table.dtype)
        gather(*cells, read_only(self.table), *marks, rows)
        if self.counts is not None:
            rows[:, layout.pattern] *= _inverse_roots(counts)
            rows[:, layout.pattern] += self._shifts(self.counts, counts)
        given, work, moment = scratch(layout.width, layout.count_at, layout.count_at)
        solve_rows(
            raw(rows),
            padded(np.stack([self._cell_count * counts, counts > 0])),
            layout,
            positions(r + 1),
            entries(r + 1),
            self._packed_prior,
            ROW_PSEUDO_COUNT,
            _ROUNDS if self.own_noise else 0,
            given,
            work,
            moment,
            spare_for(r + 1),
            pivots,
        )
        moment = moment[: layout.count_at].sum(axis=1)
        return Posterior(rows, layout, moment, log_det_inverse(pivots, n))

    def reweighted(self, cells: Tile) -> tuple[Tile, np.ndarray]:
        return reweighted(cells, self._errors)

    def _errors(self, cells: Tile) -> np.ndarray:
        dtype = self.table.dtype
        errors = np.empty(len(cells.values))
        tables = (
            read_only(self.table),
            self.of(cells).rows,
            error_factors(self.layout, dtype),
        )
        cell_errors(*cells[:3], *tables, padded_empty(1, 1, dtype), errors)
        return errors

    def _squared_residuals(self, cells: Tile, posterior: Posterior) -> np.ndarray:
        """Return those of the means, times each cell's precision."""
        layout = self.layout
        rows = np.repeat(np.arange(cells.n_rows), cells.counts)
        columns = cells.indices.astype(np.intp)
        precisions = self.table[:, layout.squares_at].astype(np.float64)
        V = self.table[:, layout.weighted_at : layout.squares_at] / precisions[:, None]
        residuals = cells.values - dot_cells(posterior.means, rows, V, columns)
        return cells.weights_or_ones() * precisions[columns] * residuals**2

    def _shifts(self, feature: CountFeature, counts: np.ndarray) -> np.ndarray:
        """Return what the counts and the centring add to ``precision @ prior mean``."""
        slopes = self.prior.slopes @ self.prior.precision
        shifts = np.outer(feature.of(counts), slopes[0]) - feature.center @ slopes
        return shifts * (counts[:, None] > 0)

    def __call__(self, block: Block) -> Moments:
        layout = self.layout
        table = padded_zeros(len(self.table), layout.width, self.table.dtype)
        sums = Moments(
            weight=block.shape[0],
            columns=table,
            row_moment=np.zeros(layout.count_at),
            by_count=np.zeros(layout.rank + 1),
            squared_means=np.zeros((layout.rank + 1, layout.rank + 1)),
            log_det=0.0,
            noise_loss=0.0,
        )
        cells = None
        for tile in block.tiles(min(layout.width // 2, _MOST_EXTRA)):
            cells = self.read(tile, cells)
            if self.robust:
                cells, weights = self.reweighted(cells)
                sums.noise_loss += penalty(weights)
            posterior = self.of(cells)
            if self.robust:
                squares = self._squared_residuals(cells, posterior)
                sums.inlier_squares += inlier_squares(weights, squares)
            counts = cells.counts
            if self.counts is not None:
                means = posterior.means * (counts[:, None] > 0)
                posterior.rows[:, layout.pattern] = means[:, :-1] * _inverse_roots(counts)
                sums.by_count += self.counts.of(counts) @ means
                sums.squared_means += means.T @ means
            marks = powers(layout, cells.weights is not None, table.dtype)
            scatter(*cells, posterior.rows, *marks, table)
            sums.row_moment += posterior.moment
            sums.log_det += posterior.log_dets @ (counts > 0)
            if self.own_noise:
                sums.noise_loss += row_noise_loss(
                    posterior.precisions, self._cell_count * counts
                )
        return sums


def _inverse_roots(counts: np.ndarray) -> np.ndarray:
    return np.maximum(counts, 1)[:, None] ** -0.5
