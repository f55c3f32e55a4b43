"""Reading an array, or a table with named columns, as columns of numbers and of levels."""

from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from ..._input.arrays import check_matrix, output_dtype
from ..._input.columns import Column, Factor, Kind
from ..._input.frames import library_of, read_columns
from ..._input.times import Times, as_seconds, read_times
from .columns import as_numbers, check_usable, is_marked, without_markers

_EXACT = 2**53  # Up to here, float64 holds every integer.


@dataclass
class Table:
    numbers: np.ndarray  # (n, d) floats, NaN in the holes and where a level is no number
    missing: np.ndarray  # (n, d)
    labels: list[Any]
    kinds: list[Kind]
    columns: list[Column] = field(default_factory=list)  # as read, unless all in one array
    factors: dict[int, Factor] = field(default_factory=dict)
    # The columns with integers that are too large for `numbers` to hold exactly.
    exact: dict[int, np.ndarray] = field(default_factory=dict)
    times: dict[int, Times] = field(default_factory=dict)  # `numbers` has them in seconds.
    decimals: dict[int, np.ndarray] = field(default_factory=dict)  # columns of Decimals
    marked: set[int] = field(default_factory=set)  # the columns that held a marker of holes

    def factor(self, j: int) -> Factor:
        """Return a column as levels, even if it came as numbers."""
        if j in self.factors:
            return self.factors[j]
        index = np.full(len(self.numbers), -1)
        seen = ~self.missing[:, j]
        values = self.exact.get(j, self.numbers[:, j])
        levels, index[seen] = np.unique(values[seen], return_inverse=True)
        return Factor(index, levels.astype(object))

    def words(self, j: int) -> list[Any]:
        """Return the levels that occur in a column and do not read as numbers."""
        if j not in self.factors:
            return []
        factor = self.factors[j]
        words = np.isnan(self.numbers[:, j]) & ~self.missing[:, j]
        return factor.levels[np.unique(factor.index[words])].tolist()


def read_table(estimator: Any, X: Any, missing_values: Any, reset: bool) -> Table:
    """Check and read `X`. A cell is missing if it is null or among `missing_values`."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse data was passed, but GrassmannImputer takes a dense table with NaN "
            "in the missing cells. GrassmannMatrixCompletion takes sparse input."
        )
    markers = [v for v in as_list(missing_values) if isinstance(v, str | Real) and v == v]
    if isinstance(X, list | tuple):
        X = _from_lists(X)
    is_other_array = isinstance(X, np.ndarray) and X.dtype.kind in "OUTmM" and X.ndim == 2
    if library_of(X) or is_other_array:
        if 0 in X.shape:
            raise ValueError(
                f"X has shape {X.shape}, while a minimum of 1 row and column is required."
            )
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        table = _read_by_column(X, markers)
    else:
        table = _read_array(estimator, X, markers, reset)
    is_infinite = np.isinf(table.numbers).any(axis=0)
    if is_infinite.any():
        j = int(is_infinite.argmax())
        raise ValueError(
            f"Input X contains infinity, in column {table.labels[j]!r}. Mark missing "
            "values with NaN."
        )
    return table


def as_list(missing_values: Any) -> list[Any]:
    """Return one marker, or several, as a list of Python's own scalars."""
    is_many = isinstance(missing_values, list | tuple | set) or np.ndim(missing_values)
    markers = missing_values if is_many else [missing_values]
    return [v.item() if isinstance(v, np.generic) else v for v in markers]


def _from_lists(rows: Any) -> np.ndarray:
    """Return an array, of objects if one dtype would change some of the cells."""
    array = np.asarray(rows)
    rounds = array.dtype.kind == "f" and (np.abs(array) >= _EXACT).any()
    return np.array(rows, dtype=object) if rounds or array.dtype.kind == "U" else array


def _read_array(estimator: Any, X: Any, markers: list[Any], reset: bool) -> Table:
    values = np.asarray(check_matrix(estimator, X, reset=reset))
    numbers: np.ndarray = np.array(values, dtype=output_dtype(values), order="C")
    missing = np.isnan(numbers)
    if np.ma.isMaskedArray(X):
        values = np.asarray(X.data)
    if values.dtype.kind != "b":
        missing |= is_marked(values, markers)
    numbers[missing] = np.nan
    labels = list(getattr(estimator, "feature_names_in_", range(numbers.shape[1])))
    table = Table(numbers, missing, labels, ["float"] * len(labels))
    if values.dtype.kind in "iu":
        for j in np.flatnonzero((np.abs(numbers) >= _EXACT).any(axis=0)):
            _keep_if_rounded(table, int(j), values[:, j])
    return table


def _read_by_column(X: Any, markers: list[Any]) -> Table:
    columns = list(read_columns(X))
    is_float32 = all(getattr(c.values, "dtype", None) == np.float32 for c in columns)
    numbers = np.empty(X.shape, np.float32 if is_float32 else np.float64)
    table = Table(numbers, np.empty(X.shape, bool), [c.label for c in columns], [], columns)
    for j, column in enumerate(columns):
        if times := read_times(column, markers):
            table.times[j] = times
            table.kinds.append(times.kind)
            table.missing[:, j] = np.isnat(times.values)
            numbers[:, j] = as_seconds(times.values)
            continue
        check_usable(column)
        kind, values, missing, *_ = without_markers(column, markers)
        table.kinds.append(kind)
        table.missing[:, j] = missing
        if missing.sum() > column.missing.sum():
            table.marked.add(j)
        if isinstance(values, Factor):
            table.factors[j] = values
            numbers[:, j] = np.append(as_numbers(values.levels), np.nan)[values.index]
            if kind == "category" and any(isinstance(v, Integral) for v in values.levels):
                _keep_if_rounded(table, j, values.levels[values.index])
        else:
            numbers[:, j] = np.where(missing, np.nan, values)
            if values.dtype.kind in "iuO":
                _keep_if_rounded(table, j, values)
            if values.dtype == object and set(map(type, values[~missing])) == {Decimal}:
                table.decimals[j] = column.cells()
    return table


def _keep_if_rounded(table: Table, j: int, values: np.ndarray) -> None:
    """Put a column's `values` into `table.exact`, if floats have changed any of them."""
    large = np.abs(table.numbers[:, j]) >= _EXACT
    if (values[large].astype(object) != table.numbers[large, j].astype(object)).any():
        table.exact[j] = values
