"""A rate over the plane, with its uncertainty and its points."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bayespp._types import Array, Axes
from bayespp.plots._style import DATA_COLOUR, plain


def plot_map(
    maps: xr.Dataset,
    edges: Axes,
    ax: Any,
    *,
    points: Array,
    outline: list[Array],
    labels: Sequence[str],
    title: str = "",
    show_data: bool = True,
    cmap: Any = "viridis",
) -> Any:
    """Draw ``rate`` with the points, and the width of the band beside it; return the rate's axes.

    `ax` is None, a pair of axes, or one, which gets the rate alone.
    """
    panels = _new_panels(edges) if ax is None else list(np.ravel(ax))
    if len(panels) > 2:
        raise ValueError("Give one axes for the rate, or two for the rate and its uncertainty.")
    band = f"width of the {100 * maps.attrs['prob']:g}% {maps.attrs['kind']} band"
    layers = [
        (maps["rate"].values, cmap, f"estimate, {title}" if title else "estimate"),
        ((maps["upper"] - maps["lower"]).values, "magma", band),
    ]
    for panel, (image, colours, heading) in zip(panels, layers, strict=False):
        mesh = panel.pcolormesh(*edges, image.T, cmap=colours, norm=_scale(image), rasterized=True)
        if outline:
            path = Path.make_compound_path(*(Path(ring, closed=True) for ring in outline))
            border = PathPatch(path, fill=False, edgecolor=DATA_COLOUR, lw=0.8)
            mesh.set_clip_path(panel.add_patch(border))
        panel.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]], aspect="equal")
        panel.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
        panel.locator_params(nbins=4)  # map coordinates are long
        panel.set_title(plain(heading), fontsize="medium")
        bar = panel.inset_axes((1.03, 0, 0.035, 1))
        panel.figure.colorbar(mesh, cax=bar, label=plain(maps.attrs["units"]))
    if show_data and len(points):
        size = float(np.clip(3000 / len(points), 0.15, 10))
        panels[0].scatter(
            *points.T, s=size, c="white", edgecolors="black", linewidths=0.3 if size > 4 else 0,
            alpha=0.8 if size > 0.5 else 0.4, rasterized=True,
        )  # fmt: skip
    return panels[0]


def _scale(image: Array) -> Normalize:
    """From zero, and by the square root if a few peaks would leave all else dark."""
    values = image[np.isfinite(image)]
    if not values.size or values.min() < 0:
        return Normalize()
    return PowerNorm(0.5, vmin=0) if values.max() > 8 * values.mean() else Normalize(vmin=0)


def _new_panels(edges: Axes) -> list[Any]:
    """Two panels, side by side unless the window is wide."""
    shape = float(np.ptp(edges[1]) / np.ptp(edges[0]))
    if shape < 0.6:
        layout, size = (2, 1), (8.0, 2 * max(6.2 * shape, 1) + 1.6)
    else:
        layout, size = (1, 2), (min(11.0, 8 / shape + 4), min(3.9 * shape, 5) + 0.9)
    return list(plt.subplots(*layout, figsize=size, layout="constrained")[1])
