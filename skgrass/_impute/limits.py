"""The limits of a column: its fences, its plausible range, and the user's bounds.

A guess meets these limits in turn. Cells beyond the fences do not inform it. It is held to
the plausible range. A collinearity overrules both of those. The bounds, which are
`min_value` and `max_value`, come last, and nothing overrules them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.errors import warn
from .._input.times import PLURALS, time_kind
from .tables.levels import Levels
from .tables.table import Table, as_numbers
from .tables.text_dates import parsed
from .tables.times import TimeType, seconds_of

_WELL_OBSERVED = 20  # Fewer cells than this do not show a column's range.
_MOST_WILD = 0.05  # If a larger share of the cells lies far out, they are a group.
# A wild cell is this many times as far from the median as any other. The first number is
# for Gaussian tails, and the second for the heaviest.
_LEAST_JUMP = 3.0
_GREATEST_JUMP = 30.0
# A new cell of an amount may lie this many times as far out as usual ones, in logarithms,
# and at most this factor above the median.
_REACHES = 4.0
_GREATEST_FACTOR = 100.0
_FEWEST_FOR_FENCES = 10
_FEWEST_IN_A_GROUP = 3  # different values, in rows that lie far out in other columns too
_CODES = 1 - 10.0 ** np.arange(2, 8)
_CODE_LIKE = np.append(_CODES, -_CODES)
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


def widened_fences(table: Table, fences: np.ndarray, is_wild: np.ndarray) -> np.ndarray:
    """Return the fences for new rows, which may reach well beyond the training rows.

    An amount may be larger by a factor like those between its own values. A column that had
    wild cells keeps its fences.
    """
    fences = fences.copy()
    for j in np.flatnonzero(np.isfinite(fences[1]) & ~is_wild.any(axis=0)):
        cells = _observed(table.numbers[:, j])
        if cells.min() < 0 or not cells.any():
            fences[:, j] += fences[:, j] - np.median(cells)
        else:
            logs = np.log(cells[cells > 0])
            reach = np.quantile(np.abs(logs - np.median(logs)), 1 - _MOST_WILD)
            highest = np.median(logs) + min(_REACHES * reach, np.log(_GREATEST_FACTOR))
            fences[1, j] = max(fences[1, j], np.exp(highest))
    return fences


def code_cells(table: Table, plausible: np.ndarray) -> np.ndarray:
    """Mark the cells of 99, -999 and the like that lie well outside the plausible range."""
    margin = plausible[1] / 2 - plausible[0] / 2
    is_code = wild_cells(table, plausible + np.array([-margin, margin]))
    is_code[is_code] = np.isin(table.numbers[is_code], _CODE_LIKE)
    return is_code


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `bounds` with 0 as that of an amount, the plausible ranges, and open ends.

    Such a range is the observed one, widened by half of it at each open end, which is one
    where the cells do not heap up. That of an amount goes at most halfway to 0.
    """
    bounds = bounds.copy()
    plausible = np.tile([[-np.inf], [np.inf]], len(table.labels))
    is_open = np.zeros(plausible.shape, bool)
    for j in quantities:
        values, counts = np.unique(_observed(table.numbers[:, j]), return_counts=True)
        if counts.sum() < _WELL_OBSERVED:
            continue
        low, high = values[[0, -1]]
        margin = high / 2 - low / 2
        is_open[:, j] = not _is_bound(counts), not _is_bound(counts[::-1])
        plausible[:, j] = low - margin * is_open[0, j], high + margin * is_open[1, j]
        if low < 0 or table.kinds[j] == "date":
            continue
        if np.any(is_given[:, j] & (bounds[:, j] < 0)):
            plausible[0, j] = low - margin
        else:
            bounds[0, j] = max(bounds[0, j], 0)
            plausible[0, j] = max(plausible[0, j], low / 2)
    return bounds, plausible, is_open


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


