"""Completion's own metrics, which scale each column's gradient by its own curvature."""

import numpy as np

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.metric import ScaledMetric
from ..._grassmann.point import NOTHING, Point, Tangent
from ..._kernels.packed import matvec
from .bayes import BayesianCompletion
from .objective import PSEUDO_RATINGS, Completion, inverse
from .posteriors import Moments
from .ridge import Residuals, RidgeCompletion


class ColumnMetric(ScaledMetric):
    def turn(self, objective: Completion, point: Point, block: Block, step: float) -> Point:
        scaling = inverse(objective.row_model(point).moment, 1e-10)
        steps = step / (objective.frequency + PSEUDO_RATINGS / objective.n_rows)
        return objective.turn_by(point, block, scaling, steps, greedy=True)


class PosteriorMetric(ColumnMetric):
    """For the Bayesian model, where `S_j` is the inverse Hessian for `v_j`."""

    def direction(
        self, objective: BayesianCompletion, point: Point, sums: Moments
    ) -> Tangent:
        G = matvec(objective.covariance, objective.column_gradient(point, sums))
        # A direction that the data do not support fades from B, and is then left alone.
        left, sizes, right = np.linalg.svd(objective.scale_matrix(point))
        return objective.tangent(
            point, G, (right.T * (sizes / (sizes**2 + 1e-16))) @ left.T
        )


class FrequencyMetric(ColumnMetric):
    """For least squares, where column j's Hessian is about ``frequency_j * moment``."""

    def direction(
        self, objective: RidgeCompletion, point: Point, sums: Residuals
    ) -> Tangent:
        U, r, order = point.basis, objective.rank, objective.order
        # What pulls within the span is taken out first: scaled, it would leak into the
        # tangent.
        scaled = geometry.project(U, sums.pull[:, :order]) @ inverse(
            objective.moment, 1e-12
        )
        scaled /= -sums.weight * (objective.frequency + order / objective.n_rows)[:, None]
        scaled = geometry.project(U, scaled)
        if not objective.intercept:
            return Tangent(scaled, NOTHING)
        # Within the span, the offsets matter only to a ridge, which wants a mean `a` of 0.
        recentre = U @ sums.moment[r, :r] * ((objective.alpha > 0) / sums.weight)
        return Tangent(scaled[:, :r], scaled[:, r] - recentre)
