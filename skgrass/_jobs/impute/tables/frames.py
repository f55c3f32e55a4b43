"""A filled table as a pandas or polars frame, with the dtypes that it came with."""

import sys
from decimal import Decimal
from importlib import import_module
from typing import Any

import numpy as np

from ...._input.columns import LEVEL_KINDS
from ...._input.frames import library_of
from .filled import Filled
from .levels import plain, positions


def as_frame(
    filled: Filled, X: Any, library: str, extra: np.ndarray, names: np.ndarray
) -> Any:
    """Return a frame with the dtypes of the frame `X`, followed by `extra` columns."""
    module = import_module(library)
    source = library_of(X)
    if source == "pandas":
        columns = [_pandas(filled, X.iloc[:, j], j) for j in range(X.shape[1])]
    else:
        columns = [_polars(filled, series, j) for j, series in enumerate(X)]
    if source != library:
        columns = [_converted(series, module) for series in columns]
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
    # It held numbers in `fit`, and now has a dtype that cannot hold a guess.
    if j not in filled.levels and (
        kind in LEVEL_KINDS or (holes.all() and dtype.kind == "O")
    ):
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
        return pandas.Series(values, dtype=object).astype(dtype)
    if dtype.kind == "O":  # Numbers as objects, or pyarrow's decimals.
        values = series.to_numpy(object, copy=True)
        is_integer = kind == "integer" and filled.is_integer[j]
        guesses = filled.guesses[holes, j]
        values[holes] = [int(v) for v in np.rint(guesses)] if is_integer else guesses
        if dtype == np.dtype(object):
            return pandas.Series(values, dtype=object)
        return pandas.Series(_decimals(values, dtype.pyarrow_dtype.scale), dtype=dtype)
    if kind == "float":
        return pandas.Series(filled.floats(j)).astype(dtype)
    if not filled.is_integer[j]:
        return pandas.Series(filled.floats(j))
    stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    values = series.fillna(0).to_numpy(stored, copy=True)
    values[holes] = filled.integers(j, stored)
    return pandas.Series(values).astype(dtype)


def _polars(filled: Filled, series: Any, j: int) -> Any:
    polars = sys.modules["polars"]
    holes = filled.table.missing[:, j]
    dtype = series.dtype
    kind = filled.table.kinds[j]
    # It held numbers in `fit`, and now has a dtype that cannot hold a guess.
    if j not in filled.levels and (
        kind in LEVEL_KINDS or dtype in (polars.Null, polars.Object)
    ):
        return polars.Series(filled.floats(j))
    if not holes.any():
        return series
    if j in filled.levels:
        values = filled.objects(j)
        if dtype == polars.Enum:
            categories = _categories(filled, j, dtype.categories, values[holes])
            dtype = dtype if categories is None else polars.Enum(map(str, categories))
        column = polars.Series(values.tolist(), strict=False)
        return (
            column.cast(dtype)
            if _suits(kind, values[holes]) and dtype != polars.Object
            else column
        )
    if dtype.is_decimal():
        fills = _decimals(filled.guesses[holes, j], dtype.scale)
    elif kind == "float":
        return polars.Series(filled.floats(j)).cast(dtype)
    elif filled.is_integer[j]:
        stored = str(dtype).lower().replace("128", "64")
        fills = filled.integers(j, stored).tolist()
    else:
        return polars.Series(filled.floats(j))
    if dtype == polars.Decimal:  # Older releases of polars cannot scatter these.
        places = np.where(holes, len(series) - 1 + np.cumsum(holes), np.arange(len(series)))
        return polars.concat([series, polars.Series(fills, dtype=dtype)]).gather(places)
    return series.clone().scatter(np.flatnonzero(holes), polars.Series(fills, dtype=dtype))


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
    of = {"boolean": bool, "float": float, "integer": int}.get(kind, str)
    return all(type(level) is of for level in set(fills))


def _decimals(values: np.ndarray, places: int) -> list[Decimal]:
    return [v if isinstance(v, Decimal) else Decimal(f"{v:.{places}f}") for v in values]


def _converted(series: Any, library: Any) -> Any:
    """Move a column without holes from pandas to polars, or back."""
    categorical = str(series.dtype).lower().startswith(("categor", "enum"))
    values = series.to_numpy()
    if library.__name__ == "pandas":
        return library.Series(values, dtype="category" if categorical else None)
    if values.dtype != object:
        return library.Series(values)
    column = library.Series(plain(values).tolist(), strict=False)
    return (
        column.cast(library.Categorical)
        if categorical and column.dtype == library.String
        else column
    )
