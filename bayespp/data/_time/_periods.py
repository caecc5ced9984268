"""From the dates that name bins to where the bins open and how wide they are."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import check_choice, warn
from bayespp._types import Array
from bayespp.data._clock import as_times, localize, period_starts, seconds_in
from bayespp.data._time._steps import add_months, calendar_size, month_numbers

_DAY = np.timedelta64(1, "D")
_ENDING = re.compile(
    r"(?<![a-z])(end|ends|ending|ended|w/e|fin|ende|bis)(?![a-z])"
    r"|(week|wk|month|quarter|year|period|hour)(ending|ended|enddate)|^enddate$|^endtime$"
)


def names_an_end(name: Any) -> bool:
    """Whether a header such as "Week ending" or "periodEnd" says that its dates close bins."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name) if isinstance(name, str) else ""
    return bool(_ENDING.search(spaced.lower()))


def locate_bins(names: Any, width: Any = None, label: str | None = None) -> tuple[Any, Any]:
    """Starts and a width for `Counts`, from the periods, intervals or times that name its bins."""
    check_choice("label", label, (None, "start", "end"))
    dtype = getattr(names, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        names = pd.Index(names).astype(dtype.categories.dtype)
        dtype = names.dtype
    if isinstance(dtype, pd.IntervalDtype):
        return pd.IntervalIndex(names).left, list(pd.IntervalIndex(names).length)
    if isinstance(dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(names)
        return period_starts(periods), periods.freq if width is None else width
    times = as_times(names, "start")
    if np.ndim(width) or not len(times) or pd.isna(times).any():
        return names, 1 if width is None else width  # Counts says what is wrong with them
    if not isinstance(times, pd.DatetimeIndex):
        if width is None:
            width = _common_step(_steps(pd.Index(times)))
        return (_back_by(times, width) if label == "end" else names), width
    return _locate_dates(times, width, label)


def _locate_dates(times: pd.DatetimeIndex, width: Any, label: str | None) -> tuple[Any, Any]:
    wall = times.tz_localize(None)
    days = wall.normalize()
    last_instants = (wall - days >= pd.Timedelta("23:59:59")).all()
    whole_days = last_instants or (localize(days, times.tz) == times).all()
    if whole_days:
        wall = days
    if width is None:
        width = _infer_width(times, wall, whole_days)
    size = calendar_size(width)
    if size is None:
        return (_back_by(times, width) if label == "end" else times), width
    months, n_days, _ = size
    side = _side_of_month(wall) if months and whole_days else None
    if side == "last" and label == "start":
        raise ValueError(
            "These dates are the last days of months, so they close their bins. Leave label= out."
        )
    if side:
        month = np.asarray(wall).astype("M8[M]")
        closed = side == "last" or label == "end"
        back = closed * months - (side == "last")
        starts = (month - np.timedelta64(back, "M")).astype("M8[us]")
    elif label == "end" or last_instants:
        ends = np.asarray(wall) + _DAY * int(whole_days)  # a last day is part of its bin
        starts = add_months(ends, -months) - _DAY * n_days
    else:
        return times, width
    return localize(pd.DatetimeIndex(starts), times.tz), width


def _back_by(ends: Any, width: Any) -> Any:
    seconds = seconds_in(width)
    if isinstance(ends, np.ndarray) != (seconds is None):
        raise ValueError(
            f"width={width!r} cannot be taken from these ends. Give a number for numbers, and a "
            "duration such as '1h' for datetimes."
        )
    return ends - (width if seconds is None else np.timedelta64(round(seconds * 1e6), "us"))


def _side_of_month(days: pd.DatetimeIndex) -> str | None:
    """Whether all are first days, or all last days, of their months: of all days or of weekdays."""
    dates = np.asarray(days).astype("M8[D]")
    month = dates.astype("M8[M]")
    first, last = month.astype("M8[D]"), (month + np.timedelta64(1, "M")).astype("M8[D]") - _DAY
    for side, day, roll in (("first", first, "forward"), ("last", last, "backward")):
        working = dates.size > 2 and (dates == np.busday_offset(day, 0, roll)).all()  # type: ignore[call-overload]
        if working or (dates == day).all():
            return side
    return None


def _infer_width(times: pd.DatetimeIndex, wall: pd.DatetimeIndex, whole_days: bool) -> Any:
    """The spacing of the dates, of which any longer stretch must be a multiple."""
    if times.freq is not None and calendar_size(times.freq):
        return times.freq
    if len(times.unique()) < 2 and times.freq is not None:
        return times.freq
    if (wall - wall.normalize()).nunique() > 1:
        return _common_step(_steps(times))
    steps = _steps(wall)
    same_day = len(steps) > 1 and wall.day.nunique() == 1
    if same_day or (whole_days and _side_of_month(wall)):
        return f"{np.gcd.reduce(np.diff(np.unique(month_numbers(wall))))} months"
    return f"{_common_step(steps).days}D"


def _steps(times: pd.Index) -> pd.Index:
    ordered = times.unique().sort_values()
    if len(ordered) < 2:
        raise ValueError("One bin does not show its width. Pass width=.")
    return ordered[1:] - ordered[:-1]


def _common_step(steps: pd.Index) -> Any:
    multiples = np.asarray(steps / steps.min())
    if np.abs(multiples / np.rint(multiples) - 1).max() > 1e-6 or (multiples < 1.5).mean() < 0.5:
        raise ValueError(
            f"The bins open from {steps.min()} to {steps.max()} apart, which does not show their "
            "width. Pass width=."
        )
    return steps.min()


def check_absent_bins(counts: Array, n_cells: int) -> None:
    """A tally such as ``value_counts()`` has no row for a zero, which would pass for a gap."""
    gaps, smallest = n_cells - counts.size, np.nanmin(counts)
    if gaps > 0 and smallest == 1:
        warn(
            "Some bins have no row and were taken as unobserved, yet counts fall to 1 and none is "
            "0. If nothing happened in them, add them as zeros, or the rate is overstated."
        )
