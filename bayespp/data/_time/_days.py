"""Events that are dated with no time, each of which stands for its whole day."""

import numpy as np
import pandas as pd

from bayespp._checks import warn
from bayespp._types import Array
from bayespp.data._clock import Clock
from bayespp.data._rounding import Rounding
from bayespp.data._time._steps import Step

_GLANCE = 20  # times enough to dismiss nearly every record that has times of day
_TELLING_DATES = 6  # so many fall on one weekday by chance once in 17,000 records


def dated_by(t: Array, clock: Clock) -> Step | None:
    """The day if every time opens one, or the week or months if they all open those too."""
    if not (clock.is_datetime and t.size):
        return None
    for times in (t[:_GLANCE], t):
        times = np.unique(times)
        days = clock.to_wall(times).normalize()
        if np.abs(clock.from_wall(days) - times).max() > clock.duration("50us"):
            return None
    if len(days) >= _TELLING_DATES and (days.day == 1).all():
        return Step.of(f"{np.gcd.reduce([12, *(days.month - 1)])} months", clock)
    tied = t.size > 2 * len(days)  # a meeting each Monday is not a week's events dated Monday
    weekly = len(days) >= _TELLING_DATES and days.day_of_week.nunique() == 1 and tied
    return Step.of("week" if weekly else "day", clock)


def day_rounding(t: Array, step: Step) -> Rounding:
    """The grid of sorted dates, however few. Local midnights stray from it as clocks change."""
    stray = (t - t[0] + step.length / 2) % step.length - step.length / 2
    margin = 1e-9 * step.length + 8 * np.spacing(np.abs(t).max())
    origin = t[0] + stray.min() - margin
    return Rounding(step.length, float(origin), float(np.ptp(stray) + 2 * margin))


def date_of(t: float, clock: Clock) -> str:
    return str(pd.Timestamp(clock.to_wall(t)[0]).date())


def check_closing_days(trials: list[Array], windows: list[Array], clock: Clock) -> None:
    """A window that ends on a date leaves out that day, and so has no room for its events."""
    if not clock.is_datetime:
        return
    for t, rows in zip(trials, windows, strict=True):
        ends = rows[:, 1]
        on_end = t.searchsorted(ends, side="right") - t.searchsorted(ends)
        if on_end.any():
            if step := dated_by(np.concatenate(trials), clock):
                end = ends[on_end.argmax()]
                warn(
                    f"The window ends as {date_of(end, clock)} begins, so the {on_end.max():,} "
                    f"dated that day are crowded into the time before. To include their "
                    f"{step.name}, end the window on {date_of(step.after(end)[0], clock)}."
                )
            return
