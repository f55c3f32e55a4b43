"""R-SGD: Riemannian stochastic gradient descent (Bonnabel, 2013)."""

from .epoch import Epoch, Outcome
from .point import Point
from .problem import Snapshot
from .rows import Rows


def rsgd(rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Step against the gradient of one batch after another."""
    problem, eta, batches = snapshot.problem, epoch.step, epoch.batches

    def step(U: Point, batch: Rows) -> Point:
        return problem.preconditioner.move(U, problem.direction_on(batch, U) * -eta)

    point, drawn = rows.fold(step, snapshot.point, batches, epoch.rng)
    return Outcome(problem.evaluate(rows, point), drawn, batches.count, eta)
