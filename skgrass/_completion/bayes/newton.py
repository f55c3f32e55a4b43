"""Newton's step for the columns' prior.

A column with few ratings mostly repeats its prior, so EM moves that prior slowly. Here each
column counts only as far as its own ratings determine it. The loss may rise.

All the work is along axes of unit prior variance. If the prior mean of column `j` shifts by
`s`, its posterior mean follows by ``S_j s``, and its residual falls by ``(I - S_j) s``.
"""

from dataclasses import replace

import numpy as np

from ..kernels import tall
from .covariances import Covariances
from .priors import Prior, Regression, Vectors, all_ridges

_STEPS = 2  # of conjugate gradients, if there are features; one is enough without
_LEAST_SHARE = 0.05  # This floor on an axis's determined share bounds its variance's step.
_LEAST_VARIANCE_LEFT = 0.2  # One step shrinks a variance by at most this factor.


def newton_step(
    prior: Prior, columns: Vectors, S: Covariances, variance: float, damping: float
) -> Prior:
    """Take Newton's step in the mean, times `damping`, and MacKay's in the covariance.

    The residuals of the `columns` are overwritten.
    """
    n = columns.n_rated
    whiten, shares = prior.axes(columns.covariance_sum / n)
    residuals = tall.times(columns.residuals, whiten, out=columns.residuals)
    weights = _determined_weights(columns, S, whiten)
    cross, gram = tall.design_sums(columns.features, residuals, weights)
    regression = Regression(gram, all_ridges(prior.ridges, variance), shares)
    coefficients = prior.coefficients @ whiten

    slope = cross - regression.ridges * coefficients
    change, fall = _conjugate_gradients(columns, S, whiten, regression, slope)
    ridges = prior.mackay_ridges(regression, coefficients + change)
    moved = prior.moved(damping * change @ np.linalg.inv(whiten), ridges)

    # MacKay's step divides the squared residuals by the number that the data determine.
    fall *= damping
    residuals -= fall
    boost = np.maximum(shares, _LEAST_SHARE) ** -0.5
    squares = tall.transposed_times(residuals, residuals)
    squares += whiten.T @ moved.pseudo_squares(variance) @ whiten
    squares += np.diag(n * (boost**-2 - shares))
    both = np.outer(boost, boost)
    variances, axes = np.linalg.eigh(squares * both / (n + both))
    root = whiten @ axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE_LEFT))
    return replace(moved, precision=root @ root.T)


def _determined_weights(columns: Vectors, S: Covariances, whiten: np.ndarray) -> np.ndarray:
    """Return the number of axes that each column's ratings determine, over the mean."""
    left = S.traces(whiten @ whiten.T)
    weights = np.maximum(len(whiten) - left, 1e-9) * columns.is_rated
    return weights * (columns.n_rated / weights.sum())


def _conjugate_gradients(
    columns: Vectors,
    S: Covariances,
    whiten: np.ndarray,
    regression: Regression,
    slope: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the change of the coefficients, and the fall of the residuals that it brings.

    The `regression`, in which one weight stands for each column, is the preconditioner.
    """
    features = columns.features
    precision = whiten @ whiten.T
    unwhiten = np.linalg.inv(whiten)
    change = np.zeros_like(slope)
    fall = np.zeros_like(columns.residuals, order="F")
    direction = regression.solve(slope)
    gain = np.vdot(slope, direction)
    for _ in range(_STEPS if features.size else 1):
        # In the model's own units, the residual falls by (I - S_j P) times the shift.
        in_units = direction @ unwhiten
        falls = tall.times(features, in_units[1:], out=np.empty_like(fall))
        falls += in_units[0].astype(falls.dtype)
        falls -= S.times(tall.times(falls, precision))
        falls *= columns.is_rated[:, None]
        sums = np.vstack([falls.sum(axis=0), tall.transposed_times(features, falls)])
        image = sums @ whiten + regression.ridges * direction
        curvature = np.vdot(direction, image)
        if not curvature > 0:
            break
        length = float(gain / curvature)
        change += length * direction
        falls *= length
        fall += falls
        slope = slope - length * image
        scaled = regression.solve(slope)
        earlier_gain = gain
        gain = np.vdot(slope, scaled)
        direction = scaled + gain / earlier_gain * direction
    return change, tall.times(fall, whiten, out=fall)
