"""Days that differ year after year: a country's, the user's, or those that the record shows."""

import calendar
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dateutil.easter import easter
from scipy.ndimage import median_filter
from scipy.special import logsumexp

from bayespp._types import Array
from bayespp.data._clock import as_times
from bayespp.smoothers._structural._parts._effects import Effect, Prior, Times
from bayespp.smoothers._structural._parts._lattice import Lattice
from bayespp.smoothers._structural._parts._seasons import waves

_MONDAY = np.datetime64("1970-01-05")  # day 0 of a clock's wall time
_DAY = np.timedelta64(1, "D")
_MOST_NAMES = 64  # rarer holidays share the common effect
_COMMON_VARIANCE = 0.25
_HOUR_HARMONICS = 4
# A rule is kept at this log Bayes factor, about the log of the number of rules. No one day counts
# for more than `_MOST_EVIDENCE`, so that an outlier alone makes no holiday.
_EVIDENCE, _MOST_EVIDENCE = 6.5, 5.5
_SIZES = np.outer([-1, 1], np.geomspace(2, 60, 10)).ravel()  # of effects, in ordinary days' sds
_ORDINALS = ("first", "second", "third", "fourth", "fifth")


@dataclass(frozen=True, eq=False)
class Holidays(Effect, tag="smoothers.Holidays"):
    """An effect that all holidays share, and each one's own departure from it.

    In cells of a day or less, the shared effect may differ at weekends and through the day.
    """

    labels: tuple[str, ...]
    days: Array  # sorted, in local days since a Monday, as far as a forecast can reach
    which: Array  # each day's label, or ``len(labels)`` if it has no effect of its own
    cell_days: float
    name: str = "holidays"

    @property
    def _orders(self) -> Array:
        return np.arange(1, min(int(0.5 / self.cell_days + 0.1), _HOUR_HARMONICS) + 1)

    def shares(self, times: Times) -> Array:
        """The share of each cell that each holiday takes."""
        shares = np.zeros((times.days.size, len(self.labels) + 1))
        if self.cell_days < 1.001:
            today = np.floor(times.days)
            at = np.searchsorted(self.days, today).clip(max=self.days.size - 1)
            rows = np.flatnonzero(self.days[at] == today)
            shares[rows, self.which[at[rows]]] = 1
            return shares
        edges = times.clock.wall_time(times.edges) / times.clock.duration("1D")
        inside = (self.days + 0.5 >= edges[0]) & (self.days + 0.5 < edges[-1])
        rows = np.searchsorted(edges, self.days[inside] + 0.5, side="right") - 1
        np.add.at(shares, (rows, self.which[inside]), 1 / np.diff(edges)[rows])
        return shares

    def columns(self, times: Times) -> Array:
        shares = self.shares(times)
        common = shares.sum(axis=1, keepdims=True)
        weekend = common * ((times.days[:, None] % 7 >= 5) & (self.cell_days < 1.001))
        hours = (common - weekend) * waves(times.days, self._orders)
        return np.hstack([common, weekend, shares[:, :-1], hours])

    def prior(self) -> Prior:
        group = np.repeat([0, 1, 2], [2, len(self.labels), 2 * self._orders.size])
        shapes = [(group == k) * size for k, size in ((1, 1.0), (2, 0.25)) if (group == k).any()]
        return Prior(_COMMON_VARIANCE * (group == 0), np.reshape(shapes, (-1, group.size)))


def check_holidays(given: Any) -> Any:
    """The setting as a country's code, or as a tuple of pairs of an ISO date and a name."""
    if given is None:
        return None
    if isinstance(given, str):
        _of_country(given, [])
        return given
    if hasattr(given, "country") and hasattr(given, "subdiv") and not len(given):
        return "-".join(filter(None, (given.country, given.subdiv)))  # it fills itself in lazily
    if isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex):
        given = given.to_dict()
    if isinstance(given, tuple) and given and all(isinstance(pair, tuple) for pair in given):
        given = dict(given)
    dates = as_times(list(given) if isinstance(given, Mapping) else given, "holiday")
    if not len(dates):
        return ()
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
        raise ValueError(
            f"holidays={given!r:.60} is not understood. Give a country's code such as 'US' or "
            "'DE-BY', a list of dates, or a dict from dates to names."
        )
    names = given.values() if isinstance(given, Mapping) else map(_date_name, dates)
    return tuple(zip(dates.strftime("%Y-%m-%d"), map(str, names), strict=True))


