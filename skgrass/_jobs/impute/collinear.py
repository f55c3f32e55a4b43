"""Holes that a collinearity settles, such as a total beside all its parts.

A warp would break such a relation, and a mixture could not follow it to new values. So
the plain Gaussian alone fills these holes, and no plausible range holds it back.
"""

import numpy as np

from .mixture.model import Mixture

_SETTLED = 1e-3  # the variance that is left of a standardised cell


def has_collinearity(gaussian: Mixture, columns: np.ndarray) -> bool:
    return bool(np.any(np.diag(gaussian.precisions.matrices[0])[columns] > 1 / _SETTLED))


def settled_cells(gaussian: Mixture, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the holes that their rows settle, and the means of all cells."""
    expectations = gaussian.expectations(Z)
    found = gaussian.posterior_from(np.isnan(Z), expectations)
    (means,) = found.means
    (variances,) = found.variances
    # A row that breaks a relation is far from the Gaussian, and so is one that follows it
    # far out. Only in the second case does the guess account for that distance.
    distances = expectations.distances[0] / np.maximum(np.sum(~found.missing, axis=1), 1)
    obeys = variances * distances[:, None] < 2 * _SETTLED * (1 + means**2)
    return found.missing & (variances < _SETTLED) & obeys, means
