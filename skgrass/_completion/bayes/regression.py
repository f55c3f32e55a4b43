"""The ridge regression in a prior's mean, along axes of unit prior variance.

Along each axis, a vector weighs as much as the ratings determine that axis. The first
coefficient is the intercept, whose ridge is 1.
"""

import numpy as np

# A Newton step divides by the share of an axis that the ratings determine. This floor on
# that share bounds the step.
_LEAST_SHARE = 0.03


class Regression:
    """One eigendecomposition of `gram` serves the normal equations of all axes."""

    def __init__(self, gram: np.ndarray, ridges: np.ndarray, shares: np.ndarray) -> None:
        self.gram = gram
        self.ridges = np.append(1.0, ridges)[:, None]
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
