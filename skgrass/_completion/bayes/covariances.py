"""The columns' covariances ``S_j = inv(P + H_j / noise_j)``, in two forms.

`P` is the precision of their prior. In the lean form, all columns share one curvature
`M`, times a size each: ``H_j = c_j M``. One set of axes then makes every `S_j` diagonal,
and a column holds a single number. Under much noise that loses no accuracy. A precise fit
needs each column's own `H_j`, so the full form holds a triangle for each.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from ..._grassmann.point import EMPTY
from ..._linalg.packed import congruent, form, pack, triangle, unpack
from ..._linalg.simd import padded
from ..._rows.threads import Result, in_slices, lazy_property
from ..kernels.columns import inverses, products

Pair = tuple[np.ndarray, np.ndarray]


class Curvatures(NamedTuple):
    """The sums `H_j`, of order ``rank + 1``."""

    sizes: np.ndarray  # (d,) c_j, which is the last entry of H_j
    shape: np.ndarray  # M, times the sum of the sizes. The full form does not use it.
    triangles: np.ndarray  # (d, padded) H_j itself; (d, 0) in the lean form

    @classmethod
    def lean(cls, sizes: np.ndarray, shape: np.ndarray) -> Self:
        """`shape` may have any scale, as its last entry tells that."""
        shape = shape * (sizes.sum() / (shape[-1, -1] or 1.0))
        return cls(sizes, shape, np.empty((len(sizes), 0)))

    @property
    def is_lean(self) -> bool:
        return not self.triangles.size

    @property
    def shared(self) -> np.ndarray:
        """`M`."""
        return self.shape / (self.shape[-1, -1] or 1.0)

    def in_full(self) -> Self:
        if not self.is_lean:
            return self
        return self._replace(
            triangles=self.sizes[:, None] * padded(pack(self.shared)[None])
        )

    def in_lean(self) -> Self:
        if self.is_lean:
            return self
        shape = unpack(self.triangles.sum(axis=0), len(self.shape))
        shape[-1, -1] = self.sizes.sum()
        return self.lean(self.sizes, shape)

    def times(self, factor: float) -> "Curvatures":
        return Curvatures(*(factor * own for own in self))

    def products(self, V: np.ndarray) -> np.ndarray:
        """Return ``H_j v_j`` for each column."""
        if not self.is_lean:
            return products(self.triangles, V)
        order = V.shape[1]
        return self.sizes[:, None] * (V @ self.shared[:order, :order])

    def plus(self, other: Self) -> "Curvatures":
        if self.is_lean != other.is_lean:
            return self.in_full().plus(other.in_full())
        return Curvatures(*map(np.add, self, other))

    def covariances(
        self, noise: np.ndarray, precision: np.ndarray
    ) -> tuple["Covariances", np.ndarray]:
        """Return the `S_j` under a prior of this `precision`, and each ``log det``."""
        if not self.is_lean:
            S, log_dets = inverses(self.triangles, noise, precision)
            return FullCovariances(S), log_dets
        order = len(precision)
        curvatures, axes = linalg.eigh(self.shared[:order, :order], precision)
        lean = LeanCovariances(self.sizes / noise, np.maximum(curvatures, 0), axes)
        return lean.with_shared(), lean.log_dets()


@dataclass(frozen=True, eq=False)
class FullCovariances:
    triangles: np.ndarray  # (d, padded)

    def times(self, G: np.ndarray) -> np.ndarray:
        """Return ``S_j g_j`` for each column. `G` may be overwritten."""
        return products(self.triangles, G)

    def sum(self, weights: np.ndarray, order: int) -> np.ndarray:
        return unpack(weights @ self.triangles, order)

    def traces(self, matrix: np.ndarray) -> np.ndarray:
        """Return the trace of each ``matrix @ S_j``."""
        factors = form(pack(matrix), len(matrix))
        return self.triangles[:, : len(factors)] @ factors

    def packed(self, columns: np.ndarray) -> np.ndarray:
        return self.triangles[columns]

    def mapped(self, A: np.ndarray) -> Self:
        """Return the covariances of ``A v_j``."""
        return replace(self, triangles=congruent(self.triangles, A))

    def placed(self, place: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Return the same for more columns. `place` gives the new ones zeros."""
        return replace(self, triangles=place(self.triangles))

    def with_unrated(self, which: np.ndarray, covariance: np.ndarray) -> Self:
        """Give this covariance to the marked columns, which have no ratings."""
        return self.with_own(which, padded(pack(covariance)[None]), np.empty(0))

    def with_own(self, which: np.ndarray, S: np.ndarray, sizes: np.ndarray) -> Self:
        """Give the marked columns these triangles, which rest on these `c_j / noise_j`."""
        triangles = self.triangles.copy()
        triangles[which] = S
        return replace(self, triangles=triangles)

    def implied_H(
        self, noise: np.ndarray, precision: np.ndarray, counts: np.ndarray, rank: int
    ) -> Curvatures:
        """Undo `Curvatures.covariances`. A column whose `noise` is 0 gets zeros."""
        d = len(noise)
        size = triangle(len(precision))
        H = padded(np.zeros((d, triangle(rank + 1))))
        H[:, :size] = inverses(self.triangles, np.ones(d), 0 * precision)[0][:, :size]
        H[:, :size] -= pack(precision)
        H *= noise[:, None]
        return Curvatures(counts, np.zeros((rank + 1, rank + 1)), H)


