"""The Karcher mean put together for the solvers."""

from dataclasses import replace

import numpy as np

from .._grassmann.point import Point, Tangent
from .._grassmann.problem import (
    Costs,
    Evaluation,
    Preconditioner,
    Problem,
    Snapshot,
    Summary,
)
from .._rows import Block
from .._rows.rows import Rows
from .objective import KarcherMean, LogSums

KarcherSnapshot = Snapshot[KarcherMean, LogSums]


class GeodesicSteps(Preconditioner[KarcherMean, LogSums]):
    """Near the samples the Hessian is the identity, so the gradient needs no scaling."""

    def direction(self, objective: KarcherMean, point: Point, sums: LogSums) -> Tangent:
        return objective.gradient(point, sums)

    def move(self, point: Point, xi: Tangent) -> Point:
        """Follow the geodesic. L-BFGS can ask for any angle, and gets at most 1 radian."""
        angle = float(np.linalg.norm(xi.horizontal, 2))
        return point.exp(xi * (1 / angle) if angle > 1 else xi)

    def grouse_update(
        self, objective: KarcherMean, point: Point, block: Block, step: float
    ) -> Point:
        # A step of 1 reaches the sample.
        return objective.grouse_update(point, block, step, longest=1.0)


class KarcherProblem(Problem[KarcherMean, LogSums]):
    def estimate_costs(self) -> Costs:
        d = self.objective.n_features
        r = self.objective.rank
        row_time = d * r * (r + 8) / 6 + 12 * r**3 + 100
        batch_size = int(max(1e6 / row_time, 64))
        return Costs(row_time, batch_size, low_variance_size=batch_size)

    def favors_rsvrg(self, rows: Rows) -> bool:
        """With L-BFGS, R-SD needs about as few epochs as R-SVRG, and shorter ones."""
        return False

    def after_epoch(self, evaluation: Evaluation[LogSums]) -> KarcherSnapshot:
        objective = replace(self.objective, variance=2 * evaluation.loss)
        return self.with_objective(objective).snapshot(evaluation)

    @property
    def n_secants(self) -> int:
        # Among widely spread subspaces, plain steps would need thousands of passes.
        return 12

    def take_in(self, batch: Rows, point: Point, share: float) -> KarcherSnapshot:
        assert isinstance(batch, Block)  # Only `partial_fit` streams this problem.
        objective = replace(self.objective, mean_weight=float(batch.weights.mean()))
        of_batch = self.with_objective(objective).evaluate(batch, point)
        variance = (1 - share) * objective.variance + share * 2 * of_batch.loss
        # That is about the old mean. The new one is nearer by the length of the step.
        step = share * objective.gradient(point, of_batch.sums).norm()
        variance = max(variance - step**2, 0.0)
        return self.with_objective(replace(objective, variance=variance)).snapshot(of_batch)

    def resolution(self, snapshot: KarcherSnapshot) -> float:
        return 1e-14 * (snapshot.measured_loss + snapshot.objective.rank)

    def converged(self, previous: Summary[KarcherMean], snapshot: KarcherSnapshot) -> bool:
        deviation = snapshot.objective.variance**0.5
        return snapshot.gradient.norm() <= max(9e-7 * min(1, deviation), 1e-13)

    def nearly_converged(
        self, previous: Summary[KarcherMean], snapshot: KarcherSnapshot
    ) -> bool:
        deviation = snapshot.objective.variance**0.5
        return snapshot.gradient.norm() <= max(3e-4 * min(1, deviation), 1e-13)


def karcher_problem(objective: KarcherMean, precondition: bool) -> KarcherProblem:
    if precondition:
        return KarcherProblem(objective, GeodesicSteps())
    return KarcherProblem(objective)
