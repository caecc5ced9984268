"""From Laplace approximations of a log rate to a posterior for the rate."""

from collections.abc import Sequence

import numpy as np

from bayespp._types import Array

_MAX_VARIANCE = 2.0  # of a log rate; a normal law with more says absurd things about the rate
_NEGLIGIBLE = 0.01  # of the best model's probability: one with less is left out of an average
HOPELESS = 25.0  # a fall in log evidence past which no richer model is tried; set by judgement
_BLOCK = 2**14  # cells that are averaged at once, which keeps the temporaries in the cache

Rows = Sequence[Array]


def tamed(variance: Array) -> Array:
    """A log rate's variance, left alone when small and kept below a bound."""
    return variance / np.sqrt(1 + (variance / _MAX_VARIANCE) ** 2)


def multipliers(errors: Array, variance: Array) -> Array:
    """Log-normal factors with mean 1, from normal `errors` that have this variance.

    The mode of a log rate is the log of the rate's mean, exactly so for a gamma posterior.
    """
    kept = tamed(variance)
    return np.exp(errors * np.sqrt(kept / variance.clip(min=1e-300)) - kept / 2)


def model_weights(log_evidence: Array) -> tuple[Array, Array]:
    """The models that are not negligible beside the best, and their posterior probabilities."""
    if log_evidence.size == 1:
        return np.zeros(1, dtype=int), np.ones(1)
    odds = np.exp(log_evidence - np.fmax.reduce(log_evidence))
    kept = np.flatnonzero(odds > _NEGLIGIBLE)
    return kept, odds[kept] / odds[kept].sum()


def average(weights: Array, modes: Rows, variances: Rows | None) -> tuple[Array, Array]:
    """The mean rate, and if wanted its variance over its square, from a row for each model."""
    if modes[0].size > _BLOCK:
        blocks = (slice(start, start + _BLOCK) for start in range(0, modes[0].size, _BLOCK))
        parts = [
            average(weights, [m[b] for m in modes], variances and [v[b] for v in variances])
            for b in blocks
        ]
        mean, spread = map(np.concatenate, zip(*parts, strict=True))
        return mean, spread if variances else np.zeros(1)
    rates = np.exp(np.maximum(np.minimum(modes, 100), -100))
    mean = weights @ rates
    if variances is None:
        return mean, np.zeros(1)
    ratios = rates / mean
    return mean, weights @ (
        ratios**2 * np.expm1(tamed(np.array(variances, float))) + (ratios - 1) ** 2
    )


def bridge_gaps(mode: Array, variance: Array, position: Array, observed: Array) -> Array:
    """In a gap, pull the curve to a line between its ends, as far as the curve is unsure."""
    line = np.interp(position, position[observed], mode[observed])
    return np.asarray(line + (mode - line) / (1 + variance))
