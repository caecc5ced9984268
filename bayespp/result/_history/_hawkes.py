"""The conditional intensity of a Hawkes process."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespp._numerics._history._kernels import KERNELS, Kernel
from bayespp._numerics._history._timeline import EVENT, PROBE, Timeline
from bayespp._numerics._history._triggering import Triggering
from bayespp._types import Array, Axes
from bayespp.data import Events
from bayespp.data._grid import midpoints
from bayespp.result._history._curve import HistoryCurve
from bayespp.result._history._integrable import IntegrableCurve
from bayespp.result._history._rate import rate_integrals, rate_masses, rate_rows

_EVEN_CELLS, _EVENT_CELLS = 1024, 6144  # of the grid: spread evenly, and set after events
_FUTURE_STEPS = 256  # in which the mean of a cascade is followed, to about 1%


@dataclass(frozen=True, eq=False)
class HawkesCurve(HistoryCurve, IntegrableCurve, tag="result.HawkesCurve"):
    """The background plus what earlier events trigger, averaged over the trials under way.

    After the end it is the mean over all cascades to come. The parameters are as `Triggering`
    has them, for marks that count from `least_mark`, or for none.
    """

    kernel: str
    least_mark: float | None = None

    @cached_property
    def delays(self) -> Kernel:
        return KERNELS[self.kernel](float(np.ptp(self.events.span)))

    def triggering(self, index: Array | None) -> Triggering:
        return Triggering(self.delays, self.parameters(index))

    def marks(self, events: Events) -> Array:
        if self.least_mark is None or events.marks is None:
            return np.zeros(len(events))
        return events.marks - self.least_mark

    @cached_property
    def pool(self) -> Array:
        """The marks that simulated events are given."""
        return np.zeros(1) if self.least_mark is None else self.marks(self.events)

    @cached_property
    def grid(self) -> Axes:
        t, (own,) = self.events.t, self.rate.grid
        edges = own if own.size > _EVEN_CELLS else np.linspace(*self.events.span, _EVEN_CELLS + 1)
        each = min(8, _EVENT_CELLS // t.size)
        if self.events.n_trials > 1 or each < 2 or not self.estimate[0]:
            return (edges,)
        shares = 1 - (1 - np.arange(each) / each) ** 2
        after = t[:, None] + self.delays.delay(shares, self.estimate[1:-1])
        after = after[after < np.append(t[1:], self.end)[:, None]]
        edges = np.union1d(edges, after)
        apart = np.diff(edges) > 1e-9 * self.delays.length
        return (np.append(edges[:-1][apart], edges[-1]),)

    def refine(self, axes: Axes) -> Axes:
        (edges,), own = self.rate.refine(axes), self.grid[0]
        if edges[-1] > self.end:
            own = np.append(own, self.end + (edges[-1] - self.end) * np.geomspace(1e-4, 1, 64)[:-1])
        return (np.union1d(edges, own[(own > edges[0]) & (own < edges[-1])]),)

    def intensity(
        self, events: Events, timeline: Timeline, kind: int, index: Array | None
    ) -> Array:
        wanted = timeline.kind == kind
        triggered = self.triggering(index).intensity(timeline, self.marks(events), wanted)
        if kind == EVENT:
            triggered = triggered[:, timeline.events.searchsorted(timeline.untied)]
        return rate_rows(self.rate, timeline.t[wanted], index) + triggered

    def increments(self, events: Events, timeline: Timeline, index: Array | None) -> Array:
        every = np.ones(timeline.t.size, bool)
        total = self.triggering(index).integral(timeline, self.marks(events), every)
        total += rate_integrals(self.rate, timeline.t, index)
        return np.diff(total, axis=1, prepend=0).clip(min=0) * timeline.watched

    def _cohorts(self, at: Array) -> Iterator[tuple[float, Timeline, Array]]:
        """Trials that end together, pooled: their end, timeline with probes, and marks."""
        ends, marks = self.reaches[:, 1][self.events.trial_index], self.marks(self.events)
        for end in np.unique(ends):
            own = np.flatnonzero((ends == end) & (self.events.t < at[-1]))
            own = own[np.argsort(self.events.t[own], kind="stable")]
            yield end, Timeline.of([self.events.t[own]], [np.empty((0, 2))], at), marks[own]

    def _under_way(self, at: Array) -> Array:
        opens, closes = np.sort(self.reaches[self.reaches[:, 0] < np.inf].T, axis=1)
        return np.maximum(opens.searchsorted(at, "right") - closes.searchsorted(at), 1)

    def state(self, trial: int, triggering: Triggering) -> Array:
        own = slice(*self.events.offsets[trial : trial + 2])
        t, marks = self.events.t[own], self.marks(self.events)[own]
        return triggering.advance(None, t, marks, self.events.span[0], self.end)[1]

    def _to_come(self, last: float, index: Array | None) -> tuple[Array, Array]:
        """Steps from the end to `last`, and rows of the mean triggered intensity in each."""
        triggering, length = self.triggering(index), last - self.end
        first = min(float(self.delays.delay(0.02, self.estimate[1:-1])), length / _FUTURE_STEPS)
        steps = self.end + np.geomspace(first, length, _FUTURE_STEPS)[:-1]
        (edges,) = self.rate.refine((np.union1d(steps, [self.end, last]),))
        state = np.mean([self.state(trial, triggering) for trial in self.last_trials], axis=0)
        background = rate_rows(self.rate, midpoints(edges), index)
        return edges, triggering.expected(state, background, np.diff(edges), self.pool) - background

    def _rows(self, points: Array, index: Array | None) -> Array:
        at, place = np.unique(points, return_inverse=True)
        past, values = at[at <= self.end], rate_rows(self.rate, at, index)
        triggering, under_way = self.triggering(index), self._under_way(past)
        for end, timeline, marks in self._cohorts(past) if past.size else ():
            triggered = triggering.intensity(timeline, marks, timeline.kind == PROBE)
            values[:, : past.size] += triggered * ((past <= end) / under_way)
        if past.size < at.size:
            edges, means = self._to_come(at[-1] + 0.03 * (at[-1] - self.end), index)
            for row, mean in zip(values, means, strict=True):
                row[past.size :] += np.interp(at[past.size :], midpoints(edges), mean)
        return values[:, place]

    def evaluate(self, points: Array, index: Array) -> Array:
        return self._rows(points, index)

    def mean(self, points: Array) -> Array:
        return super().mean(points) if self.band_kind == "credible" else self._rows(points, None)[0]

    def masses(self, edges: Array, index: Array | None) -> Array:
        mass = np.diff(rate_integrals(self.rate, edges, index))
        if edges[0] < self.end:
            cuts = np.union1d(edges, self.reaches.clip(edges[0], edges[-1]))
            centres, triggering = midpoints(cuts), self.triggering(index)
            first = cuts.searchsorted(edges[:-1])
            for end, timeline, marks in self._cohorts(cuts):
                pieces = np.diff(triggering.integral(timeline, marks, timeline.kind == PROBE))
                pieces = pieces.clip(min=0) * ((centres < end) / self._under_way(centres))
                mass += np.add.reduceat(pieces, first, axis=1)
        if edges[-1] > self.end + 1e-9 * self.delays.length:
            steps, means = self._to_come(edges[-1], index)
            for row, total in zip(mass, np.cumsum(means * np.diff(steps), axis=1), strict=True):
                row += np.diff(np.interp(edges, steps, np.append(0, total)))
        return mass

    def _simulate(
        self, edges: Array, trial: int | None, index: Array, rng: np.random.Generator
    ) -> Array:
        triggering = self.triggering(index)
        state = None if trial is None else self.state(trial, triggering)
        start = self.events.span[0] if trial is None else self.end
        cells, mass = rate_masses(self.rate, start, edges[-1], index)
        return triggering.counts(state, mass, cells, edges, self.pool, rng)
