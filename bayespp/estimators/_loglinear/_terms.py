"""From a user's covariates to terms, and the panels on which their rate is integrated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._checks import check_size
from bayespp._types import Array, Axes
from bayespp.data import Observations, TimeData
from bayespp.data._rates import values_at_places
from bayespp.data._space._covariates import read_covariates
from bayespp.data._space._raster import Raster, common_grid
from bayespp.data._time._covariates import read_series
from bayespp.estimators._loglinear._form import Form, Tabulated
from bayespp.estimators._loglinear._ml import just_inside, lattice, split_rough, subdivide

_PANELS = {1: 1024, 2: 128, 3: 24}  # along each axis
_KNOTS = {1: 32, 2: 4, 3: 4}  # of a function's table, along each side of a panel
_MAX_KNOTS = 2**21
_QUANTILES = {1: 65, 2: 33, 3: 9}


def name_covariates(given: Any) -> dict[str, Any]:
    if callable(given) or isinstance(given, pd.Series | xr.DataArray):
        name = getattr(given, "name", None)
        given = {"covariate" if name is None else name: given}
    elif isinstance(given, list | tuple) and all(map(callable, given)):
        given = {f"f{i + 1}": function for i, function in enumerate(given)}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise ValueError(
            f"The covariates are a {type(given).__name__}. Give a dict of named functions, series "
            "or rasters, a DataFrame indexed by time, or an xarray Dataset."
        )
    named = {str(name): values for name, values in given.items()}
    if len(named) < len(given.keys()):
        raise ValueError("Two covariates have the same name. Rename one.")
    return named


@dataclass(frozen=True, eq=False)
class Function:
    """A user's function of time or place."""

    name: str
    function: Any
    data: Any

    def at(self, rows: Array) -> Array:
        data = self.data
        with np.errstate(all="ignore"):
            if isinstance(data, TimeData):
                values = self._at_times(rows[:, 0])
            else:
                values = values_at_places(self.function, rows, data)
        for i in np.flatnonzero(~np.isfinite(values))[:1]:
            in_time = isinstance(data, TimeData)
            where = (
                data.clock.describe(rows[i, 0]) if in_time else data.coordinates.describe(rows[i])
            )
            raise ValueError(
                f"The covariate {self.name!r} is {values[i]} at {where}. Keep it finite at every "
                "event and between the window's ends."
            )
        return values

    def _at_times(self, t: Array) -> Array:
        clock, (start, end) = self.data.clock, self.data.span
        if clock.is_datetime:  # rounding to a microsecond must not put a node on a singular end
            tick = min(1e-6 / clock.unit_seconds, 1e-6 * (end - start))
            t = np.where((start < t) & (t < end), t.clip(start + tick, end - tick), t)
        times = clock.to_times(t)
        try:
            given = self.function(times)
        except (TypeError, ValueError):  # written for one time, with `if` or `math`
            given = [self.function(time) for time in times]
        if np.shape(given) not in ((), (len(times),)):
            raise ValueError(f"The function {self.name!r} must give one number for each time.")
        return np.broadcast_to(np.asarray(given, dtype=float), len(times))

    def tabulate(self, panels: Axes) -> Tabulated:
        ndim, size = len(panels), np.prod([edges.size for edges in panels], dtype=float)
        each = int(np.clip((_MAX_KNOTS / size) ** (1 / ndim), 1, _KNOTS[ndim]))
        knots = []
        for edges in panels:
            starts, ends = just_inside(edges)
            if ndim > 1:  # only in time can a panel end at a jump
                starts, ends = starts[:1], ends[-1:]
            inner = subdivide(edges, (np.arange(each) + 0.5) / each)
            knots.append(np.unique(np.concatenate([starts, inner, ends])))
        values = np.array(self.at(lattice(tuple(knots))))
        return Tabulated(tuple(knots), values.reshape([len(own) for own in knots]))


@dataclass(frozen=True, eq=False)
class Steps(Raster, tag="estimators.Steps"):
    """A series, each of whose values holds from its own time on."""

    def at(self, points: Array) -> Array:
        return self.values[np.searchsorted(self.axes[0][1:-1], points[:, 0], side="right")]


def read_terms(covariates: Mapping[str, Any], data: Any) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for name, given in covariates.items():
        if callable(given):
            terms[name] = Function(name, given, data)
        elif isinstance(data, TimeData):
            terms[name] = _read_steps(name, given, data)
        else:
            terms[name] = read_covariates({name: given}, data)[name]
    return terms


def _read_steps(name: str, given: Any, data: TimeData) -> Steps:
    series = read_series(name, given, data)
    (edges,), missing = series.axes, np.isnan(series.values)
    watched = np.searchsorted(data.observed[:, 0], edges[1:]) > np.searchsorted(
        data.observed[:, 1], edges[:-1], side="right"
    )
    for t in edges[:-1][missing & watched][:1]:
        raise ValueError(
            f"The covariate {name!r} is missing from {data.clock.describe(t)}, inside the window. "
            "Fill it in, or leave that stretch out of the window."
        )
    return Steps(series.axes, pd.Series(series.values).ffill().bfill().to_numpy())


def plain_grid(data: Observations, form: Form) -> Axes:
    """Equal cells, or the rasters' own pixels, cut until they follow the other terms."""
    ndim = len(data.bounds)
    rasters = [term.axes for term in form.covariates.values() if isinstance(term, Raster)]
    if rasters and form.is_stepped and ndim > 1:
        return common_grid(rasters, data.bounds)
    wanted = _PANELS[ndim]
    if form.cycle:
        wanted = max(wanted, int(16 * form.harmonics * form.cycle.length / form.cycle.period))
        check_size(wanted * form.size, "values", "Use fewer harmonics or a shorter record.", 2**24)
    axes = []
    for edges in common_grid(rasters, data.bounds):
        pieces = np.ceil(wanted * np.diff(edges) / (edges[-1] - edges[0]) - 1e-6).clip(min=1)
        position = np.append(0, np.cumsum(pieces))
        axes.append(np.unique(np.interp(np.arange(position[-1] + 1), position, edges)))
    return tuple(axes)


def first_panels(data: Observations, form: Form, grid: Axes) -> Axes:
    """The grid, cut where the exposure or a function jumps, and finely where events crowd."""
    ndim, places = len(grid), data.atoms()[0]
    if form.is_stepped:
        panels = list(grid)
    else:
        sample = places[:: max(1, len(places) // 10_000)].reshape(-1, ndim)
        marks = np.quantile(sample, np.linspace(0, 1, _QUANTILES[ndim]), axis=0, method="nearest")
        panels = [np.union1d(edges, own) for edges, own in zip(grid, marks.T, strict=True)]
    if isinstance(data, TimeData):
        panels[0] = np.union1d(panels[0], data.exposure_steps()[0])
        if any(isinstance(term, Function) for term in form.covariates.values()):
            panels[0] = split_rough(panels[0], form.columns)
    return tuple(panels)


def typical_values(terms: Mapping[str, Any], data: Observations) -> tuple[float, ...]:
    places = data.atoms()[0]
    rows = places[:: max(1, len(places) // 1000)].reshape(-1, len(data.bounds))
    return tuple(float(np.median(term.at(rows))) for term in terms.values())
