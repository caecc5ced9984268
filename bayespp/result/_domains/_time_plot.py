"""From a fit over time to the labelled arrays that its plot draws."""

from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_choice
from bayespp._types import Array
from bayespp.data import Counts, Events, TimeData
from bayespp.data._grid import midpoints
from bayespp.data._time._steps import Step
from bayespp.plots._rate import Background, Raster, plot_rate, shown_per
from bayespp.result._curve import Curve, tails
from bayespp.result._domains._base import Domain
from bayespp.result._domains._time_view import (
    Trace,
    averaged,
    choose_average,
    choose_scale,
    gaps_of,
    is_outside,
    own_period,
    rate_label,
)
from bayespp.result._overview import periods_in

_BINS = 300  # about three pixels each
_RUG_EVENTS = 1000
_RASTER_EVENTS = 20_000
_MOST_BARS = 2000
_PAST_HORIZONS = 4  # of a record too dense to draw, shown before a forecast


def plot_fit(
    domain: Domain,
    fit: Any,
    ax: Any,
    prob: float,
    *,
    since: Any = None,
    until: Any = None,
    average: Any = None,
    scale: str | None = None,
    unit: Any = None,
    simultaneous: bool = False,
    show_data: bool = True,
    **style: Any,
) -> Any:
    data, curve, clock = domain.data, domain.curve, domain.data.clock
    low, high = (
        default if given is None else domain.locate(given).item()
        for given, default in zip((since, until), data.span, strict=True)
    )
    if not low < high:
        raise ValueError(f"since={since!r} must come before until={until!r}.")
    gaps, remarks = gaps_of(data), []

    def choose(start: float) -> Step | None:
        trace = Trace.of(curve, gaps, np.array([start, high]))
        return choose_average(data, trace, periods_in(fit.summary()), _BINS)

    if average is None or average is True:
        step = None if simultaneous else choose(low)
        recent = data.span[1] - _PAST_HORIZONS * (high - data.span[1])
        if step and since is None and low < recent < data.span[1]:
            low, step = recent, choose(recent)
            remarks.append("earlier data not shown")
    elif average is not False and simultaneous:
        raise ValueError("An averaged curve has no simultaneous band. Pass average=False.")
    else:
        step = None if average is False else Step.of(average, clock, "average")
    if step is None:
        (edges,) = curve.refine((np.linspace(low, high, 1001),))
        t = midpoints(edges)
        values = np.array(
            [curve.mean(t), *(curve.envelope if simultaneous else curve.interval)(t, prob)]
        )
        values[:, ~is_outside(gaps, t)] = np.nan
        even = values[0, np.searchsorted(edges, midpoints(np.linspace(low, high, 1001))) - 1]
        even[0] = np.nanmax(values[0], initial=-np.inf)
    else:
        edges = step.cut(low, high)
        values = averaged(curve, gaps, edges, prob)
        even, empty = values[0], np.isnan(values[0])
        partly = np.diff(gaps.clip(low, high)).sum() > 1.001 * np.diff(edges)[empty].sum()
        gaps = np.column_stack([edges[:-1][empty], edges[1:][empty]])
        t, values = np.repeat(edges, 2)[1:-1], np.repeat(values, 2, axis=1)
        remarks.append(f"averaged by {step.name}{' while observed' if partly else ''}")
    if scale is not None:
        check_choice("scale", scale, ("linear", "sqrt", "log"))
    elif ax is None or not ax.has_data():
        scale = choose_scale(even) if fit.is_rate else None
    per = _choose_unit(data, ax, unit) if fit.is_rate else None
    factor = 1.0 if per is None else per.length
    shown = xr.Dataset(
        {k: ("time", factor * v) for k, v in zip(("rate", "lower", "upper"), values, strict=True)},
        {"time": clock.to_times(t)},
        {"prob": prob, "kind": curve.band_kind, "units": fit.units or rate_label(data, per)},
    )
    background = Background()
    if show_data:
        gaps = gaps[(gaps[:, 1] > low) & (gaps[:, 0] < high)].clip(low, high)
        background = Background(gaps=tuple(map(clock.to_times, gaps.T)))
    if show_data and fit.is_rate:
        periods = None if step is None else edges
        layers = _data_layers(data, (low, high), periods, factor, ax is None, remarks)
        background = background._replace(**layers)
    if high > data.span[1]:
        background = background._replace(now=clock.to_times(data.span[1]))
        whole = fit.is_rate and getattr(curve, "is_whole_rate", True)  # a trend gives no counts
        if isinstance(data, Counts) and whole and step is None:
            background = background._replace(ahead=_counts_ahead(data, curve, high, prob, factor))
    return plot_rate(
        shown,
        ax,
        background,
        scale=scale,
        remarks=remarks,
        per=None if per is None else per.name,
        time_unit=None if clock.is_datetime else clock.unit,
        **style,
    )


