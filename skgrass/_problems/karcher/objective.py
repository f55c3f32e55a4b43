"""The Karcher mean: equation (5) of the paper.

    f_n(U) = 1/2 dist(U, Y_n)^2,      grad f_n(U) = -Log_U(Y_n)

With ``U'Y = P cos(t) R'``, the log map is ``(I - U U') Y K`` for the small matrix
``K = R (t / sin t) P'``. So the sum over samples is two thin products with all the
bases stacked, and a small SVD for each sample in between.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.grouse import rotate
from ..._grassmann.objective import Objective
from ..._grassmann.point import EMPTY, Point, Tangent
from ..._grassmann.problem import Snapshot
from ..._grassmann.rows import Sums
from ..._kernels.dense import add_transposed_times, times
from ..._kernels.jit import read_only
from ..._kernels.simd import padded, padded_zeros
from ..._kernels.small import jacobi
from .bases import read_bases


@dataclass(eq=False)
class Pull(Sums):
    total: np.ndarray  # (d, r) the weighted sum of Y_n K_n
    squares: float  # the weighted sum of squared distances


@dataclass(frozen=True, kw_only=True, eq=False)
class KarcherMean(Objective):
    n_features: int
    rank: int
    prepared: bool  # whether the rows are already what `read_bases` makes of them
    mean_weight: float = 1.0  # of a sample, in the whole data
    variance: float = 0.0  # the mean squared distance of the samples remembered

    def _stack(self, tile: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return `Q` and `rows` such that ``Q[rows]`` stacks the tile's ``Y_n'``."""
        if self.prepared:
            Q, rows = (
                tile.data,
                (tile.index[:, None] * self.rank + np.arange(self.rank)).ravel(),
            )
        else:
            Q, rows = read_bases(tile, self.rank), np.arange(tile.shape[0] * self.rank)
        return read_only(Q.reshape(-1, self.n_features)), rows

    def summand(self, point: Point) -> Callable[[Block], Pull]:
        return partial(self.pull, padded(point.basis), True)

    def pull(self, U: np.ndarray, geodesic: bool, block: Block) -> Pull:
        """Sum ``Y_n K_n``; if not `geodesic`, ``Y_n Y_n' U`` for `U` of any width."""
        total, squares, r = padded_zeros(*U.shape), 0.0, self.rank
        for tile in block.tiles():
            (Q, rows), weights = self._stack(tile), tile.weights / self.mean_weight
            small = padded_zeros(len(rows), U.shape[1])
            times(Q, rows, U, small)
            overlaps = small.reshape(len(weights), r, -1)  # Y_n' U
            if geodesic:
                overlaps[:, :, :r], distances = _log_factors(overlaps[:, :, :r], Q, rows)
                squares += weights @ distances
            overlaps *= weights[:, None, None]
            add_transposed_times(Q, rows, small, total)
        return Pull(block.shape[0], total[:, :r] if geodesic else total, squares)

    def loss(self, point: Point, sums: Pull) -> float:
        return float(sums.squares / sums.weight / 2)

    def gradient(self, point: Point, sums: Pull) -> Tangent:
        return Tangent(geometry.project(point.basis, sums.total) / -sums.weight, EMPTY)

    def curvature(self, snapshot: Snapshot) -> float:
        return 1.0

    def grouse_update(
        self, point: Point, block: Block, step: float, most: float = np.inf
    ) -> Point:
        # A turn along each principal direction, by its own angle. Turning towards the
        # sample's vectors by their sines would find the chordal mean.
        Ut, (Q, rows) = point.basis.T.copy(), self._stack(block)
        steps = step * block.weights / self.mean_weight
        for sample, eta in zip(rows.reshape(-1, self.rank), steps, strict=True):
            Yt = Q[sample]
            Yt = Yt[Yt.any(axis=1)]
            R, cosines, Pt = np.linalg.svd(Yt @ Ut.T, full_matrices=False)
            ratios = geometry.angle_over_sine(cosines)[1]
            gain = min(eta, most)
            for pull, weights in zip((R * (gain * ratios)).T @ Yt, Pt, strict=True):
                rotate(Ut, pull, weights, False)
        return Point(geometry.orthonormalize(Ut.T), EMPTY)

    def refit(self, snapshot: Snapshot) -> Snapshot:
        return snapshot.learned(objective=replace(self, variance=2 * snapshot.loss))


def _log_factors(
    overlaps: np.ndarray, Q: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's `K` and squared distance, from ``Y'U = R cos(t) P'``."""
    scaled, Rt = jacobi(overlaps)
    cosines = np.sqrt(np.einsum("npk,npk->np", scaled, scaled))
    angles, ratios = geometry.angle_over_sine(cosines)
    K = Rt.swapaxes(1, 2) @ (scaled * (ratios / np.maximum(cosines, 1e-7))[:, :, None])
    squares = np.einsum("np,np->n", angles, angles)
    # At a right angle, cos(t) P' has lost P. So it has where the sample lacks a direction.
    for n in np.flatnonzero(cosines.min(axis=1) < 1e-7):
        spanned = Q[rows.reshape(len(K), -1)[n]].any(axis=1)
        R, exact, Pt = np.linalg.svd(overlaps[n, spanned], full_matrices=False)
        angles, ratios = geometry.angle_over_sine(exact)
        K[n], squares[n] = 0, angles @ angles
        K[n, spanned] = (R * ratios) @ Pt
    return K, squares
