"""R-SD: steepest descent with Armijo backtracking (Absil, Mahony and Sepulchre, 2008)."""

from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .problem import Evaluation, F, S, Snapshot
from .solver import Solver, gradient_step
from .steps import StepRule

# These are shares of the decrease that the slope predicts.
_SUFFICIENT_DECREASE = 1e-4
_AMPLE_DECREASE = 0.2
_MAX_TRIALS = 30


def rsd(rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
    """Take one step on all rows, halved until the loss falls by enough."""
    problem = snapshot.problem
    eta = epoch.full_step
    searches = problem.needs_line_search or not epoch.automatic
    for trials in range(1, _MAX_TRIALS + 1):
        trial = problem.evaluate(rows, snapshot.after_step(eta))
        if not searches or _is_good_step(snapshot, trial, eta):
            return Outcome(trial, trials * rows.shape[0], 0, eta)
        eta /= 2
    return Outcome(snapshot.evaluation, _MAX_TRIALS * rows.shape[0], 0, eta)


def _is_good_step(snapshot: Snapshot[F, S], trial: Evaluation[S], eta: float) -> bool:
    slope = max(snapshot.gradient.dot(snapshot.heading), 0.0)
    predicted = eta * slope / snapshot.objective.gradient_scale
    decrease = snapshot.measured_loss - trial.loss
    rounding = snapshot.problem.resolution(snapshot)
    if decrease >= _AMPLE_DECREASE * predicted + rounding:
        return True
    if not decrease >= _SUFFICIENT_DECREASE * predicted - rounding:
        return False
    # A small decrease may be an overshoot. The slope at the trial point shows one even
    # near the minimum, where the change of the loss is all rounding.
    gradient = snapshot.objective.gradient(trial.point, trial.sums)
    return gradient.dot(snapshot.heading) >= -0.8 * slope


class _LineSearchRule(StepRule):
    def grown(self, multiplier: float, epoch: Epoch, outcome: Outcome[S]) -> float:
        """Start the next line search at twice the step that this one found."""
        most = 1.0 if self.is_preconditioned else 1e6
        return min(multiplier * (2 * outcome.step / epoch.full_step), most)


RSD = Solver(
    epoch=rsd,
    stream_step=gradient_step,
    step_rule=_LineSearchRule,
    ignores={"snapshot", "sgd_warmup", "batch_size", "epoch_size"},
    full_gradient=True,
    is_steepest_descent=True,
)
