"""The laws of the delay from an event to its offspring, each as a sum of exponentials.

A kernel's `shape` has a row for each of its parameters, and may have a column for each draw.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma, exprel, gammaln

from bayespp._numerics._history._sums import exponential_sums, mixture_sums
from bayespp._numerics._history._timeline import Timeline
from bayespp._types import Array

# The slowest exponential, times the window's length. All slower ones are lumped into it, with a
# relative error of this to the power 1 + p.
_SLOWEST = 1e-5
_LEAST_EXPONENT, _MOST_EXPONENT = 0.01, 20.0  # as good as flat, and as good as exponential


@dataclass(frozen=True)
class Kernel(ABC):
    length: float  # of the window

    names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def mixture(self, shape: Array) -> tuple[Array, Array]:
        """Rates and amplitudes over (term, draw). Rates that all draws share have one column."""

    @abstractmethod
    def share(self, delay: Any, shape: Array) -> Array:
        """The kernel's integral up to `delay`."""

    @abstractmethod
    def delay(self, share: Any, shape: Array) -> Array:
        """The inverse of `share`."""

    @abstractmethod
    def sums(
        self, timeline: Timeline, weight: Array, mark: Array, shape: Array
    ) -> tuple[Array, Array]:
        """The weighted sum of kernels at each row, and its integral over the windows.

        Each is followed by its derivatives in the logs of `shape`, and in the marks' effect.
        """

    @abstractmethod
    def with_delay(self, delay: float) -> Array:
        """A usual shape whose delays start at about this scale."""

    @abstractmethod
    def limits(self, shortest: float) -> Array:
        """The least and the greatest shape that delays from `shortest` up can show."""

    @abstractmethod
    def slowness(self, gap: float) -> tuple[Array, Array]:
        """A and b such that ``A @ log(shape) - b`` is in standard deviations of "too slow"."""


class Exponential(Kernel):
    """decay exp(-decay u)."""

    names = ("decay",)

    def mixture(self, shape: Array) -> tuple[Array, Array]:
        return shape, shape

    def share(self, delay: Any, shape: Array) -> Array:
        return -np.expm1(-shape[0] * delay)

    def delay(self, share: Any, shape: Array) -> Array:
        return -np.log1p(-share) / shape[0]

    def sums(
        self, timeline: Timeline, weight: Array, mark: Array, shape: Array
    ) -> tuple[Array, Array]:
        decay = float(shape[0])
        sums, left = np.empty((3, weight.size)), np.zeros(3)
        exponential_sums(timeline.step, timeline.kind, weight, mark, decay, sums, left)
        sums *= decay
        sums[1] = sums[0] - decay * sums[1]
        return sums, np.array([weight.sum() - left[0], decay * left[1], weight @ mark - left[2]])

    def with_delay(self, delay: float) -> Array:
        return np.array([1 / delay])

    def limits(self, shortest: float) -> Array:
        return np.array([[1 / self.length], [10 / shortest]])

    def slowness(self, gap: float) -> tuple[Array, Array]:
        return np.array([[-1.0]]), np.array([math.log(gap)])


class Omori(Kernel):
    """(u + offset)^-exponent, scaled so that its integral over one window's length is 1.

    The trapezoid rule in log b turns x^-p = ∫ b^p exp(-b x) d(log b) / Γ(p) into a sum of
    exponentials: Beylkin and Monzón, "Approximation by exponential sums revisited".
    """

    names = ("offset", "exponent")

    def _area(self, delay: Any, shape: Array) -> Array:
        """The integral of (1 + u / offset)^-exponent."""
        span = np.log1p(delay / shape[0])
        return shape[0] * span * exprel((1 - shape[1]) * span)

    def productivity(self, shape: Array) -> Array:
        """The factor K for which this kernel is K (u + offset)^-exponent."""
        return shape[0] ** shape[1] / self._area(self.length, shape)

    def _lattice(self, offset: float, exponent: float) -> tuple[Array, float]:
        spacing = (exponent + 4) ** -0.5  # which holds the rule's relative error near 1e-8
        slowest, fastest = _SLOWEST / self.length, (22 + 2.5 * exponent) / offset
        terms = max(2, math.ceil(math.log(fastest / slowest) / spacing) + 1)
        return slowest * np.exp(spacing * np.arange(terms)), spacing

    def _amplitudes(self, rates: Array, spacing: float, shape: Array) -> Array:
        x, exponent = rates * shape[0], shape[1]
        amplitudes = np.exp(exponent * np.log(x) - x - gammaln(exponent))
        amplitudes[0] /= -np.expm1(-exponent * spacing)
        return amplitudes * (spacing / self._area(self.length, shape))

    def mixture(self, shape: Array) -> tuple[Array, Array]:
        rates, spacing = self._lattice(shape[0].min(), shape[1].max())
        return rates[:, None], self._amplitudes(rates[:, None], spacing, shape)

    def share(self, delay: Any, shape: Array) -> Array:
        return self._area(delay, shape) / self._area(self.length, shape)

    def delay(self, share: Any, shape: Array) -> Array:
        area, power = share * self._area(self.length, shape) / shape[0], 1 - shape[1]
        power = np.where(power == 0, 1e-300, power)
        return shape[0] * np.expm1(np.log1p(np.maximum(power * area, 1e-16 - 1)) / power)

    def sums(
        self, timeline: Timeline, weight: Array, mark: Array, shape: Array
    ) -> tuple[Array, Array]:
        offset, exponent = shape.tolist()
        rates, spacing = self._lattice(offset, exponent)
        span = math.log1p(self.length / offset)
        growth = (1 - exponent) * span
        mean_log = span * (0.5 if abs(growth) < 1e-6 else -1 / math.expm1(-growth) - 1 / growth)
        at_end = self.length * math.exp(-exponent * span) / self._area(self.length, shape)
        amplitudes = np.ones((3, rates.size))
        amplitudes[1] = exponent - 1 + at_end - rates * offset
        amplitudes[2] = exponent * (np.log(rates * offset) - digamma(exponent) + mean_log)
        amplitudes[2, 0] -= 1 / exprel(exponent * spacing)
        amplitudes *= self._amplitudes(rates, spacing, shape)
        sums, (state, left) = np.empty((4, weight.size)), np.zeros((2, 2, rates.size))
        rows = timeline.step, timeline.kind, weight, mark
        mixture_sums(*rows, rates, amplitudes, state, sums, left)
        plain, marked = (weight.sum() - left[0]) / rates, (weight @ mark - left[1]) / rates
        return sums, np.append(amplitudes @ plain, amplitudes[0] @ marked)

    def with_delay(self, delay: float) -> Array:
        return np.array([delay, 1.3])

    def limits(self, shortest: float) -> Array:
        return np.array([[shortest / 100, _LEAST_EXPONENT], [self.length, _MOST_EXPONENT]])

    def slowness(self, gap: float) -> tuple[Array, Array]:
        # Delays start at offset / exponent. An exponent of 0.6 is two standard deviations low.
        return np.array([[1.0, -1.0], [0.0, -4.0]]), np.array([math.log(gap), 0.0])


KERNELS: dict[str, type[Kernel]] = {"exponential": Exponential, "omori": Omori}
