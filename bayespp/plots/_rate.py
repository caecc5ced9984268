"""A rate over time, with its band and its data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.collections import PolyCollection

from bayespp._types import Array
from bayespp.plots._style import (
    DATA_COLOUR,
    LIGHT_COLOUR,
    label_time_axis,
    legend_place,
    new_axes,
    plain,
    positions,
)

_SCALE_NAMES = {"sqrt": "square-root scale", "log": "log scale"}


class Raster(NamedTuple):
    times: Any
    rows: Array
    names: Sequence[Any]  # of the rows
    windows: tuple[Array, Any, Any]  # the row, start and end of each


class Background(NamedTuple):
    """What is drawn behind the curve."""

    gaps: tuple[Any, ...] = ((), ())  # starts and ends
    rug: Any = None
    histogram: tuple[Any, Array] | None = None  # edges and heights
    raster: Raster | None = None
    now: Any = None  # where a forecast starts
    ahead: tuple[Any, Array, Array] | None = None  # edges, and the interval of the counts to come


def shown_per(ax: Any) -> str | None:
    """The period that the rates on these axes are per, if it is not their data's unit."""
    return getattr(ax, "_bayespp_per", None)


def plot_rate(
    curve: xr.Dataset,
    ax: Any,
    background: Background,
    *,
    time_unit: str | None,
    scale: str | None = None,
    remarks: Sequence[str] = (),
    per: str | None = None,
    label: str | None = None,
    color: Any = None,
) -> Any:
    """Draw ``rate``, ``lower`` and ``upper``, which are NaN where nothing was observed."""
    placed, top = legend_place(ax), None
    if background.raster is not None:
        top, ax = _draw_raster(background.raster)
    ax = new_axes(ax)
    ax._bayespp_per = per
    times = curve.indexes["time"]
    x = positions(times)
    rate, lower, upper = (curve[name].values for name in ("rate", "lower", "upper"))
    (line,) = ax.plot(x, rate, lw=1.4, color=color, label=plain(label or "estimate"), zorder=3)
    level = f"{100 * curve.attrs['prob']:g}%"
    ax.fill_between(
        x, lower, upper, color=line.get_color(), alpha=0.25, lw=0, zorder=2,
        label=None if label else f"{level} {curve.attrs['kind']} band",
    )  # fmt: skip
    _draw_background(ax, background, line.get_color(), None if label else f"{level} of counts")
    ax.margins(x=0.005 if getattr(times[0], "year", 9999) > 99 else 0)  # no date is before year 1
    _set_scale(ax, scale, rate, lower, room_below=background.rug is not None)
    label_time_axis(ax, times, time_unit)
    said = [*remarks, *filter(None, [_SCALE_NAMES.get(str(scale))])]
    earlier = ax.get_ylabel().partition("\n")[2].strip("()").split(", ")
    remark = ", ".join(filter(None, dict.fromkeys([*earlier, *map(plain, said)])))
    ax.set_ylabel(plain(curve.attrs["units"]) + (f"\n({remark})" if remark else ""))
    for other in ax.get_shared_x_axes().get_siblings(ax):
        if other.get_gid() == "raster" and other.get_legend():  # an earlier curve's
            other.get_legend().remove()
    handles, labels = ax.get_legend_handles_labels()
    placed |= {"ncols": len(handles)} if "ncols" in placed else {}
    (top or ax).legend(handles, labels, fontsize="small", **placed)
    return ax


def _set_scale(ax: Any, scale: str | None, rate: Array, lower: Array, room_below: bool) -> None:
    if scale == "sqrt":
        ax.set_yscale("function", functions=(_signed_power(0.5), _signed_power(2)))
    elif scale is not None:
        ax.set_yscale(scale)
    if not np.nanmin(rate, initial=np.inf) >= 0:
        return
    earlier = ax.get_ylim()[0] if len(ax.lines) > 1 and not ax.get_autoscaley_on() else np.inf
    ax.autoscale(axis="y")
    top = ax.get_ylim()[1]
    if ax.get_yscale() == "log":  # a band can reach down for many decades
        least = np.nanmin(rate[rate > 0], initial=top)
        bottom = max(np.nanmin(lower), least / 10) / (2 if room_below else 1.2)
    elif ax.get_yscale() == "function":
        bottom = -(0.05**2) * top * room_below
        rounded = [float(f"{top * share**2:.1g}") for share in (0.15, 0.35, 0.6, 0.85)]
        ax.yaxis.set_major_locator(ticker.FixedLocator([0, *rounded]))
        ax.yaxis.set_major_formatter("{x:,g}")
    else:
        bottom = -0.05 * top * room_below
    ax.set_ylim(bottom=min(bottom, earlier))


def _signed_power(power: float) -> Any:
    return lambda values: np.sign(values) * np.abs(values) ** power


def _draw_background(ax: Any, background: Background, colour: Any, ahead_label: str | None) -> None:
    along_bottom = ax.get_xaxis_transform()
    if background.histogram is not None:
        edges, heights = background.histogram
        ax.stairs(heights, positions(edges), fill=True, color=LIGHT_COLOUR, label="data", zorder=1)
    if (rug := background.rug) is not None and len(rug):
        ax.plot(
            positions(rug), np.full(len(rug), 0.022), "|", color=DATA_COLOUR, ms=7, mew=0.6,
            alpha=0.7, transform=along_bottom, label="events",
        )  # fmt: skip
    if background.ahead is not None:
        edges, lower, upper = background.ahead
        ax.stairs(
            upper, positions(edges), baseline=lower, fill=True, color=colour, alpha=0.13, lw=0,
            zorder=1, label=ahead_label,
        )  # fmt: skip
    if background.now is not None:
        ax.axvline(positions(background.now)[0], color=DATA_COLOUR, lw=0.8, ls=":")
    sides = map(positions, background.gaps)
    if boxes := [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in zip(*sides, strict=True)]:
        shade = PolyCollection(
            boxes, facecolor="#f3eee2", lw=0, transform=along_bottom, zorder=0, label="not observed"
        )
        ax.add_collection(shade, autolim=False)


def _draw_raster(raster: Raster) -> tuple[Any, Any]:
    """A row of ticks for each trial, and empty axes below it for the rate."""
    _, (top, ax) = plt.subplots(
        2, sharex=True, figsize=(9, 5.2), height_ratios=(2, 3), layout="constrained"
    )
    n, (rows, starts, ends) = len(raster.names), raster.windows
    starts, ends = positions(starts), positions(ends)
    if len(rows) > n or np.ptp(starts) or np.ptp(ends):  # the trials were watched at other times
        top.hlines(rows, starts, ends, color=LIGHT_COLOUR, lw=0.8, zorder=1)
    dense, reach = len(raster.rows) > 20 * n, max(0.4, n / 80)
    top.vlines(
        positions(raster.times), raster.rows - reach, raster.rows + reach, color="0.15",
        lw=0.4 if dense else 1.1, rasterized=len(raster.rows) > 5000,
    )  # fmt: skip
    ticks = np.unique(np.linspace(0, n - 1, min(n, 5)).round().astype(int))
    top.set_yticks(ticks, [plain(raster.names[i]) for i in ticks])
    top.set(ylim=(n - 0.4 + reach, -0.6 - reach), ylabel="trial", gid="raster")
    top.margins(x=0.005)
    top.tick_params(bottom=False)
    top.spines[["top", "right", "bottom"]].set_visible(False)
    ax.spines[["top", "right"]].set_visible(False)
    return top, ax
