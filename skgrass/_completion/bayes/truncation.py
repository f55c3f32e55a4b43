"""The same Bayesian model with fewer directions."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..._grassmann.problem import Model
from ..._linalg.packed import congruent, pack, unpack
from .objective import BayesianModel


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
        covariance=congruent(objective.covariance, v_map),
        log_det=np.nan,
        H=np.empty((0, 0)),
        row_moment=pack(z_map @ unpack(objective.row_moment, objective.rank + 1) @ z_map.T),
    )
    return Model(smaller, smaller.point_at(objective.column_means(point) @ v_map.T))
