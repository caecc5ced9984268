"""Predictive laws of a count."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from bayespp._types import Array


class CountLaw(Protocol):
    """What a frozen SciPy distribution offers, and all that a stream needs of one."""

    def mean(self) -> float: ...

    def cdf(self, count: float) -> float: ...

    def sf(self, count: float) -> float: ...


@dataclass(frozen=True)
class MixedPoisson:
    """Poisson, with a mean that takes listed values."""

    means: Array
    weights: Array

    def mean(self) -> float:
        return float(self.weights @ self.means)

    def cdf(self, count: float) -> float:
        return float(self.weights @ special.pdtr(count, self.means))

    def sf(self, count: float) -> float:
        return float(self.weights @ special.pdtrc(count, self.means))


@dataclass(frozen=True)
class Listed:
    """The probabilities of 0, 1, 2, ..."""

    pmf: Array

    def mean(self) -> float:
        return float(self.pmf @ np.arange(self.pmf.size))

    def cdf(self, count: float) -> float:
        return float(self.pmf[: int(count) + 1].sum())

    def sf(self, count: float) -> float:
        return float(self.pmf[int(count) + 1 :].sum())


def with_moments(mean: float, variance: float, *, log_normal: bool = False) -> CountLaw:
    """Poisson, with a gamma or log-normal mean that has these moments."""
    from scipy.stats import nbinom

    if mean <= 0 or variance <= 1e-10 * mean:
        return MixedPoisson(np.array([max(mean, 0.0)]), np.ones(1))
    if not log_normal:
        return nbinom(mean**2 / variance, mean / (mean + variance))
    z, spread = np.linspace(-10, 10, 4001), np.log1p(variance / mean**2)
    weights = special.softmax(-(z**2) / 2)
    return MixedPoisson(mean * np.exp(np.sqrt(spread) * z - spread / 2), weights)


def count_quantile(law: CountLaw, p: float) -> int:
    """The least count whose distribution function reaches `p`."""
    low, high = -1, int(law.mean() / (1 - p)) + 1  # Markov's inequality
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if law.cdf(float(middle)) >= p else (middle, high)
    return high
