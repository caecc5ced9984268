"""Events and counts from files."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayespp._checks import check_choice, check_positive, warn
from bayespp._types import Array
from bayespp.data._base import plural
from bayespp.data._read._cells import MISSING, names_time, tidy
from bayespp.data._read._dates import DateOptions, Where
from bayespp.data._read._formats import open_table
from bayespp.data._read._numbers import clean_text, parse_numbers, uses_decimal_commas
from bayespp.data._read._times import (
    EPOCH_SECONDS,
    choose_time,
    column_kind,
    is_row_counter,
    join_columns,
    parse_times,
)
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events

Column = str | int


class _Reading:
    """One file being read: its table, its options and the rows that are still good."""

    def __init__(
        self,
        path: Any,
        named: Sequence[Any],
        errors: str,
        *,
        dayfirst: bool | None = None,
        format: str | None = None,
        tz: Any = None,
        ambiguous: str = "raise",
        first_year: int | None = None,
        epoch: str | None = None,
        decimal: str | None = None,
        sep: str | None = None,
        encoding: str | None = None,
        sheet: str | int | None = None,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            raise ValueError(
                f"{name}= is not an option. See help(bp.read_events) for those that are."
            )
        check_choice("errors", errors, ("raise", "drop"))
        check_choice("epoch", epoch, (None, *EPOCH_SECONDS))
        check_choice("decimal", decimal, (None, ".", ","))
        if sep is not None and len(sep) != 1:
            raise ValueError(
                f"sep={sep!r} must be one character; ' ' stands for any run of spaces."
            )
        self.errors, self.epoch, self.decimal = errors, epoch, decimal
        self.dates = DateOptions(dayfirst, format, tz, ambiguous, first_year)
        wanted = [name for name in named if isinstance(name, str) and not name.isdigit()]
        self.table = open_table(
            path, wanted, sep=sep, decimal=decimal, encoding=encoding, sheet=sheet
        )

    def load(self, time: list[int], others: list[int]) -> None:
        plain = not (self.decimal or self.dates.format or uses_decimal_commas(self.table))
        plain &= self.epoch != "ns" and [column_kind(self.table, i) for i in time] == ["number"]
        columns = time + others
        arrays, self.lines = self.table.read(columns, time if plain else ())
        self.columns = dict(zip(columns, arrays, strict=True))
        self.good = np.ones(len(self.lines), dtype=bool)

    def _where(self, column: Any) -> Where:
        table = self.table
        return lambda row: (
            f"{str(column[row].as_py() or '')[:80]!r} "
            f"on {table.place} {self.lines[row]} of {table.source}"
        )

    def reject(self, bad: Array, column: Any, what: str) -> None:
        if not bad.any():
            return
        first, count = self._where(column)(int(bad.argmax())), plural(int(bad.sum()), "row")
        if bad.all():
            raise ValueError(
                f"No {what} could be read, starting with {first}. Choose another column, or say "
                "how it is written with format=, epoch= or decimal=."
            )
        if self.errors == "raise":
            raise ValueError(
                f"The {what} {first} is missing or unreadable ({count} in all). Correct it, or "
                "pass errors='drop' to leave such rows out."
            )
        warn(f"Left out {count} with a missing or unreadable {what}, the first {first}.")
        self.good &= ~bad

    def times(self, columns: list[int]) -> Any:
        kind = column_kind(self.table, columns[0]) if len(columns) == 1 else "date"
        column = join_columns([self.columns[i] for i in columns])
        if not len(column):
            return np.empty(0)
        where = self._where(column)
        times = parse_times(
            column, kind, self.table, self.dates, where, epoch=self.epoch, decimal=self.decimal
        )
        if self.dates.tz is not None and not isinstance(times, pd.DatetimeIndex):
            raise ValueError(
                f"tz= needs dates, not {where(0)}. For epoch times pass epoch='s' or 'ms'."
            )
        self.reject(np.asarray(pd.isna(times)), column, "time")
        return times

    def amounts(self, index: int, what: str, whole: bool) -> Array:
        """Numbers that are not negative, with NaN for an empty cell."""
        column = self.columns[index]
        values = parse_numbers(column, self.table, self.decimal).astype(float)
        bad = ~(np.isfinite(values) & (values >= 0) & ((values == np.floor(values)) | (not whole)))
        if bad.any():
            bad &= ~_is_missing(column)
        self.reject(bad, column, what)
        return values

    def labels(self, index: int) -> pd.Series:
        column = self.columns[index]
        self.reject(_is_missing(column), column, "trial")
        labels = pc.utf8_trim_whitespace(column.cast(pa.string())).to_pandas()[self.good]
        return labels.astype(int) if labels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else labels


def _is_missing(column: Any) -> Array:
    return np.asarray(
        pc.is_in(clean_text(column), pa.array(MISSING)).to_numpy(zero_copy_only=False)
    )


def _as_list(columns: Any) -> list[Column]:
    return [] if columns is None else list(columns) if np.ndim(columns) else [columns]


def read_events(
    path: Any,
    time: Column | Sequence[Column] | None = None,
    *,
    window: Any = None,
    trial: Column | None = None,
    trials: Any = None,
    windows: Any = None,
    unit: Any = None,
    outside: str = "raise",
    errors: str = "raise",
    **options: Any,
) -> Events:
    """Read event times from CSV or other delimited text, xlsx, Parquet or JSON Lines, gzipped too.

    The encoding, separator, header, titles, notes and the style of dates are found from the file.
    What the file cannot settle is an error that names the option that does.

    Parameters
    ----------
    path : str, path or open file
    time : str, int or list, optional
        The column of times, by name or by position from 0. A list joins a date and a time of day,
        or year, month, day and so on. By default the one plausible column.
    trial : str or int, optional
        The column that names trials.
    window, trials, windows, unit, outside
        As for `Events.from_frame`.
    errors : {"raise", "drop"}
        Whether a row with a missing or unreadable time is an error, or is left out with a warning.

    Other Parameters
    ----------------
    dayfirst : bool
        Whether 01/02/2024 is in February.
    format : str
        A ``strptime`` format, or ``"number"`` to keep values such as 20240131 as numbers.
    epoch : {"s", "ms", "us", "ns"}
        Read numbers as the time since 1970 in this unit.
    tz : str
        The zone of clock times, and the zone to show others in.
    ambiguous : {"raise", "earlier", "later", "infer"}
        Which is meant of a clock time that occurs twice as daylight saving ends.
    first_year : int
        The first of the hundred years that two digits stand for; by default they end next year.
    decimal, sep, encoding : str
        The decimal mark, the separator and the text encoding.
    sheet : str or int
        The sheet of a workbook.

    Examples
    --------
    >>> import io, bayespp as bp
    >>> file = io.StringIO("Pump log\\nDate;Bar\\n13.01.2024 08:15;1,5\\n02.02.2024 17:40;2,0\\n")
    >>> bp.read_events(file, window=("2024-01-01", "2024-03-01"))
    Events(2 events from 2024-01-01 00:00:00 to 2024-03-01 00:00:00, unit day)
    """
    reading = _Reading(path, [*_as_list(time), trial], errors, **options)
    others = [reading.table.find(name) for name in _as_list(trial)]
    columns = [reading.table.find(name) for name in _as_list(time)]
    columns = columns or choose_time(reading.table, others)
    reading.load(columns, others)
    times = reading.times(columns)
    if not others and trials is None and windows is None:
        kept = times if reading.good.all() else times[reading.good]
        return Events(kept, window, unit=unit, outside=outside)
    frame = pd.DataFrame({"time": times})
    if others:
        frame = frame.join(reading.labels(others[0]).rename("trial"), how="inner")
    return Events.from_frame(
        frame,
        "time",
        trial="trial" if others else None,
        trials=trials,
        window=window,
        windows=windows,
        unit=unit,
        outside=outside,
    )


def read_counts(
    path: Any,
    time: Column | Sequence[Column] | None = None,
    counts: Column | None = None,
    *,
    width: Any = None,
    exposure: Column | None = None,
    trial: Column | None = None,
    unit: Any = None,
    errors: str = "raise",
    **options: Any,
) -> Counts:
    """Read binned counts from a file with a row for each bin. An empty count is unobserved.

    Parameters
    ----------
    path : str, path or open file
    time : str, int or list, optional
        The column that says when each bin opens, as for `read_events`. A file with only counts
        has bins that open at 0, 1, 2 and so on.
    counts : str or int, optional
        The column of counts. By default the one column of numbers that is left.
    width : float or duration, optional
        The bins' width. By default the spacing of their starts, or calendar months or years.
    exposure, trial : str or int, optional
        Columns that multiply each bin's width, and that name trials.
    unit, errors, **options
        As for `read_events`.

    Examples
    --------
    >>> import io, bayespp as bp
    >>> file = io.StringIO("day,calls\\n2024-03-01,12\\n2024-03-02,9\\n2024-03-04,15\\n")
    >>> bp.read_counts(file).values
    array([12.,  9., nan, 15.])
    """
    reading = _Reading(path, [*_as_list(time), counts, exposure, trial], errors, **options)
    table = reading.table
    roles = {"count": counts, "exposure": exposure, "trial": trial}
    found = {role: table.find(name) for role, name in roles.items() if name is not None}
    columns = [table.find(name) for name in _as_list(time)]
    free = [i for i in range(len(table.names)) if i not in [*found.values(), *columns]]
    free = [i for i in free if not is_row_counter(table, i)]
    if counts is None:
        found["count"] = _choose_counts(reading, free)
    if not columns and set(free) - {found["count"]}:
        columns = choose_time(table, list(found.values()))
    reading.load(columns, list(found.values()))
    frame = pd.DataFrame({"count": reading.amounts(found["count"], "count", whole=True)})
    if not len(frame):
        raise ValueError(f"{table.source} has no rows of counts. Check that it is the right file.")
    frame["exposure"] = (
        1.0 if exposure is None else reading.amounts(found["exposure"], "exposure", False)
    )
    frame["start"] = reading.times(columns) if columns else _starts_by_row(reading, width)
    frame["trial"] = 0 if trial is None else reading.labels(found["trial"])
    frame = frame.assign(line=reading.lines)[reading.good]
    for line in frame["line"][frame.duplicated(["trial", "start"])]:
        raise ValueError(
            f"The bin on {table.place} {line} of {table.source} repeats an earlier one. Add up "
            "their counts, or name the column that tells them apart with trial=."
        )
    wide = frame.pivot(index="trial", columns="start", values=["count", "exposure"])
    starts = wide["count"].columns
    width = _infer_width(starts) if width is None else width
    data = Counts(wide["count"], starts=starts, width=width, exposure=wide["exposure"], unit=unit)
    return data._replace(trials=tuple(wide.index.tolist()))


def _starts_by_row(reading: _Reading, width: Any) -> Array:
    steps = np.diff(reading.lines)
    for line in np.array(reading.lines)[:-1][steps > steps.min(initial=2)]:
        raise ValueError(
            f"{reading.table.source} has no times, and no count after {reading.table.place} "
            f"{line}. Write NA there if a bin was not observed, or remove the row."
        )
    return np.arange(len(reading.lines)) * check_positive("width", width or 1)


def _choose_counts(reading: _Reading, free: list[int]) -> int:
    table = reading.table
    numbers = [i for i in free if column_kind(table, i) == "number"]
    if len(numbers) > 1:
        named = [i for i in numbers if tidy(table.names[i]) in ("count", "counts", "n", "events")]
        timely = ("year", "start", "month", "week")
        numbers = named or [
            i for i in numbers if not (names_time(table.names[i]) or tidy(table.names[i]) in timely)
        ]
    if len(numbers) != 1:
        listed = ", ".join(map(table.title, numbers or free))
        raise ValueError(
            f"The counts in {table.source} could be any of {listed}. Choose with counts=."
        )
    return numbers[0]


def _infer_width(starts: pd.Index) -> Any:
    """The spacing of sorted starts, of which any longer stretch must be a multiple."""
    if len(starts) < 2:
        raise ValueError("One bin does not show its width. Pass width=.")
    steps = starts[1:] - starts[:-1]
    if isinstance(starts, pd.DatetimeIndex):
        wall = starts.tz_localize(None)
        if (wall == wall.normalize()).all():
            if (wall.day == 1).all():
                months = int(np.gcd.reduce(np.diff(12 * wall.year + wall.month)))
                return list(starts + pd.DateOffset(months=months) - starts)
            steps = wall[1:] - wall[:-1]
            return f"{_common_step(steps).days}D"
    return _common_step(steps)


def _common_step(steps: pd.Index) -> Any:
    multiples = np.asarray(steps / steps.min())
    if np.abs(multiples / np.rint(multiples) - 1).max() > 1e-6 or (multiples < 1.5).mean() < 0.5:
        raise ValueError(
            f"The bins open from {steps.min()} to {steps.max()} apart, which does not show their "
            "width. Pass width=."
        )
    return steps.min()
