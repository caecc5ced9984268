"""Event times."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayespp._checks import MAX_CELLS, check_choice, check_integer, warn
from bayespp._types import Array, Axes
from bayespp.data._base import TimeData, dealt_pairs, plural, runs
from bayespp.data._clock import Clock, Times, as_times
from bayespp.data._grid import Cells, cell_index
from bayespp.data._rounding import Rounding, aligned_edges, find_rounding
from bayespp.data._time._counts import Counts, check_edges
from bayespp.data._time._windows import Windows, integrate_steps, parse_window, window_ends


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Events(TimeData, tag="data.Events"):
    """The times at which events happened, and the window in which they were watched for.

    Parameters
    ----------
    times : array_like
        Numbers or datetimes, in any order. Ties are allowed, and so is no event at all.
    window : (start, end) or list of (start, end), optional
        When events were being recorded; a list leaves gaps. Both ends count as inside. Left out,
        it runs from the first event to the last, with a warning.
    unit : str, optional
        The unit of time that rates refer to. For numbers it is a label, such as ``"s"``. For
        datetimes it is a duration, by default a day.
    outside : {"raise", "drop"}
        What to do with events outside the window.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.Events([0.5, 7.0, 2.25], window=[(0, 3), (5, 10)], unit="s")
    Events(3 events from 0 to 10, 1 gap, unit s)
    """

    clock: Clock
    span: tuple[float, float]
    trials: tuple[Any, ...]
    t: Array  # floats on the clock, by trial and sorted within each
    offsets: Array  # trial i is t[offsets[i]:offsets[i + 1]]
    windows: Windows
    fraction: float  # the chance that an event is in this data: below 1 in a fold

    def __init__(
        self, times: Any, window: Any = None, *, unit: Any = None, outside: str = "raise"
    ) -> None:
        vars(self).update(_read_trials((0,), [times], window, None, unit, outside))

    @classmethod
    def from_trials(
        cls,
        trials: Iterable[Any] | Mapping[Any, Any],
        window: Any = None,
        *,
        windows: Any = None,
        unit: Any = None,
        outside: str = "raise",
    ) -> Self:
        """Independent repeats of one process. An empty trial counts.

        Parameters
        ----------
        trials : sequence or mapping of array_like
            The event times of each trial.
        window : optional
            The window that all trials share.
        windows : sequence or mapping, optional
            Instead, a window for each trial.
        unit, outside
            As for `Events`.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.Events.from_trials([[0.1, 0.4], [], [0.9]], window=(0, 1))
        Events(3 events from 0 to 1, 3 trials)
        """
        named = dict(
            trials.items() if isinstance(trials, Mapping | pd.Series) else enumerate(trials)
        )
        if any(np.isscalar(times) for times in named.values()):
            raise ValueError("Each trial must be a sequence of times. For one record use Events.")
        if isinstance(windows, Mapping | pd.Series):
            for name in named.keys() - set(windows.keys()):
                raise ValueError(f"Trial {name!r} has no window. Add it to `windows`.")
            named |= {name: [] for name, _ in windows.items() if name not in named}
            windows = [windows[name] for name in named]
        labels = tuple(name.item() if isinstance(name, np.number) else name for name in named)
        fields = _read_trials(labels, list(named.values()), window, windows, unit, outside)
        return cls._assemble(**fields)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        time: Any,
        *,
        trial: Any = None,
        trials: Iterable[Any] | None = None,
        window: Any = None,
        windows: Any = None,
        unit: Any = None,
        outside: str = "raise",
    ) -> Self:
        """Events from a table with a row for each.

        Parameters
        ----------
        frame : pandas.DataFrame
        time, trial : str
            The columns that hold the time and, if there are trials, the trial's name.
        trials : sequence, optional
            The name of every trial, those with no row too. The keys of `windows` do the same.
        window, windows, unit, outside
            As for `Events.from_trials`.

        Examples
        --------
        >>> import bayespp as bp, pandas as pd
        >>> frame = pd.DataFrame({"day": [30, 80], "engine": ["a", "a"]})
        >>> bp.Events.from_frame(frame, "day", trial="engine", windows={"a": (0, 90), "b": (0, 60)})
        Events(2 events from 0 to 90, 2 trials)
        """
        for column in (time,) if trial is None else (time, trial):
            if column not in frame.columns:
                raise ValueError(
                    f"There is no column {column!r}. Choose from {list(frame.columns)}."
                )
        if trial is None:
            if trials is not None or windows is not None:
                raise ValueError(
                    "`trials` and `windows` need trial=, the column that names trials."
                )
            return cls(frame[time], window, unit=unit, outside=outside)
        for row in frame.index[frame[trial].isna()]:
            raise ValueError(f"Row {row!r} has no {trial!r}. Fill it in, or remove the row.")
        groups = dict(iter(frame.groupby(trial, observed=False)[time]))
        if trials is None and isinstance(windows, Mapping | pd.Series):
            trials = windows.keys()
        if trials is not None:
            names = list(trials)
            if len(set(names)) < len(names):
                raise ValueError("`trials` names a trial twice. List each once.")
            for name in {name for name, rows in groups.items() if len(rows)} - set(names):
                raise ValueError(
                    f"Trial {name!r} has rows but is not in `trials` or `windows`. Add it."
                )
            groups = {name: groups.get(name, frame[time].iloc[:0]) for name in names}
        return cls.from_trials(groups, window, windows=windows, unit=unit, outside=outside)

    def __len__(self) -> int:
        return self.t.size

    def __repr__(self) -> str:
        return f"Events({self._describe()})"

    @property
    def n_events(self) -> int:
        """The number of events over all trials."""
        return self.t.size

    @property
    def times(self) -> Any:
        """The times of all trials together, sorted, as numbers or datetimes."""
        return self.clock.to_times(self.pooled).copy()

    def bin(self, bins: Any) -> Counts:
        """Count the events of each trial in bins, each with its exact exposure.

        Parameters
        ----------
        bins : int, duration or array_like
            A number of equal bins, their width (a float, or a duration such as ``"1h"``), or
            their edges. Bins are closed on the left, and the last on both sides.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.Events([0.5, 0.7, 3.0], window=(0, 3)).bin(3).values
        array([2., 0., 1.])
        """
        low, high = self.span
        if np.ndim(bins):
            edges = check_edges(self.clock.to_float(bins, "edge"), self.clock)
            if len(self) and not edges[0] <= self.pooled[0] <= self.pooled[-1] <= edges[-1]:
                raise ValueError(
                    "Some events lie beyond these edges. Extend them to the window's ends."
                )
        elif isinstance(bins, int | np.integer) and not isinstance(bins, np.timedelta64):
            edges = np.linspace(low, high, check_integer("bins", bins, 1, MAX_CELLS) + 1)
        else:
            width = self.clock.duration(bins, "bins")
            n = check_integer("bins", max(1, np.ceil((high - low) / width - 1e-9)), 1, MAX_CELLS)
            edges = np.append(low + width * np.arange(n), high)
            # An event that lies on an edge must not fall below it by a rounding error.
            edges[1:-1] -= 4 * np.spacing(np.abs(edges[1:-1]))
        return Counts.from_cells(self.cells(edges, by_trial=True), self.clock, self.trials)

    @cached_property
    def pooled(self) -> Array:
        return self.t if self.n_trials == 1 else np.sort(self.t)

    @cached_property
    def rounding(self) -> Rounding | None:
        return find_rounding(self.pooled)

    @property
    def trial_index(self) -> Array:
        return np.repeat(np.arange(self.n_trials), np.diff(self.offsets))

    def of_trial(self, trial: int) -> Array:
        return self.t[self.offsets[trial] : self.offsets[trial + 1]]

    def atoms(self) -> tuple[Array, Array]:
        return self.pooled, np.broadcast_to(1.0, self.t.shape)

    def exposure_steps(self) -> tuple[Array, Array]:
        inner, watching = self.windows.steps
        breaks = np.union1d(inner, self.span)
        padded = np.concatenate([[0.0], watching, [0.0]])
        return breaks, self.fraction * padded[np.searchsorted(inner, breaks[:-1], side="right")]

    def grid(self, n: int) -> Axes:
        low, high = self.span
        # Across a thousand marks, one more or less in a cell is lost in the noise.
        if self.rounding and self.rounding.step * 1000 > (high - low) / n:
            return (aligned_edges(self.rounding, self.span, self.pooled[-1], n),)
        return (np.unique(np.linspace(low, high, n + 1)),)

    def _bin(self, axes: Axes, by_trial: bool) -> Cells:
        (edges,) = axes
        if not by_trial:
            exposure = integrate_steps(*self.exposure_steps(), edges)
            return Cells(axes, _count(self.pooled, edges, exposure), exposure)
        trials = range(self.n_trials)
        exposure = self.fraction * np.array([self.windows.exposure_of(i, edges) for i in trials])
        counts = np.array([_count(self.of_trial(i), edges, exposure[i]) for i in trials])
        return Cells(axes, counts, exposure)

    def _subset(self, keep: Array, **changes: Any) -> Self:
        offsets = np.concatenate([[0], np.cumsum(keep)])[self.offsets]
        return self._replace(t=self.t[keep], offsets=offsets, **changes)

    def deal(self, folds: int, rng: np.random.Generator) -> list[tuple[Self, Self]]:
        fold = rng.integers(folds, size=len(self))
        return dealt_pairs(self, fold, folds)

    def _keep_cells(self, axes: Axes, keep: Array) -> Self:
        (edges,) = axes
        cell = cell_index(axes, self.t)
        for i in range(self.n_trials):  # as in binning, the end of a window belongs to its left
            own = slice(self.offsets[i], self.offsets[i + 1])
            closing = np.isin(self.t[own], self.windows.of(i)[:, 1])
            cell[own] -= closing & (self.t[own] == edges[cell[own]]) & (cell[own] > 0)
        return self._subset(keep[cell], windows=self.windows.within(runs(edges, keep)))

    def keep_trials(self, index: Array) -> Self:
        parts = [self.of_trial(i) for i in index]
        return self._replace(
            trials=tuple(self.trials[i] for i in index),
            t=np.concatenate(parts),
            offsets=np.cumsum([0, *map(len, parts)]),
            windows=Windows.of_trials([self.windows.of(i) for i in index]),
        )


def _count(t: Array, edges: Array, exposure: Array) -> Array:
    position = np.searchsorted(t, edges)
    position[-1] = np.searchsorted(t, edges[-1], side="right")
    counts = np.diff(position)
    # An event on the closing end of a window belongs to the observed cell on its left.
    stranded = np.flatnonzero((exposure[1:] == 0) & (counts[1:] > 0)) + 1
    counts[stranded - 1] += counts[stranded]
    counts[stranded] = 0
    return counts


def _read_trials(
    labels: tuple[Any, ...],
    trials: Sequence[Any],
    window: Any,
    windows: Any,
    unit: Any,
    outside: str,
) -> dict[str, Any]:
    check_choice("outside", outside, ("raise", "drop"))
    if not trials:
        raise ValueError("There are no trials. Give at least one; it may be empty.")
    if window is not None and windows is not None:
        raise ValueError("Give `window` for all trials or `windows` for each, not both.")
    if windows is not None and len(windows) != len(trials):
        raise ValueError(
            f"There are {len(trials)} trials but {len(windows)} windows. Give one each."
        )
    times = [as_times(trial) for trial in trials]
    clock = _choose_clock(times, window if windows is None else next(iter(windows)), unit)
    where = [f" of trial {label!r}" if len(labels) > 1 else "" for label in labels]
    floats = []
    for values, name in zip(times, where, strict=True):
        t = clock.to_float(values, "time" + name)
        in_order = all((part[1:] >= part[:-1]).all() for part in (t[:1000], t))
        floats.append(t.copy() if in_order else np.sort(t))
    if windows is not None:
        rows = [parse_window(own, clock) for own in windows]
    else:
        shared = _guess_window(floats, clock) if window is None else parse_window(window, clock)
        rows = [shared] * len(trials)
    parts = [
        _inside(t, own, values.dtype, clock, outside, name)
        for t, own, values, name in zip(floats, rows, times, where, strict=True)
    ]
    t = parts[0] if len(parts) == 1 else np.concatenate(parts)
    t.flags.writeable = False
    watched = Windows.of_trials(rows)
    return {
        "clock": clock,
        "span": (float(watched.rows.min()), float(watched.rows.max())),
        "trials": labels,
        "t": t,
        "offsets": np.cumsum([0, *map(len, parts)]),
        "windows": watched,
        "fraction": 1.0,
    }


def _choose_clock(times: list[Times], window: Any, unit: Any) -> Clock:
    sample = next((trial for trial in times if len(trial)), times[0])
    if not len(sample) and isinstance(sample, np.ndarray) and window is not None:
        sample = as_times(window_ends(window)[0], "window end")
    clock = Clock.for_times(sample, unit)
    if clock.is_datetime and window is not None:
        start = as_times(window_ends(window)[0], "window end")
        clock = clock._replace(origin=Clock.for_times(start, unit).origin or 0)
    return clock


def _guess_window(trials: list[Array], clock: Clock) -> Array:
    ends = [end for t in trials if t.size for end in (t[0], t[-1])]
    if not ends or min(ends) == max(ends):
        raise ValueError("Fewer than two distinct times set no window. Pass window=(start, end).")
    warn(
        f"No window was given, so it runs from the first event, {clock.describe(min(ends))}, to "
        f"the last, {clock.describe(max(ends))}. That overstates the rate near the ends; pass "
        "window=(start, end)."
    )
    return np.array([[min(ends), max(ends)]])


def _inside(t: Array, rows: Array, dtype: Any, clock: Clock, outside: str, where: str) -> Array:
    """The sorted times that lie in a window, whose ends are compared in the times' precision."""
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
        return t
    return np.concatenate([t[i:j].clip(*row) for i, j, row in zip(first, last, rows, strict=True)])
