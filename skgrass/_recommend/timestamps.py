"""Reading `timestamps`: numbers in any unit, or dates and datetimes as seconds."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .._input.columns import NUMBER_KINDS, Column
from .._input.frames import read_column
from .._input.lazy import loaded
from .._input.times import as_numpy, time_kind

UNIX_TIME = 1e8  # Seconds since 1970 passed this in 1973.


def read_timestamps(timestamps: Any, n_rows: int) -> np.ndarray | None:
    """Return one float for each row. A datetime without a zone is taken to be in UTC."""
    if timestamps is None:
        return None
    timestamps = loaded(timestamps, "timestamps")
    if np.shape(timestamps) != (n_rows,):
        raise ValueError(
            f"timestamps has shape {np.shape(timestamps)}, but needs one value for each of "
            f"the {n_rows} rows of X."
        )
    column = read_column(timestamps)
    if column.missing.any():
        raise ValueError(
            f"{column.missing.sum()} of the timestamps are missing, the first in row "
            f"{column.missing.argmax()}. Drop those rows, or fill them in."
        )
    times = _as_numbers(column)
    if np.isinf(times).any():
        raise ValueError(f"The timestamp in row {np.isinf(times).argmax()} is infinite.")
    return times


def check_same_unit(times: np.ndarray, fitted: np.ndarray) -> None:
    """Refuse Unix times that are a hundred times those of the fit, or a hundredth."""
    sample = fitted[:: len(fitted) // 100_000 + 1]
    low, high = np.quantile(sample, [0.05, 0.95])  # A few may be placeholders, such as 0.
    too_late = times.max() > max(100 * high, UNIX_TIME)
    too_early = low > UNIX_TIME and times.min() < low / 100
    if too_late or too_early:
        example = times.max() if too_late else times.min()
        raise ValueError(
            f"These timestamps, such as {example:g}, are in another unit than those of the "
            f"fit, which mostly run from {low:g} to {high:g}. Convert them. Dates and "
            "datetimes count as Unix seconds."
        )


def _as_numbers(column: Column) -> np.ndarray:
    cells = column.cells()
    if column.kind in NUMBER_KINDS:
        return cells.astype(np.float64)
    if column.kind in ("date", "duration"):
        return _seconds(cells)
    types = list(map(type, cells))
    kinds = {of: _kind_of(of) for of in dict.fromkeys(types)}
    first = kinds[types[0]]
    if odd := [of for of, kind in kinds.items() if kind is None or kind != first]:
        row = types.index(odd[0])
        value = cells[row]
        shown = f"the text {value!r}" if isinstance(value, str | bytes) else repr(value)
        raise ValueError(
            f"The timestamp in row {row} is {shown}, but all must be numbers, or all "
            "dates or datetimes. Convert them, for example with pandas.to_datetime."
        )
    if first == "number":
        return cells.astype(np.float64)
    return _seconds(np.array([as_numpy(v) for v in cells]))


def _seconds(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    return values / np.timedelta64(1, "s")


def _kind_of(of: type) -> str | None:
    """Return 'number', 'date' or 'duration', or None for a type that is no timestamp."""
    if issubclass(of, Real | Decimal) and of is not bool:
        return "number"
    return None if time_kind(of) == "time" else time_kind(of)
