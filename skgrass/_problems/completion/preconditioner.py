"""Completion's own metrics, which scale each column's gradient by its own curvature."""

from dataclasses import dataclass

import numpy as np

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.epoch import Outcome, step_on_all_rows
from ..._grassmann.metric import ScaledMetric
from ..._grassmann.point import EMPTY, Point, Tangent
from ..._grassmann.problem import Snapshot
from ..._grassmann.rows import Rows
from .bayes.kernels.columns import times_covariances
from .bayes.objective import BayesianCompletion
from .bayes.posteriors import Moments
from .objective import PSEUDO_RATINGS, Completion, inverse
from .ridge.objective import Residuals, RidgeCompletion

LEAP, _AFTER_A_SETBACK, _SHORTEST_LEAP = 0.6, 0.6, 0.15


class ColumnPreconditioner(ScaledMetric):
    def grouse_update(
        self, objective: Completion, point: Point, block: Block, step: float
    ) -> Point:
        scaling = inverse(objective.row_model(point).moment, 1e-10)
        steps = step / (objective.frequency + PSEUDO_RATINGS / objective.n_rows)
        return objective.scaled_grouse_update(point, block, scaling, steps, greedy=True)


@dataclass(frozen=True, eq=False)
class PosteriorPreconditioner(ColumnPreconditioner):
    """For the Bayesian model, where `S_j` is the inverse Hessian for `v_j`.

    At a snapshot the columns' prior may leap ahead of EM. If the next epoch then raises
    the loss, the snapshot is refitted without a leap, and later leaps are shorter.
    """

    leap: float = 0.0  # the share of Newton's step
    ready: bool = False  # whether an epoch has run, so that `V` answers to its prior
    before: BayesianCompletion | None = None  # the objective, if it has just leapt

    def direction(
        self, objective: BayesianCompletion, point: Point, sums: Moments
    ) -> Tangent:
        G = times_covariances(objective.covariance, objective.column_gradient(point, sums))
        return objective.tangent(point, G, _damped_inverse(objective.scale_matrix(point)))

    def move(self, point: Point, xi: Tangent) -> Point:
        """Land exactly on the loadings ``U (B + dB) + turn B`` that the step aims at."""
        r = point.basis.shape[1]
        flat, B = point.euclidean + xi.euclidean, point.euclidean[-(r**2) :].reshape(r, r)
        ahead = flat[-(r**2) :].reshape(r, r)
        Y = xi.horizontal @ (B @ _damped_inverse(ahead))
        Y += point.basis
        U = geometry.orthonormalize(Y)
        ahead[:] = U.T @ Y @ ahead
        return Point(U, flat)

    def search(self, rows: Rows, snapshot: Snapshot, step: float) -> Outcome | None:
        # If the step after a leap fails, a shorter one is no cure.
        return None if self.before is None else step_on_all_rows(rows, snapshot, step)

    def adapt(self, snapshot: Snapshot) -> Snapshot:
        leap = self.leap if self.ready else 0.0
        before = snapshot.objective if leap else None
        refitted = snapshot.objective.refit(snapshot, leap)
        return refitted.learned(
            preconditioner=PosteriorPreconditioner(self.leap, True, before)
        )

    def roll_back(self, snapshot: Snapshot) -> Snapshot:
        if self.before is None:
            return snapshot
        leap = self.leap * _AFTER_A_SETBACK
        cautious = PosteriorPreconditioner(leap if leap > _SHORTEST_LEAP else 0.0)
        return snapshot.learned(objective=self.before, preconditioner=cautious).adapted()


def _damped_inverse(B: np.ndarray) -> np.ndarray:
    """Invert `B`, but leave alone a direction that has faded from it."""
    left, sizes, right = np.linalg.svd(B)
    return (right.T * (sizes / (sizes**2 + 1e-16))) @ left.T


class FrequencyPreconditioner(ColumnPreconditioner):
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
            return Tangent(scaled, EMPTY)
        # Within the span, the offsets matter only to a ridge, which wants a mean `a` of 0.
        recentre = U @ sums.moment[r, :r] * ((objective.alpha > 0) / sums.weight)
        return Tangent(scaled[:, :r], scaled[:, r] - recentre)
