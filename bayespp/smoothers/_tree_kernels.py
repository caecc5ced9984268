"""Kernels for a hidden Markov tree of splits, over all shifts of the tree at once.

A node of level j covers 2**j cells. Each level has a node at every position that touches the
data, and cells beyond the ends have no exposure; node i of level j starts at cell i + 1 - 2**j
and is row ``offsets[j - 1] + i``. Its halves are nodes i - 2**(j - 1) and i of the level below.
A node's subtree is the same under every shift, which is why all shifts cost only n log n.

`counts` and `exposure` are running totals. In state 0 a node's halves have the same rate. In
state s the left half's share of the expected count is beta, such that the log ratio of the two
rates has a variance near ``2 / strengths[j - 1, s]`` whatever their exposures.
"""

import math

import numpy as np
from numba import njit

from bayespp._types import Array
from bayespp.smoothers._special import log_gamma

STATES = 5


@njit(cache=True, error_model="numpy")
def _halves(counts: Array, exposure: Array, i: int, half: int) -> tuple[float, float, float]:
    """The counts in a node's halves, and the left one's share of the exposure."""
    n = counts.size - 1
    low, middle, high = max(i + 1 - 2 * half, 0), min(max(i + 1 - half, 0), n), min(i + 1, n)
    both = exposure[high] - exposure[low]
    share = (exposure[middle] - exposure[low]) / both if both > 0 else 0.5
    share = min(max(share, 1e-6), 1 - 1e-6)
    return counts[middle] - counts[low], counts[high] - counts[middle], share


@njit(cache=True, error_model="numpy")
def split_likelihoods(
    counts: Array, exposure: Array, offsets: Array, strengths: Array, likelihood: Array
) -> None:
    """Fill `likelihood` with that of each node's split in each state, up to a factor."""
    constant, logs = np.empty(STATES), np.empty(STATES)
    for j in range(offsets.size - 1):
        known = last_left = last_right = -1.0
        log_share = log_rest = 0.0
        for i in range(offsets[j + 1] - offsets[j]):
            row = offsets[j] + i
            left, right, share = _halves(counts, exposure, i, 1 << j)
            same = abs(share - known) < 1e-9
            if left + right <= 0 or not 1e-6 < share < 1 - 1e-6:
                last_left = -1.0
                for s in range(STATES):
                    likelihood[row, s] = 1.0
                continue
            if same and left == last_left and right == last_right:
                for s in range(STATES):
                    likelihood[row, s] = likelihood[row - 1, s]
                continue
            if not same:
                known, log_share, log_rest = share, math.log(share), math.log(1 - share)
            last_left, last_right = left, right
            top = logs[0] = left * log_share + right * log_rest
            for s in range(1, STATES):
                a, b = strengths[j, s] / (2 - 2 * known), strengths[j, s] / (2 * known)
                if not same:
                    constant[s] = log_gamma(a + b) - log_gamma(a) - log_gamma(b)
                logs[s] = constant[s] + log_gamma(a + left) + log_gamma(b + right)
                logs[s] -= log_gamma(a + b + left + right)
                top = max(top, logs[s])
            for s in range(STATES):
                likelihood[row, s] = math.exp(max(logs[s] - top, -60.0))


@njit(cache=True, error_model="numpy")
def pass_up(
    likelihood: Array, offsets: Array, transitions: Array, below: Array, given_parent: Array
) -> None:
    """The likelihood of each subtree, given its node's state and given its parent's."""
    own = np.empty(STATES)
    for j in range(offsets.size - 1):
        half = 1 << j
        for i in range(offsets[j + 1] - offsets[j]):
            row, total = offsets[j] + i, 0.0
            for s in range(STATES):
                value = float(likelihood[row, s])
                if j > 0 and i >= half:
                    value *= given_parent[offsets[j - 1] + i - half, s]
                if j > 0 and offsets[j - 1] + i < offsets[j]:
                    value *= given_parent[offsets[j - 1] + i, s]
                own[s] = value
                total += value
            total = 1 / total
            for s in range(STATES):
                below[row, s] = own[s] * total + 1e-30
            for s in range(STATES):
                value = 0.0
                for r in range(STATES):
                    value += transitions[j, s, r] * own[r]
                given_parent[row, s] = value * total


@njit(cache=True, error_model="numpy")
def pass_down(
    power: int,
    top: Array,
    counts: Array,
    exposure: Array,
    offsets: Array,
    strengths: Array,
    transitions: Array,
    below: Array,
    given_parent: Array,
    moves: Array,
) -> Array:
    """The mean over shifts of each cell's rate to this `power`, split by its parent's state.

    `top` is the same for the top nodes. With power 0 these are probabilities, and `moves`
    receives the expected number of each transition in one tree.
    """
    arriving = top
    ratio = np.empty(STATES)
    for j in range(offsets.size - 2, -1, -1):
        half, nodes = 1 << j, offsets[j + 1] - offsets[j]
        leaving = np.zeros((nodes - half, STATES))
        for i in range(nodes):
            row = offsets[j] + i
            left, right, share = 0.0, 0.0, 0.5
            if power:
                left, right, share = _halves(counts, exposure, i, half)
            for s in range(STATES):
                ratio[s] = arriving[i, s] / given_parent[row, s]
            for r in range(STATES):
                mass = 0.0
                for s in range(STATES):
                    flow = ratio[s] * transitions[j, s, r] * below[row, r]
                    moves[j, s, r] += flow
                    mass += flow
                to_left = to_right = mass / 2  # a node is a left half in half of the shifts
                if power and r:
                    a = strengths[j, r] / (2 - 2 * share) + left
                    b = strengths[j, r] / (2 * share) + right
                    for k in range(power):
                        to_left *= (a + k) / ((a + b + k) * share)
                        to_right *= (b + k) / ((a + b + k) * (1 - share))
                if i >= half:
                    leaving[i - half, r] += to_left
                if i < nodes - half:
                    leaving[i, r] += to_right
        arriving = leaving
    return arriving
