"""A rate over time as it is best shown: per what, averaged over what, and on which scale."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.data._grid import midpoints
from bayespp.data._time._steps import Step
from bayespp.result._curve import Curve

# Chosen by eye on real records of calls, commits, quakes and spikes, for a plot 900 pixels wide.
_MOST_SWINGS = 70  # more rises and falls across the whole range merge into solid ink
_FEW_SWINGS = 10  # so few can be told apart, however close
_THIN_PEAK = 3  # a peak that averaging over three pixels cuts by this factor is a hairline
_SQRT_PEAK, _LOG_PEAK = 20, 200  # the peak over the median, past which all else lies on the axis
_CALENDAR = ("1s", "10s", "1min", "5min", "15min", "1h", "day", "week", "month", "quarter", "year")


def rate_label(data: TimeData, per: Step | None = None) -> str:
    label = data.clock.rate_unit if per is None else f"events per {per.name}"
    return label + (" per trial" if data.n_trials > 1 else "")


def own_period(data: TimeData) -> Step | None:
    """What counts by week, month, quarter or year are shown per, unless given another unit."""
    return data.period if isinstance(data, Counts) and data.unit == "day" else None


def gaps_of(data: TimeData) -> Array:
    """Rows of (start, end): the stretches of the span that no trial saw."""
    rows = np.concatenate([[data.span[0]], data.observed.ravel(), [data.span[1]]]).reshape(-1, 2)
    return rows[rows[:, 1] > rows[:, 0]]


def is_outside(gaps: Array, t: Array) -> Array:
    return np.searchsorted(gaps.ravel(), t) % 2 == 0


def integrals(curve: Curve, low: Array, high: Array, prob: float) -> Array:
    """Rows of the estimate, and the ends of the interval, of the integral over each stretch."""
    values, some = np.zeros((3, low.size)), high > low
    if some.any():
        (edges,) = curve.refine((np.union1d(low[some], high[some]),))
        first, last = np.searchsorted(edges, [low[some], high[some]])
        check_size((last - first).sum(), "cells", "Ask for fewer or shorter stretches.")
        cell = np.concatenate([np.arange(i, j) for i, j in zip(first, last, strict=True)])
        rows = np.concatenate([[0], np.cumsum(last - first)])
        weights = sparse.csr_array((np.diff(edges)[cell], cell, rows), (len(first), edges.size - 1))
        values[:, some] = curve.totals(midpoints(edges), weights, prob)
    return values


class Trace(NamedTuple):
    """A curve's mean on fine cells, and the observed length of each."""

    edges: Array
    mean: Array
    length: Array

    @classmethod
    def of(cls, curve: Curve, gaps: Array, cuts: Array) -> "Trace":
        inside = gaps.ravel()[(gaps.ravel() > cuts[0]) & (gaps.ravel() < cuts[-1])]
        (edges,) = curve.refine((np.union1d(cuts, inside),))
        t = midpoints(edges)
        return cls(edges, curve.mean(t), np.diff(edges) * is_outside(gaps, t))

    @property
    def observed(self) -> Array:
        return self.length > 1e-9 * np.diff(self.edges).max()

    def averages(self, edges: Array) -> Array:
        """The mean over the observed time in each bin that has any."""
        mass, length = (
            np.diff(np.interp(edges, self.edges, np.concatenate([[0], np.cumsum(values)])))
            for values in (self.mean * self.length, self.length)
        )
        some = length > 1e-6 * np.diff(edges)
        return mass[some] / length[some]


def choose_average(
    data: TimeData, trace: Trace, periods: Sequence[float], bins: int
) -> Step | None:
    """The shortest period that makes the curve readable in about `bins` bins; None if it is."""
    low, high = trace.edges[[0, -1]]
    values = trace.mean[trace.observed]
    if not values.size:
        return None
    coarse = trace.averages(np.linspace(low, high, bins + 1))
    thin = values.min() >= 0 and values.max() > _THIN_PEAK * coarse.max()
    most, ahead = _MOST_SWINGS * bins / 300, trace.edges[:-1] >= data.span[1]
    # A forecast may have a faint cycle that the past's curve lacks.
    share = np.diff(trace.edges)[ahead].sum() / (high - low)
    inked = ahead.any() and _swings(trace.mean[ahead]) > max(most * share, _FEW_SWINGS)
    if not (thin or inked) and _swings(values) <= most:
        return None
    for step in _steps(data, (high - low) / bins, periods):
        edges = step.cut(low, high)
        if edges.size < bins / 4 or _swings(trace.averages(edges)) <= most:
            return step
    return None


def _swings(values: Array) -> float:
    return float(np.abs(np.diff(values)).sum() / max(2 * np.ptp(values), 1e-300))


def _steps(data: TimeData, least: float, periods: Sequence[float]) -> Iterator[Step]:
    """Round periods, in order. Numeric ones hold whole cycles, which would else leave beats."""
    clock, unit = data.clock, 1.0
    if clock.is_datetime and least > clock.duration("0.1s"):
        steps = (Step.of(name, clock) for name in _CALENDAR)
        yield from (step for step in steps if step.length >= least)
        years = (Step.of(f"{n} years", clock) for n in (2, 5, 10, 20, 50, 100))
        yield from (step for step in years if step.length >= least)
        return
    if periods and periods[0] < 10 * least:
        unit = periods[0]
    elif isinstance(data, Counts) and data.step:
        unit = data.step.length
    power = np.floor(np.log10(least / unit))
    for multiple in np.outer(10 ** (power + np.arange(3)), [1, 2, 5]).ravel():
        if multiple * unit >= least and (multiple >= 1 or not periods):
            yield Step(clock, float(multiple * unit))


def averaged(curve: Curve, gaps: Array, edges: Array, prob: float) -> Array:
    """The mean over each bin's observed time, and its band, in rows; NaN where there is none."""
    trace = Trace.of(curve, gaps, edges)
    t, length = midpoints(trace.edges)[trace.observed], trace.length[trace.observed]
    used, row = np.unique(np.searchsorted(edges, t) - 1, return_inverse=True)
    weights = sparse.csr_array((length, (row, np.arange(t.size))))
    values = np.full((3, edges.size - 1), np.nan)
    values[:, used] = curve.totals(t, weights, prob) / np.bincount(row, length)
    return values


def choose_scale(rate: Array) -> str:
    """`rate` is at about even times."""
    rate = rate[np.isfinite(rate)]
    if not rate.size or rate.min() < 0 or rate.max() <= _SQRT_PEAK * np.median(rate):
        return "linear"
    return "log" if rate.max() > _LOG_PEAK * np.median(rate) and rate.min() > 0 else "sqrt"
