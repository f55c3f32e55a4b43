"""Dates, durations and times of day: as NumPy's times, as seconds, and as objects."""

import datetime as dt
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from .columns import TIME_KINDS, Column, Kind

_KINDS: dict[Kind, tuple[type, ...]] = {
    "date": (dt.date, np.datetime64),
    "duration": (dt.timedelta, np.timedelta64),
    "time": (dt.time,),
}
PLURALS = {"date": "dates", "duration": "durations", "time": "times of day"}
CALENDAR = ("Y", "M", "D")
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Times(NamedTuple):
    """A column of dates, durations or times of day."""

    kind: Kind
    # datetime64 in UTC, or timedelta64, which for a time of day counts from midnight.
    values: np.ndarray
    zone: str | None = None  # a name such as 'Europe/Oslo', or an offset such as '+02:00'
    cells: np.ndarray | None = None  # the column itself, if it came as objects

    @property
    def unit(self) -> str:
        return np.datetime_data(self.values.dtype)[0]


def time_kind(of: type) -> Kind | None:
    """Return the kind of time that objects of this type are, if any."""
    return next((kind for kind, types in _KINDS.items() if issubclass(of, types)), None)


def read_times(column: Column, markers: list[Any]) -> Times | None:
    """Return a column as times, with NaT in its holes, or None if it holds no times."""
    if column.kind not in ("object", *TIME_KINDS):
        return None
    cells = column.cells() if column.objects is None else column.objects
    if cells.dtype != object:
        values = _in_usual_unit(cells)
        values[column.missing] = "NaT"
        return Times(column.kind, values, _name_of(column.zone))
    rows = np.flatnonzero(~column.missing)
    if not any(map(time_kind, set(map(type, cells[rows])))):
        return None
    rows = rows[[bool(time_kind(type(v))) or v not in markers for v in cells[rows]]]
    examples = {time_kind(type(v)): v for v in cells[rows]}
    kind = next(filter(None, examples))
    if others := [v for other, v in examples.items() if other != kind]:
        raise ValueError(
            f"Column {column.label!r} mixes {PLURALS[kind]} with {others[0]!r}. If that "
            "marks a missing cell, pass it as missing_values; otherwise convert the column."
        )
    observed = _in_usual_unit(np.array([as_numpy(v) for v in cells[rows]]))
    values = np.full(len(cells), "NaT", observed.dtype)
    values[rows] = observed
    return Times(kind, values, _name_of(getattr(cells[rows[0]], "tzinfo", None)), cells)


def as_numpy(cell: Any) -> Any:
    """Return one time as datetime64 in UTC, or as timedelta64."""
    if isinstance(cell, np.generic):
        return cell
    if hasattr(cell, "to_numpy"):  # The scalars of pandas have nanoseconds.
        return cell.to_numpy()
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell, None) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        return np.timedelta64(cell)
    if getattr(cell, "tzinfo", None):
        return np.datetime64(cell.replace(tzinfo=None)) - np.timedelta64(cell.utcoffset())
    return np.datetime64(cell)


def _in_usual_unit(values: np.ndarray) -> np.ndarray:
    """Return a copy in a unit that frames have: days for dates, or seconds and below."""
    unit = np.datetime_data(values.dtype)[0]
    if unit not in PER_SECOND:
        unit = "D" if values.dtype.kind == "M" and unit in CALENDAR else "s"
    return values.astype(f"{values.dtype.kind}8[{unit}]")


def time_dtype(kind: str, unit: str) -> str:
    return f"datetime64[{unit}]" if kind == "date" else f"timedelta64[{unit}]"


def _name_of(zone: Any) -> str | None:
    if zone is None or isinstance(zone, str):
        return zone
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = dt.datetime(2000, 1, 1, tzinfo=zone).isoformat()[19:]
    return "UTC" if offset == "+00:00" else offset or None


def tzinfo_of(zone: str) -> dt.tzinfo | None:
    if zone[0] in "+-":
        return dt.datetime.strptime(zone, "%z").tzinfo
    return dt.UTC if zone == "UTC" else ZoneInfo(zone)


def as_seconds(values: np.ndarray) -> np.ndarray:
    """Return floats that do not depend on the unit, with NaN for NaT."""
    unit = np.datetime_data(values.dtype)[0]
    if unit not in PER_SECOND:
        return as_seconds(values.astype(f"{values.dtype.kind}8[s]"))
    whole, rest = np.divmod(values.astype(np.int64), PER_SECOND[unit])
    return np.where(np.isnat(values), np.nan, whole + rest / PER_SECOND[unit])


def as_objects(times: Times, like: Any = None) -> np.ndarray:
    """Return times as objects, if possible of the same type as `like`. A hole is None."""
    is_seen = ~np.isnat(times.values)
    values = times.values[is_seen]
    tzinfo = tzinfo_of(times.zone) if times.zone else None
    coarse = values.astype(time_dtype(times.kind, "us")) if times.unit == "ns" else values
    has_nanoseconds = (coarse != values).any()
    if times.kind == "time":
        cells = [
            (dt.datetime.min + v).time().replace(tzinfo=tzinfo) for v in coarse.tolist()
        ]
    elif isinstance(like, np.generic) or (has_nanoseconds and not find_spec("pandas")):
        cells = list(values)
    elif has_nanoseconds or hasattr(like, "to_numpy"):
        index = import_module("pandas").Index(values)
        cells = list(index.tz_localize("UTC").tz_convert(tzinfo) if tzinfo else index)
    elif tzinfo:
        cells = [v.replace(tzinfo=dt.UTC).astimezone(tzinfo) for v in coarse.tolist()]
    else:
        cells = coarse.tolist()
    out = np.full(len(is_seen), None, object)
    out[is_seen] = np.fromiter(cells, object, len(cells))
    return out
