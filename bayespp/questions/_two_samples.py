"""Whether two records' counts differ over a stretch, whatever was fitted to them.

The statistic is the log-rank one: given a cell's total, its split between the records is binomial
if their rates are equal, whatever the rate and its seasons. Its variance is the largest of the
binomial's, that between trials (Lawless and Nadeau, "Some simple robust methods for the analysis
of recurrent events") and, for a record that is not repeated, that of the noise along it.
"""

from functools import cached_property

import numpy as np
from scipy import special

from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.questions._changes import MAX_BLOCKS, Adjusted
from bayespp.questions._record import even_runs
from bayespp.questions._shifts import ShiftModel, find_shifts, robust_variance
from bayespp.result import Fit

_BLOCK_VARIANCE = 1.0  # of the statistic in a block: about four events
_MATERIAL = 1.25  # times the Poisson variance: about three standard errors, over 256 blocks
_LEAST_BLOCKS = 20  # for correlation to be sought


def by_trial(data: TimeData, edges: Array) -> tuple[Array, Array]:
    """Each trial's counts and exposures. A bin that an edge cuts is shared out by length."""
    if not isinstance(data, Counts):
        cells = data.cells(edges, by_trial=True)
        return cells.counts, cells.exposure
    own = data.native
    # Edges that differ by rounding must not leave slivers of exposure in a gap.
    position = np.interp(edges, own.edges, np.arange(own.edges.size)).round(6)
    counts, exposure = (
        np.diff(
            [np.interp(position, np.arange(row.size + 1), np.append(0, row.cumsum())) for row in a]
        )
        for a in (own.counts, own.exposure)
    )
    return counts, exposure


