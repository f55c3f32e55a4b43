"""A Gaussian prior that is learned from the posteriors of the vectors it covers.

Its mean is a ridge regression on the vectors' centred features, if they have any. Each
group of features has a ridge of its own, which MacKay's fixed point learns. One made-up
vector, of a given `variance` in each direction, keeps the prior from collapsing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...._blocks.threads import in_slices
from ...._kernels.packed import outer_forms
from ...._kernels.simd import padded

COUNT, PATTERN, GIVEN = range(3)  # the groups of features
_FIRST_RIDGE, _LARGEST_RIDGE = 30.0, 1e7
_LEAST_RIDGES = np.array([30.0, 1e-3, 1e-3])  # One odd count must not set a slope alone.
# In a leap, a direction counts as at least this well observed, and shrinks at most so far.
_LEAST_FOR_MEAN, _LEAST_FOR_SPREAD, _MOST_SHRINKAGE = 0.03, 0.05, 0.2


def by_columns(tall: np.ndarray, small: np.ndarray) -> np.ndarray:
    """Return ``tall @ small`` in Fortran order, where NumPy's loops over it are long."""
    return (small.T @ tall.T).T


class ResidualStatistics(NamedTuple):
    """Sums of the gaps `e` from vectors' prior means, with ``f = (1, features)``."""

    squares: np.ndarray  # E[e e']
    cross: np.ndarray  # f e'
    gram: np.ndarray  # f f'

    @classmethod
    def of(
        cls, squares: np.ndarray, gaps: np.ndarray, features: np.ndarray
    ) -> "ResidualStatistics":
        f = np.column_stack([np.ones(len(gaps)), features])
        return cls(squares, f.T @ gaps, f.T @ f)


