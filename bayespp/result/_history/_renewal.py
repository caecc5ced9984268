"""The rate of a renewal process, and its conditional intensity."""

from dataclasses import dataclass

import numpy as np

from bayespp._numerics._history._intervals import LAWS
from bayespp._numerics._history._timeline import OPEN, PROBE, Timeline
from bayespp._types import Array, Axes
from bayespp.data import Events
from bayespp.result._history._curve import HistoryCurve
from bayespp.result._history._events import timeline_of
from bayespp.result._history._rate import rate_integrals, rate_rows

_LEAST_AGE = 1e-100  # at which every law's hazard is finite
_MOST_CELLS = 2**14
_REMEMBERED, _SIMULATIONS = 50, 8000  # events ahead whose mean is simulated, and how often


@dataclass(frozen=True, eq=False)
class RenewalCurve(HistoryCurve, tag="result.RenewalCurve"):
    """The mean rate, or if `conditional` the hazard of the trials that are being watched.

    Its one parameter is the shape of the intervals' law.
    """

    law: str
    conditional: bool = False

    @property
    def grid(self) -> Axes:
        if not self.conditional:
            return self.rate.grid
        return (np.linspace(*self.events.span, min(8 * len(self.events), _MOST_CELLS) + 1),)

    def refine(self, axes: Axes) -> Axes:
        return super().refine(axes) if self.conditional else self.rate.refine(axes)

    def _ages(self, timeline: Timeline, index: Array | None) -> tuple[Array, Array, Array]:
        """At each row, the rescaled time of silence, and whether an event began it.

        Also the log probability of that silence.
        """
        law, shape = LAWS[self.law], self.parameters(index)
        rows = np.arange(timeline.t.size)
        began = np.append(0, np.maximum.accumulate(np.where(timeline.kind == PROBE, 0, rows))[:-1])
        passed = rate_integrals(self.rate, timeline.t, index)
        age = np.maximum((passed - passed[:, began]) * timeline.watched, _LEAST_AGE)
        opened = timeline.kind[began] == OPEN
        log_tail = law.log_survival(age, shape)
        log_tail[:, opened] = law.log_silence(age[:, opened], shape)
        return age, ~opened, log_tail

    def intensity(
        self, events: Events, timeline: Timeline, kind: int, index: Array | None
    ) -> Array:
        law, shape, wanted = LAWS[self.law], self.parameters(index), timeline.kind == kind
        age, renewed, log_tail = (a[..., wanted] for a in self._ages(timeline, index))
        log_density = law.log_density(age, shape)
        log_density[:, ~renewed] = law.log_survival(age[:, ~renewed], shape)
        hazard = np.exp((log_density - log_tail).clip(min=-700))
        return rate_rows(self.rate, timeline.t[wanted], index) * hazard

    def increments(self, events: Events, timeline: Timeline, index: Array | None) -> Array:
        spent = -self._ages(timeline, index)[2] * timeline.watched
        after_probe = np.flatnonzero(timeline.kind[:-1] == PROBE) + 1
        spent[:, after_probe] -= spent[:, after_probe - 1]
        return spent.clip(min=0)

    def _rows(self, points: Array, index: Array | None) -> Array:
        if not self.conditional:
            return rate_rows(self.rate, points, index)
        at, place = np.unique(points, return_inverse=True)
        rate = rate_rows(self.rate, at, index)
        total, watching = np.zeros(rate.shape), np.zeros(at.size)
        for i in range(self.events.n_trials):
            own = self.events.keep_trials(np.array([i]))
            line = timeline_of(own, at)
            watched = line.watched[line.kind == PROBE]
            total += np.where(watched, self.intensity(own, line, PROBE, index), 0)
            watching += watched
        return np.where(watching > 0, total / np.maximum(watching, 1), rate)[:, place]

    def evaluate(self, points: Array, index: Array) -> Array:
        return self._rows(points, index)

    def mean(self, points: Array) -> Array:
        return self._rows(points, None)[0]

    def cell_means(self, axes: Axes) -> Array:
        """Just after the end, the mean depends on when the last event came, and is simulated."""
        (edges,), means = axes, super().cell_means(axes)
        widths = np.diff(edges)
        near = np.count_nonzero(np.cumsum(means * widths) < _REMEMBERED)
        if near and edges[0] > self.end - 1e-9 * np.ptp(self.events.span):
            rng = np.random.default_rng(0)
            counts = self.sample_counts(edges[: near + 1], widths[:near], _SIMULATIONS, rng)
            means[:near] = counts.mean(axis=0) / widths[:near]
        return means

    def _simulate(
        self, edges: Array, trial: int | None, index: Array, rng: np.random.Generator
    ) -> Array:
        law, shape = LAWS[self.law], self.parameters(index)[:, 0]
        if trial is None:
            passed = rate_integrals(self.rate, edges, index)
            first = rng.random(index.size) * law.draw_covering(shape, rng)
        else:
            opened, t = self.events.windows.of(trial)[-1, 0], self.events.of_trial(trial)
            renewed = bool(t.size and t[-1] >= opened)
            times = np.r_[t[-1] if renewed else opened, self.end, edges]
            passed = rate_integrals(self.rate, times, index)
            first = law.draw_wait(passed[:, 1], renewed, shape, rng)
            passed = passed[:, 2:] - passed[:, 1:2]
        arrivals = law.arrivals(first, shape, passed.max(), rng)
        return np.diff([row.searchsorted(own) for row, own in zip(arrivals, passed, strict=True)])
