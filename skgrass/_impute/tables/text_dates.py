"""Dates that are stored as ISO 8601 text. They are modelled as dates, and stay text."""

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np

from ..._input.times import Times, as_seconds
from .levels import FEW_LEVELS
from .table import Table

_STAMP = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?"
_ISO = re.compile(rf"({_STAMP})(Z|[+-]\d\d:\d\d)?")


def may_hold_dates(table: Table) -> list[int]:
    """Return the columns of text whose values are too varied to be a few occasions."""
    return [
        j
        for j, own in table.factors.items()
        if table.kinds[j] == "text"
        and len(own.levels) > min(FEW_LEVELS, np.count_nonzero(own.index >= 0) / 2)
    ]


def read_text_dates(table: Table, columns: Iterable[int]) -> dict[int, str]:
    """Turn those of these columns that hold such text into dates. Return a cell of each."""
    examples = {}
    for j in table.factors.keys() & columns:
        texts = table.factors[j].levels
        try:
            dates = np.array([*map(parsed, texts), "NaT"], "M8[us]")
        except ValueError:
            continue
        if len(texts):
            index = table.factors.pop(j).index
            cells = np.append(texts, np.array(None))[index]
            table.times[j] = Times("date", dates[index], None, cells)
            table.numbers[:, j] = as_seconds(dates[index])
            table.kinds[j] = "date"
            examples[j] = str(max(texts, key=len))
    return examples


def check_text_dates(table: Table, columns: Iterable[int]) -> None:
    """Refuse text that is no date, in columns that held such dates in `fit`."""
    for j in table.factors.keys() & columns:
        try:
            list(map(parsed, table.factors[j].levels))
        except ValueError as error:
            raise ValueError(
                f"Column {table.labels[j]!r} held dates in fit, but now holds text: "
                f"{error} If it marks a hole, pass it as missing_values."
            ) from None


def as_text(dates: np.ndarray, example: str) -> list[str]:
    """Write dates in the form of the example, and in its zone."""
    stamp, zone = _parts(example)
    offset = dt.datetime.fromisoformat(example).utcoffset() or dt.timedelta()
    texts = np.datetime_as_string(dates + np.timedelta64(offset), "us")
    return [v.replace("T", stamp[10:11] or "T")[: len(stamp)] + zone for v in texts]


def _parts(text: object) -> tuple[str, ...]:
    if not (found := _ISO.fullmatch(str(text))):
        raise ValueError(f"{text!r} is no date.")
    return found.groups("")


def parsed(text: object) -> dt.datetime:
    """Return the date in UTC."""
    stamp, zone = _parts(text)
    date = dt.datetime.fromisoformat(stamp + zone)
    return date.replace(tzinfo=None) - (date.utcoffset() or dt.timedelta())
