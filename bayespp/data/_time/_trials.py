"""Building the fields of `Events`: from the user's trials, or by cutting up one record."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import check_choice, warn
from bayespp._types import Array
from bayespp.data._base import plural
from bayespp.data._clock import Clock, Times, as_times, seconds_in
from bayespp.data._foreign import comes_from, interval_pairs, own_unit, own_window, to_pandas
from bayespp.data._time._days import check_closing_days, date_of, dated_by
from bayespp.data._time._windows import Windows, parse_window, window_ends


def read_trials(
    labels: tuple[Any, ...],
    trials: Sequence[Any],
    window: Any,
    windows: Any,
    marks: Sequence[Any] | None,
    unit: Any,
    outside: str,
) -> dict[str, Any]:
    check_choice("outside", outside, ("raise", "drop"))
    if not trials:
        raise ValueError("There are no trials. Give at least one; it may be empty.")
    if window is not None and windows is not None:
        raise ValueError("Give `window` for all trials or `windows` for each, not both.")
    if window is None and windows is None:
        windows = _own_windows(trials)
    windows = interval_pairs(windows)
    for what, each in (("windows", windows), ("sets of marks", marks)):
        if each is not None and len(each) != len(trials):
            raise ValueError(
                f"There are {len(trials)} trials but {len(each)} {what}. Give one each."
            )
    times = [as_times(trial) for trial in trials]
    a_window = window if windows is None else next(iter(windows))
    unit = next((u for u in (unit, *map(own_unit, trials)) if u is not None), None)
    clock = _choose_clock(times, a_window, unit)
    where = [f" of trial {label!r}" if len(labels) > 1 else "" for label in labels]
    floats, values = [], []
    for i, name in enumerate(where):
        t = clock.to_float(trials[i] if own_unit(trials[i]) else times[i], "time" + name)
        if marks is not None:
            values.append(_read_marks(marks[i], t.size, name)[np.argsort(t, kind="stable")])
        in_order = all((part[1:] >= part[:-1]).all() for part in (t[:1000], t))
        floats.append(t.copy() if in_order else np.sort(t))
    if windows is not None:
        rows = [parse_window(own, clock) for own in windows]
    else:
        shared = _guess_window(floats, clock) if window is None else parse_window(window, clock)
        rows = [shared] * len(trials)
    for i, name in enumerate(where):
        floats[i], kept = _inside(floats[i], rows[i], times[i].dtype, clock, outside, name)
        if marks is not None:
            values[i] = np.concatenate([values[i][part] for part in kept])
    check_closing_days(floats, rows, clock)
    watched = Windows.of_trials(rows)
    span = (float(watched.rows.min()), float(watched.rows.max()))
    fields = _fields(floats, None if marks is None else values)
    return fields | {
        "clock": clock,
        "span": span,
        "trials": labels,
        "windows": watched,
        "fraction": 1.0,
    }


def _fields(times: list[Array], marks: list[Array] | None) -> dict[str, Any]:
    def join(parts: list[Array]) -> Array:
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        joined.flags.writeable = False
        return joined

    return {
        "t": join(times),
        "offsets": np.cumsum([0, *map(len, times)]),
        "marks": None if marks is None else join(marks),
    }


def _read_marks(given: Any, n: int, where: str) -> Array:
    if isinstance(given, str):
        raise ValueError(
            f"marks={given!r} must be numbers, one for each event. To name a column use "
            "Events.from_frame."
        )
    try:
        column = pd.Series(to_pandas(given))
        if column.dtype.kind in "mM":
            raise TypeError("they are times")
        marks = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The marks{where} must be one number for each event: {error}.") from None
    if marks.size != n:
        raise ValueError(f"There are {n} times{where} but {marks.size} marks. Give one each.")
    for i in np.flatnonzero(~np.isfinite(marks))[:1]:
        raise ValueError(
            f"The mark{where} at position {i} is {marks[i]}. Correct it, or remove that event."
        )
    return marks


def _own_windows(trials: Sequence[Any]) -> list[Any] | None:
    """Each trial's own window. pynapple gives an empty one none, so it takes the others'."""
    own = [own_window(trial) for trial in trials]
    known = [window for window in own if window is not None]
    lacking = [trial for trial, window in zip(trials, own, strict=True) if window is None]
    if not known or any(len(trial) for trial in lacking):
        return None
    if lacking and any(window_ends(window) != window_ends(known[0]) for window in known):
        raise ValueError("An empty trial has no window, and the others' differ. Pass windows=.")
    return [known[0] if window is None else window for window in own]


def _choose_clock(times: list[Times], window: Any, unit: Any) -> Clock:
    sample = next((trial for trial in times if len(trial)), times[0])
    if window is None:
        return Clock.for_times(sample, unit)
    ends = window_ends(window)
    if not len(sample) and isinstance(sample, np.ndarray):
        sample = as_times(ends[0], "window end")
    units = set(map(own_unit, ends)) - {None}
    if unit is None and len(units) == 1:
        (unit,) = units
    clock = Clock.for_times(sample, unit)
    if clock.is_datetime:
        start = as_times(ends[0], "window end")
        clock = clock._replace(origin=Clock.for_times(start, unit).origin or 0)
    return clock


def _guess_window(trials: list[Array], clock: Clock) -> Array:
    ends = [end for t in trials if t.size for end in (t[0], t[-1])]
    dated = all(dated_by(t[:20], clock) for t in trials if t.size)
    if dated and (step := dated_by(np.concatenate(trials), clock)):
        warn(
            f"No window was given, so it runs from the first event's {step.name}, "
            f"{date_of(min(ends), clock)}, through the last's, {date_of(max(ends), clock)}. If "
            "events were watched for longer, pass window=(start, end)."
        )
        return np.array([[min(ends), step.after(max(ends))[0]]])
    if not ends or min(ends) == max(ends):
        raise ValueError("Fewer than two distinct times set no window. Pass window=(start, end).")
    warn(
        f"No window was given, so it runs from the first event, {clock.describe(min(ends))}, to "
        f"the last, {clock.describe(max(ends))}. That overstates the rate near the ends; pass "
        "window=(start, end)."
    )
    return np.array([[min(ends), max(ends)]])


def _inside(
    t: Array, rows: Array, dtype: Any, clock: Clock, outside: str, where: str
) -> tuple[Array, list[slice]]:
    """The sorted times that lie in a window, and where they were.

    The window's ends are compared in the times' precision.
    """
    coarse = dtype in (np.float16, np.float32)
    starts, ends = (rows.astype(dtype).astype(float) if coarse else rows).T
    first = np.asarray(t.searchsorted(starts))
    last = np.asarray(t.searchsorted(ends, side="right"))
    first[1:] = np.maximum(first[1:], last[:-1])
    missing = t.size - int((last - first).sum())
    if missing and outside == "raise":
        stray = np.append(0, last)[np.argmax(np.append(first, t.size) > np.append(0, last))]
        raise ValueError(
            f"The time {clock.describe(t[stray])}{where} is outside the window, which runs from "
            f"{clock.describe(rows[0, 0])} to {clock.describe(rows[-1, 1])}"
            f"{' with gaps' if len(rows) > 1 else ''} ({plural(missing, 'event')} in all). "
            "Widen the window, or pass outside='drop'."
        )
    if not missing and not coarse:
        return t, [slice(None)]
    kept = list(map(slice, first, last))
    return np.concatenate([t[i].clip(*row) for i, row in zip(kept, rows, strict=True)]), kept


def aligned_trials(events: Any, onsets: Any, window: Any) -> dict[str, Any]:
    """The fields that change when `Events.align` cuts a trial around each onset."""
    clock = events.clock
    ends = [_lag(end, clock) for end in window_ends(window)]
    relative = Clock(clock.unit)
    around = parse_window(np.reshape(ends, (-1, 2)), relative)
    labels, zeros = _read_onsets(onsets, events)
    # Adding and taking away an onset must not move an event across an end.
    slack = 4 * np.spacing(np.abs(zeros).max() + np.abs(around).max())
    times, marks, rows = [], [], []
    for k, zero in enumerate(zeros):
        source = k if events.n_trials > 1 else 0
        shifted = events.windows.of(source) - zero
        own = Windows.of_trials([shifted]).within(around).rows
        own = own[own[:, 1] - own[:, 0] > slack]
        if not own.size:
            raise ValueError(
                f"Nothing was recorded around the onset {clock.describe(zero)}. Leave it out, or "
                "check that the onsets are on the events' clock."
            )
        t = events.of_trial(source)
        first = t.searchsorted(zero + own[:, 0] - slack)
        last = t.searchsorted(zero + own[:, 1] + slack)
        adjoins = events.n_trials == 1 and (np.abs(zeros - zero - np.ptp(around)) <= slack).any()
        if adjoins or events.dated_by:  # an event on the end is the next trial's, or the next day's
            last[-1] = t.searchsorted(zero + own[-1, 1] - slack)
        index = np.concatenate(list(map(np.arange, first, last)))
        times.append((t[index] - zero).clip(*np.repeat(own, last - first, axis=0).T))
        if events.marks is not None:
            marks.append(events.marks[events.offsets[source] + index])
        rows.append(own)
    closest = np.diff(np.sort(zeros)).min(initial=np.inf)
    if events.n_trials == 1 and closest < np.ptp(around) - slack:
        warn(
            f"Some onsets are only {closest:g} apart, so their trials overlap and share events. "
            "Bands treat trials as independent, and may be too narrow; shorten the window."
        )
    return _fields(times, None if events.marks is None else marks) | {
        "clock": relative,
        "span": (float(around.min()), float(around.max())),
        "trials": labels,
        "windows": Windows.of_trials(rows),
    }


def _lag(value: Any, clock: Clock) -> float:
    """A signed duration in the clock's unit."""
    if not isinstance(value, str):
        return Clock(clock.unit).to_float_one(value, "window end")
    text = value.strip()
    seconds = 0.0 if text == "0" else seconds_in(text.lstrip("+-"))
    if seconds is None:
        raise ValueError(
            f"The window end {value!r} is not a duration. Count from the onset, as in "
            "('-1h', '6h')."
        )
    return (-1 if text.startswith("-") else 1) * seconds * clock.duration("1s")


def _read_onsets(onsets: Any, events: Any) -> tuple[tuple[Any, ...], Array]:
    if comes_from(onsets, "pynapple") and hasattr(onsets, "start"):
        onsets = [start for start, _ in interval_pairs(onsets)]
    names = None
    if isinstance(onsets, Mapping):
        names = events.trials if events.n_trials > 1 else tuple(onsets)
        for name in set(names) - set(onsets):
            raise ValueError(f"Trial {name!r} has no onset. Add it.")
        onsets = [onsets[name] for name in names]
    zeros = events.clock.to_float(onsets.times if hasattr(onsets, "trials") else onsets, "onset")
    if not zeros.size:
        raise ValueError("There are no onsets. Give at least one.")
    if events.n_trials == 1:
        return names or tuple(range(zeros.size)), zeros
    if zeros.size != events.n_trials:
        raise ValueError(
            f"These events already have {events.n_trials} trials, but there are {zeros.size} "
            "onsets. Give one for each trial, or align one record."
        )
    return events.trials, zeros
