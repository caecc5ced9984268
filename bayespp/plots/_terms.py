"""The parts of a rate: a season over one cycle, each holiday, and all in one figure."""

from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from bayespp.plots._style import DATA_COLOUR, legend_place, new_axes, plain

_MARKED = 31  # cells in a cycle, up to which each gets a marker
_ROW_HEIGHT, _LABEL_HEIGHT = 2.3, 0.2  # inches


def plot_cycle(cycle: xr.Dataset, ax: Any, *, label: str | None = None, color: Any = None) -> Any:
    """Draw ``rate``, ``lower`` and ``upper`` over ``phase``, with the attrs' ticks and names."""
    placed, ax = legend_place(ax), new_axes(ax)
    x, attrs = cycle["phase"].values, cycle.attrs
    (line,) = ax.plot(
        x, cycle["rate"], lw=1.4, color=color, marker="o" if x.size <= _MARKED else None, ms=4,
        label=plain(label or "estimate"), zorder=3,
    )  # fmt: skip
    ax.fill_between(
        x, cycle["lower"], cycle["upper"], color=line.get_color(), alpha=0.25, lw=0,
        label=None if label else f"{100 * attrs['prob']:g}% credible band",
    )  # fmt: skip
    ax.axhline(1, color=DATA_COLOUR, lw=0.6, zorder=1)
    if attrs["names"]:
        ax.set_xticks(attrs["ticks"], attrs["names"])
    if len(attrs["borders"]):  # the names then lie between the marks
        ax.set_xticks(attrs["borders"], minor=True)
        ax.tick_params(axis="x", which="major", length=0, pad=6)
        ax.tick_params(axis="x", which="minor", length=4)
    ax.set(xlim=(0, attrs["length"]), xlabel=plain(attrs["axis"]), ylabel=attrs["units"])
    ax.legend(fontsize="small", **placed)
    return ax


def plot_factors(
    factors: xr.Dataset, ax: Any, *, label: str | None = None, color: Any = None
) -> Any:
    """Draw ``rate``, ``lower`` and ``upper`` as a point and a bar for each ``name``."""
    rows = np.arange(factors.sizes["name"])
    placed, ax = legend_place(ax), new_axes(ax, (9, 1.4 + _LABEL_HEIGHT * rows.size))
    (points,) = ax.plot(
        factors["rate"], rows, "o", ms=4, color=color, label=plain(label or "estimate")
    )
    ax.hlines(
        rows, factors["lower"], factors["upper"], color=points.get_color(), alpha=0.5, lw=2,
        label=None if label else f"{100 * factors.attrs['prob']:g}% credible interval",
    )  # fmt: skip
    ax.axvline(1, color=DATA_COLOUR, lw=0.6, zorder=1)
    ax.set_yticks(rows, [plain(name) for name in factors["name"].values], fontsize="small")
    ax.set(ylim=(rows.size - 0.4, -0.6), xlabel=factors.attrs["units"])
    ax.legend(fontsize="small", **placed)
    return ax


def plot_parts(parts: Mapping[str, Callable[[Any], Any]]) -> Any:
    """A row for each part, which draws itself on the axes that it is given."""
    figure = plt.figure(figsize=(9, _ROW_HEIGHT * len(parts)), layout="constrained")
    # Subfigures, so that one row's long labels do not narrow the others.
    rows = figure.subfigures(len(parts), 1, squeeze=False)[:, 0]
    axes = np.array([row.subplots() for row in rows])
    for (name, draw), ax in zip(parts.items(), axes, strict=True):
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax)
        ax.set_title(plain(name), loc="left", fontweight="bold")
        if ax.get_legend():
            ax.get_legend().remove()
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(fontsize="small", **legend_place(None))
    heights = [max(_ROW_HEIGHT, 0.9 + _LABEL_HEIGHT * len(ax.get_yticks())) for ax in axes]
    rows[0]._subplotspec.get_gridspec().set_height_ratios(heights)
    figure.set_figheight(sum(heights))
    return axes
