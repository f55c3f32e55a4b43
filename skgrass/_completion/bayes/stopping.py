"""When a fit of the Bayesian model is done. Its gradient need not be near zero by then."""

import numpy as np

from ..._grassmann.problem import Summary
from ..objective import is_underdetermined
from ..robust import UNSETTLED
from .noise import NOISE_FLOOR
from .objective import BayesianCompletion, BayesianSnapshot

_SMALL_GAIN = 3e-4  # nats for each rating
_EXACT_GAIN = 1e-9  # At the least noise, such a step changes the values by 3e-11,
_STALLED_GAIN = 1e-6  # and this one by 1e-9.
_PRUNING_GAIN = 1.2e-3  # On a thin table, a smaller gain only shrinks weak directions.
_SETTLED_GAIN = 0.05  # After a larger one, a rise of the noise may be a mere overshoot.
_FADED = 0.25  # a direction's squared loadings, over their posterior variances
_SLOPE_DROP = 30  # No slow direction is left if the slope falls by this factor in an epoch.
_SETTLED_NOISE = 0.03  # A change of the noise by this share is worth about a small gain.


def has_converged(
    previous: Summary[BayesianCompletion], snapshot: BayesianSnapshot
) -> bool:
    """Stop when the last epoch gained little, and the slope predicts as little."""
    objective = snapshot.objective
    if not objective.scale_is_known:
        return True
    predicted = predicted_gain(snapshot.summary)
    if objective.noise.variances.max() <= NOISE_FLOOR:
        # The fit is exact, so the loss is all rounding and only the slope can tell. A
        # direction as weak as that rounding keeps the slope from vanishing.
        has_stalled = predicted_gain(previous) <= predicted < _STALLED_GAIN
        return predicted < _EXACT_GAIN or has_stalled
    # After such a drop of the slope, the next epoch would only confirm the result.
    if (
        10 * predicted < _SMALL_GAIN
        and _SLOPE_DROP * predicted < predicted_gain(previous)
        and _next_change_of_noise(previous.objective, objective) < _SETTLED_NOISE
    ):
        return True
    gained = abs(previous.measured_loss - snapshot.measured_loss) / objective.row_length
    if gained < _SETTLED_GAIN and _only_prunes(previous.objective, snapshot):
        return True
    return max(gained, predicted) < _least_useful_gain(objective)


def predicted_gain(summary: Summary[BayesianCompletion]) -> float:
    """Return the slope along a full step, in nats for each rating."""
    return summary.slope / summary.objective.gradient_scale / summary.objective.row_length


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
    W = snapshot.sums.V[:, :r]
    signal = (W.T * objective.frequency.astype(W.dtype)) @ W
    uncertainty = objective.covariance.sum(objective.frequency, r)
    return bool(np.linalg.eigvalsh(signal - _FADED * uncertainty)[0] < 0)


def _next_change_of_noise(before: BayesianCompletion, after: BayesianCompletion) -> float:
    """Return the share by which the next refit would change the noise.

    EM converges linearly here, at a rate of the number of parameters for each rating.
    """
    changes = np.abs(before.noise.variances / after.noise.variances - 1)
    last_change = float(after.frequency @ changes) / after.row_length
    column_parameters = after.order * np.count_nonzero(after.frequency) / after.n_rows
    return last_change * (after.rank + column_parameters) / after.row_length
