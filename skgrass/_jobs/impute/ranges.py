"""What the cells of a column say of its range: which are wild, and what is plausible."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._common.warnings import warn
from .tables.table import Table

_WELL_OBSERVED = 20  # Fewer cells than this do not show a column's range.
_MOST_WILD = 0.05  # If a larger share of the cells lies far out, they are a group.
# A wild cell is this many times as far from the median as any other. The first number is
# for Gaussian tails, and the second for the heaviest.
_LEAST_JUMP = 3.0
_GREATEST_JUMP = 30.0
_TIES_AT_A_BOUND = 3  # An extreme value that this many cells share is taken for a bound.


def find_fences(table: Table) -> np.ndarray:
    """Return (2, d) values beyond which a cell is taken for a slip, or for a code."""
    pairs = np.tile([[-np.inf], [np.inf]], len(table.labels))
    numeric = [j for j in range(len(table.labels)) if j not in table.factors]
    for j, cells in _well_observed(table, numeric):
        pairs[:, j] = _fences(cells)
    return pairs


def wild_cells(table: Table, fences: np.ndarray) -> np.ndarray:
    return (table.numbers < fences[0]) | (table.numbers > fences[1])


def warn_of_wild_cells(table: Table, is_wild: np.ndarray) -> None:
    if not is_wild.any():
        return
    columns = np.flatnonzero(is_wild.any(axis=0))
    row = is_wild[:, columns[0]].argmax()
    warn(
        f"Some cells of the columns {[table.labels[j] for j in columns]} lie far from all "
        f"the others, such as that in row {row}. They are kept, but only an exact relation "
        "between columns takes them into account. Correct them if they are slips, or name "
        "them in missing_values if they are codes."
    )


def find_limits(
    table: Table, quantities: np.ndarray, bounds: np.ndarray, is_given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the user's `bounds` with 0 as that of an amount, and the plausible ranges.

    Such a range is the observed one, widened by half of it at each end that is no bound.
    """
    bounds = bounds.copy()
    plausible = np.tile([[-np.inf], [np.inf]], len(table.labels))
    for j, cells in _well_observed(table, quantities):
        low = cells.min()
        high = cells.max()
        margin = high / 2 - low / 2
        plausible[0, j] = low - margin * (np.sum(cells == low) < _TIES_AT_A_BOUND)
        plausible[1, j] = high + margin * (np.sum(cells == high) < _TIES_AT_A_BOUND)
        if low < 0 or table.kinds[j] == "date":
            continue
        if np.any(is_given[:, j] & (bounds[:, j] < 0)):
            plausible[0, j] = low - margin
        else:
            bounds[0, j] = max(bounds[0, j], 0)
            plausible[0, j] = max(plausible[0, j], 0)
    return bounds, plausible


def _well_observed(
    table: Table, columns: Iterable[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the place and the observed cells of each column that shows its range."""
    for j in columns:
        column = table.numbers[:, j]
        cells = column[~np.isnan(column)].astype(np.float64)
        if len(cells) >= _WELL_OBSERVED:
            yield j, cells


def _fences(cells: np.ndarray) -> tuple[float, float]:
    """Look for a gap in the distances from the median, among the largest of them."""
    median = np.median(cells)
    deviations = np.sort(np.abs(cells - median))
    typical = deviations[len(cells) // 2]
    tail = deviations[-1 - int(_MOST_WILD * len(cells)) :]
    if not tail[0]:  # The column is nearly constant, so its rare values are what it says.
        return -np.inf, np.inf
    jump = max(tail[0] / max(typical, tail[0] / _GREATEST_JUMP), _LEAST_JUMP)
    jump *= 1 + _WELL_OBSERVED / len(cells)  # Few cells leave wider gaps by chance.
    is_before_gap = np.append(tail[1:] > jump * tail[:-1], True)
    reach = jump * tail[is_before_gap.argmax()]
    return median - reach, median + reach
