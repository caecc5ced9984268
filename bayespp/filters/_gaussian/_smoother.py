"""The look back for a Gaussian hidden rate, by expectation propagation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._checks import ConvergenceWarning, warn
from bayespp._numerics._sites import poisson_sites
from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.data._grid import midpoints
from bayespp.filters._core._curves import StateCurve, Tracked
from bayespp.filters._core._record import Record
from bayespp.filters._gaussian import _kernels as kernels
from bayespp.filters._gaussian._model import GaussianRate, signal_moments


def gaussian_curve(model: Any, data: TimeData, causal: bool, near: Any = None) -> StateCurve:
    """The search starts from the sites of `near`, a curve of this data under a like model."""
    if causal:
        return Tracked(model, data)
    edges, counts, expected = model.cells(Record.of(data))
    observed = (counts > 0) | (expected > 0)
    knots = midpoints(edges)[observed]
    if near is not None and np.array_equal(near.knots, knots):
        precision, shift = near.sites
        sites = np.array([precision, shift + precision * np.log(near.model.level / model.level)])
    else:
        sites = model.scan(model.prior(edges[0]), edges, counts, expected)[2][:2]
        sites = np.ascontiguousarray(sites[:, observed])
    if not model.linear and observed.any():
        sites = _propagate(model, knots, sites, counts[observed], expected[observed])
    return GaussianSmoothed(model, data, knots, sites)


@dataclass(frozen=True, eq=False)
class GaussianSmoothed(StateCurve, tag="filters.GaussianSmoothed"):
    """The Gaussian process given `sites`, rows of precisions and shifts, at `knots`."""

    model: GaussianRate
    knots: Array
    sites: Array

    def _laws(self, points: Array) -> tuple[Array, Array, Array]:
        place = np.searchsorted(self.knots, points)
        return _given_sites(
            self.model,
            np.insert(self.knots, place, points),
            np.ascontiguousarray(np.insert(self.sites, place, 0.0, axis=1)),
            place + np.arange(points.size),
        )

    def states(self, points: Array) -> Array:
        return self.model.pack(points, *self._laws(points)[:2])

    def _draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self.model.rate(kernels.draw(*self._laws(points), n, rng)[0], points)

    def path(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        end = np.array(self.data.span[1:])
        (signal,), last = kernels.draw(*self._laws(np.append(points, end)), 1, rng)
        (state,) = self.model.pack(end, last, np.zeros((1, last.size, last.size)))
        return self.model.rate(signal[:-1], points), state


def _given_sites(
    model: GaussianRate, knots: Array, sites: Array, marks: Array
) -> tuple[Array, Array, Array]:
    waits, cov = model.speed * np.diff(knots, prepend=knots[0]), model.system[2]
    return kernels.smooth(np.zeros(len(cov)), cov, model.system, waits, sites, marks)


def _propagate(
    model: GaussianRate, knots: Array, sites: Array, counts: Array, expected: Array
) -> Array:
    """Expectation propagation: refit each site in the light of all the others."""
    previous, damping, change = np.full(knots.size, np.inf), 0.8, np.inf
    for _ in range(200):
        laws = _given_sites(model, knots, sites, np.arange(knots.size))
        centre, variance = signal_moments(*laws[:2])
        change, before = np.max(np.abs(centre - previous) / np.sqrt(variance)), change
        if change < 3e-3 * damping:
            return sites
        damping = max(0.1, damping / 2) if change > before else damping
        cavity = 1 / (1 / variance - sites[0]).clip(min=1 / model.system[2].trace())
        fresh = poisson_sites(
            centre + cavity * (sites[0] * centre - sites[1]), cavity, counts, expected
        )[:2]
        sites, previous = sites + damping * (fresh - sites), centre
    warn("The smoother did not converge. Give a smaller `sd`.", ConvergenceWarning)
    return sites
