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


class Units(NamedTuple):
    """A value `x` of column `j` is fitted as ``(x - origins[j]) / sizes[j]``."""

    origins: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, columns: ColumnStatistics, intercept: bool, power: float) -> Self:
        """Take this `power` of each deviation. A column that has none gets a usual size."""
        deviations = columns.deviations(about_zero=not intercept)
        usual = np.median(deviations[deviations > 0])
        origins = np.where(columns.count > 0, columns.mean, np.median(columns.mean))
        sizes = np.where(deviations > 0, deviations, usual) ** power
        return cls(origins * intercept, sizes)

    def standardized(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (values - self.origins[columns]) / self.sizes[columns]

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
        "first. A new fit with the default alpha, init and steps does that itself."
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
    usual = np.median(deviations[deviations > 0])
    return float(usual / np.sqrt(squares.sum() / count)), int(squares.argmax())
