"""Maximum likelihood for a cycle plus a linear trend: its harmonics, period and dispersion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayespp._types import Array
from bayespp.data import Cells, TimeData
from bayespp.data._cycle import Cycle, Folded
from bayespp.estimators._cyclic_curve import frequency_column
from bayespp.stats._linear_rate import LinearRate, linear_rate_ml, linear_rate_root
from bayespp.stats._period import find_period

_HARMONICS = (0, 1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32)
_STRETCHES = 24
_EVENTS_A_HARMONIC = 10


def _clear_excess(counts: Array, expected: Array, fitted: int, baseline: float) -> float:
    """Pearson's dispersion if it is clearly above the baseline, and otherwise the baseline."""
    usable = expected > 1
    df = usable.sum() - fitted
    if df < 2:
        return baseline
    counts, expected = counts[usable], expected[usable]
    ratio = float(((counts - expected) ** 2 / expected).sum() / df)
    error = np.sqrt(2 * df + (1 / expected).sum()) / df
    z = 3 * (np.cbrt(ratio / baseline) - 1 + error**2 / 9) / error
    return ratio if ndtr(-z) < 1e-3 and ratio > 1.1 * baseline else baseline


@dataclass(frozen=True, eq=False)
class CycleML:
    """The fit at one period with one number of harmonics."""

    cycle: Cycle
    cells: Cells
    folded: Folded
    phases: int
    harmonics: int
    dispersion: float

    @property
    def design(self) -> Array:
        return self.folded.design[:, : 2 + 2 * self.harmonics]

    def _solve(self, design: Array) -> LinearRate:
        return linear_rate_ml(design, self.folded.counts, self.folded.exposure)

    @cached_property
    def ml(self) -> LinearRate:
        return self._solve(self.design)

    @property
    def coefficients(self) -> Array:
        return self.ml.coefficients

    @property
    def rate(self) -> Array:
        return self.design @ self.coefficients

    def cost(self, penalty: float, every: int = 1) -> float:
        """The penalised deviance, with all harmonics or only those of a shorter period."""
        kept = np.arange(self.design.shape[1]) // 2 % every == 0
        ml = self.ml if every == 1 else self._solve(self.design[:, kept])
        return -2 * ml.log_likelihood / self.dispersion + penalty * kept.sum()

    def _with_frequency(self) -> Array:
        from_middle = self.folded.time - self.cycle.middle
        shift = frequency_column(self.design, self.coefficients, from_middle)
        return np.column_stack([self.design, shift])

    def root(self, with_frequency: bool) -> Array:
        design = self._with_frequency() if with_frequency else self.design
        return linear_rate_root(design, self.rate, self.folded.exposure) * np.sqrt(self.dispersion)

    def wander(self) -> Array | None:
        """A root of the extra covariance of theta and slope, if whole stretches miss the line."""
        folded, share = self.folded, (self.folded.time - self.cycle.span[0]) / self.cycle.length
        stretch = (share * _STRETCHES).astype(int)
        totals = (np.bincount(stretch, a) for a in (folded.counts, self.rate * folded.exposure))
        extra = _clear_excess(next(totals), next(totals), 2, self.dispersion) - self.dispersion
        if not extra:
            return None
        level = np.full(share.size, folded.counts.sum() / folded.exposure.sum())
        return linear_rate_root(self.design[:, :2], level, folded.exposure) * np.sqrt(extra)

    def climb(self) -> "CycleML":
        """Gauss-Newton steps in the frequency, each within a fraction of a cycle in the window."""
        best, reach = self, 0.25 / self.cycle.length
        for _ in range(12 if self.harmonics else 0):
            step = best._solve(best._with_frequency()).coefficients[-1]
            if abs(step) < 0.1 * np.linalg.norm(best.root(True)[-1]):
                break
            frequency = max(1 / best.cycle.period + np.clip(step, -reach, reach), 4 * reach)
            cycle = best.cycle.changed(period=float(1 / frequency))
            folded = cycle.fold(best.cells, best.harmonics, best.phases, _STRETCHES)
            best = replace(best, cycle=cycle, folded=cycle.anchor(folded, best.cells))
        return best


def fit_cycle(
    data: TimeData, cycle: Cycle, harmonics: int | None, dispersion: float, fewest: int = 0
) -> CycleML:
    """The fit at one period, with these harmonics or as many as AIC prefers."""
    most = harmonics
    if most is None:
        most = int(np.clip(data.n_events // _EVENTS_A_HARMONIC, 1, _HARMONICS[-1]))
    phases = max(64, 8 * most)
    cells = cycle.cells(data, phases)
    most = cycle.usable_harmonics(cells, most, strict=harmonics is not None)
    folded = cycle.anchor(cycle.fold(cells, most, phases, _STRETCHES), cells)
    full = CycleML(cycle, cells, folded, phases, most, dispersion)
    dispersion = _clear_excess(folded.counts, full.rate * folded.exposure, 2 + 2 * most, dispersion)
    choices = [k for k in _HARMONICS if fewest <= k < most and harmonics is None]
    fits = (replace(full, harmonics=k, dispersion=dispersion) for k in (*choices, most))
    return min(fits, key=lambda fit: fit.cost(penalty=2))


def search_cycle(data: TimeData, harmonics: int | None, dispersion: float) -> tuple[CycleML, float]:
    """Climb the likelihood from the periodogram's peak. The peak's p-value comes second."""
    peak = find_period(data)
    if peak is None:
        raise ValueError("There are too few events or bins to find a period. Give `period`.")

    def climb_from(period: float) -> CycleML:
        return fit_cycle(
            data, Cycle(data.clock, data.span, period), harmonics, dispersion, 1
        ).climb()

    best = climb_from(climb_from(peak.period).cycle.period)
    penalty = np.log(max(data.n_events, 3))
    for divisor in (2, 2, 3, 5):  # every multiple of a period is a period too
        if best.harmonics >= divisor and best.cost(penalty, divisor) < best.cost(penalty):
            best = climb_from(best.cycle.period / divisor)
    if not best.harmonics:
        raise ValueError("The strongest cycle is as short as the data's bins. Give `period`.")
    return best, peak.pvalue
