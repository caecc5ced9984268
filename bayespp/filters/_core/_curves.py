"""Curves that any hidden rate's model gives."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data import Events, TimeData
from bayespp.data._grid import midpoints
from bayespp.filters._core._model import HiddenRate
from bayespp.filters._core._record import Record, display_grid
from bayespp.result import Curve
from bayespp.result._curve import BATCH_VALUES, tails

_SEED_EVENTS, _MOST_EDGES = 2**11, 2**14


@dataclass(frozen=True, eq=False)
class FilterCurve(Curve):
    """A model and its data. Subclasses answer for sorted, distinct points."""

    model: HiddenRate
    data: TimeData

    @property
    def forecasts(self) -> bool:
        return self.model.last_time > self.data.span[1]

    @cached_property
    def grid(self) -> Axes:  # type: ignore[override]
        return (display_grid(self.data),)

    @cached_property
    def _resolved(self) -> Array:
        """The grid, cut finer at bursts that it would step over, so that integrals hold them."""
        (edges,) = self.grid
        if not isinstance(self.data, Events):
            return edges
        edges = np.union1d(edges, self.data.pooled[:: 1 + len(self.data) // _SEED_EVENTS])
        ends = self.mean(edges)
        while edges.size < _MOST_EDGES:
            middles, widths = midpoints(edges), np.diff(edges)
            inner = self.mean(middles)
            error = np.abs(ends[:-1] + ends[1:] - 2 * inner) * widths
            rough = error > 0.1 * np.abs(inner) * widths + 1e-4 * (len(self.data) + 10)
            (cut,) = np.nonzero(rough & (middles > edges[:-1]) & (middles < edges[1:]))
            if not cut.size:
                break
            edges, ends = (
                np.insert(edges, cut + 1, middles[cut]),
                np.insert(ends, cut + 1, inner[cut]),
            )
        return edges

    def refine(self, axes: Axes) -> Axes:
        (edges,), own = super().refine(axes), self._resolved
        return (np.union1d(edges, own[(own > edges[0]) & (own < edges[-1])]),)

    @cached_property
    def record(self) -> Record:
        return Record.of(self.data)

    @abstractmethod
    def _mean(self, points: Array) -> Array: ...

    @abstractmethod
    def _quantiles(self, points: Array, probs: list[float]) -> Array: ...

    @abstractmethod
    def _draws(self, points: Array, n: int, rng: np.random.Generator) -> Array: ...

    def in_order(self, answer: Callable[[Array], Array], points: Array) -> Array:
        """An answer whose last axis runs over sorted points, for points in any order."""
        distinct, place = np.unique(points, return_inverse=True)
        self.model.check_reach(distinct[-1], self.data.clock)
        return answer(distinct)[..., place]

    def mean(self, points: Array) -> Array:
        return self.in_order(self._mean, points)

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        lower, upper = self.in_order(lambda t: self._quantiles(t, tails(prob)), points)
        return lower, upper

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self.in_order(lambda t: self._draws(t, n, rng), points)

    def _total_of_bands(
        self, points: Array, weights: Array, prob: float
    ) -> tuple[float, float, float]:
        estimate, lower, upper = np.array([self.mean(points), *self.interval(points, prob)])
        return float(estimate @ weights), float(lower @ weights), float(upper @ weights)


@dataclass(frozen=True, eq=False)
class StateCurve(FilterCurve):
    """A curve whose law at each point is that of one of the model's states."""

    @cached_property
    def final(self) -> Array:
        return self.model.final(self.record)

    @abstractmethod
    def states(self, points: Array) -> Array: ...

    def path(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One draw at sorted points in the window, and its state at the end, to go on from."""
        return self._draws(points, 1, rng)[0], self.final

    def _by_state(self, answer: Callable[[Array, Array], Array], points: Array) -> Array:
        size = max(1, BATCH_VALUES // self.model.prior(self.data.span[0]).size)
        parts = np.split(points, np.arange(size, points.size, size))
        return np.concatenate([answer(self.states(part), part) for part in parts], axis=-1)

    def _mean(self, points: Array) -> Array:
        return self._by_state(self.model.mean, points)

    def _quantiles(self, points: Array, probs: list[float]) -> Array:
        return self._by_state(lambda states, t: self.model.quantiles(states, t, probs), points)


@dataclass(frozen=True, eq=False)
class Tracked(StateCurve, tag="filters.Tracked"):
    """The law of the rate at each time given earlier data.

    Times inside the window condition on different data, so they have no joint law: their draws
    are independent, and the interval of a sum adds up the bands. Forecasts are drawn jointly.
    """

    def states(self, points: Array) -> Array:
        return self.model.filtered(self.model.prior(self.data.span[0]), self.record, points)

    def _draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        end = self.data.span[1]
        past, ahead = points[points < end], points[points >= end]
        parts = []
        if past.size:
            parts.append(self._by_state(lambda s, t: self.model.sample(s, t, n, rng), past))
        if ahead.size:
            parts.append(self.model.paths(self.final, end, ahead, n, rng))
        return np.concatenate(parts, axis=1)

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        if points.min() >= self.data.span[1] and not self.model.is_constant:
            return super().total(points, weights, prob)
        return self._total_of_bands(points, weights, prob)


@dataclass(frozen=True, eq=False)
class Settled(StateCurve, tag="filters.Settled"):
    """The look back for a model whose last state is a law over whole paths."""

    def states(self, points: Array) -> Array:
        return np.broadcast_to(self.final, (points.size, self.final.size))

    def _draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self.model.paths(self.final, points[0], points, n, rng)

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        return (self.interval if self.model.is_constant else super().envelope)(points, prob)

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        if self.model.is_constant:
            return self._total_of_bands(points[:1], weights.sum(keepdims=True), prob)
        return super().total(points, weights, prob)
