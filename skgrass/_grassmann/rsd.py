"""R-SD: steepest descent with Armijo backtracking (Absil, Mahony and Sepulchre, 2008)."""

from .epoch import Epoch, Outcome
from .problem import Rows, Snapshot

_SUFFICIENT = 1e-4
_MAX_TRIALS = 30


def rsd(rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Take one step on all rows, halved until the loss falls by enough."""
    problem, eta = snapshot.problem, epoch.full_step
    slope = max(snapshot.gradient.dot(snapshot.direction), 0.0)
    ceiling = snapshot.loss + problem.resolution(snapshot)

    for trials in range(1, _MAX_TRIALS + 1):
        point = problem.move(snapshot.point, snapshot.direction * -eta)
        trial = problem.evaluate(rows, point)
        # Near the minimum the loss is all rounding, but the slope still shows an overshoot.
        overshoots = trial.gradient.dot(snapshot.direction) < -0.8 * slope
        falls = trial.loss <= ceiling - _SUFFICIENT * eta * slope / problem.temperature
        if falls and not overshoots:
            return Outcome(trial, trials * rows.shape[0], eta)
        eta /= 2
    return Outcome(snapshot, _MAX_TRIALS * rows.shape[0], eta)
