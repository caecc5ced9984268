"""Small multiples: a panel for each group."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from bayespp.plots._style import DATA_COLOUR, plain

_COLUMNS = 4
_SHARED_RANGE = 4  # if one panel is this much taller than the usual one, each has its own axis


def plot_panels(
    whole: Any, fits: Mapping[Any, Any], prob: float, remark: str, options: dict[str, Any]
) -> Any:
    """Draw each fit by its `plot`, with the curve of `whole` dashed, and return the axes."""
    columns = min(len(fits), _COLUMNS if len(fits) > 6 else 3)
    rows = -(-len(fits) // columns)
    size = max(9, 2.7 * columns), 1.0 + 1.8 * rows
    figure: Any = plt.figure(figsize=size, layout="constrained")
    mean = _mean_line(whole, figure, prob, options)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(fits))]
    for i, (ax, (label, fit)) in enumerate(zip(axes, fits.items(), strict=True)):
        fit.plot(ax, prob=prob, **options | ({"show_data": False} if label is None else {}))
        limits = ax.get_ylim()
        ax.plot(*mean, "--", lw=1, color=DATA_COLOUR, label="mean of all trials", zorder=2.5)
        ax.set_ylim(limits[0], max(limits[1], 1.05 * np.nanmax(mean[1])))
        ax.set_title("a new group" if label is None else plain(label), fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small", labelbottom=i + columns >= len(axes))
        if legend := ax.get_legend():
            legend.remove()
    _share_heights(axes, columns)
    figure.supxlabel(axes[0].get_xlabel() + (f"   ({remark})" if remark else ""), size="medium")
    figure.supylabel(axes[0].get_ylabel(), size="medium", multialignment="center")
    entries = {
        name: handle
        for ax in axes
        for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    placed: dict[str, Any] = {"loc": "outside upper right", "ncols": len(entries), "frameon": False}
    figure.legend(list(entries.values()), list(entries), fontsize="small", **placed)
    for ax in axes:
        ax.set(xlabel="", ylabel="")
    return np.array(axes)


def _mean_line(whole: Any, figure: Any, prob: float, options: dict[str, Any]) -> Any:
    """The curve as its own plot would draw it, in the same units and averaging."""
    ax = whole.plot(figure.add_subplot(), prob=prob, **options | {"show_data": False})
    line = ax.lines[0].get_data()
    ax.remove()
    return line


def _share_heights(axes: list[Any], columns: int) -> None:
    bottoms, tops = np.transpose([ax.get_ylim() for ax in axes])
    if tops.max() < _SHARED_RANGE * np.median(tops):
        for i, ax in enumerate(axes):
            ax.set_ylim(bottoms.min(), tops.max())
            ax.tick_params(labelleft=i % columns == 0)
