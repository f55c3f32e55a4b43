"""Warnings of a column so large that a fit cannot resolve the others beside it."""

from typing import Any

import numpy as np

from .._common.warnings import warn
from .._problems.columns import ColumnStatistics
from .._problems.pca.axes import Axes

# The least standard deviation that each fit resolves, over the size of the largest values.
# PCA is limited by rounding, and completion by its priors, which all columns share.
_RESOLVED_BY_PCA = 1e-9
_RESOLVED_BY_COMPLETION = 2e-3


def check_pca_scales(estimator: Any, columns: ColumnStatistics, axes: Axes) -> None:
    """Warn if a component's variance is lost in the rounding of the first or the mean.

    Data of low rank have such variances too, and rightly. So some column must be as small.
    """
    deviations = np.sqrt(axes.variances)
    least = _RESOLVED_BY_PCA * max(deviations[0], float(np.linalg.norm(axes.mean)))
    unresolved = np.flatnonzero(deviations < least)
    if not (len(unresolved) and (_column_deviations(columns) < least).any()):
        return
    sizes = np.sqrt(columns.mean**2 + columns.scatter / columns.count)
    warn(
        f"Column {_label(estimator, sizes)} of X has values of size {sizes.max():.0e}, and "
        "their rounding hides the variance of smaller columns. The components from number "
        f"{unresolved[0] + 1} on are not accurate. Subtract the mean or scale the columns "
        "first, for example with StandardScaler."
    )


def check_completion_scales(estimator: Any, columns: ColumnStatistics) -> None:
    """Warn if most columns vary far less than the table as a whole does."""
    deviations = _column_deviations(columns)
    if not len(deviations):
        return
    count = columns.count.sum()
    center = columns.count @ columns.mean / count
    squares = columns.scatter + columns.count * (columns.mean - center) ** 2
    ratio = np.median(deviations) / np.sqrt(squares.sum() / count)
    if ratio < _RESOLVED_BY_COMPLETION:
        warn(
            f"The values of X spread {1 / ratio:.0e} times as far as those within a usual "
            f"column, most of all in column {_label(estimator, squares)}. The model takes "
            "all columns to be in one unit, and will predict the small ones poorly. Scale "
            "the columns first, or use GrassmannImputer, which does that."
        )


def _column_deviations(columns: ColumnStatistics) -> np.ndarray:
    """Return the standard deviations of the columns that vary by more than rounding."""
    deviations = np.sqrt(columns.scatter / np.maximum(columns.count, 1))
    return deviations[deviations > 1e-15 * np.abs(columns.mean)]


def _label(estimator: Any, sizes: np.ndarray) -> str:
    """Return the name or the number of the column of the largest size."""
    column = int(sizes.argmax())
    names = getattr(estimator, "feature_names_in_", None)
    return str(column) if names is None else repr(names[column])
