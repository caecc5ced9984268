"""A rate that jumps between a few slowly varying levels, across smooth borders."""

import numpy as np

from bayespp._types import Array
from bayespp.smoothers._spatial._blur import local_mean, local_sum, softmax

# These were set by judgement, and held up on simulated surfaces with edges.
_EVIDENCE = 2.5  # log likelihood by which a neighbourhood tells two levels apart
_COHESION = 3.0  # what agreeing with the neighbours is worth, in units of that
_ROUNDS = 10  # of sweeps, each of which moves a border by about one neighbourhood


def fit_regions(counts: Array, expected: Array, pilot: Array, levels: int) -> tuple[Array, Array]:
    """The mean and variance of counts over `expected`, by mean-field sweeps of a Potts model."""
    ndim, side = counts.ndim, max(counts.shape)
    shares, gap = _first_regions(np.sqrt(pilot), expected, levels)
    # On the square-root scale, the divergence between two rates is twice their squared gap.
    cells = _EVIDENCE / max(2 * gap**2 * expected.max(), 1e-12)
    width = float(np.clip(cells ** (1 / ndim) / np.sqrt(2 * np.pi), 0.7, max(0.7, side / 6)))
    for _ in range(_ROUNDS):
        observed = local_sum(shares * counts, side / 4, ndim) + 0.5
        rates = observed / (local_sum(shares * expected, side / 4, ndim) + 0.5)
        support = local_sum(counts * np.log(rates) - expected * rates, width, ndim)
        neighbours = local_mean(shares, expected, 1.5 * width)
        shares = softmax(support + _COHESION * _EVIDENCE * neighbours)
    shares = local_mean(shares, expected, width / 2)  # mean field is too sure of a border's place
    mean = (shares * rates).sum(axis=0)
    return mean, (shares * ((rates - mean) ** 2 + rates**2 / observed)).sum(axis=0)


def _first_regions(root: Array, weights: Array, levels: int) -> tuple[Array, float]:
    """Indicators of k-means classes of the pilot, and the mean gap between their centres."""
    low, high = np.quantile(root[weights > 0], [0.05, 0.95])
    centres = np.linspace(low, high, levels)
    for _ in range(_ROUNDS):
        label = np.searchsorted((centres[1:] + centres[:-1]) / 2, root.ravel())
        mass = np.bincount(label, weights.ravel(), levels)
        total = np.bincount(label, (weights * root).ravel(), levels)
        centres = (total + 1e-9 * centres) / (mass + 1e-9)
    shares = (label == np.arange(levels)[:, None]).reshape(levels, *root.shape)
    return shares.astype(np.float32), float(np.diff(centres).mean())
