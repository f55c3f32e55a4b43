"""The one reader of pandas, polars and pyarrow frames.

It gives each column as a `Column`, and refuses none: each caller decides which kinds it
takes. No library is imported here, because whoever passes a frame has imported its library.
"""

import re
import sys
from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .columns import Column, Factor, Kind
from .lazy import is_instance

_INFERRED_TIMES = ("datetime", "datetime64", "timedelta", "timedelta64")
# The Arrow types that pandas does not convert, or not exactly.
_ONLY_ARROW = re.compile("^(date|time|duration|string_view|binary_view|extension)")


def library_of(X: Any) -> str | None:
    """Return 'pandas', 'polars' or 'pyarrow' for a frame, and None for anything else."""
    if is_instance(X, "pandas", "DataFrame"):
        return "pandas"
    if is_instance(X, "polars", "DataFrame"):
        return "polars"
    if is_instance(X, "pyarrow", "Table", "RecordBatch"):
        return "pyarrow"
    return None


def column_labels(X: Any) -> list[Any]:
    """Return the labels of a frame's columns. An array has none."""
    return X.column_names if library_of(X) == "pyarrow" else list(getattr(X, "columns", ()))


def first_two_columns(X: Any) -> str:
    """Return the code that selects them, for a message."""
    names = column_labels(X)[:2]
    if library_of(X) == "pyarrow":
        return f"X.select({names})"
    return f"X[{names}]" if names else "X[:, :2]"


def row_labels(X: Any) -> Any:
    """Return the index of a pandas frame, and None for anything else."""
    return X.index if library_of(X) == "pandas" else None


def series_as_frame(X: Any) -> Any:
    """Return a pandas Series as a frame of one column, and anything else as it is."""
    return X.to_frame() if is_instance(X, "pandas", "Series") else X


def in_row_order(X: Any, labels: list[Any]) -> Any:
    """Return the rows with these labels if the index has each once, and otherwise `X`."""
    index = row_labels(X)
    if index is not None and index.is_unique and set(labels) <= set(index):
        return X.loc[labels]
    return X


def without_arrow(values: Any) -> Any:
    """Return a pyarrow column as an array or a list, and anything else as it is.

    Iterating over such a column would give pyarrow's own scalars.
    """
    if not is_instance(values, "pyarrow", "Array", "ChunkedArray"):
        return values
    if sys.modules["pyarrow"].types.is_primitive(values.type):
        return np.asarray(values)
    return values.to_pylist()


def is_missing(cells: np.ndarray) -> np.ndarray:
    """Say which objects are None, NaN, or one of pandas' nulls."""
    if pandas := sys.modules.get("pandas"):
        return pandas.isna(cells)
    nulls = (v is None or (isinstance(v, Real | Decimal) and v != v) for v in cells.flat)
    return np.fromiter(nulls, bool, cells.size).reshape(cells.shape)


def read_columns(X: Any) -> Iterator[Column]:
    """Yield the columns of a frame, or of a 2-D array."""
    library = library_of(X)
    if library == "pandas":
        columns = X.items()
    elif library:
        columns = zip(
            column_labels(X), X if library == "polars" else X.columns, strict=True
        )
    else:
        columns = enumerate(X.T if np.ma.isMaskedArray(X) else np.asarray(X).T)
    for label, values in columns:
        yield read_column(values)._replace(label=label)


def read_column(values: Any) -> Column:
    """Return one column, from a series or an array of any of the libraries, or a list."""
    if is_instance(values, "pandas", "Series"):
        return _with_type(_from_pandas(values), values.dtype, values)
    if is_instance(values, "polars", "Series"):
        return _with_type(_from_polars(values), values.dtype, values)
    if is_instance(values, "pyarrow", "Array", "ChunkedArray"):
        return _with_type(_from_arrow(values), values.type)
    if is_instance(values, "pandas", "Index") or is_instance(
        values, "pandas.api.extensions", "ExtensionArray"
    ):
        return read_column(sys.modules["pandas"].Series(values))
    return _from_array(values)


def _with_type(column: Column, dtype: Any, source: Any = None) -> Column:
    """Add what the type of a column says, beyond the kind."""
    own = getattr(dtype, "pyarrow_dtype", dtype)
    zone = getattr(own, "tz", None) or getattr(own, "time_zone", None)
    digits = (own.precision or 38, own.scale) if hasattr(own, "scale") else None
    return column._replace(type_name=str(dtype), zone=zone, digits=digits, source=source)


def _from_array(values: Any) -> Column:
    masked = np.ma.getmask(values)
    cells = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if cells.dtype.kind in "iuf":
        return _numbers(cells, np.isnan(cells) | masked)
    if cells.dtype.kind in "mM":
        return _times(cells, np.isnat(cells) | masked)
    cells = cells.astype(object)
    return Column("object", cells, is_missing(cells) | masked)