@dataclass(frozen=True, eq=False)
class Prior:
    mean: np.ndarray  # (k,) of a vector whose features are zero
    precision: np.ndarray  # (k, k)
    slopes: np.ndarray  # (features, k)
    groups: np.ndarray  # (features,) the number of each one's group
    ridges: np.ndarray  # (features,)
    constant_term: float = 0.0  # keeps a change of the ridges out of the loss

    @classmethod
    def broad(cls, order: int, variance: float, groups: Sequence[int] = ()) -> Self:
        slopes, ridges = np.zeros((len(groups), order)), np.full(len(groups), _FIRST_RIDGE)
        return cls(
            np.zeros(order),
            np.eye(order) / variance,
            slopes,
            np.array(groups, np.int64),
            ridges,
        )

    def means(self, features: np.ndarray) -> np.ndarray:
        return (
            self.mean + by_columns(features, self.slopes) if len(self.slopes) else self.mean
        )

    def gaps(
        self, moment: np.ndarray, cross: np.ndarray, gram: np.ndarray
    ) -> ResidualStatistics:
        """Return them from the sums of ``E[v v']``, ``f v'`` and ``f f'``."""
        B = self._coefficients
        left = cross - gram @ B
        return ResidualStatistics(moment - B.T @ cross - left.T @ B, left, gram)

    def divergence(
        self, squares: np.ndarray, count: float, log_det: float, variance: float
    ) -> float:
        """Return `count` posteriors' Kullback-Leibler divergences from this, summed.

        `log_det` is that of their covariances, summed.
        """
        order = len(self.mean)
        misfit = np.vdot(self.precision, squares + self._made_up(variance))
        volume = (count + 1) * np.linalg.slogdet(self.precision)[1] + log_det
        return (
            float(misfit - (count + 1) * order - volume - order * np.log(variance)) / 2
            - self.constant_term
        )

    def refit(
        self, sums: ResidualStatistics, variance: float, blur: np.ndarray | None = None
    ) -> Self:
        """Return the prior of least `divergence`: a step of EM.

        `blur`, the mean covariance of the posteriors, keeps thinly rated vectors from
        passing for evidence that their features are of no use.
        """
        whiten, known = self._axes(np.zeros_like(self.precision) if blur is None else blur)
        cross = sums.cross @ whiten
        ridges = self._learned_ridges(sums.gram, cross, whiten, known)
        change = self._regress(sums.gram, cross, whiten, np.ones(len(known)), ridges)[0]
        change = change @ np.linalg.inv(whiten)
        moved, overlap = self._moved(change, ridges), change.T @ sums.cross
        squares = sums.squares - overlap - overlap.T + change.T @ sums.gram @ change
        precision = np.linalg.inv(
            (squares + moved._made_up(variance)) / (sums.gram[0, 0] + 1)
        )
        return replace(moved, precision=(precision + precision.T) / 2)

    def leap(
        self,
        gaps: np.ndarray,
        S: np.ndarray,
        blur: np.ndarray,
        features: np.ndarray,
        variance: float,
        share: float,
    ) -> Self:
        """Go this `share` of Newton's step in the mean, and take MacKay's for the spread.

        A vector with few ratings mostly repeats its prior, so EM crawls. Here each counts
        only as far as its own ratings have narrowed it. The loss may rise. `gaps` are
        the vectors less their prior means, `S` the triangles of their covariances, and
        `blur` the mean of those.
        """
        n, order = gaps.shape
        whiten, known = self._axes(blur)
        forms, each = padded(outer_forms(whiten.T)), np.empty((n, order), order="F")

        def fill(i: slice) -> None:  # `known`, for each vector
            np.maximum(1 - forms @ S[i].T, 1e-9, out=each[i].T)

        in_slices(fill, n, S.shape[1] * order / 4)
        gaps, f = by_columns(gaps, whiten), np.column_stack([np.ones(n), features])
        weights = each @ np.ones(order)
        scaled = f * np.sqrt(weights / weights.mean())[:, None]
        cross, gram = f.T @ gaps, scaled.T @ scaled
        ridges = self._learned_ridges(gram, cross, whiten, known)
        change = self._regress(gram, cross, whiten, known, ridges)[0]

        # The weights were a guess. Along each axis, the best length of the step is exact.
        R, shifts = np.append(1.0, ridges)[:, None], by_columns(f, change)
        slope = ((cross - R * (self._coefficients @ whiten)) * change).sum(axis=0)
        each *= shifts
        bend = np.einsum("jk,jk->k", each, shifts) + (R * change**2).sum(axis=0)
        length = share * np.clip(slope / (bend + 1e-300), 0, 1)
        moved = self._moved((change * length) @ np.linalg.inv(whiten), ridges)

        each *= length
        gaps -= each
        boost = np.maximum(known, _LEAST_FOR_SPREAD) ** -0.5
        squares = gaps.T @ gaps + whiten.T @ moved._made_up(variance) @ whiten
        squares += np.diag(n * (boost**-2 - known))
        both = np.outer(boost, boost)
        spreads, axes = np.linalg.eigh(squares * both / (n + both))
        root = whiten @ axes / np.sqrt(np.maximum(spreads, _MOST_SHRINKAGE))
        return replace(moved, precision=root @ root.T)

    def mapped(self, A: np.ndarray, origin: np.ndarray | float = 0.0) -> Self:
        """Return the prior of ``A (v - origin)``."""
        precision = np.linalg.inv(A @ np.linalg.solve(self.precision, A.T))
        mean, slopes = A @ (self.mean - origin), self.slopes @ A.T
        return replace(
            self, mean=mean, slopes=slopes, precision=(precision + precision.T) / 2
        )

    @property
    def _coefficients(self) -> np.ndarray:
        return np.vstack([self.mean, self.slopes])

    def _made_up(self, variance: float) -> np.ndarray:
        """Return the squares that the made-up vector and the ridges add."""
        B = self._coefficients
        return variance * np.eye(len(self.mean)) + (B.T * np.append(1.0, self.ridges)) @ B

    def _axes(self, blur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return axes of unit prior variance, and the share of each that ratings settle."""
        root = np.linalg.cholesky(self.precision)
        left_open, axes = np.linalg.eigh(root.T @ blur @ root)
        return root @ axes, np.clip(1 - left_open, 1e-6, 1)

    def _regress(
        self,
        gram: np.ndarray,
        cross: np.ndarray,
        whiten: np.ndarray,
        known: np.ndarray,
        ridges: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the change of the whitened coefficients, and each feature's freedom.

        Along axis `p`, the vectors weigh ``known[p]`` each.
        """
        old, floored = self._coefficients @ whiten, np.maximum(known, _LEAST_FOR_MEAN)
        scale = np.append(1.0, ridges)[:, None] ** -0.5
        values, axes = np.linalg.eigh(gram * scale * scale.T)
        values, target = np.maximum(values, 0)[:, None], cross + gram @ old * floored
        new = scale * (axes @ (axes.T @ (scale * target) / (1 + values * floored)))
        return new - old, axes[1:] ** 2 @ (1 - 1 / (1 + values * known)).sum(axis=1)

    def _learned_ridges(self, *regression: np.ndarray) -> np.ndarray:
        """Take two of MacKay's steps, given the first arguments of `_regress`."""
        (gram, cross, whiten, known), ridges, groups = regression, self.ridges, self.groups
        for _ in range(2 if len(ridges) else 0):
            change, freedom = self._regress(gram, cross, whiten, known, ridges)
            sizes = np.square(self.slopes @ whiten + change[1:]).sum(axis=1)
            ridges = (np.bincount(groups, freedom) / (np.bincount(groups, sizes) + 1e-12))[
                groups
            ]
            ridges = np.clip(ridges, _LEAST_RIDGES[groups], _LARGEST_RIDGE)
        return ridges

    def _moved(self, change: np.ndarray, ridges: np.ndarray) -> Self:
        sizes = ((self.slopes @ self.precision) * self.slopes).sum(axis=1)
        constant_term = self.constant_term + float((ridges - self.ridges) @ sizes) / 2
        mean, slopes = self.mean + change[0], self.slopes + change[1:]
        return replace(
            self, mean=mean, slopes=slopes, ridges=ridges, constant_term=constant_term
        )
