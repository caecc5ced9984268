"""Rules that give each detail coefficient a weight from 0 to 1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.basis._wavelet_pyramid import Details, Pyramid, ratio
from bayespp.stats._multiscale._lattice import DyadicGrid
from bayespp.stats._multiscale._multiplicity import holm, yekutieli
from bayespp.stats._multiscale._wald import joint_test

_TIE = 1 - 1e-9  # counts of 9 and 0 lie exactly on three standard deviations

# Each takes the threshold over the coefficient's size, where that is below 1.
SHRINKERS: dict[str, Callable[[Array], Array]] = {
    "hard": np.ones_like,
    "soft": lambda share: 1 - share,
    "tukey": lambda share: 1 - share**2,
}
TESTS = ("lrt-local", "lrt-intermediate", "lrt-global")


@dataclass(frozen=True)
class Recipe(Stored, tag="estimators.Recipe"):
    """Settings with none left open. Only the method holds one whose `threshold` is a function."""

    coarse: int
    fine: int
    threshold: Any
    deviations: float
    alpha: float

    def weights(self, pyramid: Pyramid, dyadic: DyadicGrid, joint: bool = False) -> list[Array]:
        """The weights of levels `coarse` to `fine`.

        `joint` is for the layout's own data: tests then allow for correlation within a level.
        """
        levels = pyramid.details[self.coarse : self.fine + 1]
        if self.threshold is None:
            return [np.ones_like(level.contrast) for level in levels]
        if callable(self.threshold):
            return [self._by_function(level, dyadic) for level in levels]
        if self.threshold in SHRINKERS:
            return [self._shrunk(level) for level in levels]
        tested = dyadic if joint and dyadic.wavelet != "haar" else None
        if self.threshold == "lrt-local":
            return _local(levels, self.alpha)
        if self.threshold == "lrt-global":
            return _global(levels, self.alpha, tested)
        return [_intermediate(level, self.alpha, tested) for level in levels]

    def apply(self, pyramid: Pyramid, dyadic: DyadicGrid) -> Array:
        """The estimate's scaling coefficients at level ``fine + 1``."""
        if self.threshold is None:
            return pyramid.rates[self.fine + 1]
        return pyramid.synthesise(self.coarse, self.weights(pyramid, dyadic))

    def _shrunk(self, level: Details) -> Array:
        share = ratio(np.array(self.deviations), level.score).clip(max=1)
        return SHRINKERS[self.threshold](share) * (level.score >= _TIE * self.deviations)

    def _by_function(self, level: Details, dyadic: DyadicGrid) -> Array:
        scale = orthonormal_scale(dyadic, level.coverage.level)
        x, y = scale * level.coefficient, scale * self.deviations * np.sqrt(level.null_variance)
        below = (level.score < _TIE * self.deviations) & (y > 0)
        weight = (y > 0).astype(float)
        try:
            weight[y > 0] = self.threshold(x[y > 0], y[y > 0])
        except (TypeError, ValueError):  # written for one coefficient, with `if`
            weight[y > 0] = [self.threshold(*pair) for pair in zip(x[y > 0], y[y > 0], strict=True)]
        weight[~below & (np.abs(x) < y)] = 1
        fine = (weight >= 0) & (weight <= 1) & (below | (y == 0) | (weight > _TIE))
        for i in np.flatnonzero(~fine)[:1]:
            raise ValueError(
                f"threshold({x.flat[i]:g}, {y.flat[i]:g}) gave {weight.flat[i]:g}. A threshold "
                "function T(x, y) returns a weight from 0 to 1, which is 1 where abs(x) >= y. To "
                "shrink large coefficients too, use 'soft' or 'tukey'."
            )
        return weight


def orthonormal_scale(dyadic: DyadicGrid, level: int) -> float:
    """What turns a coefficient on the rate's scale into that of an orthonormal function."""
    sides = np.diff(dyadic.data.bounds).ravel() / (dyadic.lattices[0].support << level)
    return float(np.sqrt(sides.prod()))


def _rows(values: Array) -> Array:
    return values.reshape(len(values), -1)


def _informative(level: Details) -> Array:
    return _rows(level.null_variance > 0)


def _local(levels: Sequence[Details], alpha: float) -> list[Array]:
    statistic = np.concatenate([_rows(level.statistic) for level in levels], axis=1)
    testable = np.concatenate([_rows(level.norm > 0).any(axis=0) for level in levels])
    keep = np.zeros(statistic.shape)
    keep[:, testable] = yekutieli(special.erfc(np.sqrt(statistic[:, testable] / 2))) <= alpha
    ends = np.cumsum([level.statistic[0].size for level in levels])
    parts = zip(np.split(keep, ends[:-1], axis=1), levels, strict=True)
    return [part.reshape(level.statistic.shape) for part, level in parts]


def _global(levels: Sequence[Details], alpha: float, tested: DyadicGrid | None) -> list[Array]:
    pvalues = np.ones((len(levels[0].contrast), len(levels)))
    for column, level in zip(pvalues.T, levels, strict=True):
        df = _informative(level).sum(axis=1)
        if tested is not None and df[0]:
            column[:] = joint_test(tested, level, np.flatnonzero(_informative(level))).nested(1)[1]
        else:
            column[df > 0] = special.chdtrc(df, _rows(level.statistic).sum(axis=1))[df > 0]
    parts = zip(alpha >= holm(pvalues).T, levels, strict=True)
    return [(np.ones(level.contrast.shape).T * keep).T for keep, level in parts]


def _intermediate(level: Details, alpha: float, tested: DyadicGrid | None) -> Array:
    """Take out the largest coefficient until the rest pass for zero."""
    informative = _informative(level)
    # The root of the exposure puts noisy, barely observed coefficients on the others' scale.
    size = np.where(informative, _rows(np.abs(level.coefficient) * np.sqrt(level.norm)), -1)
    # Rounded, so that equal sizes keep their order in time whatever the unit.
    size = np.round(ratio(size, np.abs(size).max(axis=1, keepdims=True)), 9)
    order = np.argsort(-size, axis=1, kind="stable")
    rank = np.arange(size.shape[1])
    df = informative.sum(axis=1, keepdims=True) - rank
    if tested is not None and df[0, 0]:
        taken = np.array([_joint_steps(tested, level, order[0, : df[0, 0]], alpha)])
    else:
        ordered = np.take_along_axis(_rows(level.statistic), order, axis=1)
        rest = np.cumsum(ordered[:, ::-1], axis=1)[:, ::-1]
        critical = np.append(np.inf, special.chdtri(rank + 1, alpha))[df.clip(min=0)]
        taken = np.logical_and.accumulate(rest > critical, axis=1).sum(axis=1)
    keep = np.zeros(size.shape)
    np.put_along_axis(keep, order, rank < taken[:, None], axis=1)
    return keep.reshape(level.contrast.shape)


def _joint_steps(dyadic: DyadicGrid, level: Details, order: Array, alpha: float) -> int:
    test, steps = joint_test(dyadic, level, order), 1
    while True:
        passed = np.flatnonzero(test.nested(steps)[1] > alpha)
        if passed.size or steps == order.size:
            return int(passed[0]) if passed.size else steps
        steps = min(4 * steps, order.size)
