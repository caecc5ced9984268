"""Maximum likelihood for Poisson counts whose rate is linear in the coefficients."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from bayespp._types import Array

_MAX_STEPS = 200


class LinearRate(NamedTuple):
    coefficients: Array
    log_likelihood: float  # less the terms that no coefficient changes
    converged: bool


def _scaled_svd(design: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Singular values, right vectors and column scales of the weighted design."""
    scale = np.abs(design).max(axis=0).clip(min=1e-300)
    weighted = design / scale * np.sqrt(weights)[:, None]
    _, values, vectors = np.linalg.svd(np.linalg.qr(weighted, mode="r"))
    return np.pad(values, (0, len(scale) - len(values))), vectors.T, scale


def linear_rate_ml(design: Array, counts: Array, exposure: Array) -> LinearRate:
    """Fit ``counts ~ Poisson(exposure * design @ coefficients)`` with no rate below zero.

    The first column is all ones. A primal-dual interior-point method keeps the rates positive:
    each row gets a share of an event, and the share is taken to nothing.
    """
    total, share = counts.sum(), exposure / exposure.sum()
    if total == 0:
        return LinearRate(np.zeros(design.shape[1]), 0.0, True)
    values, vectors, scale = _scaled_svd(design, share)
    seen = values > 1e-7 * values[0]
    to_unit = vectors[:, seen] / values[seen] / scale[:, None]
    basis, expected = design @ to_unit, total * share
    estimate = basis.T @ share  # a rate of 1, in units of the mean rate
    rate, extra = basis @ estimate, total
    dual = counts + extra * share
    converged = False
    for _ in range(_MAX_STEPS):
        target = counts + extra * share
        score = basis.T @ (target / rate - expected)
        curvature = basis.T @ (basis * (dual / rate)[:, None])
        step = np.linalg.lstsq(curvature, score, rcond=1e-15)[0]
        move = basis @ step
        dual_move = target / rate - dual - dual / rate * move
        size, dual_size = (
            min(1.0, 0.99 / max((-change / now).max(), 1e-300))
            for now, change in ((rate, move), (dual, dual_move))
        )
        estimate, rate = estimate + size * step, rate + size * move
        dual = dual + dual_size * dual_move
        if converged := bool(extra < 1e-6 and step @ score < 1e-7):
            break
        if min(size, dual_size) > 0.5:
            extra = max(extra * (0.02 if min(size, dual_size) == 1 else 0.2), 1e-7)
    mean_rate = total / exposure.sum()
    log_likelihood = float(xlogy(counts, rate).sum() - expected @ rate)
    return LinearRate(to_unit @ estimate * mean_rate, log_likelihood, converged)


def linear_rate_root(design: Array, rate: Array, exposure: Array) -> Array:
    """A root of the inverse Fisher information.

    A rate fitted at zero would claim to be known exactly, so no rate counts as less than its own
    standard error. Directions that the data never saw get a huge variance, not none.
    """
    floor = np.full(len(rate), max(exposure @ rate, design.shape[1]) / exposure.sum())
    for _ in range(8):
        level = np.maximum(rate, floor)
        values, vectors, scale = _scaled_svd(design, exposure / level)
        root = vectors / values.clip(min=1e-7 * values[0]) / scale[:, None]
        floor = np.linalg.norm(design @ root, axis=1)
        if (floor <= rate).all() and (level == rate).all():
            break
    return root
