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
    shape: float,
    rate: float,
    starts: Array,
    chances: Array,
    log_odds: Array,
    start: Array,
    base: Array,
    gammas: Array,
    weight: Array,
    memo: Array,
) -> float:
    """Fill `starts` and `chances`, and return the log evidence less that of the prior's constant.

    `log_odds[t]` is the prior's for a change before cell t. When there are more possible starts
    than columns, the two neighbours that differ least are merged, so the cost is linear. The next
    four arguments are work arrays as long as a row, and `memo` remembers logs and log gammas.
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
                slot = int(events) & (memo.shape[1] - 1)
                if memo[0, slot] != events:
                    memo[0, slot], memo[1, slot] = events, log_gamma(events)
                gammas[k] = memo[1, slot]
            exposed = rate + (exposure[t + 1] - exposure[start[k]])
            slot = (t - start[k]) & (memo.shape[1] - 1)
            if abs(memo[2, slot] - exposed) > 1e-13 * exposed:
                memo[2, slot], memo[3, slot] = exposed, math.log(exposed)
            weight[k] = base[k] + gammas[k] - events * memo[3, slot]
            if weight[k] > top:
                top = weight[k]
        total = 0.0
        for k in range(live):
            weight[k] = math.exp(weight[k] - top) if weight[k] > top - 25 else 0.0
            total += weight[k]
        evidence = top + math.log(total)
        for k in range(most):
            starts[t, k] = start[k]
            chances[t, k] = weight[k] / total if k < live else 0.0
    return evidence


@kernel
def sum_stretches(
    counts: Array,
    exposure: Array,
    shape: float,
    rate: float,
    starts: Array,
    chances: Array,
    negligible: float,
    learning: bool,
    probability: Array,
    jumps: Array,
) -> tuple[float, float, float, float]:
    """Add to the zeros of `probability` that with which a stretch ends at each edge.

    The running sums of `jumps` become each cell's total probability, mean rate and mean square.
    Returns the least mean rate of a stretch, then the expected number of stretches, sum of their
    rates and, if `learning`, sum of their log rates.
    """
    n, most = starts.shape
    probability[n] = 1.0
    least, stretches, rates, logs = math.inf, 0.0, 0.0, 0.0
    for end in range(n, 0, -1):
        for k in range(most):
            start, weight = starts[end - 1, k], probability[end] * chances[end - 1, k]
            probability[start] += weight
            if weight <= negligible:
                continue
            a, b = shape + (counts[end] - counts[start]), rate + (exposure[end] - exposure[start])
            least, stretches, rates = min(least, a / b), stretches + weight, rates + weight * a / b
            if learning:  # digamma, by its recurrence and its series: good to 5e-4
                c = a + 2
                logs += weight * (math.log(c / b) - (0.5 + 1 / (12 * c)) / c - 1 / a - 1 / (a + 1))
            for power in range(3):
                jumps[power, start] += weight
                jumps[power, end] -= weight
                weight *= (a + power) / b
    return least, stretches, rates, logs
