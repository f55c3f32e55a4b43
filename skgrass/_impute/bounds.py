"""The parameters `min_value` and `max_value`, as a pair of numbers for each column."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.errors import warn
from .._input.times import PLURALS, time_kind
from .tables.columns import as_numbers
from .tables.levels import Levels
from .tables.times import TimeType, seconds_of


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
