"""A filled table as a pandas or polars frame, with the dtypes that it came with."""

import sys
from decimal import Decimal
from importlib import import_module
from typing import Any
from uuid import UUID

import numpy as np

from ..._input.columns import LEVEL_KINDS
from ..._input.frames import library_of
from .filled import Filled
from .levels import plain, positions
from .times import Times, as_objects


def as_frame(
    filled: Filled, X: Any, library: str, extra: np.ndarray, names: np.ndarray
) -> Any:
    """Return a frame with the dtypes of `X`, followed by `extra` columns."""
    module = import_module(library)
    source = library_of(X)
    columns = []
    for j in range(len(filled.table.labels)):
        if j in filled.table.times and source != library:
            column = _of_times(filled.times(j), module)
        elif source == "pandas":
            column = _pandas(filled, X.iloc[:, j], j)
        elif source == "polars":
            column = _polars(filled, X.to_series(j), j)
        else:
            column = _of_values(_values(filled, j), module)
        columns.append(
            column if isinstance(column, module.Series) else _converted(column, module)
        )
    columns += [module.Series(values) for values in extra.T]
    if library == "polars":
        return module.DataFrame(dict(zip(names, columns, strict=True)))
    frame = module.concat(columns, axis=1, keys=names)
    return frame.set_axis(X.index) if source == "pandas" else frame


def _pandas(filled: Filled, series: Any, j: int) -> Any:
    pandas = sys.modules["pandas"]
    holes = filled.table.missing[:, j]
    series = series.reset_index(drop=True)
    dtype = series.dtype
    kind = filled.table.kinds[j]
    if j in filled.table.times:
        return _pandas_times(filled, series, j)
    declared = getattr(dtype, "pyarrow_dtype", None)
    is_decimal = hasattr(declared, "scale")
    # A column of objects that never had a value may be one of text, and so stays objects.
    is_null = holes.all() and dtype.kind == "O" and not is_decimal
    is_null &= not (filled.is_empty[j] and dtype == np.dtype(object))
    # It held numbers in `fit`, and now has a dtype that cannot hold a guess.
    if j not in filled.levels and (kind in (*LEVEL_KINDS, "null") or is_null):
        return pandas.Series(filled.floats(j))
    if not holes.any():
        return series
    if j in filled.levels:
        values = filled.objects(j)
        if isinstance(dtype, pandas.CategoricalDtype):
            categories = _categories(filled, j, dtype.categories, values[holes])
            if categories is not None:
                dtype = pandas.CategoricalDtype(categories, dtype.ordered)
        elif not _suits(kind, values[holes]) and dtype != np.dtype(object):
            return pandas.Series(values).infer_objects()
        return _with_dtype(values, dtype)
    if dtype.kind == "O":  # Numbers as objects, or pyarrow's decimals.
        values = series.to_numpy(object, copy=True)
        if is_decimal or j in filled.table.decimals:
            values[holes] = filled.decimals(j, declared)
        elif kind == "integer" and filled.is_integer[j]:
            values[holes] = [int(v) for v in filled.whole(j)]
        else:
            values[holes] = filled.guesses[holes, j]
        return _with_dtype(values, dtype)
    if kind == "float":
        return pandas.Series(filled.floats(j)).astype(dtype)
    if not filled.is_integer[j]:
        return pandas.Series(filled.floats(j))
    stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    values = series.fillna(0).to_numpy(stored, copy=True)
    values[holes] = filled.integers(j, stored)
    return pandas.Series(values).astype(dtype)


def _with_dtype(cells: np.ndarray, dtype: Any) -> Any:
    """Return objects as a pandas Series of this dtype."""
    pandas = sys.modules["pandas"]
    if isinstance(dtype, pandas.ArrowDtype):  # pandas cannot cast to all of these.
        array = sys.modules["pyarrow"].array(cells.tolist(), dtype.pyarrow_dtype)
        return pandas.Series(pandas.arrays.ArrowExtensionArray(array))
    return pandas.Series(cells, dtype=object).astype(dtype)


def _pandas_times(filled: Filled, series: Any, j: int) -> Any:
    pandas = sys.modules["pandas"]
    holes = filled.table.missing[:, j]
    if not holes.any():
        return series
    if filled.table.kinds[j] == "null":
        return _of_times(filled.times(j), pandas)
    if series.dtype == np.dtype(object):
        return _with_dtype(filled.objects(j), series.dtype)
    if filled.table.kinds[j] == "time":  # Only the column itself has the nanoseconds.
        return series.fillna(_with_dtype(filled.objects(j), series.dtype))
    return _of_times(filled.times(j), pandas).astype(series.dtype)


