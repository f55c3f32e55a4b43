"""Which columns the imputer takes, and which of their cells are holes."""

from decimal import Decimal
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np

from ..._input.columns import LEVEL_KINDS, NUMBER_KINDS, Column, Factor, Kind
from .numerals import has_digit

_NUMERIC = (str, Real, Decimal)


def as_numbers(levels: np.ndarray) -> np.ndarray:
    """Return each level as a float, or NaN if it does not read as a finite one."""
    numbers = np.fromiter(map(_as_number, levels), float, len(levels))
    return np.where(np.isinf(numbers), np.nan, numbers)


def _as_number(level: Any) -> float:
    try:
        return float(level) if isinstance(level, _NUMERIC) else np.nan
    except (ValueError, OverflowError):
        return np.nan


def check_usable(column: Column) -> None:
    """Refuse a column, other than one of times, that holds neither numbers nor levels."""
    if column.kind in ("object", "time"):
        for of in set(map(type, column.observed())):
            if not issubclass(of, Real | Decimal | np.bool_) and not _is_name(of):
                raise _unusable(column.label, of.__name__)
    elif column.kind not in NUMBER_KINDS + LEVEL_KINDS:
        raise _unusable(column.label, column.type_name)


def _is_name(of: type) -> bool:
    return issubclass(of, str | bytes | UUID) or of.__name__ == "Period"


def _unusable(label: Any, dtype: str) -> Exception:
    if "complex" in dtype:
        return ValueError(
            f"Complex data not supported, in column {label!r}. Split it into its real and "
            "imaginary parts."
        )
    return TypeError(
        f"Column {label!r} holds {dtype}, but each cell of the argument must be a string "
        "or a number, or a date. Convert the column, or leave it out with a "
        "ColumnTransformer."
    )


def without_markers(column: Column, markers: list[Any]) -> Column:
    """Turn the cells that equal a marker into holes, and settle the kind of objects.

    That comes last, because a marker such as "?" must not make text of numbers.
    """
    if isinstance(column.values, Factor):
        factor = column.values
    elif column.kind in NUMBER_KINDS:
        return column._replace(missing=column.missing | is_marked(column.values, markers))
    else:
        factor = Factor.of_cells(column.values, column.missing)

    marked = _marked_levels(factor.levels, markers)
    renumbered = np.where(marked, -1, np.cumsum(~marked) - 1)
    index = np.append(renumbered, -1)[factor.index]
    levels = factor.levels[~marked]
    kind = column.kind
    if kind not in LEVEL_KINDS:
        kind = _kind_of_objects(levels, column.label)
    column = column._replace(kind=kind, missing=index < 0)
    if kind in LEVEL_KINDS:
        return column._replace(values=Factor(index, levels))
    return column._replace(values=np.append(levels, np.nan)[index])


def is_marked(numbers: np.ndarray, markers: list[Any]) -> np.ndarray:
    """Say which numbers equal a marker, as far as their own precision can tell."""
    marked = np.zeros(numbers.shape, bool)
    for marker in markers:
        if not isinstance(marker, str):
            marked |= numbers == marker
    return marked


def _marked_levels(levels: np.ndarray, markers: list[Any]) -> np.ndarray:
    """Say which levels stand for a hole."""
    marked = np.zeros(len(levels), bool)
    if markers:
        marked[:] = [not isinstance(v, bool) and v in markers for v in levels]
        is_text = np.array([isinstance(v, str) for v in levels], bool)
        marked |= is_text & is_marked(as_numbers(levels), markers)  # -9 also marks "-9".
    # The text "nan" is a hole among numerals, but a level among words.
    is_nan = np.array([isinstance(v, str) and v.lower() == "nan" for v in levels], bool)
    if is_nan.any() and not np.isnan(as_numbers(levels[~marked & ~is_nan])).any():
        marked |= is_nan
    return marked


def _kind_of_objects(levels: np.ndarray, label: Any) -> Kind:
    name_types = set(filter(_is_name, set(map(type, levels))))
    words = [v for v in levels if type(v) in name_types]
    if len(levels) and all(isinstance(v, bool) for v in levels):
        return "boolean"
    if not words:
        whole = len(levels) and all(isinstance(v, Integral) for v in levels)
        return "integer" if whole else "float"
    if len(words) == len(levels):
        return "text"
    numbers = as_numbers(np.array(words, object))
    odd = [word for word, x in zip(words, numbers, strict=True) if np.isnan(x)]
    # A spreadsheet gives ids such as 113803 and "PC 17599" as integers and text.
    are_ids = any(map(has_digit, odd)) and not any(isinstance(v, float) for v in levels)
    if odd and not are_ids:
        raise ValueError(
            f"Column {label!r} mixes numbers with text such as {odd[0]!r}. If that marks a "
            f"missing cell, pass missing_values={odd[0]!r}; otherwise convert the column "
            "to strings."
        )
    return "text"
