"""Reading a column that names weeks, months, quarters or spans of years."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayespp._checks import warn
from bayespp._types import Array
from bayespp.data._read._values._cells import (
    DATE_RANGE,
    DATED_WEEK,
    FOOTNOTE,
    MONTHS,
    PERIOD_TAGS,
    PERIODS,
    YEARS,
    is_period,
    kind_of,
    tidy,
)
from bayespp.data._read._values._dates import DateOptions, Distinct, Where, in_zone, parse_dates
from bayespp.data._read._values._names import hints_at_calendar, period_in
from bayespp.data._read._values._numbers import clean_text

_MONTH_NUMBERS = {name: n for n, name in enumerate(dict.fromkeys(MONTHS.values()), 1)}
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}
_SEASONS_OPEN = 7  # the middle of the year is never more than six months from the truth
_YEARS = re.compile(YEARS + FOOTNOTE)

Parts = dict[str, Any]  # the groups of one of PERIODS


class Periods(NamedTuple):
    starts: pd.DatetimeIndex  # NaT where a cell cannot be read
    width: str | None


def _match(text: str) -> Parts | None:
    return next((m.groupdict() for form in PERIODS if (m := form.fullmatch(text))), None)


def holds_periods(cells: Sequence[str], name: str, of_bins: bool) -> bool:
    """Whether a column's first cells name periods, and not days or plain numbers."""
    texts = [text for text in dict.fromkeys(map(tidy, cells)) if kind_of(text) != "missing"]
    sure = [is_period(text) for text in texts]
    if any(kind_of(text) == "date" and not own for text, own in zip(texts, sure, strict=True)):
        return False
    if 2 * sum(sure) > len(texts):
        return True
    # 201901, 2019.01 and 01/19 may be anything, so their header or their order must speak.
    found = [_match(text) for text in texts]
    if not texts or 10 * found.count(None) > len(texts):
        return False
    parts = [own for own in found if own and own.get("number")]
    if not parts or min(map(len, texts)) < 4:
        return False
    numbers = [int(own["number"]) for own in parts]
    unit = period_in(name)
    if unit or "season" in tidy(name):
        padded = unit == "quarter" or not any(re.fullmatch(r"\d{4}\.\d|\d{4}", t) for t in texts)
        return padded and (unit is None or max(numbers) <= {"week": 53, "month": 13}.get(unit, 4))
    if not all(re.fullmatch(r"\d{4}\.?\d\d|\d\d?[./]\d{4}|\d\d[-/]\d\d", text) for text in texts):
        return False
    years = {own["year"] for own in parts}
    named = hints_at_calendar(name)
    if min(numbers) < 1 or not (of_bins or named):
        return False
    if max(numbers) <= 12:  # in one year, 2019.01 to 2019.12 may be decimals
        return len(years) > 1 or named or "." not in texts[0]
    return len(years) > 1 and max(numbers) in (52, 53) and texts[0].isdigit()


def parse_periods(column: Any, name: str, options: DateOptions, where: Where) -> Periods:
    """`name` is the column's, which may say whether 2019-05 is a week, and in whose calendar."""
    cells = Distinct(clean_text(column))
    texts = list(map(tidy, cells.values))

    def where_is(i: int) -> str:
        return where(cells.first_row(np.arange(len(texts)) == i))

    if ranges := [m for text in texts if (m := re.fullmatch(DATE_RANGE, text))]:
        firsts = [m[1] if (m := re.fullmatch(DATE_RANGE, text)) else "" for text in texts]
        ends = [m[2] for m in ranges]  # they help to settle the order of day and month
        dates = parse_dates(pa.array(firsts + ends), options, lambda i: where_is(i % len(texts)))
        return Periods(cells.spread(dates[: len(texts)]), None)
    if any(weeks := [re.fullmatch(DATED_WEEK, text) for text in texts]):
        dates = parse_dates(pa.array([m["day"] if m else "" for m in weeks]), options, where_is)
        back = np.array([6 if m and m["end"] else 0 for m in weeks]).astype("m8[D]")
        starts = in_zone(dates.tz_localize(None).normalize() - back, options, where_is)
        return Periods(cells.spread(starts), "week")
    reader = _Reader(texts, name, options, where_is)
    opens, width = reader.spans() or reader.parts_of_years()
    return Periods(in_zone(cells.spread(pd.DatetimeIndex(opens)), options, where), width)


