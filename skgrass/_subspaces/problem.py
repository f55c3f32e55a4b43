"""The Karcher mean put together for the solvers."""

from dataclasses import replace

from .._grassmann.point import Point
from .._grassmann.problem import Costs, Problem
from .._rows import Block
from .._rows.rows import Rows
from .objective import KarcherMean, LogSums
from .preconditioner import KarcherSnapshot, LBFGSPreconditioner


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

    def take_in(self, batch: Rows, point: Point, share: float) -> KarcherSnapshot:
        assert isinstance(batch, Block)  # Only `partial_fit` streams this problem.
        objective = replace(self.objective, mean_weight=float(batch.weights.mean()))
        of_batch = self.with_objective(objective).evaluate(batch, point)
        variance = (1 - share) * objective.variance + share * 2 * of_batch.loss
        return of_batch.with_objective(replace(objective, variance=variance))

    def resolution(self, snapshot: KarcherSnapshot) -> float:
        return 1e-14 * (snapshot.loss + snapshot.objective.rank)

    def converged(self, previous: KarcherSnapshot, snapshot: KarcherSnapshot) -> bool:
        deviation = snapshot.objective.variance**0.5
        return snapshot.gradient.norm() <= max(9e-7 * min(1, deviation), 1e-13)


def karcher_problem(objective: KarcherMean, precondition: bool) -> KarcherProblem:
    if precondition:
        return KarcherProblem(objective, LBFGSPreconditioner())
    return KarcherProblem(objective)
