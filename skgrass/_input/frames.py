"""The one reader of pandas, polars and pyarrow frames.

`read_columns` hands out typed columns and refuses none: each caller decides which kinds it
takes. `frame_values` hands a frame of numbers over whole, so that it need not be copied.
No library is imported here, because whoever passes a frame has imported its library.
"""

import datetime
import re
import sys
from collections.abc import Iterable, Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .columns import TIME_KINDS, Column, Factor, Kind
from .lazy import is_instance

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_INFERRED_TIMES = ("datetime", "datetime64", "timedelta", "timedelta64")
# The Arrow types that pandas does not convert, or not exactly.
_ONLY_ARROW = re.compile("^(date|time|duration|string_view|binary_view|extension)")

# What a column is, apart from its label and the name of its type.
_Content = tuple[Kind, Factor | np.ndarray, np.ndarray]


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


def read_columns(X: Any) -> Iterator[Column]:
    """Yield the columns of a frame, or those of a 2-D array as times or objects."""
    library = library_of(X)
    if library == "pandas":
        for label, series in X.items():
            yield Column(label, *_from_pandas(series), str(series.dtype), series)
    elif library == "polars":
        for series in X:
            yield Column(series.name, *_from_polars(series), str(series.dtype), series)
    elif library == "pyarrow":
        for label, array in zip(X.column_names, X.columns, strict=True):
            yield Column(label, *_from_arrow(array), str(array.type), array)
    elif X.dtype.kind in "mM":
        for j, own in enumerate(X.T):
            yield Column(j, *_from_array(own), str(X.dtype), own)
    else:
        cells = np.asarray(np.ma.filled(X.astype(object), np.nan))
        for j, own in enumerate(cells.T):
            yield Column(j, "object", own, is_missing(own), "object")


def read_column(values: Any) -> Column:
    """Return one column, from a series or an array of any of the libraries, or a list."""
    if is_instance(values, "pandas", "Series", "Index") or is_instance(
        values, "pandas.api.extensions", "ExtensionArray"
    ):
        content = _from_pandas(sys.modules["pandas"].Series(values))
    elif is_instance(values, "polars", "Series"):
        content = _from_polars(values)
    elif is_instance(values, "pyarrow", "Array", "ChunkedArray"):
        content = _from_arrow(values)
    else:
        content = _from_array(values)
    return Column(None, *content, type(values).__name__)


def zone_of(source: Any) -> Any:
    """Return the time zone that the type of a column has, as its library names it."""
    dtype = source.dtype if hasattr(source, "dtype") else source.type
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    return getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)


def _from_array(values: Any) -> _Content:
    masked = np.ma.getmask(values)
    cells = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if cells.dtype.kind in "iuf":
        return _numbers(cells, np.isnan(cells) | masked)
    if cells.dtype.kind in "mM":
        return _times(cells, np.isnat(cells) | masked)
    cells = cells.astype(object)
    return "object", cells, is_missing(cells) | masked


def is_missing(cells: np.ndarray) -> np.ndarray:
    """Say which objects are None, NaN, or one of pandas' nulls."""
    if pandas := sys.modules.get("pandas"):
        return pandas.isna(cells)
    nulls = (v is None or (isinstance(v, Real | Decimal) and v != v) for v in cells.flat)
    return np.fromiter(nulls, bool, cells.size).reshape(cells.shape)


def _from_pandas(series: Any) -> _Content:
    pandas = sys.modules["pandas"]
    if isinstance(series.dtype, pandas.ArrowDtype) and _ONLY_ARROW.search(
        str(series.dtype)
    ):
        return _from_arrow(sys.modules["pyarrow"].array(series.array))
    missing = series.isna().to_numpy(bool)
    if isinstance(series.dtype, pandas.SparseDtype):
        series = series.sparse.to_dense()
    elif series.dtype == object and pandas.api.types.infer_dtype(series) in _INFERRED_TIMES:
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
        return _times(series.to_numpy(dtype.base), missing)
    if dtype != np.dtype(object) and pandas.api.types.is_string_dtype(dtype):
        index, levels = series.factorize()
        return _levels("text", index, levels.tolist())
    return "other" if dtype.kind == "c" else "object", series.to_numpy(object), missing


