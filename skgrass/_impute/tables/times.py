"""Dates, durations and times of day: as seconds for the model, and back in their type."""

import datetime as dt
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ..._input.columns import Column
from ..._input.frames import zone_of

_KINDS = {
    "date": (dt.date, np.datetime64),
    "duration": (dt.timedelta, np.timedelta64),
    "time": (dt.time,),
}
PLURALS = {"date": "dates", "duration": "durations", "time": "times of day"}
_CALENDAR = ("Y", "M", "D")
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNITS = (*_CALENDAR, "h", "m", *_PER_SECOND)
# In seconds: the years 1 to 9999, what 64 bits of microseconds hold, and one day.
_RANGES = {
    "date": (-62_135_510_400, 253_402_300_799),
    "duration": (-9.2e12, 9.2e12),
    "time": (0, 86_399.999_999),
}
_RANGE_OF_NANOSECONDS = 9.2e9


class Times(NamedTuple):
    """A column of dates, durations or times of day."""

    kind: str
    # datetime64 in UTC, or timedelta64, which for a time of day counts from midnight.
    values: np.ndarray
    zone: str | None = None  # a name such as 'Europe/Oslo', or an offset such as '+02:00'
    cells: np.ndarray | None = None  # the column itself, if it came as objects

    @property
    def unit(self) -> str:
        return np.datetime_data(self.values.dtype)[0]


class TimeType(NamedTuple):
    """What `fit` remembers of such a column."""

    kind: str
    unit: str
    zone: str | None
    resolution: str  # the coarsest unit in which all its values were whole

    def nulls(self, n: int) -> Times:
        return Times(self.kind, np.full(n, "NaT", _dtype(self.kind, self.unit)), self.zone)


def time_kind(of: type) -> str | None:
    """Return the kind of time that objects of this type are, if any."""
    return next((kind for kind, types in _KINDS.items() if issubclass(of, types)), None)


def read_times(column: Column, markers: list[Any]) -> Times | None:
    """Return a column as times, with NaT in its holes, or None if it holds no times."""
    if column.kind in ("date", "duration"):
        if column.type_name != "object":
            values = _in_usual_unit(column.cells())
            values[column.missing] = "NaT"
            return Times(column.kind, values, _name_of(zone_of(column.source)))
        cells = np.asarray(column.source, object)
    elif column.kind in ("object", "time"):
        cells = column.cells()
    else:
        return None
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
    observed = _in_usual_unit(np.array([_as_numpy(v) for v in cells[rows]]))
    values = np.full(len(cells), "NaT", observed.dtype)
    values[rows] = observed
    return Times(kind, values, _name_of(getattr(cells[rows[0]], "tzinfo", None)), cells)


def _as_numpy(cell: Any) -> Any:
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
    if unit not in _PER_SECOND:
        unit = "D" if values.dtype.kind == "M" and unit in _CALENDAR else "s"
    return values.astype(f"{values.dtype.kind}8[{unit}]")


def _dtype(kind: str, unit: str) -> str:
    return f"datetime64[{unit}]" if kind == "date" else f"timedelta64[{unit}]"


def _name_of(zone: Any) -> str | None:
    if zone is None or isinstance(zone, str):
        return zone
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = dt.datetime(2000, 1, 1, tzinfo=zone).isoformat()[19:]
    return "UTC" if offset == "+00:00" else offset or None


def _tzinfo(zone: str) -> dt.tzinfo | None:
    if zone[0] in "+-":
        return dt.datetime.strptime(zone, "%z").tzinfo
    return dt.UTC if zone == "UTC" else ZoneInfo(zone)


def as_seconds(values: np.ndarray) -> np.ndarray:
    """Return floats that do not depend on the unit, with NaN for NaT."""
    unit = np.datetime_data(values.dtype)[0]
    if unit not in _PER_SECOND:
        return as_seconds(values.astype(f"{values.dtype.kind}8[s]"))
    whole, rest = np.divmod(values.astype(np.int64), _PER_SECOND[unit])
    return np.where(np.isnat(values), np.nan, whole + rest / _PER_SECOND[unit])


