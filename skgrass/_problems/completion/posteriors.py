"""The pass over the ratings of the Bayesian model; `bayes` has the notation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._blocks import Block
from ..._grassmann.rows import Sums
from ..._kernels.packed import gaussians, second_moments, triangle
from ..._kernels.simd import padded, padded_zeros
from ..._kernels.sparse import Tile
from .priors import Prior


@dataclass(eq=False)
class Moments(Sums):
    H: np.ndarray  # (d, padded) triangles of the sum of z_n z_n' + C_n over column j
    h: np.ndarray  # (d, padded) the sum of x_nj z_n
    squares: np.ndarray  # (d,) the sum of x_nj^2
    rows: np.ndarray  # the triangle of z_n z_n' + C_n, over rows that have ratings
    log_det: float  # of C_n, over the same rows


class RowPosteriors:
    """Finds the posterior of `a_n` for any rows, given the columns' posteriors."""

    def __init__(
        self,
        read: Callable[[Block], Tile],
        prior: Prior,
        V: np.ndarray,
        covariance: np.ndarray,
        noise: np.ndarray,
    ) -> None:
        self.read, self.prior, self.rank = read, prior, len(prior.mean)
        # E[v_j v_j'] / noise_j: one vector add for each rating sums these over a row.
        self.second = padded_zeros(len(V), triangle(self.rank + 1))
        second_moments(V, covariance, 1 / noise, self.second)
        self.first = padded(V[:, : self.rank] / noise[:, None])

    def of(self, cells: Tile, central: bool = False) -> tuple[np.ndarray, ...]:
        """Return what `gaussians` does, for the tile's rows."""
        r = self.rank
        precisions, shifts = cells.times(self.second, pattern=True), cells.times(self.first)
        shifts[:, :r] -= precisions[:, triangle(r) : triangle(r) + r]  # E[w_j m_j]
        return gaussians(
            precisions, shifts, self.prior.precision, self.prior.shift, central
        )

    def __call__(self, block: Block) -> Moments:
        d, width = self.second.shape
        H, h = padded_zeros(d, width), padded_zeros(d, self.rank + 1)
        sums = Moments(block.shape[0], H, h, np.zeros(d), np.zeros(width), 0.0)
        for tile in block.tiles(width):
            cells = self.read(tile)
            z, moments, log_dets = self.of(cells)
            cells.add_transposed_times(moments, H, pattern=True)
            cells.add_transposed_times(z, h)
            cells.add_column_squares(sums.squares)
            rated = (cells.counts > 0).astype(np.float64)
            sums.rows += rated @ moments
            sums.log_det += rated @ log_dets
        return sums
