"""Frames for the estimators that take only numbers.

Such a frame is handed over whole, so that it need not be copied.
"""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .columns import TIME_KINDS, Column
from .frames import is_missing, library_of, read_columns
from .times import time_kind


def frame_values(X: Any, nan_is_missing: bool) -> Any:
    """Return a frame as something that `check_array` reads rightly, or a sparse matrix.

    Anything but a frame comes back as it is, and so does a frame of NumPy's numbers. Sparse
    columns stay sparse if they leave out zeros or, with `nan_is_missing`, NaN.
    """
    check_columns(X)
    if library_of(X) != "pandas":
        return decoded(X)
    dtypes = X.dtypes.tolist()
    if any(dtype.kind not in "biufc" for dtype in dtypes):
        cells = np.where(X.isna().to_numpy(bool), np.nan, X.astype(object).to_numpy())
        return cells.astype(np.float64)
    if all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return X
    if all(hasattr(dtype, "fill_value") for dtype in dtypes):
        left_out = np.array([dtype.fill_value for dtype in dtypes], object)
        if set(left_out) == {0} or (nan_is_missing and is_missing(left_out).all()):
            return _stored_cells([series.array for _, series in X.items()], X.shape)
    is_float32 = all(str(dtype).lower() == "float32" for dtype in dtypes)
    return X.to_numpy(np.float32 if is_float32 else np.float64, na_value=np.nan)


def _stored_cells(columns: list[Any], shape: tuple[int, int]) -> Any:
    """Join sparse columns. pandas' own `to_coo` does so only if they leave out zeros."""
    values = np.concatenate([column.sp_values for column in columns])
    rows = np.concatenate([column.sp_index.indices for column in columns])
    starts = np.cumsum([0, *(column.npoints for column in columns)])
    return sparse.csc_array((values, rows, starts), shape=shape)


def check_columns(X: Any, name: str = "X") -> None:
    """Refuse a frame with a column that holds no numbers. Text such as "1.5" is one."""
    for column in _columns_of_other_types(X):
        cells = column.observed()
        if column.kind in TIME_KINDS or any(map(time_kind, set(map(type, cells)))):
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
