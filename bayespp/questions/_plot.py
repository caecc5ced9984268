"""From an answer and its record to the labelled arrays that are drawn."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._types import Array
from bayespp.data import Cells, Counts, TimeData
from bayespp.data._time._steps import Step
from bayespp.questions._effect import Split
from bayespp.questions._record import counts_in, cut, read_record, round_step, whole_bins
from bayespp.questions._unusual import bins_of
from bayespp.result._curve import tails
from bayespp.result._domains._time_view import own_period, rate_label

_BARS = 400
_BAR_EVENTS = 2  # on average
_FORECAST_BARS = 100
_PAST_HORIZONS = 4
_WORDS = ("second", "minute", "hour", "day", "week", "month", "year", "unit")
_UNITS = 60  # whose own counts are drawn


def plot_answer(data: Any, answer: pd.DataFrame | xr.Dataset, ax: Any = None) -> Any:
    """Draw an answer over the data that it is about, and return the Matplotlib axes.

    Parameters
    ----------
    data : Events or Counts
    answer : pandas.DataFrame or xarray.Dataset
        What `changes`, `effect`, `unusual` or `stats.mean_cumulative` gave for that data. You may
        leave out some rows of a table.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    contrast : Whose result has its own ``plot``.
    report : Puts these pictures on one page.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> counts = bp.Counts(np.random.default_rng(0).poisson(np.repeat([20, 30], 50)))
    >>> ax = bp.plot_answer(counts, bp.changes(counts))
    """
    plots = {
        "changes": _changes,
        "unusual": _unusual,
        "effect": _effect,
        "mean_cumulative": _cumulative,
    }
    question = getattr(answer, "attrs", {}).get("question")
    if question not in plots:
        raise ValueError(
            "plot_answer takes the data, and then what changes, effect, unusual or "
            "stats.mean_cumulative gave for it, with its `attrs`. A fit has its own plot()."
        )
    return plots[question](read_record(data, "plot_answer"), answer, ax)


def _time_unit(data: TimeData) -> str | None:
    return None if data.clock.is_datetime else data.unit


def _record(data: TimeData, cells: Cells, *, as_rate: bool = False) -> xr.DataArray:
    clock, edges, watched = data.clock, cells.edges, cells.exposure > 0
    step = Step.between(edges[:-1][watched], edges[1:][watched], clock)
    width = step_name(step) if step else "bin"
    values = np.where(watched, cells.counts, np.nan)
    name, units = "data", f"events per {width}" + ", over all trials" * (data.n_trials > 1)
    if as_rate:
        per = own_period(data)
        values *= (per.length if per else 1) / np.where(watched, cells.exposure, 1)
        name, units = f"data, by {width}", rate_label(data, per)
    coords = {"time": clock.to_times(edges[:-1]), "end": ("time", clock.to_times(edges[1:]))}
    return xr.DataArray(
        values, coords, "time", name, {"units": units, "time_unit": _time_unit(data)}
    )


def step_name(step: Step) -> str:
    """As it follows "per": month, 6 hours, 2 years."""
    if step.months or step.days:
        return step.name
    if not step.clock.is_datetime:
        unit = step.clock.unit or "unit"
        if abs(step.length - 1) < 1e-3:
            return unit
        return f"{step.length:.4g} {unit}{'s' * (unit in _WORDS)}"
    seconds = step.length * (step.clock.unit_seconds or 1)
    sizes = {"hour": 3600, "minute": 60, "second": 1}
    name = next((name for name, size in sizes.items() if seconds > 0.999 * size), "second")
    number = f"{seconds / sizes[name]:.4g}"
    return name if number == "1" else f"{number} {name}s"


def _changes(data: TimeData, changes: Any, ax: Any) -> Any:
    from bayespp.plots._answers import draw_changes

    bars = np.clip(data.n_events / _BAR_EVENTS, 10, _BARS)
    cells = counts_in(data, cut(data, round_step(data, np.ptp(data.span) / bars)))
    times = data.clock.to_float(changes["time"])
    levels = counts_in(data, np.insert(data.span, 1, times))
    means = _record(data, levels, as_rate=True).values
    return draw_changes(_record(data, cells, as_rate=True), changes, means, ax)


def _unusual(data: TimeData, found: Any, ax: Any) -> Any:
    from bayespp.plots._answers import draw_unusual

    return draw_unusual(
        _record(data, counts_in(data, bins_of(data, found.attrs["per"]))), found, ax
    )


def _effect(data: TimeData, effect: Any, ax: Any) -> Any:
    split, rng = (
        Split.of(data, effect.attrs["start"], effect.attrs["end"]),
        np.random.default_rng(0),
    )
    edges, counts = split.after.edges, rng.poisson(split.means(rng))
    if edges.size > _FORECAST_BARS:
        wanted = round_step(data, np.ptp(edges) / _FORECAST_BARS).tile(edges[0], edges[-1])
        kept = np.unique(np.interp(wanted, edges, np.arange(edges.size)).round().astype(int))
        edges, counts = edges[kept], np.add.reduceat(counts, kept[:-1], axis=1)
    forecast = forecast_of(data, edges, counts, effect.attrs["prob"])
    watched = counts_in(data, edges).exposure > 0
    forecast = forecast.where(xr.DataArray(watched, dims="time"))
    forecast.attrs["ratio"] = [float(effect[name]) for name in ("estimate", "lower", "upper")]
    return plot_forecast(data, forecast, "forecast from the past", ax)


def forecast_of(data: TimeData, edges: Array, counts: Array, prob: float) -> xr.Dataset:
    """The median and interval of draws of the counts in each bin."""
    values = np.quantile(counts, [0.5, *tails(prob)], axis=0, method="inverted_cdf").astype(float)
    clock = data.clock
    return xr.Dataset(
        {
            name: ("time", row)
            for name, row in zip(("estimate", "lower", "upper"), values, strict=True)
        },
        {"time": clock.to_times(edges[:-1]), "end": ("time", clock.to_times(edges[1:]))},
        {"prob": prob},
    )


def plot_forecast(data: TimeData, forecast: xr.Dataset, label: str, ax: Any) -> Any:
    """Draw a forecast after some of the past, in bins like its own."""
    from bayespp.plots._answers import draw_forecast

    starts, ends = (data.clock.to_float(forecast[name]) for name in ("time", "end"))
    step = Step.between(starts[:1], ends[:1], data.clock) or Step(data.clock, ends[0] - starts[0])
    most = int((starts[0] - data.span[0]) / step.length + 0.05)
    past = step.after(starts[0], np.arange(-min(most, max(_PAST_HORIZONS * starts.size, 60)), 0))
    edges = np.concatenate([past, starts, ends[-1:]])
    last = np.searchsorted(edges, data.span[1] - 1e-6 * step.length)
    edges = whole_bins(data, edges[: last + 1].clip(*data.span))
    return draw_forecast(_record(data, counts_in(data, edges)), forecast, label, ax)


def _cumulative(data: TimeData, curve: Any, ax: Any) -> Any:
    from bayespp.plots._answers import draw_cumulative

    units = []
    for i in range(0, data.n_trials, -(-data.n_trials // _UNITS)) if data.n_trials > 1 else ():
        own = data.keep_trials(np.array([i]))
        if own.observed.size:
            times, counts = own.atoms()
            if isinstance(own, Counts):
                times = own.native.edges[np.searchsorted(own.native.edges, times)]
            times = np.concatenate([own.observed[0, :1], times, own.observed[-1, 1:]])
            units.append((data.clock.to_times(times), np.cumsum([0, *counts, 0])))
    curve = curve if "time" in curve.dims else curve.expand_dims("time")
    return draw_cumulative(curve.sortby("time"), units, _time_unit(data), ax)
