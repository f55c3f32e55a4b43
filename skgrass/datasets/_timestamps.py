"""Read a column of timestamps: seconds since 1970, dates, or blanks."""

from typing import Any

import numpy as np

from skgrass.datasets._table import Table, is_whole
from skgrass.datasets._text import import_pandas

_EXAMPLE = "2000-07-30 18:45:03"
# pandas would complete a part of a date from today's, so all three fields must be there.
_DATE = (
    r"^(?P<day>\w+[-/., ]+\w+[-/., ]+\d+)"
    r"(?:(?:T|,? +)(?P<clock>\d\d?:[\d:.,]+\s*(?:[AP]M)?)"
    r"\s*(?:UTC|GMT)?(?P<zone>Z|[-+][\d:]+)?)?$"
)
_YEAR_NOT_FIRST = r"\d\d?[/.]\d\d?[/.]\d+"
_ORDERS = (("%m/%d/%Y", "%m/%d/%y"), ("%d/%m/%Y", "%d/%m/%y"), ("%y/%m/%d",))
_DOTTED = ("%d.%m.%Y", "%d.%m.%y")
# A spreadsheet gives these numbers to the first days of 1970 and of 2100.
_SERIAL_1970 = 25_569
_SERIAL_2100 = 73_051


def read_timestamps(table: Table, column: int) -> np.ndarray:
    """Return seconds since 1970: integers, or floats with NaN if some cell is blank."""
    seconds = table.cells[column].to_numpy()
    blank = table.is_blank(column)
    if seconds.dtype.kind != "i":
        seconds = table.numbers(column)
        table.require_no_thousands(seconds, column, "the timestamp")
    # As seconds, these would all fall on the first day of 1970. They count days.
    early = (seconds > 0) & (seconds < 10**8)
    days = seconds[early]
    if len(days) and days.min() >= _SERIAL_1970 and days.max() < _SERIAL_2100:
        seconds = np.where(early, np.round((seconds - _SERIAL_1970) * 86_400), seconds)
    if (is_text := np.isnan(seconds) & ~blank).any():
        seconds = np.where(is_text, _read_dates(table, column), seconds)
    rule = f"the timestamp must be a whole number, or a date since 1970 such as {_EXAMPLE}"
    table.require(is_whole(seconds) | blank, column, rule)
    if blank[-1]:
        # The file may have been cut short in the middle of the rating.
        line, cells = table.as_written(len(blank) - 1)
        if len(cells) <= column:
            raise ValueError(
                f"{table.file}, line {line}: the last line has no cell for the timestamp, "
                "so the file may be cut short. Correct or remove the line."
            )
    return seconds if blank.any() else seconds.astype(np.int64, copy=False)


def _read_dates(table: Table, column: int) -> np.ndarray:
    """Read dates, and those such as 01/02/2003 in the one order that fits them all."""
    parts = table.cells[column].str.upper().str.extract(_DATE)
    days = parts["day"].str.replace("-", "/")
    doubtful = days.str.fullmatch(_YEAR_NOT_FIRST, na=False).to_numpy(bool)
    readings = [_to_seconds(days.where(doubtful), *order, *_DOTTED) for order in _ORDERS]
    best = min(readings, key=lambda seconds: np.isnan(seconds).sum())
    rule = f"the order of day, month and year must be certain, as in {_EXAMPLE}"
    for other in readings:
        if np.isfinite(other[doubtful]).all():
            table.require((other == best) | ~doubtful, column, rule)
    midnight = np.where(doubtful, best, _to_seconds(days.mask(doubtful), "mixed"))
    clocks = "1970-01-01 " + parts["clock"].fillna("00:00") + parts["zone"].fillna("")
    return midnight + _to_seconds(clocks, "mixed")


def _to_seconds(words: Any, *forms: str) -> np.ndarray:
    """Return whole seconds since 1970, or NaN where none of the forms fits."""
    pd = import_pandas()
    codes, distinct = pd.factorize(words.fillna(""))
    times = [pd.to_datetime(distinct, format=f, utc=True, errors="coerce") for f in forms]
    seconds = [(t - pd.Timestamp("1970-01-01", tz="UTC")).total_seconds() for t in times]
    return np.floor(np.fmin.reduce(seconds))[codes]
