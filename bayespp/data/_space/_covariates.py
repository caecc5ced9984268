"""Covariates that are rasters over a point pattern's window."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayespp.data._grid import cell_centres
from bayespp.data._space._points import Points
from bayespp.data._space._raster import Raster, common_grid, read_raster


def read_covariates(covariates: Any, points: Points) -> dict[str, Raster]:
    """Named rasters that cover the window, from a Dataset, a mapping or one named DataArray.

    Missing pixels outside the window take the nearest value, so every lookup is finite.
    """
    if isinstance(covariates, xr.DataArray):
        covariates = {covariates.name or "covariate": covariates}
    if not isinstance(covariates, Mapping):
        raise ValueError(
            f"The covariates are a {type(covariates).__name__}. Give an xarray.Dataset, or a dict "
            "from names to DataArrays."
        )
    rasters = {}
    for name, array in covariates.items():
        what = f"covariate {name!r}"
        raster = read_raster(array, points.coordinates, points.bounds, what)
        rasters[str(name)] = _covering(raster, points, what)
    return rasters


def _covering(raster: Raster, points: Points, what: str) -> Raster:
    box, missing = points.coordinates.describe_box, ~np.isfinite(raster.values)
    for edges, (low, high) in zip(raster.axes, points.bounds, strict=True):
        slack = 1e-3 * np.diff(edges).min()
        if edges[0] > low + slack or edges[-1] < high - slack:
            raise ValueError(
                f"The {what} covers {box([e[[0, -1]] for e in raster.axes])}, but the window is "
                f"{box(points.bounds)}. Extend the raster or shrink the window."
            )
    if not missing.any():
        return raster
    axes = common_grid([raster.axes], points.bounds)
    needed = ~np.isfinite(raster.on(axes)) & (points.region.areas(axes) > 0)
    if needed.any():
        place = points.coordinates.describe(cell_centres(axes)[needed.argmax()])
        raise ValueError(
            f"The {what} is missing at {place}, inside the window ({needed.sum():,} pixels in "
            "all). Fill those pixels in, or leave them out with Points(..., mask=raster.notnull())."
        )
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return Raster(raster.axes, raster.values[tuple(nearest)])
