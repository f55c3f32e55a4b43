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
_TIE_BREAK = 1e-6  # of a standardised prediction


class Donors(NamedTuple):
    """The training rows that have a cell in one column."""

    predictions: np.ndarray  # (n, the width of the column's code)
    cells: np.ndarray  # (n,) numbers in the table's units, or positions among the levels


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

    def run(self, donors: dict[int, Donors]) -> np.ndarray:
        for j in list(donors) * _SWEEPS:
            if self.holes[:, j].any():
                self._redraw(j, donors[j])
        return self.cells

    def _donors(self, j: int, rows: np.ndarray) -> Donors:
        return Donors(self._predictions(j, rows), self.cells[rows, j])

    def _predictions(self, j: int, rows: np.ndarray) -> np.ndarray:
        means = self.gaussian.given_the_rest(self.Z[rows], self.encoding.span(j))
        return means + _TIE_BREAK * self.rng.random(means.shape)

    def _redraw(self, j: int, donors: Donors) -> None:
        rows = self.holes[:, j]
        span = self.encoding.span(j)
        predictions = self._predictions(j, rows)
        count = min(_DONORS, len(donors.cells))
        tree = KDTree(donors.predictions, balanced_tree=False)
        _, near = tree.query(predictions, range(1, count + 1), eps=0.5)
        chosen = near[np.arange(len(near)), self.rng.integers(count, size=len(near))]
        cells = donors.cells[chosen]
        if j not in self.encoding.codes:
            scale = self.encoding.scale[j]
            curve = _calibration(donors)
            shifts = curve(predictions) - curve(donors.predictions[chosen])
            noise = scale * self.gaussian.residual_variances()[span] ** 0.5
            cells = _shifted(cells, shifts, donors.cells, noise).clip(*self.limits[:, j])
        self.cells[rows, j] = cells
        self.Z[rows, span] = self.encoding.encoded(j, cells)


def _calibration(donors: Donors) -> Callable[[np.ndarray], np.ndarray]:
    """Regress the cells on their predictions, by a line that may bend towards each end."""
    share = max(_SHARE_OF_AN_END, _FEWEST_AT_AN_END / len(donors.cells))
    knots = np.array([-np.inf, np.inf])
    if share < 0.5:
        knots = np.quantile(donors.predictions, [share, 1 - share])

    def basis(predictions: np.ndarray) -> np.ndarray:
        tails = np.maximum((predictions - knots) * [-1, 1], 0)
        return np.hstack([np.ones_like(predictions), predictions, tails])

    weights = np.linalg.lstsq(basis(donors.predictions), donors.cells, rcond=1e-3)[0]
    return lambda predictions: basis(predictions) @ weights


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
