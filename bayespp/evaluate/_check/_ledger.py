"""Observed and fitted counts side by side, in time, in space or down a table."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayespp._types import Array, Axes
from bayespp.data import TimeData
from bayespp.data._grid import cell_centres, grid_shape
from bayespp.evaluate._check._trials import draw_gains, gain_shape
from bayespp.evaluate._scores import least_rate, mean_rates
from bayespp.holdout._folds import scoring_grid
from bayespp.result import Curve, Fit, SampledCurve

_DRAWS = (250, 1000)
_DRAWN_VALUES = 2**24  # past which a curve of many cells gives fewer draws
_PROBES = 4096
_MAX_GROUPS = 512
_LEAST_EXPECTED = 4.0
_SPACE_CELLS = 2**14


@dataclass(frozen=True)
class Ledger:
    """The observed cells or rows, in an order in which neighbours are near each other."""

    fit: Fit
    curve: Curve  # of the events as recorded
    gains: Array  # each trial's factor on the rate, which `exposure` includes
    points: Array
    counts: Array
    exposure: Array
    rate: Array
    axes: Axes
    index: Array  # of each entry among the grid's cells, or the table's rows
    rng: np.random.Generator

    @cached_property
    def expected(self) -> Array:
        return self.rate * self.exposure

    @cached_property
    def variance(self) -> Array:
        """Of each count given its rate, under the fit's own law."""
        return self.curve.count_variance(self.expected)

    @cached_property
    def allowed(self) -> float:
        """The variance that the fit gives the counts, over the Poisson variance."""
        return float(self.variance.sum() / self.expected.sum())

    @cached_property
    def total_dispersion(self) -> float:
        """The variance of the fit's draws of the total count, over the variance of that count."""
        return float((self._deviations[1].sum(axis=1) ** 2).mean() / self.variance.sum())

    def sums(self, starts: Array) -> tuple[Array, Array, Array]:
        """The observed count, the fitted count and its variance in each run."""
        total = partial(np.add.reduceat, indices=starts)
        return total(self.counts), total(self.expected), total(self.variance)

    def groups(self, n: int) -> Array:
        """Where each of at most `n` runs of near equal fitted count starts.

        The runs for a power of two are unions of those for the next.
        """
        passed = (np.cumsum(self.expected) - self.expected / 2) / self.expected.sum()
        return np.flatnonzero(np.diff(np.floor(passed * n), prepend=-1))

    @cached_property
    def resolution(self) -> int:
        """The most groups, a power of two, whose covariance the draws can estimate."""
        most = min(_MAX_GROUPS, self.expected.sum() / _LEAST_EXPECTED, self._n_draws / 1.9)
        return int(2 ** np.floor(np.log2(max(most, 1))))

    @property
    def _n_draws(self) -> int:
        if isinstance(self.curve, SampledCurve):
            return min(_DRAWS[1], self.curve.n_samples)
        return int(np.clip(_DRAWN_VALUES // np.prod(grid_shape(self.curve.grid)), *_DRAWS))

    @cached_property
    def _deviations(self) -> tuple[Array, Array]:
        """Short runs, and draws of their fitted counts less the draws' mean."""
        starts = self.groups(min(_PROBES, 16 * self.resolution))
        middles = (starts + np.append(starts[1:], self.counts.size)) // 2
        draws = self.curve.draws(self.points[middles], self._n_draws, self.rng)
        # Where the data leave a rate unbounded, draws would drown the rest in rounding error.
        _, expected, variance = self.sums(starts)
        draws = draws * np.add.reduceat(self.exposure, starts)
        draws = draws.clip(0, expected + 100 * (1 + np.sqrt(variance)))
        return starts, draws - draws.mean(axis=0)

    def deviations(self, starts: Array) -> Array:
        """The same for the runs of `groups`, up to `resolution`."""
        own, deviations = self._deviations
        return np.add.reduceat(deviations, np.searchsorted(own, starts), axis=1)

    def leverage(self, starts: Array) -> float:
        """How many of those runs' counts the fit can follow."""
        shares = (self.deviations(starts) ** 2).mean(axis=0) / self.sums(starts)[2]
        return float(shares.clip(max=1).sum())

    @cached_property
    def freedom(self) -> float:
        """The fit's effective number of parameters: the sum of its leverages."""
        starts, deviations = self._deviations
        leverage = (deviations**2).mean(axis=0) / np.add.reduceat(self.variance, starts)
        return float(np.minimum(leverage, np.diff(starts, append=self.counts.size)).sum())

    def centres(self, starts: Array) -> Array:
        """Each run's centre of fitted mass: a time, coordinates, or for a table a rate."""
        places = (self.points if self.axes else self.rate).reshape(self.counts.size, -1)
        moments = np.add.reduceat(places * self.expected[:, None], starts)
        return moments / np.add.reduceat(self.expected, starts)[:, None]

    def describe(self, start: int, stop: int) -> str:
        """Where a run of entries lies, in words."""
        data = self.fit.data
        if stop - start == self.counts.size:
            return "in all"
        if isinstance(data, TimeData):
            ends = self.axes[0][[self.index[start], self.index[stop - 1] + 1]]
            return "from {} to {}".format(*(_short_time(data, t) for t in ends))
        if self.axes:
            centre = np.average(self.points[start:stop], axis=0, weights=self.expected[start:stop])
            places = [
                round(x, 3 - int(np.log10(np.ptp(e))))
                for x, e in zip(centre, self.axes, strict=True)
            ]
            return f"around {data.coordinates.describe(np.array(places))}"
        if stop - start == 1:
            return f"in row {data.index[self.index[start]]}"
        return f"in the rows with rates from {self.rate[start]:.3g} to {self.rate[stop - 1]:.3g}"


def _short_time(data: TimeData, t: float) -> str:
    length = data.span[1] - data.span[0]
    if not data.clock.is_datetime:
        return data.clock.describe(round(t, 4 - int(np.log10(length))))
    text = data.clock.describe(t)
    return text[:19] if length * (data.clock.unit_seconds or 1) > 1000 else text


def make_ledger(fit: Fit, rng: np.random.Generator) -> Ledger:
    data, curve = fit.data, fit.curve.recorded()
    if isinstance(data, pd.DataFrame):
        design = curve.design  # type: ignore[attr-defined]
        rate = np.maximum(curve.mean(design.points), 1e-6 / design.exposure.sum())
        index = np.argsort(rate, kind="stable")
        index = index[design.exposure[index] > 0]
        points, counts, exposure = (
            a[index] for a in (design.points, design.counts, design.exposure)
        )
        return Ledger(fit, curve, np.ones(1), points, counts, exposure, rate[index], (), index, rng)
    axes = scoring_grid(data)
    if len(axes) > 1:
        axes = data.grid(min(_SPACE_CELLS, max(1024, 8 * data.n_events)))
    cells = data.cells(axes)
    watched = cells.exposure > 0
    rate = np.zeros(watched.shape)
    rate[watched] = np.maximum(mean_rates(curve, axes, watched), least_rate(data))
    gains, exposure = np.ones(data.n_trials), cells.exposure
    if isinstance(data, TimeData) and (shape := gain_shape(data, curve)) is not None:
        each = rate * exposure / data.n_trials
        dispersion = float(curve.count_variance(each).sum() / each.sum())
        gains, exposure = draw_gains(data, axes, rate, shape, dispersion, rng)
        if curve.trial_gain_shape is None:  # drawn gains must not mend a wrong overall level
            level = (cells.exposure @ rate) / (exposure @ rate)
            gains, exposure = gains * level, exposure * level
    index = np.flatnonzero(watched)[_z_order(np.argwhere(watched))]
    counts, exposure, rate = (a.ravel()[index] for a in (cells.counts, exposure, rate))
    points = cell_centres(axes)[index]
    return Ledger(fit, curve, gains, points, counts, exposure, rate, axes, index, rng)


def _z_order(cells: Array) -> Any:
    """Sort rows of grid indices by their interleaved bits, which keeps blocks of cells together."""
    bits = range(max(1, int(cells.max()).bit_length()))
    if cells.shape[1] == 1:
        return np.arange(len(cells))
    return np.lexsort([(column >> bit) & 1 for bit in bits for column in cells.T])
