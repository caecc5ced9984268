"""The user's times, numbers or datetimes, to and from the floats that kernels work on."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayespp._checks import check_positive
from bayespp._io._stored import Stored
from bayespp._io._zones import zone_name
from bayespp._types import Array
from bayespp.data._foreign import comes_from, in_units_of, own_unit, plain_times, seconds_of

_DAY = 86400.0
_UNITS = {
    "nanosecond": (1e-9, "ns"),
    "microsecond": (1e-6, "us"),
    "millisecond": (1e-3, "ms"),
    "second": (1.0, "s", "sec"),
    "minute": (60.0, "min"),
    "hour": (3600.0, "h", "hr"),
    "day": (_DAY, "d"),
    "week": (7 * _DAY, "w"),
    "month": (365.25 * _DAY / 12,),
    "quarter": (365.25 * _DAY / 4,),
    "year": (365.25 * _DAY, "y", "yr"),
}
_SPELLINGS = {
    word: name for name, (_, *more) in _UNITS.items() for word in (name, name + "s", *more)
}
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_FIRST_MONDAY = 4 * 86400  # 1970-01-05, in epoch seconds
_OFFSET = re.compile(r"\d:\d\d(:\d\d(\.\d+)?)?\s*(Z|[+-]\d\d(:?\d\d)?)$")

Times: TypeAlias = Array | pd.DatetimeIndex | pd.TimedeltaIndex


def seconds_in(duration: Any) -> float | None:
    """The length of a duration such as ``"7D"`` or ``"hour"``; None if it is not one."""
    if comes_from(duration, "quantities"):
        return seconds_of(duration)
    if isinstance(duration, pd.offsets.Day):
        return duration.n * _DAY
    if isinstance(duration, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*)?\s*([A-Za-z]+)\s*", duration)
        if match and match[2].lower() in _SPELLINGS:
            return float(match[1] or 1) * float(_UNITS[_SPELLINGS[match[2].lower()]][0])
        if match or not re.search("[A-Za-z:]", duration):
            return None  # "1M" may be minutes or months, and "7" has no unit
    elif not isinstance(duration, dt.timedelta | np.timedelta64 | pd.offsets.Tick):
        return None
    try:
        return float(pd.Timedelta(duration) / pd.Timedelta(seconds=1))
    except ValueError:
        return None


def as_times(values: Any, what: str = "time") -> Times:
    """Read a flat collection as numbers, in their own precision, or as datetimes or durations."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"Some {what}s are masked. Pass only the others, with .compressed().")
    values = plain_times(values)
    if isinstance(getattr(values, "dtype", None), pd.PeriodDtype):
        return period_starts(pd.PeriodIndex(values))
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values)
    if isinstance(values, Mapping):
        raise ValueError(
            f"The {what}s must be one flat sequence, not a {type(values).__name__}. For trials of "
            "one process use Events.from_trials, and to fit each alone bp.fit_many."
        )
    if isinstance(values, set | frozenset) or hasattr(values, "__next__"):
        values = list(values)
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.empty((0, 0))
    if array.ndim != 1:
        raise ValueError(
            f"The {what}s must be one flat sequence. For several trials use Events.from_trials, "
            "and for a table Events.from_frame."
        )
    if array.dtype.kind in "fiu":
        return array
    if array.dtype.kind == "M":
        return pd.DatetimeIndex(array)
    if array.dtype.kind == "m":
        return pd.TimedeltaIndex(array)
    return _from_objects(array.astype(object), what)


def period_starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    # Period.start_time is in nanoseconds on pandas 2, which reach back only to 1677.
    return pd.DatetimeIndex(periods.asfreq("us", how="start").asi8.view("M8[us]"))


