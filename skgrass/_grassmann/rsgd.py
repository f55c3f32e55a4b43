"""R-SGD: Riemannian stochastic gradient descent (Bonnabel, 2013)."""

from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .point import Point
from .problem import F, S, Snapshot
from .solver import Solver, gradient_step
from .steps import StepRule, StepState


def rsgd(rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
    """Step against the gradient of one batch after another."""
    problem = snapshot.problem
    eta = epoch.step

    def step(U: Point, batch: Rows) -> Point:
        return problem.move(U, problem.direction_on(batch, U) * -eta)

    point, drawn = rows.fold(step, snapshot.point, epoch.batches, epoch.rng)
    return Outcome(problem.evaluate(rows, point), drawn, epoch.batches.count, eta)


class _GrowingBatchRule(StepRule):
    """Each epoch that stalls or is rejected halves the noise of the steps.

    It doubles the batches, unless the user has set their size.
    """

    def plan(self, snapshot: Snapshot[F, S], state: StepState, warmup: bool) -> Epoch:
        costs = snapshot.problem.costs
        doublings = state.rejections if self.is_preconditioned else 0
        batches = self._batches(costs, self.settings.epoch_size or 1.0, doublings)
        return self._epoch(snapshot, state, batches, self._batch_step(costs, batches))

    def after_stall(self, state: StepState) -> StepState:
        if self.settings.batch_size is None:
            return state._replace(rejections=state.rejections + 1)
        return state._replace(multiplier=state.multiplier / 2)


RSGD = Solver(
    epoch=rsgd,
    stream_step=gradient_step,
    step_rule=_GrowingBatchRule,
    ignores={"snapshot", "sgd_warmup"},
)