def _polars(filled: Filled, series: Any, j: int) -> Any:
    polars = sys.modules["polars"]
    holes = filled.table.missing[:, j]
    dtype = series.dtype
    kind = filled.table.kinds[j]
    if j in filled.table.times:
        column = _of_times(filled.times(j), polars)
        is_own_type = kind != "null" and dtype != polars.Object
        return series.fill_null(column.cast(dtype)) if is_own_type else column
    # It held numbers in `fit`, and now has a dtype that cannot hold a guess.
    if j not in filled.levels and (
        kind in (*LEVEL_KINDS, "null") or dtype in (polars.Null, polars.Object)
    ):
        return polars.Series(filled.floats(j))
    if not holes.any():
        return series
    if j in filled.levels:
        values = filled.objects(j)
        if dtype == polars.Enum:
            categories = _categories(filled, j, dtype.categories, values[holes])
            dtype = dtype if categories is None else polars.Enum(map(str, categories))
        if dtype == polars.Object and isinstance(values[0], UUID):
            return polars.Series(values.tolist(), dtype=dtype)
        column = _of_values(values, polars)
        return (
            column.cast(dtype)
            if _suits(kind, values[holes]) and dtype != polars.Object
            else column
        )
    fills: list[Any]
    if dtype.is_decimal():
        fills = filled.decimals(j, dtype)
    elif kind == "float":
        return polars.Series(filled.floats(j)).cast(dtype)
    elif filled.is_integer[j] and "128" in str(dtype):  # NumPy has no such integers.
        low = 0 if dtype.is_unsigned_integer() else -1.7e38
        fills = [int(v) for v in filled.whole(j).clip(low, 1.7e38)]
    elif filled.is_integer[j]:
        fills = filled.integers(j, str(dtype).lower()).tolist()
    else:
        return polars.Series(filled.floats(j))
    # Older releases of polars cannot scatter every dtype.
    places = np.where(holes, len(series) - 1 + np.cumsum(holes), np.arange(len(series)))
    return polars.concat([series, polars.Series(fills, dtype=dtype)]).gather(places)


def _categories(
    filled: Filled, j: int, declared: Any, fills: np.ndarray
) -> list[Any] | None:
    """Return wider categories, if the declared ones lack a level that was filled in."""
    own = np.fromiter(declared, object, len(declared))
    present = set(own)
    new = [v for v in dict.fromkeys(fills) if v not in present]
    if not new:
        return None
    merged = np.fromiter([*own, *new], object)
    order = positions(plain(merged), filled.levels[j].values)
    return (merged[np.argsort(order)] if order.min() >= 0 else merged).tolist()


def _suits(kind: str, fills: np.ndarray) -> bool:
    """Tell whether a column of this kind can hold these levels."""
    if of := {"boolean": bool, "float": float, "integer": int}.get(kind):
        return all(type(level) is of for level in set(fills))
    return kind != "null" and not any(isinstance(v, int | float) for v in set(fills))


def _of_times(times: Times, library: Any) -> Any:
    """Return times without holes as a Series of this library."""
    values = times.values
    if times.kind == "time":
        return library.Series(as_objects(times).tolist())
    if library.__name__ == "pandas":
        series = library.Series(values)
        return (
            series.dt.tz_localize("UTC").dt.tz_convert(times.zone) if times.zone else series
        )
    if times.unit == "s":  # polars has neither seconds nor zones that are mere offsets.
        values = values.astype(f"{values.dtype.kind}8[ms]")
    series = library.Series(values)
    if times.zone:
        zone = "UTC" if times.zone[0] in "+-" else times.zone
        return series.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    return series


def _values(filled: Filled, j: int) -> np.ndarray:
    """Return a filled column of an array or of pyarrow, whose types are not kept."""
    table = filled.table
    if j in filled.levels or j in table.decimals:
        return filled.objects(j)
    if table.kinds[j] != "integer" or not filled.is_integer[j]:
        return filled.floats(j)
    values = filled.objects(j)
    values[table.missing[:, j]] = filled.whole(j)
    return np.array([int(v) for v in values])


def _of_values(values: np.ndarray, library: Any) -> Any:
    """Return a Series of the dtype that this library finds for the values."""
    if values.dtype != object:
        return library.Series(values)
    if library.__name__ == "pandas":
        return library.Series(values).infer_objects()
    cells = plain(values, kept=str | int | float | bytes | Decimal)
    return library.Series(cells.tolist(), strict=False)


def _converted(series: Any, library: Any) -> Any:
    """Move a column without holes from pandas to polars, or back."""
    name = str(series.dtype).lower()
    is_categorical = name.startswith(("categor", "enum"))
    if name.endswith(("int128", "view[pyarrow]")):  # These have no way to NumPy.
        values = np.array(list(series), object)
    else:
        values = series.to_numpy()
    column = _of_values(values, library)
    if library.__name__ == "pandas":
        return column.astype("category") if is_categorical else column
    is_text = column.dtype == library.String
    return column.cast(library.Categorical) if is_categorical and is_text else column
