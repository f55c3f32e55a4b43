"""A Gaussian prior that is learned from the posteriors of the vectors that it covers.

Its mean is a ridge regression on the vectors' centred features, if they have any. Each
group of features has a ridge of its own, learned by the fixed point of MacKay (1992). One
pseudo-observation, of a given `variance` in each direction, keeps the prior from
collapsing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..kernels import tall

# A Newton step divides by the share of an axis that the ratings determine. This floor on
# that share bounds the step.
_LEAST_SHARE = 0.03

# These are the variances of a_n and of v_j before any data.
ROW_VARIANCE = 1.0
COLUMN_VARIANCE = 0.1

COUNT, PATTERN, GIVEN = range(3)  # the groups of features
_MACKAY_STEPS = 2
_FIRST_RIDGE = 30.0
_LARGEST_RIDGE = 1e7
_LEAST_RIDGES = np.array([30.0, 1e-3, 1e-3])  # One odd count must not set a slope alone.


class Regression:
    """The ridge regression in a prior's mean, along axes of unit prior variance.

    Along each axis, a vector weighs as much as the ratings determine that axis. The first
    coefficient is the intercept. One eigendecomposition of `gram` serves the normal
    equations of all axes.
    """

    def __init__(self, gram: np.ndarray, ridges: np.ndarray, shares: np.ndarray) -> None:
        self.gram = gram
        self.ridges = ridges[:, None]
        self.shares = shares
        self._scale = self.ridges**-0.5
        values, self._axes = np.linalg.eigh(gram * self._scale * self._scale.T)
        self._values = np.maximum(values, 0)[:, None]

    def solve(self, targets: np.ndarray) -> np.ndarray:
        """Solve ``(share * gram + diag(ridges)) x = target`` for each axis."""
        rotated = self._axes.T @ (self._scale * targets)
        rotated /= 1 + self._values * np.maximum(self.shares, _LEAST_SHARE)
        return self._scale * (self._axes @ rotated)

    def change(self, coefficients: np.ndarray, cross: np.ndarray) -> np.ndarray:
        """Return the step from `coefficients` whose residuals have the sums `cross`."""
        return self.solve(cross - self.ridges * coefficients)

    @property
    def degrees_of_freedom(self) -> np.ndarray:
        """Those of each slope, summed over the axes."""
        determined = 1 - 1 / (1 + self._values * self.shares)
        return self._axes[1:] ** 2 @ determined.sum(axis=1)


class Vectors(NamedTuple):
    """The posteriors of the columns. Only those with ratings count."""

    residuals: np.ndarray  # (d, k) their means less the prior's, or 0 without ratings
    features: np.ndarray  # (d, any)
    is_rated: np.ndarray  # (d,)
    covariance_sum: np.ndarray  # (k, k)

    @property
    def n_rated(self) -> int:
        return int(np.count_nonzero(self.is_rated))

    @property
    def squares(self) -> np.ndarray:
        """The sum of the residuals' expected outer products."""
        return tall.transposed_times(self.residuals, self.residuals) + self.covariance_sum


class ResidualStatistics(NamedTuple):
    """Sums of the vectors' residuals `e` from their prior means; ``f = (1, features)``."""

    squares: np.ndarray  # E[e e']
    cross: np.ndarray  # f e'
    gram: np.ndarray  # f f'

    @classmethod
    def of(cls, vectors: Vectors) -> "ResidualStatistics":
        residuals, features, is_rated, _ = vectors
        return cls(vectors.squares, *tall.design_sums(features, residuals, is_rated))


