"""What the questions share: reading a record, pooling its trials, and finding its seasons."""

from typing import Any, NamedTuple

import numpy as np

from bayespp._types import Array
from bayespp.data import Cells, Counts, Events, TimeData
from bayespp.data._grid import cell_index
from bayespp.data._time._steps import Step
from bayespp.data._wrap import as_data
from bayespp.result import Fit
from bayespp.result._domains._time_view import _steps as round_steps
from bayespp.smoothers import Seasonal
from bayespp.smoothers._core._prepare import prepare
from bayespp.smoothers._seasonal._cycles import find_periods, fit_cycles

TRIAL_VALUES = 2**22  # trials times cells that are held at once
_GAIN_ROUNDS = 20


def read_record(data: Any, question: str) -> TimeData:
    """Events or counts in time, which a fit stands for too."""
    data = data.data if isinstance(data, Fit) and data.is_rate else as_data(data)
    if not isinstance(data, TimeData):
        raise ValueError(
            f"{question} takes Events or Counts, not {type(data).__name__}. Wrap times in "
            "bp.Events(times, window), and counts in bp.Counts(values)."
        )
    return data


def pooled_cells(data: TimeData, edges: Array) -> Cells:
    """Counts over all trials, with each trial's own level in the exposure.

    Otherwise a busy unit that leaves the study would look like a fall in the rate.
    """
    if data.n_trials == 1 or data.n_trials * edges.size > TRIAL_VALUES:
        return data.cells(edges)
    cells = data.cells(edges, by_trial=True)
    totals, pooled = cells.counts.sum(axis=1), cells.counts.sum(axis=0)
    gains = np.ones(data.n_trials)
    for _ in range(_GAIN_ROUNDS):
        expected = cells.exposure @ (pooled / (gains @ cells.exposure).clip(min=1e-300))
        # Each gain is shrunk as under a gamma law, whose variance is a moment estimate.
        variance = ((totals - expected) ** 2 - totals).sum() / max(expected @ expected, 1e-300)
        gains = (1 + max(variance, 0) * totals) / (1 + max(variance, 0) * expected)
        gains *= expected.sum() / (gains @ expected) if expected.any() else 1
    return Cells(cells.axes, pooled, gains @ cells.exposure)


class Season(NamedTuple):
    period: float
    factor: Array  # in each cell


def find_seasons(data: TimeData, rng: np.random.Generator) -> tuple[Cells, list[Season]]:
    """Fine cells, and the cycles that repeat in them."""
    series = prepare(data, Seasonal().repeating, rng, quiet=True).series
    cells = pooled_cells(data, series.fine.edges)
    periods = find_periods(series)
    if not periods:
        return cells, []
    own, cycles, *_ = fit_cycles(series, periods)
    holder = np.searchsorted(own.edges, cells.centres) - 1
    return cells, [Season(cycle.period, cycle.shape[cycle.phase][holder]) for cycle in cycles]


def even_runs(weights: Array, size: float) -> Array:
    """Where each run starts, for runs whose weights add up to as near `size` as they can."""
    running, starts = np.append(0, np.cumsum(weights)), [0]
    middles = running[:-1] + weights / 2
    while True:
        # A light entry joins the next, or its count would say next to nothing.
        least = np.searchsorted(running, running[starts[-1]] + 0.4 * size)
        stop = int(max(least, np.searchsorted(middles, running[starts[-1]] + size * (1 + 1e-6))))
        if stop >= weights.size or running[-1] - running[stop] < 0.4 * size:
            return np.array(starts)
        starts.append(stop)


def round_step(data: TimeData, least: float) -> Step:
    """The shortest round period that is at least so long, and that the data can resolve."""
    if isinstance(data, Counts):
        own = data.step or Step(data.clock, float(np.median(np.diff(data.lattice))))
        if own.length >= least:
            return own
    elif isinstance(data, Events) and data.rounding:
        least = max(least, 0.99 * data.rounding.step)
        if not data.clock.is_datetime and least < 100 * data.rounding.step:  # whole marks in each
            length = np.ceil(least / data.rounding.step) * data.rounding.step
            return Step(data.clock, float(f"{length:.12g}"))
    return next(round_steps(data, least, ()), Step(data.clock, least))


def round_times(data: TimeData, t: Array, width: float) -> Any:
    """The edges of cells of this width as the user's times, to no more digits than they deserve.

    Cells of events lie a hair off the marks that times were rounded to, which would show.
    """
    if isinstance(data, Counts):
        return data.clock.to_times(t)
    if not data.clock.is_datetime:
        return np.round(t, 2 - int(np.floor(np.log10(width))))
    seconds = width * (data.clock.unit_seconds or 1)
    units = [unit for unit, size in (("min", 60), ("s", 1), ("ms", 1e-3)) if seconds > 4 * size]
    times = data.clock.to_times(t)
    if not units:
        return times
    # In UTC, since an hour of the local clock may occur twice.
    utc = times if times.tz is None else times.tz_convert("UTC")
    return times + (utc.round(units[0]) - utc)


def cut(data: TimeData, step: Step) -> Array:
    """The edges of the calendar's periods over the window. Bins of counts are kept whole."""
    if isinstance(data, Counts) and step.length < 1.01 * round_step(data, 0).length:
        return data.lattice
    return whole_bins(data, step.cut(*data.span))


def whole_bins(data: TimeData, edges: Array) -> Array:
    """Move each edge that would split a bin of counts to that bin's nearer end."""
    if not isinstance(data, Counts):
        return edges
    own = data.native
    cell = cell_index(own.axes, edges)
    nearest = own.edges[cell + (edges > own.centres[cell])]
    return np.unique(np.where(own.exposure.any(axis=0)[cell], nearest, edges))


def counts_in(data: TimeData, edges: Array) -> Cells:
    """`pooled_cells` on edges that need not span the window, and that events may lie on."""
    low, high = data.span
    slack = 1e-9 * np.diff(edges).min() + 4 * np.spacing(np.abs(edges).max())
    inner = edges[(edges > low + slack) & (edges < high - slack)]
    inner = inner - (slack if isinstance(data, Events) else 0)
    cells = pooled_cells(data, np.concatenate([[low], inner, [high]]))
    counts, exposure = (
        np.histogram(cells.centres, edges, weights=a.astype(float))[0]
        for a in (cells.counts, cells.exposure)
    )
    exposure[(exposure < 1e-6 * exposure.max()) & (counts == 0)] = 0  # slivers beside a gap
    return Cells((edges,), counts.round().astype(np.int64), exposure)


def as_counts(data: TimeData, cells: Cells) -> Counts:
    rows = Cells(cells.axes, cells.counts[None], cells.exposure[None])
    return Counts.from_cells(rows, data.clock, (0,))
