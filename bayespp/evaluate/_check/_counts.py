"""Tests on counts: their dispersion at several scales, and their residuals.

A fit pulls its residuals towards zero in the directions in which it can follow the data, and its
draws vary in those same directions. They are projected out of the real residuals and out of
simulated ones alike, so that what is tested is what fitting has left alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats

from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.evaluate._check._finding import (
    SIMULATIONS,
    Finding,
    bonferroni,
    lower_tail,
    simulated_upper_tail,
    upper_tail,
)
from bayespp.evaluate._check._ledger import Ledger

_FOLLOWED = 0.05  # the least leverage of a direction that counts as fitted
_TOLERANCE = 1.2  # a dispersion that the fit itself estimated is known no better than this
_SHOWN_GROUPS = 128


class Scale(NamedTuple):
    """The variance of counts over the Poisson variance, in groups of one size."""

    events: float
    ratio: float
    pvalue: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Residuals:
    ledger: Ledger

    @cached_property
    def _starts(self) -> Array:
        return self.ledger.groups(self.ledger.resolution)

    def _sums(self, starts: Array) -> list[Array]:
        ledger = self.ledger
        return [
            np.add.reduceat(a, starts) for a in (ledger.counts, ledger.expected, ledger.variance)
        ]

    @cached_property
    def _unfitted(self) -> Array:
        """Projected residuals on the finest groups: the data's row, then simulated rows."""
        counts, expected, variance = self._sums(self._starts)
        rng, sd = self.ledger.rng, np.sqrt(variance)
        spread = self.ledger.deviations(self._starts) / sd
        leverage, directions = linalg.eigh(spread.T @ spread / len(spread))
        fitted = directions[:, leverage > _FOLLOWED]
        extra, shape = variance / expected - 1, (SIMULATIONS, sd.size)
        means = rng.gamma(expected / extra, extra, shape) if (extra > 0).all() else expected
        residuals = (np.vstack([counts, rng.poisson(means, shape)]) - expected) / sd
        return (residuals - residuals @ fitted @ fitted.T) * sd

    def _coarse_scale(self, starts: Array) -> Scale | None:
        _, expected, variance = self._sums(starts)
        merged = np.add.reduceat(self._unfitted, np.searchsorted(self._starts, starts), axis=1)
        # A group that expects next to nothing would rule the sum; `over_time` looks at those.
        squares = (merged**2 / np.maximum(variance, 0.5)).sum(axis=1)
        observed, null = squares[0], squares[1:]
        if null.mean() < max(0.5, 0.25 * starts.size):
            return None
        allowed = variance.sum() / expected.sum()
        return _scale(expected, allowed, observed, null.mean(), null.var(), stats.skew(null), 0.95)

    def _fine_scale(self, starts: Array) -> Scale | None:
        return _plain_scale(*self._sums(starts), 0, self.ledger.freedom)

    def scales(self) -> list[Scale]:
        ledger, finest = self.ledger, self.ledger.resolution
        most = ledger.expected.sum() / 2
        sizes = [finest >> shift for shift in (8, 6, 4, 2, 0) if finest >> shift >= 2]
        sizes += [int(min(most, finest * 8**k)) for k in range(1, 9) if most > 2 * finest]
        found, previous = [], 1.0
        for n in dict.fromkeys(sizes):
            starts = ledger.groups(n)
            if starts.size > (1 if n <= finest else 1.5) * previous:
                scale = self._coarse_scale(starts) if n <= finest else None
                found.append(scale or (self._fine_scale(starts) if n >= finest else None))
                previous = starts.size
        return [scale for scale in found if scale]

    def dispersion(self) -> Finding | None:
        scales = self.scales()
        if not scales:
            return None
        worst = min(scales, key=lambda scale: (scale.pvalue, scale.events))
        allowed = self.ledger.variance.sum() / self.ledger.expected.sum()
        said = (
            f"Counts of about {worst.events:,.0f} have {worst.ratio:.3g} times the Poisson variance"
        )
        if worst.ratio < 1:
            failed = f"{said}: they are underdispersed, too regular, so the bands are too wide."
        else:
            failed = (
                f"{said}{f', and the fit allows for {allowed:.3g}' if allowed > 1 else ''}: they "
                "are overdispersed. Either events cluster, or the rate is rougher than the fit."
            )
        passed = "Counts vary as Poisson counts do, at every scale."
        if self.ledger.freedom > 0.5 * self.ledger.expected.sum() / scales[-1].events:
            passed = "Counts show no extra variance, but so flexible a fit could hide some."
        if allowed > 1:
            passed = (
                f"Counts are overdispersed, with {scales[-1].ratio:.3g} times the Poisson "
                f"variance, and the fit allows for that ({allowed:.3g})."
            )
        events, *columns = np.transpose(scales)
        names = ("dispersion", "dispersion_pvalue", "dispersion_lower", "dispersion_upper")
        figures = {name: ("scale", column) for name, column in zip(names, columns, strict=True)}
        pvalue = bonferroni([scale.pvalue for scale in scales])
        return Finding(passed, failed, worst.ratio, pvalue, None, figures | {"scale": events})

    def over_time(self) -> Finding:
        """Join a test for drift, on the running sum of residuals, with a search for one bad run."""
        ledger = self.ledger
        drift = (np.cumsum(self._unfitted, axis=1) ** 2).mean(axis=1) / ledger.variance.sum()
        local, where, count, expected = self._worst_run()
        pvalues = [local]
        if drift[1:].mean() > 1e-12:
            pvalues.append(simulated_upper_tail(drift[0], drift[1:]))
        return Finding(
            "The residuals show no pattern.",
            f"The fitted rate is wrong: there are {count:,.0f} events {where}, where it expects "
            f"{expected:,.{0 if expected > 20 else 2}f}. Try a more flexible method.",
            float((count - expected) / np.sqrt(expected)),
            bonferroni(pvalues),
            None,
            self._figures(),
        )

    def _worst_run(self) -> tuple[float, str, float, float]:
        """The least likely count, under a law that includes the rate's own uncertainty."""
        ledger, runs, tried = self.ledger, [], 0
        for level in range(ledger.resolution.bit_length()):
            starts = ledger.groups(2**level)
            counts, expected, variance = self._sums(starts)
            variance = variance + (ledger.deviations(starts) ** 2).mean(axis=0)
            share = np.minimum(expected / variance, 1 - 1e-6)
            law = stats.nbinom(expected * share / (1 - share), share)
            tails = 2 * np.minimum(law.cdf(counts), law.sf(counts - 1))
            distance = np.abs(counts - expected) / np.sqrt(variance)
            i = np.lexsort([-distance, tails])[0]
            stop = np.append(starts, ledger.counts.size)[i + 1]
            runs.append((tails[i], -distance[i], starts[i], stop, counts[i], expected[i]))
            tried += starts.size
        tail, _, start, stop, count, mean = min(runs)
        return min(1.0, tail * tried), ledger.describe(start, stop), count, mean

    def _figures(self) -> dict[str, Any]:
        ledger, data = self.ledger, self.ledger.fit.data
        starts = ledger.groups(min(ledger.resolution, _SHOWN_GROUPS * max(1, len(ledger.axes))))
        counts, expected, variance = self._sums(starts)
        centres = ledger.centres(starts)
        if isinstance(data, TimeData):
            places = {"time": data.clock.to_times(centres[:, 0])}
        else:
            places = dict(zip("xyz" if ledger.axes else ["fitted_rate"], centres.T, strict=False))
        residual = (counts - expected) / np.sqrt(variance)
        columns = {"observed": counts, "expected": expected, "residual": residual} | places
        return {name: ("group", column) for name, column in columns.items()}


