"""SQUAREM (Varadhan and Roland, 2008), which speeds up the EM of one Gaussian.

Plain EM is slow on a nearly noiseless table: it fills the holes from the last model, and
the filled cells then confirm that model. So its gains become small, and it stops, long
before it has found an exact relation such as a total of many parts.
"""

from collections.abc import Callable

import numpy as np

from .model import Mixture

# Added to each variance. The covariance of collinear columns can then be inverted, and
# the model does not rely on the last digits of columns that are nearly alike.
LEAST_VARIANCE = 1e-7
_MOST_CYCLES = 50


def squarem(
    step: Callable[[Mixture], tuple[float, Mixture]], model: Mixture, small_gain: float
) -> Mixture:
    """Run EM, and extrapolate along the parabola through each two steps.

    `step` returns a model's loss and the next model.
    """
    loss, first = step(model)
    longest = 4.0
    for _ in range(_MOST_CYCLES):
        first_loss, second = step(first)
        a, b, c = map(_coordinates, (model, first, second))
        change = b - a
        curvature = a - 2 * b + c
        ratio = np.linalg.norm(change) / (np.linalg.norm(curvature) + 1e-100)
        length = float(np.clip(ratio, 1, longest))
        try:
            with np.errstate(all="ignore"):
                model = _gaussian_at(a + 2 * length * change + length**2 * curvature)
                new_loss, first = step(model)
        except np.linalg.LinAlgError:
            new_loss = np.inf
        if -np.inf < new_loss <= first_loss:
            longest = max(longest, 2 * length)
        else:  # The extrapolation went too far, so take the plain EM step.
            model = second
            longest = max(length / 2, 2)
            new_loss, first = step(model)
        if loss - new_loss < small_gain:
            break
        loss = new_loss
    return first


def _coordinates(gaussian: Mixture) -> np.ndarray:
    """Return (d + 1, d) unconstrained coordinates: log-Cholesky, then the mean."""
    factor = gaussian.factors[0].copy()
    np.fill_diagonal(factor, np.log(np.diag(factor)))
    return np.vstack([factor, gaussian.means])


def _gaussian_at(coordinates: np.ndarray) -> Mixture:
    """Invert `_coordinates`, within limits that keep an extrapolation finite."""
    factor = coordinates[:-1].copy()
    log_roots = np.clip(np.diag(factor), np.log(LEAST_VARIANCE) / 2, 5)
    np.fill_diagonal(factor, np.exp(log_roots))
    return Mixture(np.ones(1), coordinates[-1:], factor[None], np.inf)