def check_bounds(
    min_value: Any,
    max_value: Any,
    labels: list[Any],
    levels: dict[int, Levels],
    times: dict[int, TimeType],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, d) bounds, and which of them were given, be it as infinity.

    The bounds of times are in seconds.
    """
    sides = [
        _one_side("min_value", min_value, -np.inf, labels, times),
        _one_side("max_value", max_value, np.inf, labels, times),
    ]
    given = np.array([side for side, _ in sides])
    is_single = np.array([single for _, single in sides])
    # One number for all columns is meant for amounts, which may be stored as text.
    given[np.ix_(is_single, list(times))] = np.nan
    for j, own in levels.items():
        if own.codes is not None and not _takes_single_bound(
            own, _or_infinite(given[:, j])
        ):
            given[is_single, j] = np.nan
    bounds = _or_infinite(given.T).T
    is_crossed = bounds[0] > bounds[1]
    if is_crossed.any():
        j = int(is_crossed.argmax())
        raise ValueError(
            f"min_value={bounds[0, j]} is above max_value={bounds[1, j]} for column "
            f"{labels[j]!r}."
        )
    for j, own in levels.items():
        if not allowed_levels(own, bounds[:, j]).any():
            raise ValueError(
                f"No level of column {labels[j]!r} is a number from min_value="
                f"{bounds[0, j]} to max_value={bounds[1, j]}. Give bounds by name, and "
                "leave that column out."
            )
    return bounds, ~np.isnan(given)


def _or_infinite(pairs: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)


def _takes_single_bound(levels: Levels, bounds: np.ndarray) -> bool:
    """Tell whether these are numerals, of which some lie within the bounds."""
    is_text = all(isinstance(v, str) for v in levels.values) and not levels.are_ids
    are_numerals = is_text and not np.isnan(as_numbers(levels.values)).any()
    return are_numerals and bool(allowed_levels(levels, bounds).any())


def allowed_levels(levels: Levels, bounds: np.ndarray) -> np.ndarray:
    if np.isinf(bounds).all():
        return np.ones(len(levels.values), bool)
    numbers = as_numbers(levels.values)
    return (bounds[0] <= numbers) & (numbers <= bounds[1])


def _one_side(
    name: str, value: Any, default: float, labels: list[Any], times: dict[int, TimeType]
) -> tuple[np.ndarray, bool]:
    """Return a bound for each column, or NaN, and whether one value stood for all."""
    given = _in_order(name, value, labels) if hasattr(value, "items") else value
    cells = np.array(given, dtype=object)
    if cells.shape == (len(labels),):
        for j, label in enumerate(labels):
            cells[j] = _as_number(name, cells[j], label, times.get(j))
    side = np.empty(len(labels))
    is_none = np.equal(cells, np.array(None))
    try:
        side[:] = np.where(is_none, default, cells)
    except (TypeError, ValueError):
        side[:] = np.nan
    if np.isnan(side).any() or (side == -default).any() or time_kind(type(given)):
        raise ValueError(
            f"The {name!r} parameter of GrassmannImputer must be None, a number, one for "
            f"each of the {len(labels)} columns, or a dict of numbers or times by column "
            f"name. Got {value!r}."
        )
    return np.where(is_none, np.nan, side), not cells.ndim


def _as_number(name: str, bound: Any, label: Any, fitted: TimeType | None) -> Any:
    """Return the bound of one column, in seconds if it is a time."""
    if fitted and fitted.example and isinstance(bound, str):
        bound = parsed(bound)
    kind = time_kind(type(bound))
    if fitted and kind == fitted.kind:
        return seconds_of(bound, fitted.zone)
    if kind or (fitted and bound not in (None, -np.inf, np.inf)):
        holds = PLURALS[fitted.kind] if fitted else "no times"
        raise ValueError(
            f"Column {label!r} holds {holds}, but its {name} is {bound!r}. Give a bound "
            "of the column's own type, or None."
        )
    return bound


def _in_order(name: str, value: Any, labels: list[Any]) -> list[Any]:
    """Return the entries of a dict or Series for these columns, None where it has none."""
    keys = list(value.keys())
    positions = list(range(len(labels)))
    known = set(labels)
    unknown = [key for key in keys if key not in known]
    if unknown and not isinstance(value, Mapping) and len(keys) == len(labels):
        if keys == positions and not known & set(keys):
            return list(value)
        if labels == positions:
            warn(f"X has no column names, so the labels of {name} are ignored.")
            return list(value)
    if unknown:
        raise ValueError(
            f"{name} names {unknown[:10]}, which X does not have. Its columns are "
            f"{labels[:10]}{' and more' * (len(labels) > 10)}."
        )
    if len(set(keys)) < len(keys):
        raise ValueError(f"{name} names a column twice: {keys}.")
    by_label = dict(value.items())
    return [by_label.get(label) for label in labels]
