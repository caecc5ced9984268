"""Log-polynomial rates of low degree, averaged by their evidence."""

from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from bayespp._numerics._newton import poisson_laplace
from bayespp._types import Array
from bayespp.smoothers._spatial._blur import softmax

_DEGREES = 4  # 15 terms in the plane; past that the Matérn field does better
_SPREADS = (0.05, 0.5)  # a slight and a strong prior variance for the part of the highest degree


def fit_polynomial(counts: Array, expected: Array, shares: list[Array]) -> tuple[Array, Array]:
    """The mean and variance of counts over `expected`; `shares` place the cells in [0, 1]."""
    tables = [
        legvander(2 * s - 1, _DEGREES) * np.sqrt(2 * np.arange(_DEGREES + 1) + 1) for s in shares
    ]
    orders = sorted(
        (o for o in np.ndindex((_DEGREES + 1,) * len(shares)) if sum(o) <= _DEGREES), key=sum
    )
    design = np.array(
        [
            reduce(np.multiply.outer, [t[:, k] for t, k in zip(tables, order, strict=True)]).ravel()
            for order in orders
        ]
    )
    degree = np.array([sum(order) for order in orders])
    e = expected.ravel()
    y = counts.ravel() + 0.5 * e / e.sum()  # Jeffreys's half event
    estimate, models = np.zeros(1), []
    for top in range(_DEGREES + 1):
        used = degree[degree <= top]
        for spread in _SPREADS if top else _SPREADS[:1]:
            prior = np.where(used == top, spread, _SPREADS[-1]) / np.bincount(used)[used]
            prior[0] = 1e4
            start = np.pad(estimate, (0, used.size - estimate.size))
            estimate, evidence, moments = _laplace(design[: used.size], y, e, prior, start)
            models.append((evidence - top, *moments))
    evidences, means, variances = map(np.array, zip(*models, strict=True))
    weights = softmax(evidences)
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    return mean.reshape(counts.shape), variance.reshape(counts.shape)


def _laplace(
    design: Array, y: Array, e: Array, prior: Array, estimate: Array
) -> tuple[Array, float, tuple[Array, Array]]:
    """The posterior mode, the log evidence, and the rate's mean and variance."""
    sd = np.sqrt(prior)
    scaled = design.T * sd
    evidence, mode, root = poisson_laplace(scaled, y, e, estimate / sd, tolerance=1e-3)
    rate = np.exp(np.minimum(scaled @ mode, 50))
    return mode * sd, evidence, (rate, rate**2 * ((scaled @ root) ** 2).sum(axis=1))
