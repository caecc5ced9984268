"""Logs, whose lines hold a time among free text."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._checks import warn
from bayespp.data._base import plural
from bayespp.data._read._files._table import SAMPLE_ROWS, Lines, Table
from bayespp.data._read._values._cells import is_value

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_AND_DAY = rf"(?:{'|'.join(_MONTHS)}) +\d\d?"
_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d+)?"
_STAMP = rf"\d{{4}}[-/]\d\d[-/]\d\d[T ]{_CLOCK}(?:Z| ?[+-]\d\d:?\d\d| UTC| GMT)?"
_WEB = rf"^[^\[,]*(?:, [^\[,]*)*\[(?P<time>\d\d/\w{{3}}/\d{{4}}:{_CLOCK}(?: [+-]\d{{4}})?)\]"
_STYLES = (
    _WEB,
    rf"^(?:<\d+>)?(?P<time>{_MONTH_AND_DAY} {_CLOCK}) +(?:[^\s\d]|\d+\.\d)",  # syslog, RFC 3164
    rf"^<\d+>\d? ?(?P<time>{_STAMP})",  # and RFC 5424
    rf"^\[(?P<time>{_STAMP}|\w{{3}} {_MONTH_AND_DAY} {_CLOCK} \d{{4}})\] ",
    rf"^(?:\w+=\S+ )*(?:time|ts|timestamp)=\"?(?P<time>{_STAMP})",
)
# Lines that open with a time may also be a table whose columns are parted by spaces.
_OPENING_TIME = rf"^(?P<time>{_STAMP}):? +(?:[-|] )?[\[A-Za-z]"


def open_log(content: bytes, source: str, free_text: bool) -> Table | None:
    """None unless the first line is one of a log."""
    lines = content[:100_000].decode(errors="ignore").split("\n")
    first = next((x for x in lines if x.strip() and not x.startswith(("#", "-- ", "```"))), "")
    opening = free_text and not is_value(first) and not re.search(r"(?i)^\S+ \S+ [ap]\.?m\b", first)
    for style in (*_STYLES, *[_OPENING_TIME] * opening):
        if re.match(style, first):
            return LogTable(content, source, style)
    return None


class LogTable(Table):
    def __init__(self, content: bytes, source: str, style: str) -> None:
        self.source, self.names = source, ["time"]
        lines = pc.split_pattern(pa.array([content], pa.large_binary()), b"\n").flatten()
        lines = lines.cast(pa.large_string())
        if style == _OPENING_TIME:
            style = rf"^(?P<time>{_STAMP})"
        times = pc.struct_field(pc.extract_regex(lines, style), "time")
        untimed = times.is_null().to_numpy(zero_copy_only=False)

        def like(pattern: str) -> Any:
            return untimed & pc.match_substring_regex(lines, pattern).to_numpy(zero_copy_only=False)

        skipped = like(r"^\s*$|^(#|-- |```)")
        # A message may run on, as a traceback does. Any other line is an event with a bad time.
        runs_on = like(r"^[^\d<\[]" if style != _WEB else r"^\s") & ~skipped
        if runs_on.any():
            warn(
                f"{plural(int(runs_on.sum()), 'line')} of {source} with no time, first line "
                f"{runs_on.argmax() + 1}, went with the event above."
            )
        self.lines = np.flatnonzero(~(skipped | runs_on)) + 1
        # The mark keeps a line that was cut short from passing for a date.
        marked = pc.replace_substring_regex(lines.filter(untimed), "$", " (no time)")
        self.times = pc.replace_with_mask(times, pa.array(untimed), marked).take(self.lines - 1)
        self.lacks_year = style == _STYLES[1]
        self.sample = [["2000-01-01 12:00"]] * min(SAMPLE_ROWS, len(self.lines))

    def read(self, columns: Sequence[int], floats: Sequence[int] = ()) -> tuple[list[Any], Lines]:
        return [self.times] * len(columns), self.lines.tolist()

    def add_years(self, first_year: int | None, latest: dt.date | None) -> None:
        """Date syslog's lines from the first one's year, or as late as `latest` allows."""
        opening = pc.utf8_slice_codeunits(self.times, 0, 3)
        month = pc.fill_null(pc.index_in(opening, pa.array(_MONTHS)), -1).to_numpy()
        known = np.flatnonzero(month >= 0)
        turns = np.diff(month[known], prepend=month[known[0]])
        passed = np.zeros(month.size, dtype=int)
        passed[known] = np.cumsum((turns < -6).astype(int) - (turns > 6))
        if first_year is None:
            first_year = self._latest_year(month, passed, known, latest or dt.date.today())
            if latest is None:
                warn(
                    f"The lines of {self.source} have no year, so the first was put in "
                    f"{first_year}. If it is not, pass first_year=."
                )
        years = pa.array(first_year + passed).cast(pa.large_string())
        dated = pc.binary_join_element_wise(years, self.times, pa.scalar(" ", pa.large_string()))
        self.times = pc.if_else(pa.array(month >= 0), dated, self.times)

    def _latest_year(self, month: Any, passed: Any, known: Any, latest: dt.date) -> int:
        last = known[np.argmax((12 * passed + month)[known])]
        day = int(re.findall(r"\d+", self.times[last].as_py() + " 1")[0])
        year = latest.year - ((month[last] + 1, day) > (latest.month, latest.day)) - passed[last]
        leap_day = pc.starts_with(self.times, "Feb 29").to_numpy(zero_copy_only=False)
        return int(year - ((year + passed[leap_day.argmax()]) % 4 if leap_day.any() else 0))
