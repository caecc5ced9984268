"""Finding the columns of a table that hold its times and its counts."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespp._checks import warn
from bayespp.data._read._files._table import Table
from bayespp.data._read._values._cells import MONTHS, YEAR, is_period, kind_of, tidy, usual_kind
from bayespp.data._read._values._names import (
    calendar_part,
    hints_at_calendar,
    hints_at_time,
    names_counts,
    names_id,
    names_tally,
    names_time,
    names_time_of_day,
    words,
)
from bayespp.data._read._values._periods import holds_periods
from bayespp.data._time._periods import names_an_end

# Seconds in each unit, and the second since 1970 at which its count is zero.
EPOCHS = {
    "s": (1.0, 0),
    "ms": (1e-3, 0),
    "us": (1e-6, 0),
    "ns": (1e-9, 0),
    "excel": (86400.0, -2209161600),
}
# A database gives a date a midnight or a noon, and a time of day a date.
PADDING = r"(?:t|,? +)(?:0?0|12):00(?::00(?:\.0+)?)?(?: ?[ap]m)? ?(?:z|utc|\+00:?0?0?)?$"
ANCHOR = r"(?:1899-12-3[01]|1900-01-01|1970-01-01)[t ]"
_COMPACT = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d){1,2})?")
_WHOLE = re.compile(r"\d+(\.0+)?|\d{1,3}([,. ']\d\d\d?)*[,. ']\d{3}")
_VERSION = re.compile(r"\d\d?\.\d\d?\.\d\d?")
_PART_CELLS = {
    "year": rf"(fy ?)?({YEAR}([-/]\d+)?|(?<=fy)\d\d)",
    "quarter": r"((q|qtr|quarter|t|k) ?)?0?[1-4]",
    "month": rf"m?(0?[1-9]|1[0-2])|(0?\d |1\d )?({'|'.join(MONTHS)})\.?",
    "week": r"((w|wk|week|kw) ?)?([0-4]?\d|5[0-3])",
    "day": r"0?[1-9]|[12]\d|3[01]",
    "day of year": r"[0-3]?\d?\d",
    "hour": r"[01]?\d|2[0-4]",
    "minute": r"[0-5]?\d",
    "second": r"[0-6]?\d(\.\d+)?",
}


class Columns:
    """What the first rows of a table show of each column."""

    def __init__(self, table: Table, of_bins: bool) -> None:
        self.table, self.of_bins = table, of_bins
        self.names = [table.own_name(i) for i in range(len(table.names))]
        self._cells: dict[int, list[str]] = {}
        self._kinds: dict[int, str] = {}

    def cells(self, column: int) -> list[str]:
        """The first cells that are not missing."""
        if column not in self._cells:
            texts = map(tidy, self.table.sample_of(column))
            self._cells[column] = [text for text in texts if kind_of(text) != "missing"]
        return self._cells[column]

    def mostly(self, column: int, pattern: str | re.Pattern[str]) -> bool:
        """Whether nine cells in ten fit, so that a slip is reported and does not hide a column."""
        fits = [bool(re.fullmatch(pattern, cell)) for cell in self.cells(column)]
        return bool(fits) and 10 * sum(fits) >= 9 * len(fits)

    def _is_whole(self, column: int) -> bool:
        """1.200 is whole only in a column that has no other decimals."""
        decimals = any(re.fullmatch(r"\d+[.,](?!0+$)(\d\d?|\d{4,})", c) for c in self.cells(column))
        return self.mostly(column, r"\d+(\.0+)?" if decimals else _WHOLE)

    def kind(self, column: int) -> str:
        """One of missing, date, period, clock, number and text."""
        if column not in self._kinds:
            self._kinds[column] = self._find_kind(column)
        return self._kinds[column]

    def _find_kind(self, column: int) -> str:
        cells = list(dict.fromkeys(self.cells(column)))
        kind = usual_kind(self.cells(column))
        if kind != "clock" and holds_periods(cells, self.names[column], self.of_bins):
            return "period"
        numbers = [cell for cell in cells if kind_of(cell) == "number"]
        # Read as numbers, 20240131 and 20240201 would be 70 days apart.
        if kind == "number" and len(numbers) > 1 and all(map(_COMPACT.fullmatch, numbers)):
            return "date"
        return kind

    def free(self, taken: Sequence[int]) -> list[int]:
        """The other columns, less the index that pandas or R writes before them."""
        return [i for i in range(len(self.names)) if i not in taken and not self._is_index(i)]

    def _is_index(self, column: int) -> bool:
        unnamed = tidy(self.names[column]) in ("", "unnamed: 0", "rownames", "__index_level_0__")
        if not (unnamed and any(self.names) and len(self.names) > 1):
            return False
        years = self.mostly(column, YEAR) and not any(map(hints_at_calendar, self.names))
        numbered = all(cell.strip().isdigit() for cell in self.table.sample_of(column))
        return numbered and not (years and self.of_bins) and self.kind(column) == "number"

    def _is_id(self, column: int) -> bool:
        if names_id(self.names[column]):
            return True
        return self.mostly(column, _VERSION) and any(c[-2] == "." for c in self.cells(column))

    def part(self, column: int) -> str | None:
        """The part of a date that a column holds, if its name and its cells agree."""
        name = tidy(self.names[column])
        part = calendar_part(self.names[column]) or {"date": "day", "m": "month"}.get(name)
        if part is None and self.kind(column) == "text":  # names and marks speak for themselves
            found = (p for p in ("month", "quarter", "week") if self.mostly(column, _PART_CELLS[p]))
            return next(found, None)
        if part is None and name == "season":
            part = "year"
        return part if part and self.mostly(column, rf"({_PART_CELLS[part]})(\.0)?") else None

    def holds_years(self, column: int) -> bool:
        return self.mostly(column, rf"({_PART_CELLS['year']})(\.0)?")

    def choose_time(self, taken: Sequence[int], epoch: str | None = None) -> list[int]:
        """The one plausible column, or the several that make up a time."""
        free = self.free(taken)
        if epoch:
            return self._one(self._since_epoch(free, epoch), free)
        return self.choose_dates(taken) or self._one(self._undated(free), free)

    def choose_dates(self, taken: Sequence[int]) -> list[int]:
        """As `choose_time`, but nothing if the times are not dates or periods."""
        free = [i for i in self.free(taken) if not self._is_id(i)]
        dates, periods = ([i for i in free if self.kind(i) == kind] for kind in ("date", "period"))
        timed = [i for i in free if self.kind(i) == "number" and hints_at_time(self.names[i])]
        timed = [i for i in timed if not self.part(i)]
        if any(i not in self.table.nested for i in dates + timed):
            dates = [i for i in dates if i not in self.table.nested]
        # 2.13.10 passes for a date only if nothing else could be the time.
        sure = [
            i for i in dates if not self.mostly(i, _VERSION) or hints_at_calendar(self.names[i])
        ]
        dates = sure or ([] if timed else dates)
        anchored = [i for i in dates if self.mostly(i, f"{ANCHOR}.*")]
        if len(dates) == 2 and len(anchored) == 1:
            return [i for i in dates if i not in anchored] + anchored
        if self.of_bins and len(dates) == 2:
            dates = self._opening_of(dates)
        if dates:
            return self._with_time_of_day(dates, free)
        parts = self._parts(free)
        if any(self.part(i) in ("day", "day of year") for i in parts):
            return self._with_time_of_day(parts, [i for i in free if i not in parts], whole=True)
        if timed and not self.of_bins:
            return []
        if parts or not periods:
            return parts
        written = [i for i in periods if any(map(is_period, self.cells(i)))]
        periods = written or [i for i in periods if not names_counts(self.names[i])]
        fractions = [i for i in free if self.kind(i) == "number" and not self._is_whole(i)]
        named = [i for i in periods if hints_at_calendar(self.names[i])]
        if not periods or (fractions and not self.of_bins and len(free) == 2 and not named):
            return []
        return self._one(self._finest(named or periods), free)

    def _finest(self, periods: list[int]) -> list[int]:
        """Of a month's name and its code, either; of months and their quarters, the months."""
        sizes = [len(set(self.cells(i))) for i in periods]
        finest = periods[int(np.argmax(sizes))]
        nested = all(
            len(set(zip(*map(self.table.sample_of, (i, finest)), strict=False))) <= max(sizes)
            for i in periods
        )
        alike = len({tuple(words(self.names[i])[:1]) for i in periods}) == 1
        return [finest] if nested and (alike or sizes.count(max(sizes)) == 1) else periods

    def _opening_of(self, dates: list[int]) -> list[int]:
        """Of the columns that say when bins open and close, the first."""
        opening = [i for i in dates if {"start", "begin", "from"} & set(words(self.names[i]))]
        names = [self.names[i] for i in dates if i not in opening]
        paired = len(names) == 1 and (names_an_end(names[0]) or "to" in words(names[0]))
        return opening if paired else dates

    def _parts(self, free: list[int]) -> list[int]:
        """A year, with the columns that narrow it most."""
        found: dict[str | None, list[int]] = {}
        for i in sorted(free, key=lambda i: len(self.names[i])):
            found.setdefault(self.part(i), []).append(i)
        if len(found.get("year", [])) > 1 and "week" in found:  # a week belongs to its own year
            own = [i for i in found["year"] if re.search("iso|mmwr|epi", tidy(self.names[i]))]
            found["year"] = own or found["year"]
        if len({tuple(self.cells(i)) for i in found.get("year", [])}) != 1:
            return []
        if "week" in found and "month" in found and len(set(self.cells(found["week"][0]))) <= 5:
            del found["week"]  # of the month
        for rest in (("month", "day"), ("day of year",), ("week",), ("month",), ("quarter",)):
            if all(part in found for part in rest):
                return [found[part][0] for part in ("year", *rest)]
        return []

    def _with_time_of_day(
        self, dates: list[int], free: list[int], whole: bool = False
    ) -> list[int]:
        """`whole` says that `dates` are the parts of one date, and not rivals."""
        clocks = [i for i in free if self.kind(i) == "clock"]
        rows = list(zip(*map(self.table.sample_of, dates), strict=False))
        daily = self.of_bins and len(set(rows)) == len(rows)  # then an hour says when it was read
        if not clocks and not daily:
            clocks = [i for i in free if self.part(i) == "hour" or self.is_military(i)]
        timed = {i for i in dates if any(":" in re.sub(PADDING, "", c) for c in self.cells(i))}
        if not clocks and not timed and not self.of_bins:
            self._check_unjoined([i for i in free if i not in dates])
        if not clocks or len(timed) == len(dates):
            return dates if whole else self._one(dates, free)
        named = [i for i in clocks if names_time_of_day(self.names[i])]
        if len(named) != 1 or not (whole or len(dates) == 1):
            rivals = clocks if self.kind(clocks[0]) == "clock" else []
            return dates if whole and not rivals else self._one(sorted(dates + rivals), free)
        finer = [i for part in ("minute", "second") for i in free if self.part(i) == part]
        return dates + named + (finer if self.part(named[0]) == "hour" else [])

    def _check_unjoined(self, others: list[int]) -> None:
        for i in others:
            named = self._names_clock(i) and len(self.names[i]) > 1
            if named and self.mostly(i, r"\d.*") and self.kind(i) != "date":
                warn(
                    f"Only the dates of {self.table.source} were read: {self.cells(i)[0]!r} in "
                    f"{self.table.title(i)} is not plainly a time of day. If it is one, write it "
                    "as 14:30."
                )

    def _names_clock(self, column: int) -> bool:
        name = self.names[column]
        return bool(words(name)) and names_time_of_day(name) and not hints_at_calendar(name)

    def is_military(self, column: int) -> bool:
        """Whether a column holds times of day such as 930 and 1745, or 174500."""
        cells = self.cells(column)
        if not (self._names_clock(column) and cells and all(map(str.isdecimal, cells))):
            return False
        digits = 6 if max(map(len, cells)) > 4 else 4
        padded = [cell.zfill(digits) for cell in cells]
        fits = all(re.fullmatch(r"([01]\d|2[0-3])([0-5]\d){1,2}|2400", cell) for cell in padded)
        return fits and max(padded) >= "06"  # smaller numbers may well be minutes

    def _since_epoch(self, free: list[int], epoch: str) -> list[int]:
        """The numbers that this epoch makes dates of, from 1980 to 2100."""
        seconds, zero = EPOCHS[epoch]
        numbers = [i for i in free if usual_kind(self.cells(i)) == "number" and not self._is_id(i)]

        def is_recent(column: int) -> bool:
            middle = pd.to_numeric(pd.Series(self.cells(column)), errors="coerce").median()
            return bool(3.2e8 < middle * seconds + zero < 4.1e9)

        return self._best_named([i for i in numbers if is_recent(i)] or numbers or free)

    def _best_named(self, columns: list[int]) -> list[int]:
        for says_time in (names_time, hints_at_time):
            named = [i for i in columns if says_time(self.names[i])]
            if len(named) == 1:
                return named
        return columns

    def _undated(self, free: list[int]) -> list[int]:
        self.table.check_calculated(free)
        numbers, clocks = ([i for i in free if self.kind(i) == k] for k in ("number", "clock"))
        if clocks:
            return sorted(i for i in numbers + clocks if not self._is_id(i))
        if self.of_bins and len(numbers) == 2 and len(opening := self._opening_of(numbers)) == 1:
            return opening
        named = self._best_named(numbers)
        if len(named) == 1 and hints_at_time(self.names[named[0]]):
            return named
        # Dates in a style that is not known must not lose to whatever number stands beside them.
        unread = [
            i
            for i in free
            if (names_time(self.names[i]) or hints_at_calendar(self.names[i]))
            and i not in numbers
            and (not numbers or self.part(i) == "month" or self.mostly(i, r".*\d.*\W.*|.*\W.*\d.*"))
        ]
        if unread:
            return self._best_named(unread)
        plausible = [i for i in numbers if not self._is_id(i) and not self._is_tally(i)]
        if len(plausible) == 1 < len(numbers):
            return plausible if self.part(plausible[0]) and self.of_bins else numbers
        return plausible if numbers else free * (len(free) == 1 and not self._is_id(free[0]))

    def _is_tally(self, column: int) -> bool:
        name = self.names[column]
        if not names_counts(name) or not self._is_whole(column):
            return False
        values = pd.to_numeric(pd.Series(self.cells(column)), errors="coerce")
        return (
            "count" in tidy(name) or not values.is_monotonic_increasing
        )  # "failures" may be times

    def _one(self, plausible: list[int], free: list[int]) -> list[int]:
        if len(plausible) == 1:
            return plausible
        table, kinds = self.table, set(map(self.kind, plausible))
        listed = ", ".join(map(table.title, plausible or free))
        problem = (
            "several columns that could be the time" if plausible else "no column of times among"
        )
        pair = ", or time=[date, hour] for two" if {"date", "clock"} <= kinds else ""
        tallies = [] if self.of_bins else self.counts_among(free)
        tallies.sort(key=lambda i: not names_counts(self.names[i]))
        binned = (
            f" If each row is a bin, use read_counts with counts={table.title(tallies[0])}."
            if tallies
            else ""
        )
        raise ValueError(
            f"{table.source} has {problem}: {listed}. Choose with time={pair}.{binned}"
        )

    def _is_timely(self, column: int) -> bool:
        name = self.names[column]
        timely = hints_at_time(name) or tidy(name) in ("year", "start", "end", "month", "week")
        return timely or bool(self.part(column))

    def counts_among(self, free: list[int]) -> list[int]:
        """The columns of whole numbers that are no id and no part of a date."""
        return [
            i
            for i in free
            if self._is_whole(i)
            and (names_tally(self.names[i]) or not (self._is_id(i) or self._is_timely(i)))
        ]

    def choose_counts(self, taken: Sequence[int]) -> int:
        free, table = self.free(taken), self.table
        numbers = [i for i in free if usual_kind(self.cells(i)) == "number"]
        tallies = [i for i in numbers if names_tally(self.names[i])]
        if not tallies:
            table.check_calculated(free)
        if len(numbers) == 1 and not self.part(numbers[0]):
            return numbers[0]
        left = [i for i in numbers if not (self._is_id(i) or self._is_timely(i))]
        whole = self.counts_among(numbers)
        named = len(whole) == 1 and names_counts(self.names[whole[0]])
        chosen = tallies or (whole if named else left)
        if len(chosen) == 1:
            return chosen[0]
        if not chosen:
            listed = ", ".join(map(table.title, range(len(self.names))))
            raise ValueError(
                f"{table.source} has no column of counts among {listed}. If each row is one "
                "event, use read_events; if not, choose with counts=."
            )
        listed = ", ".join(map(table.title, chosen))
        raise ValueError(
            f"The counts in {table.source} could be any of {listed}. Choose with counts=."
        )
