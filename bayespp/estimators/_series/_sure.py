"""A simultaneous band for a projection that holds at every sample size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._checks import check_positive, warn
from bayespp._io._stored import Stored
from bayespp.theory._concentration import tail_deviation

_NODES_PER_CYCLE = 16  # between which a series rises by under 2%


@dataclass(frozen=True)
class SureSeriesBand(Stored, tag="estimators.SureSeriesBand"):
    """The estimate at t is the sum over events x of a kernel K(t, x).

    `peak` bounds the kernel, and also the integral of its square times the exposure.
    """

    peak: float
    degrees: tuple[int, ...]
    terms: int
    mean_rate: float
    dispersion: float

    def half_width(self, prob: float, bound: float | None = None, **unknown: Any) -> float:
        if unknown or bound is None:
            raise ValueError(
                "This sure band takes one setting, bound=, a number that the rate never exceeds. "
                "Give that alone."
            )
        if check_positive("bound", bound) < self.mean_rate:
            warn(f"bound={bound:g} is below the mean rate seen, {self.mean_rate:.4g}. Raise it.")
        if self.dispersion > 1:
            warn("The data varies more than a Poisson process does, so the band is not sure.")
        variance = bound / self.peak  # of each sum, once the kernel is scaled to at most 1

        def quantile(mean: float) -> float:
            return mean + tail_deviation(1 - prob, mean, variance)

        # The mean of the supremum has two bounds: by Cauchy and Schwarz, and by Bernstein's
        # inequality at nodes, between which a trigonometric polynomial cannot rise by much.
        degrees = np.array([degree for degree in self.degrees if degree])
        log_nodes = np.log(2) + np.log(_NODES_PER_CYCLE * degrees).sum()
        at_nodes = quantile(np.sqrt(2 * variance * log_nodes) + log_nodes / 3)
        between = np.cos(np.pi / _NODES_PER_CYCLE) ** -degrees.size
        return self.peak * min(quantile(np.sqrt(self.terms * variance)), at_nodes * between)
