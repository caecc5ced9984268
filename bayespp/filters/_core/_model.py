"""What streams and curves need of a hidden rate whose parameters are all known."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data import Clock
from bayespp.filters._core._count_laws import CountLaw
from bayespp.filters._core._record import Record


class HiddenRate(Stored, ABC):
    """A law for the rate, on floats. Subclasses are frozen dataclasses.

    A state is a flat array of fixed size that sums up the past. `states` has a row for each of
    `points`, which are sorted. Streams and `track` both go through `filtered`, so they agree.
    """

    @property
    def last_time(self) -> float:
        """The time up to which the law is defined."""
        return np.inf

    @property
    def is_constant(self) -> bool:
        """Whether the rate, though unknown, never changes."""
        return False

    @property
    @abstractmethod
    def layout(self) -> dict[str, tuple[int, ...]]:
        """The names and shapes of a state's parts, in order. The names are in the file format."""

    @abstractmethod
    def prior(self, start: float) -> Array:
        """The state before any data."""

    @abstractmethod
    def filtered(self, state: Array, record: Record, points: Array) -> Array:
        """The states at points, from that at the record's start. Past its end nothing is seen."""

    @abstractmethod
    def mean(self, states: Array, points: Array) -> Array: ...

    @abstractmethod
    def quantiles(self, states: Array, points: Array, probs: Sequence[float]) -> Array:
        """A row for each probability."""

    @abstractmethod
    def sample(self, states: Array, points: Array, n: int, rng: np.random.Generator) -> Array:
        """`n` rows of rates, independent between points."""

    @abstractmethod
    def paths(
        self, state: Array, now: float, points: Array, n: int, rng: np.random.Generator
    ) -> Array:
        """`n` joint draws of the rate at points from `now` on."""

    @abstractmethod
    def count_law(self, state: Array, now: float, horizon: float) -> CountLaw:
        """The law of the number of events in the time ahead."""

    def final(self, record: Record, state: Array | None = None) -> Array:
        """The state at a record's end."""
        state = self.prior(record.edges[0]) if state is None else state
        return self.filtered(state, record, record.edges[-1:])[0]

    def named(self, state: Array) -> dict[str, Array]:
        shapes = self.layout
        parts = np.split(state.copy(), np.cumsum([math.prod(s) for s in shapes.values()])[:-1])
        return {name: x.reshape(shapes[name]) for name, x in zip(shapes, parts, strict=True)}

    def flat(self, parts: dict[str, Array]) -> Array:
        return np.concatenate([np.ravel(parts[name]) for name in self.layout])

    def warning(self, state: Array) -> str | None:
        """Why a state should not be trusted, if it should not."""
        return None

    def check_reach(self, time: float, clock: Clock) -> None:
        if time > self.last_time:
            refuse_beyond(time, self.last_time, clock)


def refuse_beyond(time: float, last: float, clock: Clock) -> None:
    raise ValueError(
        f"The time {clock.describe(time)} is after {clock.describe(last)}, up to which the "
        "filter's functions were evaluated. Give the filter a later `until`."
    )


def choose(cumulative: Array, uniform: Array) -> Array:
    """Indices drawn from distribution functions along the last axis."""
    return (uniform[..., None] > cumulative[..., :-1]).sum(axis=-1)


def weighted_quantiles(values: Array, weights: Array, probs: Sequence[float]) -> Array:
    """Of each row of values, with weights that broadcast to them: a row for each probability."""
    order = np.argsort(values, axis=1)
    cumulative = np.take_along_axis(np.broadcast_to(weights, values.shape), order, 1).cumsum(axis=1)
    chosen = choose(cumulative, np.c_[list(probs)])
    return np.take_along_axis(values, order, axis=1)[np.arange(len(values)), chosen]
