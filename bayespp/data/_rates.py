"""A rate as the user gives it, a number, a function or a raster, at times or places."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayespp._types import Array
from bayespp.data._clock import Clock
from bayespp.data._space._covariates import read_covariates
from bayespp.data._space._points import Points


def rate_at(rate: float | Callable[[Any], Any], t: Array, clock: Clock) -> Array:
    """A user's rate at floats on a clock, checked."""
    if not t.size:
        return np.empty(0)
    if not callable(rate):
        given = rate
    else:
        times = clock.to_times(t)
        try:
            given = rate(times)
        except (TypeError, ValueError):  # written for one time, with `if` or `math`
            given = [rate(time) for time in times]  # type: ignore[assignment]
    values = np.broadcast_to(np.asarray(given, dtype=float), t.shape)
    for i in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise ValueError(
            f"The rate is {values[i]} at {clock.describe(t[i])}. Keep it finite and at least 0."
        )
    return values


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
