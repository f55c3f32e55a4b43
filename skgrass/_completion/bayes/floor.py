"""A floor under the size of each direction, while the data cannot yet judge it.

A direction that the data do not support shrinks to zero, and does not grow back from there.
That verdict is premature on the first rows of a stream, and while the misfit of the strong
directions still passes for noise. Held at about its own standard error, a weak direction
goes on turning towards its signal.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._grassmann.point import Point
from ..._linalg.packed import unpack
from ..kernels import tall
from .objective import BayesianCompletion

_LEAST_SIZE = 0.7  # of a direction, over its standard error
_ROBUST_SIZE = 3.0  # A heavy tail mistakes a weak direction for outliers, so it needs more.
_MOST_PEAK = 6.0  # of a direction's loadings, over their root mean square
_CLEAR_SIZE = 0.8  # A smaller direction has not left the floor.
_SHRINKAGE = 0.02  # of such a direction, when the floor is released


class Floor(NamedTuple):
    covariance: np.ndarray  # (r, r) of the loadings, summed over the rated columns
    n_rated: int
    size: float  # in standard errors

    @classmethod
    def of(cls, objective: BayesianCompletion) -> Self:
        is_rated = objective.frequency > 0
        covariance = unpack(tall.row_sum(objective.covariance, is_rated), objective.rank)
        size = _LEAST_SIZE * (_ROBUST_SIZE if objective.robust else 1.0)
        return cls(covariance, int(is_rated.sum()), size)

    def raised(self, point: Point) -> Point:
        """Return the point with no singular value of `B` below the floor.

        A direction that rests on a few columns is raised less, or those would get huge
        loadings, which widen the prior and so raise the floor again.
        """
        left, sizes, right, errors = self._directions(point)
        peaks = np.abs(point.basis @ left).max(axis=0) * np.sqrt(self.n_rated)
        least = self.size * errors * (_MOST_PEAK / np.maximum(peaks, _MOST_PEAK))
        return _with_scale(point, (left * np.maximum(sizes, least)) @ right)

    def released(self, point: Point) -> Point:
        """Shrink the directions that have not grown clear of the floor.

        Left to themselves they fade so slowly that the choice of rank could keep them.
        """
        left, sizes, right, errors = self._directions(point)
        sizes[sizes < _CLEAR_SIZE * errors] *= _SHRINKAGE
        return _with_scale(point, (left * sizes) @ right)

    def _directions(self, point: Point) -> tuple[np.ndarray, ...]:
        """Return the SVD of `B`, and the standard errors of its singular values."""
        r = len(self.covariance)
        left, sizes, right = np.linalg.svd(point.euclidean[-(r**2) :].reshape(r, r))
        variances = np.einsum("kp,pq,kq->k", right, self.covariance, right)
        return left, sizes, right, np.sqrt(variances)


def _with_scale(point: Point, B: np.ndarray) -> Point:
    return Point(point.basis, np.append(point.euclidean[: -B.size], B))
