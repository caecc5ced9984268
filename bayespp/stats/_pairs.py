"""A user's function of two times, such as a covariance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.data import Clock


def at_pairs(
    function: Callable[[Any, Any], Any], s: Array, t: Array, clock: Clock, name: str
) -> Array:
    """Its values, checked, at two arrays of floats that broadcast."""
    first, second = (_as_times(each, clock) for each in (s, t))
    shape = np.broadcast_shapes(s.shape, t.shape)
    try:
        given = function(first, second)
    except (TypeError, ValueError):  # written for one pair, with `if` or `math`
        pairs = zip(*(each.ravel() for each in np.broadcast_arrays(first, second)), strict=True)
        given = np.reshape([_of_pair(function, a, b, name) for a, b in pairs], shape)
    values = np.broadcast_to(np.asarray(given, dtype=float), shape)
    if not np.isfinite(values).all():
        raise ValueError(f"The {name} is not finite at some times. Correct its function.")
    return values


def _as_times(floats: Array, clock: Clock) -> Array:
    times = clock.to_times(floats.ravel())
    plain = times if isinstance(times, np.ndarray) else times.tz_localize(None).to_numpy()
    return plain.reshape(floats.shape)


def _of_pair(function: Callable[[Any, Any], Any], s: Any, t: Any, name: str) -> Any:
    try:
        return function(s, t)
    except TypeError as error:
        raise ValueError(
            f"The {name} cannot be evaluated at {s} and {t}: {error}. It takes two times; for "
            "datetimes, make a number of their difference with (s - t) / np.timedelta64(1, 'D')."
        ) from error
