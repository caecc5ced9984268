"""Bands that allow for the error in a learned sd and timescale."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayespp._types import Array
from bayespp.filters._core._curves import FilterCurve, StateCurve, Tracked
from bayespp.filters._gaussian._model import GaussianRate
from bayespp.filters._gaussian._smoother import gaussian_curve
from bayespp.simulate._dynamics import matrix_root

_NEGLIGIBLE = 0.05  # a relative error whose effect on a band is far below 1%
_FARTHEST = np.array([1.0, 3.0])  # in the logs: beyond, the normal approximation has failed


def widened(curve: StateCurve, covariance: Array) -> FilterCurve:
    """`covariance` is that of the two logs. Four sigma points stand for their law."""
    if covariance.max() < _NEGLIGIBLE**2:
        return curve
    assert isinstance(curve.model, GaussianRate)
    moves = (np.sqrt(2) * matrix_root(covariance).T).clip(-_FARTHEST, _FARTHEST)
    return Widened(curve.model, curve.data, curve, np.exp(np.vstack([moves, -moves])))


@dataclass(frozen=True, eq=False)
class Widened(FilterCurve, tag="filters.Widened"):
    """The `best` curve, with its log's mean squared error under rows of factors on the two."""

    model: GaussianRate
    best: StateCurve
    factors: Array

    @cached_property
    def _nearby(self) -> list[StateCurve]:
        model, causal = self.model, isinstance(self.best, Tracked)
        changes = ({"sd": a * model.sd, "timescale": b * model.timescale} for a, b in self.factors)
        return [gaussian_curve(model._replace(**own), self.data, causal) for own in changes]

    def _signal(self, points: Array) -> tuple[Array, Array, Array]:
        """The log's centre, and its variance before and after widening."""
        curves: list[Any] = [self.best, *self._nearby]
        laws = np.array([curve.model.signal(curve.states(points), points) for curve in curves])
        centre, variance = laws[0]
        return centre, variance, (laws[1:, 1] + (laws[1:, 0] - centre) ** 2).mean(axis=0)

    def _mean(self, points: Array) -> Array:
        return self.best.mean(points)

    def _quantiles(self, points: Array, probs: list[float]) -> Array:
        centre, _, wide = self._signal(points)
        return self.model.rate(centre + ndtri(probs)[:, None] * np.sqrt(wide), points)

    def _draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        centre, variance, wide = self._signal(points)
        median = self.model.rate(centre, points)
        ratios = self.best.draws(points, n, rng) / np.where(median > 0, median, 1)
        return median * ratios ** np.sqrt(wide / variance)

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        if isinstance(self.best, Tracked) and points.min() < self.data.span[1]:
            return self._total_of_bands(points, weights, prob)
        return super().total(points, weights, prob)
