"""The data of several conditions, each in the colour of its curve."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from bayespp._types import Array
from bayespp.plots._rate import shown_per as shown_per
from bayespp.plots._style import legend_place, positions

SHIELD = "\N{ZERO WIDTH SPACE}"
_RUG_HEIGHT = 0.04  # of the axes


def raster_axes() -> tuple[Any, Any]:
    _, (top, ax) = plt.subplots(
        2, sharex=True, figsize=(9, 5.2), height_ratios=(2, 3), layout="constrained"
    )
    top.set(ylabel="trials", yticks=[])
    top.invert_yaxis()
    top.margins(x=0.005, y=0.02)
    top.tick_params(bottom=False)
    top.spines[["top", "right", "bottom"]].set_visible(False)
    ax.spines[["top", "right"]].set_visible(False)
    return top, ax


def draw_raster(top: Any, times: Any, rows: Array, line: Any) -> None:
    top.vlines(
        positions(times), rows - 0.4, rows + 0.4, color=line.get_color(), lw=0.6,
        rasterized=len(rows) > 5000,
    )  # fmt: skip


def draw_rug(ax: Any, times: Any, row: int, line: Any) -> None:
    """Rows are stacked along the bottom, and the axis is lowered to make room."""
    ax.plot(
        positions(times), np.full(len(times), (row + 0.6) * _RUG_HEIGHT), "|", ms=7, mew=0.6,
        color=line.get_color(), alpha=0.7, transform=ax.get_xaxis_transform(),
    )  # fmt: skip
    scale, taken = ax.yaxis.get_transform(), min(0.5, (row + 1.2) * _RUG_HEIGHT)
    floor = ax.dataLim.minposy if ax.get_yscale() == "log" else 0.0
    low, high = scale.transform(np.array([floor, ax.get_ylim()[1]]))
    ax.set_ylim(
        bottom=scale.inverted().transform(np.array([low - (high - low) * taken / (1 - taken)]))[0]
    )


def draw_bins(ax: Any, times: Any, rate: Array, line: Any) -> None:
    ax.plot(positions(times), rate, ".", ms=3, color=line.get_color(), alpha=0.45, zorder=1)
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.03 * np.nanmax(rate)))


def name_curves(ax: Any, given: Any) -> None:
    """One legend, with the labels as they were written. `given` is the user's axes, if any."""
    panels = sorted(ax.get_shared_x_axes().get_siblings(ax), key=ax.figure.axes.index)
    panels = panels if given is None else [ax]
    for panel in panels:
        if panel.get_legend():
            panel.get_legend().remove()
    legend = panels[0].legend(
        *ax.get_legend_handles_labels(), fontsize="small", **legend_place(given)
    )
    for text in legend.get_texts():
        text.set_text(text.get_text().removeprefix(SHIELD))
