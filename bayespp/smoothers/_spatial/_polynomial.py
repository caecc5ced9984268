"""Log-polynomial rates of low degree, averaged by their evidence."""

from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from bayespp._types import Array
from bayespp.smoothers._spatial._blur import softmax

_DEGREES = 4
_SPREADS = (0.05, 0.5)  # prior variances of the log rate's part of the highest degree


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

    def log_posterior(coefficients: Array) -> float:
        log_rate = np.minimum(coefficients @ design, 50)
        return float(y @ log_rate - e @ np.exp(log_rate) - coefficients**2 @ (0.5 / prior))

    best = log_posterior(estimate)
    for _ in range(50):
        rate = np.exp(np.minimum(estimate @ design, 50))
        hessian = (design * (e * rate)) @ design.T + np.diag(1 / prior)
        score = design @ (y - e * rate) - estimate / prior
        step = np.linalg.solve(hessian, score)
        if step @ score < 1e-3:
            break
        while (value := log_posterior(estimate + step)) < best and np.abs(step).max() > 1e-12:
            step /= 2
        estimate, best = estimate + step, value
    evidence = best - (np.linalg.slogdet(hessian)[1] + np.log(prior).sum()) / 2
    log_variance = ((np.linalg.inv(hessian) @ design) * design).sum(axis=0)
    return estimate, evidence, (rate, rate**2 * log_variance)
