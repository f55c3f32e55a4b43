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

from ...._kernels.packed import outer_forms
from ...._kernels.simd import padded
from . import tall

COUNT, PATTERN, GIVEN = range(3)  # the groups of features
_FIRST_RIDGE = 30.0
_LARGEST_RIDGE = 1e7
_LEAST_RIDGES = np.array([30.0, 1e-3, 1e-3])  # One odd count must not set a slope alone.

# A Newton step divides by the share of a direction that the data determine. These floors on
# that share bound its step in the mean, and in the variance.
_LEAST_SHARE_FOR_MEAN = 0.03
_LEAST_SHARE_FOR_VARIANCE = 0.05
_LEAST_VARIANCE_LEFT = 0.2  # One step shrinks a variance by at most this factor.


class Vectors(NamedTuple):
    """The posteriors of the columns. Only those with ratings count."""

    residuals: np.ndarray  # (d, k) their means less the prior's, or 0 without ratings
    features: np.ndarray  # (d, any)
    is_rated: np.ndarray  # (d,)
    covariance_sum: np.ndarray  # (k, k)

    @property
    def n_rated(self) -> int:
        return int(np.count_nonzero(self.is_rated))


class ResidualStatistics(NamedTuple):
    """Sums of the vectors' residuals `e` from their prior means; ``f = (1, features)``."""

    squares: np.ndarray  # E[e e']
    cross: np.ndarray  # f e'
    gram: np.ndarray  # f f'

    @classmethod
    def of(cls, vectors: Vectors) -> "ResidualStatistics":
        residuals, features, is_rated, covariance_sum = vectors
        squares = residuals.T @ residuals + covariance_sum
        return cls(squares, *tall.design_sums(features, residuals, is_rated))


