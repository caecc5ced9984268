"""Choosing a table's time column and reading it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._types import Array
from bayespp.data._read._cells import CLOCK, TIME_WORDS, kind_of, names_time, tidy, usual_kind
from bayespp.data._read._dates import DateOptions, Where, parse_clocks, parse_dates
from bayespp.data._read._numbers import clean_text, parse_numbers
from bayespp.data._read._table import Table

EPOCH_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_COMPACT = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d){1,2})?")


def column_kind(table: Table, column: int) -> str:
    cells = table.sample_of(column)
    kind = usual_kind(cells)
    numbers = [cell.strip() for cell in cells if kind_of(cell) == "number"]
    # Read as numbers, 20240131 and 20240201 would be 70 days apart.
    if kind == "number" and len(set(numbers)) > 1 and all(map(_COMPACT.fullmatch, numbers)):
        return "date"
    return kind


def is_row_counter(table: Table, column: int) -> bool:
    """Whether this is the index that pandas or R writes before the columns."""
    cells = [cell.strip() for cell in table.sample_of(column)]
    unnamed = tidy(table.names[column]) in ("", "unnamed: 0", "rownames", "__index_level_0__")
    return unnamed and any(table.names) and len(table.names) > 1 and all(map(str.isdigit, cells))


def choose_time(table: Table, taken: Sequence[int]) -> list[int]:
    """The one plausible column, or a date with the time of day that goes with it."""
    free = [i for i in range(len(table.names)) if i not in taken and not is_row_counter(table, i)]
    kinds = {i: column_kind(table, i) for i in free}
    dates, clocks, numbers = (
        [i for i in free if kinds[i] == k] for k in ("date", "clock", "number")
    )
    plausible = dates or sorted(numbers + clocks)
    if dates and clocks and not all(map(_has_clock, map(table.sample_of, dates))):
        words = set(re.findall(r"[^\W\d_]+", tidy(table.names[clocks[0]])))
        if len(dates) == len(clocks) == 1 and (not words or words & TIME_WORDS):
            return dates + clocks
        plausible = sorted(dates + clocks)
    elif not dates and not clocks:
        named = [i for i in free if names_time(table.names[i]) and (i in numbers or not numbers)]
        plausible = named if len(named) == 1 else plausible or free * (len(free) == 1)
    if len(plausible) == 1:
        return plausible
    listed = ", ".join(map(table.title, plausible or free))
    problem = "several columns that could be the time" if plausible else "no column of times among"
    pair = ", or time=[date, hour] for two" if dates and clocks else ""
    raise ValueError(f"{table.source} has {problem}: {listed}. Choose with time={pair}.")


def _has_clock(cells: list[str]) -> bool:
    return any(re.search(r"\d:\d\d", cell.replace("00:00:00", "")) for cell in cells)


def join_columns(columns: list[Any]) -> Any:
    """One column of text from a date and a time of day, or from year, month, day and so on."""
    if len(columns) == 1:
        return columns[0]
    parts = [clean_text(column) for column in columns]
    if len(parts) > 2:
        day, rest = pc.binary_join_element_wise(*parts[:3], "-"), parts[3:]
        padded = [pc.replace_substring_regex(part, r"^(\d)($|\.)", r"0\1\2") for part in rest]
        clock = pc.binary_join_element_wise(*padded, ":") if rest else None
    else:  # a spreadsheet gives a date a midnight, and a time of day a date
        day = pc.replace_substring_regex(parts[0], r"[t ]00:00:00(\.0+)?$", "")
        clock = pc.replace_substring_regex(parts[1], r"^(1899-12-3[01]|1900-01-01)[t ]", "")
    if clock is None:
        return day
    if not pc.any(pc.match_substring_regex(clock, r"^\d{3}")).as_py():  # whole hours, not 0930
        clock = pc.replace_substring_regex(clock, r"^(\d\d?)$", r"\1:00")
    # The mark keeps a missing time of day from being read as midnight.
    return pc.binary_join_element_wise(day, pc.if_else(pc.equal(clock, ""), "?", clock), " ")


def parse_times(
    column: Any,
    kind: str,
    table: Table,
    options: DateOptions,
    where: Where,
    *,
    epoch: str | None,
    decimal: str | None,
) -> Any:
    """Numbers, datetimes or durations, with NaN or NaT where a cell cannot be read."""
    if pa.types.is_duration(column.type):
        return pd.TimedeltaIndex(column.to_pandas())
    if epoch:
        return _from_epoch(column, parse_numbers(column, table, decimal), epoch, options)
    if options.format == "number" or (kind not in ("date", "clock") and not options.format):
        numbers = parse_numbers(column, table, decimal)
        return (
            numbers if np.isfinite(numbers).all() else np.where(np.isinf(numbers), np.nan, numbers)
        )
    if kind == "clock" and not options.format:
        text = clean_text(column).to_pandas()
        return parse_clocks(text).where(text.str.fullmatch(CLOCK))
    if pa.types.is_integer(column.type) or pa.types.is_date(column.type):
        column = column.cast(pa.string())
    return parse_dates(column, options, where)


def _from_epoch(column: Any, numbers: Array, epoch: str, options: DateOptions) -> pd.DatetimeIndex:
    seconds = numbers * EPOCH_SECONDS[epoch]
    readable = np.abs(seconds) < 2.5e11  # up to the year 9999
    if epoch == "ns" and readable.all() and np.abs(numbers).max(initial=0) > 2**53:
        times = pd.DatetimeIndex(
            column.cast(pa.int64()).to_numpy(zero_copy_only=False).view("M8[ns]")
        )
    else:
        micros = np.rint(np.where(readable, numbers, 0) * (EPOCH_SECONDS[epoch] * 1e6))
        times = pd.DatetimeIndex(micros.astype(np.int64).view("M8[us]")).where(readable)
    return times.tz_localize("UTC").tz_convert(options.tz or "UTC")
