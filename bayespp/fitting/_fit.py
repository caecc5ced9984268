"""The one call."""

from typing import Any

import numpy as np

from bayespp._checks import check_integer
from bayespp._types import Seed
from bayespp.data._wrap import as_data
from bayespp.result import Fit, Method
from bayespp.result._method import check_data, check_method


def fit(data: Any, method: Method | None = None, *, seed: Seed = None) -> Fit:
    """Estimate the rate of events.

    Parameters
    ----------
    data : Events, Counts, Points, Series or DataFrame
        A Series with a datetime or period index is counts, and a Series of datetimes is events.
        Spike trains of neo or pynapple are events, and a GeoDataFrame is points. Any other table
        needs a method that takes a formula.
    method : optional
        Any model, smoother, estimator or filter. By default `smoothers.Stack`, which needs no
        tuning and no sampler.
    seed : int, optional
        The same seed gives the same result. Left out, one is drawn and kept as ``fit.seed``.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 5 + t, (0, 50), seed=0)
    >>> fit = bp.fit(events, seed=0)
    >>> 25 < float(fit.rate(25)) < 35
    True
    """
    data = as_data(data, table=hasattr(method, "formula"))
    check_data(data, method)
    if method is None:
        from bayespp.smoothers import Stack

        method = Stack()
    check_method(method)
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = int(np.random.default_rng(seed).integers(2**63))
    seed = check_integer("seed", seed, 0)
    result = method.fit(data, np.random.default_rng(seed))
    if not isinstance(result, Fit):
        raise ValueError(
            f"{method!r} returned {type(result).__name__}, not a Fit. Make one with Fit.from_draws."
        )
    return result._replace(method=method, seed=seed)
