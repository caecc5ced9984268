"""Answers drawn over the record that they are about."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker

from bayespp.plots._style import (
    DATA_COLOUR,
    LIGHT_COLOUR,
    label_time_axis,
    legend_place,
    new_axes,
    plain,
    positions,
)

_ABOVE, _BELOW = "#b2182b", "#2166ac"
_FURTHEST = 1e4  # of a ratio on the axis: a rate near zero would flatten all else
_LABELLED = 8  # marks, past which their figures would collide


def _x(times: Any) -> np.ndarray:
    return positions(pd.Index(times))


def _finish(ax: Any, placed: dict[str, Any], times: Any, unit: str | None, ylabel: str) -> Any:
    label_time_axis(ax, pd.Index(times), unit)
    ax.set_ylabel(plain(ylabel))
    ax.margins(x=0.005)
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(once.values(), once.keys(), fontsize="small", **placed)
    return ax


def _label_at_top(ax: Any, x: float, text: str, colour: str) -> None:
    """To the right of `x`, unless that would run off the axes."""
    low, high = ax.dataLim.intervalx
    side = 1 if (high - x) / (high - low) > len(text) / 45 else -1
    ax.annotate(
        text, (x, 0.99), xycoords=ax.get_xaxis_transform(), xytext=(3 * side, 0), color=colour,
        textcoords="offset points", fontsize="small", va="top", ha="left" if side > 0 else "right",
    )  # fmt: skip


def mark_stretches(ax: Any, stretches: pd.DataFrame, null: float) -> Any:
    """Shade where a contrast that is drawn on these axes departs from `null`."""
    limits, (low, high) = ax.get_xlim(), ax.dataLim.intervaly
    ax.axhline(null, color=DATA_COLOUR, lw=0.8)
    rows = zip(_x(stretches["start"]), _x(stretches["end"]), stretches["estimate"], strict=True)
    for start, end, estimate in rows:
        colour = _ABOVE if estimate > null else _BELOW
        ax.axvspan(start, end, color=colour, alpha=0.12, lw=0)
        if len(stretches) <= _LABELLED:
            _label_at_top(ax, start, _times(estimate) if null else f"{estimate:+.3g}", colour)
    low, high = min(low, null), max(high, null)
    if ax.get_yscale() == "log":
        low, high = max(low, _FURTHEST**-1), min(high, _FURTHEST)
        reach = high / low
        ax.set_ylim(low / reach**0.04, high * reach**0.1)
        decades = ticker.LogLocator(subs=(1,) if reach > 300 else (1, 2, 5))
        ax.yaxis.set_major_locator(decades if reach > 6 else ticker.MaxNLocator(6))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.set_ylim(low - 0.04 * (high - low), high + 0.1 * (high - low))
    ax.set_xlim(limits)
    return ax


def _times(ratio: float) -> str:
    return f"\N{MULTIPLICATION SIGN}{ratio:.3g}"


def draw_record(record: xr.DataArray, ax: Any) -> None:
    """Values over ``time``, where each bin starts, with the bins' ``end`` as a coordinate."""
    edges = np.append(_x(record.indexes["time"]), _x(record["end"].variable.to_index())[-1])
    ax.stairs(record.values, edges, fill=True, color=LIGHT_COLOUR, label=plain(record.name))


def _finish_record(ax: Any, placed: dict[str, Any], record: xr.DataArray) -> Any:
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    attrs = record.attrs
    return _finish(ax, placed, record.indexes["time"], attrs["time_unit"], attrs["units"])


def draw_changes(record: xr.DataArray, changes: pd.DataFrame, levels: np.ndarray, ax: Any) -> Any:
    placed, ax = legend_place(ax), new_axes(ax)
    draw_record(record, ax)
    times, lower, upper = (_x(changes[name]) for name in ("time", "lower", "upper"))
    ends = _x(record.indexes["time"])[0], _x(record["end"].variable.to_index())[-1]
    label = "mean between changes" if len(changes) else "mean: no lasting change"
    ax.stairs(levels, np.insert(ends, 1, times), baseline=None, lw=1.6, label=label, zorder=3)
    for time, low, high, ratio in zip(times, lower, upper, changes["ratio"], strict=True):
        ax.axvspan(low, high, color=_ABOVE, alpha=0.1, lw=0, label="95% for its time")
        ax.axvline(time, color=_ABOVE, lw=1, label="change")
        if len(changes) <= _LABELLED:
            _label_at_top(ax, time, _times(ratio), _ABOVE)
    return _finish_record(ax, placed, record)


def draw_unusual(record: xr.DataArray, found: pd.DataFrame, ax: Any) -> Any:
    placed, ax = legend_place(ax), new_axes(ax)
    draw_record(record, ax)
    x = (_x(found["start"]) + _x(found["end"])) / 2
    count, expected = found["count"].to_numpy(), found["expected"].to_numpy()
    kinds = (count > expected, _ABOVE, "^", "high"), (count <= expected, _BELOW, "v", "low")
    for own, colour, marker, word in kinds:
        if own.any():
            ax.vlines(x[own], expected[own], count[own], color=colour, lw=0.8)
            style = {"color": colour, "ms": 5, "clip_on": False, "label": f"unusually {word}"}
            ax.plot(x[own], count[own], marker, **style)
    if len(found):
        ax.plot(x, expected, "_", color="0.1", ms=7, label="expected")
    return _finish_record(ax, placed, record)


def draw_forecast(record: xr.DataArray, forecast: xr.Dataset, label: str, ax: Any) -> Any:
    """`forecast` has ``estimate``, ``lower`` and ``upper`` in bins like the record's."""
    placed, ax = legend_place(ax), new_axes(ax)
    draw_record(record, ax)
    edges = np.append(_x(forecast.indexes["time"]), _x(forecast["end"].variable.to_index())[-1])
    estimate, lower, upper = (forecast[name].values for name in ("estimate", "lower", "upper"))
    ax.stairs(estimate, edges, baseline=None, color="C0", lw=1.4, label=label, zorder=3)
    band = f"{100 * forecast.attrs['prob']:g}% for each count"
    ax.stairs(upper, edges, baseline=lower, fill=True, color="C0", alpha=0.25, lw=0, label=band)
    ax.axvline(edges[0], color=DATA_COLOUR, lw=1)
    if "ratio" in forecast.attrs:
        ratio, low, high = forecast.attrs["ratio"]
        _label_at_top(ax, edges[0], f"{_times(ratio)} ({low:.3g} to {high:.3g})", "0.1")
    return _finish_record(ax, placed, record)


def draw_cumulative(
    curve: xr.Dataset, units: list[tuple[Any, np.ndarray]], unit: str | None, ax: Any
) -> Any:
    """`units` are some units' own times and running counts."""
    placed, ax = legend_place(ax), new_axes(ax)
    for times, running in units:
        ax.step(_x(times), running, where="post", color=LIGHT_COLOUR, lw=0.7, label="units")
    times, band = curve.indexes["time"], f"{100 * curve.attrs['prob']:g}% confidence band"
    (line,) = ax.step(_x(times), curve["estimate"], where="post", lw=1.6, label="mean", zorder=3)
    ax.fill_between(
        _x(times), curve["lower"], curve["upper"], step="post", color=line.get_color(), alpha=0.25,
        lw=0, label=band, zorder=2.5,
    )  # fmt: skip
    ax.set_ylim(0, min(ax.get_ylim()[1], 2.2 * float(curve["upper"].max()) or 1))
    return _finish(ax, placed, times, unit, "events so far, per unit")
