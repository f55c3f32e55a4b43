"""The resolution of a column of times, and guesses that are rounded to it."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from ..._input.columns import Kind
from ..._input.times import (
    CALENDAR,
    PER_SECOND,
    Times,
    as_numpy,
    as_seconds,
    time_dtype,
    tzinfo_of,
)

_UNITS = (*CALENDAR, "h", "m", *PER_SECOND)
# In seconds: the years 1 to 9999, what 64 bits of microseconds hold, and one day.
_RANGES = {
    "date": (-62_135_510_400, 253_402_300_799),
    "duration": (-9.2e12, 9.2e12),
    "time": (0, 86_399.999_999),
}
_RANGE_OF_NANOSECONDS = 9.2e9


class TimeType(NamedTuple):
    """What `fit` remembers of such a column."""

    kind: Kind
    unit: str
    zone: str | None
    resolution: str  # the coarsest unit in which all its values were whole
    example: str | None = None  # a cell, if the dates were stored as text

    def nulls(self, n: int) -> Times:
        return Times(
            self.kind, np.full(n, "NaT", time_dtype(self.kind, self.unit)), self.zone
        )


def seconds_of(value: Any, zone: str | None) -> float:
    """Return one time in seconds. A date without a zone is taken to be in this one."""
    values = np.array([as_numpy(value)])
    if zone and values.dtype.kind == "M" and not getattr(value, "tzinfo", None):
        values = _from_wall_clock(values, zone)
    return float(as_seconds(values)[0])


def _to_wall_clock(seconds: np.ndarray, zone: str) -> np.ndarray:
    tzinfo = tzinfo_of(zone)
    epoch = dt.datetime.fromtimestamp(0, dt.UTC)
    instants = epoch + seconds.astype("m8[s]").astype(object)
    offsets = [v.astimezone(tzinfo).utcoffset().total_seconds() for v in instants]
    return seconds + offsets


def _from_wall_clock(values: np.ndarray, zone: str) -> np.ndarray:
    tzinfo = tzinfo_of(zone)
    offsets = [
        v.replace(tzinfo=tzinfo).utcoffset() for v in values.astype("M8[s]").tolist()
    ]
    return values - np.array(offsets, "m8[s]")


def time_type(times: Times, example: str | None) -> TimeType:
    """Return the type of a column, with the resolution that its values have."""
    values = np.unique(times.values[~np.isnat(times.values)])
    units = _UNITS if times.kind == "date" else _UNITS[_UNITS.index("D") :]

    def coarsest(values: np.ndarray) -> str:
        return next(
            u for u in units if (values.astype(time_dtype(times.kind, u)) == values).all()
        )

    resolution = coarsest(values)
    if times.kind == "date" and times.zone and resolution not in PER_SECOND:
        # Whole days are those of the zone, and may last 23 or 25 hours.
        local = coarsest(_to_wall_clock(as_seconds(values), times.zone).astype("M8[s]"))
        resolution = local if local in CALENDAR else max(resolution, "h", key=units.index)
    return TimeType(times.kind, times.unit, times.zone, resolution, example)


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
    zone = fitted.zone if kind == "date" and step in CALENDAR and unit != "D" else None

    fine = step if step in PER_SECOND else "s"
    ticks = (_to_wall_clock(seconds, zone) if zone else seconds) * PER_SECOND[fine]
    below = np.floor(ticks).astype(np.int64).astype(time_dtype(kind, fine))
    below = below.astype(time_dtype(kind, step))
    pair = [below, below + np.ones(1, time_dtype("duration", step))]
    choices = np.array([_from_wall_clock(v, zone) if zone else v for v in pair])

    places = as_seconds(choices)
    slack = 2 * np.spacing(np.abs(seconds))
    is_outside = (places < low - slack) | (places > high + slack)
    nearer = np.where(is_outside, np.inf, np.abs(places - seconds)).argmin(axis=0)
    result = np.choose(nearer, choices).astype(time_dtype(kind, unit))
    result[is_outside.all(axis=0)] = "NaT"
    return result