def _from_polars(series: Any) -> _Content:
    polars = sys.modules["polars"]
    dtype = series.dtype
    if dtype.is_float():  # Nulls become NaN. This saves two slow queries for each column.
        values = series.to_numpy()
        return "float", values, np.isnan(values)
    missing = series.is_null().to_numpy()
    if dtype == polars.Boolean:
        index = series.cast(polars.Int8).fill_null(-1).to_numpy().astype(np.intp)
        return _levels("boolean", index, [False, True])
    if dtype in (polars.String, polars.Categorical, polars.Enum):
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
    if dtype.is_numeric() or dtype in (polars.Null, polars.Object, polars.Binary):
        return "object", cells, is_missing(cells)
    return "other", cells, missing


def _from_arrow(array: Any) -> _Content:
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
        return "category", Factor.of_cells(cells, missing), missing
    return "object", cells, missing


def _numbers(values: np.ndarray, missing: np.ndarray) -> _Content:
    if values.dtype.kind == "f":
        return "float", values, missing | np.isnan(values)
    return "integer", values, missing


def _levels(kind: Kind, index: np.ndarray, levels: list[Any]) -> _Content:
    return kind, Factor.of(index, levels), index < 0


def _times(values: np.ndarray, missing: np.ndarray) -> _Content:
    kinds: dict[str, Kind] = {"M": "date", "m": "duration", "O": "time"}
    return kinds[values.dtype.kind], values, missing


def frame_values(X: Any) -> Any:
    """Return a frame as something that `check_array` reads rightly, or a sparse matrix.

    Anything but a frame comes back as it is, and so does a frame of NumPy's numbers.
    """
    check_columns(X)
    if library_of(X) != "pandas":
        return decoded(X)
    dtypes = X.dtypes.tolist()
    if {getattr(dtype, "fill_value", None) for dtype in dtypes} == {0}:
        return X.sparse.to_coo()
    if any(dtype.kind not in "biufc" for dtype in dtypes):
        cells = np.where(X.isna().to_numpy(bool), np.nan, X.astype(object).to_numpy())
        return cells.astype(np.float64)
    if not all(isinstance(dtype, np.dtype) for dtype in dtypes):
        is_float32 = all(str(dtype).lower() == "float32" for dtype in dtypes)
        return X.to_numpy(np.float32 if is_float32 else np.float64, na_value=np.nan)
    return X


def check_columns(X: Any, name: str = "X") -> None:
    """Refuse a frame with a column that holds no numbers. Text such as "1.5" is one."""
    for column in _columns_of_other_types(X):
        cells = column.observed()
        if column.kind in TIME_KINDS or any(isinstance(cell, _TIMES) for cell in cells):
            raise ValueError(
                f"Column {column.label!r} of {name} holds dates or times. Drop it, or "
                "convert it to numbers, such as the days since a start."
            )
        try:
            cells.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {column.label!r} of {name} holds text or other values that are "
                f"not numbers ({error}). Drop it, or convert it to numbers, for example "
                "with OneHotEncoder."
            ) from error


def _columns_of_other_types(X: Any) -> Iterable[Column]:
    """Read only the columns whose type is not numeric, which keeps a wide frame quick."""
    library = library_of(X)
    if library == "pandas":
        others = [j for j, dtype in enumerate(X.dtypes) if dtype.kind not in "biufc"]
        return read_columns(X.iloc[:, others]) if others else ()
    if library == "polars":
        boolean = sys.modules["polars"].Boolean
        others = [j for j, t in enumerate(X.dtypes) if not (t.is_numeric() or t == boolean)]
        return read_columns(X[:, others]) if others else ()
    if library == "pyarrow":
        types = sys.modules["pyarrow"].types
        tests = types.is_integer, types.is_floating, types.is_boolean
        others = [j for j, t in enumerate(X.schema.types) if not any(f(t) for f in tests)]
        return read_columns(X.select(others))
    return ()


def decoded(X: Any) -> Any:
    """Return a pyarrow table without dictionary columns, and anything else as it is.

    On its way to NumPy, a null in such a column would turn into one of the values.
    """
    if library_of(X) == "pyarrow":
        for j, field in enumerate(X.schema):
            if sys.modules["pyarrow"].types.is_dictionary(field.type):
                X = X.set_column(j, field.name, X.column(j).cast(field.type.value_type))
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
