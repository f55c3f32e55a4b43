"""Least squares put together for the solvers."""

from ..._grassmann.problem import Costs, Snapshot
from ..problem import CompletionProblem, completion_costs, preconditioned_slope
from .objective import Residuals, RidgeCompletion
from .preconditioner import FrequencyPreconditioner

RidgeSnapshot = Snapshot[RidgeCompletion, Residuals]

_ROBUST_SHARE = 1e-2  # of the loss, by which unsettled weights blur it


class RidgeProblem(CompletionProblem[RidgeCompletion, Residuals]):
    def estimate_costs(self) -> Costs:
        objective = self.objective
        r = objective.rank
        row_time = objective.row_length * (8 + r**2 / 6) + r**3
        step_time = 2e5 + 3 * len(objective.frequency) * r**2
        return completion_costs(objective, row_time, step_time)

    def resolution(self, snapshot: RidgeSnapshot) -> float:
        share = _ROBUST_SHARE if snapshot.objective.robust else 1e-13
        return share * snapshot.loss + 1e-28 * _row_squares(snapshot.objective)

    def converged(self, previous: RidgeSnapshot, snapshot: RidgeSnapshot) -> bool:
        slope = preconditioned_slope(snapshot, FrequencyPreconditioner())
        gain = max(slope, abs(previous.loss - snapshot.loss))
        share = _ROBUST_SHARE if snapshot.objective.robust else 1e-4
        return gain <= share * snapshot.loss + 1e-22 * _row_squares(snapshot.objective)


def ridge_problem(objective: RidgeCompletion, precondition: bool) -> RidgeProblem:
    if precondition:
        return RidgeProblem(objective, FrequencyPreconditioner())
    return RidgeProblem(objective)


def _row_squares(objective: RidgeCompletion) -> float:
    """Return about the sum of squares of a row, in the data's units."""
    return objective.scale**2 * objective.row_length
