"""R-SGD: Riemannian stochastic gradient descent (Bonnabel, 2013)."""

from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .point import Point
from .problem import F, S, Snapshot
from .solver import Solver, gradient_step
from .steps import StepRule


def rsgd(rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
    """Step against the gradient of one batch after another."""
    problem = snapshot.problem
    eta = epoch.step

    def step(U: Point, batch: Rows) -> Point:
        return problem.move(U, problem.direction_on(batch, U) * -eta)

    point, drawn = rows.fold(step, snapshot.point, epoch.batches, epoch.rng)
    return Outcome(problem.evaluate(rows, point), drawn, epoch.batches.count, eta)


RSGD = Solver(
    epoch=rsgd,
    stream_step=gradient_step,
    step_rule=StepRule,
    ignores={"snapshot", "sgd_warmup"},
)
