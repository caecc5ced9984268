"""Counts with more than Poisson's noise, whose excess may grow with their level."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.models._backend._prior import Prior, add_variable

GROWTH = "dispersion_growth"


def count_data(counts: Array, prefix: str = "") -> Any:
    """Counts as ``pm.Data``. They go as floats, since PyMC would wrap integers at 2**31."""
    import pymc as pm

    return pm.Data(f"{prefix}observed_counts", np.asarray(counts, dtype=float))


def excess(extra: Any, growth: Any, level: Any) -> Any:
    """The variance over the mean, less 1, of a count whose mean is `level` times the usual one.

    At a `growth` of 0 the variance is φμ, and at 1 it is μ + cμ².
    """
    return extra * (1 - growth + growth * level)


def usual_count(counts: Array) -> float:
    return float((counts.sum() + 0.5) / counts.size)


def learns_growth(priors: Mapping[str, Any] | None) -> bool:
    """A dispersion that is fixed at a number holds at every level."""
    return GROWTH in (priors or {}) or not isinstance((priors or {}).get("overdispersion"), float)


def _add_growth(priors: Mapping[str, Any] | None, name: str) -> Any:
    prior = (priors or {}).get(GROWTH)
    values = prior.draw(400, np.random.default_rng(0)) if isinstance(prior, Prior) else prior
    if isinstance(values, float | np.ndarray) and not np.all((values >= 0) & (values <= 1)):
        raise ValueError(
            f"{GROWTH!r} lies from 0 to 1, which its prior {prior!r} does not ensure. Use 0, 1 or "
            "one such as Prior('Beta', alpha=1, beta=1)."
        )
    return add_variable(priors, GROWTH, "Beta", name=name, alpha=1, beta=1)


def observe_counts(
    priors: Mapping[str, Any] | None,
    mean: Any,
    counts: Array,
    dims: str,
    overdispersed: bool,
    prefix: str = "",
    *,
    growing: bool = False,
    level: Any = None,
) -> Any:
    """Add Poisson counts to the open model, or counts with `dispersion` times that variance.

    If `growing`, that is the ratio at the usual count, and `excess` gives it at others. Counts
    that pool unequal numbers of bins give their own `level`, the rate over the usual one.
    """
    import pymc as pm

    name, observed = f"{prefix}counts", count_data(counts, prefix)
    if not overdispersed:
        return pm.Poisson(name, mean, observed=observed, dims=dims)
    own = f"{prefix}overdispersion"
    extra = add_variable(
        priors, "overdispersion", "LogNormal", name=own, positive=True, mu=0, sigma=2
    )
    pm.Deterministic(f"{prefix}dispersion", 1 + extra)
    if growing:
        if level is None:
            level = mean / pm.Data(f"{prefix}usual_count", usual_count(counts))
        extra = excess(extra, _add_growth(priors, prefix + GROWTH), level)
    return pm.NegativeBinomial(
        name, n=mean / extra, p=1 / (1 + extra), observed=observed, dims=dims
    )
