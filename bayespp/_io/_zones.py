"""Time zones as names that a file can hold."""

import datetime as dt

import pandas as pd


def zone_name(times: pd.DatetimeIndex) -> str | None:
    if times.tz is None:
        return None
    name = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
    name = name or getattr(times.tz, "_filename", "").partition("zoneinfo/")[2]
    if name:
        return str(name)
    offset = times.tz.utcoffset(None)
    return str(dt.timezone(offset)) if offset else "UTC"
