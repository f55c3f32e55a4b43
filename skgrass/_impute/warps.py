"""Monotone maps that make skewed columns more nearly Gaussian (Box and Cox, 1964).

    warp(z) = (((z - origin) ** power - 1) / power - center) / scale

Beyond the range of the training cells a warp goes on in a straight line. So it takes any
new value, and its inverse does not blow up.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import boxcox

_POWERS = 0.5, 0.0  # `inverse` is written out for these.
_FEWEST_VALUES = 10
_ROUNDING = 1e-12  # of a standardised cell
# A warp must raise the log-likelihood by this much for each cell, and by this much in all.
_LEAST_GAIN = 0.05
_LEAST_TOTAL_GAIN = 3.0


class Warps(NamedTuple):
    """Each array has an entry for each of the warped columns."""

    columns: np.ndarray  # their places among the encoded columns
    origins: np.ndarray
    powers: np.ndarray
    lows: np.ndarray  # the least training cell, from the origin
    highs: np.ndarray
    centers: np.ndarray
    scales: np.ndarray

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.intp), *np.empty((6, 0)))

    @classmethod
    def learn(cls, Z: np.ndarray, columns: np.ndarray, zeros: np.ndarray) -> Self:
        """Warp those of these columns that gain by it. `zeros` is their standardised 0."""
        found = {
            j: _best_warp(Z[~np.isnan(Z[:, j]), j], zero)
            for j, zero in zip(columns, zeros, strict=True)
        }
        warped = {j: warp for j, warp in found.items() if warp is not None}
        if not warped:
            return cls.none()
        return cls(np.array(list(warped)), *np.transpose(list(warped.values())))

    def forward(self, Z: np.ndarray) -> np.ndarray:
        """Return the rows with these columns warped."""
        if not len(self.columns):
            return Z
        x = Z[:, self.columns] - self.origins
        inside = np.clip(x, self.lows, self.highs)
        bent = boxcox(inside, self.powers) + (x - inside) * inside ** (self.powers - 1)
        warped = Z.copy()
        warped[:, self.columns] = (bent - self.centers) / self.scales
        return warped

    def clipped(self, Z: np.ndarray) -> np.ndarray:
        """Return the rows with no warped cell below the least of its training cells."""
        least = np.full(Z.shape[1], -np.inf)
        least[self.columns] = self.origins + self.lows
        return np.maximum(Z, least)

    def inverse(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Undo the warps of cells. `columns` gives the column for each of the last axis."""
        is_warped, own = self._of_cells(columns)
        bent = values[..., is_warped] * own.scales + own.centers
        ends = boxcox([self.lows, self.highs], self.powers)
        inside = np.clip(bent, *ends[:, np.searchsorted(self.columns, own.columns)])
        is_log = own.powers == 0
        roots = 1 + inside / 2
        x = np.exp(inside, out=roots**2, where=is_log)
        plain = values.copy()
        plain[..., is_warped] = (
            own.origins + x + (bent - inside) * np.where(is_log, x, roots)
        )
        return plain

    def _of_cells(self, columns: np.ndarray) -> tuple[np.ndarray, Self]:
        """Say which cells are warped, and return the warp of each of those."""
        is_warped = np.isin(columns, self.columns)
        places = np.searchsorted(self.columns, columns[is_warped])
        return is_warped, type(self)(*(values[places] for values in self))


def _best_warp(z: np.ndarray, zero: float) -> tuple[float, ...] | None:
    """Return the fields of the likeliest warp of a column's cells, if it beats none."""
    if len(np.unique(z)) < _FEWEST_VALUES or np.ptp(z) <= _ROUNDING:
        return None
    low = z.min()
    origin = zero
    if low < zero + _ROUNDING:  # Not all cells are positive, so start a little below them.
        origin = low - np.quantile(z[z > low + _ROUNDING] - low, 0.1)
    x = z - origin
    best = None
    to_beat = max(_LEAST_GAIN, _LEAST_TOTAL_GAIN / len(z)) - np.log(z.std())
    for power in _POWERS:
        bent = boxcox(x, power)
        log_likelihood = (power - 1) * np.log(x).mean() - np.log(bent.std())
        if log_likelihood > to_beat:
            to_beat = log_likelihood
            best = origin, power, x.min(), x.max(), bent.mean(), bent.std()
    return best
