"""Reading one column, of pandas, of polars or of objects, as numbers or as levels."""

import sys
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

LEVEL_KINDS = ("boolean", "text", "category")


@dataclass(frozen=True, eq=False)
class Factor:
    """A column as positions among its levels."""

    index: np.ndarray  # -1 in the holes
    levels: np.ndarray  # of objects, some of which may not occur


class Column(NamedTuple):
    kind: str  # 'float', 'integer', one of LEVEL_KINDS, or 'object' until that is settled
    values: Factor | np.ndarray  # Numbers have their own dtype.
    missing: np.ndarray


def as_numbers(levels: np.ndarray) -> np.ndarray:
    """Return each level as a float, or NaN if it does not read as a finite one."""
    numbers = np.full(len(levels), np.nan)
    for k, level in enumerate(levels):
        try:
            numbers[k] = float(level) if isinstance(level, str | Real | Decimal) else np.nan
        except (ValueError, OverflowError):
            continue
    return np.where(np.isinf(numbers), np.nan, numbers)


def from_objects(cells: np.ndarray, label: Any) -> Column:
    pandas = sys.modules.get("pandas")
    for of in set(map(type, cells)) - {type(None)}:
        null = pandas is not None and of in (type(pandas.NA), type(pandas.NaT))
        if issubclass(of, np.timedelta64) or not (
            null or issubclass(of, str | Real | Decimal | np.bool_)
        ):
            raise _unusable(label, of.__name__)
    seen = (
        ~pandas.isna(cells)
        if pandas
        else np.array([v is not None and v == v for v in cells])
    )
    positions: dict[Any, int] = {}
    index = np.full(len(cells), -1)
    index[seen] = [positions.setdefault(v, len(positions)) for v in cells[seen]]
    return _column_of_levels("object", index, list(positions))


def _column_of_levels(kind: str, index: np.ndarray, levels: list[Any]) -> Column:
    plain = [v.item() if isinstance(v, np.generic) else v for v in levels]
    return Column(kind, Factor(index, np.fromiter(plain, object, len(plain))), index < 0)


def from_pandas(series: Any, label: Any) -> Column:
    pandas = sys.modules["pandas"]
    if isinstance(series.dtype, pandas.SparseDtype):
        series = series.sparse.to_dense()
    dtype = series.dtype
    missing = series.isna().to_numpy()
    if str(dtype).startswith("dictionary"):
        series = series.astype(object).astype("category")
    if isinstance(series.dtype, pandas.CategoricalDtype):
        index = series.cat.codes.to_numpy(np.intp)
        return _column_of_levels("category", index, series.cat.categories.tolist())
    if dtype.kind == "b":
        index = np.where(missing, -1, series.to_numpy(bool, na_value=False))
        return _column_of_levels("boolean", index, [False, True])
    if dtype.kind in "iuf":
        if not isinstance(dtype, np.dtype):
            series = series.fillna(0).astype(dtype.numpy_dtype)
        values = series.to_numpy()
        kind = "float" if dtype.kind == "f" else "integer"
        return Column(kind, values, missing | np.isnan(values))
    if dtype.kind in "mMc":
        raise _unusable(label, str(dtype))
    if dtype != np.dtype(object) and pandas.api.types.is_string_dtype(dtype):
        index, levels = series.factorize()
        return _column_of_levels("text", index, levels.tolist())
    return from_objects(series.to_numpy(object), label)


def from_polars(series: Any) -> Column:
    polars = sys.modules["polars"]
    dtype = series.dtype
    missing = series.is_null().to_numpy()
    if dtype == polars.Boolean:
        index = series.cast(polars.Int8).fill_null(-1).to_numpy().astype(np.intp)
        return _column_of_levels("boolean", index, [False, True])
    if dtype in (polars.String, polars.Categorical, polars.Enum):
        text = series.cast(polars.String)
        levels = (
            dtype.categories if dtype == polars.Enum else text.drop_nulls().unique().sort()
        )
        index = (
            text.cast(polars.Enum(levels)).to_physical().cast(polars.Int64).fill_null(-1)
        )
        kind = "text" if dtype == polars.String else "category"
        return _column_of_levels(kind, index.to_numpy(), levels.to_list())
    if dtype.is_float() or (dtype.is_integer() and "128" not in str(dtype)):
        values = series.fill_null(0).to_numpy()
        kind = "float" if dtype.is_float() else "integer"
        return Column(kind, values, missing | np.isnan(values))
    if dtype.is_numeric() or dtype in (polars.Null, polars.Object):
        return from_objects(np.fromiter(series.to_list(), object, len(series)), series.name)
    raise _unusable(series.name, str(dtype))


def _unusable(label: Any, dtype: str) -> Exception:
    if any(word in dtype.lower() for word in ("date", "time", "duration", "period")):
        return ValueError(
            f"Column {label!r} holds dates or times ({dtype}). Convert it to numbers, such "
            "as days since a start, or leave it out with a ColumnTransformer."
        )
    if "complex" in dtype:
        return ValueError(
            f"Complex data not supported, in column {label!r}. Split it into its real and "
            "imaginary parts."
        )
    return TypeError(
        f"Column {label!r} holds {dtype}, but each cell of the argument must be a string "
        "or a number. Convert the column, or leave it out with a ColumnTransformer."
    )


def without_marker(column: Column, marker: Any, label: Any) -> Column:
    """Turn the cells that equal `marker` into holes, and settle the kind of objects."""
    kind, values, missing = column
    if not isinstance(values, Factor):
        marked = False if isinstance(marker, str) else values == marker
        return Column(kind, values, missing | marked)
    index = values.index
    levels = values.levels
    numbers = as_numbers(levels)
    marked = np.array([not isinstance(v, bool) and v == marker for v in levels], bool)
    if not isinstance(marker, str):  # -999 also marks the text "-999".
        marked |= (numbers == marker) & np.array([isinstance(v, str) for v in levels], bool)
    spelled = np.array([isinstance(v, str) and v.lower() == "nan" for v in levels], bool)
    if not np.isnan(numbers[~marked & ~spelled]).any():
        marked |= spelled
    index = np.append(np.where(marked, -1, np.cumsum(~marked) - 1), -1)[index]
    factor = Factor(index, levels[~marked])
    missing = index < 0
    if kind == "object":
        kind = _kind_of_objects(factor.levels, label)
    if kind in LEVEL_KINDS:
        return Column(kind, factor, missing)
    return Column(kind, np.append(factor.levels, np.nan)[index], missing)


def _kind_of_objects(levels: np.ndarray, label: Any) -> str:
    words = [v for v in levels if isinstance(v, str)]
    if len(levels) and all(isinstance(v, bool) for v in levels):
        return "boolean"
    if not words:
        whole = len(levels) and all(isinstance(v, Integral) for v in levels)
        return "integer" if whole else "float"
    odd = [
        w for w, x in zip(words, as_numbers(np.array(words, object)), strict=True) if x != x
    ]
    if odd and len(words) < len(levels):
        raise ValueError(
            f"Column {label!r} mixes numbers with text such as {odd[0]!r}. If that marks a "
            f"missing cell, pass missing_values={odd[0]!r}; otherwise convert the column "
            "to strings."
        )
    return "text"
