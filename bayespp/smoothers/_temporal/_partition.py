"""Kernels for the posterior over ways to cut a series into stretches of constant rate.

`counts` and `exposure` are running totals, and each stretch's rate is Gamma(shape, rate).
Row t of `starts` and `chances` is the law of where the last stretch began, given that one ends
after cell t. Read backward, those rows are the posterior of the whole partition.
"""

import math

from bayespp._numerics._compiled import kernel, log_gamma
from bayespp._types import Array


@kernel
def filter_starts(
    counts: Array,
    exposure: Array,
    log_odds: Array,
    shape: float,
    rate: float,
    starts: Array,
    chances: Array,
    start: Array,
    base: Array,
    gammas: Array,
    weight: Array,
) -> float:
    """Fill `starts` and `chances`, and return the log evidence less that of the prior's constant.

    `log_odds[t]` is the prior's for a change before cell t. When there are more possible starts
    than columns, the two neighbours that differ least are merged, so the cost is linear. The last
    four arguments are work arrays, each as long as a row.
    """
    n, most = starts.shape
    fresh = log_gamma(shape)
    constant = shape * math.log(rate) - fresh
    live, evidence = 0, 0.0
    for t in range(n):
        if live == most:
            pair, least = 0, math.inf
            for k in range(live - 1):
                apart = (start[k + 1] - start[k]) / (t + 1 - start[k])
                cost = (weight[k] if weight[k] < weight[k + 1] else weight[k + 1]) * apart * apart
                if cost < least:
                    pair, least = k, cost
            heavy, light = (
                (pair, pair + 1) if weight[pair] >= weight[pair + 1] else (pair + 1, pair)
            )
            if weight[light] > 0:
                base[heavy] += math.log1p(weight[light] / weight[heavy])
            live -= 1
            for k in range(light, live):
                start[k], base[k], gammas[k] = start[k + 1], base[k + 1], gammas[k + 1]
        start[live], gammas[live] = t, fresh
        base[live] = evidence + constant + (log_odds[t] if t else 0.0)
        live += 1
        top = -math.inf
        for k in range(live):
            events = shape + (counts[t + 1] - counts[start[k]])
            if counts[t + 1] > counts[t]:
                gammas[k] = log_gamma(events)
            seen = rate + (exposure[t + 1] - exposure[start[k]])
            weight[k] = base[k] + gammas[k] - events * math.log(seen)
            if weight[k] > top:
                top = weight[k]
        total = 0.0
        for k in range(live):
            weight[k] = math.exp(weight[k] - top) if weight[k] > top - 40 else 0.0
            total += weight[k]
        evidence = top + math.log(total)
        for k in range(most):
            starts[t, k] = start[k]
            chances[t, k] = weight[k] / total if k < live else 0.0
    return evidence


@kernel
def boundary_probabilities(starts: Array, chances: Array, probability: Array) -> None:
    """Add to the zeros of `probability` that with which a stretch ends at each edge."""
    n, most = starts.shape
    probability[n] = 1.0
    for t in range(n - 1, -1, -1):
        for k in range(most):
            probability[starts[t, k]] += probability[t + 1] * chances[t, k]
