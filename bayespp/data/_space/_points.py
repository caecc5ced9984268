"""Point patterns in two or three dimensions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayespp._checks import check_choice
from bayespp._types import Array, Axes
from bayespp.data._base import Observations, dealt_pairs, plural
from bayespp.data._foreign import to_pandas
from bayespp.data._grid import Cells
from bayespp.data._rounding import Rounding, aligned_edges, find_rounding
from bayespp.data._space._coordinates import Coordinates
from bayespp.data._space._geo import (
    bounding_window,
    check_planar,
    crs_of,
    is_geo,
    point_columns,
    unit_of,
)
from bayespp.data._space._raster import Bounds, Raster
from bayespp.data._space._region import Region, observed_cell, read_region, split_window

_MAX_ASPECT = 16  # so that axes in unlike units each keep some cells
_MARKS = 20  # with more rounding marks in a cell, one more or less is smoothed away


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Points(Observations, tag="data.Points"):
    """The places at which events happened, and the window in which they were looked for.

    Parameters
    ----------
    xy : array_like, DataFrame or GeoDataFrame
        A row of 2 or 3 coordinates for each point. The third may be time, as numbers or
        datetimes. A table's columns name the axes. A GeoDataFrame brings its unit and its `crs`.
        Longitude and latitude draw a warning: project them first.
    window : sequence of (low, high), polygon or (polygon, (low, high))
        The range of each axis, or a Shapely polygon or multipolygon, holes allowed, for the first
        two. The boundary counts as inside. GeoPandas' polygons are joined, and moved to the points'
        `crs`. Only a GeoDataFrame may leave it out, for the box around it, with a warning.
    mask : array_like, xarray.DataArray or polygon, optional
        The part of the window that was observed. An array's pixels tile the window, with
        ``mask[i, j]`` the i-th along x and the j-th along y, as in `numpy.histogram2d`.
        A DataArray is placed by its coordinates.
    unit : str or (str, str), optional
        The unit of length, such as ``"m"``, or ``(length, time)`` if the third axis is time.
        For datetimes the unit of time is a day by default.
    outside : {"raise", "drop"}
        What to do with points outside the window.

    See Also
    --------
    Events : For times alone.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.Points([(1, 2), (3, 1)], window=[(0, 4), (0, 3)], unit="m")
    Points(2 points in [0, 4] x [0, 3], unit m)
    """

    coordinates: Coordinates
    region: Region  # the window
    xy: Array  # rows of floats, in the order given
    kept: tuple[Raster, ...]  # the cells that a fold keeps
    fraction: float  # the chance that a point is in this data: below 1 in a fold

    def __init__(
        self,
        xy: Any,
        window: Any = None,
        *,
        mask: Any = None,
        unit: Any = None,
        outside: str = "raise",
    ) -> None:
        check_choice("outside", outside, ("raise", "drop"))
        window = bounding_window(xy) if window is None else window
        _, sides = split_window(window)
        crs = crs_of(xy, window[0] if isinstance(window, tuple | list) else window)
        xy = point_columns(xy, len(sides), crs) if is_geo(xy) else to_pandas(xy)
        coordinates = Coordinates.for_points(xy, len(sides), sides[-1], unit)
        if crs is not None:
            if coordinates.unit not in (None, unit_of(crs), crs.axis_info[0].unit_name):
                raise ValueError(
                    f"unit={unit!r} is not that of the points' reference system, {unit_of(crs)}. "
                    "Leave it out, or convert the points with to_crs."
                )
            coordinates = coordinates._replace(crs=crs.to_string(), unit=unit_of(crs))
        region = read_region(window, mask, coordinates)
        check_planar(crs, coordinates.names, region.bounds)
        rows, precision = coordinates.to_float(xy)
        inside = region.contains(rows, precision)
        if outside == "raise" and not inside.all():
            stray = rows[~inside][:1]
            where = f"the window, {coordinates.describe_box(region.bounds)}"
            if region.in_box(stray, precision).all():
                where = "the mask, whose first axis is x" if region.masks else "the polygon"
            raise ValueError(
                f"The point {coordinates.describe(stray[0])} is outside {where} "
                f"({plural(int((~inside).sum()), 'point')} in all). Check the order of the axes, "
                "widen the window, or pass outside='drop'."
            )
        rows = rows[inside].clip(*np.transpose(region.bounds))
        rows.flags.writeable = False
        vars(self).update(coordinates=coordinates, region=region, xy=rows, kept=(), fraction=1.0)

    def __len__(self) -> int:
        return len(self.xy)

    def __repr__(self) -> str:
        parts = [f"{plural(len(self), 'point')} in {self.coordinates.describe_box(self.bounds)}"]
        if self.region.polygons or self.region.masks:
            share = self.region.size / np.prod(np.diff(self.bounds))
            parts.append(f"{share:.1%} of it observed")
        if self.unit:
            parts.append(f"unit {self.unit}")
        if self.crs and len(self.crs) < 20:
            parts.append(self.crs)
        return f"Points({', '.join(parts)})"

    @property
    def bounds(self) -> Bounds:
        """The low and high end of each axis."""
        return self.region.bounds

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.bounds)

    @property
    def unit(self) -> str | None:
        """The unit of length that rates refer to."""
        return self.coordinates.unit

    @property
    def crs(self) -> str | None:
        """The coordinate reference system, if the points or their window came from GeoPandas."""
        return self.coordinates.crs

    @property
    def area(self) -> float:
        """The window's area, or in three dimensions its volume."""
        return self.region.size

    @property
    def n_events(self) -> int:
        """The number of points."""
        return len(self.xy)

    def to_frame(self) -> pd.DataFrame:
        """The points as a table, with a column for each axis.

        Examples
        --------
        >>> import bayespp as bp
        >>> list(bp.Points([(1, 2)], [(0, 4), (0, 3)]).to_frame())
        ['x', 'y']
        """
        columns = self.coordinates.to_user(self.xy)
        return pd.DataFrame(dict(zip(self.coordinates.names, columns, strict=True)))

    @cached_property
    def watched(self) -> Region:
        """The window, less any cells that are held out."""
        return (
            self.region._replace(masks=self.region.masks + self.kept) if self.kept else self.region
        )

    @property
    def total_exposure(self) -> float:
        return self.fraction * self.watched.size

    @cached_property
    def rounding(self) -> tuple[Rounding | None, ...]:
        return tuple(find_rounding(np.sort(column)) for column in self.xy.T)

    def grid(self, n: int) -> Axes:
        # A third axis may be time, whose length cannot be compared with the plane's.
        depth = max(1, round(n ** (1 / 3))) if self.ndim == 3 else 1
        width, height = np.diff(self.bounds)[:2, 0]
        aspect = np.clip(width / height, 1 / _MAX_ASPECT, _MAX_ASPECT)
        plane = n // depth
        across = int(np.clip(round(np.sqrt(plane * aspect)), 1, plane))
        shape = (across, plane // across, depth)
        return tuple(self.axis_edges(axis, shape[axis]) for axis in range(self.ndim))

    def axis_edges(self, axis: int, n: int) -> Array:
        """At most about `n` cells along one axis that each hold as many rounding marks."""
        (low, high), rounding = self.bounds[axis], self.rounding[axis]
        if n > 1 and rounding and rounding.step * _MARKS > (high - low) / n:
            return aligned_edges(rounding, (low, high), self.xy[:, axis].max(), n)
        return np.linspace(low, high, n + 1)

    def _bin(self, axes: Axes, by_trial: bool) -> Cells:
        if len(axes) != self.ndim:
            raise ValueError(f"These points need a tuple of {self.ndim} arrays of edges.")
        exposure = self.fraction * self.watched.areas(axes)
        covered = Region(tuple((edges[0], edges[-1]) for edges in axes)).in_box(self.xy)
        cell = observed_cell(axes, self.xy if covered.all() else self.xy[covered], exposure > 0)
        counts = np.bincount(cell, minlength=exposure.size).reshape(exposure.shape)
        return (
            Cells(axes, counts[None], exposure[None]) if by_trial else Cells(axes, counts, exposure)
        )

    def atoms(self) -> tuple[Array, Array]:
        return self.xy, np.broadcast_to(1.0, len(self))

    def _subset(self, keep: Array, **changes: Any) -> Self:
        subset = self._replace(xy=self.xy[keep], **changes)
        vars(subset)["rounding"] = self.rounding  # so that folds are binned as the whole is
        return subset

    def deal(self, folds: int, rng: np.random.Generator) -> list[tuple[Self, Self]]:
        # Dealt in sorted order, so that the order of the rows does not matter.
        fold = np.empty(len(self), dtype=int)
        fold[np.lexsort(self.xy.T)] = rng.integers(folds, size=len(self))
        return dealt_pairs(self, fold, folds)

    def _keep_cells(self, axes: Axes, keep: Array) -> Self:
        observed = self.watched.areas(axes) > 0
        mask = Raster(axes, np.asarray(keep, dtype=bool).reshape(observed.shape))
        kept = mask.values.ravel()[observed_cell(axes, self.xy, observed)]
        return self._subset(kept, kept=(*self.kept, mask))
