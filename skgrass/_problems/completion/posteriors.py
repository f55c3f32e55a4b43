"""The posterior of any rows, given that of the columns; `bayes` has the notation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._blocks import Block
from ..._grassmann.rows import Sums
from ..._kernels.jit import read_only
from ..._kernels.packed import entries, log_det_inverse, pack, pivots_for, positions
from ..._kernels.simd import padded_empty, padded_zeros
from ..._kernels.sparse import Tile
from .layout import Layout
from .noise import ROW_STRENGTH, row_noise_loss
from .pattern import CountFeature
from .priors import Prior
from .row_kernels import gather, scatter, solve_rows

_ROUNDS = 2  # of a row's posterior and its noise in turn; the first settles nearly all


@dataclass(eq=False)
class Moments(Sums):
    columns: np.ndarray  # (d, width) as `layout` describes
    # The rest are sums over the rows that have ratings.
    rows: np.ndarray  # the triangle of E[z_n z_n']
    by_count: np.ndarray  # with a pattern: z_n, times the feature that the count gives
    squares: np.ndarray  # with a pattern: z_n z_n'
    log_det: float  # of C_n
    noise_loss: float  # what the rows' own precisions add to the loss


class Posterior(NamedTuple):
    rows: np.ndarray  # (n, width) what each row adds to its columns, as `layout` describes
    means: np.ndarray  # (n, rank + 1) z_n
    precisions: np.ndarray  # (n,) of each row's noise, over that of its columns
    log_dets: np.ndarray  # (n,) of C_n


@dataclass(frozen=True, eq=False)
class RowPosteriors:
    read: Callable[[Block], Tile]
    table: np.ndarray
    layout: Layout
    prior: Prior
    counts: CountFeature | None  # None without a pattern
    own_noise: bool

    @cached_property
    def _constants(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernels' `powers` and `prior`."""
        powers, precision = (
            np.zeros((2, self.layout.width), self.table.dtype),
            self.prior.precision,
        )
        powers[0, : self.layout.squares_at] = powers[1, self.layout.squares_at] = 1
        return powers, np.concatenate([pack(precision), precision @ self.prior.mean])

    def of(self, cells: Tile) -> Posterior:
        """Return the posteriors of the tile's rows."""
        layout, (powers, prior), counts = self.layout, self._constants, cells.counts
        n, r = cells.n_rows, layout.rank
        rows, pivots = padded_empty(n, layout.width, self.table.dtype), pivots_for(n, r)
        gather(*cells, read_only(self.table), layout.weighted_at, powers, rows)
        rows = rows.astype(np.float64, copy=False)
        rows[:, layout.count_at] = counts
        if self.counts is not None:
            spread = np.maximum(counts, 1)[:, None] ** -0.5
            rows[:, layout.pattern] *= spread
            rows[:, layout.pattern] += self._shifts(self.counts, counts)
        scratch = (
            padded_zeros(height, 1) for height in (layout.width, layout.count_at, 2 * r + 2)
        )
        rounds = _ROUNDS * self.own_noise
        solve_rows(
            rows,
            layout,
            positions(r + 1),
            entries(r + 1),
            prior,
            ROW_STRENGTH,
            rounds,
            *scratch,
            pivots,
        )
        precisions = rows[:, layout.squares_at].copy()
        means = rows[:, layout.weighted_at : layout.squares_at] / precisions[:, None]
        if self.counts is not None:
            rows[:, layout.pattern] = means[:, :r] * spread
        return Posterior(rows, means, precisions, log_det_inverse(pivots, n))

    def _shifts(self, feature: CountFeature, counts: np.ndarray) -> np.ndarray:
        """Return what the rows' counts and the features' centring add to the shift."""
        slopes = self.prior.slopes @ self.prior.precision
        return (np.outer(feature.of(counts), slopes[0]) - feature.center @ slopes) * (
            counts[:, None] > 0
        )

    def __call__(self, block: Block) -> Moments:
        table = padded_zeros(len(self.table), self.layout.width, self.table.dtype)
        rows, by_count = np.zeros(self.layout.count_at), np.zeros(self.layout.rank + 1)
        sums = Moments(
            block.shape[0], table, rows, by_count, np.outer(by_count, by_count), 0.0, 0.0
        )
        for tile in block.tiles(self.layout.width):
            cells = self.read(tile)
            found, counts = self.of(cells), cells.counts
            added = found.rows.astype(table.dtype, copy=False)
            scatter(*cells, added, self.layout.weighted_at, self._constants[0], table)
            sums.rows += (((counts > 0) / found.precisions) @ found.rows)[: len(rows)]
            sums.log_det += found.log_dets @ (counts > 0)
            if self.counts is not None:
                sums.by_count += self.counts.of(counts) @ found.means
                sums.squares += found.means.T @ (found.means * (counts[:, None] > 0))
            if self.own_noise:
                sums.noise_loss += row_noise_loss(found.precisions, counts)
        return sums
