"""Events and counts from files."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import DataWarning, check_choice, check_positive, warn
from bayespp._types import Array
from bayespp.data._clock import as_times
from bayespp.data._read._files._logs import LogTable
from bayespp.data._read._reading import Column, Reading
from bayespp.data._read._values._cells import tidy
from bayespp.data._read._values._names import names_counts, names_tally
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events
from bayespp.data._time._periods import check_absent_bins, locate_bins, names_an_end
from bayespp.data._time._windows import window_ends

_JUDGED_ROWS = 20_000  # enough to tell whether rows are periods


class CountsWarning(DataWarning):
    """A file that is being read as events has a row for each period, and a column of counts."""

    def __init__(self, message: str, column: Column | None = None) -> None:
        super().__init__(message)
        self.column = column  # of the counts, if its name leaves no doubt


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
    marks: Column | None = None,
    unit: Any = None,
    outside: str = "raise",
    errors: str = "raise",
    **options: Any,
) -> Events:
    """Read event times from delimited text, xlsx, Parquet, JSON or a log, compressed too.

    The encoding, separator, header, titles, notes and the style of dates are found from the file.
    What the file cannot settle is an error that names the option that does. A file with a row for
    each period and a column of counts draws a warning: `read_counts` reads those.

    Parameters
    ----------
    path : str, path or open file
    time : str, int or list, optional
        The column of times, by name or by position from 0. A list joins a date and a time of day,
        or year, month, day and so on. A nested field is ``"meta.time"``. By default the one
        plausible column.
    trial, marks : str or int, optional
        The columns that name trials, and that hold each event's mark.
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
    epoch : {"s", "ms", "us", "ns", "excel"}
        Read numbers as the time since 1970 in this unit, or as a spreadsheet's serial dates.
    tz : str
        The zone of clock times, and the zone to show others in.
    ambiguous : {"raise", "earlier", "later", "infer"}
        Which is meant of a clock time that occurs twice as daylight saving ends.
    first_year : int
        The first of the hundred years that two digits stand for; by default they end next year.
        For syslog's lines, which have no year, that of the first.
    year_start : int
        The month, from 1, that opens a season such as 2003/04 or a fiscal year such as FY2019.
    decimal, sep, encoding : str
        The decimal mark, the separator and the text encoding.
    sheet : str or int
        The sheet of a workbook.

    See Also
    --------
    read_counts : For a file with a row for each bin.
    bin_log : For a log that does not fit in memory.

    Examples
    --------
    >>> import io, bayespp as bp
    >>> file = io.StringIO("Pump log\\nDate;Bar\\n13.01.2024 08:15;1,5\\n02.02.2024 17:40;2,0\\n")
    >>> bp.read_events(file, window=("2024-01-01", "2024-03-01"))
    Events(2 events from 2024-01-01 00:00:00 to 2024-03-01 00:00:00, unit day)
    """
    reading = Reading(path, [*_as_list(time), trial, marks], errors, False, **options)
    table = reading.table
    if isinstance(table, LogTable) and table.lacks_year:
        table.add_years(reading.dates.first_year, _last_day(window))
    roles = {"trial": trial, "marks": marks}
    found = {role: table.find(name) for role, name in roles.items() if name is not None}
    others = list(found.values())
    columns = [table.find(name) for name in _as_list(time)]
    columns = columns or reading.columns.choose_time(others, reading.epoch)
    reading.load(columns, others)
    times, _ = reading.times(columns)
    values = None if marks is None else reading.marks(found["marks"])
    labels = None if trial is None else reading.labels(found["trial"])
    if not reading.good.all():
        times, values = times[reading.good], None if values is None else values[reading.good]
    _check_not_counts(reading, times, columns + others)
    if labels is None and trials is None and windows is None:
        return Events(times, window, marks=values, unit=unit, outside=outside)
    frame = pd.DataFrame({"time": times, "marks": values}, np.flatnonzero(reading.good))
    return Events.from_frame(
        frame.assign(trial=labels),
        "time",
        trial=None if trial is None else "trial",
        trials=trials,
        window=window,
        windows=windows,
        marks=None if marks is None else "marks",
        unit=unit,
        outside=outside,
    )


def _last_day(window: Any) -> Any:
    ends = [] if window is None else [as_times(end, "window end") for end in window_ends(window)]
    return max((end[0].date() for end in ends if isinstance(end, pd.DatetimeIndex)), default=None)


def _check_not_counts(reading: Reading, times: Any, taken: list[int]) -> None:
    """Warn if each period has as many rows as the next, and a column could be their counts."""
    columns, table = reading.columns, reading.table
    free = columns.free(taken)
    if not free or len(times) < 2:
        return
    distinct, repeats = np.unique(_positions(times[:_JUDGED_ROWS]), return_counts=True)
    steps = np.diff(distinct)
    cut_short = len(times) > _JUDGED_ROWS and np.ptp(repeats) == 1
    if not steps.size or (np.bincount(repeats).max() < 0.8 * repeats.size and not cut_short):
        return
    multiples = steps / steps.min()
    if np.abs(multiples - np.rint(multiples)).max() > 0.05:  # room for decimal years, rounded
        return
    # Weekdays alone give 0.8; a sparser table may still be a tally that leaves out its zeros.
    regular = (multiples < 1.5).mean() >= 0.7
    coarse = steps.size > 1 and (not isinstance(times, pd.DatetimeIndex) or steps.min() >= 60)

    def could_count(i: int) -> bool:
        name, cells = columns.names[i], columns.cells(i)
        if set(cells) == {"1"}:
            return False
        if names_tally(name) or names_counts(name):
            return regular or (coarse and names_tally(name))
        numbered = cells[0].isdigit() and cells == [
            str(int(cells[0]) + k) for k in range(len(cells))
        ]
        return regular and steps.size >= 3 and not (numbered and len(free) > 1)

    found = [i for i in columns.counts_among(free) if could_count(i)]
    named = [i for i in found if names_counts(columns.names[i])]
    if found:
        first = (named or found)[0]
        sure = len(named) == 1 and regular and repeats.max() == 1
        warn(
            CountsWarning(  # type: ignore[arg-type]
                f"{table.source} has a row for each period, and the column {table.title(first)} "
                "looks like their counts, so one event a row would be far too few. Use "
                f"read_counts with counts={table.title(first)}.",
                table.names[first] if sure else None,
            )
        )


def _positions(times: Any) -> Array:
    """Numbers that are evenly spaced if the times are: months, or seconds on the local clock."""
    if isinstance(times, np.ndarray):
        return times
    if isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None)
        if times.is_month_end.all() or ((times.day == times.day[0]).all() and times.is_normalized):
            return np.asarray(12 * times.year + times.month) * 86400.0 * 30
    return np.asarray((times - times[0]) / pd.Timedelta(seconds=1))


def read_counts(
    path: Any,
    time: Column | Sequence[Column] | None = None,
    counts: Column | None = None,
    *,
    width: Any = None,
    label: str | None = None,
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
        The column that names each bin, as for `read_events`: by its start, or as a period such
        as 2024-03, Mar-24, 2024Q1, 2024-W09 or 2023/24. A list may join a year and its month,
        quarter or week. A file with only counts has bins that open at 0, 1, 2 and so on.
    counts : str or int, optional
        The column of counts. By default the one column of numbers that is left.
    width : float or duration, optional
        The bins' width, as for `Counts`. By default what their names show.
    label : {"start", "end"}, optional
        Which end of its bin a date names. By default the start, unless the header is like
        "Week ending" or all are the last days of months.
    exposure, trial : str or int, optional
        Columns that multiply each bin's width, and that name trials.
    unit, errors, **options
        As for `read_events`.

    See Also
    --------
    read_events : For a file with a row for each event.
    Counts.from_series : For counts that pandas already holds.

    Examples
    --------
    >>> import io, bayespp as bp
    >>> file = io.StringIO("day,calls\\n2024-03-01,12\\n2024-03-02,9\\n2024-03-04,15\\n")
    >>> bp.read_counts(file).values
    array([12.,  9., nan, 15.])
    """
    check_choice("label", label, (None, "start", "end"))
    reading = Reading(path, [*_as_list(time), counts, exposure, trial], errors, True, **options)
    table = reading.table
    roles = {"count": counts, "exposure": exposure, "trial": trial}
    found = {role: table.find(name) for role, name in roles.items() if name is not None}
    if not table.sample:
        raise ValueError(f"{table.source} has no rows of counts. Check that it is the right file.")
    columns = _find_bins(reading, [table.find(name) for name in _as_list(time)], found)
    reading.load(columns, list(found.values()))
    frame = pd.DataFrame({"count": reading.amounts(found["count"], "count")})
    frame["exposure"] = 1.0 if exposure is None else reading.amounts(found["exposure"], "exposure")
    frame["start"], period = (
        reading.times(columns) if columns else (_starts_by_row(reading, width), None)
    )
    frame["trial"] = 0 if trial is None else reading.labels(found["trial"])
    frame = frame.assign(line=reading.lines)[reading.good]
    for line in frame["line"][frame.duplicated(["trial", "start"])]:
        raise ValueError(
            f"The bin on {table.place} {line} of {table.source} repeats an earlier one. Add up "
            "their counts, or name the column that tells them apart with trial=."
        )
    wide = frame.pivot(index="trial", columns="start", values=["count", "exposure"])
    starts = wide["count"].columns
    if period is None:
        starts, width = locate_bins(_exact_months(starts), width, label or _label(reading, columns))
    if unit is None and [reading.columns.part(i) for i in columns] == ["year"]:
        unit = None if isinstance(starts, pd.DatetimeIndex) else "year"
    width = period if width is None else width
    data = Counts(wide["count"], starts=starts, width=width, exposure=wide["exposure"], unit=unit)
    if trial is None:
        check_absent_bins(wide["count"].to_numpy()[0], data.native.counts.shape[1])
    _check_not_cumulative(reading, found["count"], wide["count"])
    return data._replace(trials=tuple(wide.index.tolist()))


