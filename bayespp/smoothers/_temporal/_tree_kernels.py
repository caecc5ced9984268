"""Kernels for the hidden Markov tree of `_tree_messages`.

Arrays have a row for each of the five states, and the nodes of all levels side by side: level j
starts at ``offsets[j]``. Indices are unsigned and inner loops are plain, so that they vectorise.
"""

import math

import numpy as np

from bayespp._numerics._compiled import compiled, kernel, log_gamma
from bayespp._types import Array

STATES = 5
LEAST_SHARE = 1e-6  # a half with less of its node's exposure counts as unobserved
MEMO = 512  # values of log gamma that are remembered: counts come back again and again

_vectorised = compiled(no_cfunc_wrapper=True, fastmath={"reassoc", "contract"})
_ZERO = np.uint64(0)


@kernel
def split_logs(
    totals: Array, offsets: Array, strengths: Array, halves: Array, logs: Array, memo: Array
) -> None:
    """Fill `logs` with each state's log likelihood, less the best, and floored against underflow.

    `halves` gets each node's two counts, and the left one's share of the exposure. `totals` are
    running counts and exposures, held level for a top node's length beyond each end.
    """
    levels = offsets.size - 1
    for j in range(levels):
        half, first = 1 << j, np.int64(offsets[j])
        for k in range(memo.shape[1]):
            memo[0, k, 0] = memo[1, k, 0] = -1.0
        known = -1.0
        for node in range(first, np.int64(offsets[j + 1])):
            end = (1 << levels) + node - first
            left = totals[0, end - half] - totals[0, end - 2 * half]
            right = totals[0, end] - totals[0, end - half]
            exposure = max(totals[1, end] - totals[1, end - 2 * half], 1e-300)
            share = (totals[1, end - half] - totals[1, end - 2 * half]) / exposure
            share = min(max(share, LEAST_SHARE), 1 - LEAST_SHARE)
            halves[0, node], halves[1, node], halves[2, node] = left, right, share
            if left + right <= 0 or not LEAST_SHARE < share < 1 - LEAST_SHARE:
                continue
            # Plane 2 of the memo holds, for each state, this node's value and the prior's terms.
            if abs(share - known) > 1e-9:
                known, log_share, log_rest = share, math.log(share), math.log(1 - share)
                for s in range(1, STATES):
                    a, b = strengths[j, s - 1] / (2 - 2 * share), strengths[j, s - 1] / (2 * share)
                    memo[2, 1, s], memo[2, 2, s] = a, b
                    memo[2, 3, s] = log_gamma(a + b) - log_gamma(a) - log_gamma(b)
            for s in range(1, STATES):
                memo[2, 0, s] = memo[2, 3, s] - left * log_share - right * log_rest
            even = abs(known - 0.5) < 1e-9
            for term in range(3):
                count = left if term == 0 else right if term == 1 else left + right
                plane, slot = term // 2, int(count) % MEMO
                remembered = even and memo[plane, slot, 0] == count
                for s in range(1, STATES):
                    if remembered:
                        value = memo[plane, slot, s]
                    else:
                        prior = memo[2, 1, s] + memo[2, 2, s] if plane else memo[2, 1 + term, s]
                        value = log_gamma(prior + count)
                        if even:
                            memo[plane, slot, 0], memo[plane, slot, s] = count, value
                    memo[2, 0, s] += -value if plane else value
            top = 0.0
            for s in range(1, STATES):
                top = max(top, memo[2, 0, s])
            for s in range(STATES):
                logs[s, node] = max(memo[2, 0, s] - top, -25.0)


@_vectorised
def _mix(
    matrices: Array, j: int, source: Array, start: int, target: Array, at: int, size: int
) -> None:
    """Multiply `size` columns of `source` by ``matrices[j]``."""
    for p in range(STATES):
        a, b, c = matrices[j, p, 0], matrices[j, p, 1], matrices[j, p, 2]
        d, e = matrices[j, p, 3], matrices[j, p, 4]
        for i in range(size):
            k = start + i
            first = a * source[0, k] + b * source[1, k] + c * source[2, k]
            target[p, at + i] = first + d * source[3, k] + e * source[4, k]


@_vectorised
def ascend(
    likelihood: Array, offsets: Array, transitions: Array, below: Array, message: Array, pad: int
) -> None:
    """Fill `below` with the likelihood of each subtree given its node's state.

    `message` starts as ones, and from column `pad` ends as the top nodes' given a parent's state.
    """
    for j in range(offsets.size - 1):
        first, size, left = offsets[j], offsets[j + 1] - offsets[j], pad - np.uint64(1 << j)
        for s in range(STATES):
            for i in range(size):
                children = message[s, left + i] * message[s, pad + i]
                below[s, first + i] = likelihood[s, first + i] * children
        _mix(transitions, j, below, first, message, pad, size)
        for s in range(STATES - 1):
            for i in range(size):
                message[s, pad + i] /= message[STATES - 1, pad + i]
        for i in range(size):
            message[STATES - 1, pad + i] = 1


@_vectorised
def descend(
    below: Array,
    offsets: Array,
    transitions: Array,
    transposed: Array,
    halves: Array,
    strengths: Array,
    power: int,
    arriving: Array,
    mass: Array,
    factors: Array,
    moves: Array,
) -> None:
    """Carry `arriving`, a moment of the rate by the parent's state, from the top to the cells.

    For `power` 0 that is the probability, and `moves` gets each transition's expected number over
    its probability. `mass` and `factors` are work arrays.
    """
    one, two = np.float32(1), np.float32(2)
    for j in range(offsets.size - 2, -1, -1):
        first, size, half = offsets[j], offsets[j + 1] - offsets[j], np.uint64(1 << j)
        _mix(transitions, j, below, first, mass, _ZERO, size)
        for p in range(STATES):
            for i in range(size):
                arriving[p, i] /= mass[p, i]
            for s in range(0 if power else STATES):
                total = np.float32(0)
                for i in range(size):
                    total += arriving[p, i] * below[s, first + i]
                moves[j, p, s] = total
        _mix(transposed, j, arriving, _ZERO, mass, _ZERO, size)
        for s in range(STATES):
            for i in range(size):  # a node is a left half in half of the shifts
                factors[0, i] = factors[1, i] = mass[s, i] * below[s, first + i] / two
            for k in range(power if s else 0):
                strength, rise = np.float32(strengths[j, s - 1] / 2), np.float32(k)
                for i in range(size):
                    share = np.float32(halves[2, first + i])
                    rest = np.float32(one - halves[2, first + i])
                    a = strength / rest + np.float32(halves[0, first + i]) + rise
                    b = strength / share + np.float32(halves[1, first + i]) + rise
                    factors[0, i] *= a / ((a + b - rise) * share)
                    factors[1, i] *= b / ((a + b - rise) * rest)
            for i in range(size - half):
                arriving[s, i] = factors[0, half + i] + factors[1, i]
