"""A multiscale prior: each stretch of time splits its events between its halves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from bayespp._types import Array
from bayespp.smoothers._base import Smoother
from bayespp.smoothers._curves import CellCurve
from bayespp.smoothers._series import Series
from bayespp.smoothers._tree_kernels import STATES, pass_down, pass_up, split_likelihoods

_MAX_LEVELS = 12
T = dict(em=8, prior=1.0, low=1.0, top=1.0, stay=1.0, down=0.6, up=0.1)


@dataclass(frozen=True, repr=False)
class HaarTree(Smoother):
    """Halve the window again and again, and learn at which splits the rate differs.

    How unevenly a stretch splits is a hidden state that its halves tend to inherit, so detail is
    kept at spikes and jumps and dropped elsewhere. The posterior is averaged over all shifts.

    Examples
    --------
    >>> import bayespp as bp
    >>> counts = bp.Counts([2] * 20 + [60] + [2] * 20)
    >>> float(bp.fit(counts, bp.smoothers.HaarTree()).rate(20.5)) > 50
    True
    """

    def smooth(self, series: Series) -> "TreeCurve":
        tree = _Tree(series.counts, series.exposure, series.mean_rate)
        prior = _prior_transitions()
        transitions = np.tile(prior, (tree.levels, 1, 1))
        per_tree = 0.5 ** np.arange(1, tree.levels + 1)[:, None, None]
        for _ in range(T["em"]):
            tree.update(transitions)
            moves = tree.descend(0)[1] * per_tree + T["prior"] * prior
            transitions = moves / moves.sum(axis=2, keepdims=True)
        tree.update(transitions)
        mean, square = tree.descend(1)[0], tree.descend(2)[0]
        spread = (square / mean**2 - 1).clip(min=0) + 1 / series.total
        return TreeCurve(*series.law(mean, spread), series.counts, transitions)


@dataclass(frozen=True, eq=False)
class TreeCurve(CellCurve):
    counts: Array
    transitions: Array  # by level, from the parent's state to the node's

    @cached_property
    def _tree(self) -> "_Tree":
        mean_rate = self.level @ self.exposure / self.exposure.sum()
        tree = _Tree(self.counts, self.exposure, mean_rate)
        tree.update(self.transitions)
        return tree

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        rows = max(1, 2**18 // self.level.size)
        return np.concatenate([self._tree.draw(min(rows, n - i), rng) for i in range(0, n, rows)])


def _prior_transitions() -> Array:
    """States mostly persist or calm down towards finer scales."""
    step = np.subtract.outer(np.arange(STATES), np.arange(STATES))
    odds = np.where(step >= 0, T["down"] ** np.abs(step), T["up"] * 0.3 ** (np.abs(step) - 1.0))
    odds[0, 1:] *= T["stay"]
    return odds / odds.sum(axis=1, keepdims=True)


def _pick(odds: Array, rng: np.random.Generator) -> Array:
    """An index along the last axis, in proportion to the odds."""
    running = odds.cumsum(axis=-1)
    return (running[..., :-1] < rng.random((*odds.shape[:-1], 1)) * running[..., -1:]).sum(axis=-1)


class _Tree:
    """The messages of one series' tree. A top node's rate is gamma about the mean rate."""

    def __init__(self, counts: Array, exposure: Array, mean_rate: float) -> None:
        n = self.n = counts.size
        self.levels = int(np.clip(np.ceil(np.log2(n)), 1, _MAX_LEVELS))
        sizes = 2 ** np.arange(1, self.levels + 1)
        self.offsets = np.append(0, np.cumsum(n + sizes - 1))
        self.counts, self.exposure = (
            np.append(0, np.cumsum(a)) for a in (counts, exposure * mean_rate)
        )
        # The gentlest uneven split is one that the level's typical count could just detect.
        gentlest = np.maximum(T["top"] * self.exposure[-1] * sizes / n, 40)
        self.strengths = np.ones((self.levels, STATES))
        self.strengths[:, 1:] = np.geomspace(gentlest, T["low"], STATES - 1, axis=1)
        shape = (self.offsets[-1], STATES)
        self.likelihood, self.below, self.given_parent = np.empty((3, *shape), dtype=np.float32)
        split_likelihoods(self.counts, self.exposure, self.offsets, self.strengths, self.likelihood)

        ends = np.arange(1, n + sizes[-1])
        y, e = (
            (a[ends.clip(max=n)] - a[(ends - sizes[-1]).clip(min=0)])[:, None]
            for a in (self.counts, self.exposure)
        )
        a = self.strengths[-1, 1:]
        self.top_shape, self.top_rate = a + y, a + e
        logs = gammaln(a + y) - gammaln(a) + a * np.log(a) - (a + y) * np.log(a + e)
        logs = np.column_stack([-e, logs])
        self.top_likelihood = np.exp(logs - logs.max(axis=1, keepdims=True)) * 0.5 ** np.arange(
            STATES
        )

    def update(self, transitions: Array) -> None:
        self.transitions = transitions
        pass_up(self.likelihood, self.offsets, transitions, self.below, self.given_parent)
        odds = self.top_likelihood * self.given_parent[self.offsets[-2] :]
        self.top = odds / odds.sum(axis=1, keepdims=True)

    def descend(self, power: int) -> tuple[Array, Array]:
        """Each cell's relative rate to this power, and the expected transitions."""
        top, moves = self.top.copy(), np.zeros_like(self.transitions)
        for k in range(power):
            top[:, 1:] *= (self.top_shape + k) / self.top_rate
        cells = pass_down(
            power, top, self.counts, self.exposure, self.offsets, self.strengths,
            self.transitions, self.below, self.given_parent, moves,
        )  # fmt: skip
        return cells.sum(axis=1), moves

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Pick a shift for each draw, then states and splits from the top down."""
        size = 2**self.levels
        node = (rng.integers(size, size=(n, 1)) + np.arange(0, self.n + size - 1, size)).ravel()
        row = np.repeat(np.arange(n), node.size // n)
        row, node = row[node < len(self.top)], node[node < len(self.top)]
        state = _pick(self.top[node], rng)
        law = (node, (state - 1).clip(min=0))
        rate = np.where(state > 0, rng.gamma(self.top_shape[law]) / self.top_rate[law], 1.0)
        for j in range(self.levels - 1, -1, -1):
            half = 2**j
            state = _pick(self.transitions[j, state] * self.below[self.offsets[j] + node], rng)
            uneven = np.flatnonzero(state)
            cuts = (node[uneven] + 1 - half * np.array([[2], [1], [0]])).clip(0, self.n)
            counts, exposure = (np.diff(a[cuts], axis=0) for a in (self.counts, self.exposure))
            both = exposure.sum(axis=0)
            share = np.divide(exposure, both, out=np.full(exposure.shape, 0.5), where=both > 0)
            share = share.clip(1e-6, 1 - 1e-6)
            parts = rng.gamma(self.strengths[j, state[uneven]] / (2 * share[::-1]) + counts)
            rates = np.stack([rate, rate])
            rates[:, uneven] *= parts / parts.sum(axis=0).clip(min=1e-300) / share
            node = np.concatenate([node - half, node])
            inside = (node >= 0) & (node < self.n + half - 1)
            node, rate = node[inside], rates.ravel()[inside]
            row, state = np.tile(row, 2)[inside], np.tile(state, 2)[inside]
        values = np.empty((n, self.n))
        values[row, node] = rate
        return values
