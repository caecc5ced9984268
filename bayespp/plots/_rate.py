"""A rate over time, with its band and its data."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection

from bayespp.plots._style import (
    DATA_COLOUR,
    LIGHT_COLOUR,
    label_time_axis,
    legend_place,
    new_axes,
    plain,
    positions,
)


def plot_rate(
    curve: xr.Dataset,
    ax: Any,
    *,
    gaps: tuple[Any, Any],
    time_unit: str | None,
    rug: Any = None,
    histogram: tuple[Any, np.ndarray] | None = None,
    label: str | None = None,
    color: Any = None,
    show_data: bool = True,
) -> Any:
    """Draw ``rate``, ``lower`` and ``upper`` where ``watched``, and shade the gaps."""
    placed = legend_place(ax)
    ax = new_axes(ax)
    times = curve.indexes["time"]
    x = positions(times)
    rate, lower, upper = (
        curve[v].where(curve["watched"]).values for v in ("rate", "lower", "upper")
    )
    (line,) = ax.plot(x, rate, lw=1.4, color=color, label=plain(label or "estimate"), zorder=3)
    band = f"{100 * curve.attrs['prob']:g}% {curve.attrs['kind']} band"
    ax.fill_between(
        x, lower, upper, color=line.get_color(), alpha=0.25, lw=0, zorder=2,
        label=None if label else band,
    )  # fmt: skip
    if show_data:
        _draw_data(ax, gaps, rug, histogram)
    ax.margins(x=0.005 if getattr(times[0], "year", 9999) > 99 else 0)  # no date is before year 1
    if np.nanmin(rate) >= 0:
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=-0.05 * ax.get_ylim()[1] if rug is not None else 0)
    label_time_axis(ax, times, time_unit)
    ax.set_ylabel(plain(curve.attrs["units"]))
    ax.legend(fontsize="small", **placed)
    return ax


def _draw_data(
    ax: Any, gaps: tuple[Any, Any], rug: Any, histogram: tuple[Any, np.ndarray] | None
) -> None:
    along_bottom = ax.get_xaxis_transform()
    if histogram is not None:
        edges, heights = histogram
        ax.stairs(heights, positions(edges), fill=True, color=LIGHT_COLOUR, label="data", zorder=1)
    if rug is not None and len(rug):
        ax.plot(
            positions(rug), np.full(len(rug), 0.022), "|", color=DATA_COLOUR, ms=7, mew=0.6,
            alpha=0.7, transform=along_bottom, label="events",
        )  # fmt: skip
    boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in zip(*map(positions, gaps), strict=True)]
    if boxes:
        shade = PolyCollection(
            boxes, facecolor="#f3eee2", lw=0, transform=along_bottom, zorder=0, label="not observed"
        )
        ax.add_collection(shade, autolim=False)
