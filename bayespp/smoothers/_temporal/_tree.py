"""A multiscale prior: each stretch of time splits its events between its halves."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bayespp._types import Array
from bayespp.smoothers._core._base import Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._temporal._tree_kernels import STATES
from bayespp.smoothers._temporal._tree_messages import MAX_LEVELS, Tree

# These three were set by judgement, and held up in simulation.
_EM_STEPS = 4  # for the transitions, each of which costs a pass through the tree
_OVERSHOOT = 1.5  # EM creeps, so its steps are lengthened
_PRIOR_NODES = 0.4  # what the prior on the transitions is worth
# A tree takes 800 bytes a cell, so a long series is solved a block at a time. Its transitions are
# learned from as many evenly spread blocks as the longest single tree would hold.
_BLOCK, _BLOCKS_HELD = 2**15, 4


@dataclass(frozen=True, repr=False)
class HaarTree(Smoother, tag="smoothers.HaarTree"):
    """Halve the window again and again, and learn at which splits the rate differs.

    How unevenly a stretch splits is a hidden state that its halves tend to inherit, so detail is
    kept at spikes and jumps and dropped elsewhere. The posterior is averaged over all shifts.

    See Also
    --------
    ChangePoints : For steps alone, with their times.

    References
    ----------
    Timmermann and Nowak (1999), Multiscale modeling and estimation of Poisson processes with
    application to photon-limited imaging.

    Examples
    --------
    >>> import bayespp as bp
    >>> counts = bp.Counts([2] * 20 + [60] + [2] * 20)
    >>> float(bp.fit(counts, bp.smoothers.HaarTree()).rate(20.5)) > 50
    True
    """

    def smooth(self, series: Series) -> "TreeCurve":
        n, powers = series.counts.size, 1 if series.is_fold else 2
        if n <= _BLOCK * _BLOCKS_HELD:
            tree = Tree(series.counts, series.expected)
            transitions = _learn_transitions([tree], 1.0)
            tree.ascend(transitions)
            mean, *square = tree.moments(powers)
        else:
            starts = np.linspace(0, n - _BLOCK, _BLOCKS_HELD).astype(int)
            sample = [_part(series, start, start + _BLOCK) for start in starts]
            transitions = _learn_transitions(sample, n / (_BLOCK * _BLOCKS_HELD))
            del sample
            mean, *square = _moments_by_block(series, transitions, powers)
        spread = (square[0] / mean**2 - 1).clip(min=0) if square else 0 * mean
        return TreeCurve(*series.law(mean, spread + 1 / series.total), series.counts, transitions)


def _part(series: Series, start: int, end: int) -> Tree:
    typical = series.total / series.counts.size
    return Tree(series.counts[start:end], series.expected[start:end], typical)


def _learn_transitions(trees: list[Tree], scale: float) -> Array:
    prior = _prior_transitions()
    transitions = np.tile(prior, (trees[0].levels, 1, 1))
    for _ in range(_EM_STEPS):
        moves = _PRIOR_NODES * prior
        for tree in trees:
            tree.ascend(transitions)
            moves = moves + scale * tree.moves()
        transitions = _by_row(transitions * (_by_row(moves) / transitions) ** _OVERSHOOT + 1e-7)
    return transitions


def _moments_by_block(series: Series, transitions: Array, powers: int) -> Array:
    """Exact, since no cell shares a tree with one that is a top node's length away."""
    n, margin = series.counts.size, 2**MAX_LEVELS
    moments = np.empty((powers, n))
    for start in range(0, n, _BLOCK):
        low = max(0, start - margin)
        tree = _part(series, low, start + _BLOCK + margin)
        tree.ascend(transitions)
        moments[:, start : start + _BLOCK] = tree.moments(powers)[:, start - low :][:, :_BLOCK]
    return moments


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


@cache
def _prior_transitions() -> Array:
    """States mostly persist or calm down towards finer scales."""
    step = np.subtract.outer(np.arange(STATES), np.arange(STATES))
    odds = np.where(step >= 0, 1.0, 0.1 * 0.3 ** np.abs(step))
    odds[0, 1:] *= 0.3
    return _by_row(odds)
