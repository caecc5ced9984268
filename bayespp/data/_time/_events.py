"""Event times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayespp._checks import MAX_CELLS, check_integer
from bayespp._types import Array, Axes
from bayespp.data._base import TimeData, dealt_pairs, runs
from bayespp.data._clock import Clock
from bayespp.data._foreign import to_frame, to_pandas
from bayespp.data._grid import Cells, cell_index
from bayespp.data._rounding import Rounding, aligned_edges, find_rounding
from bayespp.data._time._counts import Counts, check_edges
from bayespp.data._time._days import dated_by, day_rounding
from bayespp.data._time._steps import Step
from bayespp.data._time._trials import aligned_trials, read_trials
from bayespp.data._time._windows import Windows, integrate_steps


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Events(TimeData, tag="data.Events"):
    """The times at which events happened, and the window in which they were watched for.

    Parameters
    ----------
    times : array_like
        Numbers or datetimes, in any order. Ties are allowed, and so is no event at all. A spike
        train of neo or pynapple brings its own unit and window.
    window : (start, end) or list of (start, end), optional
        When events were being recorded; a list leaves gaps. Both ends count as inside. Left out,
        it runs from the first event to the last, with a warning. An event that has a date and no
        time stands for its whole day, but a date as the window's end means its midnight.
    marks : array_like, optional
        One number for each event, such as a magnitude. ``events.marks`` holds them in the order
        of the times, trial by trial.
    unit : str, optional
        The unit of time that rates refer to. For numbers it is a label, such as ``"s"``. For
        datetimes it is a duration, by default a day.
    outside : {"raise", "drop"}
        What to do with events outside the window.

    See Also
    --------
    Counts : Events that are already counted in bins.
    read_events : Events from a file.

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
    marks: Array | None = None  # one for each of t

    def __init__(
        self,
        times: Any,
        window: Any = None,
        *,
        marks: Any = None,
        unit: Any = None,
        outside: str = "raise",
    ) -> None:
        each = None if marks is None else [marks]
        vars(self).update(read_trials((0,), [times], window, None, each, unit, outside))

    @classmethod
    def from_trials(
        cls,
        trials: Iterable[Any] | Mapping[Any, Any],
        window: Any = None,
        *,
        windows: Any = None,
        marks: Any = None,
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
        marks : sequence or mapping of array_like, optional
            The marks of each trial's events.
        unit, outside
            As for `Events`.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.Events.from_trials([[0.1, 0.4], [], [0.9]], window=(0, 1))
        Events(3 events from 0 to 1, 3 trials)
        """
        trials = to_pandas(trials)
        named = dict(
            trials.items() if isinstance(trials, Mapping | pd.Series) else enumerate(trials)
        )
        if any(np.isscalar(times) for times in named.values()):
            raise ValueError("Each trial must be a sequence of times. For one record use Events.")
        listed = len(named)
        if isinstance(windows, Mapping | pd.Series):
            for name in named.keys() - set(windows.keys()):
                raise ValueError(f"Trial {name!r} has no window. Add it to `windows`.")
            named |= {name: [] for name, _ in windows.items() if name not in named}
            windows = [windows[name] for name in named]
        labels = tuple(name.item() if isinstance(name, np.number) else name for name in named)
        if isinstance(marks, Mapping | pd.Series):
            marks = [marks.get(name, []) for name in named]
        elif marks is not None:  # a trial that only `windows` names has no events to mark
            marks = [*marks, *[[]] * (len(named) - listed)]
        fields = read_trials(labels, list(named.values()), window, windows, marks, unit, outside)
        return cls._assemble(**fields)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        time: Any,
        *,
        trial: Any = None,
        trials: Iterable[Any] | None = None,
        window: Any = None,
        windows: Any = None,
        marks: Any = None,
        unit: Any = None,
        outside: str = "raise",
    ) -> Self:
        """Events from a table with a row for each.

        Parameters
        ----------
        frame : DataFrame
            Of pandas or polars, or an Arrow table.
        time, trial : str
            The columns that hold the time and, if there are trials, the trial's name.
        marks : str, optional
            The column that holds each event's mark.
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
        frame = to_frame(frame)
        if np.ndim(marks):
            raise ValueError("`marks` must be the name of a column. Add the marks to the table.")
        for column in (time, *(name for name in (trial, marks) if name is not None)):
            if column not in frame.columns and column in frame.index.names:
                frame = frame.reset_index(column)
            if column not in frame.columns:
                raise ValueError(
                    f"There is no column {column!r}. Choose from {list(frame.columns)}."
                )
        if trial is None:
            if trials is not None or windows is not None:
                raise ValueError(
                    "`trials` and `windows` need trial=, the column that names trials."
                )
            values = None if marks is None else frame[marks]
            return cls(frame[time], window, marks=values, unit=unit, outside=outside)
        for row in frame.index[frame[trial].isna()]:
            raise ValueError(f"Row {row!r} has no {trial!r}. Fill it in, or remove the row.")
        columns = list(dict.fromkeys([time] if marks is None else [time, marks]))
        groups = dict(iter(frame[columns].groupby(frame[trial], observed=False)))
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
            groups = {name: groups.get(name, frame.iloc[:0]) for name in names}
        return cls.from_trials(
            {name: rows[time] for name, rows in groups.items()},
            window,
            windows=windows,
            marks=None if marks is None else {name: rows[marks] for name, rows in groups.items()},
            unit=unit,
            outside=outside,
        )

    def __len__(self) -> int:
        return self.t.size

    def __repr__(self) -> str:
        return f"Events({self._describe()}{'' if self.marks is None else ', marked'})"

    @property
    def n_events(self) -> int:
        """The number of events over all trials."""
        return self.t.size

    @property
    def times(self) -> Any:
        """The times of all trials together, sorted, as numbers or datetimes."""
        return self.clock.to_times(self.pooled).copy()

    def align(self, onsets: Any, window: Any) -> Self:
        """Cut trials from one record, with times counted from each onset.

        A trial that runs into a gap, or past the record's end, is unobserved there.

        Parameters
        ----------
        onsets : array_like or mapping
            The time of each stimulus; a mapping's keys name the trials. Events that already have
            trials take one onset for each.
        window : (start, end)
            What to keep around each onset: numbers in the data's unit, or durations such as
            ``("-1h", "6h")``.

        Examples
        --------
        >>> import bayespp as bp
        >>> spikes = bp.Events([0.5, 10.25, 10.5, 19.75], window=(0, 30), unit="s")
        >>> trials = spikes.align([10, 20], (-1, 2))
        >>> trials
        Events(3 events from -1 to 2, 2 trials, unit s)
        >>> trials.times
        array([-0.25,  0.25,  0.5 ])
        """
        return self._replace(**aligned_trials(self, onsets, window))

    def bin(self, bins: Any) -> Counts:
        """Count the events of each trial in bins, each with its exact exposure.

        Parameters
        ----------
        bins : int, duration or array_like
            A number of equal bins, their width (a float, or a duration such as ``"1h"`` or
            ``"month"``), or their edges. Bins are closed on the left, and the last on both
            sides.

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
            step = Step.of(bins, self.clock, "bins")
            edges = step.cut(low, high) if step.months or step.opens else step.tile(low, high)
            # An event that lies on an edge must not fall below it by a rounding error.
            edges[1:-1] -= 4 * np.spacing(np.abs(edges[1:-1]))
        return Counts.from_cells(self.cells(edges, by_trial=True), self.clock, self.trials)

    @cached_property
    def pooled(self) -> Array:
        return self.t if self.n_trials == 1 else np.sort(self.t)

    @cached_property
    def dated_by(self) -> Step | None:
        """The day, week, month or year that each event stands for, if none has a time of day."""
        return dated_by(self.pooled, self.clock)

    @cached_property
    def rounding(self) -> Rounding | None:
        found = find_rounding(self.pooled)
        if found is None and self.dated_by and not self.dated_by.months:
            return day_rounding(self.pooled, self.dated_by)
        return found

    @property
    def trial_index(self) -> Array:
        return np.repeat(np.arange(self.n_trials), np.diff(self.offsets))

    def of_trial(self, trial: int) -> Array:
        return self.t[self.offsets[trial] : self.offsets[trial + 1]]

    def atoms(self) -> tuple[Array, Array]:
        return self._middles, np.broadcast_to(1.0, self.t.shape)

    @cached_property
    def _middles(self) -> Array:
        """The sorted times, with a mere date put in the middle of what was seen of its day."""
        if self.dated_by is None:
            return self.pooled
        days, repeats = np.unique(self.pooled, return_counts=True)
        closing = self.observed[
            self.observed[:, 1].searchsorted(days).clip(max=len(self.observed) - 1), 1
        ]
        return np.repeat((days + np.minimum(self.dated_by.after(days), closing)) / 2, repeats)

    def exposure_steps(self) -> tuple[Array, Array]:
        inner, watching = self.windows.steps
        breaks = np.union1d(inner, self.span)
        padded = np.concatenate([[0.0], watching, [0.0]])
        return breaks, self.fraction * padded[np.searchsorted(inner, breaks[:-1], side="right")]

    def grid(self, n: int) -> Axes:
        low, high = self.span
        if self.dated_by and self.dated_by.months:
            edges = self.dated_by.cut(low, high)
            return (np.append(edges[: -1 : -(-(edges.size - 1) // n)], high),)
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
        marks = None if self.marks is None else self.marks[keep]
        subset = self._replace(t=self.t[keep], offsets=offsets, marks=marks, **changes)
        vars(subset)["dated_by"] = self.dated_by  # which a few events may not show, or may feign
        return subset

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
        parts = [np.arange(self.offsets[i], self.offsets[i + 1]) for i in index]
        rows = np.concatenate(parts)
        return self._replace(
            trials=tuple(self.trials[i] for i in index),
            t=self.t[rows],
            marks=None if self.marks is None else self.marks[rows],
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
