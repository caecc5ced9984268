"""Posteriors on cells of time, and their products and mixtures in any dimension."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from bayespp._types import Array, Axes
from bayespp.data._grid import cell_index, grid_shape
from bayespp.result import Curve
from bayespp.result._curve import BATCH_VALUES, SUMMARY_DRAWS, tails

_TOTAL_VALUES = 2**23  # drawn for the interval of an integral, which bounds the wait


def gamma_interval(mean: Array, variance: Array, prob: float) -> tuple[Array, Array]:
    """The central interval of the gamma law with these moments."""
    spread = np.sqrt(variance).clip(min=1e-9 * mean) / mean.clip(min=1e-300)
    knots, ends = _gamma_quantiles(prob)
    at = np.log(spread.clip(min=1e-9))
    return mean * np.exp(np.interp(at, knots, ends[0])), mean * np.exp(
        np.interp(at, knots, ends[1])
    )


@lru_cache(maxsize=8)
def _gamma_quantiles(prob: float) -> tuple[Array, Array]:
    """The log quantiles of a gamma law with mean 1, by the log of its standard deviation."""
    # Past 3 the law piles up at zero, and its upper quantile falls as the variance grows.
    spreads = np.append(np.geomspace(1e-9, 0.01, 512, endpoint=False), np.geomspace(0.01, 3, 1536))
    ends = gammaincinv(spreads**-2, np.array(tails(prob))[:, None]) * spreads**2
    return np.log(spreads), np.log(ends.clip(min=1e-300))


def _gamma_total(mean: Any, variance: Any, prob: float) -> tuple[float, float, float]:
    lower, upper = gamma_interval(np.array([mean]), np.array([variance]), prob)
    return float(mean), lower.item(), upper.item()


class MomentCurve(Curve):
    """A curve whose mean and variance are known, so that its pointwise band needs no draws."""

    @abstractmethod
    def moments(self, points: Any) -> tuple[Array, Array]:
        """The mean and variance of the rate."""

    def mean(self, points: Any) -> Array:
        return self.moments(points)[0]

    def interval(self, points: Any, prob: float) -> tuple[Array, Array]:
        return gamma_interval(*self.moments(points), prob)

    def total(self, points: Any, weights: Array, prob: float) -> tuple[float, float, float]:
        estimate, lower, upper = self.totals(points, weights[None], prob)[:, 0].tolist()
        return estimate, lower, upper

    def totals(self, points: Any, weights: Any, prob: float) -> Array:
        cells = max(len(points), int(np.prod(grid_shape(self.grid))))
        if cells * SUMMARY_DRAWS <= _TOTAL_VALUES:
            return self._totals_of_draws(points, weights, prob, self.batches(points))
        # Draws of a long curve are dear, and a variance needs fewer of them than a quantile does.
        rng, rows = np.random.default_rng(0), max(1, BATCH_VALUES // cells)
        wanted = max(200, _TOTAL_VALUES // cells)
        sums = np.hstack(
            [weights @ self.draws(points, rows, rng).T for _ in range(0, wanted, rows)]
        )
        mean = weights @ self.mean(points)
        return np.array([mean, *gamma_interval(mean, sums.var(axis=1, ddof=1), prob)])


@dataclass(frozen=True, eq=False)
class CellCurve(MomentCurve):
    """A posterior for the rate in each cell, which makes its draws when they are asked for.

    Under a prior that is free of scale, the expected total is gamma and independent of the shape
    of the curve. So a subclass draws only shapes, and they are scaled here.
    """

    edges: Array
    exposure: Array
    level: Array
    variance: Array

    @property
    def grid(self) -> Axes:
        return (self.edges,)

    @abstractmethod
    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        """`n` rows of the rate in every cell, each up to a factor."""

    def _for_draws(self, done: dict[int, "CellCurve"]) -> "CellCurve":
        """A copy to hold as a part of another curve, without the variance, which draws do not use.

        `done` has the copies made so far, so that a part that is shared stays so.
        """
        if id(self) not in done:
            done[id(self)] = self._replace(variance=np.empty(0), **self._parts_for_draws(done))
        return done[id(self)]

    def _parts_for_draws(self, done: dict[int, "CellCurve"]) -> dict[str, Any]:
        return {}

    def moments(self, points: Array) -> tuple[Array, Array]:
        cell = cell_index(self.grid, points)
        return self.level[cell], self.variance[cell]

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        by_cell = np.bincount(cell_index(self.grid, points), weights, self.level.size)
        scale = by_cell.sum() / self.exposure.sum()
        if scale > 0 and np.allclose(by_cell, scale * self.exposure, rtol=1e-6, atol=0):
            events = self.level @ self.exposure  # all that was watched, so the law is exact
            return _gamma_total(scale * events, scale**2 * events, prob)
        return super().total(points, weights, prob)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        cell = cell_index(self.grid, points)
        values = np.empty((n, cell.size))
        rows = max(1, BATCH_VALUES // self.level.size)
        for done in range(0, n, rows):
            shapes = self.shapes(min(rows, n - done), rng)
            totals = rng.gamma(self.level @ self.exposure, size=len(shapes))
            scale = totals / (shapes @ self.exposure).clip(min=1e-300)
            values[done : done + rows] = shapes[:, cell] * scale[:, None]
        return values


def common_grid(curves: tuple[Curve, ...]) -> Axes:
    """All the curves' edges, with those that differ only by rounding taken as one."""
    axes = []
    for sets in zip(*(curve.grid for curve in curves), strict=True):
        edges = reduce(lambda a, b: a if a is b else np.union1d(a, b), sets)
        apart = np.diff(edges) > 1e-6 * min(np.diff(own).min() for own in sets)
        axes.append(np.append(edges[:-1][apart], edges[-1]))
    return tuple(axes)