@dataclass(frozen=True, eq=False)
class LeanCovariances:
    """``S_j = axes @ diag(1 / (1 + sizes[j] * curvatures)) @ axes.T``."""

    sizes: np.ndarray  # (d,) c_j / noise_j
    curvatures: np.ndarray  # (k,) those of M, along axes of unit prior variance
    axes: np.ndarray  # (order, k)
    # A row sums `S_j` over its columns, and takes each to be a share of this one matrix.
    # Columns that are added later leave it as it is, and with it the other rows.
    shared: np.ndarray = field(default_factory=lambda: EMPTY)
    unrated: np.ndarray | None = None  # S_j where the size is 0, if that has another prior

    def variances(self, j: slice | np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """Return those of some columns along the axes, as (k, columns)."""
        out = np.multiply.outer(self.curvatures.astype(dtype), self.sizes[j].astype(dtype))
        out += 1
        return np.reciprocal(out, out=out)

    def log_dets(self) -> np.ndarray:
        of_axes = 2 * np.linalg.slogdet(self.axes)[1]
        return (
            np.concatenate(self._in_slices(lambda j: np.log(self.variances(j)).sum(0)))
            + of_axes
        )

    def times(self, G: np.ndarray) -> np.ndarray:
        axes = self.axes.astype(G.dtype)

        def fill(j: slice) -> None:
            along = axes.T @ G[j].T
            along *= self.variances(j, G.dtype.type)
            np.matmul(axes, along, out=G[j].T)

        self._in_slices(fill)
        return G

    def sum(self, weights: np.ndarray, order: int) -> np.ndarray:
        totals = sum(self._in_slices(lambda j: self.variances(j) @ weights[j]))
        return ((self.axes * totals) @ self.axes.T)[:order, :order]

    def traces(self, matrix: np.ndarray) -> np.ndarray:
        return self._weighted(np.diag(self.axes.T @ matrix @ self.axes))

    def curvature_ratios(self, V: Pair, gradients: Pair, noise: np.ndarray) -> np.ndarray:
        """Return each column's curvature between two passes, over that of ``inv(S_j)``.

        `V` holds the means in those passes, and `gradients` those of the squared errors.
        """
        dtype = V[1].dtype.type
        to_axes = np.linalg.pinv(self.axes).astype(dtype)
        curvatures = self.curvatures.astype(dtype)

        def ratios(j: slice) -> np.ndarray:
            moves = V[1][j] - V[0][j]
            changes = gradients[1][j] - gradients[0][j]
            squares = np.square(to_axes @ moves.T)
            of_prior = squares.sum(axis=0) + np.finfo(dtype).tiny
            measured = np.einsum("jp,jp->j", moves, changes) / noise[j]
            return (of_prior + measured) / (
                of_prior + self.sizes[j] * (curvatures @ squares)
            )

        return np.concatenate(self._in_slices(ratios), dtype=dtype)

    @lazy_property
    def shares(self) -> np.ndarray:
        """The trace of each ``M S_j``, which is its share of `shared`."""
        return self._weighted(self.curvatures)

    def with_shared(self) -> Self:
        """Set `shared` so that over all ratings, its shares add up to the true sum."""
        totals = sum(self._in_slices(lambda j: self.variances(j) @ self.sizes[j]))
        shared = (self.axes * totals) @ self.axes.T / (self.curvatures @ totals or 1.0)
        return replace(self, shared=shared)

    def packed(self, columns: np.ndarray) -> np.ndarray:
        outers = pack(self.axes.T[:, :, None] * self.axes.T[:, None, :])
        triangles = self.variances(columns).T @ outers
        if self.unrated is not None:
            triangles[self.sizes[columns] == 0] = pack(self.unrated)
        return triangles

    def mapped(self, A: np.ndarray) -> Self:
        return replace(self, axes=A @ self.axes, shared=A @ self.shared @ A.T, unrated=None)

    def placed(self, place: Callable[[np.ndarray], np.ndarray]) -> Self:
        return replace(self, sizes=place(self.sizes))

    def with_unrated(self, which: np.ndarray, covariance: np.ndarray) -> Self:
        return replace(self, sizes=self.sizes * ~which, unrated=covariance)

    def with_own(self, which: np.ndarray, S: np.ndarray, sizes: np.ndarray) -> Self:
        all_sizes = self.sizes.copy()
        all_sizes[which] = sizes
        return replace(self, sizes=all_sizes)

    def implied_H(
        self, noise: np.ndarray, precision: np.ndarray, counts: np.ndarray, rank: int
    ) -> Curvatures:
        root = precision @ self.axes
        shape = np.eye(rank + 1)
        shape[: len(root), : len(root)] = (root * self.curvatures) @ root.T
        return Curvatures.lean(self.sizes * noise, shape)

    def _weighted(self, factors: np.ndarray) -> np.ndarray:
        return np.concatenate(self._in_slices(lambda j: factors @ self.variances(j)))

    def _in_slices(self, function: Callable[[slice], Result]) -> list[Result]:
        return in_slices(function, len(self.sizes), 2.0 * len(self.curvatures))


Covariances = FullCovariances | LeanCovariances
