"""A unit for each column, for a table whose columns do not share one.

The model gives all cells one level of noise, and all columns one prior. Where a wage stands
beside a rate, the wage then takes a direction for itself, and a missing one is read off the
noise of the small columns. So such a table is fitted in standardised values.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from .._input.errors import column_label, warn
from .._rows.columns import ColumnStatistics

_UNEVEN = 3.0  # the columns' root mean square deviation, over their geometric mean one
# These are a usual column's standard deviation over the table's. Below the first, the
# units seem to differ. Below the second, a fit takes the small columns for rounding.
_ONE_UNIT = 2e-3
_RESOLVED = 1e-6
_ENOUGH_CELLS = 15  # of a usual column. Fewer do not show its size.
_ROUNDING = 1e-12  # of a column's mean, after a few sums and differences
_REACH = 10.0  # spreads. A value within them has its full say in its row.
_OUTGROWN = 3.0  # times the spread


class Units(NamedTuple):
    """A value `x` of column `j` is fitted as ``(x - origins[j]) / sizes[j]``."""

    origins: np.ndarray
    spreads: np.ndarray  # the standard deviations about those
    power: float

    @classmethod
    def of(cls, columns: ColumnStatistics, intercept: bool, power: float) -> Self:
        """A column that does not show its spread, beyond rounding, gets a usual one."""
        deviations = columns.deviations(about_zero=not intercept)
        usual = np.median(deviations[deviations > 0])
        origins = np.where(columns.count > 0, columns.mean, np.median(columns.mean))
        varies = deviations > _ROUNDING * np.abs(origins)
        return cls(origins * intercept, np.where(varies, deviations, usual), power)

    @property
    def sizes(self) -> np.ndarray:
        return self.spreads**self.power

    def after(self, counts: np.ndarray, new: ColumnStatistics, intercept: bool) -> Self:
        """Renew the units that further cells have outgrown, or that had no cells to go by.

        `counts` are those of the earlier cells.
        """
        pooled = ColumnStatistics(counts, self.origins, counts * self.spreads**2) + new
        spreads = pooled.deviations(about_zero=not intercept)
        is_due = (spreads > _OUTGROWN * self.spreads) | ((counts == 0) & (new.count > 0))
        return self._replace(
            origins=np.where(is_due, pooled.mean * intercept, self.origins),
            spreads=np.where(is_due & (spreads > 0), spreads, self.spreads),
        )

    def trust(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return weights for standardised values, which fall off far beyond the spreads.

        Or a dead sensor that came to life would decide its whole row.
        """
        distances = np.abs(values) * self.spreads[columns] ** (self.power - 1)
        return (_REACH / np.maximum(distances, _REACH)) ** 2

    def standardized(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (values - self.origins[columns]) / self.sizes[columns]

    def restored(self, values: np.ndarray | float) -> np.ndarray:
        """Return one standardised value for each column, in the user's units."""
        return self.origins + self.sizes * values

    def statistics(self, columns: ColumnStatistics) -> ColumnStatistics:
        """Return those of the standardised values."""
        means = (columns.mean - self.origins) / self.sizes * (columns.count > 0)
        return ColumnStatistics(columns.count, means, columns.scatter / self.sizes**2)

    def axes(self, basis: np.ndarray, moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return principal axes in the user's units, and the map of coefficients to them.

        `moment` is that of the coefficients in `basis`. With its large rows first and with
        pivoting, a QR decomposition keeps the digits of the small rows too.
        """
        order = np.argsort(-self.sizes)
        scaled = (self.sizes[:, None] * basis)[order]
        Q, R, pivots = linalg.qr(scaled, mode="economic", pivoting=True)
        R = R[:, np.argsort(pivots)]
        rotation = np.linalg.eigh(R @ moment @ R.T)[1][:, ::-1]
        return Q[np.argsort(order)] @ rotation, R.T @ rotation


def may_differ_in_units(columns: ColumnStatistics, intercept: bool) -> bool:
    """Say whether the columns' sizes, or their means, lie far enough apart for that."""
    if _usual_share(columns)[0] < _ONE_UNIT:
        return True
    deviations = columns.deviations(about_zero=not intercept)
    counts = columns.count * (deviations > 0)
    if not counts.any() or np.median(counts[counts > 0]) < _ENOUGH_CELLS:
        return False
    logs = np.log(deviations, where=deviations > 0, out=np.zeros(len(counts)))
    ratios = deviations / np.exp(np.average(logs, weights=counts))
    return bool(np.average(ratios**2, weights=counts) > _UNEVEN**2)


def is_resolved(columns: ColumnStatistics) -> bool:
    """Say whether a fit in one unit would see the usual column at all."""
    return _usual_share(columns)[0] >= _RESOLVED


def check_one_unit(estimator: Any, columns: ColumnStatistics) -> None:
    """Object if most columns vary far less than the table as a whole does."""
    share, largest = _usual_share(columns)
    if share >= _ONE_UNIT:
        return
    message = (
        f"The values of X spread {1 / share:.0e} times as far as those within a usual "
        f"column, most of all in column {column_label(estimator, largest)}. This fit takes "
        "all columns to be in one unit, so the large ones decide it. Scale the columns "
        "first. GrassmannMatrixCompletion does that itself in a new fit with the default "
        "alpha, init and steps."
    )
    if share < _RESOLVED:
        raise ValueError(message)
    warn(message)


def _usual_share(columns: ColumnStatistics) -> tuple[float, int]:
    """Return a usual column's deviation over the table's, and the column that adds most."""
    deviations = columns.deviations()
    if not deviations.any():
        return 1.0, 0
    count = columns.count.sum()
    center = columns.count @ columns.mean / count
    squares = columns.scatter + columns.count * (columns.mean - center) ** 2
    usual = np.quantile(deviations[deviations > 0], 0.5, method="lower")
    return float(usual / np.sqrt(squares.sum() / count)), int(squares.argmax())
