"""Addressing and labelling a rate over the plane or over space."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_size, warn
from bayespp._types import Array, Axes
from bayespp.data._grid import Cells, cell_centres, cell_index, grid_shape, midpoints
from bayespp.data._space._geo import is_geo, plain_region
from bayespp.data._space._points import Points
from bayespp.data._space._polygon import is_geometry, rings
from bayespp.data._space._raster import common_grid
from bayespp.data._space._region import Region, read_region, split_window
from bayespp.result._curve import BATCH_VALUES
from bayespp.result._domains._base import Domain
from bayespp.result._overview import figure, overall_rate

_DRAWN_POINTS = 20_000
_DRAWN_PIXELS = 2**18


class SpaceDomain(Domain):
    data: Points

    @property
    def rate_unit(self) -> str:
        return self.data.coordinates.rate_unit

    @property
    def _attrs(self) -> dict[str, str]:
        return {"crs": self.data.crs} if self.data.crs else {}

    @cached_property
    def _inside(self) -> Array:
        return self.data.region.areas(self.curve.grid) > 0

    def locate(self, at: Any) -> Array:
        if at is None:
            return cell_centres(self.curve.grid)
        coordinates, bounds = self.data.coordinates, self.data.bounds
        points, precision = coordinates.to_float(at)
        if not len(points):
            raise ValueError("No place was given. Give at least one row, or leave `at` out.")
        for stray in points[~self.data.region.in_box(points, precision)][:1]:
            raise ValueError(
                f"The place {coordinates.describe(stray)} is outside the window, "
                f"{coordinates.describe_box(bounds)}. Ask for one inside it."
            )
        return points.clip(*np.transpose(bounds))

    def _on_grid(self, values: Array, axes: Axes, leading: tuple[str, ...] = ()) -> xr.DataArray:
        coordinates = self.data.coordinates
        coords = {
            name: coordinates.clock_of(axis).to_times(midpoints(axes[axis]))
            for axis, name in enumerate(coordinates.names)
        }
        return xr.DataArray(values, dims=(*leading, *coords), coords=coords, attrs=self._attrs)

    def label(
        self, values: Array, at: Any, points: Any, leading: tuple[str, ...] = ()
    ) -> xr.DataArray:
        if at is None:
            image = values.reshape(values.shape[:-1] + self._inside.shape)
            return self._on_grid(np.where(self._inside, image, np.nan), self.curve.grid, leading)
        coordinates = self.data.coordinates
        columns = zip(coordinates.names, coordinates.to_user(points), strict=True)
        coords = {name: ("point", column) for name, column in columns}
        labelled = xr.DataArray(values, dims=(*leading, "point"), coords=coords, attrs=self._attrs)
        return labelled.isel(point=0) if not is_geo(at) and np.ndim(at) == 1 else labelled

    def _read_region(self, region: Any) -> Region:
        """A box, a polygon or a mask. One in the plane spans the whole of a third axis."""
        coordinates, bounds = self.data.coordinates, self.data.bounds
        whole = [tuple(column) for column in coordinates.to_user(np.transpose(bounds))]
        region = plain_region(region, coordinates.crs)
        is_mask = isinstance(region, np.ndarray) and region.dtype == bool
        if is_mask or isinstance(region, xr.DataArray):
            return read_region(whole, region, coordinates, "region")
        given = len(split_window(region, "region")[1])
        if given > len(bounds):
            raise ValueError(f"The region has {given} axes and the points 2. Leave one out.")
        parts = [region] if is_geometry(region) else list(region)
        return read_region(parts + whole[given:], None, coordinates, "region")

    def quadrature(self, start: Any, end: Any) -> tuple[Array, Array]:
        if end is not None:
            raise ValueError(
                "In space, give one region, such as [(x0, x1), (y0, y1)] or a polygon, and no "
                "`end`. Name the probability: prob=0.9."
            )
        region, box = self.data.region, self.data.coordinates.describe_box
        if start is not None:
            asked = self._read_region(start)
            if not region.in_box(np.transpose(asked.bounds), 1e-9).all():
                raise ValueError(
                    f"The region, {box(asked.bounds)}, reaches outside the window, "
                    f"{box(region.bounds)}. Cut it down to the window."
                )
            region = region.within(asked)
            if region.size == 0:
                raise ValueError("The region is outside the window. Ask for one that overlaps it.")
            if region.size < (1 - 1e-6) * asked.size:
                warn(
                    f"{1 - region.size / asked.size:.1%} of the region is outside the window's "
                    "polygon or mask. The count is for the part inside."
                )
        areas = region.areas(self.curve.grid).ravel()
        return cell_centres(self.curve.grid)[areas > 0], areas[areas > 0]

    def _bins(self) -> Cells:
        return self.data.cells(int(np.clip(self.data.n_events // 8, 16, 1024)))

    def predict(self, where: Any, n: int, rng: Any) -> xr.DataArray:
        axes = self._bins().axes if where is None else self._read_edges(where)
        size = int(np.prod(grid_shape(axes)))
        check_size(n * size, "counts", "Ask for fewer draws or cells.")
        fine = self.curve.refine(axes)
        areas = self.data.region.areas(fine).ravel()
        points, areas = cell_centres(fine)[areas > 0], areas[areas > 0]
        cell, rows = cell_index(axes, points), max(1, BATCH_VALUES // max(1, areas.size))
        expected = np.array(
            [
                np.bincount(cell, draw * areas, size)
                for done in range(0, n, rows)
                for draw in self.curve.draws(points, min(rows, n - done), rng)
            ]
        ).clip(min=0)
        extra = self.curve.count_dispersion - 1
        counts = rng.poisson(rng.gamma(expected / extra, extra) if extra > 0 else expected)
        return self._on_grid(counts.reshape(n, *grid_shape(axes)), axes, ("draw",))

    def _read_edges(self, where: Any) -> Axes:
        data = self.data
        if not isinstance(where, tuple | list) or len(where) != data.ndim:
            raise ValueError(f"In space, `bins` must be {data.ndim} arrays of edges, one an axis.")
        axes = tuple(data.coordinates.axis_to_float(i, e, "edge") for i, e in enumerate(where))
        if any(edges.size < 2 or (np.diff(edges) <= 0).any() for edges in axes):
            raise ValueError("Each axis needs at least two edges, in increasing order.")
        if not data.region.in_box(np.transpose([e[[0, -1]] for e in axes]), 1e-9).all():
            box = data.coordinates.describe_box(data.bounds)
            raise ValueError(f"The bins reach outside the window, {box}. Keep them inside it.")
        return axes

    def observed(self) -> xr.Dataset:
        bins = self._bins()
        columns = self.data.coordinates.to_user(bins.centres)
        names = self.data.coordinates.names
        return xr.Dataset(
            {"counts": ("bin", bins.counts.ravel()), "exposure": ("bin", bins.exposure.ravel())},
            coords={f"bin_{name}": ("bin", c) for name, c in zip(names, columns, strict=True)},
        )

    def facts(self, units: str | None) -> list[tuple[str, str]]:
        points, areas = self.quadrature(None, None)
        rate, describe = self.curve.mean(points), self.data.coordinates.describe
        digits = [int(np.ceil(-np.log10(np.diff(edges).min()))) for edges in self.curve.grid]
        place = [round(x, n) for x, n in zip(points[rate.argmax()], digits, strict=True)]
        peak = f"from {figure(rate.min())} to {figure(rate.max())}, highest at "
        facts = [("range", peak + describe(np.array(place)))]
        if units:
            return super().facts(units) + facts
        overall = self.curve.total(points, areas, 0.95)
        return [overall_rate(np.divide(overall, areas.sum()), self.rate_unit, self.curve), *facts]

    def plot(self, fit: Any, ax: Any, prob: float, **options: Any) -> Any:
        from bayespp.plots._map import plot_map

        data, axes, xy = self.data, self.curve.grid, self.data.xy
        level, title = options.pop("at", None), ""
        if data.ndim == 3:
            axes, title = self._slice(level)
            xy = xy[(xy[:, 2] >= axes[2][0]) & (xy[:, 2] <= axes[2][1])]
        elif level is not None:
            raise ValueError("`at` chooses a slice of a third axis. Leave it out in the plane.")
        if data.region.masks:  # so that what is masked is blank inside a large cell too
            grids = [axes[:2], *(mask.axes[:2] for mask in data.region.masks)]
            if all(np.prod(grid_shape(grid)) <= _DRAWN_PIXELS for grid in grids):
                axes = common_grid(grids, data.bounds[:2]) + axes[2:]
        inside = data.region.areas(axes).reshape(grid_shape(axes[:2])) > 0
        points = cell_centres(axes)[inside.ravel()]
        band = self.curve.envelope if options.pop("simultaneous", False) else self.curve.interval
        images = np.full((3, *inside.shape), np.nan)
        images[:, inside] = self.curve.mean(points), *band(points, prob)
        maps = xr.Dataset(
            {k: (("x", "y"), v) for k, v in zip(("rate", "lower", "upper"), images, strict=True)},
            attrs={
                "units": fit.units or self.rate_unit,
                "kind": self.curve.band_kind,
                "prob": prob,
            },
        )
        if len(xy) > _DRAWN_POINTS:
            title += f"{', ' if title else ''}{_DRAWN_POINTS:,} of {len(xy):,} points shown"
            xy = np.random.default_rng(0).choice(xy, _DRAWN_POINTS, replace=False)
        unit, geometry = f" ({data.unit})" if data.unit else "", data.region.geometry
        return plot_map(
            maps,
            axes[:2],
            ax,
            points=xy[:, :2],
            outline=[] if geometry is None else rings(geometry),
            labels=[name + unit for name in data.coordinates.names[:2]],
            title=title,
            **options,
        )

    def _slice(self, level: Any) -> tuple[Axes, str]:
        """The layer of cells at a value of the third axis, by default its middle."""
        coordinates, (*plane, edges) = self.data.coordinates, self.curve.grid
        clock, (low, high) = coordinates.clock_of(2), self.data.bounds[2]
        value = (low + high) / 2 if level is None else clock.to_float_one(level, "slice")
        if not low <= value <= high:
            raise ValueError(
                f"at={level!r} is outside the window, {clock.describe(low)} to "
                f"{clock.describe(high)}. Ask for a slice inside it."
            )
        layer = np.searchsorted(edges[1:-1], value, side="right")
        return (
            *plane,
            edges[layer : layer + 2],
        ), f"{coordinates.names[2]} = {clock.describe(value)}"
