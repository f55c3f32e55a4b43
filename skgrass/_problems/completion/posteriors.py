"""The posterior of any rows, given that of the columns; `bayes` has the notation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._blocks import Block
from ..._grassmann.rows import Sums
from ..._kernels.jit import read_only
from ..._kernels.packed import log_det_inverse, pack, pivots_for, positions
from ..._kernels.simd import LANES, padded_zeros
from ..._kernels.sparse import Tile
from .layout import Layout
from .noise import ROW_STRENGTH, row_noise_loss
from .pattern import CountFeature
from .priors import Prior
from .row_kernels import solve_rows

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
    means: np.ndarray  # (n, rank + 1) z_n
    moments: np.ndarray  # (n, triangle) E[z_n z_n'], if asked for
    precisions: np.ndarray  # (n,) of each row's noise, over that of its columns
    log_dets: np.ndarray  # (n,) of C_n
    total: np.ndarray  # the triangle of E[z_n z_n'], over the rows that have ratings


@dataclass(frozen=True, eq=False)
class RowPosteriors:
    read: Callable[[Block], Tile]
    table: np.ndarray
    layout: Layout
    prior: Prior
    counts: CountFeature | None  # None without a pattern
    own_noise: bool

    def of(
        self, cells: Tile, moments: bool = False, sums: np.ndarray | None = None
    ) -> Posterior:
        """Return the posteriors of the tile's rows, and add them to the columns' `sums`."""
        n, r, size = cells.n_rows, self.layout.rank, self.layout.count_at
        scratch = (
            padded_zeros(1, self.layout.width, self.table.dtype),
            *(padded_zeros(height, 1) for height in (size + 2 * r + 3, size + r + 1, 2)),
        )
        found = np.empty((n, r + 1)), np.empty((n * moments, size)), np.empty(n)
        pivots, totals = pivots_for(n, r), np.zeros((size, LANES))
        solve_rows(
            *cells,
            read_only(self.table),
            self.layout,
            positions(r + 1),
            np.ascontiguousarray(pack(self.prior.precision)),
            self._prior_means(cells.counts) @ self.prior.precision,
            ROW_STRENGTH,
            _ROUNDS * self.own_noise,
            scratch,
            totals,
            np.empty((0, 0), self.table.dtype) if sums is None else sums,
            *found,
            pivots,
        )
        return Posterior(*found, log_det_inverse(pivots, n), totals.sum(axis=1))

    def _prior_means(self, counts: np.ndarray) -> np.ndarray:
        """Return them but for the pattern's part, which the kernel gathers."""
        if self.counts is None:
            return self.prior.mean[None]
        rated = counts[:, None] > 0
        own = self.counts.of(counts)[:, None] * self.prior.slopes[0]
        return self.prior.mean + rated * (own - self.counts.center @ self.prior.slopes)

    def __call__(self, block: Block) -> Moments:
        table = padded_zeros(len(self.table), self.layout.width, self.table.dtype)
        rows, by_count = np.zeros(self.layout.count_at), np.zeros(self.layout.rank + 1)
        sums = Moments(
            block.shape[0], table, rows, by_count, np.outer(by_count, by_count), 0.0, 0.0
        )
        for tile in block.tiles(self.layout.rank + 8):
            cells = self.read(tile)
            found, counts = self.of(cells, sums=table), cells.counts
            sums.rows += found.total
            sums.log_det += found.log_dets @ (counts > 0)
            if self.counts is not None:
                sums.by_count += self.counts.of(counts) @ found.means
                sums.squares += found.means.T @ (found.means * (counts[:, None] > 0))
            if self.own_noise:
                sums.noise_loss += row_noise_loss(found.precisions, counts)
        return sums
