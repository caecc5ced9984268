"""A fit of the window alone, carried past its end by the structural model."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayespp._types import Array, Axes
from bayespp.data import TimeData
from bayespp.result import Curve, Fit
from bayespp.smoothers._structural._method import Structural

_DISAGREEMENT = 0.7  # the added sd at the window's end, over the two curves' distance in logs


class Continued(Curve):
    """Inside the window, `own` answers as if alone. The second model is fitted when first needed.

    It is made anew from the data after loading, so no file holds it.
    """

    def __init__(self, data: TimeData, own: Curve) -> None:
        self.data, self.own, self.end = data, own, data.span[1]

    @cached_property
    def _structural(self) -> Fit:
        return Structural().fit(self.data)

    @property
    def ahead(self) -> Curve:
        return self._structural.curve

    @property
    def terms(self) -> dict[str, Fit]:
        return self._structural.terms

    @property
    def forecasts(self) -> bool:
        return True

    @property
    def grid(self) -> Axes:
        return self.own.grid

    @property
    def count_dispersion(self) -> float:
        return self.own.count_dispersion

    def count_variance(self, expected: Array) -> Array:
        return self.own.count_variance(expected)

    @property
    def trial_gain_shape(self) -> float | None:
        return self.own.trial_gain_shape

    @cached_property
    def _distance(self) -> float:
        at = np.array([self.end])
        return min(abs(float(np.log(self.own.mean(at) / self.ahead.mean(at))[0])), 3.0)

    def _seam_sd(self, later: Array) -> Array:
        """Where the two models disagree at the end, the band allows for both, for about a cell."""
        width = np.median(np.diff(self.ahead.grid[0][-9:]))
        return np.asarray(_DISAGREEMENT * self._distance * np.exp((self.end - later) / width))

    def mean(self, points: Array) -> Array:
        later = points > self.end
        if not later.any():
            return self.own.mean(points)
        values = self.own.mean(points.clip(max=self.end)).copy()
        values[later] = self.ahead.mean(points[later])
        return values

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        later = points > self.end
        if not later.any():
            return self.own.interval(points, prob)
        ends = np.array(self.own.interval(points.clip(max=self.end), prob))
        lower, upper = np.log(self.ahead.interval(points[later], prob))
        reach = np.hypot((upper - lower) / 2, ndtri((1 + prob) / 2) * self._seam_sd(points[later]))
        ends[:, later] = np.exp((lower + upper) / 2 + np.array([-reach, reach]))
        return ends[0], ends[1]

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        inside = points.max() <= self.end
        return self.own.envelope(points, prob) if inside else super().envelope(points, prob)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        later = points > self.end
        if not later.any():
            return self.own.draws(points, n, rng)
        values, sd = np.empty((n, points.size)), self._seam_sd(points[later])
        first = np.nextafter(self.end, np.inf)
        ahead = self.ahead.draws(np.append(points[later], [first] * (not later.all())), n, rng)
        seam = np.exp(rng.standard_normal((n, 1)) * sd - sd**2 / 2)
        values[:, later] = ahead[:, : sd.size] * seam
        if not later.all():  # a path that ends high goes on high
            inside = self.own.draws(np.append(points[~later], self.end), n, rng)
            values[ahead[:, -1].argsort()[:, None], np.flatnonzero(~later)] = inside[
                inside[:, -1].argsort(), :-1
            ]
        return values

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        inside = points.max() <= self.end
        return (self.own.total if inside else super().total)(points, weights, prob)

    def totals(self, points: Array, weights: Any, prob: float) -> Array:
        if points.max() <= self.end:
            return self.own.totals(points, weights, prob)
        ahead = abs(weights) @ (points > self.end) > 0
        values = np.empty((3, ahead.size))
        for rows, is_ahead in ((np.flatnonzero(ahead), True), (np.flatnonzero(~ahead), False)):
            if rows.size:
                used = np.unique(weights[rows].indices)
                at, own = points[used], weights[rows][:, used]
                values[:, rows] = (
                    self._totals_of_draws(at, own, prob, self.batches(at))
                    if is_ahead
                    else self.own.totals(at, own, prob)
                )
        return values

    def _sides(self, edges: Array) -> tuple[Array, Array]:
        """The edges before the end and after it, each with the end if a bin lies across it."""
        across = [self.end] * bool(edges[0] <= self.end <= edges[-1])
        return np.append(edges[edges < self.end], across), np.append(
            across, edges[edges > self.end]
        )

    def refine(self, axes: Axes) -> Axes:
        if axes[0][-1] <= self.end:
            return self.own.refine(axes)
        before, after = self._sides(axes[0])
        inside = self.own.refine((before,))[0] if before.size > 1 else before
        return (np.union1d(inside, self.ahead.refine((after,))[0]),)

    def cell_means(self, axes: Axes) -> Array:
        return self.own.cell_means(axes) if axes[0][-1] <= self.end else super().cell_means(axes)

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        if edges[-1] <= self.end:
            return self.own.sample_counts(edges, exposure, n, rng)
        counts, scale = np.zeros((n, exposure.size), dtype=np.int64), exposure / np.diff(edges)
        for curve, side in zip((self.own, self.ahead), self._sides(edges), strict=True):
            if side.size > 1:
                bins = np.searchsorted(edges, side[:-1], side="right") - 1
                counts[:, bins] += curve.sample_counts(side, scale[bins] * np.diff(side), n, rng)
        return counts
