"""The outcome of one test, and tail probabilities that the tests share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from bayespp._types import Array

SIMULATIONS = 2000
ENOUGH = 0.5  # of an extra variance: a band that allows for so much has over 0.7 of the right width


@dataclass(frozen=True)
class Finding:
    """A test's words for either verdict. One that has no p-value gives its own verdict."""

    if_passed: str
    if_failed: str = ""
    statistic: float = np.nan
    pvalue: float = np.nan
    failed: bool | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    fault: str = ""  # what a failure means, which sets the remedy


def upper_tail(value: float, mean: float, variance: float, skew: float) -> float:
    """For a sum of squares: the heavier of the gamma tails that match two moments and three."""
    shifted = stats.pearson3.sf(value, max(skew, 0), mean, np.sqrt(variance))
    return float(max(shifted, 1 - lower_tail(value, mean, variance)))


def lower_tail(value: float, mean: float, variance: float) -> float:
    return float(stats.gamma.cdf(value, mean**2 / variance, scale=variance / mean))


def simulated_upper_tail(value: float, null: Array) -> float:
    """Smooth a simulated law, so that a p-value can be below one over the simulations."""
    return upper_tail(value, null.mean(), null.var(), stats.skew(null))


def bonferroni(pvalues: Any) -> float:
    return float(min(1.0, len(pvalues) * np.min(pvalues)))
