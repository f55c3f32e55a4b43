"""The steps of the Bayesian model, in which each column moves by its own covariance."""

from dataclasses import dataclass

import numpy as np

from ..._grassmann.point import Point, Tangent
from ..._grassmann.problem import Preconditioner
from ..._rows import Block
from ..kernels import tall
from ..kernels.rows import ColumnSteps
from .covariances import LeanCovariances
from .objective import BayesianCompletion, ColumnFit, join, split


@dataclass(frozen=True, eq=False)
class PosteriorPreconditioner(Preconditioner[BayesianCompletion, ColumnFit]):
    """`S_j` is the inverse Hessian for `v_j`."""

    shortening: np.ndarray | None = None  # (d,) of the steps of columns that overshot

    def direction(
        self, objective: BayesianCompletion, point: Point, fit: ColumnFit
    ) -> Tangent:
        G = objective.covariance.times(objective.column_gradient(fit))
        if self.shortening is not None:
            G *= self.shortening[:, None]
        return objective.tangent(point, G, _damped_inverse(objective.scale_matrix(point)))

    def grouse_update(
        self, objective: BayesianCompletion, point: Point, block: Block, step: float
    ) -> Point:
        """Let each row move the loadings of its own columns. Their span follows."""
        S = objective.covariance
        prior = objective.column_prior
        if not isinstance(S, LeanCovariances):
            H = objective.known_H().in_lean()
            S, _ = H.covariances(objective.noise.variances, prior.precision)
            assert isinstance(S, LeanCovariances)
        posteriors = objective.posteriors(point)
        V = posteriors.system.table[:, : objective.order]
        steps = ColumnSteps(
            length=step * objective.n_rows,
            table=posteriors.system.table,
            shares=1 / np.maximum(objective.frequency * objective.n_rows, 1),
            of_prior=(V - prior.means(objective.features)) @ (prior.precision @ S.axes),
            variances=S.variances(slice(None)).T.copy(),
            axes=S.axes.copy(),
            transposed_axes=S.axes.T.copy(),
            scratch=np.empty((3, objective.order)),
        )
        posteriors.step(block, steps)
        return objective.point_at(V)

    def move(self, point: Point, xi: Tangent) -> Point:
        """Land on the loadings ``U (B + dB) + horizontal B`` that the step aims at."""
        rank = point.basis.shape[1]
        _, B = split(point.euclidean, rank)
        offsets, new_B = split(point.euclidean + xi.euclidean, rank)
        to_basis = B @ _damped_inverse(new_B)
        dtype = np.result_type(point.basis, xi.horizontal)
        Y = tall.times(xi.horizontal, to_basis, out=np.empty(point.basis.shape, dtype))
        Y += point.basis
        U, overlap = tall.polar(Y)
        return Point(U, join(offsets, overlap @ new_B))


def _damped_inverse(B: np.ndarray) -> np.ndarray:
    """Invert `B`, but leave alone a direction that has shrunk to zero."""
    left, sizes, right = np.linalg.svd(B)
    return (right.T * (sizes / (sizes**2 + 1e-16))) @ left.T
