"""Read a column of timestamps: seconds since 1970, dates, or blanks."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time
from functools import lru_cache, partial

import numpy as np

from skgrass.datasets._cells import to_float
from skgrass.datasets._table import Table
from skgrass.datasets._text import import_pandas

_NAME = "the timestamp"
_EXAMPLE = "2000-07-30 18:45:03"
_RULE = f"{_NAME} must be a number, or a date since 1970 such as {_EXAMPLE}"
_BLANKS = ("", "NA", "N/A", "#N/A", "NAN", "NAT", "<NA>", "NONE", "NULL", "\\N")
_DATE_AND_CLOCK = re.compile(r"(.+?)(?:(?:T|,? +)(\d\d?:\d\d.*))?")
_CLOCK = re.compile(r"(\d\d?)(:[\d:.,]+)\s*([AP]M)?\s*(?:UTC|GMT)?(Z|[-+][\d:]+)?")
# In a date, slashes, hyphens, commas and spaces are all read as "/".
_CERTAIN_FORMATS = (
    *("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%b/%Y", "%d/%b/%y", "%d/%B/%Y", "%b/%d/%Y", "%B/%d/%Y"),
)
_ORDERS = (("%m/%d/%Y", "%m/%d/%y"), ("%d/%m/%Y", "%d/%m/%y"), ("%y/%m/%d",))


def read_timestamps(table: Table, column: int) -> np.ndarray:
    """Return seconds since 1970: integers, or floats with NaN if some cell is blank."""
    if table.holds_integers(column):
        return table.integers(column, _NAME)
    seconds = table.convert(column, partial(_to_seconds, order=()))
    blank = np.isnan(seconds)
    if blank.any():
        blank = table.is_among(column, _BLANKS)
    if (np.isnan(seconds) & ~blank).any():
        seconds = _in_the_only_order(table, column, blank)
    table.require(np.isfinite(seconds) | blank, column, _RULE)
    table.require_whole(seconds, column, _NAME)
    if blank[-1] and table.stops_before(column):
        # The file may have been cut short in the middle of the rating.
        rule = f"the last line must have a cell for {_NAME}, or the file may be cut short"
        raise ValueError(table.describe(len(blank) - 1, column, rule))
    return seconds if blank.any() else seconds.astype(np.int64)


def _in_the_only_order(table: Table, column: int, blank: np.ndarray) -> np.ndarray:
    """Read dates such as 01/02/2003 in the one order that fits the whole column."""
    readings = [table.convert(column, partial(_to_seconds, order=o)) for o in _ORDERS]
    best = min(readings, key=lambda seconds: np.isnan(seconds).sum())
    rule = f"the order of day, month and year must be certain, as in {_EXAMPLE}"
    for other in readings:
        if (np.isfinite(other) | blank).all():
            table.require((other == best) | blank, column, rule)
    return best


def _to_seconds(words: list[str], order: tuple[str, ...]) -> np.ndarray:
    """Convert numbers and dates. Anything else becomes NaN."""
    pd = import_pandas()
    # pandas is fast on the form that it writes. The length rules out its "now" and "today".
    usual = [word if len(word) == len(_EXAMPLE) else "" for word in words]
    dates = pd.to_datetime(usual, format="%Y-%m-%d %H:%M:%S", errors="coerce", cache=False)
    seconds = dates.to_numpy().astype("datetime64[s]").astype(np.int64).astype(float)
    for i in np.flatnonzero(dates.isna() | (seconds < 0)):
        number = to_float(words[i])
        seconds[i] = _read_date(words[i], order) if np.isnan(number) else number
    return seconds


def _read_date(word: str, order: tuple[str, ...]) -> float:
    if not (match := _DATE_AND_CLOCK.fullmatch(word)):
        return np.nan
    seconds = _midnight(match[1], order) + (_since_midnight(match[2]) if match[2] else 0)
    return seconds if seconds >= 0 else np.nan


@lru_cache(maxsize=2**14)
def _midnight(date: str, order: tuple[str, ...]) -> float:
    date = re.sub(r"[-/, ]+", "/", date)
    for form in (*order, *_CERTAIN_FORMATS):
        with suppress(ValueError):
            return datetime.strptime(date, form).replace(tzinfo=UTC).timestamp()
    return np.nan


def _since_midnight(clock: str) -> float:
    """Return whole seconds since midnight in UTC, which is also the default zone."""
    if not (match := _CLOCK.fullmatch(clock.upper())):
        return np.nan
    hour = int(match[1])
    rest = match[2]
    half = match[3]
    zone = match[4]
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "PM")
    try:
        moment = time.fromisoformat(f"{hour:02}{rest}{zone or ''}")
    except ValueError:
        return np.nan
    offset = moment.utcoffset()
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return seconds - (offset.total_seconds() if offset else 0)
