"""A warning of a column so large that a fit cannot resolve the others beside it."""

from typing import Any

import numpy as np

from .._input.warnings import column_label, warn
from .._rows.columns import ColumnStatistics

# The least standard deviation that a fit resolves, over the size of the largest values. The
# limit comes from the priors, which all columns share.
_RESOLVED = 2e-3


def check_completion_scales(estimator: Any, columns: ColumnStatistics) -> None:
    """Warn if most columns vary far less than the table as a whole does."""
    deviations = columns.deviations()
    if not len(deviations):
        return
    count = columns.count.sum()
    center = columns.count @ columns.mean / count
    squares = columns.scatter + columns.count * (columns.mean - center) ** 2
    ratio = np.median(deviations) / np.sqrt(squares.sum() / count)
    if ratio < _RESOLVED:
        largest = column_label(estimator, squares.argmax())
        warn(
            f"The values of X spread {1 / ratio:.0e} times as far as those within a usual "
            f"column, most of all in column {largest}. The model takes all columns to be "
            "in one unit, and will predict the small ones poorly. Scale the columns first, "
            "or use GrassmannImputer, which does that."
        )
