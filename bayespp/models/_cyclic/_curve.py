"""The posterior of a cycle plus a linear trend."""

from dataclasses import dataclass

import numpy as np

from bayespp._types import Array
from bayespp.data._time._cycle import Cycle
from bayespp.models._additive._noise import excess
from bayespp.result import SampledCurve
from bayespp.result._curve import tails
from bayespp.result._cyclic_curve import CyclicCurve

_PHASES = 2**13


@dataclass(frozen=True, eq=False)
class CyclicDraws(CyclicCurve, SampledCurve, tag="models.CyclicDraws"):
    """``floor + height * exp(harmonics) + slope * (t - start)``, each over chain and draw."""

    cycle: Cycle
    floor: Array
    height: Array
    coefficients: Array
    slope: Array
    dispersion: float = 1.0
    part: str = "rate"
    growth: float = 0.0  # of the noise with the level, as `excess` takes it
    usual: tuple[float, float] = (1.0, 1.0)  # a bin's count, and the rate, where `dispersion` holds

    def count_variance(self, expected: Array) -> Array:
        return expected * (1 + excess(self.dispersion - 1, self.growth, expected / self.usual[0]))

    def excess_variance(self, rate: Array) -> Array:
        return excess(self.dispersion - 1, self.growth, rate / self.usual[1])

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.slope.shape[0], self.slope.shape[1]

    @property
    def harmonics(self) -> int:
        return self.coefficients.shape[2] // 2

    def _cycle(self, design: Array, index: Array) -> Array:
        draw = np.divmod(index, self.sample_shape[1])
        values = np.exp(self.coefficients[draw] @ design[:, 2:].T)
        return self.floor[draw][:, None] + self.height[draw][:, None] * values

    def evaluate(self, points: Array, index: Array) -> Array:
        trend = self.slope.ravel()[index, None] * (points - self.cycle.span[0])
        if self.part == "trend":
            return trend
        cycle = self._cycle(self.cycle.design(points, self.harmonics), index)
        # Past the window a falling trend can cross zero.
        return cycle if self.part == "cycle" else (cycle + trend).clip(min=0)

    def mean(self, points: Array) -> Array:
        if len(points) <= _PHASES or self.part != "rate" or points.max() > self.cycle.span[1]:
            return super().mean(points)
        phase = np.arange(_PHASES) / _PHASES
        one_period = self._replace(cycle=self.cycle._replace(local=False), part="cycle")
        cycle = one_period.mean(phase * self.cycle.period)
        trend = self.slope.mean() * (points - self.cycle.span[0])
        return np.interp(self.cycle.phase(points), phase, cycle, period=1) + trend

    def summarise(self, phase: Array) -> tuple[Array, ...]:
        values = self._cycle(self.cycle.at_phase(phase, self.harmonics), np.arange(self.n_samples))
        return values.mean(axis=0), *np.quantile(values, tails(0.95), axis=0)