@dataclass(frozen=True, eq=False)
class Prior:
    mean: np.ndarray  # (k,) of a vector whose features are zero
    precision: np.ndarray  # (k, k)
    slopes: np.ndarray  # (features, k)
    groups: np.ndarray  # (features,) the number of each one's group
    ridges: np.ndarray  # (features,)
    # This offset keeps the loss continuous when the ridges change.
    constant_term: float = 0.0

    @classmethod
    def broad(cls, order: int, variance: float, groups: Sequence[int] = ()) -> Self:
        return cls(
            mean=np.zeros(order),
            precision=np.eye(order) / variance,
            slopes=np.zeros((len(groups), order)),
            groups=np.array(groups, np.int64),
            ridges=np.full(len(groups), _FIRST_RIDGE),
        )

    def means(self, features: np.ndarray) -> np.ndarray:
        if not len(self.slopes):
            return self.mean
        means = tall.times(features, self.slopes)
        means += self.mean
        return means

    def residuals(
        self, moment: np.ndarray, cross: np.ndarray, gram: np.ndarray
    ) -> ResidualStatistics:
        """Return their statistics, from the sums of ``E[v v']``, ``f v'`` and ``f f'``."""
        B = self.coefficients
        residual_cross = cross - gram @ B
        squares = moment - B.T @ cross - residual_cross.T @ B
        return ResidualStatistics(squares, residual_cross, gram)

    def divergence(
        self, squares: np.ndarray, count: float, log_det: float, variance: float
    ) -> float:
        """Return `count` posteriors' Kullback-Leibler divergences from this, summed.

        `log_det` is that of their covariances, summed.
        """
        order = len(self.mean)
        misfit = np.vdot(self.precision, squares + self.pseudo_squares(variance))
        log_dets = (count + 1) * np.linalg.slogdet(self.precision)[1] + log_det
        twice = misfit - (count + 1) * order - log_dets - order * np.log(variance)
        return float(twice) / 2 - self.constant_term

    def refit(
        self,
        sums: ResidualStatistics,
        variance: float,
        mean_covariance: np.ndarray | None = None,
    ) -> Self:
        """Return the prior of least `divergence`, which is a step of EM.

        A vector with few ratings stays near its prior mean whatever its features are. The
        `mean_covariance` of the posteriors keeps that from counting against the features.
        """
        if mean_covariance is None:
            mean_covariance = np.zeros_like(self.precision)
        whiten, shares = self.axes(mean_covariance)
        coefficients = self.coefficients @ whiten
        cross = sums.cross @ whiten
        ridges = self.ridges
        for _ in range(_MACKAY_STEPS if len(ridges) else 0):
            regression = Regression(sums.gram, all_ridges(ridges, variance), shares)
            best = coefficients + regression.change(coefficients, cross)
            ridges = self.mackay_ridges(regression, best)
        exact = Regression(sums.gram, all_ridges(ridges, variance), np.ones(len(shares)))
        change = exact.change(self.coefficients, sums.cross)
        moved = self.moved(change, ridges)

        overlap = change.T @ sums.cross
        squares = sums.squares - overlap - overlap.T + change.T @ sums.gram @ change
        covariance = (squares + moved.pseudo_squares(variance)) / (sums.gram[0, 0] + 1)
        return replace(moved, precision=_symmetric_inverse(covariance))

    def mapped(self, A: np.ndarray, origin: np.ndarray | float = 0.0) -> Self:
        """Return the prior of ``A (v - origin)``."""
        return replace(
            self,
            mean=A @ (self.mean - origin),
            slopes=self.slopes @ A.T,
            precision=_symmetric_inverse(A @ np.linalg.solve(self.precision, A.T)),
        )

    def with_last_variance_of_at_least(self, variance: float) -> Self:
        covariance = np.linalg.inv(self.precision)
        covariance[-1, -1] = max(covariance[-1, -1], variance)
        return replace(self, precision=_symmetric_inverse(covariance))

    @property
    def coefficients(self) -> np.ndarray:
        return np.vstack([self.mean, self.slopes])

    def pseudo_squares(self, variance: float) -> np.ndarray:
        """Return the squares that the pseudo-observation and the ridges add."""
        B = self.coefficients
        of_ridges = (B.T * all_ridges(self.ridges, variance)) @ B
        return variance * np.eye(len(self.mean)) + of_ridges

    def axes(self, mean_covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return axes of unit prior variance, and the share of it that ratings remove."""
        root = np.linalg.cholesky(self.precision)
        left, axes = np.linalg.eigh(root.T @ mean_covariance @ root)
        return root @ axes, np.clip(1 - left, 1e-6, 1)

    def mackay_ridges(self, regression: Regression, whitened: np.ndarray) -> np.ndarray:
        """Return degrees of freedom over squared slopes, for `whitened` coefficients."""
        groups = self.groups
        squares = np.bincount(groups, np.square(whitened[1:]).sum(axis=1)) + 1e-12
        of_groups = np.bincount(groups, regression.degrees_of_freedom) / squares
        return np.clip(of_groups[groups], _LEAST_RIDGES[groups], _LARGEST_RIDGE)

    def moved(self, change: np.ndarray, ridges: np.ndarray) -> Self:
        squares = ((self.slopes @ self.precision) * self.slopes).sum(axis=1)
        return replace(
            self,
            mean=self.mean + change[0],
            slopes=self.slopes + change[1:],
            ridges=ridges,
            constant_term=self.constant_term + float((ridges - self.ridges) @ squares) / 2,
        )


def all_ridges(of_slopes: np.ndarray, variance: float) -> np.ndarray:
    """Put the intercept's ridge first. It is 1, but falls with a narrow `variance`.

    Or its pull towards zero would keep a prior of equal vectors from becoming as narrow.
    """
    return np.append(min(variance / COLUMN_VARIANCE, 1.0), of_slopes)


def _symmetric_inverse(matrix: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(matrix)
    return (inverse + inverse.T) / 2
