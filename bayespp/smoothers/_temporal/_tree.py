"""A multiscale prior: each stretch of time splits its events between its halves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespp._types import Array
from bayespp.smoothers._core._base import Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._temporal._tree_messages import STATES, Tree

_EM_STEPS = 4
_OVERSHOOT = 1.5  # EM creeps, so its steps are lengthened
_PRIOR_NODES = 0.4  # what the prior on the transitions is worth


@dataclass(frozen=True, repr=False)
class HaarTree(Smoother, tag="smoothers.HaarTree"):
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
        tree = Tree(series.counts, series.exposure * series.mean_rate)
        prior = _prior_transitions()
        transitions = np.tile(prior, (tree.levels, 1, 1))
        for _ in range(_EM_STEPS):
            tree.ascend(transitions)
            target = _by_row(tree.moves() + _PRIOR_NODES * prior)
            transitions = _by_row(transitions * (target / transitions) ** _OVERSHOOT + 1e-7)
        tree.ascend(transitions)
        mean, *square = tree.moments(1 if series.is_fold else 2)
        spread = (square[0] / mean**2 - 1).clip(min=0) if square else 0 * mean
        return TreeCurve(*series.law(mean, spread + 1 / series.total), series.counts, transitions)


@dataclass(frozen=True, eq=False)
class TreeCurve(CellCurve, tag="smoothers.TreeCurve"):
    counts: Array
    transitions: Array  # by level, from the parent's state to the node's

    @cached_property
    def _tree(self) -> Tree:
        tree = Tree(self.counts, self.exposure * (self.level @ self.exposure / self.exposure.sum()))
        tree.ascend(self.transitions)
        return tree

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        rows = max(1, 2**17 // self.level.size)
        return np.concatenate([self._tree.draw(min(rows, n - i), rng) for i in range(0, n, rows)])


def _by_row(odds: Array) -> Array:
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def _prior_transitions() -> Array:
    """States mostly persist or calm down towards finer scales."""
    step = np.subtract.outer(np.arange(STATES), np.arange(STATES))
    odds = np.where(step >= 0, 1.0, 0.1 * 0.3 ** np.abs(step))
    odds[0, 1:] *= 0.3
    return _by_row(odds)
