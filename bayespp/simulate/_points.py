"""Exact simulation of Poisson processes in two or three dimensions."""

import inspect
from typing import Any

import numpy as np
import xarray as xr

from bayespp._types import Array, Seed
from bayespp.data._points import Points
from bayespp.data._raster import read_covariates
from bayespp.simulate._thinning import thin


def points(
    rate: Any,
    window: Any = ((0.0, 1.0), (0.0, 1.0)),
    *,
    mask: Any = None,
    bound: float | None = None,
    unit: Any = None,
    seed: Seed = None,
) -> Points:
    """Simulate a Poisson pattern in 2 or 3 dimensions exactly, by thinning.

    Parameters
    ----------
    rate : float, callable or xarray.DataArray
        Points per unit of area or volume. A function takes an array for each axis, as in
        ``f(x, y)``, or one array with a row for each place.
    window, mask, unit
        As for `Points`. A `Points` as the window lends its own.
    bound : float, optional
        An upper bound on the rate, as for `poisson`.
    seed : int, optional

    Examples
    --------
    >>> import bayespp as bp
    >>> pattern = bp.simulate.points(lambda x, y: 4000 * x * y, [(0, 1), (0, 1)], seed=0)
    >>> 900 < len(pattern) < 1100
    True
    """
    if not isinstance(window, Points):
        like = Points([], window, mask=mask, unit=unit)
    elif mask is None and unit is None:
        like = window
    else:
        raise ValueError("Points as the window bring their own mask and unit. Leave those out.")
    low, high = np.transpose(like.bounds)

    def inside_rate(shares: Array) -> Array:
        rows, values = low + shares * (high - low), np.zeros(len(shares))
        inside = like.watched.contains(rows)
        values[inside] = rate_at_places(rate, rows[inside], like)
        return values

    exposure = like.fraction * float(np.prod(high - low))
    shares = thin(inside_rate, like.ndim, exposure, bound, np.random.default_rng(seed))
    return like.changed(xy=low + shares * (high - low))


def count_arguments(function: Any) -> int:
    """How many positional arguments a function needs; 0 if it does not say."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def values_at_places(function: Any, rows: Array, like: Points) -> Array:
    """A user's number, raster or function of place, at rows of floats."""
    if isinstance(function, xr.DataArray):
        return read_covariates({"rate": function}, like)["rate"].at(rows)
    given, needed = function, count_arguments(function)
    if callable(function) and needed == 1:
        given = function(rows)
    elif callable(function):
        if needed not in (0, like.ndim):
            raise ValueError(
                f"The function takes {needed} arguments, but the window has {like.ndim} axes. "
                "Give it one argument for each."
            )
        columns = like.coordinates.to_user(rows)
        try:
            given = function(*columns)
        except (TypeError, ValueError):  # written for one place, with `if` or `math`
            given = [function(*place) for place in zip(*columns, strict=True)]
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), (len(rows),)):
        raise ValueError(
            f"The function gave shape {values.shape} for {len(rows):,} places. Write it as "
            "f(x, y), or as f(rows) with one value for each row."
        )
    return np.broadcast_to(values, len(rows))


def rate_at_places(rate: Any, rows: Array, like: Points) -> Array:
    """A user's rate at rows of floats, checked."""
    values = values_at_places(rate, rows, like) if len(rows) else np.empty(0)
    for i in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise ValueError(
            f"The rate is {values[i]} at {like.coordinates.describe(rows[i])}. Keep it finite and "
            "at least 0."
        )
    return values