class _Regression(NamedTuple):
    """The regression of the residuals on `f`, along axes of unit prior variance."""

    gram: np.ndarray  # f f'
    cross: np.ndarray  # f e', along those axes
    whiten: np.ndarray  # (k, k) the axes
    determined: np.ndarray  # (k,) the share of each one's variance that the ratings remove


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
        B = self._coefficients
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
        misfit = np.vdot(self.precision, squares + self._pseudo_squares(variance))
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
        whiten, determined = self._axes(mean_covariance)
        regression = _Regression(sums.gram, sums.cross @ whiten, whiten, determined)
        ridges = self._learned_ridges(regression)
        exact = regression._replace(determined=np.ones(len(determined)))
        change = self._solve(exact, ridges)[0] @ np.linalg.inv(whiten)
        moved = self._moved(change, ridges)

        overlap = change.T @ sums.cross
        squares = sums.squares - overlap - overlap.T + change.T @ sums.gram @ change
        covariance = (squares + moved._pseudo_squares(variance)) / (sums.gram[0, 0] + 1)
        return replace(moved, precision=_symmetric_inverse(covariance))

    def newton_step(
        self,
        vectors: Vectors,
        S: np.ndarray,
        variance: float,
        damping: float,
    ) -> Self:
        """Take Newton's step in the mean, times `damping`, and MacKay's in the covariance.

        A vector with few ratings mostly repeats its prior, so EM is slow. Here each counts
        only as far as its own ratings determine it. The loss may rise. `S` holds the
        triangles of the vectors' covariances.
        """
        n = vectors.n_rated
        features = vectors.features
        whiten, determined = self._axes(vectors.covariance_sum / n)
        each_determined = _determined_shares(S, whiten)
        each_determined *= vectors.is_rated[:, None]
        residuals = tall.times(vectors.residuals, whiten)

        # One weight for each vector stands in for its shares, so that all axes share a
        # solve.
        weights = each_determined.sum(axis=1)
        cross, gram = tall.design_sums(features, residuals, weights * (n / weights.sum()))
        regression = _Regression(gram, cross, whiten, determined)
        ridges = self._learned_ridges(regression)
        change = self._solve(regression, ridges)[0]

        # An exact line search along each axis makes up for those weights.
        R = np.append(1.0, ridges)[:, None]
        shifts = tall.times(features, change[1:])
        shifts += change[0]
        slope = ((cross - R * (self._coefficients @ whiten)) * change).sum(axis=0)
        followed = np.multiply(each_determined, shifts, out=each_determined)
        curvature = np.einsum("jk,jk->k", followed, shifts) + (R * change**2).sum(axis=0)
        length = damping * np.clip(slope / (curvature + 1e-300), 0, 1)
        moved = self._moved((change * length) @ np.linalg.inv(whiten), ridges)

        # MacKay's step divides the squared residuals by the number that the data determine.
        followed *= length
        residuals -= followed
        boost = np.maximum(determined, _LEAST_SHARE_FOR_VARIANCE) ** -0.5
        squares = (
            residuals.T @ residuals + whiten.T @ moved._pseudo_squares(variance) @ whiten
        )
        squares += np.diag(n * (boost**-2 - determined))
        both = np.outer(boost, boost)
        variances, axes = np.linalg.eigh(squares * both / (n + both))
        root = whiten @ axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE_LEFT))
        return replace(moved, precision=root @ root.T)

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
    def _coefficients(self) -> np.ndarray:
        return np.vstack([self.mean, self.slopes])

    def _pseudo_squares(self, variance: float) -> np.ndarray:
        """Return the squares that the pseudo-observation and the ridges add."""
        B = self._coefficients
        return variance * np.eye(len(self.mean)) + (B.T * np.append(1.0, self.ridges)) @ B

    def _axes(self, mean_covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return axes of unit prior variance, and the share of it that ratings remove."""
        root = np.linalg.cholesky(self.precision)
        left, axes = np.linalg.eigh(root.T @ mean_covariance @ root)
        return root @ axes, np.clip(1 - left, 1e-6, 1)

    def _solve(
        self, regression: _Regression, ridges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened coefficients' change, and their degrees of freedom.

        Along each axis, a vector weighs as much as the data determine that axis.
        """
        gram, cross, whiten, determined = regression
        old = self._coefficients @ whiten
        weights = np.maximum(determined, _LEAST_SHARE_FOR_MEAN)
        scale = np.append(1.0, ridges)[:, None] ** -0.5
        values, axes = np.linalg.eigh(gram * scale * scale.T)
        values = np.maximum(values, 0)[:, None]
        target = cross + gram @ old * weights
        new = scale * (axes @ (axes.T @ (scale * target) / (1 + values * weights)))
        degrees_of_freedom = axes[1:] ** 2 @ (1 - 1 / (1 + values * determined)).sum(axis=1)
        return new - old, degrees_of_freedom

    def _learned_ridges(self, regression: _Regression) -> np.ndarray:
        """Take two of MacKay's steps: degrees of freedom over squared slopes, by group."""
        ridges = self.ridges
        groups = self.groups
        if not len(ridges):
            return ridges
        for _ in range(2):
            change, degrees_of_freedom = self._solve(regression, ridges)
            squares = np.square(self.slopes @ regression.whiten + change[1:]).sum(axis=1)
            group_squares = np.bincount(groups, squares) + 1e-12
            of_groups = np.bincount(groups, degrees_of_freedom) / group_squares
            ridges = np.clip(of_groups[groups], _LEAST_RIDGES[groups], _LARGEST_RIDGE)
        return ridges

    def _moved(self, change: np.ndarray, ridges: np.ndarray) -> Self:
        squares = ((self.slopes @ self.precision) * self.slopes).sum(axis=1)
        return replace(
            self,
            mean=self.mean + change[0],
            slopes=self.slopes + change[1:],
            ridges=ridges,
            constant_term=self.constant_term + float((ridges - self.ridges) @ squares) / 2,
        )


def _determined_shares(S: np.ndarray, whiten: np.ndarray) -> np.ndarray:
    """Return the share of the prior variance that ratings remove, by vector and axis."""
    left = tall.times(S, padded(outer_forms(whiten.T)).T)
    return np.maximum(np.subtract(1, left, out=left), 1e-9, out=left)


def _symmetric_inverse(matrix: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(matrix)
    return (inverse + inverse.T) / 2
