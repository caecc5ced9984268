"""Posteriors of a mixed Poisson process over a region, where there is no order to filter in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import gammaincinv, xlogy

from bayespp._checks import check_size
from bayespp._types import Array, Axes
from bayespp.data._grid import grid_shape, midpoints
from bayespp.data._rates import rate_at_places
from bayespp.data._space._points import Points
from bayespp.filters._core._model import weighted_quantiles
from bayespp.filters._core._region import extended
from bayespp.result import Curve
from bayespp.result._curve import BATCH_VALUES, tails


@dataclass(frozen=True, eq=False)
class GammaLevel(Curve, tag="filters.GammaLevel"):
    """One rate everywhere, with a gamma law."""

    axes: Axes
    shape: float
    rate: float

    @property
    def grid(self) -> Axes:
        return self.axes

    def mean(self, points: Array) -> Array:
        return np.full(len(points), self.shape / self.rate)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.shape, 1 / self.rate, (n, 1)) * np.ones(len(points))

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        lower, upper = gammaincinv(self.shape, tails(prob)) / self.rate
        return np.full(len(points), lower), np.full(len(points), upper)

    envelope = interval

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        ends = np.append(self.shape, gammaincinv(self.shape, tails(prob)))
        estimate, lower, upper = (ends * weights.sum() / self.rate).tolist()
        return estimate, lower, upper


@dataclass(frozen=True, eq=False)
class WeightedSurfaces(Curve, tag="filters.WeightedSurfaces"):
    """Rates at the cells' centres, joined linearly. `values` is (*cells, rate), or one cell."""

    axes: Axes
    values: Array
    weights: Array

    @property
    def grid(self) -> Axes:
        return self.axes

    def _at(self, points: Array, values: Array) -> Array:
        if values[..., 0].size == 1:
            return np.broadcast_to(values.ravel(), (len(points), values.shape[-1]))
        centres = [midpoints(edges) for edges in self.axes]
        inside = points.clip([c[0] for c in centres], [c[-1] for c in centres])
        return RegularGridInterpolator(centres, values)(inside)

    def _parts(self, points: Array) -> list[Array]:
        step = max(1, BATCH_VALUES // self.weights.size)
        return np.split(np.arange(len(points)), range(step, len(points), step))

    def mean(self, points: Array) -> Array:
        return self._at(points, (self.values @ self.weights)[..., None])[:, 0].copy()

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(self.weights.size, n, p=self.weights)
        return self._at(points, self.values[..., chosen]).T.copy()

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        rows = (self._at(points[part], self.values) for part in self._parts(points))
        lower, upper = np.hstack([weighted_quantiles(r, self.weights, tails(prob)) for r in rows])
        return lower, upper

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        parts = self._parts(points)
        sums = np.sum([weights[p] @ self._at(points[p], self.values) for p in parts], axis=0)
        (lower,), (upper,) = weighted_quantiles(sums[None], self.weights, tails(prob))
        return float(sums @ self.weights), float(lower), float(upper)


def tabulate(rates: list[Any], data: Points, bins: int) -> tuple[Axes, Array, Array]:
    """A grid, each rate on it, and their log likelihoods, which take the exact places."""
    cells = data.cells(bins)
    if all(np.isscalar(rate) for rate in rates):
        levels = np.array(rates, dtype=float)
        return (
            cells.axes,
            levels.reshape(*[1] * data.ndim, -1),
            (xlogy(len(data), levels) - data.total_exposure * levels),
        )
    check_size(len(rates) * cells.counts.size, "values", "Use fewer `draws` or `bins`.", 2**26)
    inside = data.region.areas(cells.axes) > 0
    places = np.concatenate([cells.centres[inside.ravel()], data.xy])
    values, log_likelihood = np.zeros((*grid_shape(cells.axes), len(rates))), np.empty(len(rates))
    for k, rate in enumerate(rates):
        on_cells, at_points = np.split(rate_at_places(rate, places, data), [inside.sum()])
        values[inside, k] = on_cells
        log_likelihood[k] = xlogy(1, at_points).sum() - on_cells @ cells.exposure[inside]
    return cells.axes, extended(values, inside), log_likelihood
