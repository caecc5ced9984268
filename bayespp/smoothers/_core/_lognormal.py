"""From Laplace approximations of a log rate to a posterior for the rate."""

import numpy as np

from bayespp._types import Array

_MAX_VARIANCE = 2.0  # of a log rate; a normal law with more says absurd things about the rate
_NEGLIGIBLE = 0.01


def tamed(variance: Array) -> Array:
    """A log rate's variance, left alone when small and kept below a bound."""
    return variance / np.hypot(1, variance / _MAX_VARIANCE)


def multipliers(errors: Array, variance: Array) -> Array:
    """Log-normal factors with mean 1, from normal `errors` that have this variance.

    The mode of a log rate is the log of the rate's mean, exactly so for a gamma posterior.
    """
    kept = tamed(variance)
    return np.exp(errors * np.sqrt(kept / variance.clip(min=1e-300)) - kept / 2)


def model_weights(log_evidence: Array) -> tuple[Array, Array]:
    """The models that are not negligible beside the best, and their posterior probabilities."""
    odds = np.exp(log_evidence - np.nanmax(log_evidence))
    kept = np.flatnonzero(odds > _NEGLIGIBLE)
    return kept, odds[kept] / odds[kept].sum()


def average(weights: Array, modes: Array, variances: Array) -> tuple[Array, Array]:
    """The mean rate, and its variance over its square, from a row for each model."""
    rates = np.exp(modes.clip(-100, 100))
    mean = weights @ rates
    ratios = rates / mean
    return mean, weights @ (ratios**2 * np.expm1(tamed(variances)) + (ratios - 1) ** 2)


def bridge_gaps(mode: Array, variance: Array, position: Array, seen: Array) -> Array:
    """Where nothing was seen and the curve is unsure, pull it to a line between the gap's ends."""
    if seen.all():
        return mode
    line = np.interp(position, position[seen], mode[seen])
    return np.asarray(line + (mode - line) / (1 + variance))