def _first_of(year: int, month: int) -> np.datetime64:
    """`month` may run past 12."""
    return np.datetime64(int(12 * (year - 1970) + month - 1), "M")


def _week_opens(year: int, week: int, weekday: int) -> dt.date | None:
    """Week 1 holds 4 January, both in ISO's weeks from Monday and in MMWR's from Sunday."""
    fourth = dt.date(year, 1, 4)
    start = fourth + dt.timedelta(7 * (week - 1) - (fourth.weekday() - weekday) % 7)
    return start if week > 0 and (start + dt.timedelta(3)).year == year else None


class _Reader:
    """The distinct cells of a column, in the order in which they first appear."""

    def __init__(self, texts: list[str], name: str, options: DateOptions, where: Where) -> None:
        self.texts, self.name, self.options, self.where = texts, tidy(name), options, where
        self.starts: Array = np.full(len(texts), "NaT", "M8[us]")

    def year(self, digits: str) -> int:
        if len(digits) == 4:
            return int(digits)
        first = self.options.first_year or dt.date.today().year - 98
        return first + (int(digits) - first) % 100

    def spans(self) -> tuple[Array, str] | None:
        """Seasons such as 2003/04, or groups of years such as 2000-2004."""
        found = {i: m for i, text in enumerate(self.texts) if (m := _YEARS.fullmatch(text))}
        found = {i: m for i, m in found.items() if len(m["year"]) >= len(m["next"])}
        if 2 * len(found) <= len(self.texts) or period_in(self.name):
            return None
        first = np.array([self.year(m["year"]) for m in found.values()])
        more = (np.array([int(m["next"]) for m in found.values()]) - first) % 100
        full = all(len(m["next"]) == 4 for m in found.values())
        step = np.diff(np.unique(first)).min(initial=10**4)
        if (more != more[0]).any() and full:
            raise ValueError(
                f"{self.where(list(found)[(more != more[0]).argmax()])} spans other years than "
                "the first row does. Give each bin its own width with bp.Counts(values, edges)."
            )
        named = re.search(r"season|year|fy", self.name)
        if (more != more[0]).any() or not (full or named or len(found) > 1):
            return None
        grouped = step == more[0] + 1 or (full and more[0] > 1)
        if more[0] != 1 and not grouped:
            return None
        opens = self.options.year_start or 1
        if not grouped and self.options.year_start is None:
            opens = _SEASONS_OPEN
            warn(
                f"{self.where(next(iter(found)))} was read as a season of twelve months from "
                "1 July. If seasons open in another month pass year_start=, such as 4 for April."
            )
        self.starts[list(found)] = [_first_of(year, opens) for year in first]
        return self.starts, f"{more[0] + 1} years" if grouped else "year"

    def parts_of_years(self) -> tuple[Array, str]:
        found = {i: parts for i, text in enumerate(self.texts) if (parts := _match(text))}
        self._check_years(found)
        bare = self._bare_unit([int(p["number"]) for p in found.values() if _is_bare(p)])
        widths = {i: self._width(parts, bare) for i, parts in found.items()}
        (width, _), *_ = Counter(widths.values()).most_common() or [("month", 0)]
        for i in [i for i, own in widths.items() if own != width][:1]:
            raise ValueError(
                f"{self.where(i)} covers {widths[i]}, but most rows cover {width}. Keep the rows "
                "of one length, so that no event is counted twice."
            )
        if width == "1 week":
            self._weeks(found)
        else:
            months = int(width.split()[0])
            for i, parts in found.items():
                self.starts[i] = self._opening(i, parts, months)
        return self.starts, width

    def _check_years(self, found: dict[int, Parts]) -> None:
        """Jan-19 is a month among other months, but a day beside Jan-20."""
        short = {i: parts for i, parts in found.items() if len(parts["year"]) == 2}
        months = [
            (parts.get("month") or parts["number"], parts["year"])
            for parts in short.values()
            if parts.get("month") or _is_bare(parts)
        ]
        by_year = Counter(year for _, year in months)
        if (len(by_year) > max(1, len(months) / 2) and not period_in(self.name)) or (
            len(by_year) > 27 and max(by_year) <= "31"
        ):
            raise ValueError(
                f"{self.where(next(iter(short)))} may be a month and a year, or a day with no "
                "year. Write the year in full, or pass a format such as format='%b-%y'."
            )
        first = self.options.first_year or dt.date.today().year - 98
        old = [i for i, parts in short.items() if self.year(parts["year"]) < first + 50]
        for i in old[:1] if self.options.first_year is None else ():
            warn(
                f"Two-digit years were read as {first} to {first + 99}, so {self.where(i)} is in "
                f"{self.year(short[i]['year'])}. If not, pass first_year=."
            )

    def _bare_unit(self, numbers: list[int]) -> str:
        """What the 5 of 2019-05 counts."""
        if unit := period_in(self.name):
            return unit
        if len({n for n in numbers if 12 < n <= 53}) > 1:
            return "week"
        unpadded = not any(re.search(r"(\D|\d{4})0\d$|^0", text) for text in self.texts)
        return "quarter" if unpadded and len(numbers) > 4 and max(numbers) == 4 else "month"

    @staticmethod
    def _width(parts: Parts, bare: str) -> str:
        if parts.get("month"):
            first, last = (
                _month_number(parts.get(key) or parts["month"]) for key in ("month", "last")
            )
            months = (last - first) % 12 + 1
        elif parts.get("number"):
            unit = PERIOD_TAGS.get(parts.get("tag"), bare)  # type: ignore[arg-type]
            if unit == "week":
                return "1 week"
            months = _MONTHS_IN[unit]
        else:
            months = 120 if parts.get("decade") else 12
        return "1 month" if months == 1 else f"{months} months"

    def _opening(self, i: int, parts: Parts, months: int) -> np.datetime64:
        year, opens = self.year(parts["year"]), self.options.year_start
        fiscal = bool(parts.get("fiscal") or parts.get("next"))
        if fiscal and opens is None:
            raise ValueError(
                f"{self.where(i)} is of a fiscal year or season, which may open in any month. "
                "Pass year_start=, such as 4 for April."
            )
        if opens is None or not (fiscal or (months > 1 and not parts.get("month"))):
            opens = 1
        year -= opens > 1 and not parts.get("next")  # FY2019 is the year that ends in 2019
        if parts.get("month"):
            month = _month_number(parts["month"])
            return _first_of(year + (month < opens), month)
        number = int(parts.get("number") or 1)
        if not 1 <= number <= max(1, 12 // months):
            return np.datetime64("NaT", "M")
        if months == 1 and opens > 1:
            raise ValueError(
                f"{self.where(i)} may count months from January or from the year's opening. "
                "Write the months' names."
            )
        return _first_of(year, opens + (number - 1) * months)

    def _weeks(self, found: dict[int, Parts]) -> None:
        for i in [i for i, parts in found.items() if parts.get("fiscal") or parts.get("next")][:1]:
            raise ValueError(
                f"{self.where(i)} is a week of a fiscal year or season, which is counted in many "
                "ways. Give each week's first day, or its ISO year."
            )
        weeks = {i: (self.year(parts["year"]), int(parts["number"])) for i, parts in found.items()}
        iso, mmwr = ({i: _week_opens(*week, day) for i, week in weeks.items()} for day in (0, 6))
        chosen, other = (mmwr, iso) if re.search(r"mmwr|cdc|epi", self.name) else (iso, mmwr)
        for i in [i for i, day in chosen.items() if day is None and weeks[i][1] <= 53][:1]:
            if None in other.values():
                raise ValueError(
                    f"{self.where(i)} is no ISO week: {weeks[i][0]} has no week {weeks[i][1]}. "
                    "Give the ISO year and not the calendar year, or each week's first day."
                )
            chosen, day = other, "Monday, as ISO" if other is iso else "Sunday, as MMWR"
            warn(f"Weeks open on {day} counts them, since only then is there {self.where(i)}.")
        self.starts[list(chosen)] = [np.datetime64(day or "NaT", "D") for day in chosen.values()]


def _is_bare(parts: Parts) -> bool:
    return bool(parts.get("number")) and not parts.get("tag")


def _month_number(name: str) -> int:
    return _MONTH_NUMBERS[MONTHS[name.rstrip(".")]]
