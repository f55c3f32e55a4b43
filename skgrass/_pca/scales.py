"""A warning of a column so large that a fit cannot resolve the others beside it."""

from typing import Any

import numpy as np

from .._input.warnings import column_label, warn
from .._rows.columns import ColumnStatistics
from .axes import Axes

# The least standard deviation that rounding leaves, over the size of the largest values.
_RESOLVED = 1e-9


def check_pca_scales(estimator: Any, columns: ColumnStatistics, axes: Axes) -> None:
    """Warn if a component's variance is lost in the rounding of the first or the mean.

    Data of low rank have such variances too, and rightly. So some column must be as small.
    """
    deviations = np.sqrt(axes.variances)
    least = _RESOLVED * max(deviations[0], float(np.linalg.norm(axes.mean)))
    unresolved = np.flatnonzero(deviations < least)
    if not (len(unresolved) and (columns.deviations() < least).any()):
        return
    sizes = np.sqrt(columns.mean**2 + columns.scatter / columns.count)
    largest = column_label(estimator, sizes.argmax())
    warn(
        f"Column {largest} of X has values of size {sizes.max():.0e}, and "
        "their rounding hides the variance of smaller columns. The components from number "
        f"{unresolved[0] + 1} on are not accurate. Subtract the mean or scale the columns "
        "first, for example with StandardScaler."
    )
