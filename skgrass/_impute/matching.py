"""Predictive mean matching (Little, 1988), in chained equations (van Buuren, 2018).

The Gaussian predicts a column from the other cells of its row. A hole takes its value from
a donor, which is one of the training rows whose predictions are nearest. So the draws have
the shape of the data, be they skewed, heaped at zero, or levels of which some are rare.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .encoding import Encoding, nearest
from .mixture.model import Mixture

_SWEEPS = 3
_DONORS = 4  # from which a hole draws one. More would dilute a rare level.
_CLOSE = 0.1  # of the residual standard deviation
# An end of the predictions holds this share of the donors, and at least so many.
_SHARE_OF_AN_END = 0.05
_FEWEST_AT_AN_END = 15
_BEND = 1.0  # the prior standard deviation of a change in slope
_BENT_WIDTHS = 3  # of an end, after which the line goes on with its usual slope
_PROPENSITY = 0.15  # the weight of a row's log odds of a hole, beside its predicted levels
_TIE_BREAK = 1e-6  # of a standardised prediction


class Donors(NamedTuple):
    """The training rows that have a cell in one column."""

    predictions: np.ndarray  # (n, the width of the column's code)
    cells: np.ndarray  # (n,) numbers in the table's units, or positions among the levels
    # Levels are matched on the odds of a hole too, since no shift mends a poor match.
    propensity: np.ndarray  # (encoded columns, 1 or 0) it gives one more prediction


class Chain:
    """Rows whose holes have a first draw, and are drawn again column by column."""

    def __init__(
        self,
        cells: np.ndarray,
        Z: np.ndarray,
        holes: np.ndarray,
        encoding: Encoding,
        gaussian: Mixture,
        limits: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.cells = cells
        self.Z = gaussian.completed(encoding.with_guesses(Z, cells, holes))
        self.holes = holes
        self.encoding = encoding
        self.gaussian = gaussian
        self.limits = limits
        self.rng = rng

    def learn_donors(self, observed: np.ndarray) -> dict[int, Donors]:
        """Let the rows be each other's donors, and return those of every column."""
        columns = np.flatnonzero(observed.any(axis=0)).tolist()
        for j in columns * _SWEEPS:
            if self.holes[:, j].any():
                self._redraw(j, self._donors(j, observed[:, j]))
        return {j: self._donors(j, observed[:, j]) for j in columns}

    def run(self, donors: dict[int, Donors]) -> None:
        """Draw the holes of `cells` from these donors, in place."""
        for j in list(donors) * _SWEEPS:
            if self.holes[:, j].any():
                self._redraw(j, donors[j])

    def _donors(self, j: int, rows: np.ndarray) -> Donors:
        propensity = np.zeros((self.Z.shape[1], int(j in self.encoding.codes)))
        if propensity.size and not rows.all():
            # This is linear discriminant analysis, on the other columns alone.
            gap = self.Z[~rows].mean(axis=0) - self.Z[rows].mean(axis=0)
            span = self.encoding.span(j)
            gap[span] = self.gaussian.given_the_rest(self.gaussian.means + gap, span)[0]
            gap[span] -= self.gaussian.means[0, span]
            propensity[:, 0] = _PROPENSITY * self.gaussian.precisions.matrices[0] @ gap
        return Donors(
            self._predictions(j, rows, propensity), self.cells[rows, j], propensity
        )

    def _predictions(self, j: int, rows: np.ndarray, propensity: np.ndarray) -> np.ndarray:
        Z = self.Z[rows]
        means = self.gaussian.given_the_rest(Z, self.encoding.span(j))
        means = np.hstack([means, Z @ propensity])
        return means + _TIE_BREAK * self.rng.random(means.shape)

    def _redraw(self, j: int, donors: Donors) -> None:
        rows = self.holes[:, j]
        span = self.encoding.span(j)
        predictions = self._predictions(j, rows, donors.propensity)
        count = min(_DONORS, len(donors.cells))
        tree = KDTree(donors.predictions, balanced_tree=False)
        _, near = tree.query(predictions, range(1, count + 1), eps=0.5)
        chosen = near[np.arange(len(near)), self.rng.integers(count, size=len(near))]
        cells = donors.cells[chosen]
        if j not in self.encoding.codes:
            scale = self.encoding.scale[j]
            curve = _calibration(donors, scale)
            shifts = curve(predictions) - curve(donors.predictions[chosen])
            noise = scale * self.gaussian.residual_variances()[span] ** 0.5
            cells = _shifted(cells, shifts, donors.cells, noise).clip(*self.limits[:, j])
        self.cells[rows, j] = cells
        self.Z[rows, span] = self.encoding.encoded(j, cells)


def _calibration(donors: Donors, scale: float) -> Callable[[np.ndarray], np.ndarray]:
    """Regress the cells on their predictions, by a line that may bend towards each end."""
    share = min(max(_SHARE_OF_AN_END, _FEWEST_AT_AN_END / len(donors.cells)), 0.5)
    knots = np.quantile(donors.predictions, [share, 1 - share])

    widths = np.abs([donors.predictions.min(), donors.predictions.max()] - knots)

    def basis(predictions: np.ndarray) -> np.ndarray:
        ends = np.clip((predictions - knots) * [-1, 1], 0, _BENT_WIDTHS * widths)
        return np.hstack([np.ones_like(predictions), predictions, ends])

    design = basis(donors.predictions)
    gaps = (donors.cells - donors.cells.mean()) / scale - donors.predictions[:, 0]
    ridge = (gaps.var() + 1e-12) / _BEND**2 * np.eye(4)
    weights = np.linalg.solve(design.T @ design + ridge, design.T @ gaps)
    return lambda predictions: scale * (predictions[:, 0] + basis(predictions) @ weights)


def _shifted(
    cells: np.ndarray, shifts: np.ndarray, seen: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Move the cells of donors that are not close by the gap between the predictions.

    So slopes hold where donors are scarce. Among the values that were seen, a cell then
    goes to the nearest, so that counts stay whole.
    """
    values = cells + shifts * (np.abs(shifts) > _CLOSE * noise)
    found = seen[nearest(seen, values)]
    is_among = (seen.min() <= values) & (values <= seen.max())
    return np.where(is_among & (np.abs(found - values) < noise), found, values)
