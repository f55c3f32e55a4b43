"""A frame that describes items, as numbers."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._common.warnings import warn
from ..._input.lazy import is_instance, loaded
from .ids import as_ids

_MOST_LEVELS = 200  # of one column; rarer ones count as none of these


def read_item_features(frame: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the ids in the index, and a row of numbers for each. NaN is a missing one."""
    frame = loaded(frame, "item_features")
    if is_instance(frame, "pandas", "Series"):
        frame = frame.to_frame()
    if not is_instance(frame, "pandas", "DataFrame"):
        raise TypeError(
            f"item_features must be a pandas DataFrame whose index holds the item ids, as "
            f"from frame.set_index('item'). Got {type(frame).__name__} instead."
        )
    if not frame.size:
        raise ValueError(
            f"item_features has shape {frame.shape}. Pass None for no features."
        )
    if not frame.index.is_unique:
        twice = frame.index[frame.index.duplicated()].tolist()[0]
        raise ValueError(f"item_features lists the item {twice!r} more than once.")
    ids = as_ids(frame.index, "item_features item")
    return ids, np.hstack([_numbers(name, column) for name, column in frame.items()])


def _numbers(name: Any, column: Any) -> np.ndarray:
    """Return a quantity as one column, and anything else as a flag for each level."""
    missing = column.isna().to_numpy(bool)
    if column.dtype == object:  # A missing cell must not make levels of numbers.
        column = column.where(~missing, None).convert_dtypes()
    if column.dtype.kind in "mM":
        column = (column - column.min()).dt.total_seconds()
    if column.dtype.kind in "biuf":
        values = column.to_numpy(np.float64, na_value=np.nan)[:, None]
        if np.isinf(values).any():
            raise ValueError(f"Column {name!r} of item_features contains infinity.")
        return values
    if not all(isinstance(value, Hashable) for value in column):
        raise ValueError(
            f"Column {name!r} of item_features holds lists or the like. Give each tag a "
            "column of 0 and 1, for example with MultiLabelBinarizer."
        )
    codes = column.factorize()[0]
    counts = np.bincount(codes[~missing])
    levels = np.argsort(-counts, kind="stable")[: min(np.sum(counts > 1), _MOST_LEVELS)]
    if not len(levels):
        warn(
            f"No two items share a value in column {name!r} of item_features, "
            "so it says nothing."
        )
        return np.zeros((len(column), 1))
    return np.where(missing[:, None], np.nan, codes[:, None] == levels)
