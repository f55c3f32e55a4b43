"""The Student t loss of ``robust=True``, by reweighting (Lange, Little and Taylor, 1989).

A cell whose squared error is `e` times its noise variance gets the weight

    w = (nu + 1) / (nu + e / TEMPERING)

which minimises ``w e / 2 + penalty(w)``. The scale of a t is below the standard deviation
of Gaussian noise, and its likelihood is overconfident by as much. So the likelihood is
raised to the power `TEMPERING`. On clean data the noise variance then keeps its meaning.

No weight is stored. Each pass finds those of a row anew, so streams and new rows get them.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.sparse import Tile

# With 4 degrees of freedom a fit breaks down at a fifth of outliers, and with 1 it loses a
# third of its accuracy on clean data.
_NU = 2.0
TEMPERING = 0.537  # For this value, w averages 1 over Gaussian errors.
_MOST_ROUNDS = 30
_FASTEST_DECAY = 0.15  # A faster one outruns the fit, which then discounts good cells.
_SETTLED = 0.05  # A row is done when its weights change by less than this share.
UNSETTLED = 1e-3  # So the loss may miss its least value by this many nats for each cell.

# This fits rows under the weights of a tile, in a round of this number. It returns each
# cell's squared error over its column's noise variance.
Errors = Callable[[Tile, int], np.ndarray]


def reweighted(
    cells: Tile, errors_of: Errors, n_gentle: int = 0
) -> tuple[Tile, np.ndarray]:
    """Return the cells with their weights times the t's, and the t's weights alone.

    The weights start at 0, so a row is first judged against the prior, and then against
    ever sharper fits. Gross errors thus lose their say before they can bend a fit. No
    row is done within the first `n_gentle` rounds.
    """
    given = cells.weights_or_ones()
    weights = np.zeros(len(given))
    rows = cells._replace(weights=np.zeros(len(given)))
    entries = np.arange(len(given))
    for turn in range(_MOST_ROUNDS):
        goes_on = np.empty(rows.n_rows, bool)
        errors = errors_of(rows, turn)
        _update(
            rows.indptr, entries, errors, given, _SETTLED, weights, rows.weights, goes_on
        )
        if turn <= n_gentle:
            continue
        if not goes_on.any():
            break
        if goes_on.mean() < 0.7:  # Enough rows are done to pay for leaving them out.
            entries = entries[np.repeat(goes_on, rows.counts)]
            rows = rows.where(goes_on)
    return cells._replace(weights=given * weights), weights


@kernel
def _update(
    indptr: np.ndarray,
    entries: np.ndarray,
    errors: np.ndarray,
    given: np.ndarray,
    settled: float,
    weights: np.ndarray,
    products: np.ndarray,
    goes_on: np.ndarray,
) -> None:
    for i in range(len(goes_on)):
        excess = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            entry = entries[k]
            new = (_NU + 1) / (_NU + given[entry] * errors[k] / TEMPERING)
            excess += abs(new - weights[entry]) - settled * new
            weights[entry] = new
            products[k] = given[entry] * new
        goes_on[i] = excess > 0


def penalty(weights: np.ndarray) -> float:
    """Return what the t's weights add to the loss. It is 0 for an error of 0."""
    shares = weights * (_NU / (_NU + 1))
    return TEMPERING * (_NU + 1) * float(np.sum(shares - np.log(shares) - 1)) / 2


def inlier_squares(weights: np.ndarray, squares: np.ndarray) -> float:
    """Return the part of the summed weighted `squares` that the noise does not set.

    An outlier's weighted square is a fixed multiple of the noise, whatever that is.
    """
    return float(weights @ squares) * _NU / (_NU + 1)


def faster_decay(ratio: float, of_inliers: float) -> float:
    """Return the factor for the noise variance, where EM would multiply it by `ratio`.

    Outliers and the posterior's own variance only repeat the old noise, so EM crawls. As in
    MacKay's update, the part `of_inliers` alone speaks. The fixed point is the same.
    """
    if ratio >= 1:
        return ratio
    return min(max(of_inliers / (1 - ratio + of_inliers), _FASTEST_DECAY), ratio)


def held_out_weights(squared_errors: np.ndarray) -> np.ndarray:
    """Return weights that keep outliers from deciding a comparison on held-out cells.

    They are near 1 up to three standard deviations, so they favour no model's errors.
    """
    variance = max(
        np.median(squared_errors) / 0.455, 1e-300
    )  # That is chi-squared's median.
    return 1 / np.maximum(squared_errors / (9 * variance), 1)
