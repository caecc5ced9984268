"""The held-out Poisson score, and the mixture of rates that maximises it."""

import numpy as np
from scipy.special import xlogy

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array

# On each weight: the Dirichlet parameter less 1. It keeps a little of every member where the
# held-out data cannot choose, and was set with the constants of the stack's blend.
PRIOR = 0.15
_FLOOR = 1e-6  # of the mean rate: what a rate of zero or less counts as
_MAX_STEPS = 200  # of Newton's method, which usually takes about ten


def poisson_score(counts: Array, exposure: Array, rate: Array) -> Array:
    """The log likelihood in each cell, less the terms that do not depend on the rate.

    `rate` may have a leading axis of methods. An event where a method says that none can happen
    costs much, but not infinitely much.
    """
    return np.asarray(xlogy(counts, _floored(rate, counts, exposure)) - exposure * rate.clip(min=0))


def stacking_weights(
    counts: Array,
    exposure: Array,
    rates: Array,
    prior: float | Array = PRIOR,
    cost: float | Array = 0.0,
    start: Array | None = None,
) -> Array:
    """Weights on the simplex for the rows of `rates`, a column for each held-out cell.

    They maximise the Poisson log likelihood of the weighted rate plus
    ``sum(prior * log(w) - cost * w)``. That is concave, and the prior, which must be above zero,
    keeps its maximum off the boundary, so Newton's method finds it.
    """
    k = len(rates)
    prior = np.broadcast_to(prior, k)
    hit = counts > 0
    y, at_events = counts[hit], _floored(rates[:, hit], counts, exposure)
    expected = rates.clip(min=0) @ exposure + cost

    def gain(w: Array, step: Array) -> float:
        change = np.log1p((step @ at_events) / (w @ at_events))
        return float(y @ change - expected @ step + prior @ np.log1p(step / w))

    w = np.full(k, 1 / k) if start is None else start
    for _ in range(_MAX_STEPS):
        # Steps are taken relative to each weight, which keeps tiny weights well scaled.
        shares = at_events * w[:, None]
        shares /= shares.sum(axis=0)
        gradient = shares @ y - expected * w + prior
        curvature = (shares * y) @ shares.T + np.diag(prior)
        free, tied = np.linalg.solve(curvature, np.column_stack([gradient, w])).T
        relative = free - tied * (w @ free) / (w @ tied)
        promised = float(relative @ curvature @ relative)
        if promised < 1e-9 + 1e-14 * y.sum():
            break
        size = min(1.0, 0.95 / max(-relative.min(), 1e-12))
        while size > 1e-10 and gain(w, size * relative * w) < 0.1 * size * promised:
            size /= 2
        if size <= 1e-10:  # rounding now hides any further gain
            break
        w = w * (1 + size * relative)
        w /= w.sum()
    else:
        warn("The stacking weights did not converge. Stack fewer methods.", ConvergenceWarning)
    return w


def _floored(rate: Array, counts: Array, exposure: Array) -> Array:
    return np.maximum(rate, _FLOOR * max(counts.sum(), 1) / max(exposure.sum(), 1e-300))
