"""What `check`, `compare` and forecasts need of a process whose events depend on earlier ones."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespp._checks import check_size
from bayespp._numerics._history._timeline import EVENT, Timeline
from bayespp._types import Array
from bayespp.data import Events
from bayespp.result._curve import BATCH_VALUES, SampledCurve
from bayespp.result._history._rate import rate_integrals

_SIMULATED_EVENTS = 2**16  # of the rate's own, at once; their offspring can be 200 times as many


@dataclass(frozen=True, eq=False)
class HistoryCurve(SampledCurve):
    """A process's parameters and the rate beneath it, whose draws belong together.

    An `index` picks draws, a row each, and None stands for the estimate. `events` are the data,
    with any rounded times spread.
    """

    events: Events
    rate: SampledCurve
    values: Array  # over chain, draw and parameter
    estimate: Array

    @property
    def band_kind(self) -> str:
        return self.rate.band_kind

    @property
    def forecasts(self) -> bool:
        return self.rate.forecasts

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def parameters(self, index: Array | None) -> Array:
        return (
            self.estimate[None] if index is None else self.values.reshape(self.n_samples, -1)[index]
        )

    @cached_property
    def reaches(self) -> Array:
        """Rows of when each trial was first and last watched; empty, if it never was."""
        rows = (self.events.windows.of(i) for i in range(self.events.n_trials))
        return np.array([(r[0, 0], r[-1, 1]) if len(r) else (np.inf, -np.inf) for r in rows])

    @property
    def end(self) -> float:
        return float(self.reaches[:, 1].max())

    @property
    def last_trials(self) -> Array:
        """Those watched to the end, which a forecast continues."""
        return np.flatnonzero(self.reaches[:, 1] == self.end)

    @abstractmethod
    def intensity(
        self, events: Events, timeline: Timeline, kind: int, index: Array | None
    ) -> Array:
        """The conditional intensity in the rows of one kind, on a timeline of these events."""

    @abstractmethod
    def increments(self, events: Events, timeline: Timeline, index: Array | None) -> Array:
        """Its integral over the step up to each row, or zero if that was not watched."""

    @abstractmethod
    def _simulate(
        self, edges: Array, trial: int | None, index: Array, rng: np.random.Generator
    ) -> Array:
        """Counts between edges, for a new trial or else for what follows the end of this one."""

    def parts(self, index: Array, size: int) -> Iterator[Array]:
        """Draws in groups small enough to hold `size` numbers for each."""
        rows = max(1, BATCH_VALUES // max(size, self.rate.grid[0].size))
        return (index[done : done + rows] for done in range(0, index.size, rows))

    def pointwise(self, line: Timeline, starts: Array, index: Array | None) -> Array:
        """The log density of the runs of events that begin at `starts`, each given those before.

        The silence after the last event belongs to the last run.
        """
        spent = np.cumsum(self.increments(self.events, line, index), axis=1)
        spent = spent[:, np.append(line.events[starts[1:] - 1], -1)]
        logs = np.log(self.intensity(self.events, line, EVENT, index))
        return np.add.reduceat(logs, starts, axis=1) - np.diff(spent, axis=1, prepend=0)

    def new_trials(self, edges: Array, index: Array, rng: np.random.Generator) -> Array:
        """Counts between edges, for a trial from each draw that starts with no past."""
        parts = self.parts(index, self._work(self.events.span[0], edges, index.size))
        return np.vstack([self._simulate(edges, None, part, rng) for part in parts])

    def _work(self, start: float, edges: Array, n: int) -> int:
        """The size, for `parts`, of one simulation from `start`."""
        expected = rate_integrals(self.rate, np.array([start, edges[-1]]), None)[0, 1]
        check_size(n * expected, "simulated events", "Ask for fewer draws or a shorter time.")
        return BATCH_VALUES // _SIMULATED_EVENTS * int(expected + 1) + edges.size

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        """Inside the window a new trial is simulated, and after it what follows the real one."""
        start, end, share = self.events.span[0], self.end, exposure / np.diff(edges)
        if share.max() > 1 + 1e-6:
            raise ValueError("Dependent events do not scale with `exposure`. Keep it to at most 1.")
        edges = np.where(np.abs(edges - end) < 1e-9 * (end - start), end, edges)
        index = rng.choice(self.n_samples, n, replace=n > self.n_samples)
        counts = np.zeros((n, edges.size - 1), np.int64)
        if edges[0] < end:
            counts += self.new_trials(edges.clip(max=end), index, rng)
        trials = rng.choice(self.last_trials, n)
        for trial in np.unique(trials) if edges[-1] > end else ():
            for rows in self.parts(np.flatnonzero(trials == trial), self._work(end, edges, n)):
                counts[rows] += self._simulate(edges.clip(min=end), trial, index[rows], rng)
        return counts if share.min() > 1 - 1e-6 else rng.binomial(counts, share.clip(max=1))
