"""A cycle plus a linear trend whose coefficients are normal about their estimate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayespp._numerics._wald import simultaneous_critical
from bayespp._types import Array
from bayespp.data._time._cycle import Cycle
from bayespp.result._cyclic_curve import CyclicCurve

_ROWS = 2**15


def frequency_column(design: Array, coefficients: Array, from_middle: Array) -> Array:
    """The rate's derivative in the frequency, with the phase held at the window's middle."""
    k = np.arange(1, len(coefficients) // 2)
    turning = design[:, 2::2] @ (k * coefficients[3::2]) - design[:, 3::2] @ (
        k * coefficients[2::2]
    )
    return 2 * np.pi * from_middle * turning


@dataclass(frozen=True, eq=False)
class CyclicEstimate(CyclicCurve, tag="estimators.CyclicEstimate"):
    """`root` has a row for each coefficient, and a last one for a frequency that was estimated.

    At phases that were never observed the rate has one more error, of sd `level`.
    """

    cycle: Cycle
    coefficients: Array
    root: Array
    unseen: Array  # the starts of those runs of phases, and below them their lengths
    level: float
    dispersion: float = 1.0
    part: str = "rate"

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def harmonics(self) -> int:
        return len(self.coefficients) // 2 - 1

    def _floored(self, values: Array) -> Array:
        return values if self.part == "trend" else values.clip(min=0)

    def _design(self, t: Array) -> Array:
        design = self.cycle.design(t, self.harmonics)
        is_trend = np.arange(design.shape[1]) == 1
        return design if self.part == "rate" else design * (is_trend == (self.part == "trend"))

    def _guess_sd(self, phase: Array) -> Array:
        starts, lengths = self.unseen
        unseen = ((phase[:, None] - starts) % 1 < lengths).any(axis=1)
        return self.level * unseen * (self.part != "trend")

    def _linear(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """The estimate and its loadings on independent errors, some points at a time."""
        for i in range(0, len(points), _ROWS):
            t = points[i : i + _ROWS]
            design = self._design(t)
            centre = design @ self.coefficients
            if len(self.root) > design.shape[1]:
                shift = frequency_column(design, self.coefficients, t - self.cycle.middle)
                design = np.column_stack([design, shift])
            yield centre, np.column_stack([design @ self.root, self._guess_sd(self.cycle.phase(t))])

    def summarise(self, phase: Array) -> tuple[Array, Array, Array]:
        design = self.cycle.at_phase(phase, self.harmonics)
        centre = design @ self.coefficients
        sd = np.linalg.norm(design @ self.root[: design.shape[1]], axis=1)
        reach = ndtri(0.975) * np.hypot(sd, self._guess_sd(phase))
        return centre.clip(min=0), (centre - reach).clip(min=0), centre.clip(min=0) + reach

    def mean(self, points: Array) -> Array:
        return self._floored(np.concatenate([centre for centre, _ in self._linear(points)]))

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((n, self.root.shape[1] + 1))
        parts = [centre + noise @ loadings.T for centre, loadings in self._linear(points)]
        return self._floored(np.concatenate(parts, axis=1))

    def _band(self, points: Array, critical: float) -> tuple[Array, Array]:
        centre, sd = np.concatenate(
            [[centre, np.linalg.norm(rows, axis=1)] for centre, rows in self._linear(points)],
            axis=1,
        )
        return self._floored(centre - critical * sd), self._floored(centre) + critical * sd

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        return self._band(points, ndtri((1 + prob) / 2))

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        (low, high), period = self.cycle.span, self.cycle.period
        high = max(high, points.max())
        # Some whole periods stand for all, since the error changes slowly from one to the next.
        starts = np.linspace(low, high - period, 12)
        t = (starts[:, None] + np.linspace(0, period, max(32, 8 * self.harmonics))).ravel()
        loadings = np.concatenate([rows for _, rows in self._linear(t)])
        return self._band(points, simultaneous_critical(loadings, prob))

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        estimate, loading, done = 0.0, np.zeros(self.root.shape[1] + 1), 0
        for centre, rows in self._linear(points):
            own = weights[done : done + len(centre)]
            estimate += float(own @ self._floored(centre))
            loading += own @ rows
            done += len(centre)
        sd = float(np.linalg.norm(loading))
        reach = float(ndtri((1 + prob) / 2)) * sd
        if self.part == "trend":
            return estimate, estimate - reach, estimate + reach
        # The score interval's upper end: a larger true count would have a larger variance.
        shift = reach**2 / (2 * max(estimate, sd, 1e-300))
        return estimate, max(0.0, estimate - reach), estimate + shift + np.hypot(shift, reach)
