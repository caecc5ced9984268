"""What a set of draws of a Hawkes process's parameters implies: sums, cascades and their means."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from bayespp._checks import warn
from bayespp._numerics._history._kernels import Kernel
from bayespp._numerics._history._sums import drawn_sums
from bayespp._numerics._history._timeline import EVENT, Timeline
from bayespp._types import Array

Generation = tuple[Array, Array, Array]  # each event's draw, time and mark
# A cascade counts as explosive past this many events, plus this many for each in its first
# generation, which a branching ratio of 0.995 would give.
_LEAST_FOLLOWED, _GROWTH = 10_000, 200


def mean_weight(effects: Array, marks: Array) -> Array:
    """The mean of exp(effect mark) over the marks, for each effect."""
    if not effects.any():
        return np.ones(effects.size)
    distinct, counts = np.unique(marks, return_counts=True)
    return np.array([np.exp(effect * distinct) @ counts for effect in effects]) / marks.size


@dataclass(frozen=True, eq=False)
class Triggering:
    """An event with mark m adds ``strength * exp(effect * m) * kernel(u)`` at the lag u.

    `values` has a row for each draw: the strength, the kernel's shape and the effect. A `state`
    is over (term, draw), and holds what earlier events have left in each exponential.
    """

    kernel: Kernel
    values: Array

    @property
    def shape(self) -> Array:
        return np.ascontiguousarray(self.values[:, 1:-1].T)

    @cached_property
    def mixture(self) -> tuple[Array, Array]:
        rates, amplitudes = self.kernel.mixture(self.shape)
        return rates, amplitudes * self.values[:, 0]

    def _sweep(
        self,
        timeline: Timeline,
        marks: Array,
        wanted: Array,
        mixture: tuple[Array, Array],
        state: Array | None = None,
    ) -> Array:
        """Sums over (draw, wanted row). A given `state` is carried on, and left as at the end."""
        n, step = len(self.values), timeline.step
        if state is None:
            state = np.zeros(mixture[1].shape)
        else:
            step = step.clip(min=0)
        sums = np.zeros((np.count_nonzero(wanted), n))
        rows = step, timeline.kind, timeline.on_rows(marks), wanted
        drawn_sums(*rows, self.values[:, -1].copy(), *mixture, state, np.empty(n), sums)
        return sums.T

    def intensity(self, timeline: Timeline, marks: Array, wanted: Array) -> Array:
        """The triggered intensity at the rows that a mask wants, with a row for each draw."""
        return self._sweep(timeline, marks, wanted, self.mixture)

    def integral(self, timeline: Timeline, marks: Array, wanted: Array) -> Array:
        """Its integral from the trial's start: all that events can give, less what is left."""
        rates, amplitudes = self.mixture
        areas = amplitudes / rates
        mixture = np.vstack([rates, np.zeros_like(rates[:1])]), np.vstack([-areas, areas.sum(0)])
        return self._sweep(timeline, marks, wanted, mixture)

    def advance(
        self, state: Array | None, t: Array, marks: Array, start: float, end: float
    ) -> tuple[Array, Array]:
        """The triggered intensity at sorted events, and the state at `end` from that at `start`.

        With no `state` there is no past, and only the state is worked out.
        """
        timeline = Timeline.of([t], [np.array([[start, end]])])
        wanted = (timeline.kind == EVENT) & (state is not None)
        state = np.zeros(self.mixture[1].shape) if state is None else state.copy()
        return self._sweep(timeline, marks, wanted, self.mixture, state), state

    def expected(self, state: Array, background: Array, widths: Array, pool: Array) -> Array:
        """The mean intensity in each step to come, with every generation of offspring.

        It is taken as constant within a step, and `background` is over (draw, step).
        """
        rates, amplitudes = self.mixture
        weight, mean = mean_weight(self.values[:, -1], pool), np.empty(background.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for i, width in enumerate(widths):
                lasting = exprel(-rates * width)
                inherited = background[:, i] + (amplitudes * state * lasting).sum(axis=0)
                own = weight * (amplitudes / rates * (1 - lasting)).sum(axis=0)
                mean[:, i] = np.fmin(inherited / np.maximum(1 - own, 1e-6), 1e100)
                state = state * np.exp(-rates * width) + weight * mean[:, i] * width * lasting
        return mean

    def inherited(
        self, state: Array, length: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The draw and the delay of each direct offspring that earlier events have in `length`."""
        rates, amplitudes = np.broadcast_arrays(*self.mixture)
        reach = -np.expm1(-rates * length)
        chosen = np.repeat(
            np.arange(state.size), rng.poisson(amplitudes * state * reach / rates).flat
        )
        delay = -np.log1p(-rng.random(chosen.size) * reach.flat[chosen]) / rates.flat[chosen]
        return chosen % len(self.values), delay

    def cascade(
        self, draw: Array, t: Array, end: float, pool: Array, most: float, rng: np.random.Generator
    ) -> Iterator[Generation]:
        """These events and each generation of their offspring up to `end`, with marks from `pool`.

        A draw is followed until it has more than `most` events.
        """
        shapes, totals = self.shape, np.zeros(len(self.values))
        while True:
            marks = rng.choice(pool, t.size)
            yield draw, t, marks
            if not t.size:
                return
            totals += np.bincount(draw, minlength=totals.size)
            reach = self.kernel.share(end - t, shapes[:, draw])
            expected = self.values[draw, 0] * np.exp(self.values[draw, -1] * marks) * reach
            expected = np.where(totals[draw] > most, 0, np.minimum(expected, most))
            parent = np.repeat(np.arange(t.size), rng.poisson(expected))
            draw = draw[parent]
            delay = self.kernel.delay(rng.random(parent.size) * reach[parent], shapes[:, draw])
            t = np.minimum(t[parent] + delay, end)

    def counts(
        self,
        state: Array | None,
        mass: Array,
        cells: Array,
        edges: Array,
        pool: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Simulate each draw across `cells`, and count its events between `edges`.

        `mass` is the background's integral over (draw, cell), and `state` is at the first cell.
        """
        chosen = np.repeat(np.arange(mass.size), rng.poisson(mass).flat)
        draw, cell = np.divmod(chosen, mass.shape[1])
        t = cells[cell] + rng.random(cell.size) * np.diff(cells)[cell]
        if state is not None:
            heirs, delay = self.inherited(state, cells[-1] - cells[0], rng)
            draw, t = np.append(draw, heirs), np.append(t, cells[0] + delay)
        most = _LEAST_FOLLOWED + _GROWTH * t.size / len(mass)
        counts = np.zeros((len(mass), edges.size), np.int64)
        for own, times, _ in self.cascade(draw, t, cells[-1], pool, most, rng):
            np.add.at(counts, (own, edges[:-1].searchsorted(times, "right")), 1)
        if (counts.sum(axis=1) > most).any():
            warn(
                "Some simulated cascades were explosive, and were cut short. The mean and the "
                "upper end of these counts are too low: ask for a shorter time."
            )
        return counts[:, 1:]
