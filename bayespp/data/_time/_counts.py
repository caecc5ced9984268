"""Binned counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayespp._checks import MAX_CELLS, warn
from bayespp._types import Array, Axes
from bayespp.data._base import TimeData, plural
from bayespp.data._clock import Clock, as_times
from bayespp.data._foreign import comes_from, own_unit, to_pandas
from bayespp.data._grid import Cells, cell_index, midpoints
from bayespp.data._time._periods import check_absent_bins, locate_bins, names_an_end
from bayespp.data._time._steps import Step


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Counts(TimeData, tag="data.Counts"):
    """Numbers of events in bins of time.

    Parameters
    ----------
    values : array_like
        Whole numbers, with a row for each trial if two-dimensional. NaN is unobserved, not zero.
    edges : array_like, optional
        The bins' edges, one more than the bins; 0, 1, 2, ... by default.
    starts, width : optional
        Instead, where each bin opens, and one width or a width for each. A stretch between bins
        is unobserved. A width may be of the calendar: ``"month"``, ``"3 months"``, ``"year"``, or
        an alias of pandas such as ``"MS"``. Periods of pandas need no width.
    exposure : array_like, optional
        Multiplies each bin's width: a population, or the share of the bin that was watched.
    unit : str, optional
        As for `Events`.

    See Also
    --------
    Counts.from_series : Counts that are indexed by date or period.
    read_counts : Counts from a file.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.Counts([4, 7, 2], starts=["2024-03-01", "2024-03-02", "2024-03-05"], width="1D")
    Counts(3 bins, 13 events from 2024-03-01 00:00:00 to 2024-03-06 00:00:00, 1 gap, unit day)
    """

    clock: Clock
    span: tuple[float, float]
    trials: tuple[Any, ...]
    native: Cells  # by trial; a stretch between the user's bins is a cell with no exposure

    def __init__(
        self,
        values: Any,
        edges: Any = None,
        *,
        starts: Any = None,
        width: Any = None,
        exposure: Any = None,
        unit: Any = None,
    ) -> None:
        if edges is None and starts is None and _has_times(values):
            warn(
                "The counts' dates were dropped, and their bins numbered from 0. To keep the "
                "dates use Counts.from_series."
            )
        counts, scale = _read_values(values, exposure)
        n = counts.shape[1]
        unit = unit or own_unit(edges) or own_unit(starts)
        if _are_periods(starts) or (width is not None and starts is not None):
            starts, width = locate_bins(starts, width)
        if (starts is None) != (width is None) or (starts is not None and edges is not None):
            raise ValueError("Place the bins by `edges` alone, or by both `starts` and `width`.")
        if starts is None:
            edges = np.arange(n + 1.0) if edges is None else edges
            times = as_times(edges, "edge")
            if len(times) != n + 1:
                raise ValueError(
                    f"{n} bins need {n + 1} edges, not {len(times)}. If these are where the bins "
                    "open, pass starts= and width=."
                )
            clock = Clock.for_times(times, unit)
            edges, column = check_edges(clock.to_float(edges, "edge"), clock), np.arange(n)
        else:
            times = as_times(starts, "start")
            if len(times) != n:
                raise ValueError(f"{n} bins need {n} starts, not {len(times)}. Give one each.")
            clock = Clock.for_times(times, unit)
            edges, column = _place_bins(clock.to_float(starts, "start"), times.dtype, width, clock)
        shape = (len(counts), edges.size - 1)
        cells = Cells((edges,), np.zeros(shape, dtype=np.int64), np.zeros(shape))
        cells.counts[:, column] = counts
        cells.exposure[:, column] = scale * np.diff(edges)[column]
        vars(self).update(vars(self.from_cells(cells, clock, tuple(range(len(counts))))))

    @classmethod
    def from_series(
        cls,
        series: Any,
        *,
        width: Any = None,
        label: str | None = None,
        exposure: Any = None,
        unit: Any = None,
    ) -> Self:
        """Counts that are indexed by date or period. A bin that is absent is unobserved.

        Parameters
        ----------
        series : pandas.Series or xarray.DataArray
            Its index holds datetimes, periods, intervals or numbers. Months, quarters and years
            may be named by their first or last day.
        width : float or duration, optional
            By default, what the index shows.
        label : {"start", "end"}, optional
            Which end of its bin a date names. Weeks are named by their start, unless this or an
            index named like ``"week_ending"`` says otherwise. ``resample("W")`` names their end.
        exposure, unit
            As for `Counts`. A Series of exposures is matched by its index.

        Examples
        --------
        >>> import bayespp as bp, pandas as pd
        >>> months = pd.period_range("2024-01", periods=3, freq="M")
        >>> bp.Counts.from_series(pd.Series([4, 7, 2], months))
        Counts(3 bins, 13 events from 2024-01-01 00:00:00 to 2024-04-01 00:00:00, unit day)
        """
        centred, unit = comes_from(series, "pynapple"), unit or own_unit(series)
        series, exposure = to_pandas(series), to_pandas(exposure)
        if isinstance(series, pd.DataFrame) and series.shape[1] == 1:
            series = series.iloc[:, 0]
        if not isinstance(series, pd.Series) or series.index.nlevels > 1:
            raise ValueError(
                "Give one Series of counts with one index of times, such as "
                "frame.set_index('date')['cases']. For other counts use Counts(values, starts=, "
                "width=)."
            )
        if isinstance(exposure, pd.Series) and not exposure.index.equals(series.index):
            exposure = exposure.reindex(series.index)
        sundays = getattr(series.index, "freq", None) == pd.offsets.Week(weekday=6)
        if label is None and names_an_end(series.index.name):
            label = "end"
        elif label is None and sundays and not _are_periods(series.index):
            warn(
                "These Sundays were taken to open their weeks. If they close them, as after "
                "resample('W'), pass label='end'; if not, label='start'."
            )
        starts, width = locate_bins(series.index, width, label)
        if centred:  # pynapple counts in seconds, and names a bin by its middle
            seconds = Clock(unit).duration("1s")
            starts, width = (starts - width / 2) * seconds, width * seconds
        counts = cls(series, starts=starts, width=width, exposure=exposure, unit=unit)
        check_absent_bins(_as_floats(series, "counts"), counts.native.counts.shape[1])
        return counts

    @classmethod
    def from_cells(cls, cells: Cells, clock: Clock, trials: tuple[Any, ...]) -> Self:
        span = (float(cells.edges[0]), float(cells.edges[-1]))
        return cls._assemble(clock=clock, span=span, trials=trials, native=cells)

    def __len__(self) -> int:
        return self.n_events

    def __repr__(self) -> str:
        return f"Counts({plural(int(self._seen.sum()), 'bin')}, {self._describe()})"

    @property
    def n_events(self) -> int:
        """The number of events over all trials."""
        return int(self.native.counts.sum())

    @property
    def values(self) -> Array:
        """The count between each pair of `edges`, NaN if unobserved; a row a trial if several."""
        values = np.where(self.native.exposure > 0, self.native.counts, np.nan)
        return values[0] if self.n_trials == 1 else values

    @property
    def edges(self) -> Any:
        """The edges of the bins and of any stretches between them."""
        return self.clock.to_times(self.native.edges).copy()

    @property
    def exposure(self) -> Array:
        """What multiplies each bin's width, shaped like `values`."""
        scale = self.native.exposure / np.diff(self.native.edges)
        return scale[0] if self.n_trials == 1 else scale

    @cached_property
    def _seen(self) -> Array:
        return np.asarray(self.native.exposure.any(axis=0))

    @cached_property
    def step(self) -> Step | None:
        """The width that the bins share, on the calendar if it fits; None if they are uneven."""
        edges = self.native.edges
        return Step.between(edges[:-1][self._seen], edges[1:][self._seen], self.clock)

    @property
    def period(self) -> Step | None:
        """The bins' step if it is a week or a number of months, which rates are shown per."""
        step = self.step
        return step if step and (step.months or step.days == 7) else None

    @cached_property
    def lattice(self) -> Array:
        """The finest edges: the bins' own, with each gap cut into cells of the usual width."""
        edges = self.native.edges
        widths = np.diff(edges)
        if self._seen.all() or not self._seen.any():
            return edges
        usual = max(np.median(widths[self._seen]), 2 * widths.sum() / MAX_CELLS)
        pieces = np.where(self._seen, 1, np.maximum(1, np.rint(widths / usual))).astype(int)
        position = np.concatenate([[0], np.cumsum(pieces)])
        return np.interp(np.arange(position[-1] + 1), position, edges)

    def grid(self, n: int) -> Axes:
        edges = self.lattice
        return (np.append(edges[: -1 : -(-(edges.size - 1) // n)], edges[-1]),)

    def atoms(self) -> tuple[Array, Array]:
        counts = self.native.counts.sum(axis=0)
        return self.native.centres[counts > 0], counts[counts > 0].astype(float)

    def exposure_steps(self) -> tuple[Array, Array]:
        return self.native.edges, self.native.exposure.sum(axis=0) / np.diff(self.native.edges)

    def _bin(self, axes: Axes, by_trial: bool) -> Cells:
        (edges,) = axes
        low, high = self.native.edges[:-1][self._seen], self.native.edges[1:][self._seen]
        cell = cell_index(axes, (low + high) / 2)
        slack = 1e-3 * (high - low)
        for i in np.flatnonzero((low < edges[cell] - slack) | (high > edges[cell + 1] + slack)):
            raise ValueError(
                f"The bin from {self.clock.describe(low[i])} to {self.clock.describe(high[i])} "
                "would be split or left out. Use coarser cells whose edges are the bins' own."
            )

        def merge(rows: Array) -> Array:
            rows = rows[:, self._seen] if by_trial else rows.sum(axis=0)[None, self._seen]
            merged = np.array([np.bincount(cell, row, edges.size - 1) for row in rows], rows.dtype)
            return merged if by_trial else merged[0]

        return Cells(axes, merge(self.native.counts), merge(self.native.exposure))

    def _with(self, counts: Array, exposure: Array, **changes: Any) -> Self:
        return self._replace(native=Cells(self.native.axes, counts, exposure), **changes)

    def deal(self, folds: int, rng: np.random.Generator) -> list[tuple[Self, Self]]:
        counts, share = self.native.counts, self.native.exposure / folds
        dealt = np.moveaxis(rng.multinomial(counts, np.full(folds, 1 / folds)), -1, 0)
        rest = share * (folds - 1)
        return [(self._with(counts - held, rest), self._with(held, share)) for held in dealt]

    def _keep_cells(self, axes: Axes, keep: Array) -> Self:
        kept = keep[cell_index(axes, self.native.centres)]
        return self._with(self.native.counts * kept, self.native.exposure * kept)

    def keep_trials(self, index: Array) -> Self:
        trials = tuple(self.trials[i] for i in index)
        return self._with(self.native.counts[index], self.native.exposure[index], trials=trials)


def check_edges(edges: Array, clock: Clock) -> Array:
    if edges.size < 2:
        raise ValueError("A bin needs two edges. Give at least two.")
    for i in np.flatnonzero(np.diff(edges) <= 0):
        raise ValueError(
            f"The edge {clock.describe(edges[i + 1])} does not come after "
            f"{clock.describe(edges[i])}. Edges must increase: sort them and remove repeats."
        )
    return edges.copy()


def _has_times(values: Any) -> bool:
    if comes_from(values, "pynapple"):
        return True
    values = to_pandas(values)
    dated = ("datetime64", "datetime", "date", "period")
    return isinstance(values, pd.Series) and values.index.inferred_type in dated


def _are_periods(starts: Any) -> bool:
    return isinstance(getattr(starts, "dtype", None), pd.PeriodDtype)


def _as_floats(values: Any, what: str) -> Array:
    values = to_pandas(values)
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {what} must be numbers, in rows of equal length: {error}") from None


def _read_values(values: Any, exposure: Any) -> tuple[Array, Array]:
    """Counts and exposure multipliers by trial, both zero where unobserved."""
    counts = _as_floats(values, "counts")
    if counts.ndim not in (1, 2) or not counts.size:
        raise ValueError(
            f"Counts of shape {counts.shape} cannot be read. Give a row of bins a trial."
        )
    scale = _as_floats(1.0 if exposure is None else exposure, "exposures")
    try:
        scale = np.broadcast_to(scale, counts.shape)
    except ValueError:
        raise ValueError(
            f"Exposures of shape {scale.shape} do not match counts of shape {counts.shape}. "
            "Give one number, or one for each bin."
        ) from None
    observed = ~np.isnan(counts)
    faults = {
        "is negative. Use NaN for a bin that was not observed": counts < 0,
        "is not a whole number. Give counts, not rates, and put any scale in `exposure`": (
            observed & ((counts != np.floor(counts)) | (counts > 2**53))
        ),
        "has exposure {}. Give a finite exposure that is not negative": (
            observed & ~(np.isfinite(scale) & (scale >= 0))
        ),
        "has no exposure. Correct the exposure, or set the count to NaN": (counts > 0)
        & (scale == 0),
    }
    for fault, bad in faults.items():
        for where in map(tuple, np.argwhere(bad)[:1].tolist()):
            position = where[0] if counts.ndim == 1 else where
            raise ValueError(
                f"The count {counts[where]:g} at position {position} {fault.format(scale[where])}."
            )
    scale = np.where(observed, scale, 0.0)
    if not scale.any():
        raise ValueError("No bin was observed. Give at least one a count and an exposure.")
    return np.atleast_2d(np.where(observed, counts, 0)), np.atleast_2d(scale)


def _place_bins(low: Array, dtype: Any, width: Any, clock: Clock) -> tuple[Array, Array]:
    """Edges for bins and the gaps between them, and the cell that each bin became."""
    if not np.ndim(width):
        high = Step.of(width, clock, "width").after(low)
    elif len(width) == low.size:
        high = low + np.array([clock.duration(each, "width") for each in width])
    else:
        raise ValueError(f"{low.size} bins need one width or {low.size}, not {len(width)}.")
    order = np.argsort(low)
    low, high = low[order], high[order]
    precision = dtype if dtype in (np.float16, np.float32) else np.float64
    slack = 1e-6 * (high - low).min() + 4 * float(np.spacing(np.abs(high).max().astype(precision)))
    for i in np.flatnonzero(low[1:] < high[:-1] - slack):
        raise ValueError(
            f"The bins that start at {clock.describe(low[i])} and {clock.describe(low[i + 1])} "
            "overlap. Correct `width`, or add up the counts of repeated bins."
        )
    closes = np.append(low[1:] > high[:-1] + slack, True)
    edges = np.sort(np.concatenate([low, high[closes]]))
    column = np.empty(low.size, dtype=int)
    column[order] = cell_index((edges,), midpoints(np.column_stack([low, high]).ravel())[::2])
    return edges, column
