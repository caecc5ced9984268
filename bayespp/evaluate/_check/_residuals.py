"""Residual counts, and whether they show a pattern.

A fit pulls its residuals towards zero in the directions in which it can follow the data, and its
draws vary in those same directions. They are projected out of the real residuals and out of
simulated ones alike, so that what is tested is what fitting has left alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, stats

from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.evaluate._check._finding import (
    SIMULATIONS,
    Finding,
    bonferroni,
    simulated_upper_tail,
)
from bayespp.evaluate._check._ledger import Ledger

_FOLLOWED = 0.05  # the least leverage of a direction that counts as fitted
_SHOWN_GROUPS = 128


@dataclass(frozen=True)
class Residuals:
    ledger: Ledger

    @cached_property
    def _starts(self) -> Array:
        return self.ledger.groups(self.ledger.resolution)

    @cached_property
    def _unfitted(self) -> Array:
        """Projected residuals on the finest groups: the data's row, then simulated rows."""
        counts, expected, variance = self.ledger.sums(self._starts)
        rng, sd = self.ledger.rng, np.sqrt(variance)
        spread = self.ledger.deviations(self._starts) / sd
        leverage, directions = linalg.eigh(spread.T @ spread / len(spread))
        fitted = directions[:, leverage > _FOLLOWED]
        extra, shape = variance / expected - 1, (SIMULATIONS, sd.size)
        means = rng.gamma(expected / extra, extra, shape) if (extra > 0).all() else expected
        residuals = (np.vstack([counts, rng.poisson(means, shape)]) - expected) / sd
        return (residuals - residuals @ fitted @ fitted.T) * sd

    def unfitted(self, starts: Array) -> Array:
        """The same for the runs of `Ledger.groups`, up to its resolution."""
        return np.add.reduceat(self._unfitted, np.searchsorted(self._starts, starts), axis=1)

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
            f"{expected:,.{0 if expected > 20 else 2}f}.",
            float((count - expected) / np.sqrt(expected)),
            bonferroni(pvalues),
            None,
            self._figures(),
            "rate",
        )

    def _worst_run(self) -> tuple[float, str, float, float]:
        """The least likely count, under a law that includes the rate's own uncertainty."""
        ledger, runs, tried = self.ledger, [], 0
        for level in range(ledger.resolution.bit_length()):
            starts = ledger.groups(2**level)
            counts, expected, variance = ledger.sums(starts)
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
        counts, expected, variance = ledger.sums(starts)
        centres = ledger.centres(starts)
        if isinstance(data, TimeData):
            places = {"time": data.clock.to_times(centres[:, 0])}
        else:
            places = dict(zip("xyz" if ledger.axes else ["fitted_rate"], centres.T, strict=False))
        residual = (counts - expected) / np.sqrt(variance)
        columns = {"observed": counts, "expected": expected, "residual": residual} | places
        return {name: ("group", column) for name, column in columns.items()}