def _date_name(date: Any) -> str:
    return f"{date.day} {calendar.month_name[date.month]}"


def _of_country(code: str, years: Any) -> Any:
    import holidays

    country, _, region = code.partition("-")
    try:
        return holidays.country_holidays(country.upper(), subdiv=region or None, years=years)
    except NotImplementedError:
        raise ValueError(
            f"holidays={code!r} is not a known country or region. Give an ISO code such as 'US' "
            "or 'DE-BY', or a list of dates."
        ) from None


def make_holidays(given: Any, lattice: Lattice, counts: Array, exposure: Array) -> Holidays | None:
    """From a setting that `check_holidays` gave. With None, they are learned."""
    clock = lattice.clock
    if given == () or (given is None and not clock.is_datetime):
        return None
    if not clock.is_datetime:
        raise ValueError("Holidays need data whose times are datetimes. Leave `holidays` out.")
    day = clock.duration("1D")
    first, last = (clock.wall_time(np.array(lattice.span)) // day).astype(int)
    reach = first + int(min((lattice.limit - lattice.span[0]) / day + 400, 2e5))
    if given is None:
        if lattice.step > 1.001 * day or last - first < 400:
            return None
        days, names = _learn(Times.of(lattice.edges, clock).days, counts, exposure, reach)
    else:
        if isinstance(given, str):
            years = (_MONDAY + np.array([first, reach]) * _DAY).astype("M8[Y]").astype(int) + 1970
            given = list(_of_country(given, range(years[0], years[1] + 1)).items())
        days = (np.array([date for date, _ in given], dtype="M8[D]") - _MONDAY).astype(int)
        names = np.array([name for _, name in given])
    if not days.size:
        return None
    days, kept = np.unique(days, return_index=True)
    names = names[kept]
    inside = (days >= first) & (days <= last)
    dates = _MONDAY + days[inside] * _DAY
    past = pd.Series((dates - dates.astype("M8[Y]")).astype(int)).groupby(names[inside])
    common = past.size().sort_values(ascending=False, kind="stable").index[:_MOST_NAMES]
    labels = past.first()[common].sort_values(kind="stable").index  # in the year's order
    which = labels.get_indexer(names) % (len(labels) + 1)
    return Holidays(tuple(map(str, labels)), days, which, lattice.step / day)


def _learn(cell_days: Array, counts: Array, exposure: Array, reach: int) -> tuple[Array, Array]:
    """The days up to `reach`, with names, of the rules whose days stand out in the record."""
    today = np.floor(cell_days).astype(int)
    first = int(today.min())
    totals, watched = (np.bincount(today - first, a) for a in (counts, exposure))
    whole = np.flatnonzero(watched > 0)
    if today.size > 1.5 * totals.size:  # a part of a day says little of the whole
        hours = np.bincount(today - first, exposure > 0)
        whole = np.flatnonzero(hours > 0.8 * np.median(hours[whole]))
    none = np.empty(0, dtype=int), np.empty(0, dtype=str)
    if whole.size < 100:
        return none
    residual = _day_residuals(whole + first, totals[whole], watched[whole])[:, None]
    spread = 1 + (0.35 * _SIZES) ** 2
    special = -((residual - _SIZES) ** 2) / (2 * spread) - np.log(2 * np.pi * spread) / 2
    ordinary = np.log(3 / 8) - 2.5 * np.log1p(residual**2 / 4)  # Student's, with 4 degrees
    evidence = np.logaddexp(np.log(0.1), np.log(0.9) + special - ordinary).clip(max=_MOST_EVIDENCE)
    rules = _rules(whole + first)
    known, member = np.unique(rules, return_inverse=True)
    member = member.reshape(rules.shape)
    chosen: list[Any] = []
    sums = np.column_stack(
        [np.bincount(member.ravel(), np.tile(e, len(rules))) for e in evidence.T]
    )
    live = np.flatnonzero(known >= 0)
    while live.size and len(chosen) < _MOST_NAMES:
        factors = logsumexp(sums[live], axis=1) - np.log(_SIZES.size)
        factors -= _handicap(known[live])
        if factors.max() < _EVIDENCE:
            break
        best, live = live[factors.argmax()], live[factors > _EVIDENCE - 2]
        chosen.append(known[best])
        for day in np.flatnonzero((member == best).any(axis=0)):
            sums[member[:, day]] -= evidence[day]
            evidence[day] = 0
    if not chosen:
        return none
    days = np.arange(first, reach)
    rules = _rules(days)
    hits = [days[(rules == rule).any(axis=0)] for rule in chosen]
    return np.concatenate(hits), np.repeat(list(map(_rule_name, chosen)), list(map(len, hits)))


def _handicap(rules: Array) -> Array:
    """Favour the plainer of two rules that pick much the same days.

    A few years cannot tell a fourth weekday from a last, which is the usual rule for Mondays.
    """
    family = rules // 1000
    last_monday = (family == 2) & (rules % 1000 % 7 == 0)
    return np.asarray(1.0 * (family >= 3) + 0.01 * np.where(last_monday, 0.5, family))


def _day_residuals(days: Array, counts: Array, exposure: Array) -> Array:
    """How far each day is from its neighbours and its weekday, in that weekday's sds.

    Weekends often have a season and a noise of their own, so each weekday is judged by itself.
    """
    logs = np.log((counts + 0.5) / exposure)
    weekdays = [own for k in range(7) if (own := days % 7 == k).any()]
    usual, away = np.zeros(days.size), logs - median_filter(logs, 21, mode="mirror")
    for own in weekdays:
        usual[own] = np.median(away[own])
    level = median_filter(logs - usual, 21, mode="mirror") + usual
    residual = np.zeros(days.size)
    for own in weekdays:
        error = logs[own] - level[own]
        if error.size > 4:  # the median of the six weeks around, without the day itself
            error = error - median_filter(error, footprint=np.arange(7) != 3, mode="mirror")
        expected = np.exp(logs[own] - error) * exposure[own]
        extra = max(0.0, (np.median(np.abs(error)) / 0.6745) ** 2 - float(np.median(1 / expected)))
        residual[own] = 2 * np.sqrt(expected / (1 + extra * expected)) * np.expm1(error / 2)
    return residual


def _rules(days: Array) -> Array:
    """Rows of the rules that pick each day, or -1. A rule's thousands are its family.

    The families: a date; the nth weekday of a month; the last; the day after an nth; a day near
    Easter; and a date that moves from a weekend to the nearest weekday.
    """

    def date(dates: Array) -> Array:
        month = dates.astype("M8[M]")
        return np.asarray(month.astype(int) % 12 * 31 + (dates - month).astype(int))

    def nth(dates: Array) -> Array:
        month = dates.astype("M8[M]")
        weekday = (dates - _MONDAY).astype(int) % 7
        return (month.astype(int) % 12 * 7 + weekday) * 5 + (dates - month).astype(int) // 7

    dates = _MONDAY + days * _DAY
    month = dates.astype("M8[M]")
    years, year = np.unique(dates.astype("M8[Y]").astype(int) + 1970, return_inverse=True)
    sundays = np.array([easter(int(y)) for y in years.clip(1, 9999)], dtype="M8[D]")
    from_easter, own = (dates - sundays[year]).astype(int), nth(dates)
    return np.array(
        [
            date(dates),
            1000 + own,
            np.where((dates + 7 * _DAY).astype("M8[M]") > month, 2000 + own // 5, -1),
            3000 + nth(dates - _DAY),
            np.where(np.abs(from_easter - 6) <= 56, 4100 + from_easter, -1),
            5000 + date(dates),
            np.where(days % 7 % 4 == 0, 5000 + date(dates + np.where(days % 7, 1, -1) * _DAY), -1),
        ]
    )


def _rule_name(rule: int) -> str:
    family, number = divmod(int(rule), 1000)
    if family in (0, 5):
        name = f"{number % 31 + 1} {calendar.month_name[number // 31 + 1]}"
        return f"{name}, or the nearest weekday" if family else name
    if family == 4:
        return f"Easter {number - 100:+d}" if number != 100 else "Easter"
    place, ordinal = (number, "last") if family == 2 else (number // 5, _ORDINALS[number % 5])
    name = f"{ordinal} {calendar.day_name[place % 7]} of {calendar.month_name[place // 7 + 1]}"
    return f"day after the {name}" if family == 3 else name