def _from_pandas(series: Any) -> Column:
    pandas = sys.modules["pandas"]
    if isinstance(series.dtype, pandas.ArrowDtype) and _ONLY_ARROW.search(
        str(series.dtype)
    ):
        return _from_arrow(sys.modules["pyarrow"].array(series.array))
    missing = series.isna().to_numpy(bool)
    if isinstance(series.dtype, pandas.SparseDtype):
        series = series.sparse.to_dense()
    objects = series.to_numpy() if series.dtype == object else None
    if objects is not None and pandas.api.types.infer_dtype(objects) in _INFERRED_TIMES:
        series = series.where(~missing, None).infer_objects()
    elif str(series.dtype).startswith("dictionary"):
        series = series.astype(object).astype("category")

    dtype = series.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        index = series.cat.codes.to_numpy(np.intp)
        return _levels("category", index, dtype.categories.tolist())
    if dtype.kind == "b":
        index = np.where(missing, -1, series.to_numpy(bool, na_value=False))
        return _levels("boolean", index, [False, True])
    if dtype.kind in "iuf":
        if not isinstance(dtype, np.dtype):
            series = series.fillna(0).astype(dtype.numpy_dtype)
        return _numbers(series.to_numpy(), missing)
    if dtype.kind in "mM":
        return _times(series.to_numpy(dtype.base), missing)._replace(objects=objects)
    if dtype != np.dtype(object) and pandas.api.types.is_string_dtype(dtype):
        index, levels = series.factorize()
        return _levels("text", index, levels.tolist())
    kind: Kind = "other" if dtype.kind == "c" else "object"
    return Column(kind, series.to_numpy(object), missing, objects=objects)


def _from_polars(series: Any) -> Column:
    polars = sys.modules["polars"]
    dtype = series.dtype
    if dtype.is_float():  # Nulls become NaN. This saves two slow queries for each column.
        values = series.to_numpy()
        return Column("float", values, np.isnan(values))
    missing = series.is_null().to_numpy()
    if dtype == polars.Boolean:
        index = series.cast(polars.Int8).fill_null(-1).to_numpy().astype(np.intp)
        return _levels("boolean", index, [False, True])
    if dtype.base_type() in (polars.String, polars.Categorical, polars.Enum):
        text = series.cast(polars.String)
        is_declared = dtype == polars.Enum
        levels = dtype.categories if is_declared else text.drop_nulls().unique().sort()
        codes = text.cast(polars.Enum(levels)).to_physical()
        index = codes.cast(polars.Int64).fill_null(-1).to_numpy()
        kind: Kind = "text" if dtype == polars.String else "category"
        return _levels(kind, index, levels.to_list())
    if dtype.is_integer() and "128" not in str(dtype):
        return _numbers(series.fill_null(0).to_numpy(), missing)
    if dtype.is_temporal():
        return _times(series.to_numpy(), missing)
    cells = np.fromiter(series.to_list(), object, len(series))
    if dtype.is_integer():  # NumPy has none of 128 bits.
        return Column("integer", cells, missing)
    if dtype.is_decimal() or dtype in (polars.Null, polars.Object, polars.Binary):
        return Column("object", cells, is_missing(cells))
    return Column("other", cells, missing)


def _from_arrow(array: Any) -> Column:
    types = sys.modules["pyarrow"].types
    missing = np.asarray(array.is_null())
    if types.is_floating(array.type):
        return _numbers(np.asarray(array), missing)
    if types.is_integer(array.type):
        return _numbers(np.asarray(array.fill_null(0)), missing)
    if types.is_date64(array.type):  # These are days, though they count milliseconds.
        array = array.cast("date32", safe=False)
    if types.is_time64(array.type):  # Python's times of day have no nanoseconds.
        array = array.cast("time64[us]", safe=False)
    if types.is_temporal(array.type):
        return _times(np.asarray(array), missing)
    cells = np.fromiter(array.to_pylist(), object, len(array))
    missing = is_missing(cells)
    if types.is_dictionary(array.type):
        return Column("category", Factor.of_cells(cells, missing), missing)
    return Column("object", cells, missing)


def _numbers(values: np.ndarray, missing: np.ndarray) -> Column:
    if values.dtype.kind == "f":
        return Column("float", values, missing | np.isnan(values))
    return Column("integer", values, missing)


def _levels(kind: Kind, index: np.ndarray, levels: list[Any]) -> Column:
    return Column(kind, Factor.of(index, levels), index < 0)


def _times(values: np.ndarray, missing: np.ndarray) -> Column:
    kinds: dict[str, Kind] = {"M": "date", "m": "duration", "O": "time"}
    return Column(kinds[values.dtype.kind], values, missing)
