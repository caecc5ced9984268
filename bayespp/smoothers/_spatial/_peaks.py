"""A rate that is a log-linear background plus Gaussian peaks, found one at a time."""

import itertools

import numpy as np

from bayespp._types import Array
from bayespp.smoothers._spatial._blur import local_sum

_MAX_PEAKS = 12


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
    estimate, rate, loss, covariance = _maximise(parts, parts[0].centre, y, e)
    # The log likelihood that the best of about as many places as points gains by chance.
    search_cost = 1 + np.log1p(y.sum())
    while len(parts) <= _MAX_PEAKS:
        place, width, height, gain = _strongest_excess(counts, exposure, rate.reshape(counts.shape))
        if gain < search_cost / 2:
            break
        more = [*parts, _Part(cells, cells[:, place], width, height, peak=True)]
        trial = _maximise(more, np.vstack([estimate, more[-1].centre]), y, e)
        if loss - trial[2] < search_cost + more[-1].centre.size / 2:
            break
        parts, (estimate, rate, loss, covariance) = more, trial
    slopes = _slopes(parts, _terms(parts, estimate))
    variance = ((covariance @ slopes) * slopes).sum(axis=0)
    return rate.reshape(counts.shape), variance.reshape(counts.shape)


def _strongest_excess(
    counts: Array, exposure: Array, rate: Array
) -> tuple[int, float, float, float]:
    """The cell, width, height and log likelihood gain of the best round peak to add."""
    best, ndim = (0, 1.0, 1.0, 0.0), counts.ndim
    for width in np.geomspace(0.8, max(1.0, max(counts.shape) / 5), 8):
        sums = local_sum(np.array([counts, exposure * rate, exposure]), width, ndim)
        seen, expected, watched = sums.reshape(3, -1) + 1e-3
        gain = np.where(seen > expected, 2 * (seen * np.log(seen / expected) - seen + expected), 0)
        i = int(gain.argmax())
        if gain[i] > best[3]:
            height = 2 ** (ndim / 2) * (seen[i] - expected[i]) / watched[i]
            best = (i, float(width), float(height), float(gain[i]))
    return best


def _terms(parts: list[_Part], estimate: Array) -> Array:
    logs = [
        row @ part.features for part, row in zip(parts, estimate.astype(np.float32), strict=True)
    ]
    return np.exp(np.clip(logs, -18, 18))


def _slopes(parts: list[_Part], terms: Array) -> Array:
    return np.concatenate([part.features * term for part, term in zip(parts, terms, strict=True)])


def _maximise(
    parts: list[_Part], start: Array, y: Array, e: Array
) -> tuple[Array, Array, float, Array]:
    """Fisher scoring: the coefficients, the rate, minus the log posterior, and the covariance."""
    centre = np.array([part.centre for part in parts])
    precision = np.array([part.precision for part in parts])
    hit = np.flatnonzero(y)

    def evaluate(estimate: Array) -> tuple[Array, Array, float]:
        terms = _terms(parts, estimate)
        rate = terms.sum(axis=0, dtype=float)
        penalty = (precision * (estimate - centre) ** 2).sum() / 2
        return terms, rate, float(e @ rate - y[hit] @ np.log(rate[hit]) + penalty)

    estimate = np.atleast_2d(start)
    terms, rate, loss = evaluate(estimate)
    for _ in range(25):
        scaled = _slopes(parts, terms * np.sqrt(e / rate).astype(np.float32))
        information = (scaled @ scaled.T).astype(float)
        information += np.diag(precision.ravel() + 1e-5 * information.diagonal())
        residual = ((y - e * rate) / np.sqrt(np.maximum(e * rate, 1e-30))).astype(np.float32)
        score = scaled @ residual - (precision * (estimate - centre)).ravel()
        step = np.linalg.solve(information, score)
        if step @ score < 0.3:
            break
        for length in 0.5 ** np.arange(12):
            trial = estimate + length * step.reshape(estimate.shape)
            if (outcome := evaluate(trial))[2] < loss:
                break
        else:
            break
        estimate, (terms, rate, loss) = trial, outcome
    return estimate, rate, loss, np.linalg.inv(information)
