"""A hidden Markov tree of splits, solved over all shifts of the tree at once.

A node of level j covers ``2 * 2**j`` cells. Each level has a node at every position that touches
the data, and cells beyond the ends have no exposure. Node i ends with cell i, and its halves are
nodes ``i - 2**j`` and i of the level below. A node's subtree is the same under every shift, which
is why all shifts cost only n log n. Arrays have a row for each state and a column for each node.

In state 0 a node's halves have the same rate. In state s the left half's share of the expected
count is beta, such that the log ratio of the two rates has a variance near
``2 / strengths[j, s - 1]`` whatever their exposures.
"""

import numpy as np
from scipy.special import gammaln

from bayespp._types import Array
from bayespp.smoothers._temporal._tree_kernels import MEMO, STATES, ascend, descend, split_logs

MAX_LEVELS = 12  # bounds the cost; a top node's own rate follows what is slower than 4,096 cells
_ROUGHEST = 0.6  # the strength of the most uneven split, whose shares are then U-shaped


class Tree:
    """The messages of one series' tree. A top node's rate is gamma about the mean rate."""

    def __init__(self, counts: Array, expected: Array, typical: float | None = None) -> None:
        """`typical` is the mean of `expected` in the series that this may be a part of."""
        n = self.n = counts.size
        self.levels = int(np.clip(np.ceil(np.log2(n)), 1, MAX_LEVELS))
        self.size = 2**self.levels
        totals = np.zeros((2, n + 2 * self.size - 1))
        totals[:, self.size : self.size + n] = counts, expected
        totals.cumsum(axis=1, out=totals)
        lengths = 2 ** np.arange(1, self.levels + 1)
        self.offsets = np.append(0, np.cumsum(n + lengths - 1)).astype(np.uint64)
        # The gentlest uneven split is one that the level's typical count could just detect.
        gentlest = np.maximum(3 * (typical or expected.sum() / n) * lengths, 40)[:, None]
        self.strengths = gentlest * (_ROUGHEST / gentlest) ** np.linspace(0, 1, STATES - 1)
        self.halves = np.empty((3, self.offsets[-1]))
        logs = np.zeros((STATES, self.offsets[-1]), np.float32)
        memo = np.zeros((3, MEMO, STATES))
        split_logs(totals, self.offsets, self.strengths, self.halves, logs, memo)
        self.likelihood, self.below = np.exp(logs, out=logs), np.empty_like(logs)

        y, e = totals[:, self.size :] - totals[:, : -self.size]
        a = self.strengths[-1][:, None]
        self.top_shape, self.top_rate = a + y, a + e
        logs = gammaln(a + y) - gammaln(a) + a * np.log(a) - (a + y) * np.log(a + e)
        logs = np.vstack([-e, logs]) - np.log(2) * np.arange(STATES)[:, None]
        self.top_likelihood = np.exp(np.maximum(logs - logs.max(axis=0), -25).astype(np.float32))

    def ascend(self, transitions: Array) -> None:
        """Find the likelihood of each subtree given its node's state."""
        self.transitions = transitions.astype(np.float32)
        pad = self.size // 2
        message = np.ones((STATES, pad + self.top_likelihood.shape[1]), np.float32)
        ascend(self.likelihood, self.offsets, self.transitions, self.below, message, np.uint64(pad))
        odds = self.top_likelihood * message[:, pad:]
        self.top = odds / odds.sum(axis=0)

    def _descend(self, power: int) -> tuple[Array, Array]:
        arriving, moves = self.top.copy(), np.empty(self.transitions.shape)
        for k in range(power):
            arriving[1:] *= (self.top_shape + k) / self.top_rate
        descend(
            self.below, self.offsets, self.transitions, self.transitions.mT.copy(), self.halves,
            self.strengths, power, arriving, *np.empty((2, *arriving.shape), np.float32), moves,
        )  # fmt: skip
        return arriving[:, : self.n], moves

    def moves(self) -> Array:
        """The expected number of each transition in one tree, by level."""
        # Each level down has twice the nodes, which `descend` takes out again.
        nodes = 2.0 ** np.arange(self.levels - 1, -1, -1) / self.size
        return np.asarray(self._descend(0)[1] * self.transitions * nodes[:, None, None])

    def moments(self, powers: int) -> Array:
        """Rows of each cell's mean rate and, if `powers` is 2, its mean square."""
        return np.array([self._descend(k + 1)[0].sum(axis=0, dtype=float) for k in range(powers)])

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
            half, column = 1 << j, int(self.offsets[j]) + node
            below = self.below.take(column, axis=1)
            odds = self.transitions[j].T.take(state, axis=1) * below
            state = _pick(odds, rng)
            uneven = np.flatnonzero(state)
            left, right, share = self.halves[:, column[uneven]]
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


def _pick(odds: Array, rng: np.random.Generator) -> Array:
    """A row for each column, in proportion to the odds, which are overwritten."""
    for s in range(1, STATES):
        odds[s] += odds[s - 1]
    return (odds[:-1] < rng.random(odds.shape[1], np.float32) * odds[-1]).sum(axis=0)
