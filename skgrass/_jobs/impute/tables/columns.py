"""Which columns the imputer takes, and which of their cells are holes."""

from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...._input.columns import LEVEL_KINDS, NUMBER_KINDS, TIME_KINDS, Column, Factor, Kind


def as_numbers(levels: np.ndarray) -> np.ndarray:
    """Return each level as a float, or NaN if it does not read as a finite one."""
    numbers = np.full(len(levels), np.nan)
    for k, level in enumerate(levels):
        try:
            numbers[k] = float(level) if isinstance(level, str | Real | Decimal) else np.nan
        except (ValueError, OverflowError):
            continue
    return np.where(np.isinf(numbers), np.nan, numbers)


def check_usable(column: Column) -> None:
    """Refuse a column that holds anything but numbers, booleans, text or categories."""
    if column.kind == "object":
        for of in set(map(type, column.observed())):
            is_scalar = issubclass(of, str | Real | Decimal | np.bool_)
            if not is_scalar or issubclass(of, np.timedelta64):  # That is an Integral.
                raise _unusable(column.label, of.__name__)
    elif column.kind in TIME_KINDS:
        raise _holds_times(column.label, column.type_name)
    elif column.kind not in NUMBER_KINDS + LEVEL_KINDS:
        raise _unusable(column.label, column.type_name)


def _holds_times(label: Any, dtype: str) -> ValueError:
    return ValueError(
        f"Column {label!r} holds dates or times ({dtype}). Convert it to numbers, such "
        "as days since a start, or leave it out with a ColumnTransformer."
    )


def _unusable(label: Any, dtype: str) -> Exception:
    if any(word in dtype.lower() for word in ("date", "time", "duration", "period")):
        return _holds_times(label, dtype)
    if "complex" in dtype:
        return ValueError(
            f"Complex data not supported, in column {label!r}. Split it into its real and "
            "imaginary parts."
        )
    return TypeError(
        f"Column {label!r} holds {dtype}, but each cell of the argument must be a string "
        "or a number. Convert the column, or leave it out with a ColumnTransformer."
    )


def without_marker(column: Column, marker: Any) -> Column:
    """Turn the cells that equal `marker` into holes, and settle the kind of objects.

    That comes last, because a marker such as "?" must not make text of numbers.
    """
    if isinstance(column.values, Factor):
        factor = column.values
    elif column.kind == "object":
        factor = Factor.of_cells(column.values, column.missing)
    elif isinstance(marker, str):
        return column
    else:
        return column._replace(missing=column.missing | (column.values == marker))

    marked = _marked_levels(factor.levels, marker)
    renumbered = np.where(marked, -1, np.cumsum(~marked) - 1)
    index = np.append(renumbered, -1)[factor.index]
    levels = factor.levels[~marked]
    kind = column.kind
    if kind == "object":
        kind = _kind_of_objects(levels, column.label)
    column = column._replace(kind=kind, missing=index < 0)
    if kind in LEVEL_KINDS:
        return column._replace(values=Factor(index, levels))
    return column._replace(values=np.append(levels, np.nan)[index])


def _marked_levels(levels: np.ndarray, marker: Any) -> np.ndarray:
    """Say which levels stand for a hole."""
    numbers = as_numbers(levels)
    marked = np.array([not isinstance(v, bool) and v == marker for v in levels], bool)
    if not isinstance(marker, str):  # -999 also marks the text "-999".
        marked |= (numbers == marker) & np.array([isinstance(v, str) for v in levels], bool)
    # The text "nan" is a hole among numerals, but a level among words.
    is_nan = np.array([isinstance(v, str) and v.lower() == "nan" for v in levels], bool)
    if not np.isnan(numbers[~marked & ~is_nan]).any():
        marked |= is_nan
    return marked


def _kind_of_objects(levels: np.ndarray, label: Any) -> Kind:
    words = [v for v in levels if isinstance(v, str)]
    if len(levels) and all(isinstance(v, bool) for v in levels):
        return "boolean"
    if not words:
        whole = len(levels) and all(isinstance(v, Integral) for v in levels)
        return "integer" if whole else "float"
    numbers = as_numbers(np.array(words, object))
    odd = [word for word, x in zip(words, numbers, strict=True) if np.isnan(x)]
    if odd and len(words) < len(levels):
        raise ValueError(
            f"Column {label!r} mixes numbers with text such as {odd[0]!r}. If that marks a "
            f"missing cell, pass missing_values={odd[0]!r}; otherwise convert the column "
            "to strings."
        )
    return "text"
