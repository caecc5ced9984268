"""A hidden Markov tree of splits, solved over all shifts of the tree at once.

A node of level j covers ``2 * 2**j`` cells. Each level has a node at every position that touches
the data, and cells beyond the ends have no exposure. Node i ends with cell i, and its halves are
nodes ``i - 2**j`` and i of the level below. A node's subtree is the same under every shift, which
is why all shifts cost only n log n. Arrays have a row for each state and a column for each node.

In state 0 a node's halves have the same rate. In state s the left half's share of the expected
count is beta, such that the log ratio of the two rates has a variance near
``2 / strengths[j, s - 1]`` whatever their exposures.
"""

import math

import numpy as np
from scipy.special import gammaln

from bayespp._numerics._compiled import kernel, log_gamma
from bayespp._types import Array

STATES = 5
_MAX_LEVELS = 12
_ROUGHEST = 0.6  # the strength of the most uneven split
_LEAST_SHARE = 1e-6


class Tree:
    """The messages of one series' tree. A top node's rate is gamma about the mean rate."""

    def __init__(self, counts: Array, expected: Array) -> None:
        n = self.n = counts.size
        self.levels = int(np.clip(np.ceil(np.log2(n)), 1, _MAX_LEVELS))
        self.size = 2**self.levels
        # Running totals, held level beyond the ends.
        self.totals = np.zeros((2, n + 2 * self.size - 1))
        self.totals[:, self.size : self.size + n] = counts, expected
        self.totals.cumsum(axis=1, out=self.totals)
        # The gentlest uneven split is one that the level's typical count could just detect.
        typical = expected.sum() / n * 2 ** np.arange(1, self.levels + 1)
        gentlest = np.maximum(3 * typical, 40)[:, None]
        self.strengths = gentlest * (_ROUGHEST / gentlest) ** np.linspace(0, 1, STATES - 1)
        self.likelihood = [self._split_likelihood(j) for j in range(self.levels)]

        y, e = self.totals[:, self.size :] - self.totals[:, : -self.size]
        a = self.strengths[-1][:, None]
        self.top_shape, self.top_rate = a + y, a + e
        logs = gammaln(a + y) - gammaln(a) + a * np.log(a) - (a + y) * np.log(a + e)
        logs = np.vstack([-e, logs]) - np.log(2) * np.arange(STATES)[:, None]
        self.top_likelihood = _relative(logs)

    def _halves(self, j: int) -> tuple[Array, Array, Array]:
        """The counts in each node's halves, and the left one's share of the exposure."""
        half = 1 << j
        totals = self.totals[:, self.size - 2 * half : self.size + self.n + 2 * half - 1]
        counts, exposure = totals[:, half:] - totals[:, :-half]
        both = exposure[:-half] + exposure[half:]
        share = (exposure[:-half] / np.maximum(both, 1e-300)).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
        return counts[:-half], counts[half:], share

    def _split_likelihood(self, j: int) -> Array:
        left, right, share = self._halves(j)
        logs = np.zeros((STATES, share.size))
        split_logs(left, right, share, self.strengths[j], logs)
        return _relative(logs)

    def ascend(self, transitions: Array) -> None:
        """Find the likelihood of each subtree given its node's state."""
        self.transitions = transitions.astype(np.float32)
        self.below = []
        given_parent = np.ones((STATES, self.n), np.float32)
        for j, likelihood in enumerate(self.likelihood):
            below = likelihood.copy()
            below[:, 1 << j :] *= given_parent
            below[:, : -(1 << j)] *= given_parent
            self.below.append(below)
            given_parent = self.transitions[j] @ below
            given_parent *= 1 / given_parent[-1]
        odds = self.top_likelihood * given_parent
        self.top = odds / odds.sum(axis=0)

    def moves(self) -> Array:
        """The expected number of each transition in one tree, by level."""
        moves, arriving = np.empty(self.transitions.shape), self.top / np.float32(self.size)
        for j in reversed(range(self.levels)):
            step, below = self.transitions[j], self.below[j]
            arriving /= step @ below
            moves[j] = arriving @ below.T
            mass = step.T @ arriving
            mass *= below
            arriving = mass[:, 1 << j :] + mass[:, : -(1 << j)]
        return np.asarray(moves * self.transitions)

    def moments(self, powers: int) -> Array:
        """Rows of each cell's mean rate and, if `powers` is 2, its mean square."""
        arriving = np.array([self.top] * powers)
        for k in range(powers):
            arriving[k:, 1:] *= (self.top_shape + k) / self.top_rate
        for j in reversed(range(self.levels)):
            step, below, half = self.transitions[j], self.below[j], 1 << j
            to_left = step.T @ (arriving / (step @ below))
            to_left *= below / 2  # a node is a left half in half of the shifts
            to_right = to_left.copy()
            left, right, share = self._halves(j)
            left, right, share, rest = np.array([left, right, share, 1 - share], np.float32)
            strength = self.strengths[j].astype(np.float32)[:, None] / 2
            a, b = strength / rest + left, strength / share + right
            for k in range(powers):
                both = a + b + k
                to_left[k:, 1:] *= (a + k) / (both * share)
                to_right[k:, 1:] *= (b + k) / (both * rest)
            arriving = to_left[..., half:] + to_right[..., :-half]
        return np.asarray(arriving.sum(axis=1, dtype=float))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Pick a shift for each draw, then states and splits from the top down."""
        size, nodes = self.size, self.top.shape[1]
        node = (rng.integers(size, size=(n, 1)) + np.arange(0, nodes, size)).ravel()
        row = np.repeat(np.arange(n), node.size // n)
        row, node = row[node < nodes], node[node < nodes]
        state = _pick(self.top[:, node], rng)
        law = ((state - 1).clip(min=0), node)
        rate = np.where(state > 0, rng.gamma(self.top_shape[law]) / self.top_rate[law], 1.0)
        for j in reversed(range(self.levels)):
            half = 1 << j
            odds = self.transitions[j].T.take(state, axis=1) * self.below[j].take(node, axis=1)
            state = _pick(odds, rng)
            uneven = np.flatnonzero(state)
            left, right, share = (a[node[uneven]] for a in self._halves(j))
            shares = np.array([share, 1 - share])
            parts = rng.gamma(
                self.strengths[j, state[uneven] - 1] / (2 * shares[::-1]) + [left, right]
            )
            rates = np.stack([rate, rate])
            rates[:, uneven] *= parts / parts.sum(axis=0).clip(min=1e-300) / shares
            node = np.concatenate([node - half, node])
            inside = (node >= 0) & (node < self.n + half - 1)
            node, rate = node[inside], rates.ravel()[inside]
            row, state = np.tile(row, 2)[inside], np.tile(state, 2)[inside]
        values = np.empty((n, self.n))
        values[row, node] = rate
        return values


def _relative(logs: Array) -> Array:
    """Likelihoods over the largest of each column, floored so that no product underflows."""
    return np.exp(np.maximum(logs - logs.max(axis=0), -25).astype(np.float32))


def _pick(odds: Array, rng: np.random.Generator) -> Array:
    """A row for each column, in proportion to the odds, which are overwritten."""
    for s in range(1, STATES):
        odds[s] += odds[s - 1]
    return (odds[:-1] < rng.random(odds.shape[1], np.float32) * odds[-1]).sum(axis=0)


@kernel
def split_logs(left: Array, right: Array, share: Array, strengths: Array, logs: Array) -> None:
    """Fill rows 1 and on of `logs` with each split's log likelihood, less that of an even one."""
    for s in range(strengths.size):
        known = -1.0
        a = b = constant = log_share = log_rest = 0.0
        last_left = last_right = last_both = -1.0
        of_left = of_right = of_both = 0.0
        for i in range(share.size):
            both = left[i] + right[i]
            if both <= 0 or not _LEAST_SHARE < share[i] < 1 - _LEAST_SHARE:
                continue
            if not -1e-9 < share[i] - known < 1e-9:
                known = share[i]
                log_share, log_rest = math.log(known), math.log(1 - known)
                a, b = strengths[s] / (2 - 2 * known), strengths[s] / (2 * known)
                constant = log_gamma(a + b) - log_gamma(a) - log_gamma(b)
                last_left = last_right = last_both = -1.0
            # Where events are sparse, neighbouring nodes mostly hold the same ones.
            if left[i] != last_left:
                last_left, of_left = left[i], log_gamma(a + left[i]) - left[i] * log_share
            if right[i] != last_right:
                last_right, of_right = right[i], log_gamma(b + right[i]) - right[i] * log_rest
            if both != last_both:
                last_both, of_both = both, log_gamma(a + b + both)
            logs[s + 1, i] = constant + of_left + of_right - of_both
