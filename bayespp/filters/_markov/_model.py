"""A rate that jumps between known levels at known rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.filters._core._count_laws import CountLaw, Listed
from bayespp.filters._core._model import HiddenRate, choose
from bayespp.filters._core._record import Record, Steps
from bayespp.filters._markov import _kernels as kernels
from bayespp.simulate._dynamics import stationary_law

_NEVER = np.empty(0, dtype=np.int64)


class Expected(NamedTuple):
    """The expectation step: what the hidden path did, on average, given the data."""

    log_likelihood: float
    first: Array  # the law of the first state
    time: Array
    exposure: Array
    events: Array
    jumps: Array


@dataclass(frozen=True, eq=False)
class SwitchingRate(HiddenRate, tag="filters.SwitchingRate"):
    """The state is the levels' probabilities. A level with an error is gamma about its value."""

    rates: Array
    generator: Array
    errors: Array | None = None

    @property
    def layout(self) -> dict[str, tuple[int, ...]]:
        return {"probabilities": self.rates.shape}

    @cached_property
    def _stationary(self) -> Array:
        return stationary_law(self.generator)

    def prior(self, start: float) -> Array:
        return self._stationary.copy()

    def forward(self, state: Array, steps: Steps, restart: Array = _NEVER) -> tuple[Array, Array]:
        check_size(steps.waits.size * state.size, "probabilities", "Bin the events first.")
        return kernels.forward(state, self.generator, self.rates, *steps, restart)

    def backward(self, steps: Steps) -> Array:
        """The likelihood of each step's counts and all later data, by the state at its end."""
        waits, level = (np.append(0.0, x[:0:-1]) for x in steps[:2])
        turned = waits, level, steps.counts[::-1].copy(), steps.lump[::-1].copy()
        ones = np.ones(self.rates.size)
        return kernels.forward(ones, self.generator.T.copy(), self.rates, *turned, _NEVER)[0][:0:-1]

    def bridges(self, steps: Steps, knots: Array) -> Array:
        """Log weights [k, i, j] of the data and of going from i at knots[k] to j at the next."""
        check_size(knots.size * self.generator.size, "weights", "Bin the events first.")
        weights = np.empty((knots.size - 1, *self.generator.shape))
        for i, start in enumerate(np.eye(self.rates.size)):
            vectors, scales = self.forward(start, steps, knots)
            with np.errstate(divide="ignore"):
                weights[:, i] = np.log(vectors[knots[1:]]) + scales[knots[1:], None]
        return weights

    def expected(self, steps: Steps) -> Expected:
        (before, scales), after = self.forward(self.prior(0), steps), self.backward(steps)
        overlap, exposure = kernels.overlaps(
            before, after.copy(), self.generator, self.rates, *steps[:2]
        )
        # Each knot's smoothed law, from the side on which its own counts are not yet weighed.
        smoothed = normalised(
            after * kernels.advance(before[:-1], self.generator, self.rates, *steps[:2])
        )
        first = before[0] * self.pulled(after[:1].copy(), steps.waits[:1], steps.level[:1])[0]
        time = np.diag(overlap)
        return Expected(
            scales[-1],
            normalised(first),
            time,
            exposure + steps.lump @ smoothed,
            steps.counts @ smoothed,
            (overlap - np.diag(time)) * self.generator,
        )

    def pulled(self, after: Array, waits: Array, level: Array) -> Array:
        return kernels.advance(after, self.generator.T.copy(), self.rates, waits, level)

    def filtered(self, state: Array, record: Record, points: Array) -> Array:
        return self.resumed(self.forward(state, record.steps)[0], record, points)

    def resumed(self, vectors: Array, record: Record, points: Array) -> Array:
        """The filtered states at points, from those at the record's knots."""
        index, wait, level = record.known_steps(points)
        return kernels.advance(vectors[index], self.generator, self.rates, wait, level)

    def mean(self, states: Array, points: Array) -> Array:
        return states @ self.rates

    @property
    def _shapes(self) -> Array:
        assert self.errors is not None
        return (self.rates / self.errors) ** 2

    def quantiles(self, states: Array, points: Array, probs: Sequence[float]) -> Array:
        if self.errors is None:
            order = np.argsort(self.rates)
            return self.rates[order][choose(states[:, order].cumsum(axis=1), np.c_[list(probs)])]
        # Search a table of the levels' distribution functions, fine wherever any has its mass.
        shapes, scales = self._shapes, self.rates / self._shapes
        marks = special.ndtr(np.linspace(-7, 7, 400))[:, None]
        x = np.unique(special.gammaincinv(shapes, marks) * scales)
        table = special.gammainc(shapes, x[:, None] / scales)
        low = np.zeros((len(probs), len(states)), dtype=int)
        for jump in 2 ** np.arange(int(np.log2(x.size)), -1, -1):
            trial = np.minimum(low + jump, x.size - 1)
            low = np.where((table[trial] * states).sum(axis=-1) < np.c_[list(probs)], trial, low)
        return (x[low] + x[np.minimum(low + 1, x.size - 1)]) / 2

    def rates_of(self, chains: Array, rng: np.random.Generator) -> Array:
        """The rates along rows of states; each row has its own draw of uncertain levels."""
        if self.errors is None:
            return self.rates[chains]
        levels = rng.gamma(self._shapes, self.rates / self._shapes, (len(chains), self.rates.size))
        return np.take_along_axis(levels, chains, axis=1)

    def sample(self, states: Array, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self.rates_of(choose(states.cumsum(axis=1), rng.random((n, points.size))), rng)

    def paths(
        self, state: Array, now: float, points: Array, n: int, rng: np.random.Generator
    ) -> Array:
        waits, nothing = np.diff(points, prepend=now), np.zeros(points.size)
        moves = self.bridges(Steps(waits, nothing, nothing, nothing), np.arange(points.size + 1))
        first = choose(state.cumsum(), rng.random(n))
        cumulative = special.softmax(moves, axis=2).cumsum(axis=2)
        return self.rates_of(kernels.walk(first, cumulative, rng.random((n, points.size))), rng)

    def count_law(self, state: Array, now: float, horizon: float) -> CountLaw:
        """Exact, by inverting the generating function: state exp((Q + (z - 1) diag(rates)) t) 1."""
        most = self.rates.max() * horizon
        size = most + 10 * np.sqrt(most) + 40
        check_size(size * self.generator.size, "values", "Take a shorter time.", 2**24)
        size = fft.next_fast_len(int(size), real=True)
        z = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        exponent = (self.generator + (z - 1)[:, None, None] * np.diag(self.rates)) * horizon
        pmf = fft.irfft(_exponentials(exponent).sum(axis=2) @ state, size)
        return Listed(pmf.clip(min=0))


def normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)


def _exponentials(matrices: Array) -> Array:
    """By scaling and squaring the whole stack at once, where SciPy would loop over it."""
    halvings = int(np.log2(1 + np.abs(matrices).sum(axis=2).max())) + 3
    small, identity = matrices / 2.0**halvings, np.eye(matrices.shape[1])
    power = identity + small / 12
    for k in range(11, 0, -1):
        power = identity + small @ power / k
    for _ in range(halvings):
        power = power @ power
    return power
