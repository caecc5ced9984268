"""Lengths of time that follow the calendar: months differ, and a day may have 23 or 25 hours."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import MAX_CELLS, check_size
from bayespp._types import Array
from bayespp.data._clock import Clock, seconds_in

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_A_MONDAY = np.datetime64("1970-01-05")
# Months and days in each word.
_WORDS = {
    word: size
    for size, words in {
        (0, 1): "d day days daily",
        (0, 7): "w week weeks weekly",
        (0, 14): "fortnight fortnights fortnightly",
        (1, 0): "mo month months monthly",
        (3, 0): "quarter quarters quarterly",
        (12, 0): "y yr year years yearly annual",
        (120, 0): "decade decades",
    }.items()
    for word in words.split()
}
_ALIAS = re.compile(rf"B?(?P<period>[MQYA])(?P<side>[SE]?)(?:-(?P<month>{'|'.join(_MONTHS)}))?")
_ALIAS_MONTHS = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_NAMES = {(0, 1): "day", (0, 7): "week", (1, 0): "month", (3, 0): "quarter", (12, 0): "year"}


def calendar_size(value: Any) -> tuple[int, int, int | None] | None:
    """Months, days, and any month or weekday from 1 that opens a period; None if of neither."""
    if type(value) is pd.DateOffset:
        sizes = {"years": (12, 0), "months": (1, 0), "weeks": (0, 7), "days": (0, 1)}
        if not value.kwds.keys() <= sizes.keys():
            return None
        months, days = (
            value.n * sum(n * sizes[name][i] for name, n in value.kwds.items()) for i in (0, 1)
        )
        return (months, days, None) if min(months, days) == 0 < months + days else None
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in "MY":
        value = f"{value.astype('m8[M]').astype(int)} months"
    text = value.freqstr if isinstance(value, pd.offsets.BaseOffset) else value
    match = isinstance(text, str) and re.fullmatch(r"\s*([1-9]\d*)?\s*([A-Za-z-]+)\s*", text)
    if not match:
        return None
    n, word = int(match[1] or 1), match[2]
    if alias := _ALIAS.fullmatch(word):
        opens = _MONTHS.index(alias["month"]) + 1 if alias["month"] else None
        if opens and alias["side"] != "S":  # "Q-MAR" names the month that closes a year
            opens = opens % 12 + 1
        return n * _ALIAS_MONTHS[alias["period"]], 0, opens
    if word.startswith("W-") and word[2:] in _WEEKDAYS:  # and "W-SUN" the day that closes a week
        return 0, 7 * n, (_WEEKDAYS.index(word[2:]) + 1) % 7 + 1
    months, days = _WORDS.get("d" if word == "B" else word.lower(), (0, 0))
    return (n * months, n * days, None) if months or days else None


def add_months(wall: Any, months: Any) -> Array:
    """The same day and hour so many months on, or that hour on the last day of a shorter month."""
    times = np.asarray(wall).astype("M8[us]")
    day, month = times.astype("M8[D]"), times.astype("M8[M]")
    target = month + np.asarray(months).astype("m8[M]")
    last = (target + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    moved = target.astype("M8[D]") + (day - month.astype("M8[D]"))
    return np.asarray(np.minimum(moved, last) + (times - day))


def month_numbers(wall: pd.DatetimeIndex) -> Array:
    return np.asarray(wall).astype("M8[M]").astype(np.int64)


@dataclass(frozen=True)
class Step:
    """Whole months or whole days on a clock of datetimes, or else a fixed length."""

    clock: Clock
    length: float  # in the clock's unit; the average, for months and days
    months: int = 0
    days: int = 0
    opens: int | None = None  # the month or weekday, from 1, with which a period opens

    @classmethod
    def of(cls, value: Any, clock: Clock, what: str = "step") -> "Step":
        """From ``"month"``, ``"3 months"``, ``"MS"``, ``"28D"``, ``"6h"``, a number or a Step."""
        if isinstance(value, Step):
            return value
        size = calendar_size(value)
        if size is None or (not clock.is_datetime and seconds_in(value) is not None):
            return cls(clock, clock.duration(value, what))
        months, days, _ = size
        length = clock.duration(f"{months} months" if months else f"{days} days")
        return cls(clock, length, *size) if clock.is_datetime else cls(clock, length)

    @classmethod
    def between(cls, low: Array, high: Array, clock: Clock) -> "Step | None":
        """The step that leads from each start to its end. The first and last may be cut short."""
        for inner in (slice(None), slice(-1), slice(1, None), slice(1, -1)):
            if low[inner].size < (1 if inner == slice(None) else 2):
                continue
            start, end = low[inner], high[inner]
            for step in cls._candidates(start[0], end[0], clock):
                # A skipped midnight opens its day an hour late, so one end or the other is tried.
                slack = 1e-4 * step.length
                fits = (np.abs(step.after(start) - end) < slack) | (
                    np.abs(step.after(end, -1) - start) < slack
                )
                if fits.all() and (high - low).max() < 1.11 * step.length:
                    return step
        return None

    @classmethod
    def _candidates(cls, start: float, end: float, clock: Clock) -> list["Step"]:
        fixed = cls(clock, float(end - start))
        if not clock.is_datetime:
            return [fixed]
        days = fixed.length / clock.duration("day")
        sizes = {"months": round(days / 30.4375), "days": round(days)}
        return [*(cls.of(f"{n} {word}", clock) for word, n in sizes.items() if n), fixed]

    @property
    def name(self) -> str:
        """As it follows "per": month, 2 months, week, 28 days."""
        if (self.months, self.days) in _NAMES:
            return _NAMES[self.months, self.days]
        if self.months:
            return f"{self.months} months" if self.months % 12 else f"{self.months // 12} years"
        if self.days:
            return f"{self.days} days"
        return f"{self.length:g} {self.clock.unit or 'units of time'}"

    def after(self, t: Any, n: Any = 1) -> Array:
        """The times `n` steps after `t`. Either may be an array, and `n` may be negative."""
        t, n = np.atleast_1d(np.asarray(t, dtype=float)), np.asarray(n)
        if not self.months and not (self.days and self.clock.zone):
            return t + n * self.length
        wall = self.clock.to_wall(t)
        if self.clock.zone:  # a day whose midnight was skipped still starts at midnight
            midnight = wall.normalize()
            wall = wall.where(np.abs(self.clock.from_wall(midnight) - t) > self._slack, midnight)
        if self.months:
            return self.clock.from_wall(add_months(wall, n * self.months))
        return self.clock.from_wall(np.asarray(wall) + (n * self.days).astype("m8[D]"))

    @property
    def _slack(self) -> float:
        return 1e-9 * self.length

    def tile(self, start: float, end: float) -> Array:
        """Edges a step apart from `start`, and then `end`, which may cut the last step short."""
        return self._edges(start, start, end)

    def cut(self, start: float, end: float) -> Array:
        """Edges of the calendar's periods from `start` to `end`, which may cut the outer two short.

        Years open in January, weeks on Monday, and days and their parts at midnight. Steps that
        have no place on the calendar, such as 28 days, count from the day or time of `start`.
        """
        if not self.clock.is_datetime:
            return self.tile(start, end)
        day = np.asarray(self.clock.to_wall(start))[0].astype("M8[D]")
        shift = (self.opens or 1) - 1
        if self.months:
            month = day.astype("M8[M]")
            into = (month.astype(int) - shift) % np.gcd(self.months, 12)
            day = (month - np.timedelta64(into, "M")).astype("M8[D]")
        elif self.days == 7 or self.opens:
            day -= np.timedelta64(((day - _A_MONDAY).astype(int) - shift) % 7, "D")
        elif not self.days:
            parts = self.clock.duration("day") / self.length
            if abs(parts - round(parts)) > 1e-9 * parts:
                return self.tile(start, end)
        origin = float(self.clock.from_wall([day])[0])
        if not (self.months or self.days):
            origin += self.length * np.floor((start - origin) / self.length)
        return self._edges(origin, start, end)

    def _edges(self, origin: float, start: float, end: float) -> Array:
        n = (end - origin) / self.length
        check_size(n, "bins", "Use wider ones.", MAX_CELLS)
        inner = self.after(origin, np.arange(1, int(n) + 2))
        slack = self._slack + 4 * np.spacing(max(abs(start), abs(end)))
        return np.concatenate(
            [[start], inner[(inner > start + slack) & (inner < end - slack)], [end]]
        )