def seconds_of(value: Any, zone: str | None) -> float:
    """Return one time in seconds. A date without a zone is taken to be in this one."""
    values = np.array([_as_numpy(value)])
    if zone and values.dtype.kind == "M" and not getattr(value, "tzinfo", None):
        values = _from_wall_clock(values, zone)
    return float(as_seconds(values)[0])


def _to_wall_clock(seconds: np.ndarray, zone: str) -> np.ndarray:
    tzinfo = _tzinfo(zone)
    epoch = dt.datetime.fromtimestamp(0, dt.UTC)
    instants = epoch + seconds.astype("m8[s]").astype(object)
    offsets = [v.astimezone(tzinfo).utcoffset().total_seconds() for v in instants]
    return seconds + offsets


def _from_wall_clock(values: np.ndarray, zone: str) -> np.ndarray:
    tzinfo = _tzinfo(zone)
    offsets = [
        v.replace(tzinfo=tzinfo).utcoffset() for v in values.astype("M8[s]").tolist()
    ]
    return values - np.array(offsets, "m8[s]")


def time_type(times: Times) -> TimeType:
    """Return the type of a column, with the resolution that its values have."""
    values = np.unique(times.values[~np.isnat(times.values)])
    units = _UNITS if times.kind == "date" else _UNITS[_UNITS.index("D") :]

    def coarsest(values: np.ndarray) -> str:
        return next(
            u for u in units if (values.astype(_dtype(times.kind, u)) == values).all()
        )

    resolution = coarsest(values)
    if times.kind == "date" and times.zone and resolution not in _PER_SECOND:
        # Whole days are those of the zone, and may last 23 or 25 hours.
        local = coarsest(_to_wall_clock(as_seconds(values), times.zone).astype("M8[s]"))
        resolution = local if local in _CALENDAR else max(resolution, "h", key=units.index)
    return TimeType(times.kind, times.unit, times.zone, resolution)


def rounded(
    seconds: np.ndarray, fitted: TimeType, unit: str, bounds: np.ndarray
) -> np.ndarray:
    """Return the nearest times of the fitted resolution within the bounds, or else NaT."""
    kind = fitted.kind
    limits = np.array(_RANGES[kind], float)
    if unit == "ns":
        limits = limits.clip(-_RANGE_OF_NANOSECONDS, _RANGE_OF_NANOSECONDS)
    low, high = np.clip(bounds, *limits)
    seconds = seconds.clip(low, high)
    step = min(fitted.resolution, unit, key=_UNITS.index)
    zone = fitted.zone if kind == "date" and step in _CALENDAR and unit != "D" else None

    fine = step if step in _PER_SECOND else "s"
    ticks = (_to_wall_clock(seconds, zone) if zone else seconds) * _PER_SECOND[fine]
    below = np.floor(ticks).astype(np.int64).astype(_dtype(kind, fine))
    below = below.astype(_dtype(kind, step))
    pair = [below, below + np.ones(1, _dtype("duration", step))]
    choices = np.array([_from_wall_clock(v, zone) if zone else v for v in pair])

    places = as_seconds(choices)
    slack = 2 * np.spacing(np.abs(seconds))
    is_outside = (places < low - slack) | (places > high + slack)
    nearer = np.where(is_outside, np.inf, np.abs(places - seconds)).argmin(axis=0)
    result = np.choose(nearer, choices).astype(_dtype(kind, unit))
    result[is_outside.all(axis=0)] = "NaT"
    return result


def as_objects(times: Times, like: Any = None) -> np.ndarray:
    """Return times without holes as objects, if possible of the same type as `like`."""
    values = times.values
    tzinfo = _tzinfo(times.zone) if times.zone else None
    coarse = values.astype(_dtype(times.kind, "us")) if times.unit == "ns" else values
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
    return np.fromiter(cells, object, len(cells))
