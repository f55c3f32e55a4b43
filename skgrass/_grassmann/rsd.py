"""R-SD: steepest descent with Armijo backtracking (Absil, Mahony and Sepulchre, 2008)."""

from .epoch import Epoch, Outcome
from .problem import Snapshot
from .rows import Rows

_SUFFICIENT, _AMPLE = 1e-4, 0.2  # shares of the fall that the slope promises
_MAX_TRIALS = 30


def rsd(rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Take one step on all rows, halved until the loss falls by enough."""
    problem, eta = snapshot.problem, epoch.full_step
    if epoch.automatic and (found := problem.preconditioner.search(rows, snapshot, eta)):
        return found
    direction = snapshot.direction
    slope, rounding = max(snapshot.gradient.dot(direction), 0.0), snapshot.resolution

    for trials in range(1, _MAX_TRIALS + 1):
        trial = problem.evaluate(
            rows, problem.preconditioner.move(snapshot.point, direction * -eta)
        )
        fall, promised = (
            snapshot.loss - trial.loss,
            eta * slope / problem.objective.gradient_scale,
        )
        # A small fall may be an overshoot. The slope shows one even where the loss is
        # all rounding, as it is near the minimum.
        if fall >= _AMPLE * promised + rounding or (
            fall >= _SUFFICIENT * promised - rounding
            and trial.gradient.dot(direction) >= -0.8 * slope
        ):
            return Outcome(trial, trials * rows.shape[0], 0, eta)
        eta /= 2
    return Outcome(snapshot, _MAX_TRIALS * rows.shape[0], 0, eta)
