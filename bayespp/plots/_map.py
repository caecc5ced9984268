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

_MOST_OVERLAID = 200  # points; more, when clustered, cover the peaks that they make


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

    `ax` is None, a pair of axes, or one, which gets the rate alone. Points so many that they
    would hide the hot spots get a panel of their own, if the axes are ours to make.
    """
    crowded = show_data and len(points) > _MOST_OVERLAID
    panels = _new_panels(edges, 2 + crowded) if ax is None else list(np.ravel(ax))
    if ax is not None and len(panels) > 2:
        raise ValueError("Give one axes for the rate, or two for the rate and its uncertainty.")
    band = f"width of the {100 * maps.attrs['prob']:g}% {maps.attrs['kind']} band"
    layers = [
        (maps["rate"].values, cmap, f"estimate, {title}" if title else "estimate"),
        ((maps["upper"] - maps["lower"]).values, "magma", band),
    ]
    for panel, (image, colours, heading) in zip(panels, layers, strict=False):
        mesh = panel.pcolormesh(*edges, image.T, cmap=colours, norm=_scale(image), rasterized=True)
        if border := _frame(panel, edges, outline, labels, heading):
            mesh.set_clip_path(border)
        root = "\n(square-root scale)" if isinstance(mesh.norm, PowerNorm) else ""
        bar = panel.inset_axes((1.03, 0, 0.035, 1))
        panel.figure.colorbar(mesh, cax=bar, label=plain(maps.attrs["units"]) + root)
    size = float(np.clip(3000 / max(len(points), 1), 0.15, 8))
    if len(panels) == 3:
        _frame(panels[2], edges, outline, labels, "points")
        panels[2].scatter(*points.T, s=size, c="0.15", linewidths=0, rasterized=True)
    elif crowded:
        panels[-1].scatter(
            *points.T, s=size / 3, c="white", linewidths=0, alpha=0.3, rasterized=True
        )
    elif show_data and len(points):
        panels[0].scatter(
            *points.T, s=size, c="white", edgecolors="black", linewidths=0.3, alpha=0.8
        )
    return panels[0]


def _frame(panel: Any, edges: Axes, outline: list[Array], labels: Sequence[str], title: str) -> Any:
    """Label a panel, and return the border that it gets if the window is a polygon."""
    panel.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]], aspect="equal")
    panel.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    panel.locator_params(nbins=4)  # map coordinates are long
    panel.set_title(plain(title), fontsize="medium")
    if not outline:
        return None
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in outline))
    return panel.add_patch(PathPatch(path, fill=False, edgecolor=DATA_COLOUR, lw=0.8))


def _scale(image: Array) -> Normalize:
    """From zero, and by the square root if a few peaks would leave all else dark."""
    values = image[np.isfinite(image)]
    if not values.size or values.min() < 0:
        return Normalize()
    return PowerNorm(0.5, vmin=0) if values.max() > 8 * values.mean() else Normalize(vmin=0)


def _new_panels(edges: Axes, n: int) -> list[Any]:
    """Panels side by side, unless the window is wide."""
    shape = float(np.ptp(edges[1]) / np.ptp(edges[0]))
    if shape < 0.6:
        grid, size = (n, 1), (8.0, n * (max(5.8 * shape, 1) + 0.8))
    else:
        grid, size = (1, n), (n * min(5.0, 3.6 / shape + 2), min(3.5 * shape, 5) + 0.9)
    return list(plt.subplots(*grid, figsize=size, layout="constrained")[1])
