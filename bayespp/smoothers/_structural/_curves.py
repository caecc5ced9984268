"""The rate and its terms as curves."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayespp._numerics._quadrature import normal_rule
from bayespp._types import Array, Axes
from bayespp.data._grid import midpoints
from bayespp.result import Curve
from bayespp.result._curve import BATCH_VALUES, SUMMARY_DRAWS, tails
from bayespp.smoothers._structural._posterior import Law, Posterior, Terms

_HEADROOM = 0.3  # in logs, above the record's highest rate
_FACTOR_CEILING = 5.0  # in logs, for a term that is a factor
_SUMMARY_VALUES = 2**20  # cells times draws, that the interval of a total rests on


class Link(NamedTuple):
    """From a sum of terms to a curve: exponential up to a ceiling, and logarithmic far above it.

    So a rise is carried on, but neither it nor a long tail can explode.
    """

    log_scale: Array
    ceiling: Array

    def __call__(self, signal: Array) -> Array:
        excess = (signal - self.ceiling).clip(min=0)
        return np.asarray(np.exp(signal - excess + self.log_scale) * (1 + 2 * np.log1p(excess / 2)))


@dataclass(frozen=True, eq=False)
class TermCurve(Curve, tag="smoothers.TermCurve"):
    """The exponential of a sum of terms, as a factor. It is constant on each cell."""

    posterior: Posterior
    terms: Terms
    log_scale: float = 0.0
    level_variance: float = 0.0  # of the log, from knowing the mean of unequal trials only roughly

    @property
    def forecasts(self) -> bool:
        return True

    @cached_property
    def grid(self) -> Axes:
        low, high = self.posterior.design.lattice.span
        return (np.concatenate([[low], self.posterior.edges[1:-1], [high]]),)

    def refine(self, axes: Axes) -> Axes:
        (edges,), lattice = axes, self.posterior.design.lattice
        own = lattice.through(float(edges[-1]))
        own = own[(own > edges[0]) & (own < edges[-1])]
        after = np.searchsorted(edges, own)
        apart = np.minimum(edges[after] - own, own - edges[after - 1]) > 1e-6 * lattice.step
        return (np.union1d(edges, own[apart]),)

    def _link(self, law: Law) -> Link:
        return Link(np.array(self.log_scale), _FACTOR_CEILING + law.covariates)

    def _cells(self, points: Array) -> tuple[Array, Array, Array, Law]:
        edges, cell = self.posterior.design.lattice.locate(points)
        cells, back = np.unique(cell, return_inverse=True)
        law = self.posterior.law(self.terms, edges, cells)
        return edges, cells, back, law._replace(variance=law.variance + self.level_variance)

    def mean(self, points: Array) -> Array:
        *_, back, law = self._cells(points)
        link, sd = self._link(law), np.sqrt(law.variance)
        total = np.zeros(law.mean.size)
        for node, weight in zip(*normal_rule(24), strict=True):
            total += weight * link(law.mean + node * sd).mean(axis=0)
        return total[back]

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        *_, back, law = self._cells(points)
        reach = _mixture_quantile(np.sqrt(law.variance).clip(min=1e-12), tails(prob)[1])
        link = self._link(law)
        return link(law.mean - reach)[back], link(law.mean + reach)[back]

    def _cell_draws(
        self, edges: Array, cells: Array, law: Law, n: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draws of the curve, and the scenario of each."""
        posterior = self.posterior
        scenario = rng.integers(len(posterior.scenarios), size=n)
        size = posterior.counts.size
        rows = max(1, BATCH_VALUES // (cells.size + 2 * size * (cells[0] < size - 1)))
        signal = np.concatenate(
            [
                posterior.draws(self.terms, edges, cells, scenario[done : done + rows], rng)
                for done in range(0, n, rows)
            ]
        )
        if self.level_variance:
            signal += rng.normal(0, np.sqrt(self.level_variance), (n, 1))
        return self._link(law)(signal), scenario

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        edges, cells, back, law = self._cells(points)
        return self._cell_draws(edges, cells, law, n, rng)[0][:, back]

    def batches(self, points: Array) -> Iterator[Array]:
        """Fewer draws than for other curves, as one in the window costs a pass over all of it."""
        rng, (edges, cells, back, law) = np.random.default_rng(0), self._cells(points)
        size = self.posterior.counts.size
        cost = max(cells.size, size * (cells[0] < size - 1))
        total = int(np.clip(_SUMMARY_VALUES // cost, 400, SUMMARY_DRAWS))
        rows = max(1, BATCH_VALUES // points.size)
        for done in range(0, total, rows):
            yield self._cell_draws(edges, cells, law, min(rows, total - done), rng)[0][:, back]


@dataclass(frozen=True, eq=False)
class TrendCurve(TermCurve, tag="smoothers.TrendCurve"):
    """A sum of terms that is a rate, with a ceiling that the record sets."""

    is_whole_rate: ClassVar[bool] = False

    @cached_property
    def _highest(self) -> float:
        posterior = self.posterior
        used = posterior.exposure > 0
        # A few events in a sliver of exposure show no high rate.
        exposure = posterior.exposure[used].clip(min=np.median(posterior.exposure[used]))
        highest = ((posterior.counts[used] + 1) / exposure).max()
        return max(0.0, float(np.log(highest)) - posterior.log_level) + _HEADROOM

    def _link(self, law: Law) -> Link:
        return Link(np.array(self.log_scale), self._highest + law.covariates.clip(min=0))


@dataclass(frozen=True, eq=False)
class StructuralCurve(TrendCurve, tag="smoothers.StructuralCurve"):
    """The whole rate. The noise that each cell has by itself shows in its counts alone.

    `dispersion` is the noise inside a cell, which one trial or a part of a cell has and the pooled
    cell hides. `gain_variance` is that of a trial's factor on the rate.
    """

    is_whole_rate: ClassVar[bool] = True

    dispersion: float = 1.0
    gain_variance: float = 0.0
    trials: int = 1

    @cached_property
    def _usual_exposure(self) -> float:
        exposure = self.posterior.exposure
        return float(np.median(exposure[exposure > 0][-100:]))

    def _noise(self, law: Law, variances: Array) -> Array:
        expected = np.exp(law.mean + self.log_scale) * self._usual_exposure
        return self.posterior.noise_variance(expected, law.holiday, variances)

    def _link(self, law: Law) -> Link:
        noise = self.posterior.outliers.log_mean(self._noise(law, self.posterior.variances))
        return super()._link(law)._replace(log_scale=self.log_scale + noise)

    @property
    def trial_gain_shape(self) -> float | None:
        return 1 / self.gain_variance if self.gain_variance else None

    def count_variance(self, expected: Array) -> Array:
        posterior, flat = self.posterior, np.ravel(expected)
        noise = posterior.noise_variance(flat, np.zeros(flat.size), posterior.variances)
        relative = posterior.outliers.relative_variance(noise).reshape(np.shape(expected))
        return np.asarray(expected * (self.dispersion + relative * expected))

    @cached_property
    def count_dispersion(self) -> float:  # type: ignore[override]
        usual = np.array([np.exp(self.log_scale) * self._usual_exposure / self.trials])
        return float(self.count_variance(usual)[0] / usual[0])

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        (fine,) = self.refine((edges,))
        lattice, cells, back, law = self._cells(midpoints(fine))
        first, widths = np.searchsorted(fine, edges[:-1]), np.diff(fine)
        noise = self._noise(law, self.posterior.scenarios)
        # The share of its pooled cell that a piece is not, in which more noise can hide.
        hidden = (1 - widths / np.diff(lattice)[cells][back] / self.trials).clip(min=0)
        rows, expected = max(1, BATCH_VALUES // widths.size), []
        for done in range(0, n, rows):
            rate, scenario = self._cell_draws(lattice, cells, law, min(rows, n - done), rng)
            rate *= self.posterior.outliers.factors(noise[scenario], rng)
            expected.append(np.add.reduceat(rate[:, back] * widths, first, axis=1))
        mean = np.concatenate(expected) * (exposure / np.diff(edges))
        if self.gain_variance:
            mean *= rng.gamma(1 / self.gain_variance, self.gain_variance, (n, 1))
        if self.dispersion > 1:
            extra = np.add.reduceat(hidden * widths, first) / np.diff(edges)
            extra = ((self.dispersion - 1) * extra).clip(min=1e-9)
            mean = rng.gamma(mean / extra, extra)
        return rng.poisson(mean)


def _mixture_quantile(sd: Array, level: float) -> Any:
    """Of an even mixture of centred normal laws, a row of `sd` each, for a level above a half."""
    reach = ndtri(level) * sd.min(axis=0)
    # The distribution function is concave there, so Newton's method climbs to the root.
    for _ in range(50 if len(sd) > 1 else 0):
        z = reach / sd
        density = (np.exp(-z * z / 2) / sd).mean(axis=0) / np.sqrt(2 * np.pi)
        step = (level - ndtr(z).mean(axis=0)) / density
        reach = reach + step
        if (np.abs(step) <= 1e-9 * reach).all():
            break
    return reach
