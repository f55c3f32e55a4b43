"""What linear relations between the columns say of holes, beyond the ensemble.

A collinearity, such as a total beside all its parts, settles some holes. A warp would break
such a relation, and a mixture could not follow it to new values. So the plain Gaussian
alone fills those holes, and no plausible range holds it back. It also leads the way for a
row that lies beyond the training rows.
"""

import numpy as np

from .mixture.em import IDENTITY
from .mixture.model import Mixture

# These are variances that are left of a standardised cell. An exact relation settles every
# hole, and a close one those that it puts beyond the plausible range. In a row that lies
# beyond that range itself, a loose one does.
_EXACT = 1e-3
CLOSE = 2e-2
_LOOSE = 0.7
_LEAST_LOADING = 4.0  # of a column in an identity, in standard deviations across that
_USUAL_DISTANCE = 10.0  # The squared distance of a usual row is less, for each cell.
_SPREADS = 2.0
_WITNESSES = 3  # rows
_ROUNDS = 4


def is_outside(Z: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return (limits[0] > Z) | (limits[1] < Z)


def reaches_of(
    gaussian: Mixture, Z: np.ndarray, columns: np.ndarray, unexplained: np.ndarray
) -> np.ndarray:
    """Return how far a guess may go in these columns, which keep this share of variance.

    Guesses spread by the root of the explained share. If that is small, a far guess comes
    from one odd cell and a chance slope, unless several training rows bear it out.
    """
    variances = gaussian.residual_variances()[columns]
    unexplained = np.minimum(unexplained, variances).clip(1e-6, 0.95)
    rows = gaussian.completed(Z)
    residuals = (rows - gaussian.means) @ gaussian.precisions.matrices[0][:, columns]
    cells = np.nan_to_num(Z[:, columns])
    guesses = rows[:, columns] - residuals * variances
    borne_out = np.sort(np.minimum(guesses * np.sign(cells), np.abs(cells)), axis=0)
    usual = _SPREADS * np.sqrt(1 - unexplained) / unexplained**2
    return np.maximum(usual, borne_out[-_WITNESSES:][0])


def contradicted_cells(
    gaussian: Mixture, Z: np.ndarray, plausible: np.ndarray
) -> np.ndarray:
    """Mark each cell that alone is implausible, where its row should have gone along.

    The squared distance of a row that does go along is about the square of that cell.
    """
    is_far = is_outside(Z, plausible)
    is_far &= is_far.sum(axis=1, keepdims=True) == 1
    rows = is_far.any(axis=1)
    if rows.any():
        far = Z[is_far]
        is_far[rows] &= (_excess(gaussian, Z[rows]) > 1.5 * far**2)[:, None]
    return is_far


def settled(
    gaussian: Mixture,
    Z: np.ndarray,
    plausible: np.ndarray,
    is_beyond: np.ndarray,
    ends: np.ndarray,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Return values for the holes that a relation settles, and NaN in other cells.

    In the rows that `is_beyond` marks, a loose relation counts too, within these `ends`.

    A row that breaks a relation is far from the Gaussian. So is one that follows it far
    out, but then its squared distance is about the square of the guess.
    """
    values = np.empty(Z.shape)
    for rows in gaussian.tiles(Z):
        expectations = gaussian.expectations(Z[rows])
        distances = expectations.distances.T
        found = gaussian.posterior_from(np.isnan(Z[rows]), expectations)
        (means,) = found.means
        (variances,) = found.variances
        counts = np.maximum(np.sum(~found.missing, axis=1, keepdims=True), 1)

        # An exact relation may be trusted even if the row's distance inflates its variance.
        inflated = variances * distances / counts
        is_exact = (variances < _EXACT) & (inflated < 2 * _EXACT * (1 + means**2))
        obeys = distances < 4 * means**2 + _USUAL_DISTANCE * counts
        is_close = (variances < CLOSE) & is_outside(means, plausible)
        is_close |= (variances < _LOOSE) & is_beyond[rows, None] & ~is_outside(means, ends)
        drawn = means if rng is None else gaussian.draw(Z[rows], rng)
        is_settled = found.missing & (is_exact | (is_close & obeys))
        values[rows] = np.where(is_settled, drawn, np.nan)
    return values


def restored(
    gaussian: Mixture,
    Z: np.ndarray,
    filled: np.ndarray,
    is_free: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    """Move the free cells of the `filled` rows of `Z` so that the exact relations hold.

    This is a projection, by the least change. A cell that it takes beyond its limits stays
    there in the next round. Cells that are not free come back as NaN.
    """
    (factor,) = gaussian.factors
    variances, axes = np.linalg.eigh(factor @ factor.T)
    is_normal = variances < IDENTITY
    normals = axes[:, is_normal] / np.sqrt(1 + variances[is_normal])
    onto_relations = np.eye(len(axes)) - normals @ normals.T
    origin = np.zeros((1, len(axes)))
    metric = Mixture(np.ones(1), origin, np.linalg.cholesky(onto_relations)[None], np.inf)

    loadings = np.abs(normals) / np.sqrt(variances[is_normal])
    is_free = is_free & (loadings > _LEAST_LOADING).any(axis=1)
    is_free &= (_excess(gaussian, Z) < _USUAL_DISTANCE * np.nansum(Z**2, axis=1))[:, None]
    filled = gaussian.completed(filled)
    start = filled
    projected = gaussian.means + (filled - gaussian.means) @ onto_relations
    moves = is_free.copy()
    for _ in range(_ROUNDS):
        filled = projected + metric.completed(np.where(moves, np.nan, filled - projected))
        is_held = moves & is_outside(filled, limits)
        filled = np.where(is_held, filled.clip(*limits), filled)
        moves &= ~is_held
        if not is_held.any():
            break

    # If a relation can be met only far from what the row says, it does not hold there.
    for rows in gaussian.tiles(Z):
        _, _, (means,), (doubts,), *_ = gaussian.posterior(Z[rows])
        detours = np.abs(filled[rows] - means) - np.abs(start[rows] - means)
        by_limits = (np.abs(means - means.clip(*limits)) * is_free[rows]).max(axis=1)
        is_forced = detours > _SPREADS * np.sqrt(doubts + _EXACT) + by_limits[:, None]
        is_free[rows] &= ~is_forced.any(axis=1, keepdims=True)
    return np.where(is_free, filled, np.nan)


def _excess(gaussian: Mixture, Z: np.ndarray) -> np.ndarray:
    """Return by how much each row's squared distance exceeds that of a usual row."""
    tiles = [gaussian.expectations(Z[rows]).distances[0] for rows in gaussian.tiles(Z)]
    counts = np.maximum(np.sum(~np.isnan(Z), axis=1), 1)
    return np.concatenate(tiles) - _USUAL_DISTANCE * counts