@dataclass(frozen=True, eq=False)
class Product(MomentCurve, tag="smoothers.Product"):
    """A rate times independent factors, for counts with `dispersion` times Poisson's variance."""

    factors: tuple[MomentCurve, ...]
    dispersion: float = 1.0

    @property
    def count_dispersion(self) -> float:
        return self.dispersion

    @cached_property
    def grid(self) -> Axes:
        return common_grid(self.factors)

    def moments(self, points: Array) -> tuple[Array, Array]:
        mean, variance = self.factors[0].moments(points)
        for factor in self.factors[1:]:
            m, v = factor.moments(points)
            mean, variance = mean * m, variance * (m**2 + v) + mean**2 * v
        return mean, variance

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return reduce(np.multiply, (factor.draws(points, n, rng) for factor in self.factors))


@dataclass(frozen=True, eq=False)
class Mixture(MomentCurve, tag="smoothers.Mixture"):
    """Each draw comes whole from one member, picked by weight."""

    members: tuple[Curve, ...]
    weights: Array

    @property
    def band_kind(self) -> str:
        kinds = [member.band_kind for member in self.members]
        return max(kinds, key=lambda kind: self.weights @ (np.array(kinds) == kind))

    @property
    def count_dispersion(self) -> float:
        return max(member.count_dispersion for member in self.members)

    @cached_property
    def grid(self) -> Axes:
        return common_grid(self.members)

    def mean(self, points: Any) -> Array:
        parts = zip(self.weights, self.members, strict=True)
        return reduce(np.add, (w * member.mean(points).clip(min=0) for w, member in parts))

    def cell_means(self, axes: Axes) -> Array:
        parts = zip(self.weights, self.members, strict=True)
        return reduce(np.add, (w * member.cell_means(axes).clip(min=0) for w, member in parts))

    def moments(self, points: Any) -> tuple[Array, Array]:
        means, variances = np.stack([m.moments(points) for m in self.members], axis=1)  # type: ignore[attr-defined]
        mean = self.weights @ means
        return mean, self.weights @ (variances + (means - mean) ** 2)

    def interval(self, points: Any, prob: float) -> tuple[Array, Array]:
        if _has_moments(self):
            return super().interval(points, prob)
        return Curve.interval(self, points, prob)

    def total(self, points: Any, weights: Array, prob: float) -> tuple[float, float, float]:
        if not all(hasattr(member, "total_moments") for member in self.members):
            return super().total(points, weights, prob)
        means, variances = np.array([m.total_moments(points, weights) for m in self.members]).T  # type: ignore[attr-defined]
        mean = self.weights @ means
        return _gamma_total(mean, self.weights @ (variances + (means - mean) ** 2), prob)

    def draws(self, points: Any, n: int, rng: np.random.Generator) -> Array:
        values = np.empty((n, len(points)))
        picked = rng.choice(self.weights.size, n, p=self.weights)
        for k in np.unique(picked):
            rows = np.flatnonzero(picked == k)
            values[rows] = self.members[k].draws(points, rows.size, rng)
        return values.clip(min=0, out=values)


def _has_moments(curve: Curve) -> bool:
    if isinstance(curve, Mixture):
        return all(map(_has_moments, curve.members))
    return hasattr(curve, "moments")
