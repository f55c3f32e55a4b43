"""The Student t loss of ``robust=True``, by reweighting (Lange, Little and Taylor, 1989).

A cell whose squared error is `e` times its noise variance gets the weight

    w = (nu + 1) / (nu + e / TEMPERING)

which minimises ``w e / 2 + penalty(w)``. The scale of a t is below the standard deviation
of Gaussian noise, and its likelihood is overconfident by as much. So the likelihood is
raised to the power `TEMPERING`. The noise variance then stays near the usual one.

No weight is stored. Each pass finds those of a row anew, so streams and new rows get them.
"""

from collections.abc import Callable

import numpy as np

from .._linalg.jit import kernel
from .._linalg.sparse import Tile

# A lighter tail breaks down at fewer outliers, and a heavier one costs more on clean data.
_NU = 2.0
TEMPERING = 0.537  # For this value, w averages 1 over Gaussian errors.
_CLEAR_DECAY = 0.9
_MEDIAN_OF_CHI_SQUARED = 0.455
_FIRST_ROUNDS = 4
_MOST_ROUNDS = 30
_FASTEST_DECAY = 0.15  # A faster one outruns the fit, which then discounts good cells.
_SETTLED = 0.05  # A row is done when its weights change by less than this share.
UNSETTLED = 1e-3  # So the loss may miss its least value by this many nats for each cell.

# This fits rows under the weights of a tile. It returns each cell's squared error over its
# column's noise variance.
Errors = Callable[[Tile], np.ndarray]


def reweighted(cells: Tile, errors_of: Errors) -> tuple[Tile, np.ndarray]:
    """Return the cells with their given weights times the t's, and the t's alone."""
    given = cells.weights_or_ones()
    of_t = _first_weights(cells, errors_of)
    unsettled = cells._replace(weights=given * of_t)
    entries = np.arange(len(given))  # where the cells of `unsettled` stand among all
    for _ in range(_MOST_ROUNDS):
        goes_on = np.empty(unsettled.n_rows, bool)
        errors = errors_of(unsettled)
        indptr, _, _, products = unsettled
        _update(indptr, entries, errors, given, _SETTLED, of_t, products, goes_on)
        if not goes_on.any():
            break
        if goes_on.mean() < 0.7:  # Enough rows are done to pay for leaving them out.
            entries = entries[np.repeat(goes_on, unsettled.counts)]
            unsettled = unsettled.where(goes_on)
    return cells._replace(weights=given * of_t), of_t


def _first_weights(cells: Tile, errors_of: Errors) -> np.ndarray:
    """Judge a row's cells against the prior, and then against ever sharper fits.

    Gross errors thus lose their say before they can bend a fit. Here a cell is measured by
    its row's usual error, and not by the noise. Or a row that is far from the prior would
    pass for outliers alone, and a cell that fits by chance would take its row over.
    """
    given = cells.weights_or_ones()
    counts = np.maximum(cells.counts, 1)
    of_t = np.zeros(len(given))
    for _ in range(_FIRST_ROUNDS):
        errors = given * errors_of(cells._replace(weights=given * of_t))
        usual = np.exp(cells.row_sums(np.log1p(errors)) / counts)
        of_t = np.minimum(np.repeat(usual, cells.counts) / (1 + errors), 1)
    return of_t


@kernel
def _update(
    indptr: np.ndarray,
    entries: np.ndarray,
    errors: np.ndarray,
    given: np.ndarray,
    settled: float,
    of_t: np.ndarray,
    products: np.ndarray,
    goes_on: np.ndarray,
) -> None:
    """Write the t's new weights, their products with the given ones, and what moved."""
    for i in range(len(goes_on)):
        excess = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            entry = entries[k]
            new = (_NU + 1) / (_NU + given[entry] * errors[k] / TEMPERING)
            excess += abs(new - of_t[entry]) - settled * new
            of_t[entry] = new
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


def faster_decay(total: float, of_inliers: float, count: float) -> float:
    """Return a factor for summed squared errors, which are `total` in units of the noise.

    Outliers and the posterior's own variance only repeat the old noise, so EM lowers it
    slowly. While it is far too high, the inliers alone speak, as in MacKay's update.
    """
    if not 0 < total < count:
        return 1.0
    ratio = max(of_inliers / (count - total + of_inliers), _FASTEST_DECAY)
    return min(ratio * count / total, 1.0) if ratio < _CLEAR_DECAY else 1.0


def held_out_weights(squared_errors: np.ndarray) -> np.ndarray:
    """Return weights that keep outliers from deciding a comparison on held-out cells.

    They are near 1 up to three standard deviations, so they favour no model's errors.
    """
    variance = max(np.median(squared_errors) / _MEDIAN_OF_CHI_SQUARED, 1e-300)
    return 1 / np.maximum(squared_errors / (9 * variance), 1)
