"""A wavelet estimate as a curve, with its confidence and sure bands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayespp._checks import check_size, warn
from bayespp._numerics._envelope import with_skew
from bayespp._types import Array, Axes
from bayespp.basis._wavelet_pyramid import Measure, Pyramid, analyse, ratio
from bayespp.data._grid import cell_centres, cell_index, cell_sizes
from bayespp.estimators._series._hidden import FEATURE_CELLS, NEGLIGIBLE, hidden_in_residuals
from bayespp.estimators._wavelet._covariance import PairCovariance, SampledCovariance
from bayespp.estimators._wavelet._rules import Recipe
from bayespp.estimators._wavelet._sure import Terms, check_sure_options, rate_kernels, rate_terms
from bayespp.holdout import measure_dispersion
from bayespp.result._curve import Curve, tails
from bayespp.stats._multiscale._lattice import DyadicGrid

_BATCH_VALUES = 2**20
_BOOTSTRAP_VALUES = 2**25
_MAX_WORK = 2**31
# A whole band's further reach, as bias peaks at a step's ends and draws have only its mean square.
# Set on simulated smooth rates of 100 and 1,000 events.
_WORST_BIAS = 1.25
_DISTANCE = 0.95  # of the finer estimate's that is bias and not its noise; set by simulation


def pyramids(dyadic: DyadicGrid, events: Measure, noise: Array | None) -> list[Pyramid]:
    """One for each shift."""
    known = None if noise is None else dyadic.measure(dyadic.cells.exposure.ravel() * noise)
    return [analyse(coverage, events, known) for coverage in dyadic.coverage]


def average(dyadic: DyadicGrid, coefficients: Sequence[Array], points: Array) -> Array:
    """The mean over shifts of a batch of curves, at points of the unit box."""
    shifts = zip(dyadic.lattices, coefficients, strict=True)
    total = sum(lattice.evaluate(batch, points, dyadic.top) for lattice, batch in shifts)
    return np.asarray(total) / dyadic.shifts


@dataclass(frozen=True, eq=False)
class WaveletCurve(Curve, tag="estimators.WaveletCurve"):
    """Lists run over shifts. Replicates are made when a band first needs them."""

    dyadic: DyadicGrid
    recipe: Recipe
    coefficients: list[Array]  # of the scaling functions at the top level
    linear: list[Array]  # the same without thresholding
    weights: list[list[Array]]  # by level
    noise: Array | None  # a known rate on the grid's cells, which has been subtracted
    nonnegative: bool
    measured_dispersion: tuple[float, ...] | None  # None until a band needs it
    seed: int
    stored_replicates: Array | None = None  # for a rule that is the user's code
    left_out: Array | None = None  # rows on the grid, of which draws add a normal multiple each
    pairs: PairCovariance | None = None  # of clustered events: resamples add its errors
    pairs_stated: bool = False  # whether the user asked for it, so that variances have it too
    noise_error: SampledCovariance | None = None

    @property
    def band_kind(self) -> str:
        return "confidence"

    @cached_property
    def dispersion(self) -> tuple[float, ...]:
        """Between cells, and between trials."""
        return self.measured_dispersion or measure_dispersion(self.dyadic.data)

    @property
    def count_dispersion(self) -> float:
        return self.dispersion[0]

    @property
    def shows_cells(self) -> bool:
        return self.dyadic.stepwise

    @property
    def grid(self) -> Axes:
        return self.dyadic.axes

    def to_unit(self, points: Array) -> Array:
        if self.dyadic.stepwise:
            return self.dyadic.centres[cell_index(self.grid, points)]
        return self.dyadic.to_unit(points)

    def _clipped(self, values: Array) -> Array:
        return values.clip(min=0) if self.nonnegative else values

    def _raw(self, points: Array) -> Array:
        return average(self.dyadic, self.coefficients, self.to_unit(points))[0]

    def mean(self, points: Array) -> Array:
        return self._clipped(self._raw(points))

    @cached_property
    def on_grid(self) -> Array:
        return average(self.dyadic, self.coefficients, self.dyadic.centres)[0]

    def allowing_for(self, finer: Curve) -> "WaveletCurve":
        """Widen the band by the distance from a finer estimate, and by features that may hide."""
        data, axes = self.dyadic.data, self.refine(finer.grid)
        few = self.dyadic.ndim == 1 and data.n_events < NEGLIGIBLE * self.count_dispersion
        if few:
            axes = (np.union1d(axes[0], data.grid(FEATURE_CELLS)[0]),)
        points, sizes = cell_centres(axes), cell_sizes(axes).ravel()
        cell, distances = cell_index(self.grid, points), finer.mean(points) - self.mean(points)
        distances = distances[None]
        if few:
            distances = np.vstack([_DISTANCE * distances, self._hidden(points)])
        size = np.bincount(cell, sizes)
        means = np.array([np.bincount(cell, sizes * row) for row in distances]) / size
        inside = np.bincount(cell, sizes * ((distances - means[:, cell]) ** 2).sum(axis=0))
        # Detail inside cells adds nothing to an integral across them, so neighbours cancel.
        pair = np.arange(size.size) // 2
        squares = np.bincount(pair, inside) / np.bincount(pair, size)
        within = np.sqrt(squares)[pair] * (-1) ** np.arange(size.size)
        return self._replace(left_out=np.vstack([means, within]))  # type: ignore[no-any-return]

    def _hidden(self, points: Array) -> Array:
        cells = self.dyadic.data.cells(FEATURE_CELLS)
        rate = self.cell_means(cells.axes)
        if self.noise is not None:
            rate = rate + self.noise[cell_index(self.grid, cells.centres)]
        basis, rows = hidden_in_residuals(cells, rate * cells.exposure, self.count_dispersion)
        return rows @ basis.design(points).T

    def added(self, kernels: Array) -> Array:
        """Rows over the cells, times the covariance that stated pairs and the noise's error add."""
        parts = [self.pairs if self.pairs_stated else None, self.noise_error]
        return sum((part.times(kernels) for part in parts if part), np.zeros(kernels.shape))

    @property
    def has_added(self) -> bool:
        return self.pairs_stated or self.noise_error is not None

    def linear_terms(self, points: Array, order: int) -> Array:
        """The linear estimator's inferential sequence, with the double integrals of (13)."""
        unit = self.to_unit(points)
        terms = rate_terms(self.dyadic, unit, order).values
        for part, kernel in rate_kernels(self.dyadic, unit) if self.has_added else ():
            terms[0, part] += (self.added(kernel) * kernel).sum(axis=1)
            for term in terms[1:] if self.pairs and self.pairs_stated else ():
                kernel = kernel**2
                term[part] += (self.pairs.times(kernel) * kernel).sum(axis=1)  # type: ignore[union-attr]
        return terms

    def resample(self, recipe: Recipe) -> Array:
        """Refit Poisson resamples, thresholds and all: a row of changes in the coefficients each.

        Values on the grid would not do: a rough wavelet's variance changes within a cell.
        """
        dyadic, rng = self.dyadic, np.random.default_rng(self.seed)
        own = np.concatenate([shift.ravel() for shift in self.coefficients])
        size, events = own.size, dyadic.measure(dyadic.cells.counts)
        cost = max(size, len(dyadic.centres) * dyadic.shifts)
        n = int(np.clip(_BOOTSTRAP_VALUES // cost, 200, 1000))
        check_size(n * size, "bootstrap values", "Use a lower `fine`, or kind='sure'.")
        cells, trials = self.dispersion
        gain_sd = np.sqrt(max(trials - cells, 0) / max(dyadic.data.n_events, 1))
        replicates = np.empty((n, size), dtype=np.float32)
        rows = max(1, _BATCH_VALUES * dyadic.shifts // cost)
        for batch in np.split(replicates, range(rows, n, rows)):
            gain = rng.lognormal(-(gain_sd**2) / 2, gain_sd, (len(batch), 1))
            counts = cells * rng.poisson(gain * events.weights / cells)
            measure = Measure(events.points, counts, events.width)
            if extra := [
                part.draws(len(batch), rng) for part in (self.pairs, self.noise_error) if part
            ]:
                errors = np.sum(extra, axis=0)
                errors[:, dyadic.cells.counts.ravel() > 0] += counts
                measure = dyadic.measure(errors)
            fitted = pyramids(dyadic, measure, self.noise)
            refitted = [recipe.apply(pyramid, dyadic) for pyramid in fitted]
            batch[:] = np.hstack([shift.reshape(len(batch), -1) for shift in refitted]) - own
        return replicates

    @cached_property
    def _replicates(self) -> Array:
        stored = self.stored_replicates
        return self.resample(self.recipe) if stored is None else stored

    def _rows(self, points: Array, index: Array) -> Array:
        ends = np.cumsum([shift.size for shift in self.coefficients])
        changes = np.split(self._replicates[index], ends[:-1], axis=1)
        away = average(self.dyadic, changes, self.to_unit(points))
        if self.left_out is not None:
            shape = len(self._replicates), len(self.left_out)
            multiples = np.random.default_rng([self.seed, 1]).standard_normal(shape)
            away += multiples[index] @ self.left_out[:, cell_index(self.grid, points)]
        return self._clipped(self._raw(points) + away)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        have = len(self._replicates)
        return self._rows(points, rng.choice(have, n, replace=n > have))

    def batches(self, points: Array) -> Iterator[Array]:
        index, rows = np.arange(len(self._replicates)), max(1, 4 * _BATCH_VALUES // len(points))
        return (self._rows(points, part) for part in np.split(index, range(rows, index.size, rows)))

    def _one_event(self, points: Array, level: int) -> Array:
        """The rate that one event makes in the cell of a point, or in its observed ancestor."""
        unit, rate = self.to_unit(points), np.zeros(len(points))
        for coverage in self.dyadic.coverage[0][level::-1]:
            exposure = coverage.cells.ravel()[coverage.lattice.cell_of(unit, coverage.level)]
            rate = np.where(rate > 0, rate, ratio(np.ones(1), exposure))
        return self.dispersion[0] * np.where(rate > 0, rate, 1 / self.dyadic.data.total_exposure)

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        dyadic, linear = self.dyadic, self.recipe.threshold is None
        unit = self._one_event(points, dyadic.top if linear else self.recipe.coarse)
        estimate, (low, high) = self.mean(points), tails(prob)
        plain = dyadic.shifts == 1 and self.noise is None and self.dispersion[1] == 1
        plain = plain and self.pairs is None
        if linear and plain and dyadic.wavelet == "haar" and self.left_out is None:
            # A scaled Poisson count (Taleb and Cohen, Proposition 2.1) has Garwood's interval.
            count = self._raw(points) / unit
            lower = unit * special.gammaincinv(count.clip(min=1e-300), low)
            return lower, unit * special.gammaincinv(count + 1, high)
        lower, upper = super().interval(points, prob)
        # Resamples of no events have none, which does not make the rate zero.
        upper = np.maximum(upper + (unit if linear else 0), -np.log(low) * unit)
        return np.minimum(lower.clip(min=0), estimate), np.maximum(upper, estimate)

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        mean = self.mean(points)
        lower, upper = with_skew(mean, *super().envelope(points, prob))
        if self.left_out is None:
            return lower, upper
        lower, upper = mean + _WORST_BIAS * (np.array([lower, upper]) - mean)
        return np.minimum(lower.clip(min=0), mean), upper

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        sums = np.concatenate([batch @ weights for batch in self.batches(points)])
        estimate, (lower, upper) = (
            float(self.mean(points) @ weights),
            np.quantile(sums, tails(prob)),
        )
        # Resamples of few events reach too low. Fay and Feuer's gamma end allows for one more.
        mean, spread = max(estimate, 0), sums.var()
        one = max(
            spread / max(mean, np.sqrt(spread), 1e-300),
            weights.sum() / self.dyadic.data.total_exposure,
        )
        if one > 0:
            scale = (spread + one**2) / (mean + one)
            upper = max(upper, scale * special.gammaincinv((mean + one) / scale, tails(prob)[1]))
        return estimate, min(max(float(lower), 0), estimate), max(float(upper), estimate)

    def warn_if_clustered(self, sure: bool = False) -> None:
        if self.pairs is not None and (sure or not self.pairs_stated):
            warn(
                "The events are correlated, or the rate has detail finer than the estimate's all "
                "over the window. Sure intervals assume uncorrelated counts and may be too short. "
                "So may variances, unless pair_density='estimate'. The confidence band is widened."
            )
        if max(self.dispersion) > 1:
            warn(
                f"The counts vary {max(self.dispersion):.3g} times as much as Poisson counts. "
                "Sure intervals and wavelet variances assume that they do not, and will be too "
                "small; the confidence band allows for it."
            )

    def sure_width(
        self, terms: Terms, kernels: Iterator[Array], miss: float, bound: float | None
    ) -> Array:
        """An estimated noise takes half the chance of a miss, by Chebyshev's bound on its draws."""
        if self.noise_error is None:
            return terms.half_width(miss, bound)
        variance = np.concatenate([(self.noise_error.times(k) * k).sum(axis=1) for k in kernels])
        return terms.half_width(miss / 2, bound) + np.sqrt(2 * variance / miss)

    def other_band(
        self, kind: str, points: Any, prob: float, simultaneous: bool, **options: Any
    ) -> tuple[Array, Array, str]:
        if kind != "sure":
            raise ValueError(f"kind={kind!r} is not offered. Use 'confidence' or 'sure'.")
        for name in options.keys() - {"order", "bound"}:
            raise ValueError(f"A sure band takes `order` and `bound`, not {name!r}.")
        order, bound = check_sure_options(options.get("order", 1), options.get("bound"), self.noise)
        self.warn_if_clustered(sure=True)
        tests, where = 1, "each point by itself"
        if simultaneous and self.dyadic.stepwise:
            tests, where = len(self.dyadic.centres), "all points at once"
        elif simultaneous:
            tests, where = len(points), "the points asked for, all at once"
        unit = self.to_unit(points)
        kernels = (kernel for _, kernel in rate_kernels(self.dyadic, unit))
        width = self.sure_width(
            rate_terms(self.dyadic, unit, order), kernels, (1 - prob) / tests, bound
        )
        centre = average(self.dyadic, self.linear, unit)[0]
        # Only Haar's projection of a rate cannot be negative.
        floor = 0 if self.dyadic.wavelet == "haar" else -np.inf
        covers = (
            f"the mean of the linear estimator with fine={self.recipe.fine} (not the rate, nor a "
            f"thresholded estimate) at {where}, with probability at least {prob:g} if counts in "
            "disjoint sets are uncorrelated and that level was fixed in advance"
        )
        return (centre - width).clip(min=floor), (centre + width).clip(min=floor), covers

    def thresholded_terms(self, points: Array, order: int) -> Array:
        """Theorem 5.6's sequence, from the response of the fit to each event with weights fixed."""
        dyadic, unit = self.dyadic, self.to_unit(points)
        where, (counts,) = dyadic.events.points, dyadic.events.weights
        cost = dyadic.shifts * (self.coefficients[0].size + len(points))
        check_size(
            cost * len(where), "kernel values", "Use a lower `fine` or fewer points.", _MAX_WORK
        )
        terms, step = np.zeros((order, len(points))), int(np.clip(_BATCH_VALUES // cost, 1, 512))
        for start in range(0, len(where), step):
            part = where[start : start + step]
            shifts = zip(
                pyramids(dyadic, Measure(part, np.eye(len(part))), None), self.weights, strict=True
            )
            responses = [
                pyramid.synthesise(
                    self.recipe.coarse, [w.repeat(len(part), axis=0) for w in weights]
                )
                for pyramid, weights in shifts
            ]
            kernel = average(dyadic, responses, unit)
            for term in terms:
                kernel = kernel**2
                term += counts[start : start + step] @ kernel
        return terms
