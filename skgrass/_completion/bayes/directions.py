"""Weak directions: holding them up while the data cannot judge them, and dropping them.

A direction that the data do not support shrinks to zero, and does not grow back from there.
That verdict is premature on the first rows of a stream, and while the misfit of the strong
directions still passes for noise. Held by a `Floor` at about its own standard error, a weak
direction goes on turning towards its signal.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..._grassmann.point import Point
from ..._grassmann.problem import Model
from ..._linalg.packed import pack, unpack
from .objective import BayesianCompletion, BayesianModel, join, split

_LEAST_SIZE = 0.7  # of a direction, over its standard error
_ROBUST_SIZE = 3.0  # A heavy tail mistakes a weak direction for outliers, so it needs more.
_MOST_PEAK = 6.0  # of a direction's loadings, over their root mean square
_CLEAR_SIZE = 0.8  # A smaller direction has not left the floor.
_SHRINKAGE = 0.02  # of such a direction, when the floor is released
_PEAK = 4.0  # times the ninth decile of the loadings, which is 6.6 standard deviations
_CLEAR_PEAK = 10.0  # standard deviations of the noise


class Floor(NamedTuple):
    covariance: np.ndarray  # (r, r) of the loadings, summed over the rated columns
    n_rated: int
    size: float  # in standard errors

    @classmethod
    def of(cls, objective: BayesianCompletion, height: float = 1.0) -> Self:
        covariance = objective.covariance_sum[: objective.rank, : objective.rank]
        size = _LEAST_SIZE * (_ROBUST_SIZE if objective.robust else height)
        return cls(covariance, int(np.count_nonzero(objective.frequency)), size)

    def raised(self, point: Point) -> Point:
        """Return the point with no direction of `B` below the floor.

        A direction that rests on a few columns is raised less, or those would get huge
        loadings, which widen the prior and so raise the floor again. For that reason, none
        is raised beyond loadings as large as the values.
        """
        left, sizes, right, errors = self._directions(point)
        peaks = np.abs(point.basis @ left).max(axis=0) * np.sqrt(self.n_rated)
        least = self.size * errors * (_MOST_PEAK / np.maximum(peaks, _MOST_PEAK))
        least = np.minimum(least, np.sqrt(self.n_rated))
        return _with_scale(point, (left * np.maximum(sizes, least)) @ right)

    def released(self, point: Point) -> Point:
        """Shrink the directions that have not grown clear of the floor.

        Left to themselves they fade so slowly that the choice of rank could keep them.
        """
        left, sizes, right, errors = self._directions(point)
        sizes[sizes < _CLEAR_SIZE * errors] *= _SHRINKAGE
        return _with_scale(point, (left * sizes) @ right)

    def significances(self, point: Point) -> np.ndarray:
        """Return the size of each direction, in standard errors."""
        _, sizes, _, errors = self._directions(point)
        return sizes / errors

    def n_resting(self, point: Point) -> int:
        """Count the directions that have not grown clear of the floor."""
        return int(np.sum(self.significances(point) < _CLEAR_SIZE))

    def _directions(self, point: Point) -> tuple[np.ndarray, ...]:
        """Return `B` as ``(left * sizes) @ right``, and the standard errors of the sizes.

        This is its SVD in units of those errors. In the plain one, directions of equal size
        would get their floors by chance, and so amplify the rounding in each epoch.
        """
        _, B = split(point.euclidean, len(self.covariance))
        variances, axes = np.linalg.eigh(self.covariance)
        deviations = np.sqrt(np.maximum(variances, 1e-15 * variances[-1]))
        left, significances, right = np.linalg.svd(B @ axes / deviations)
        right = (right * deviations) @ axes.T
        errors = np.linalg.norm(right, axis=1)
        return left, significances * errors, right / errors[:, None], errors


def _with_scale(point: Point, B: np.ndarray) -> Point:
    offsets, _ = split(point.euclidean, len(B))
    return Point(point.basis, join(offsets, B))


def ordered_directions(model: BayesianModel) -> tuple[np.ndarray, np.ndarray]:
    """Return `N` and `origin`: ``N (a - origin)`` has the most used direction first."""
    objective, point = model
    moment = unpack(objective.row_moment, objective.rank + 1)
    moment /= moment[-1, -1]
    origin = moment[-1, :-1] * objective.intercept
    root = np.linalg.cholesky(moment[:-1, :-1] - np.outer(origin, origin))
    W = objective.column_means(point)[:, : objective.rank] @ root
    axes = np.linalg.eigh((W.T * objective.frequency) @ W)[1][:, ::-1]
    return axes.T @ np.linalg.inv(root), origin


def direction_sizes(model: BayesianModel) -> np.ndarray:
    """Return the root mean square that each of the `ordered_directions` adds to a cell."""
    objective = model.objective
    W = _ordered_loadings(model)
    return np.sqrt(objective.frequency @ W**2 / objective.row_length)


def greatest_contrast(model: BayesianModel) -> float:
    """Return the size of the first direction, without what it adds to all columns alike."""
    shares = model.objective.frequency / model.objective.row_length
    W = _ordered_loadings(model)
    W -= shares @ W
    return float(np.linalg.eigvalsh((W.T * shares) @ W)[-1]) ** 0.5


def has_peak(model: BayesianModel) -> bool:
    """Say whether a loading stands far above the others of its direction, and the noise."""
    W = np.abs(_ordered_loadings(model))
    usual = np.quantile(W[model.objective.rated], 0.9, axis=0)
    least = _CLEAR_PEAK * model.objective.noise.level**0.5
    return bool((np.maximum(_PEAK * usual, least) < W).any())


def _ordered_loadings(model: BayesianModel) -> np.ndarray:
    """Return the loadings on the `ordered_directions`."""
    objective, point = model
    N, _ = ordered_directions(model)
    return objective.column_means(point)[:, : objective.rank] @ np.linalg.inv(N)


def truncated(model: BayesianModel, rank: int) -> BayesianModel:
    """Keep the `rank` most used directions."""
    objective, point = model
    N, origin = ordered_directions(model)
    # These map the old z_n and v_j to the new. The offsets take up the shift of the origin.
    z_map = block_diag(N[:rank], 1.0)
    z_map[:rank, -1] = -N[:rank] @ origin
    v_map = block_diag(np.linalg.inv(N).T[:rank], 1.0)
    v_map[-1, : objective.rank] = origin
    v_map = v_map[: rank + objective.intercept, : objective.order]
    smaller = replace(
        objective,
        rank=rank,
        row_prior=objective.row_prior.mapped(N[:rank], origin),
        column_prior=objective.column_prior.mapped(v_map),
        covariance=objective.covariance.mapped(v_map),
        log_det=np.nan,
        H=None,
        row_moment=pack(z_map @ unpack(objective.row_moment, objective.rank + 1) @ z_map.T),
    )
    return Model(smaller, smaller.point_at(objective.column_means(point) @ v_map.T))
