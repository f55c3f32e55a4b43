"""Tables with named columns, from pandas, polars and pyarrow, read as numbers."""

import datetime
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .lazy import is_instance

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def is_arrow_table(X: Any) -> bool:
    return is_instance(X, "pyarrow", "Table", "RecordBatch")


def without_arrow(values: Any) -> Any:
    """Return a pyarrow column as an array or a list, and anything else as it is.

    Iterating over such a column would give pyarrow's own scalars.
    """
    if not is_instance(values, "pyarrow", "Array", "ChunkedArray"):
        return values
    if sys.modules["pyarrow"].types.is_primitive(values.type):
        return np.asarray(values)
    return values.to_pylist()


def decoded(X: Any) -> Any:
    """Return a pyarrow table without dictionary columns, and anything else as it is.

    On its way to NumPy, a null in such a column would turn into one of the values.
    """
    if is_arrow_table(X):
        for j, field in enumerate(X.schema):
            if sys.modules["pyarrow"].types.is_dictionary(field.type):
                X = X.set_column(j, field.name, X.column(j).cast(field.type.value_type))
    return X


def frame_values(X: Any) -> Any:
    """Return a table as something that `check_array` reads rightly, or a sparse matrix.

    Anything but a table comes back as it is.
    """
    check_columns(X)
    if not is_instance(X, "pandas", "DataFrame"):
        return decoded(X)
    if {getattr(dtype, "fill_value", None) for dtype in X.dtypes} == {0}:
        return X.sparse.to_coo()
    if any(dtype.kind not in "biufc" for dtype in X.dtypes):
        return _objects(X).astype(np.float64)
    if not all(isinstance(dtype, np.dtype) for dtype in X.dtypes):
        single = all(str(dtype).lower() == "float32" for dtype in X.dtypes)
        return X.to_numpy(np.float32 if single else np.float64, na_value=np.nan)
    return X


def check_columns(X: Any, name: str = "X") -> None:
    """Refuse a table with a column that holds no numbers. Text such as "1.5" is one."""
    for label, values in _doubtful_columns(X):
        if values is None or any(isinstance(value, _TIMES) for value in values.flat):
            raise ValueError(
                f"Column {label!r} of {name} holds dates or times. Drop it, or convert it "
                "to numbers, such as the days since a start."
            )
        try:
            values.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {label!r} of {name} holds text or other values that are not "
                f"numbers ({error}). Drop it, or convert it to numbers, for example with "
                "OneHotEncoder."
            ) from error


def _doubtful_columns(X: Any) -> Iterator[tuple[Any, np.ndarray | None]]:
    """Yield each column whose type is not numeric: its values, or None for a time type."""
    if is_instance(X, "pandas", "DataFrame"):
        for j, (label, dtype) in enumerate(X.dtypes.items()):
            if dtype.kind not in "biufc":
                yield label, None if dtype.kind in "mM" else _objects(X.iloc[:, j])
    elif is_instance(X, "polars", "DataFrame"):
        for label, dtype in X.schema.items():
            if not dtype.is_numeric():
                yield label, None if dtype.is_temporal() else X[label].to_numpy()
    elif is_arrow_table(X):
        types = sys.modules["pyarrow"].types
        for label, column in zip(X.column_names, X.columns, strict=True):
            if not (types.is_integer(column.type) or types.is_floating(column.type)):
                yield label, None if types.is_temporal(column.type) else np.asarray(column)


def _objects(X: Any) -> np.ndarray:
    """Return the cells of a pandas frame or column, with NaN for any that is missing."""
    return np.where(X.isna().to_numpy(bool), np.nan, X.astype(object).to_numpy())
