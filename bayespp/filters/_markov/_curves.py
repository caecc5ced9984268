"""A switching rate over a record. The passes are kept, so each question costs only its points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bayespp._types import Array
from bayespp.filters._core._curves import StateCurve, Tracked
from bayespp.filters._core._model import choose
from bayespp.filters._markov import _kernels as kernels
from bayespp.filters._markov._model import SwitchingRate, normalised


@dataclass(frozen=True, eq=False)
class SwitchingCurve(StateCurve):
    model: SwitchingRate

    @cached_property
    def forward(self) -> tuple[Array, float]:
        """The filtered probabilities at the record's knots, and the log likelihood."""
        vectors, scales = self.model.forward(self.model.prior(0), self.record.steps)
        return vectors, float(scales[-1])

    @cached_property
    def final(self) -> Array:
        return self.forward[0][-1]


@dataclass(frozen=True, eq=False)
class SwitchingTracked(SwitchingCurve, Tracked, tag="filters.SwitchingTracked"):
    def states(self, points: Array) -> Array:
        return self.model.resumed(self.forward[0], self.record, points)


@dataclass(frozen=True, eq=False)
class SwitchingSmoothed(SwitchingCurve, tag="filters.SwitchingSmoothed"):
    @cached_property
    def _backward(self) -> tuple[Array, Array, Array]:
        """The knots; and for each step, and the time after the last, its level and later data."""
        steps, ones = self.record.steps, np.ones(self.model.rates.size)
        later = np.vstack([self.model.backward(steps), ones])
        return self.record.knots, np.append(steps.level, 0.0), later

    def _between(self, earlier: Array, later: Array, points: Array) -> tuple[Array, Array]:
        """Probabilities at points, from vectors at each step's start, and at both of its ends."""
        model, (knots, levels, _) = self.model, self._backward
        step = np.searchsorted(knots, points, side="right") - 1
        since, left = points - knots[step], (knots.take(step + 1, mode="clip") - points).clip(min=0)
        filtered = kernels.advance(earlier[step], model.generator, model.rates, since, levels[step])
        return filtered, normalised(filtered * model.pulled(later[step], left, levels[step]))

    def _laws(self, points: Array) -> tuple[Array, Array]:
        """The filtered and the smoothed probabilities."""
        return self._between(self.forward[0], self._backward[2], points)

    def states(self, points: Array) -> Array:
        return self._laws(points)[1]

    def chains(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        """Joint draws of the state, backward from the last point."""
        filtered, smoothed = self._laws(points)
        bridges = self.model.bridges(*self.record.stopping_at(points))
        with np.errstate(divide="ignore"):
            joint = np.log(filtered[:-1, :, None]) + bridges
        back = softmax(joint.clip(min=-1e300), axis=1).cumsum(axis=1)
        last = choose(smoothed[-1].cumsum(), rng.random(n))
        uniform = rng.random((n, points.size - 1))
        earlier = kernels.walk(last, back[::-1].transpose(0, 2, 1).copy(), uniform)
        return np.column_stack([earlier[:, ::-1], last.astype(np.int8)])

    def _draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self.model.rates_of(self.chains(points, n, rng), rng)

    def path(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        chain = self.chains(np.append(points, self.data.span[1]), 1, rng)
        return self.model.rates_of(chain, rng)[0, :-1], np.eye(self.model.rates.size)[chain[0, -1]]

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        """Bonferroni's band over the grid: stretching one cannot reach a level that it omits."""
        return self.interval(points, 1 - (1 - prob) / (self.grid[0].size + points.size))

    def likeliest(self, points: Array) -> Array:
        """The likeliest sequence of states at the knots; between two, the likeliest given both.

        The points stay out of the sequence, or a finer grid would make every jump less likely.
        """
        model, knots = self.model, self._backward[0]
        moves = model.bridges(self.record.steps, np.arange(knots.size))
        path = np.eye(model.rates.size)[kernels.likeliest(np.log(model.prior(0)), moves)]
        return self._between(path, np.vstack([path[1:], path[-1]]), points)[1].argmax(axis=1)
