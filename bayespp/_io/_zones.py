"""Time zones as names that a file can hold."""

import datetime as dt
import os
import zoneinfo
from contextlib import suppress
from typing import Any

import pandas as pd
import xarray as xr

_PROBE_DAYS = 800  # either side of the times, so that forecasts too see the clocks change
_PROBES = 1000


def zone_name(times: pd.DatetimeIndex) -> str | None:
    if times.tz is None:
        return None
    name = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
    name = name or getattr(times.tz, "_filename", "").partition("zoneinfo/")[2]
    if name:
        return str(name)
    offset = times.tz.utcoffset(None)
    if offset is None:
        return _matching_zone(times)
    return str(dt.timezone(offset)) if offset else "UTC"


def _matching_zone(times: pd.DatetimeIndex) -> str:
    """A named zone whose clocks agree with those of a nameless one, such as dateutil's local."""
    own = [time.to_pydatetime(warn=False) for time in times.dropna().tz_convert("UTC")[:_PROBES]]
    ends = [times.min(), times.max()] if own else [pd.Timestamp.now("UTC")] * 2
    first, last = (end.tz_convert("UTC").to_pydatetime(warn=False) for end in ends)
    reach = dt.timedelta(_PROBE_DAYS)
    inside = own + [first + (last - first) * k / _PROBES for k in range(_PROBES + 1)]
    around = [end + reach * k / _PROBES for end in (first, last) for k in range(-_PROBES, _PROBES)]
    local = [os.environ.get("TZ", "").lstrip(":"), os.path.realpath("/etc/localtime")]
    names = [name.rpartition("zoneinfo/")[2] for name in local]
    for probes, more in ((inside, False), (inside + around, True), (inside, True)):
        for name in sorted(zoneinfo.available_timezones()) if more else names:
            with suppress(KeyError, ValueError, OSError):
                if _agree(zoneinfo.ZoneInfo(name), times.tz, probes):
                    return name
    raise ValueError(
        f"The time zone {times.tz!r} has no name, and no known zone keeps its clocks. Convert the "
        "times to a named one, as with tz_convert('Europe/Paris')."
    )


def _agree(first: Any, second: Any, probes: list[dt.datetime]) -> bool:
    return all(t.astimezone(first).utcoffset() == t.astimezone(second).utcoffset() for t in probes)


def datetimes_of(variable: xr.Variable) -> pd.DatetimeIndex | None:
    if variable.ndim != 1 or not variable.size or variable.dtype.kind not in "MO":
        return None
    index = variable.to_index()  # older xarray holds zoned times as objects
    is_dates = isinstance(index, pd.DatetimeIndex) or index.inferred_type == "datetime"
    if is_dates and not isinstance(index, pd.DatetimeIndex):
        is_dates = len({str(getattr(time, "tzinfo", None)) for time in index}) == 1
    return pd.DatetimeIndex(index) if is_dates else None