def localize(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The first instant at which a zone's clocks show each time, or have jumped past it."""
    if zone is None:
        return wall
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def _from_objects(array: Array, what: str) -> Times:
    kind = pd.api.types.infer_dtype(array, skipna=True)
    if kind in {"floating", "integer", "mixed-integer-float", "integer-na", "decimal", "empty"}:
        return np.where(pd.isna(array), np.nan, array).astype(float)
    if kind.startswith("timedelta"):
        return pd.TimedeltaIndex(array)
    if kind == "period":
        return period_starts(pd.PeriodIndex(array))
    present = array[~pd.isna(array)]
    for value in present:
        if not isinstance(value, str | dt.date | np.datetime64):
            raise ValueError(
                f"The {what} {value!r} does not fit: give all numbers or all datetimes."
            )
    zoned = {
        bool(_OFFSET.search(v) if isinstance(v, str) else getattr(v, "tzinfo", None))
        for v in present
    }
    if len(zoned) > 1:
        raise ValueError(
            f"Some {what}s have a time zone and some have none. Give all one, or none."
        )
    times = parse_text(array, "ISO8601", utc=zoned == {True})
    if zoned == {True}:
        times = times.tz_convert(_shared_zone(present))
    unread = array[times.isna() & ~pd.isna(array)]
    if unread.size:
        raise ValueError(
            f"The {what} {unread[0]!r} is not an ISO date such as '2024-03-01 14:30'. Convert it "
            "with float() or pd.to_datetime, or let bp.read_events read the file."
        )
    return pd.DatetimeIndex(times)


def _shared_zone(values: Array) -> Any:
    """The zone that all these times have, or else UTC."""
    if all(isinstance(value, str) for value in values):  # one of each ending will do
        values = np.array(list({value[-6:]: value for value in values}.values())[:100], object)
    times = (_timestamp(value) if isinstance(value, str) else value for value in values)
    zones = [time.tzinfo for time in times if time is not None]
    return (
        zones[0]
        if zones and all(zone == zones[0] or str(zone) == str(zones[0]) for zone in zones)
        else "UTC"
    )


def _timestamp(value: Any, format: str = "ISO8601") -> pd.Timestamp | None:
    try:
        if format != "ISO8601":
            return pd.Timestamp(dt.datetime.strptime(value, format))
        return pd.Timestamp(value)
    except (TypeError, ValueError):
        return None


def parse_text(values: Any, format: str, utc: bool = False) -> pd.DatetimeIndex:
    """Datetimes, with NaT where a value does not fit the format."""
    times = pd.DatetimeIndex(pd.to_datetime(values, format=format, utc=utc, errors="coerce"))
    if times.unit != "ns" or not times.hasnans:
        return times
    # pandas 2 parses to nanoseconds, which reach only from 1677 to 2262.
    micros, given = times.as_unit("us").asi8.copy(), np.asarray(values, dtype=object)
    for i in np.flatnonzero(times.isna()):
        time = _timestamp(given[i], format) if re.search(r"\d{4}", str(given[i])) else None
        if time is not None and not 1677 < time.year < 2262:
            micros[i] = time.as_unit("us").asm8.view(np.int64)
    if (micros == times.as_unit("us").asi8).all():
        return times
    return pd.DatetimeIndex(micros.view("M8[us]")).tz_localize(times.tz and "UTC")


def _split_seconds(times: pd.DatetimeIndex | pd.TimedeltaIndex, origin: int) -> Array:
    # Whole seconds first, so that every resolution gives the same float and none overflows.
    ticks = _TICKS[times.unit]
    whole, part = np.divmod(times.asi8, ticks)
    return (whole - origin) + part / ticks


@dataclass(frozen=True)
class Clock(Stored, tag="data.Clock"):
    """Maps times to floats in the user's unit.

    Numbers map to themselves. Datetimes map to the time elapsed since `origin`, in epoch seconds.
    """

    unit: str | None = None
    origin: int | None = None
    zone: str | None = None

    @classmethod
    def for_times(cls, times: Times, unit: Any) -> "Clock":
        if isinstance(times, np.ndarray):
            return cls(None if unit is None else str(unit))
        default = "day" if isinstance(times, pd.DatetimeIndex) else "second"
        if unit is not None and not (seconds_in(unit) or 0) > 0:
            raise ValueError(f"unit={unit!r} is not a duration. Use one such as 'hour' or '7D'.")
        name = default if unit is None else _SPELLINGS.get(str(unit).lower(), str(unit))
        if isinstance(times, pd.TimedeltaIndex):
            return cls(name)
        first = times.min()
        origin = 0 if pd.isna(first) else int(first.to_datetime64().astype("M8[s]").astype(int))
        return cls(name, origin, zone_name(times))

    @property
    def is_datetime(self) -> bool:
        return self.origin is not None

    @property
    def unit_seconds(self) -> float | None:
        return seconds_in(self.unit)

    @property
    def rate_unit(self) -> str:
        return f"events per {self.unit or 'unit of time'}"

    def to_float(self, values: Any, what: str = "time") -> Array:
        """Convert times of this clock's kind to a flat, finite float array."""
        if own_unit(values):
            values = in_units_of(values, self._known_seconds())
        times = as_times(values, what)
        if len(times) == 0:
            return np.empty(0)
        bad = ~np.isfinite(times) if isinstance(times, np.ndarray) else times.isna()
        if bad.any():
            first = int(bad.argmax())
            raise ValueError(
                f"The {what} at position {first} is {times[first]} ({bad.sum():,} of "
                f"{len(times):,} missing or infinite). Correct or remove such values."
            )
        if isinstance(times, pd.DatetimeIndex) != self.is_datetime:
            kind = "datetimes" if self.is_datetime else "numbers"
            raise ValueError(
                f"The data's times are {kind}, but the {what} {times[0]} is not. Give {kind}."
            )
        if isinstance(times, np.ndarray):
            return times.astype(float, copy=False)
        if isinstance(times, pd.DatetimeIndex):
            times = self._in_zone(times, what)
        return _split_seconds(times, self.origin or 0) / self._known_seconds()

    def _in_zone(self, times: pd.DatetimeIndex, what: str) -> pd.DatetimeIndex:
        if times.tz is not None and self.zone is None:
            raise ValueError(
                f"The {what} {times[0]} has a time zone but the data's times have none. "
                "Give both a zone with tz_localize, or neither."
            )
        if times.tz is not None or self.zone is None:
            return times
        zoned = times.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        if zoned.hasnans:  # a date means the start of its day, whatever the clocks did at midnight
            zoned = zoned.where(times != times.normalize(), localize(times, self.zone))
        if zoned.hasnans:
            raise ValueError(
                f"The {what} {times[zoned.isna()][0]} occurs twice or never in {self.zone}, as "
                "the clocks change. Add its UTC offset."
            )
        return zoned

    def _known_seconds(self) -> float:
        seconds = self.unit_seconds
        if seconds is None:
            raise ValueError(
                "A duration needs data whose unit is known. Give a plain number instead, or give "
                "the data a unit such as unit='s'."
            )
        return seconds

    def to_float_one(self, value: Any, what: str = "time") -> float:
        times = self.to_float(value, what)
        if times.size != 1:
            raise ValueError(f"The {what} must be a single time, not {times.size} of them.")
        return float(times[0])

    def duration(self, value: Any, what: str = "duration") -> float:
        """Convert a positive duration; a plain number is already in the data's unit."""
        if self.is_datetime and isinstance(value, str) and re.fullmatch(r"\d*MS", value):
            value = value.replace("MS", "month")  # pandas' month start; "ms" is a millisecond
        seconds = seconds_in(value)
        if seconds is None and isinstance(value, str):
            raise ValueError(f"{what}={value!r} is not a duration. Use one such as '7D' or '5min'.")
        return check_positive(what, value if seconds is None else seconds / self._known_seconds())

    def to_times(self, t: Any) -> Any:
        """Convert floats back to the user's kind of time."""
        t = np.atleast_1d(np.asarray(t, dtype=float))
        if self.origin is None:
            return t
        seconds = t * self._known_seconds()
        whole = np.floor(seconds)
        micro = (whole.astype(np.int64) + self.origin) * 10**6
        exact = (seconds - whole) * 1e6
        micro += np.rint(exact).astype(np.int64)
        times = pd.DatetimeIndex(micro.view("M8[us]"))
        # So short a record needs nanoseconds, which reach from 1678 to 2261.
        if t.size and np.abs(seconds).max() < 1 and abs(self.origin) < 9e9:
            times = times.as_unit("ns") + np.rint((exact - np.rint(exact)) * 1e3).astype("m8[ns]")
        return times if self.zone is None else times.tz_localize("UTC").tz_convert(self.zone)

    def to_wall(self, t: Any) -> pd.DatetimeIndex:
        """What the local clocks show, less the few microseconds that a float may be off by."""
        times = self.to_times(t).tz_localize(None)
        seconds = times.round("s")
        return times.where(abs(times - seconds) > pd.Timedelta(50, "us"), seconds)

    def from_wall(self, wall: Any) -> Array:
        return self.to_float(localize(pd.DatetimeIndex(wall), self.zone))

    def describe(self, t: float) -> str:
        return str(self.to_times(t)[0]) if self.is_datetime else f"{t:.12g}"

    def wall_time(self, t: Array) -> Array:
        """Local clock time since a Monday midnight, in the data's unit: the phase of a season."""
        if self.origin is None:
            return np.asarray(t, dtype=float)
        local = self.to_times(t).tz_localize(None)
        return _split_seconds(local, _FIRST_MONDAY) / self._known_seconds()