def _choose_unit(data: TimeData, ax: Any, given: Any) -> Step | None:
    """A curve drawn over another takes its unit, so that the two can be compared."""
    if given is not None:
        return Step.of(given, data.clock, "unit")
    if ax is None or not ax.has_data():
        return own_period(data)
    name = shown_per(ax)
    return Step.of(name, data.clock) if name and data.clock.is_datetime else None


def _data_layers(
    data: TimeData,
    span: tuple[float, float],
    edges: Array | None,
    factor: float,
    own_axes: bool,
    remarks: list[str],
) -> dict[str, Any]:
    layers: dict[str, Any] = {}
    share = (min(span[1], data.span[1]) - span[0]) / (data.span[1] - data.span[0])
    if share <= 0:
        return layers
    bars = _MOST_BARS
    if isinstance(data, Events):
        t = data.pooled[(data.pooled >= span[0]) & (data.pooled <= span[1])]
        bars = int(np.clip(t.size // 10, 1, _BINS))
        if data.n_trials > 1 and own_axes:
            layers["raster"] = _raster(data, span, remarks)
        if t.size <= _RUG_EVENTS:
            return layers or {"rug": data.clock.to_times(t)}
    if edges is None:
        cells = data.cells(int(min(bars / share, 2**20)))
        edges, counts, exposure = cells.edges, cells.counts, cells.exposure
    else:  # a bin of counts goes whole to the period that holds its middle
        cells = data.cells(data.native.edges if isinstance(data, Counts) else _over(edges, data))
        counts, exposure = (
            np.histogram(cells.centres, edges, weights=values)[0]
            for values in (cells.counts, cells.exposure)
        )
    first, last = np.searchsorted(edges, span[0], "right") - 1, np.searchsorted(edges, span[1])
    rate = factor * counts / np.where(exposure > 0, exposure, np.nan)
    within = data.clock.to_times(edges[max(first, 0) : last + 1].clip(*span))
    return layers | {"histogram": (within, rate[max(first, 0) : last])}


def _over(edges: Array, data: TimeData) -> Array:
    return np.union1d(edges.clip(*data.span), data.span)


def _raster(events: Events, span: tuple[float, float], remarks: list[str]) -> Raster:
    inside = (events.t >= span[0]) & (events.t <= span[1])
    every = min(-(-int(inside.sum()) // _RASTER_EVENTS) or 1, events.n_trials)
    if every > 1:
        remarks.append(f"one trial in {every} in the raster")
    drawn = inside & (events.trial_index % every == 0)
    windows = [events.windows.of(i).clip(*span) for i in range(0, events.n_trials, every)]
    rows = np.repeat(np.arange(len(windows)), [len(own) for own in windows])
    starts, ends = map(events.clock.to_times, np.concatenate(windows).T)
    return Raster(
        events.clock.to_times(events.t[drawn]),
        events.trial_index[drawn] // every,
        events.trials[::every],
        (rows, starts, ends),
    )


def _counts_ahead(
    data: Counts, curve: Curve, until: float, prob: float, factor: float
) -> tuple[Any, Array, Array] | None:
    """The interval of the counts to come, as rates like the data's bars."""
    if data.step is None or until - data.span[1] > _MOST_BARS * data.step.length:
        return None
    edges = data.step.tile(data.span[1], until)
    scale = np.ravel(data.exposure, order="F")
    exposure = scale[scale > 0][-1] * np.diff(edges)
    counts = curve.sample_counts(edges, exposure, 2000, np.random.default_rng(0))
    lower, upper = factor * np.quantile(counts, tails(prob), axis=0) / exposure
    return data.clock.to_times(edges), lower, upper
