"""Shapely polygons, and their exact area in each cell of a grid."""

from typing import Any

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data._grid import cell_index, cell_sizes, grid_shape

_ROUNDING = 1e-11  # of a cell's area


def is_geometry(value: Any) -> bool:
    return hasattr(value, "geom_type") and hasattr(value, "wkb")


def read_polygon(geometry: Any, what: str) -> bytes:
    """Check a polygon or multipolygon, and give it as well-known binary."""
    import shapely

    if not isinstance(geometry, shapely.Polygon | shapely.MultiPolygon):
        raise ValueError(
            f"The {what} is a {type(geometry).__name__}. Give one Shapely Polygon or MultiPolygon; "
            "shapely.union_all joins several."
        )
    if not geometry.is_valid:
        raise ValueError(
            f"The {what} is not a valid polygon: {shapely.is_valid_reason(geometry)}. "
            "Repair it with shapely.make_valid."
        )
    if not geometry.area > 0:
        raise ValueError(f"The {what} is an empty polygon. Give one with an area.")
    return bytes(shapely.force_2d(geometry).wkb)


def rings(geometry: Any) -> list[Array]:
    """The closed rings, each with the inside on its left."""
    import shapely

    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(geometry)]
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]


def polygon_areas(geometry: Any, axes: Axes) -> Array:
    """The area inside the polygon in each cell, by Green's theorem.

    The boundary is cut where it crosses the grid. Each piece adds or removes the strip beneath it:
    a trapezium in its own cell, and the full height of each cell below.
    """
    corner = np.array([edges[0] for edges in axes])  # map coordinates are large: work near zero
    axes = tuple(edges - edges[0] for edges in axes)
    start, end = _cut_at_grid([ring - corner for ring in rings(geometry)], axes)
    middle = (start + end) / 2
    across = (middle[:, 0] > 0) & (middle[:, 0] < axes[0][-1])
    middle, width = middle[across], (start - end)[across, 0]
    middle[:, 1] = middle[:, 1].clip(0, axes[1][-1])
    shape, sizes = grid_shape(axes), cell_sizes(axes)
    cell = cell_index(axes, middle)

    def total(weights: Array | None) -> Array:
        return np.bincount(cell, weights, sizes.size).reshape(shape)

    widths = total(width)
    above = np.cumsum(widths[:, ::-1], axis=1)[:, ::-1] - widths
    own = total(width * (middle[:, 1] - axes[1][cell % shape[1]]))
    share = (own + above * np.diff(axes[1])) / sizes
    whole = (total(None) == 0) | (share < _ROUNDING) | (share > 1 - _ROUNDING)
    return np.where(whole, np.rint(share).clip(0, 1), share) * sizes


def _cut_at_grid(closed: list[Array], axes: Axes) -> tuple[Array, Array]:
    """The starts and ends of the pieces into which grid lines cut the rings' sides."""
    start = np.concatenate([ring[:-1] for ring in closed])
    end = np.concatenate([ring[1:] for ring in closed])
    index = np.arange(len(start))
    sides, shares = [index, index], [np.zeros(index.size), np.ones(index.size)]
    for a, b, edges in zip(start.T, end.T, axes, strict=True):
        first = np.searchsorted(edges, np.minimum(a, b), side="right")
        number = (np.searchsorted(edges, np.maximum(a, b)) - first).clip(min=0)
        side = np.repeat(index, number)
        line = np.arange(side.size) + (first - np.cumsum(number) + number)[side]
        sides.append(side)
        shares.append((edges[line] - a[side]) / (b - a)[side])
    side, share = np.concatenate(sides), np.concatenate(shares)
    order = np.lexsort((share, side))
    side, share = side[order], share[order, None]
    corners = start[side] + share * (end - start)[side]
    same = side[1:] == side[:-1]
    return corners[:-1][same], corners[1:][same]
