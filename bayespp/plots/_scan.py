"""Where, and at what scale, a rate rises and falls."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap

from bayespp.plots._style import label_time_axis, new_axes, positions

_FULL_COLOUR = 6.0  # standard deviations
_COLOURS = ListedColormap(colormaps["RdBu_r"](np.linspace(0.14, 0.86, 255)))  # outlines show on all


def plot_scan(pairs: pd.DataFrame, alpha: float, ax: Any, unit: str | None) -> Any:
    """A tile for each stretch, coloured by ``z`` and outlined where ``adjusted <= alpha``."""
    ax = new_axes(ax)
    starts, ends = pd.Index(pairs["start"]), pd.Index(pairs["end"])
    left, right, level = positions(starts), positions(ends), pairs["level"].to_numpy()
    corners = np.array([[left, left, right, right], level + np.array([[-1], [1], [1], [-1]]) / 2]).T
    tiles = PolyCollection(
        list(corners), array=pairs["z"], cmap=_COLOURS, clim=(-_FULL_COLOUR, _FULL_COLOUR), lw=0,
        antialiased=False,
    )  # fmt: skip
    found = PolyCollection(
        list(corners[pairs["adjusted"] <= alpha]), facecolor="none", edgecolor="black", lw=1,
        label=f"change (family-wise error {alpha:g})",
    )  # fmt: skip
    ax.add_collection(tiles)
    ax.add_collection(found)
    ax.figure.colorbar(tiles, ax=ax, extend="both", label="fall or rise (standard deviations)")
    lengths = (pairs["end"] - pairs["start"]).groupby(level).median()
    labels = [f"{row} ({_length(length)})" for row, length in lengths.items()]
    ax.set_yticks(lengths.index, labels)
    ax.set(xlim=(left.min(), right.max()), ylim=(level.max() + 0.5, level.min() - 0.5))
    ax.set_facecolor("0.88")  # shows where nothing could be compared
    ax.set_ylabel("level (length compared)")
    label_time_axis(ax, starts, unit)
    ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def _length(length: Any) -> str:
    if not isinstance(length, pd.Timedelta):
        return f"{length:.3g}"
    seconds = length / pd.Timedelta(seconds=1)
    units = (("y", 365.25 * 86400), ("d", 86400), ("h", 3600), ("min", 60))
    name, size = next((unit for unit in units if seconds >= unit[1]), ("s", 1))
    return f"{seconds / size:.3g} {name}"