class TwoSamples:
    """`edges` are the same cells on each fit's own clock."""

    def __init__(self, fits: tuple[Fit, Fit], edges: tuple[Array, Array]) -> None:
        self.fits, self.edges = fits, edges[0]
        cells = [by_trial(fit.data, own) for fit, own in zip(fits, edges, strict=True)]
        counts = np.array([own.sum(axis=0) for own, _ in cells])
        exposure = np.array(
            [e.sum(axis=0) / np.diff(at) for (_, e), at in zip(cells, edges, strict=True)]
        )
        self.watched = (exposure > 0).all(axis=0)
        shares = np.where(self.watched, exposure, 1)
        shares = shares / shares.sum(axis=0)
        self.counts = counts * self.watched
        self.expected = self.counts.sum(axis=0) * shares
        self.variance = self.expected[0] * shares[1]
        self.residuals = [
            (own - e * (total / e.sum(axis=0).clip(min=1e-300))) * weight * self.watched
            for (own, e), total, weight in zip(cells, counts, shares[::-1], strict=True)
        ]
        # What each trial adds to the statistic for each unit by which its level is off.
        self.loadings = [e * (self.variance / e.sum(axis=0).clip(min=1e-300)) for _, e in cells]
        self.gain_variance, self.gain_df = _gain_variance(cells)
        self._dispersions: dict[int, float] = {}
        self.is_repeated = min(fit.data.n_trials for fit in fits) > 1

    def z(self, run: slice) -> float:
        """The normal score of the first record's excess in these cells."""
        binomial = self.variance[run].sum()
        if binomial <= 0:
            return 0.0
        observed, expected = (a[:, run].sum(axis=1) for a in (self.counts, self.expected))
        deviance = max(0.0, 2 * special.rel_entr(observed, expected).sum())
        variance, df = self._variance(run)
        # Only the excess over the binomial variance had to be estimated (Satterthwaite).
        excess = 1 - binomial / max(variance, binomial)
        t = np.sqrt(deviance * (1 - excess))
        if excess > 0:
            tail = special.stdtr(df / excess**2, -t)
            t = min(t, -special.ndtri(tail))
        return float(np.sign(observed[0] - expected[0]) * t)

    def understated(self, run: slice, masses: Array) -> float:
        """The log ratio's standard error by the counts, over that by these draws of both fits."""
        binomial = self.variance[run].sum()
        variance = max(self._variance(run)[0], binomial)
        if not (binomial > 0 and (masses > 0).all()):
            return 1.0
        drawn = np.subtract(*np.log(masses)).std()
        return float(np.sqrt(variance) / binomial / drawn) if drawn > 0 else 1.0

    def _variance(self, run: slice) -> tuple[float, float]:
        """The statistic's variance, and the degrees of freedom with which that is known."""
        # A search would otherwise pick the stretch where a few trials happen to agree.
        squares = sum((own[:, run].sum(axis=1) ** 2).sum() for own in self.loadings)
        of_gains = float(self.variance[run].sum() + self.gain_variance * squares), self.gain_df
        return max(of_gains, self._between_trials(run), self._pooled(run), self._along(run))

    def _between_trials(self, run: slice) -> tuple[float, float]:
        """With Welch's degrees of freedom."""
        dfs = np.array([own[:, run].any(axis=1).sum() - 1 for own in self.loadings]).clip(min=1)
        parts = np.array([(own[:, run].sum(axis=1) ** 2).sum() for own in self.residuals])
        parts *= (dfs + 1) / dfs
        return float(parts.sum()), float(parts.sum() ** 2 / max((parts**2 / dfs).sum(), 1e-300))

    def _pooled(self, run: slice) -> tuple[float, float]:
        """From how the trials differ in all stretches of about this length, as bursts make them."""
        length = 2 ** round(np.log2(run.stop - run.start))
        first = np.arange(0, self.variance.size, length)
        if length not in self._dispersions:
            squares = sum(
                (np.add.reduceat(own, first, axis=1) ** 2).sum() * len(own) / max(len(own) - 1, 1)
                for own in self.residuals
            )
            self._dispersions[length] = squares / self.variance.sum()
        df = max(1.0, self.gain_df * first.size / 2)  # halved, as bursts have long tails
        return float(self._dispersions[length] * self.variance[run].sum()), df

    def _along(self, run: slice) -> tuple[float, float]:
        if self.is_repeated:
            return 0.0, 1.0
        first, dispersion, covariance = self._noise
        inside = np.zeros(self.variance.size)
        inside[run] = self.variance[run]
        variance, df = dispersion * inside.sum(), max(1.0, first.size / 2)
        if covariance is not None:
            weights = np.add.reduceat(inside, first)
            variance = max(variance, weights @ covariance @ weights)
        return max(variance, float(inside @ self._allowed)), df

    @cached_property
    def _allowed(self) -> Array:
        """The variance over the mean that the fits themselves give the counts of each cell."""
        ratios = []
        for fit, expected in zip(self.fits, self.expected.clip(min=1e-9), strict=True):
            own = fit.data.native.exposure if isinstance(fit.data, Counts) else self.watched
            each = expected / max(1.0, np.count_nonzero(own) / max(1, int(self.watched.sum())))
            ratios.append(fit.curve.count_variance(each) / each)
        return np.asarray(np.mean(ratios, axis=0))

    @property
    def is_noisy(self) -> bool:
        return not self.is_repeated and self._noise[2] is not None

    @cached_property
    def _noise(self) -> tuple[Array, float, Array | None]:
        """Blocks' first cells, their dispersion, and the log ratio's covariance or None.

        One record cannot tell a rough difference from correlated noise. Noise is taken to be the
        cause only if each record shows it by itself too.
        """
        if not self.variance.any():
            return np.zeros(1, int), 1.0, None
        used = np.flatnonzero(self.variance > 0)
        size = max(_BLOCK_VARIANCE, self.variance.sum() / MAX_BLOCKS)
        first = used[even_runs(self.variance[used], size)]
        variance = np.add.reduceat(self.variance, first)
        observed, expected = (
            np.add.reduceat(a, first, axis=1) + 0.5 for a in (self.counts, self.expected)
        )
        log_ratio = np.subtract(*np.log(observed / expected))
        steps = np.diff(log_ratio) / np.sqrt(1 / variance[1:] + 1 / variance[:-1])
        # The mean square is the more exact, once the edges of true differences are left out.
        steps = steps[steps**2 <= 12 * max(1.0, robust_variance(steps))]
        dispersion = float(np.mean(steps**2)) if steps.size > 2 else 1.0
        if first.size < _LEAST_BLOCKS:
            return first, dispersion, None
        centres = np.add.reduceat(self.variance * self.edges[:-1], first) / variance
        position = (centres - centres[0]) / np.median(np.diff(centres))
        model = ShiftModel(log_ratio, 1 / variance, position, round(np.sqrt(first.size)))
        covariance = _extra_noise(model, 1 / variance)
        shown = covariance is not None and all(_is_noisy(fit.data) for fit in self.fits)
        return first, dispersion, covariance if shown else None


def _gain_variance(cells: list[tuple[Array, Array]]) -> tuple[float, float]:
    """The variance of a trial's level about its record's, pooled, and its degrees of freedom."""
    excess = scale = df = 0.0
    for counts, exposure in cells:
        expected = exposure @ (counts.sum(axis=0) / exposure.sum(axis=0).clip(min=1e-300))
        totals, expected = counts.sum(axis=1)[expected > 0], expected[expected > 0]
        if (n := totals.size) > 1:
            excess += ((totals - expected) ** 2 / expected).sum() - (n - 1)
            scale += expected.mean() * (n - 1)
            df += n - 1
    return (max(0.0, excess / scale), df) if df else (0.0, 1.0)


def _extra_noise(model: ShiftModel, poisson: Array) -> Array | None:
    """The noise's covariance, unless it looks like Poisson's."""
    chance, covariance = model.noise(find_shifts(model, 1)[0])
    return covariance if chance > 0.5 or covariance.trace() > _MATERIAL * poisson.sum() else None


def _is_noisy(data: TimeData) -> bool:
    record = Adjusted.of(data, np.random.default_rng(0))
    blocks = record.blocks
    enough = blocks.counts.size >= _LEAST_BLOCKS
    return enough and _extra_noise(record.model(blocks), blocks.floor) is not None
