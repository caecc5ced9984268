"""A rate whose counts have noise beyond Poisson's, of a size that is itself uncertain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data._grid import cell_index, midpoints
from bayespp.result._curve import BATCH_VALUES
from bayespp.smoothers._core._curves import MomentCurve


@dataclass(frozen=True, eq=False)
class NoisyCurve(MomentCurve, tag="smoothers.NoisyCurve"):
    """`rate`, with `widening` times its variance.

    If `quadratic` is c > 0, a count in one of the data's `bins` has variance μ + c μ².
    """

    rate: MomentCurve
    widening: Array  # one number, or one for each of `bins`
    quadratic: float = 0.0
    bins: Array | None = None
    trials: int = 1  # pooled in those counts, each with noise of its own

    @property
    def grid(self) -> Axes:
        return self.rate.grid

    @property
    def count_dispersion(self) -> float:
        return self.rate.count_dispersion

    def count_variance(self, expected: Array) -> Array:
        if not self.quadratic:
            return self.rate.count_variance(expected)
        return np.asarray(expected + self.quadratic * expected**2)

    def _widening_at(self, points: Array) -> Array:
        if self.bins is None or self.widening.size == 1:
            return np.full(len(points), self.widening[0])
        return np.asarray(self.widening[cell_index((self.bins,), points)])

    def moments(self, points: Array) -> tuple[Array, Array]:
        mean, variance = self.rate.moments(points)
        return mean, variance * self._widening_at(points)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        values = self.rate.draws(points, n, rng)
        return _stretch(values, self.mean(points), np.sqrt(self._widening_at(points)))

    def _reach(self, points: Array, weights: Any) -> Array:
        """By how much the sd of each weighted sum grows."""
        sd = np.sqrt(self.rate.moments(points)[1])
        widened = abs(weights) @ (sd * np.sqrt(self._widening_at(points)))
        return np.asarray(np.maximum(widened / np.maximum(abs(weights) @ sd, 1e-300), 1))

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        mean, *ends = self.rate.total(points, weights, prob)
        lower, upper = _stretch(np.array(ends), mean, self._reach(points, weights))
        return mean, float(lower), float(upper)

    def totals(self, points: Array, weights: Any, prob: float) -> Array:
        found = self.rate.totals(points, weights, prob)
        return np.vstack([found[0], _stretch(found[1:], found[0], self._reach(points, weights))])

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        if self.bins is None or not self.quadratic:
            return super().sample_counts(edges, exposure, n, rng)
        # Each of the data's bins has a gamma factor, and a part of one has its part of the shape.
        (fine,) = self.refine((edges,))
        points, first = midpoints(fine), np.searchsorted(fine, edges[:-1])
        widths = np.diff(self.bins)[cell_index((self.bins,), points)]
        shape = np.diff(fine) / widths / (self.quadratic * self.trials)
        scale, rows = np.diff(fine) / shape, max(1, BATCH_VALUES // points.size)
        batches = (self.draws(points, min(rows, n - done), rng) for done in range(0, n, rows))
        mass = [np.add.reduceat(rng.gamma(shape, rates * scale), first, 1) for rates in batches]
        return rng.poisson(np.concatenate(mass) * exposure / np.diff(edges))


def _stretch(values: Array, mean: Any, reach: Array) -> Array:
    """Move values away from the mean: in proportion above it, and below it never past zero."""
    ratio = values / np.maximum(mean, 1e-300)
    return np.asarray(mean * (np.minimum(ratio, 1) ** reach + reach * np.maximum(ratio - 1, 0)))