def _scale(
    expected: Array,
    allowed: float,
    observed: float,
    mean: float,
    variance: float,
    skew: float,
    least: float,
) -> Scale:
    """Judge a sum of squares. Fitting may have shrunk its mean to the share `least`."""
    if allowed > 1:
        pvalue = upper_tail(observed / _TOLERANCE, mean, variance, skew)
    else:
        too_low = lower_tail(observed / least, mean, variance) if least > 0.25 else 1.0
        pvalue = bonferroni([too_low, upper_tail(observed, mean, variance, skew)])
    band = stats.gamma.ppf([0.025, 0.975], mean**2 / variance, scale=variance / mean**2) * allowed
    return Scale(float(expected.mean()), allowed * observed / mean, pvalue, *band)


def _plain_scale(
    counts: Array, expected: Array, variance: Array, known: int, doubt: float = 0.0
) -> Scale | None:
    """Dean and Lawless's form of Pearson's sum, whose terms have variance 2 however small.

    Fitting takes `known` from the sum's mean, and from nothing to twice `doubt` more, as the fit
    shrinks or projects and as its bands are wide or exact. Each tail gets the benefit of that.
    """
    kept = expected > 0.01 * expected.mean()
    counts, expected, variance = counts[kept], expected[kept], variance[kept]
    df, allowed = counts.size - known, variance / expected
    if df < 1:
        return None
    observed = max(0.0, (1 + ((counts - expected) ** 2 - allowed * counts) / variance).sum())
    spread = 2 * df + 2 * ((allowed - 1) / expected).sum()
    skew = (8 * df + 4 * (allowed / expected).sum()) / spread**1.5
    return _scale(expected, float(allowed.mean()), observed, df, spread, skew, 1 - 2 * doubt / df)


def trial_totals(ledger: Ledger) -> Finding | None:
    """Given the total, the trials' counts are multinomial whatever the rate."""
    data = ledger.fit.data
    if not isinstance(data, TimeData) or data.n_trials < 2 or data.n_events < 10:
        return None
    cells = data.cells(int(np.clip(2**22 // data.n_trials, 16, 1024)), by_trial=True)
    pooled = cells.exposure.sum(axis=0)
    expected = cells.exposure @ (cells.counts.sum(axis=0) / np.where(pooled > 0, pooled, 1))
    allowed = ledger.fit.curve.count_dispersion
    scale = _plain_scale(cells.counts.sum(axis=1), expected, allowed * expected, 1)
    if scale is None:
        return None
    said = f"The trials' totals have {scale.ratio:.3g} times the Poisson variance"
    failed = (
        f"{said}: the trials differ in level. models.GammaMixed gives each its own."
        if scale.ratio > 1
        else f"{said}: they are too regular."
    )
    return Finding("The trials agree with each other.", failed, scale.ratio, scale.pvalue)
