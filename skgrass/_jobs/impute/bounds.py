"""The parameters `min_value` and `max_value`, as a pair of numbers for each column."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._common.warnings import warn
from .tables.columns import as_numbers
from .tables.levels import Levels


def check_bounds(
    min_value: Any, max_value: Any, labels: list[Any], levels: dict[int, Levels]
) -> np.ndarray:
    """Return the (2, d) bounds."""
    bounds = np.array(
        [
            _one_side("min_value", min_value, -np.inf, labels, levels),
            _one_side("max_value", max_value, np.inf, labels, levels),
        ]
    )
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
    return bounds


def allowed_levels(levels: Levels, bounds: np.ndarray) -> np.ndarray:
    if np.isinf(bounds).all():
        return np.ones(len(levels.values), bool)
    numbers = as_numbers(levels.values)
    return (bounds[0] <= numbers) & (numbers <= bounds[1])


def _one_side(
    name: str, value: Any, default: float, labels: list[Any], levels: dict[int, Levels]
) -> np.ndarray:
    given = _in_order(name, value, labels) if hasattr(value, "items") else value
    side = np.empty(len(labels))
    try:
        cells = np.array(given, dtype=object)
        side[:] = np.where(np.equal(cells, np.array(None)), default, cells)
    except (TypeError, ValueError):
        side[:] = np.nan
    if np.isnan(side).any() or (side == -default).any():
        raise ValueError(
            f"The {name!r} parameter of GrassmannImputer must be None, a number, one for "
            f"each of the {len(labels)} columns, or a dict of numbers by column name. Got "
            f"{value!r}."
        )
    if not cells.ndim:  # A single number bounds only the quantities, and no levels.
        side[[j for j, own in levels.items() if own.codes is not None]] = default
    return side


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
