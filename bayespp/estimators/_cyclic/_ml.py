"""Maximum likelihood for a cycle plus a linear trend: its harmonics, frequency and dispersion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from bayespp._numerics._dispersion import is_overdispersed
from bayespp._numerics._linear_rate import LinearRate, linear_rate_ml, linear_rate_root
from bayespp._types import Array
from bayespp.data import Cells, TimeData
from bayespp.data._time._cycle import Cycle, Folded
from bayespp.estimators._cyclic._curve import frequency_column

MOST_CHOSEN = 32  # harmonics; set for cost
_HARMONICS = (0, 1, 2, 3, 4, 5, 6, 8, 11, 16, 23)  # tried in turn, about 1.4 times apart
_STRETCHES = 24  # of the window, whose totals test the straight trend; a judgement
_EVENTS_A_HARMONIC = 10  # the usual rule of five for each coefficient


def _clear_excess(counts: Array, expected: Array, fitted: int, baseline: float) -> float:
    """Pearson's dispersion if it is clearly above the baseline, and otherwise the baseline."""
    usable = expected > 1
    df = int(usable.sum()) - fitted
    if df < 2:
        return baseline
    counts, expected = counts[usable], expected[usable]
    ratio = float(((counts - expected) ** 2 / expected).sum() / df)
    return ratio if is_overdispersed(ratio / baseline, df, expected) else baseline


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

    @property
    def observed(self) -> tuple[Array, Array, Array]:
        """The counts, exposure and fitted rate of the pools that hold data, not anchors."""
        n = self.folded.counts.size - self.folded.anchors
        return self.folded.counts[:n], self.folded.exposure[:n], self.rate[:n]

    def cost(self, penalty: float, dispersion: float) -> float:
        """The penalised deviance, which can be compared between periods."""
        counts, exposure, rate = self.observed
        log_likelihood = xlogy(counts, rate.clip(min=1e-300)).sum() - exposure @ rate
        return float(-2 * log_likelihood / dispersion + penalty * self.design.shape[1])

    def _with_frequency(self) -> Array:
        from_middle = self.folded.time - self.cycle.middle
        shift = frequency_column(self.design, self.coefficients, from_middle)
        return np.column_stack([self.design, shift])

    def root(self, with_frequency: bool) -> Array:
        design = self._with_frequency() if with_frequency else self.design
        return linear_rate_root(design, self.rate, self.folded.exposure) * np.sqrt(self.dispersion)

    def wander(self) -> Array | None:
        """A root of the extra covariance of theta and slope, if whole stretches miss the line."""
        counts, exposure, rate = self.observed
        design = self.design[: counts.size, :2]
        stretch = (design[:, 1] / self.cycle.length * _STRETCHES).astype(int)
        totals = (np.bincount(stretch, a) for a in (counts, rate * exposure))
        extra = _clear_excess(next(totals), next(totals), 2, self.dispersion) - self.dispersion
        if not extra:
            return None
        level = np.full(counts.size, counts.sum() / exposure.sum())
        return linear_rate_root(design, level, exposure) * np.sqrt(extra)

    def climb(self) -> "CycleML":
        """Gauss-Newton steps in the frequency, each within a fraction of a cycle in the window."""
        best, reach = self, 0.25 / self.cycle.length
        for _ in range(12 if self.harmonics else 0):
            step = best._solve(best._with_frequency()).coefficients[-1]
            if abs(step) < 0.1 * np.linalg.norm(best.root(True)[-1]):
                break
            frequency = max(1 / best.cycle.period + np.clip(step, -reach, reach), 4 * reach)
            cycle = best.cycle._replace(period=float(1 / frequency))
            folded = cycle.fold(best.cells, best.harmonics, best.phases, _STRETCHES)
            best = replace(
                best, cycle=cycle, folded=cycle.anchor(folded, best.cells, best.dispersion)
            )
        return best


def fit_cycle(
    data: TimeData,
    cycle: Cycle,
    harmonics: int | None,
    dispersion: float,
    penalty: float = 2,
    fewest: int = 0,
) -> CycleML:
    """The fit at one period, with these harmonics or those of least cost: by default, AIC."""
    most = harmonics
    if most is None:
        most = int(np.clip(data.n_events // _EVENTS_A_HARMONIC, 1, MOST_CHOSEN))
    phases = max(64, 8 * most)
    cells = cycle.cells(data, phases)
    most = cycle.usable_harmonics(cells, most, strict=harmonics is not None)
    folded = cycle.anchor(cycle.fold(cells, most, phases, _STRETCHES), cells, dispersion)
    full = CycleML(cycle, cells, folded, phases, most, dispersion)
    counts, exposure, rate = full.observed
    dispersion = _clear_excess(counts, rate * exposure, 2 + 2 * most, dispersion)
    best = replace(full, dispersion=dispersion)
    vars(best)["ml"] = full.ml
    floor = best.cost(0, dispersion)  # no smaller fit has less deviance
    for k in _HARMONICS if harmonics is None else ():
        if fewest <= k < most and floor + penalty * (2 + 2 * k) < best.cost(penalty, dispersion):
            best = min(best, replace(best, harmonics=k), key=lambda f: f.cost(penalty, dispersion))
    return best