def _find_bins(reading: Reading, time: list[int], found: dict[str, int]) -> list[int]:
    """The columns that name the bins, if any. The column of counts is added to `found`."""
    columns, taken = reading.columns, list(found.values())
    if not time:
        time = (
            columns.choose_time(taken, reading.epoch)
            if reading.epoch
            else columns.choose_dates(taken)
        )
    if "count" not in found:
        found["count"] = columns.choose_counts(taken + time)
    taken = list(found.values())
    return time or (columns.choose_time(taken) if columns.free(taken) else [])


def _label(reading: Reading, time: list[int]) -> str | None:
    columns = reading.columns
    hours = [set(columns.cells(i)) for i in time[1:] if columns.part(i) == "hour"]
    counted_from_one = any("24" in own and not own & {"0", "00"} for own in hours)
    return "end" if counted_from_one or any(names_an_end(columns.names[i]) for i in time) else None


def _exact_months(starts: pd.Index) -> pd.Index:
    """Decimal years that were rounded, as 1949.083 is, back on their twelfths."""
    if starts.dtype.kind != "f" or not 1000 < starts[0] < 2500 or len(starts) < 3:
        return starts
    months = np.rint(starts.to_numpy() * 12)
    near = np.abs(starts - months / 12).max() < 0.0051 and np.diff(months).min() == 1
    return pd.Index(months / 12) if near else starts


def _check_not_cumulative(reading: Reading, column: int, counts: pd.DataFrame) -> None:
    named = re.search(r"(^|[^a-z])(cum|running|total)", tidy(reading.columns.names[column]))
    steps = counts.ffill(axis=1).diff(axis=1).to_numpy()
    if named and (steps > 0).sum() > 7 and not (steps < 0).any():
        warn(
            f"The counts in {reading.table.title(column)} never fall, as if they were a running "
            "total. If they are, give the differences between rows."
        )


def _starts_by_row(reading: Reading, width: Any) -> Array:
    steps = np.diff(reading.lines)
    for line in np.array(reading.lines)[:-1][steps > steps.min(initial=2)]:
        raise ValueError(
            f"{reading.table.source} has no times, and no count after {reading.table.place} "
            f"{line}. Write NA there if a bin was not observed, or remove the row."
        )
    return np.arange(len(reading.lines)) * check_positive("width", width or 1)
