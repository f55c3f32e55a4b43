"""A frame that describes items, as numbers."""

from collections import Counter
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np

from .._input.columns import NUMBER_KINDS, Column, Factor
from .._input.errors import warn
from .._input.frames import read_columns, row_labels, series_as_frame
from .._input.lazy import loaded
from .ids import as_ids

_MOST_LEVELS = 200  # A column's rarer levels get no indicator.


def read_item_features(frame: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the ids in the index, and a row of numbers for each. NaN is a missing one."""
    frame = series_as_frame(loaded(frame, "item_features"))
    index = row_labels(frame)
    if index is None:
        raise TypeError(
            f"item_features must be a pandas DataFrame whose index holds the item ids, as "
            f"from frame.set_index('item'). Got {type(frame).__name__} instead."
        )
    if 0 in frame.shape:
        raise ValueError(
            f"item_features has shape {frame.shape}. Pass None for no features."
        )
    ids = as_ids(index, "item_features item")
    twice = [item for item, count in Counter(ids.tolist()).items() if count > 1]
    if twice:
        raise ValueError(f"item_features lists the item {twice[0]!r} more than once.")
    return ids, np.hstack([_numbers(column) for column in read_columns(frame)])


def _numbers(column: Column) -> np.ndarray:
    """Return a quantity as one column, and anything else as an indicator for each level."""
    observed = column.observed()
    values = np.full(len(column.missing), np.nan)
    if column.kind in ("date", "duration"):
        if len(observed):
            values[~column.missing] = (observed - observed.min()) / np.timedelta64(1, "s")
    elif _holds_numbers(column):
        values[~column.missing] = observed
    else:
        return _indicators(column)
    if np.isinf(values).any():
        raise ValueError(f"Column {column.label!r} of item_features contains infinity.")
    return values[:, None]


def _holds_numbers(column: Column) -> bool:
    """Say whether the cells are all booleans, or all integers and floats."""
    if column.kind != "object":
        return column.kind in (*NUMBER_KINDS, "boolean")
    types = set(map(type, column.observed()))
    booleans = {bool, np.bool_}
    if types & booleans:
        return types <= booleans
    return bool(types) and all(issubclass(of, Real) for of in types)


def _indicators(column: Column) -> np.ndarray:
    """Return a column of 0 and 1 for each level that several items share."""
    if not all(isinstance(cell, Hashable) for cell in column.observed()):
        raise ValueError(
            f"Column {column.label!r} of item_features holds lists or the like. Give each "
            "tag a column of 0 and 1, for example with MultiLabelBinarizer."
        )
    index = Factor.of_cells(column.cells(), column.missing).index
    counts = np.bincount(index[~column.missing])
    n_levels = min(np.count_nonzero(counts > 1), _MOST_LEVELS)
    if not n_levels:
        warn(
            f"No two items share a value in column {column.label!r} of item_features, "
            "so it says nothing."
        )
        return np.zeros((len(index), 1))
    levels = np.argsort(-counts, kind="stable")[:n_levels]
    return np.where(column.missing[:, None], np.nan, index[:, None] == levels)
