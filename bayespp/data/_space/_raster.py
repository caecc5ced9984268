"""Rasters: values that are constant on pixels, read from xarray."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import MAX_CELLS, check_size
from bayespp._io._stored import Stored
from bayespp._types import Array, Axes
from bayespp.data._grid import grid_shape, midpoints
from bayespp.data._space._coordinates import Coordinates

Bounds = tuple[tuple[float, float], ...]

_USUAL_NAMES = (
    ("x", "lon", "long", "longitude", "easting", "east"),
    ("y", "lat", "latitude", "northing", "north"),
    ("z", "t", "time", "date", "depth", "height"),
)
_SLIVER = 1e-6  # of a pixel: edges that are closer differ by rounding alone


@dataclass(frozen=True, eq=False)
class Raster(Stored, tag="data.Raster"):
    """Values on cells with increasing edges. An axis that they do not vary along has one cell."""

    axes: Axes
    values: Array

    def at(self, points: Array) -> Array:
        """The value of the nearest pixel. Ties go to the even one, so they favour no direction."""
        index = []
        for edges, x in zip(self.axes, points.T, strict=True):
            i = np.searchsorted(edges[1:-1], x, side="right")
            index.append(i - ((x == edges[i]) & (i % 2 == 1)))
        return self.values[tuple(index)]

    def on(self, axes: Axes) -> Array:
        """The value at the centre of each cell of a grid."""
        index = [
            np.searchsorted(own[1:-1], midpoints(edges), side="right")
            for own, edges in zip(self.axes, axes, strict=True)
        ]
        return self.values[np.ix_(*index)]


def read_raster(array: Any, coordinates: Coordinates, bounds: Bounds, what: str) -> Raster:
    """Read a DataArray whose coords are pixel centres, in any axis order and direction."""
    if not isinstance(array, xr.DataArray):
        raise ValueError(
            f"The {what} is a {type(array).__name__}. Give an xarray.DataArray with coordinates "
            f"{coordinates.names[0]!r} and {coordinates.names[1]!r} at the pixels' centres."
        )
    array = array.squeeze(drop=True)  # such as a GeoTIFF's one band
    dims = _match_dims(array, coordinates.names, what)
    if array.dtype.kind not in "biuf":
        raise ValueError(
            f"The {what} holds {array.dtype} values. Give numbers; for categories, a raster of "
            "0 and 1 for each but one."
        )
    values = array.transpose(*(dim for dim in dims if dim is not None)).to_numpy()
    values = np.expand_dims(values, tuple(axis for axis, dim in enumerate(dims) if dim is None))
    axes = []
    for axis, dim in enumerate(dims):
        if dim is None:
            axes.append(np.array(bounds[axis]))
            continue
        centres = coordinates.axis_to_float(axis, array[dim], f"{what}'s {dim!r} coordinate")
        order = np.argsort(centres)
        centres, values = centres[order], values.take(order, axis)
        if (np.diff(centres) == 0).any():
            raise ValueError(f"The {what} repeats a value of {dim!r}. Give each pixel its own.")
        inner = midpoints(centres)
        axes.append(np.r_[2 * centres[0] - inner[0], inner, 2 * centres[-1] - inner[-1]])
    return Raster(tuple(axes), values.astype(float))


def _match_dims(array: xr.DataArray, names: tuple[str, ...], what: str) -> list[Any]:
    """The array's dimension for each axis of the points, or None."""
    dims: list[Any] = [None] * len(names)
    for dim in array.dims:
        # The usual names also serve points whose own columns come as (lat, lon).
        usual = next((group for group in _USUAL_NAMES if str(dim).lower() in group), ())
        found = [i for i, name in enumerate(names) if name == dim]
        found = found or [i for i, name in enumerate(names) if name.lower() in usual]
        found = found or [i for i in range(len(names)) if _USUAL_NAMES[i] == usual]
        if not found or dims[found[0]] is not None:
            raise ValueError(
                f"The {what} has dimensions {array.dims}, and {dim!r} is none of the points' axes "
                f"{names}. Rename it, or select one value of it."
            )
        if dim not in array.coords:
            raise ValueError(f"The {what} has no coordinates for {dim!r}. Assign pixel centres.")
        dims[found[0]] = dim
    return dims


def common_grid(grids: Iterable[Axes], bounds: Bounds) -> Axes:
    """The coarsest cells across `bounds` that split no cell of any of the grids."""
    grids = list(grids)
    axes = []
    for axis, (low, high) in enumerate(bounds):
        own = [grid[axis] for grid in grids]
        sliver = _SLIVER * min([high - low, *(np.diff(edges).min() for edges in own)])
        edges = reduce(np.union1d, own, np.array([low]))
        edges = edges[(edges > low + sliver) & (edges < high - sliver)]
        axes.append(np.r_[low, edges[np.diff(edges, prepend=low) > sliver], high])
    size = np.prod(grid_shape(tuple(axes)), dtype=float)
    check_size(size, "pixels", "Coarsen the rasters, or put them on one grid.", MAX_CELLS)
    return tuple(axes)
