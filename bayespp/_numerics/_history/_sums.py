"""Sums of exponentials over earlier events, by recursion along a timeline's rows.

Ozaki, "Maximum likelihood estimation of Hawkes' self-exciting point processes". A negative step
starts a new trial. Each row's sum is over the rows before it.
"""

import math

from bayespp._numerics._compiled import inlined, kernel
from bayespp._numerics._history._timeline import CLOSE, EVENT, OPEN
from bayespp._types import Array


@inlined
def _fade(x: float) -> float:
    """exp(-x). Most terms of a wide mixture are nearly 1 or nearly 0, and need no call."""
    if x < 1e-3:
        return 1 - x * (1 - x * (0.5 - x / 6))
    return math.exp(-x) if x < 50 else 0.0


@kernel
def exponential_sums(
    step: Array, kind: Array, weight: Array, mark: Array, decay: float, sums: Array, left: Array
) -> None:
    """Fill `sums` with those of w e^(-decay u) times 1, the lag u and the mark.

    `left` gets the same three where windows close, less where they open.
    """
    plain = lagged = marked = 0.0
    for i in range(step.size):
        if step[i] < 0:
            plain = lagged = marked = 0.0
        else:
            kept = _fade(decay * step[i])
            lagged = (lagged + step[i] * plain) * kept
            plain *= kept
            marked *= kept
        sums[0, i], sums[1, i], sums[2, i] = plain, lagged, marked
        if kind[i] == EVENT:
            plain += weight[i]
            marked += weight[i] * mark[i]
        else:
            sign = (kind[i] == CLOSE) - 1.0 * (kind[i] == OPEN)
            left[0] += sign * plain
            left[1] += sign * lagged
            left[2] += sign * marked


@kernel
def mixture_sums(
    step: Array,
    kind: Array,
    weight: Array,
    mark: Array,
    rates: Array,
    amplitudes: Array,
    state: Array,
    sums: Array,
    left: Array,
) -> None:
    """Fill `sums` for three rows of amplitudes, and then for the first times the mark.

    `state` and `left` have a column for each rate, and rows for w and for w times the mark.
    """
    for i in range(step.size):
        added = weight[i]
        added_mark = added * mark[i]
        first = second = third = fourth = 0.0
        for m in range(rates.size):
            kept = 0.0 if step[i] < 0 else _fade(rates[m] * step[i])
            plain, marked = state[0, m] * kept, state[1, m] * kept
            first += amplitudes[0, m] * plain
            second += amplitudes[1, m] * plain
            third += amplitudes[2, m] * plain
            fourth += amplitudes[0, m] * marked
            state[0, m], state[1, m] = plain + added, marked + added_mark
        sums[0, i], sums[1, i], sums[2, i], sums[3, i] = first, second, third, fourth
        if kind[i] != EVENT:
            sign = (kind[i] == CLOSE) - 1.0 * (kind[i] == OPEN)
            for m in range(rates.size):
                left[0, m] += sign * state[0, m]
                left[1, m] += sign * state[1, m]


@kernel
def drawn_sums(
    step: Array,
    kind: Array,
    mark: Array,
    wanted: Array,
    effects: Array,
    rates: Array,
    amplitudes: Array,
    state: Array,
    weight: Array,
    sums: Array,
) -> None:
    """Add the sums at the `wanted` rows to `sums`, with a column for each draw.

    `amplitudes` and `state` are (term, draw), and `rates` is too or has one column for all.
    """
    terms, draws = state.shape
    filled = 0
    for i in range(step.size):
        for m in range(terms if step[i] != 0 else 0):
            if step[i] < 0 or rates.shape[1] == 1:
                kept = 0.0 if step[i] < 0 else _fade(rates[m, 0] * step[i])
                for d in range(draws):
                    state[m, d] *= kept
            else:
                for d in range(draws):
                    state[m, d] *= _fade(rates[m, d] * step[i])
        if wanted[i]:
            for m in range(terms):
                for d in range(draws):
                    sums[filled, d] += amplitudes[m, d] * state[m, d]
            filled += 1
        if kind[i] == EVENT:
            for d in range(draws):
                weight[d] = math.exp(effects[d] * mark[i]) if mark[i] != 0 else 1.0
            for m in range(terms):
                for d in range(draws):
                    state[m, d] += weight[d]
