"""What the cells of a column say of its range: which are wild, and what is plausible.

A guess meets these limits in turn. Cells beyond the fences do not inform it. It is held to
the plausible range. A collinearity overrules both of those. The bounds come last, and
nothing overrules them.
"""

import numpy as np

from .._input.errors import warn
from .tables.table import Table

_WELL_OBSERVED = 20  # Fewer cells than this do not show a column's range.
_MOST_WILD = 0.05  # If a larger share of the cells lies far out, they are a group.
# A wild cell is this many times as far from the median as any other. The first number is
# for Gaussian tails, and the second for the heaviest.
_LEAST_JUMP = 3.0
_GREATEST_JUMP = 30.0
_FEWEST_FOR_FENCES = 10
_FEWEST_IN_A_GROUP = 3  # different values, in rows that lie far out in other columns too
_CODES = 1 - 10.0 ** np.arange(2, 8)
_SHARE_AT_A_BOUND = 0.1  # An extreme value with this share of the cells is a bound.


def find_fences(table: Table) -> np.ndarray:
    """Return (2, d) values beyond which a cell is taken for a slip, or for a code."""
    pairs = np.tile([[-np.inf], [np.inf]], len(table.labels))
    for j, column in enumerate(table.numbers.T):
        if j not in table.factors and not table.missing[:, j].all():
            cells = _observed(column)
            is_code = _negative_codes(cells)
            pairs[:, j] = _fences(cells[~is_code])
            if is_code.any():
                pairs[0, j] = max(pairs[0, j], cells[is_code].max() / 2)

    # Rows that lie far out in several columns, and not at one code, are a group.
    is_wild = wild_cells(table, pairs)
    is_wild &= is_wild.sum(axis=1, keepdims=True) > 1
    for j in np.flatnonzero(is_wild.any(axis=0)).tolist():
        if len(np.unique(table.numbers[is_wild[:, j], j])) >= _FEWEST_IN_A_GROUP:
            pairs[:, j] = -np.inf, np.inf
    return pairs


def wild_cells(table: Table, fences: np.ndarray) -> np.ndarray:
    return (table.numbers < fences[0]) | (table.numbers > fences[1])


def warn_of_wild_cells(table: Table, is_wild: np.ndarray) -> None:
    if not is_wild.any():
        return
    columns = np.flatnonzero(is_wild.any(axis=0))
    first = int(columns[0])
    row = is_wild[:, first].argmax()
    value = "" if first in table.times else f", which is {table.numbers[row, first]:g}"
    warn(
        f"Some cells of the columns {[table.labels[j] for j in columns]} lie far from all "
        f"the others, such as that in row {row}{value}. They are kept, but only a close "
        "relation between columns takes them into account. Correct them if they are "
        "slips, or name them in missing_values if they are codes."
    )


def find_limits(
    table: Table, quantities: np.ndarray, bounds: np.ndarray, is_given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the user's `bounds` with 0 as that of an amount, and the plausible ranges.

    Such a range is the observed one, widened by half of it at each end that is no bound.
    """
    bounds = bounds.copy()
    plausible = np.tile([[-np.inf], [np.inf]], len(table.labels))
    for j in quantities:
        values, counts = np.unique(_observed(table.numbers[:, j]), return_counts=True)
        if counts.sum() < _WELL_OBSERVED:
            continue
        low, high = values[[0, -1]]
        margin = high / 2 - low / 2
        plausible[0, j] = low if _is_bound(counts) else low - margin
        plausible[1, j] = high if _is_bound(counts[::-1]) else high + margin
        if low < 0 or table.kinds[j] == "date":
            continue
        if np.any(is_given[:, j] & (bounds[:, j] < 0)):
            plausible[0, j] = low - margin
        else:
            bounds[0, j] = max(bounds[0, j], 0)
            plausible[0, j] = max(plausible[0, j], 0)
    return bounds, plausible


def _observed(column: np.ndarray) -> np.ndarray:
    return column[~np.isnan(column)].astype(np.float64)


def _negative_codes(cells: np.ndarray) -> np.ndarray:
    """Mark cells of -99, -999 and the like, if no other cell of the column is negative."""
    is_code = np.isin(cells, _CODES)
    others = cells[~is_code]
    is_amount = len(others) >= _WELL_OBSERVED and others.min() >= 0
    return is_code & is_amount


def _fences(cells: np.ndarray) -> tuple[float, float]:
    """Look for a gap among the largest distances from the median."""
    median = np.median(cells)
    deviations = np.sort(np.abs(cells - median))
    if np.mean(deviations > 0) <= _MOST_WILD:  # Only the few other values show a scale.
        deviations = deviations[deviations > 0]
    count = len(deviations)
    tail = deviations[-1 - max(int(_MOST_WILD * count), 1) :]
    if count < _FEWEST_FOR_FENCES or not tail[0]:
        return -np.inf, np.inf
    # The further the tail reaches beyond a typical cell, the wider its gaps are by chance.
    # So they are in a short column.
    typical = max(deviations[count // 2], tail[0] / _GREATEST_JUMP)
    jump = max(tail[0] / typical, _LEAST_JUMP) * (1 + _WELL_OBSERVED / count)
    is_before_gap = np.append(tail[1:] > jump * tail[:-1], True)
    reach = jump * tail[is_before_gap.argmax()]
    return median - reach, median + reach


def _is_bound(counts: np.ndarray) -> bool:
    """Say whether cells heap up at a column's extreme, whose count comes first here."""
    is_heap = counts[0] >= 3 and counts[0] > 2 * counts[1:2].sum()
    return bool(is_heap or counts[0] >= _SHARE_AT_A_BOUND * counts.sum())
