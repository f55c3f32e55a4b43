"""When principal axes are exact enough, by the residuals of their Ritz pairs."""

from typing import NamedTuple

import numpy as np

from .objective import PrincipalComponents


class Tolerance(NamedTuple):
    angle: float  # the error that is allowed in an axis
    variance: float  # the share of the best variance that may be missed


_FLOAT64_TOLERANCE = Tolerance(1e-4, 2e-10)
_FLOAT32_TOLERANCE = Tolerance(1e-3, 1e-7)


def loss_rounding(objective: PrincipalComponents) -> float:
    """Return the change of the loss that rounding alone can cause."""
    if objective.uses_float32:
        return 3e-7 * float(np.trace(objective.moment))
    # The mean is subtracted after the product, so each score carries its rounding.
    of_score = 1e-14 * float(np.linalg.norm(objective.mean))
    return 1e-14 * objective.variance + of_score * (objective.variance**0.5 + of_score)


def are_converged(objective: PrincipalComponents, residuals: np.ndarray) -> bool:
    """Judge the wanted Ritz vectors `u` by their `residuals`, ``|C u - value u|``.

    A Ritz vector is off by about residual / gap, and its value by residual^2 / gap.
    """
    if not objective.variance:
        return True
    values = np.diag(objective.moment) / objective.variance
    wanted = np.maximum(values[: objective.rank], 1e-300)
    residuals = residuals / objective.variance
    if objective.uses_float32:
        tolerance = _FLOAT32_TOLERANCE
    else:
        tolerance = _FLOAT64_TOLERANCE
        rounding = loss_rounding(objective) / objective.variance
        residuals[residuals <= rounding * np.maximum(np.sqrt(wanted), 1e-10)] = 0
    gaps = np.maximum(wanted - values[-1], 1e-2 * wanted)
    with np.errstate(over="ignore"):
        angles = residuals / gaps
        missed = residuals @ angles
    return bool(
        angles.max() <= tolerance.angle and missed <= tolerance.variance * wanted.sum()
    )
