"""Integrals of the user's rates against the exposure of data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array
from bayespp.data._base import Observations, TimeData
from bayespp.data._grid import cell_centres, cell_index, midpoints
from bayespp.data._rates import rate_at, rate_at_places
from bayespp.data._space._covariates import read_covariates
from bayespp.data._space._points import Points
from bayespp.data._space._raster import common_grid
from bayespp.data._time._counts import Counts

_FIRST_CELLS = 2**12
_SPACE_CELLS = 2**18
_MAX_SPLIT = 2**17  # cells at once
_MAX_DEPTH = 100
_TOLERANCE = 1e-12  # of a rate's whole integral, in one cell
_WARN_ABOVE = 1e-5
# Nodes at a cell's very ends let no jump slip between them, as Gauss's would. They sit just
# inside, so that a jump on an edge is seen from the right side.
_NODES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON_ERROR = np.array([1, -4, 6, -4, 1]) / 12


@dataclass(frozen=True)
class Quadrature:
    """``values @ weights`` is each rate's expected count."""

    values: Array  # (rate, node)
    weights: Array
    error: float = 0.0  # relative, from cells that were left too wide


def _is_fit(rate: Any) -> bool:
    return hasattr(rate, "curve")  # by its shape, as Fit is in a sibling package


def users_places(where: Array, data: Any) -> Any:
    """Floats on the data's axes as a fit takes them, whatever its own clock."""
    if isinstance(data, TimeData):
        return data.clock.to_times(where)
    return pd.DataFrame(dict(enumerate(data.coordinates.to_user(where))))


def evaluate(rate: Any, where: Array, data: Any) -> Array:
    """A number, function, raster or fit at floats on the data's axes."""
    if _is_fit(rate) and len(where):
        values = rate.rate(users_places(where, data)).values
        return _checked(lambda _: values, where, data)
    return _checked(rate, where, data)


def _checked(rate: Any, where: Array, data: Any) -> Array:
    if isinstance(data, TimeData):
        return rate_at(rate, where, data.clock)
    return rate_at_places(rate, where, data)


def check_units(first: Any, second: Any) -> None:
    """Refuse two data sets whose rates cannot be compared."""
    if len(first.bounds) != len(second.bounds):
        raise ValueError(f"{first!r} and {second!r} have different axes. Give two of one kind.")
    for get in (
        lambda d: d.unit,
        lambda d: isinstance(d, Points) and d.coordinates.clock_of(2).unit,
    ):
        if get(first) and get(second) and get(first) != get(second):
            raise ValueError(f"One unit is {get(first)} and one {get(second)}. Give both the same.")


def check_rate(rate: Any, data: Observations) -> None:
    if _is_fit(rate):
        if not (rate.is_rate and isinstance(rate.data, Observations)):
            raise ValueError("This fit is not of a rate in time or space. Give one that is.")
        check_units(rate.data, data)
    elif callable(rate) or (isinstance(rate, xr.DataArray) and isinstance(data, Points)):
        return
    elif np.ndim(rate) or np.asarray(rate).dtype.kind not in "fiu":
        raise ValueError(
            f"A {type(rate).__name__} is not a rate. Give one number, a function, a Fit or, for "
            "Points, a raster."
        )


def integrate(rates: Sequence[Any], data: Any) -> Quadrature:
    """Nodes that resolve all the rates, weighted by exposure. `Counts` get one for each bin."""
    for rate in rates:
        check_rate(rate, data)
    if isinstance(data, Points):
        return _in_space(rates, data)
    breaks, level = data.exposure_steps()
    edges = np.union1d(breaks, np.linspace(breaks[0], breaks[-1], _FIRST_CELLS + 1))
    for fit in filter(_is_fit, rates):  # whose steps may be narrower than the first cells
        own = data.clock.to_float(fit.data.clock.to_times(fit.curve.grid[0]))
        edges = np.union1d(edges, own.clip(*data.span))
    step = cell_index((breaks,), midpoints(edges))
    observed = level[step] > 0
    rule, step = _refine(rates, data, edges[:-1][observed], edges[1:][observed], step[observed])
    weights = rule.weights * level[step]
    if not isinstance(data, Counts):
        return Quadrature(rule.values, weights, rule.error)
    exposure = np.diff(breaks) * level
    sums = np.array([np.bincount(step, values * weights, level.size) for values in rule.values])
    return Quadrature(sums / np.where(level > 0, exposure, 1), exposure, rule.error)


