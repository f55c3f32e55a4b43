"""The Bayesian model put together for the solvers, and when it has converged."""

import numpy as np

from ..._grassmann.point import Point
from ..._grassmann.problem import Costs
from ..._grassmann.settings import Settings
from ..._grassmann.solvers import solver_of
from ..._linalg.packed import triangle, unpack
from ..._rows.rows import Rows
from ..data import rough_sample
from ..kernels import tall
from ..objective import is_underdetermined
from ..problem import CompletionProblem, completion_costs, preconditioned_slope
from ..robust import UNSETTLED
from .floor import Floor
from .noise import NOISE_FLOOR
from .objective import BayesianCompletion, BayesianSnapshot
from .posteriors import Moments
from .preconditioner import NEWTON_DAMPING, PosteriorPreconditioner

_SMALL_GAIN = 3e-4  # nats for each rating
_PRUNING_GAIN = 1.2e-3  # On a thin table, a smaller gain only shrinks weak directions.
_SETTLED_GAIN = 0.05  # After a larger one, a rise of the noise may be a mere overshoot.
_FADED = 0.25  # a direction's squared loadings, over their posterior variances
_SLOPE_DROP = 30  # No slow direction is left if the slope falls by this factor in an epoch.
_SETTLED_NOISE = 0.03  # A change of the noise by this share is worth about a small gain.


class BayesianProblem(CompletionProblem[BayesianCompletion, Moments]):
    warmup_is_online_em = True

    def estimate_costs(self) -> Costs:
        objective = self.objective
        size = triangle(objective.rank + 1)
        row_time = objective.row_length * (10 + size / 2.5) + objective.rank**3 / 2
        step_time = 3e5 + 15 * len(objective.frequency) * size
        return completion_costs(objective, row_time, step_time)

    def warmup_sample(self, rows: Rows, rng: np.random.Generator) -> Rows:
        objective = self.objective
        if objective.has_features:  # A stream cannot learn their slopes.
            return rows
        return rough_sample(rows, objective.frequency, objective.rank, rng)

    def take_in(self, batch: Rows, point: Point, share: float) -> BayesianSnapshot:
        return super().take_in(batch, Floor.of(self.objective).raised(point), share)

    def resolution(self, snapshot: BayesianSnapshot) -> float:
        objective = snapshot.objective
        # A rating adds terms of about 1 / noise to the loss, and a few of order 1.
        size = float(objective.frequency @ (1 / objective.noise.variances + 10))
        has_float32 = np.float32 in (objective.dtype, objective.features.dtype)
        rounding = (1e-6 if has_float32 else 1e-14) * size
        return rounding + objective.robust * UNSETTLED * objective.row_length

    def converged(self, previous: BayesianSnapshot, snapshot: BayesianSnapshot) -> bool:
        """Stop when the last epoch gained little, and the slope predicts as little."""
        objective = snapshot.objective
        if not objective.scale_is_known:
            return True
        predicted = _predicted_gain(snapshot)
        if objective.noise.variances.max() <= NOISE_FLOOR:
            # The fit is exact, so the loss is all rounding and only the slope can tell.
            return predicted * NOISE_FLOOR < 1e-21
        # After such a drop of the slope, the next epoch would only confirm the result.
        if (
            10 * predicted < _SMALL_GAIN
            and _SLOPE_DROP * predicted < _predicted_gain(previous)
            and _next_change_of_noise(previous.objective, objective) < _SETTLED_NOISE
        ):
            return True
        gained = abs(previous.loss - snapshot.loss) / objective.row_length
        if gained < _SETTLED_GAIN and _only_prunes(previous.objective, snapshot):
            return True
        return max(gained, predicted) < _least_useful_gain(objective)


def bayesian_problem(
    objective: BayesianCompletion, settings: Settings, streaming: bool
) -> BayesianProblem:
    if not settings.precondition:
        return BayesianProblem(objective)
    # A Newton step can raise the loss. That must be noticed and rolled back, which takes
    # automatic steps and epochs whose loss is not noisy.
    is_guarded = settings.step_size is None and solver_of(settings).full_gradient
    damping = NEWTON_DAMPING if is_guarded and not streaming else 0.0
    return BayesianProblem(objective, PosteriorPreconditioner(damping))


def _predicted_gain(snapshot: BayesianSnapshot) -> float:
    """Return the slope along a full step, in nats for each rating."""
    slope = preconditioned_slope(snapshot, PosteriorPreconditioner())
    return slope / snapshot.objective.gradient_scale / snapshot.objective.row_length


def _least_useful_gain(objective: BayesianCompletion) -> float:
    if objective.robust:
        return UNSETTLED
    shape = objective.n_rows, int(np.count_nonzero(objective.frequency))
    thin = is_underdetermined(
        objective.n_rows * objective.row_length, shape, objective.rank
    )
    return _PRUNING_GAIN if thin and not objective.has_features else _SMALL_GAIN


def _only_prunes(before: BayesianCompletion, snapshot: BayesianSnapshot) -> bool:
    """Say whether the rank has proved too high, and the fit has begun to get worse.

    Further epochs would let more weak directions fade. That takes many, and lowers the free
    energy, but it costs accuracy on other ratings.
    """
    objective = snapshot.objective
    if objective.has_features or objective.robust:
        return False
    if objective.noise.level <= before.noise.level:
        return False
    r = objective.rank
    W = objective.column_means(snapshot.point)[:, :r]
    signal = (W.T * objective.frequency) @ W
    uncertainty = unpack(tall.row_sum(objective.covariance, objective.frequency), r)
    return bool(np.linalg.eigvalsh(signal - _FADED * uncertainty)[0] < 0)


def _next_change_of_noise(before: BayesianCompletion, after: BayesianCompletion) -> float:
    """Return the share by which the next refit would change the noise.

    EM converges linearly here, at a rate of the number of parameters for each rating.
    """
    changes = np.abs(before.noise.variances / after.noise.variances - 1)
    last_change = float(after.frequency @ changes) / after.row_length
    column_parameters = after.order * np.count_nonzero(after.frequency) / after.n_rows
    return last_change * (after.rank + column_parameters) / after.row_length
