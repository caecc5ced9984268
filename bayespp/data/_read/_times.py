"""Reading a time from one column, or from the several that make it up."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._checks import warn
from bayespp._types import Array
from bayespp.data._read._choose import ANCHOR, EPOCHS, PADDING, Columns
from bayespp.data._read._values._cells import tidy
from bayespp.data._read._values._dates import (
    DateOptions,
    Where,
    in_zone,
    parse_dates,
    parse_elapsed,
)
from bayespp.data._read._values._names import hints_at_calendar, names_time, period_in
from bayespp.data._read._values._numbers import NumberStyle, clean_text, parse_numbers
from bayespp.data._read._values._periods import parse_periods

_SERIAL_DAYS = (25569, 54789)  # 1970 to 2050, as spreadsheets count
_TAGS = {"month": "m", "quarter": "q", "week": "w"}


def _replace(text: Any, pattern: str, replacement: str = "") -> Any:
    return pc.replace_substring_regex(text, pattern, replacement)


def _join(parts: list[Any], mark: str) -> Any:
    return pc.binary_join_element_wise(*parts, mark)


def join_columns(columns: Columns, chosen: list[int], arrays: list[Any]) -> tuple[Any, str]:
    """One column and its kind, from a date and a time of day, or from a year and its parts."""
    if len(chosen) == 1:
        return arrays[0], columns.kind(chosen[0])
    text = {
        i: _replace(clean_text(array), r"^(\d+)\.0$", r"\1")
        for i, array in zip(chosen, arrays, strict=True)
    }
    dates = [i for i in chosen if columns.kind(i) == "date"]
    parts = {columns.part(i): i for i in chosen}
    if dates:
        day, rest = _replace(text[dates[0]], PADDING), [i for i in chosen if i != dates[0]]
    elif {"year", "day of year"} <= parts.keys():
        pair = [parts["year"], parts["day of year"]]
        days = pd.to_datetime(
            _join([text[i] for i in pair], " ").to_pandas(), format="%Y %j", errors="coerce"
        )
        day = pa.array(days.dt.strftime("%Y-%m-%d").fillna("?").tolist(), pa.string())
        rest = [i for i in chosen if i not in pair]
    elif len(chosen) > 2:
        named = {"year", "month", "day"} <= parts.keys()
        three = [parts[part] for part in ("year", "month", "day")] if named else chosen[:3]
        day, rest = _join([text[i] for i in three], "-"), [i for i in chosen if i not in three]
    elif "clock" in map(columns.kind, chosen) or not any(map(columns.holds_years, chosen)):
        day, rest = text[chosen[0]], chosen[1:]
    else:
        return _join_period(columns, chosen, text), "period"
    if not rest:
        return day, "date"
    clock = _join_clock([text[i] for i in rest], len(rest) == 1 and columns.is_military(rest[0]))
    # The mark keeps a missing time of day from being read as midnight.
    return _join([day, pc.if_else(pc.equal(clock, ""), "?", clock)], " "), "date"


def _join_period(columns: Columns, chosen: list[int], text: dict[int, Any]) -> Any:
    year, inner = sorted(chosen, key=lambda i: not columns.holds_years(i))
    # A table may give each year once, beside its first month.
    years = pc.fill_null_forward(pc.if_else(pc.equal(text[year], ""), None, text[year]))
    if any(word in tidy(columns.names[year]) for word in ("fy", "fiscal")):
        years = _replace(years, r"^(\d)", r"fy\1")
    tag = _TAGS.get(columns.part(inner) or "", "")
    numbered = _replace(_replace(text[inner], r"^\d\d? ([a-z])", r"\1"), r"^(\d+)$", rf"{tag}\1")
    return _join([years, numbered], " ")


def _join_clock(parts: list[Any], military: bool) -> Any:
    if len(parts) > 1:
        return _join([_replace(part, r"^(\d)($|\.)", r"0\1\2") for part in parts], ":")
    clock = _replace(parts[0], f"^{ANCHOR}")
    clock = _replace(clock, r"^(\d\d?)h(\d\d)$", r"\1:\2")
    if military:
        digits = 6 if pc.max(pc.utf8_length(clock)).as_py() > 4 else 4
        clock = pc.if_else(pc.equal(clock, ""), "", pc.utf8_lpad(clock, digits, "0"))
    if pc.any(pc.match_substring_regex(clock, r"^\d{3}")).as_py():
        clock = _replace(clock, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
        return _replace(clock, r"^(\d\d)(\d\d)$", r"\1:\2")
    return _replace(clock, r"^(\d\d?)$", r"\1:00")


def parse_times(
    column: Any,
    kind: str,
    name: str,
    options: DateOptions,
    style: NumberStyle,
    epoch: str | None,
    where: Where,
) -> tuple[Any, str | None]:
    """Numbers, datetimes or durations, NaN or NaT where unreadable; and the width of periods."""
    if pa.types.is_duration(column.type):
        return pd.TimedeltaIndex(column.to_pandas()), None
    if epoch:
        return _from_epoch(column, parse_numbers(column, style), epoch, options, where), None
    if options.format == "number" or (kind in ("number", "text", "missing") and not options.format):
        numbers = parse_numbers(column, style)
        if not np.isfinite(numbers).all():
            numbers = np.where(np.isinf(numbers), np.nan, numbers)
        if not options.format:
            _check_serial_days(numbers, name, where)
        return numbers, None
    if kind == "clock" and not options.format:
        return parse_elapsed(clean_text(column).to_pandas(), where), None
    if kind == "period" and not options.format:
        return parse_periods(column, name, options, where)
    if not pa.types.is_timestamp(column.type):
        column = column.cast(pa.string())
    in_months = period_in(name) in ("month", "quarter")
    return parse_dates(column, replace(options, in_months=in_months), where), None


def _check_serial_days(numbers: Array, name: str, where: Where) -> None:
    low, high = _SERIAL_DAYS
    named = names_time(name) or hints_at_calendar(name)
    if named and low < numbers[0] < high and not ((numbers <= low) | (numbers >= high)).any():
        warn(
            f"{where(0)} was read as a plain number. If these are a spreadsheet's serial dates, "
            "pass epoch='excel'."
        )


def _from_epoch(
    column: Any, numbers: Array, epoch: str, options: DateOptions, where: Where
) -> pd.DatetimeIndex:
    seconds, zero = EPOCHS[epoch]
    readable = np.abs(numbers * seconds) < 2.5e11  # up to the year 9999
    micros = np.rint(np.where(readable, numbers, 0) * (seconds * 1e6)).astype(np.int64)
    times = pd.DatetimeIndex((micros + zero * 10**6).view("M8[us]")).where(readable)
    if epoch == "excel":  # local time, in days that are exact to about a microsecond
        return in_zone(times.round("ms"), options, where)
    if epoch == "ns" and readable.all() and np.abs(numbers).max(initial=0) > 2**53:
        with suppress(pa.ArrowInvalid):  # not written as whole numbers, so not exact anyway
            exact = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
            times = pd.DatetimeIndex(exact.view("M8[ns]"))
    return times.tz_localize("UTC").tz_convert(options.tz or "UTC")
