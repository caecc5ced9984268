"""A rate that is a log-linear background plus Gaussian peaks, found one at a time."""

import itertools

import numpy as np

from bayespp._numerics._newton import maximise
from bayespp._types import Array
from bayespp.smoothers._spatial._blur import local_sum

_MAX_PEAKS = 12  # bounds the cost; a surface with more is left to the wavelets
_TOLERANCE = 0.3  # squared standard errors from the mode, far below what a peak must gain


class _Part:
    """One term of the sum: the exponential of a quadratic in local coordinates."""

    def __init__(self, cells: Array, centre: Array, width: float, height: float, peak: bool):
        u = ((cells - centre[:, None]) / width).astype(np.float32)
        pairs = list(itertools.combinations_with_replacement(range(len(u)), 2))
        self.features = np.array([np.ones_like(u[0]), *u, *(u[i] * u[j] for i, j in pairs)])
        bend = [-0.5 * (peak and i == j) for i, j in pairs]
        self.centre = np.array([np.log(height), *np.zeros(len(u)), *bend])
        sd = (2.0, 1.0, 0.3) if peak else (3.0, 1.0, 0.1)
        self.precision = np.repeat(sd, (1, len(u), len(pairs))) ** -2.0


def fit_peaks(counts: Array, exposure: Array) -> tuple[Array, Array]:
    """The mean and variance of the rate in each cell, in units of the mean rate."""
    cells = np.indices(counts.shape).reshape(counts.ndim, -1)
    y, e, side = counts.ravel(), exposure.ravel(), max(counts.shape)
    parts = [_Part(cells, cells.mean(axis=1), side / 4, 1.0, peak=False)]
    estimate, rate, log_posterior, covariance = _maximise(parts, parts[0].centre, y, e)
    # The log likelihood that the best of about as many places as points gains by chance.
    search_cost = 1 + np.log1p(y.sum())
    while len(parts) <= _MAX_PEAKS:
        place, width, height, gain = _strongest_excess(counts, exposure, rate.reshape(counts.shape))
        if gain < search_cost / 2:
            break
        more = [*parts, _Part(cells, cells[:, place], width, height, peak=True)]
        trial = _maximise(more, np.vstack([estimate, more[-1].centre]), y, e)
        if trial[2] - log_posterior < search_cost + more[-1].centre.size / 2:
            break
        parts, (estimate, rate, log_posterior, covariance) = more, trial
    jacobian = _jacobian(parts, _terms(parts, estimate))
    variance = ((covariance @ jacobian) * jacobian).sum(axis=0)
    return rate.reshape(counts.shape), variance.reshape(counts.shape)


def _strongest_excess(
    counts: Array, exposure: Array, rate: Array
) -> tuple[int, float, float, float]:
    """The cell, width, height and log likelihood gain of the best round peak to add."""
    best, ndim = (0, 1.0, 1.0, 0.0), counts.ndim
    for width in np.geomspace(0.8, max(1.0, max(counts.shape) / 5), 8):
        sums = local_sum(np.array([counts, exposure * rate, exposure]), width, ndim)
        observed, expected, exposed = sums.reshape(3, -1) + 1e-3
        gain = np.where(
            observed > expected,
            2 * (observed * np.log(observed / expected) - observed + expected),
            0,
        )
        i = int(gain.argmax())
        if gain[i] > best[3]:
            height = 2 ** (ndim / 2) * (observed[i] - expected[i]) / exposed[i]
            best = (i, float(width), float(height), float(gain[i]))
    return best


def _terms(parts: list[_Part], estimate: Array) -> Array:
    logs = [
        row @ part.features for part, row in zip(parts, estimate.astype(np.float32), strict=True)
    ]
    return np.exp(np.clip(logs, -18, 18))


def _jacobian(parts: list[_Part], terms: Array) -> Array:
    return np.concatenate([part.features * term for part, term in zip(parts, terms, strict=True)])


def _maximise(
    parts: list[_Part], start: Array, y: Array, e: Array
) -> tuple[Array, Array, float, Array]:
    """Fisher scoring: the coefficients, the rate, the log posterior, and the covariance."""
    centre = np.array([part.centre for part in parts])
    precision = np.array([part.precision for part in parts])
    hit = np.flatnonzero(y)

    information = np.empty(0)

    def log_posterior(estimate: Array) -> tuple[float, tuple[Array, Array]]:
        terms = _terms(parts, estimate)
        rate = terms.sum(axis=0, dtype=float)
        penalty = (precision * (estimate - centre) ** 2).sum() / 2
        return float(y[hit] @ np.log(rate[hit]) - e @ rate - penalty), (terms, rate)

    def scoring_step(estimate: Array, fitted: tuple[Array, Array]) -> tuple[Array, Array]:
        nonlocal information
        terms, rate = fitted
        scaled = _jacobian(parts, terms * np.sqrt(e / rate).astype(np.float32))
        information = (scaled @ scaled.T).astype(float)
        information += np.diag(precision.ravel() + 1e-5 * information.diagonal())
        residual = ((y - e * rate) / np.sqrt(np.maximum(e * rate, 1e-30))).astype(np.float32)
        gradient = scaled @ residual - (precision * (estimate - centre)).ravel()
        step = np.linalg.solve(information, gradient).reshape(estimate.shape)
        # The likelihood is not concave, so a last step that nothing checks is left out.
        return gradient, step * (np.vdot(gradient, step) >= _TOLERANCE)

    best = maximise(log_posterior, scoring_step, np.atleast_2d(start), _TOLERANCE, max_steps=25)
    rate = _terms(parts, best.estimate).sum(axis=0, dtype=float)
    return best.estimate, rate, best.value, np.linalg.inv(information)
