"""Bulk ESS and rank R-hat of many variables at once.

The figures are ArviZ's, which takes variables one by one and so can take longer than the sampling.
Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and localization".
"""

import numpy as np
from scipy import fft, special

from bayespp._types import Array

_BATCH_VALUES = 2**17  # which stay in the processor's cache


def _normal_scores(halves: Array, scores: Array) -> Array:
    """Each variable's draws replaced by the `scores` of their mean ranks, counted in halves."""
    rows = halves.reshape(len(halves), -1)
    order = rows.argsort(axis=1)
    tied = np.diff(np.take_along_axis(rows, order, axis=1), axis=1) == 0
    places = np.arange(rows.shape[1])
    low = np.maximum.accumulate(np.where(np.pad(tied, ((0, 0), (1, 0))), 0, places), axis=1)
    high = np.where(np.pad(tied, ((0, 0), (0, 1))), places[-1], places)
    high = np.minimum.accumulate(high[:, ::-1], axis=1)[:, ::-1]
    normal = np.empty(rows.shape)
    np.put_along_axis(normal, order, scores[low + high], axis=1)
    return normal.reshape(halves.shape)


def _variances(z: Array) -> tuple[Array, Array]:
    """Within chains, and over all as if the chains were longer."""
    within, n = z.var(axis=2, ddof=1).mean(axis=1), z.shape[2]
    return within, within * (n - 1) / n + z.mean(axis=2).var(axis=1, ddof=1)


def _ess(z: Array) -> Array:
    """By Geyer's initial monotone sequence of the sums of pairs of autocorrelations."""
    (within, overall), n, total = _variances(z), z.shape[2], z[0].size
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(z - z.mean(axis=2, keepdims=True), length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1
    most = max(1, (n - 1) // 2)
    pairs = correlation[:, : 2 * most].reshape(len(z), most, 2).sum(axis=2)
    stop = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), most - 1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(most) < stop[:, None])
    rows = np.arange(len(z))
    last = correlation[rows, 2 * stop]
    last = np.where(pairs[rows, stop] >= 0, last, last.clip(min=0))
    return total / np.maximum(2 * kept.sum(axis=1) - 1 + last, 1 / np.log10(total))


def ess_and_r_hat(draws: Array) -> tuple[Array, Array]:
    """Over the first two axes, chain and draw. A constant gets NaN."""
    flat, half = draws.reshape(*draws.shape[:2], -1), draws.shape[1] // 2
    figures = np.full((2, flat.shape[2]), np.nan)
    (varying,) = np.nonzero(np.ptp(flat, axis=(0, 1)) > 0)
    total = 2 * half * len(draws)
    scores = special.ndtri((np.arange(2 * total - 1) / 2 + 5 / 8) / (total + 1 / 4))
    for chosen in np.array_split(varying, 1 + varying.size * total // _BATCH_VALUES):
        if not chosen.size:
            continue
        own = flat[..., chosen].transpose(2, 0, 1)
        halves = np.concatenate([own[..., :half], own[..., -half:]], axis=1, dtype=float)
        folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        bulk, tail = _normal_scores(halves, scores), _normal_scores(folded, scores)
        with np.errstate(all="ignore"):
            ratios = [overall / within for within, overall in map(_variances, (bulk, tail))]
            figures[:, chosen] = _ess(bulk), np.sqrt(np.fmax(*ratios))
    return figures[0].reshape(draws.shape[2:]), figures[1].reshape(draws.shape[2:])
