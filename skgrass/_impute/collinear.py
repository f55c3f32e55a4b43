"""Holes that a collinearity settles, such as a total beside all its parts.

A warp would break such a relation, and a mixture could not follow it to new values. So
the plain Gaussian alone fills these holes, and no plausible range holds it back.
"""

import numpy as np

from .mixture.model import Mixture

# These are variances that are left of a standardised cell. An exact relation settles every
# hole, and a close one those that it puts beyond the plausible range.
_EXACT = 1e-3
_CLOSE = 2e-2
_USUAL_DISTANCE = 10.0  # The squared distance of a usual row is less, for each cell.


def has_collinearity(gaussian: Mixture, columns: np.ndarray) -> bool:
    return bool(np.any(np.diag(gaussian.precisions.matrices[0])[columns] > 1 / _CLOSE))


def settled_cells(
    gaussian: Mixture, Z: np.ndarray, plausible: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the holes that their rows settle, and the means of all cells.

    A row that breaks a relation is far from the Gaussian. So is one that follows it far
    out, but then its squared distance is about the square of the guess.
    """
    expectations = gaussian.expectations(Z)
    distances = expectations.distances.T
    found = gaussian.posterior_from(np.isnan(Z), expectations)
    (means,) = found.means
    (variances,) = found.variances
    counts = np.maximum(np.sum(~found.missing, axis=1, keepdims=True), 1)

    # An exact relation may be trusted even if the row's distance inflates its variance.
    inflated = variances * distances / counts
    is_exact = (variances < _EXACT) & (inflated < 2 * _EXACT * (1 + means**2))
    obeys = distances < 4 * means**2 + _USUAL_DISTANCE * counts
    is_beyond = (means < plausible[0]) | (means > plausible[1])
    is_close = (variances < _CLOSE) & obeys & is_beyond
    return found.missing & (is_exact | is_close), means
