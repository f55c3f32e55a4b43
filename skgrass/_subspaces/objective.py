"""The Karcher mean: equation (5) of the paper.

    f_n(U) = 1/2 dist(U, Y_n)^2,      grad f_n(U) = -Log_U(Y_n)

With ``U'Y = P cos(t) R'``, the log map is ``(I - U U') Y K`` for the small matrix
``K = R (t / sin t) P'``. So the sum over samples is two thin products with all the
bases stacked, and a small SVD for each sample in between.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point, Tangent
from .._grassmann.problem import Objective
from .._linalg.dense import add_transposed_times, times
from .._linalg.jit import kernel, read_only
from .._linalg.simd import padded, padded_zeros
from .._rows import Block
from .._rows.rows import Sums
from .kernels import jacobi
from .samples import read_bases


@dataclass(eq=False)
class LogSums(Sums):
    total: np.ndarray  # (d, r) the weighted sum of Y_n K_n
    squares: float  # the weighted sum of squared distances


@dataclass(frozen=True, kw_only=True, eq=False)
class KarcherMean(Objective[LogSums]):
    n_features: int
    rank: int
    prepared: bool  # whether the rows are already what `read_bases` makes of them
    mean_weight: float = 1.0  # of a sample, in the whole data
    variance: float = 0.0  # the mean squared distance of the samples remembered

    def _stack(self, tile: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return `Q` and `rows` such that ``Q[rows]`` stacks the tile's ``Y_n'``."""
        if self.prepared:
            Q = tile.data
            rows = (tile.index[:, None] * self.rank + np.arange(self.rank)).ravel()
        else:
            Q = read_bases(tile, self.rank)
            rows = np.arange(tile.shape[0] * self.rank)
        return read_only(Q.reshape(-1, self.n_features)), rows

    def summand(self, point: Point) -> Callable[[Block], LogSums]:
        return partial(self.sum_over, padded(point.basis), True)

    def sum_over(self, U: np.ndarray, geodesic: bool, block: Block) -> LogSums:
        """Sum ``Y_n K_n``; if not `geodesic`, ``Y_n Y_n' U`` for `U` of any width."""
        total = padded_zeros(*U.shape)
        squares = 0.0
        r = self.rank
        for tile in block.tiles():
            Q, rows = self._stack(tile)
            weights = tile.weights / self.mean_weight
            small = padded_zeros(len(rows), U.shape[1])
            times(Q, rows, U, small)
            overlaps = small.reshape(len(weights), r, -1)  # Y_n' U
            if geodesic:
                overlaps[:, :, :r], distances = _log_factors(overlaps[:, :, :r], Q, rows)
                squares += weights @ distances
            overlaps *= weights[:, None, None]
            add_transposed_times(Q, rows, small, total)
        return LogSums(block.shape[0], total[:, :r] if geodesic else total, squares)

    def loss(self, point: Point, sums: LogSums) -> float:
        return float(sums.squares / sums.weight / 2)

    def gradient(self, point: Point, sums: LogSums) -> Tangent:
        return Tangent(geometry.project(point.basis, sums.total) / -sums.weight, EMPTY)

    def curvature(self, point: Point, sums: LogSums) -> float:
        return 1.0

    def grouse_update(
        self, point: Point, block: Block, step: float, longest: float = np.inf
    ) -> Point:
        # It rotates along each principal direction, by that direction's own angle. To
        # rotate towards the sample's vectors by their sines would find the chordal mean.
        Ut = point.basis.T.copy()
        for tile in block.tiles():
            Q, rows = self._stack(tile)
            steps = np.minimum(step * tile.weights / self.mean_weight, longest)
            _turn_towards(Q, rows.reshape(-1, self.rank), steps, Ut)
        return Point(geometry.orthonormalize(Ut.T), EMPTY)


@partial(kernel, allocates=True)
def _turn_towards(
    Q: np.ndarray, samples: np.ndarray, steps: np.ndarray, Ut: np.ndarray
) -> None:
    """Move ``U = Ut.T`` in place, by a share of the way to each sample ``Q[rows]``."""
    for n, rows in enumerate(samples):
        Yt = Q[rows]
        Yt = Yt[np.abs(Yt).sum(axis=1) > 0]
        if not len(Yt):
            continue
        R, cosines, Pt = np.linalg.svd(Yt @ Ut.T, full_matrices=False)
        angles = np.maximum(np.arccos(np.minimum(cosines, 1.0)), 1e-150)
        of_sample = np.sin(steps[n] * angles) / np.sin(angles)
        of_own = np.cos(steps[n] * angles) - 1 - of_sample * cosines
        Ut += ((Pt.T * of_own) @ Pt) @ Ut + ((Pt.T * of_sample) @ R.T) @ Yt


def _log_factors(
    overlaps: np.ndarray, Q: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's `K` and squared distance, from ``Y'U = R cos(t) P'``."""
    scaled, Rt = jacobi(overlaps)
    cosines = np.sqrt(np.einsum("npk,npk->np", scaled, scaled))
    angles, ratios = geometry.angle_over_sine(cosines)
    K = Rt.swapaxes(1, 2) @ (scaled * (ratios / np.maximum(cosines, 1e-7))[:, :, None])
    squares = np.einsum("np,np->n", angles, angles)
    # At a right angle, or where a sample lacks a direction, cos(t) is 0 and the product
    # cos(t) P' no longer shows P. Those samples get a full SVD.
    for n in np.flatnonzero(cosines.min(axis=1) < 1e-7):
        spanned = Q[rows.reshape(len(K), -1)[n]].any(axis=1)
        R, exact, Pt = np.linalg.svd(overlaps[n, spanned], full_matrices=False)
        angles, ratios = geometry.angle_over_sine(exact)
        K[n] = 0
        squares[n] = angles @ angles + np.sum(~spanned) * (np.pi / 2) ** 2
        K[n, spanned] = (R * ratios) @ Pt
    return K, squares
