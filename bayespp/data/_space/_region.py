"""Parts of the plane or of space: a box, cut by a polygon and by masks."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_size
from bayespp._io._stored import Stored
from bayespp._types import Array, Axes
from bayespp.data._grid import cell_index, cell_sizes, grid_shape, midpoints
from bayespp.data._space._coordinates import Coordinates
from bayespp.data._space._geo import plain_region
from bayespp.data._space._polygon import is_geometry, polygon_areas, read_polygon
from bayespp.data._space._raster import Bounds, Raster, read_raster

_SLIVER = 1e-9  # of a cell: what is left when two edges differ by rounding alone


@dataclass(frozen=True, eq=False)
class Region(Stored, tag="data.Region"):
    """The part of a box that lies in every polygon (on the first two axes) and every mask."""

    bounds: Bounds
    polygons: tuple[bytes, ...] = ()  # well-known binary
    masks: tuple[Raster, ...] = ()

    @cached_property
    def geometry(self) -> Any:
        """What the polygons share, or None."""
        if not self.polygons:
            return None
        import shapely

        geometry = shapely.intersection_all(shapely.from_wkb(self.polygons))
        shapely.prepare(geometry)
        return geometry

    @cached_property
    def size(self) -> float:
        return float(self.areas(tuple(map(np.array, self.bounds))).sum())

    def within(self, other: "Region") -> "Region":
        sides = zip(self.bounds, other.bounds, strict=True)
        bounds = tuple((max(a[0], b[0]), min(a[1], b[1])) for a, b in sides)
        return Region(bounds, self.polygons + other.polygons, self.masks + other.masks)

    def areas(self, axes: Axes) -> Array:
        """The exact area or volume of the region in each cell of a grid."""
        flat = [m for m in self.masks if all(n == 1 for n in m.values.shape[2:])]
        solid = [m for m in self.masks if m not in flat]
        # The plane is cut finely by itself, so that a fine mask is never repeated through time.
        cuts = _cut(axes, [tuple(map(np.array, self.bounds)), *(m.axes for m in solid)])
        plane = _cut(cuts[:2], [m.axes[:2] for m in flat])
        areas = cell_sizes(plane) if self.geometry is None else polygon_areas(self.geometry, plane)
        for mask in flat:
            areas *= mask.on(plane + mask.axes[2:]).reshape(areas.shape)
        areas = _merge(areas, plane, cuts[:2])
        if len(axes) == 3:
            areas = areas[..., None] * np.diff(cuts[2])
        for axis, (centres, (low, high)) in enumerate(
            zip(map(midpoints, cuts), self.bounds, strict=True)
        ):
            np.moveaxis(areas, axis, 0)[(centres < low) | (centres > high)] = 0
        for mask in solid:
            areas *= mask.on(cuts)
        areas = _merge(areas, cuts, axes)
        return np.where(areas > _SLIVER * cell_sizes(axes), areas, 0.0)

    def slack(self, precision: Array | float = 0.0) -> Array:
        """How far along each axis rounding can carry a point that lies on the boundary."""
        ends = np.array(self.bounds)
        relative = np.maximum(precision, 4 * np.finfo(float).eps)
        return 1e-12 * (ends[:, 1] - ends[:, 0]) + relative * np.abs(ends).max(axis=1)

    def in_box(self, points: Array, precision: Array | float = 0.0) -> Array:
        (low, high), slack = np.transpose(self.bounds), self.slack(precision)
        return np.asarray(((points >= low - slack) & (points <= high + slack)).all(axis=1))

    def contains(self, points: Array, precision: Array | float = 0.0) -> Array:
        """Whether each point is inside; the boundary is."""
        inside, slack = self.in_box(points, precision), self.slack(precision)
        if self.geometry is not None:
            import shapely

            hit = shapely.intersects_xy(self.geometry, points[:, 0], points[:, 1])
            near = shapely.points(points[inside & ~hit, :2])
            hit[inside & ~hit] = shapely.dwithin(self.geometry, near, slack[:2].max())
            inside &= hit
        for mask in self.masks:
            hit = mask.at(points)
            for step in corner_steps(slack):
                hit[~hit] = mask.at(points[~hit] + step)
            inside &= hit
        return inside


def corner_steps(reach: Array) -> Array:
    """A step towards each corner of a box."""
    return np.array(list(itertools.product((-1, 1), repeat=len(reach)))) * reach


def observed_cell(axes: Axes, points: Array, observed: Array) -> Array:
    """Each point's flat cell. One on the region's boundary belongs to the cell on its inside."""
    cell, observed = cell_index(axes, points), observed.ravel()
    stray = np.flatnonzero(~observed[cell])
    width = np.array([np.median(np.diff(edges)) for edges in axes])
    for step in itertools.chain(corner_steps(1e-3 * width), corner_steps(0.9 * width)):
        moved = cell_index(axes, points[stray] + step)
        cell[stray[observed[moved]]] = moved[observed[moved]]
        stray = stray[~observed[moved]]
    return cell


def _cut(axes: Axes, others: list[Axes]) -> Axes:
    cuts = []
    for axis, edges in enumerate(axes):
        more = np.concatenate([edges, *(other[axis] for other in others)])
        cuts.append(np.unique(more.clip(edges[0], edges[-1])))
    size = np.prod(grid_shape(tuple(cuts)), dtype=float)
    check_size(size, "cells", "Use a coarser mask or grid.", 2**26)
    return tuple(cuts)


def _merge(values: Array, fine: Axes, coarse: Axes) -> Array:
    for axis, (cuts, edges) in enumerate(zip(fine, coarse, strict=True)):
        if cuts.size > edges.size:
            values = np.add.reduceat(values, np.searchsorted(cuts, edges[:-1]), axis=axis)
    return values


def split_window(window: Any, what: str = "window") -> tuple[bytes | None, list[Any]]:
    """The polygon of a window, if it has one, and the (low, high) of each of its axes."""
    window = plain_region(window, None)
    if hasattr(window, "to_numpy") and not is_geometry(window):
        window = window.to_numpy()
    try:
        parts = [window] if is_geometry(window) else list(window)
    except TypeError:
        parts = []
    polygon = None
    if parts and is_geometry(parts[0]):
        polygon = read_polygon(parts[0], what)
        west, south, east, north = parts[0].bounds
        parts[:1] = [(west, east), (south, north)]
    if len(parts) not in (2, 3) or any(np.ndim(ends) != 1 or len(ends) != 2 for ends in parts):
        raise ValueError(
            f"The {what} {window!r} must be one (low, high) for each of 2 or 3 axes, a Shapely "
            "polygon, or (polygon, (low, high)) with a third axis."
        )
    return polygon, parts


def read_region(window: Any, mask: Any, coordinates: Coordinates, what: str = "window") -> Region:
    window, mask = (plain_region(given, coordinates.crs) for given in (window, mask))
    polygon, sides = split_window(window, what)
    bounds = []
    for axis, ends in enumerate(sides):
        low, high = (coordinates.axis_to_float(axis, end, f"{what} end").item() for end in ends)
        if high <= low:
            raise ValueError(
                f"The {what} runs from {ends[0]} to {ends[1]} along {coordinates.names[axis]!r}, "
                "which is reversed or empty. Give (low, high) for each axis, not two corners."
            )
        bounds.append((low, high))
    region = Region(tuple(bounds), () if polygon is None else (polygon,))
    if is_geometry(mask):
        region = region.within(Region(region.bounds, (read_polygon(mask, "mask"),)))
    elif mask is not None:
        region = region._replace(masks=(_read_mask(mask, coordinates, region.bounds),))
    if not region.size > 0:
        raise ValueError(f"The mask leaves nothing of the {what}. Mark what was observed as True.")
    return region


def _read_mask(mask: Any, coordinates: Coordinates, bounds: Bounds) -> Raster:
    if isinstance(mask, xr.DataArray):
        raster = read_raster(mask, coordinates, bounds, "mask")
        axes, values = list(raster.axes), raster.values
    else:
        values = np.asarray(mask)
        if values.ndim not in (2, len(bounds)) or not values.size:
            raise ValueError(
                f"A mask of shape {values.shape} does not fit the window. Give mask[i, j] for the "
                "i-th pixel along x and the j-th along y."
            )
        values = values.reshape(values.shape + (1,) * (len(bounds) - values.ndim))
        axes = [np.linspace(*ends, values.shape[k] + 1) for k, ends in enumerate(bounds)]
    if not np.isin(values, (0, 1)).all():
        raise ValueError("A mask must hold only True, where observed, and False.")
    values = values.astype(bool)
    for axis, (low, high) in enumerate(bounds):  # what a mask does not reach was not observed
        edges = axes[axis]
        slack = 1e-3 * np.diff(edges).min()
        before, after = int(edges[0] > low + slack), int(edges[-1] < high - slack)
        axes[axis] = np.r_[[low] * before, edges, [high] * after]
        values = np.pad(
            values, [(before, after) if i == axis else (0, 0) for i in range(len(axes))]
        )
    return Raster(tuple(axes), values)
