"""A rate driven by a Gaussian state: log-Gaussian, or linear for the best linear filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.filters._core._baseline import Baseline
from bayespp.filters._core._count_laws import CountLaw, with_moments
from bayespp.filters._core._model import HiddenRate
from bayespp.filters._core._record import Record
from bayespp.filters._gaussian import _kernels as kernels
from bayespp.simulate._dynamics import matern_system

MAX_STEPS = 2**22
_HEAD = 4  # a state opens with its cell's start, count and expected count, and the time seen to
_FORECAST_CELLS = 256


@dataclass(frozen=True, eq=False)
class GaussianRate(HiddenRate, tag="filters.GaussianRate"):
    """The rate is level × baseline × exp(signal), or × (1 + signal) if `linear`.

    Events are counted in cells of width `step` from `origin`. A state holds the Gaussian law at
    the start of the open cell and that cell's totals so far, so updates may stop anywhere.
    """

    level: float
    sd: float
    timescale: float
    smoothness: float
    level_sd: float
    origin: float
    step: float
    baseline: Baseline | None = None
    linear: bool = False

    @property
    def last_time(self) -> float:
        baseline = self.baseline
        return np.inf if baseline is None or baseline.periodic else float(baseline.edges[-1])

    @property
    def speed(self) -> float:
        return float(np.sqrt(2 * self.smoothness) / self.timescale)

    @cached_property
    def system(self) -> Array:
        nilpotent, stationary = matern_system(self.smoothness)
        system = np.zeros((3, len(nilpotent) + 1, len(nilpotent) + 1))
        system[:, :-1, :-1] = nilpotent, nilpotent @ nilpotent / 2, self.sd**2 * stationary
        system[2, -1, -1] = self.level_sd**2
        return system

    @property
    def layout(self) -> dict[str, tuple[int, ...]]:
        size = len(self.system[0])
        head = dict.fromkeys(("cell_start", "cell_count", "cell_expected", "seen_until"), ())
        return {**head, "mean": (size,), "covariance": (size, size)}

    def prior(self, start: float) -> Array:
        cov = self.system[2]
        return np.concatenate([[start, 0, 0, start], np.zeros(len(cov)), cov.ravel()])

    def _unpack(self, states: Array) -> tuple[Array, Array]:
        size = len(self.system[0])
        covs = states[:, _HEAD + size :].reshape(-1, size, size)
        return states[:, _HEAD : _HEAD + size].copy(), covs.copy()

    def pack(self, points: Array, means: Array, covs: Array) -> Array:
        """States with no open cell."""
        nothing = np.zeros(points.size)
        return np.column_stack(
            [points, nothing, nothing, points, means, covs.reshape(points.size, -1)]
        )

    def scale(self, points: Array) -> Array:
        return self.level * (
            np.ones(points.size) if self.baseline is None else self.baseline.at(points)
        )

    def expected(self, starts: Array, ends: Array) -> Array:
        """The count that the level and the baseline give."""
        plain = self.baseline is None
        return self.level * (ends - starts if plain else self.baseline.integrals(starts, ends))  # type: ignore[union-attr]

    def _lattice(self, record: Record) -> Array:
        """The cell edges after the record's start, up to its end."""
        start, end = record.edges[[0, -1]]
        first, last = np.floor((np.array([start, end]) - self.origin) / self.step)
        if record.level.any():
            check_size(last - first, "steps", "Give the filter a larger `step`.", MAX_STEPS)
            index = np.arange(first, last + 2)
        else:  # an outage is crossed in one move
            index = np.unique(np.add.outer([first, last], [-1, 0, 1, 2]))
        edges = self.origin + self.step * index
        return edges[(edges > start) & (edges <= end)]

    def _totals(self, record: Record, edges: Array, points: Array) -> tuple[Array, Array]:
        """Counts and expected counts from the record's start to cell edges, and then to points."""
        changes = np.flatnonzero(np.diff(record.level)) + 1
        breaks, level = record.edges[np.append(0, changes)], record.level[np.append(0, changes)]
        cuts = np.union1d(breaks, edges)
        level = level[np.searchsorted(breaks, cuts, side="right") - 1]
        mass = np.append(0, np.cumsum(level[:-1] * self.expected(cuts[:-1], cuts[1:])))
        last = np.searchsorted(cuts, points, side="right") - 1
        partial = mass[last] + level[last] * self.expected(cuts[last], points)
        before = (np.searchsorted(record.edges, edges) - 1).clip(min=0)
        counts = np.append(0, np.cumsum(record.counts))[np.append(before, record.known(points)[0])]
        return counts, np.append(mass[np.searchsorted(cuts, edges)], partial)

    def cells(self, record: Record) -> tuple[Array, Array, Array]:
        """The edges, counts and expected counts of a whole record's cells."""
        if self.baseline is not None:
            self.baseline.check_allows(record)
        if record.binned:
            expected = self.expected(record.edges[:-1], record.edges[1:])
            return record.edges, record.counts, record.level * expected
        edges = np.append(record.edges[0], self._lattice(record))
        counts, expected = self._totals(record, edges, record.edges[-1:])
        return np.append(edges, record.edges[-1]), np.diff(counts), np.diff(expected)

    def scan(
        self, state: Array, edges: Array, counts: Array, expected: Array
    ) -> tuple[Array, Array, Array]:
        """The means and covariances at the edges; each cell's precision, shift and log evidence."""
        means, covs = (np.repeat(x, edges.size, axis=0) for x in self._unpack(state[None]))
        widths = self.speed * np.diff(edges)
        found = kernels.absorb(
            means, covs, self.system, widths, counts, expected, self.linear, True
        )
        return means, covs, found

    def filtered(self, state: Array, record: Record, points: Array) -> Array:
        if record.binned:
            state = self.pack(record.edges[:1], *self.settle(state[None], record.edges[:1]))[0]
            means, covs, _ = self.scan(state, *self.cells(record))
            index = record.known(points)[0]
            return self.pack(record.edges[index], means[index], covs[index])
        if self.baseline is not None:
            self.baseline.check_allows(record)
        seen, edges = (
            np.minimum(points, record.edges[-1]),
            np.append(record.edges[0], self._lattice(record)),
        )
        totals = np.array(self._totals(record, edges, seen))
        totals[:, 0], edges[0] = -state[1:3], state[0]  # the open cell goes on
        closed = np.diff(totals[:, : edges.size])
        means, covs, _ = self.scan(state, edges, closed[0].copy(), closed[1].copy())
        index = np.searchsorted(edges, seen, side="right") - 1
        states = self.pack(edges[index], means[index], covs[index])
        states[:, 1:3], states[:, 3] = (totals[:, edges.size :] - totals[:, index]).T, seen
        return states

    def settle(self, states: Array, points: Array) -> tuple[Array, Array]:
        """The Gaussian laws at the points: take in each open cell, then move on."""
        means, covs = self._unpack(states)
        start, counts, expected, seen = states[:, :_HEAD].T.copy()
        nothing = np.zeros(points.size)
        for width, n, mass in ((seen - start, counts, expected), (points - seen, nothing, nothing)):
            scaled = self.speed * width
            kernels.absorb(means, covs, self.system, scaled, n, mass, self.linear, False)
        return means, covs

    def signal(self, states: Array, points: Array) -> tuple[Array, Array]:
        """The signal's mean and variance."""
        return signal_moments(*self.settle(states, points))

    def rate(self, signal: Array, points: Array) -> Array:
        return self.scale(points) * (1 + signal if self.linear else np.exp(signal))

    def mean(self, states: Array, points: Array) -> Array:
        centre, variance = self.signal(states, points)
        return self.rate(centre if self.linear else centre + variance / 2, points)

    def quantiles(self, states: Array, points: Array, probs: Sequence[float]) -> Array:
        centre, variance = self.signal(states, points)
        ends = self.rate(centre + ndtri(probs)[:, None] * np.sqrt(variance), points)
        return ends.clip(min=self.rate(centre, points).clip(max=0))

    def sample(self, states: Array, points: Array, n: int, rng: np.random.Generator) -> Array:
        centre, variance = self.signal(states, points)
        return self.rate(rng.normal(centre, np.sqrt(variance), (n, points.size)), points)

    def _ahead(self, state: Array, now: float, points: Array) -> tuple[Array, Array, Array]:
        (mean,), (cov,) = self.settle(state[None], np.array([now]))
        waits, sites = self.speed * np.diff(points, prepend=now), np.zeros((2, points.size))
        return kernels.smooth(mean, cov, self.system, waits, sites, np.arange(points.size))

    def paths(
        self, state: Array, now: float, points: Array, n: int, rng: np.random.Generator
    ) -> Array:
        return self.rate(kernels.draw(*self._ahead(state, now, points), n, rng)[0], points)

    def count_law(self, state: Array, now: float, horizon: float) -> CountLaw:
        """Poisson, with a log-normal (if linear, gamma) mean that has the integral's moments."""
        edges = now + horizon * np.linspace(0, 1, _FORECAST_CELLS + 1) ** 2
        t, weights = midpoints(edges), self.expected(edges[:-1], edges[1:])
        means, covs, _ = self._ahead(state, now, t)
        centre, variance = signal_moments(means, covs)
        reach = covs[:, :, 0] + covs[:, :, -1]

        def covariance(u: Array) -> Array:
            """Between the signal at each cell's middle, by row, and at a scaled time u later."""
            own, first, second = reach[:, :1], *(reach @ self.system[i, 0, :, None] for i in (0, 1))
            found = np.exp(-u) * (own + u * (first + u * second)) + reach[:, -1:]
            return found if self.linear else np.expm1(found)

        pairs = np.triu(covariance(self.speed * np.abs(t - t[:, None])), 1)
        # Within a cell lags have a triangular law; its nodes crowd near 0 for cells that are long.
        nodes = (np.arange(64) + 0.5) / 64
        lags = self.speed * np.diff(edges)[:, None] * nodes**3
        within = np.average(covariance(lags), axis=1, weights=nodes**2 * (1 - nodes**3))
        if not self.linear:
            weights = weights * np.exp(centre + variance / 2)
        mean = weights @ (1 + centre) if self.linear else weights.sum()
        spread = 2 * weights @ pairs @ weights + weights**2 @ within
        return with_moments(mean, spread, log_normal=not self.linear)


def signal_moments(means: Array, covs: Array) -> tuple[Array, Array]:
    variance = covs[:, 0, 0] + 2 * covs[:, 0, -1] + covs[:, -1, -1]
    return means[:, 0] + means[:, -1], variance.clip(min=0)


def default_step(model: GaussianRate, trials: float = 1.0) -> float:
    """A fifth of the time over which the filter remembers, where the rate is on the high side."""
    typical = model.level * trials * (1.0 if model.baseline is None else model.baseline.average)
    high = typical * (1.0 if model.linear else np.exp(min(1.5 * model.sd, 5)))
    sharpness = 1 + 4 * model.sd**2 * high / model.speed
    return float(0.2 / (model.speed * sharpness ** (1 / (2 * model.smoothness + 1))))