def warn_if_unresolved(error: float) -> None:
    if error > _WARN_ABOVE:
        warn(
            f"A rate is so rough that its integral may be off by {error:.2g} of itself. Smooth "
            "it, or split the window.",
            ConvergenceWarning,
        )


def _integrands(values: Array) -> Array:
    """The rates and, for two, a function that is rough wherever their log ratio is."""
    if len(values) == 1:
        return values
    logs = np.log(np.where((values > 0).all(axis=0), values, 1))
    return np.array([*values, values.sum(axis=0) * (1 + (logs[1] - logs[0]) ** 2)])


def _refine(
    rates: Sequence[Any], data: TimeData, low: Array, high: Array, label: Array
) -> tuple[Quadrature, Array]:
    """Halve cells until Boole's and Simpson's rules agree; each node keeps its cell's label."""
    done, total, left = [], np.zeros(1), 0.0
    for depth in range(_MAX_DEPTH + 1):
        width = high - low
        nodes = low[:, None] + width[:, None] * _NODES
        nodes = nodes.clip(np.nextafter(low, high)[:, None], np.nextafter(high, low)[:, None])
        values = np.array([evaluate(rate, nodes.ravel(), data) for rate in rates])
        values = values.reshape(len(rates), -1, _NODES.size)
        resolved = _integrands(values)
        mass = resolved @ _BOOLE * width
        scale = (total + mass.sum(axis=1, keepdims=True)).clip(min=1e-300)
        error = (np.abs(resolved @ _SIMPSON_ERROR) * width / scale).max(axis=0)
        split = (error > _TOLERANCE) & (width > 64 * np.spacing(np.maximum(-low, high)))
        if depth == _MAX_DEPTH or split.sum() > _MAX_SPLIT >> min(depth, 3):
            split[:] = False
        done.append((values[:, ~split].reshape(len(rates), -1), width[~split], label[~split]))
        total = total + mass[:, ~split].sum(axis=1, keepdims=True)
        left += error[~split].sum()
        if not split.any():
            break
        middle = (low + width / 2)[split]
        low, high = np.concatenate([low[split], middle]), np.concatenate([middle, high[split]])
        label = np.tile(label[split], 2)
    values, width, label = (np.concatenate(parts, axis=-1) for parts in zip(*done, strict=True))
    return Quadrature(values, np.outer(width, _BOOLE).ravel(), left), label.repeat(_NODES.size)


def _in_space(rates: Sequence[Any], data: Points) -> Quadrature:
    """The midpoint rule on cells with exact areas, which split no pixel of a raster or a fit."""
    side = round(_SPACE_CELLS ** (1 / data.ndim))
    grids = [tuple(np.linspace(*ends, side + 1) for ends in data.bounds)]
    for rate in rates:
        if isinstance(rate, xr.DataArray):
            grids.append(read_covariates({"rate": rate}, data)["rate"].axes)
        elif _is_fit(rate) and rate.data.coordinates == data.coordinates:
            grids.append(rate.curve.grid)
    axes = common_grid(grids, data.bounds)
    exposure = data.fraction * data.watched.areas(axes).ravel()
    where = cell_centres(axes)[exposure > 0]
    values = np.array([evaluate(rate, where, data) for rate in rates])
    return Quadrature(values, exposure[exposure > 0])
