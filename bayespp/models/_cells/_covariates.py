"""Covariates that vary over time, as step functions."""

from typing import Any

import numpy as np

from bayespp.data._grid import midpoints
from bayespp.data._space._raster import Raster
from bayespp.data._time._covariates import covariate_floats, read_series
from bayespp.data._time._windows import integrate_steps
from bayespp.models._cells._grid import CellGrid


def cell_averages(name: str, given: Any, grid: CellGrid) -> Raster:
    """A covariate's mean over the observed part of each cell, and then any later values."""
    data: Any = grid.data
    (edges,) = grid.axes
    if callable(given):
        values = covariate_floats(name, np.ravel(given(data.clock.to_times(midpoints(edges)))))
        if values.size != edges.size - 1:
            raise ValueError(f"The function {name!r} must return one number for each time given.")
        series = Raster((edges,), np.where(np.isfinite(values), values, np.nan))
    else:
        series = read_series(name, given, data)
    (own,) = series.axes
    breaks, level = data.exposure_steps()
    cuts = np.union1d(breaks, own[(own > breaks[0]) & (own < breaks[-1])])
    middles = midpoints(cuts)
    weight = level[np.searchsorted(breaks[1:-1], middles, side="right")]
    values = series.on((cuts,))
    for t in cuts[:-1][np.isnan(values) & (weight > 0)][:1]:
        raise ValueError(
            f"The covariate {name!r} is missing or infinite at {data.clock.describe(t)}, inside "
            "the window. Fill it in, or leave that stretch out of the window."
        )
    averages = series.on((edges,))
    totals = integrate_steps(cuts, np.nan_to_num(values) * weight, edges)
    averages[grid.observed] = (
        totals[grid.observed] / integrate_steps(cuts, weight, edges)[grid.observed]
    )
    future = own > edges[-1]
    return Raster((np.append(edges, own[future]),), np.append(averages, series.values[future[1:]]))
