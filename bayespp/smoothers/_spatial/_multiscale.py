"""A rate built from coarse to fine, each scale correcting the last where the counts demand it."""

import numpy as np
from scipy.special import xlogy

from bayespp._types import Array
from bayespp.smoothers._spatial._blur import local_mean, local_sum, softmax

# Both were set by judgement, and held up on simulated surfaces.
_RATIO = 1.5  # between successive widths
_SPREADS = np.array([0.03, 0.5])  # the variance of a small and of a large correcting factor
_SAMPLE = 2000  # cells, which are plenty to learn three frequencies from


def fit_multiscale(counts: Array, expected: Array, start: Array) -> tuple[Array, Array]:
    """The mean and variance of counts over `expected`.

    At each width, every neighbourhood is multiplied by 1 or by a gamma factor of small or large
    spread. How often each happens is learned at that width.
    """
    ndim, total = counts.ndim, counts.sum() + 0.5
    rate, log_variance = start.copy(), np.full(counts.shape, 1 / total)
    sample = np.flatnonzero(expected)
    sample = sample[np.linspace(0, sample.size - 1, min(sample.size, _SAMPLE)).astype(int)]
    spreads = _SPREADS.reshape(-1, *[1] * ndim).astype(np.float32)
    width = max(counts.shape) / 8
    while width > 0.6:
        # Scaled so that a sum of counts has its mean as its variance.
        observed, fitted = 2 ** (ndim / 2) * local_sum(
            np.array([counts, expected * rate]), width, ndim
        )
        fitted += 1e-3
        signal = spreads * (observed + 2 * fitted) / 3
        half_deviance = xlogy(observed, observed / fitted) - observed + fitted
        evidence = half_deviance * signal / (1 + signal) - np.log1p(signal) / 2
        evidence = np.concatenate([np.zeros_like(evidence[:1]), evidence])
        independent = np.count_nonzero(expected) / (2 * np.sqrt(np.pi) * width) ** ndim
        prior = _frequencies(softmax(evidence.reshape(3, -1)[:, sample]), independent)
        chance = softmax(evidence + np.log(prior, dtype=np.float32).reshape(3, *[1] * ndim))[1:]
        shifts = np.log((observed + 1 / spreads) / (fitted + 1 / spreads))
        shift = (chance * shifts).sum(axis=0)
        variance = (chance * (shifts**2 + 1 / (observed + 1 / spreads))).sum(axis=0) - shift**2
        shift, variance = local_mean(np.array([shift, variance]), np.ones_like(shift), 0.6 * width)
        rate *= np.exp(shift)
        rate *= total / np.vdot(expected, rate)
        log_variance += variance * (1 - _RATIO**-ndim)  # the rest repeats the previous width's
        width /= _RATIO
    return rate, rate**2 * log_variance


def _frequencies(likelihoods: Array, independent: float) -> Array:
    """The mixing weights of the rows, by EM, leaning towards no correction."""
    prior, likelihoods = np.full(3, 1 / 3), likelihoods.astype(float)
    weight, leaning = independent / likelihoods.shape[1], np.array([1, 0.02, 0.02])
    for _ in range(40):
        prior = prior * (likelihoods @ (weight / (prior @ likelihoods))) + leaning
        prior /= prior.sum()
    return prior
