"""The one writer of pandas and polars frames, which gives columns their types back."""

from decimal import Decimal
from importlib import import_module
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from sklearn import get_config

from .columns import Column
from .frames import library_of, row_labels
from .times import Times, as_objects

WRITABLE = ("pandas", "polars")


class NewColumn(NamedTuple):
    """A column, which gets the type of `like`, if that can hold its values."""

    values: np.ndarray | Times
    like: Column | None = None  # The values differ from it only where it is `missing`.
    categories: list[Any] | None = None  # if those of its type are too few


def transform_output(estimator: Any) -> str:
    """Return what `set_output`, or else scikit-learn's configuration, asks for."""
    configured = getattr(estimator, "_sklearn_output_config", {})
    return str(configured.get("transform", get_config()["transform_output"]))


def write_frame(columns: list[NewColumn], names: np.ndarray, X: Any, output: str) -> Any:
    """Return a frame of the library `output`, for columns that were read from `X`."""
    library = import_module(output)
    series = [_series(column, library_of(X), library) for column in columns]
    if output == "polars":
        return library.DataFrame(dict(zip(names, series, strict=True)))
    frame = library.concat(series, axis=1, keys=names)
    return frame if row_labels(X) is None else frame.set_axis(row_labels(X))


def _series(column: NewColumn, origin: str | None, library: Any) -> Any:
    values, like, _ = column
    if like is None or like.source is None:
        return _inferred(values, library)
    if isinstance(values, Times):
        is_own = origin == library.__name__
        return _with_times(values, like, library) if is_own else _of_times(values, library)
    if origin == "pandas":
        series = _with_pandas_type(values, like, column.categories)
    else:
        series = _with_polars_type(values, like, column.categories)
    return series if origin == library.__name__ else _moved(series, library)


def _with_times(times: Times, like: Column, library: Any) -> Any:
    """Only the holes are written, since objects lose the nanoseconds of a time of day."""
    if library.__name__ == "polars":
        new = _of_times(times, library)
        dtype = like.source.dtype
        return new if dtype == library.Object else like.source.fill_null(new.cast(dtype))
    series = like.source.reset_index(drop=True)
    if not like.missing.any():
        return series
    if times.cells is None:
        return _of_times(times, library).astype(series.dtype)
    new = _as_pandas(times.cells, series.dtype)
    return series.fillna(new) if like.objects is None else new


def _with_pandas_type(
    values: np.ndarray, like: Column, categories: list[Any] | None
) -> Any:
    pandas = import_module("pandas")
    dtype = like.source.dtype
    if not like.missing.any():
        return like.source.reset_index(drop=True)
    if isinstance(dtype, pandas.CategoricalDtype):
        dtype = pandas.CategoricalDtype(categories, dtype.ordered) if categories else dtype
    elif like.objects is None and not _can_hold(like, values):
        return _inferred(values, pandas)
    return _as_pandas(values, dtype)


def _as_pandas(values: np.ndarray, dtype: Any) -> Any:
    pandas = import_module("pandas")
    if values.dtype == object and isinstance(dtype, pandas.ArrowDtype):
        # pandas cannot cast objects to all of these types.
        array = import_module("pyarrow").array(values.tolist(), dtype.pyarrow_dtype)
        return pandas.Series(pandas.arrays.ArrowExtensionArray(array))
    return pandas.Series(values, dtype=values.dtype).astype(dtype)


def _with_polars_type(
    values: np.ndarray, like: Column, categories: list[Any] | None
) -> Any:
    polars = import_module("polars")
    dtype = like.source.dtype
    if not like.missing.any():
        return like.source
    if dtype == polars.Object and isinstance(values[0], UUID):
        return polars.Series(values.tolist(), dtype=dtype)
    if dtype == polars.Object or not _can_hold(like, values):
        return _inferred(values, polars)
    if dtype.is_numeric() and values.dtype == object:
        if "128" in str(dtype):  # No NumPy type has kept the values within this one.
            low = 0 if dtype.is_unsigned_integer() else -(2**127)
            values = values.clip(low, low + 2**128 - 1)
        return polars.Series(values.tolist(), dtype=dtype)
    if categories and dtype == polars.Enum:
        dtype = polars.Enum(map(str, categories))
    return _inferred(values, polars).cast(dtype)


def _can_hold(like: Column, values: np.ndarray) -> bool:
    """Tell whether the type of a column can hold the objects that go into its holes."""
    if values.dtype != object:
        return True
    types = set(map(type, values[like.missing]))
    number = Decimal if like.digits else float
    if wanted := {"boolean": bool, "integer": int, "float": number}.get(like.kind):
        return types == {wanted}
    return not any(issubclass(of, int | float) for of in types)


def _inferred(values: np.ndarray | Times, library: Any) -> Any:
    """Return a series of the type that the library finds for these values."""
    if isinstance(values, Times):
        return _of_times(values, library)
    if values.dtype != object:
        return library.Series(values)
    if library.__name__ == "pandas":
        return library.Series(values).infer_objects()
    known = str | int | float | bytes | Decimal | None  # Any other object goes by its text.
    cells = [v if isinstance(v, known) else str(v) for v in values]
    return library.Series(cells, strict=False)


def _of_times(times: Times, library: Any) -> Any:
    """Return times as a Series of this library."""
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


def _moved(series: Any, library: Any) -> Any:
    """Move a column from pandas to polars, or back."""
    name = str(series.dtype).lower()
    is_categorical = name.startswith(("categor", "enum"))
    if name.endswith(("int128", "view[pyarrow]")):  # These have no way to NumPy.
        values = np.array(list(series), object)
    else:
        values = series.to_numpy()
    if values.dtype == object:
        is_null = series.is_null() if library.__name__ == "pandas" else series.isna()
        values = np.where(is_null.to_numpy(), np.array(None), values)
    column = _inferred(values, library)
    if library.__name__ == "pandas":
        return column.astype("category") if is_categorical else column
    is_text = column.dtype == library.String
    return column.cast(library.Categorical) if is_categorical and is_text else column
