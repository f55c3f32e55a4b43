"""Reading an array or a frame as columns of numbers, of levels and of times.

This decides which columns the imputer takes, and which of their cells are holes.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from ..._input.arrays import check_matrix, output_dtype
from ..._input.columns import LEVEL_KINDS, NUMBER_KINDS, Column, Factor, Kind
from ..._input.frames import library_of, read_columns
from ..._input.times import Times, as_seconds, read_times

_EXACT = 2**53  # Up to here, float64 holds every integer.

_NUMERIC = (str, Real, Decimal)


@dataclass
class Table:
    numbers: np.ndarray  # (n, d) floats, NaN in the holes and where a level is no number
    missing: np.ndarray  # (n, d)
    labels: list[Any]
    kinds: list[Kind]
    columns: dict[int, Column] = field(default_factory=dict)  # as they were read
    factors: dict[int, Factor] = field(default_factory=dict)
    # The columns with integers that are too large for `numbers` to hold exactly.
    exact: dict[int, np.ndarray] = field(default_factory=dict)
    times: dict[int, Times] = field(default_factory=dict)  # `numbers` has them in seconds.
    decimals: dict[int, np.ndarray] = field(default_factory=dict)  # columns of Decimals
    marked: set[int] = field(default_factory=set)  # the columns that held a marker of holes

    def column(self, j: int) -> Column:
        """Return a column as it was read, or as floats if it has no type of its own."""
        return self.columns.get(j, Column("float", self.numbers[:, j], self.missing[:, j]))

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
    table = Table(numbers, np.empty(X.shape, bool), [c.label for c in columns], [])
    for j, column in enumerate(columns):
        table.columns[j] = column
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


def as_numbers(levels: np.ndarray) -> np.ndarray:
    """Return each level as a float, or NaN if it does not read as a finite one."""
    numbers = np.fromiter(map(_as_number, levels), float, len(levels))
    return np.where(np.isinf(numbers), np.nan, numbers)


def _as_number(level: Any) -> float:
    try:
        return float(level) if isinstance(level, _NUMERIC) else np.nan
    except (ValueError, OverflowError):
        return np.nan


def has_digit(word: Any) -> bool:
    return any(map(str.isdigit, str(word)))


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
