"""Exact simulation of Poisson processes in two or three dimensions."""

from typing import Any

import numpy as np

from bayespp._types import Array, Seed
from bayespp.data._rates import rate_at_places
from bayespp.data._space._points import Points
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

    See Also
    --------
    poisson : The same in time.

    References
    ----------
    Lewis and Shedler, "Simulation of nonhomogeneous Poisson processes by thinning", 1979.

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
    return like._replace(xy=low + shares * (high - low))
