"""Matrix completion by the paper's loss, equation (7), with an optional ridge.

    f_n(U) = min over a of  1/2 |P_n(x_n - m - U a)|^2 + alpha/2 |a|^2

where `P_n` keeps the observed cells of row `n`. At the best `a`, the gradient is
``-(I - U U') e_n a'``, with the residual `e_n`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._blocks import Block
from ...._grassmann import geometry
from ...._grassmann.point import EMPTY, Point, Tangent
from ...._grassmann.problem import Snapshot
from ...._grassmann.rows import Sums
from ...._kernels.packed import dot_cells, outer_forms, pack, triangle, unpack
from ...._kernels.simd import padded, padded_zeros
from ...._kernels.sparse import Tile
from ..least_squares import fit_rows
from ..objective import Completion, RowModel


@dataclass(eq=False)
class Residuals(Sums):
    pull: np.ndarray  # (d, padded) the sum of e_n z_n', for z_n = (a_n, 1)
    count: np.ndarray  # (d,) ratings in each column
    squares: float  # of the residuals
    moment: np.ndarray  # (r + 1, r + 1) the sum of z_n z_n'
    rated_moment: np.ndarray  # the same, each row counted once for each rating


@dataclass(frozen=True, kw_only=True, eq=False)
class RidgeCompletion(Completion):
    alpha: float
    moment: np.ndarray  # (order, order) the mean of z_n z_n' over ratings
    noise: float

    @classmethod
    def start(
        cls, alpha: float, loadings: np.ndarray, offsets: np.ndarray, shared: dict
    ) -> tuple[Self, Point]:
        moment = np.eye(shared["rank"] + shared["intercept"])
        objective = cls(**shared, alpha=alpha, moment=moment, noise=1.0)
        flat = offsets if objective.intercept else EMPTY
        return objective, Point(geometry.orthonormalize(loadings), flat)

    @property
    def _prior(self) -> np.ndarray:
        return np.concatenate([pack(self.alpha * np.eye(self.rank)), np.zeros(self.rank)])

    def summand(self, point: Point) -> Callable[[Block], Residuals]:
        U, offsets, r = point.basis, self.offsets(point), self.rank
        read = self.reader()
        prior = self._prior

        def residuals(block: Block) -> Residuals:
            pull, count = padded_zeros(len(U), r + 1), np.zeros(len(U))
            sums = Residuals(block.shape[0], pull, count, 0.0, *np.zeros((2, r + 1, r + 1)))
            for tile in block.tiles(triangle(r + 1)):
                cells = read(tile)
                z, _ = fit_rows(cells, U, offsets, prior)
                cells.add_transposed_times(padded(z), pull)
                sums.count += np.bincount(cells.indices, minlength=len(U))
                sums.squares += cells.values @ cells.values
                sums.moment += z.T @ z
                # A row with few ratings can have wild coefficients, and fits them
                # whatever the basis: only the ratings to spare tell of curvature.
                spare = np.maximum(cells.counts - (self.alpha == 0) * r, 0)
                sums.rated_moment += (z.T * spare) @ z
            return sums

        return residuals

    def loss(self, point: Point, sums: Residuals) -> float:
        ridge = self.alpha * np.trace(sums.moment[:-1, :-1])
        return float(self.scale**2 * (sums.squares + ridge) / (2 * sums.weight))

    def gradient(self, point: Point, sums: Residuals) -> Tangent:
        G = sums.pull[:, : self.order] * (-(self.scale**2) / sums.weight)
        turn = geometry.project(point.basis, G[:, : self.rank])
        return Tangent(turn, G[:, self.rank] if self.intercept else EMPTY)

    def curvature(self, snapshot: Snapshot) -> float:
        largest = np.linalg.eigvalsh(self.moment)[-1] * self.frequency.max()
        return float(self.scale**2 * (largest or 1.0))

    def absorb(self, snapshot: Snapshot, share: float) -> Self:
        sums, k = snapshot.sums, self.order
        frequency = (1 - share) * self.frequency + share * sums.count / sums.weight
        ratings = sums.count.sum()
        if not ratings:
            return replace(self, frequency=frequency, n_rows=sums.weight / share)
        spare = sums.rated_moment[-1, -1]
        moment = sums.rated_moment / spare if spare else sums.moment / sums.weight
        fresh = min(1.0, share * ratings / sums.weight / frequency.sum())
        return replace(
            self,
            frequency=frequency,
            n_rows=sums.weight / share,
            moment=(1 - fresh) * self.moment + fresh * moment[:k, :k],
            noise=(1 - fresh) * self.noise + fresh * sums.squares / ratings,
        )

    def row_model(self, point: Point) -> RowModel:
        return RowModel(
            np.zeros(self.rank),
            self.alpha * np.eye(self.rank),
            self.moment,
            self.noise,
            self.alpha,
        )

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        U, offsets = point.basis, self.offsets(point)
        return lambda cells: fit_rows(cells, U, offsets, self._prior)[0][:, :-1]

    def spread(self, point: Point) -> Callable[[Tile, np.ndarray, np.ndarray], np.ndarray]:
        U, offsets, r = point.basis, self.offsets(point), self.rank
        uu, most = outer_forms(U), np.einsum("jp,jp->j", U @ self.moment[:r, :r], U)

        def variances(cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            # noise * (1 + u' inv(A) u), but no more than for a row without ratings.
            factors = np.tril(unpack(fit_rows(cells, U, offsets, self._prior)[1], r))
            whiten = np.linalg.inv(factors)
            inverses = pack(whiten.swapaxes(1, 2) @ whiten)
            leverage = np.abs(dot_cells(inverses, rows, uu, columns))
            return self.noise + np.minimum(self.noise * leverage, np.abs(most[columns]))

        return variances
