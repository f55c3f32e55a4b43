"""The same Bayesian model with fewer directions."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ...._grassmann.problem import Model
from ...._kernels.packed import congruent, pack, unpack
from .objective import BayesianModel


def ordered_directions(model: BayesianModel) -> tuple[np.ndarray, np.ndarray]:
    """Return `N` and `origin`: ``N (a - origin)`` has the most used direction first."""
    objective, point = model
    moment = unpack(objective.row_moment, objective.rank + 1)
    moment /= moment[-1, -1]
    origin = moment[-1, :-1] * objective.intercept
    root = np.linalg.cholesky(moment[:-1, :-1] - np.outer(origin, origin))
    W = objective.columns(point)[:, : objective.rank] @ root
    axes = np.linalg.eigh((W.T * objective.frequency) @ W)[1][:, ::-1]
    return axes.T @ np.linalg.inv(root), origin


def truncated(model: BayesianModel, rank: int) -> BayesianModel:
    """Keep the `rank` most used directions."""
    objective, point = model
    N, origin = ordered_directions(model)
    # These map the old z_n and v_j to the new. The offsets take up the shift of the origin.
    of_z = block_diag(N[:rank], 1.0)
    of_z[:rank, -1] = -N[:rank] @ origin
    of_v = block_diag(np.linalg.inv(N).T[:rank], 1.0)
    of_v[-1, : objective.rank] = origin
    of_v = of_v[: rank + objective.intercept, : objective.order]
    smaller = replace(
        objective,
        rank=rank,
        row_prior=objective.row_prior.mapped(N[:rank], origin),
        column_prior=objective.column_prior.mapped(of_v),
        covariance=congruent(objective.covariance, of_v),
        log_det=np.nan,
        row_moment=pack(of_z @ unpack(objective.row_moment, objective.rank + 1) @ of_z.T),
    )
    return Model(smaller, smaller.point_at(objective.columns(point) @ of_v.T))
