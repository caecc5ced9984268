"""A normal approximation to a regression's posterior. It shapes the sampler's variables only."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayespp._types import Array
from bayespp.models._reparam._pilot import overall_log_rate

_STEPS = 25  # at most; a judgement, since a pilot that stops short costs only speed


@dataclass(frozen=True, eq=False)
class Pilot:
    coefficients: Array
    precision: Array  # of the coefficients, with the group effects integrated out
    effects: list[Array]
    sigmas: list[float]
    weights: Array  # the Fisher information of each row's log rate
    target: Array  # and the log rate that its count points to


def indicators(codes: Array, levels: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(codes.size), (np.arange(codes.size), codes)), (codes.size, levels)
    )


def fit_pilot(
    matrix: Array,
    offset: Array,
    groups: list[tuple[Array, int]],
    counts: Array,
    exposure: Array,
    overdispersed: bool,
) -> Pilot:
    """Penalised scoring for the log rate ``offset + matrix @ u + effects``, u standard normal."""
    p, sizes = matrix.shape[1], [levels for _, levels in groups]
    members = [indicators(*group) for group in groups]
    joint = sparse.hstack([sparse.csr_array(matrix), *members], format="csr") if groups else matrix
    level = overall_log_rate(counts, exposure)
    log_rate = np.log((counts + 0.5) / (exposure + 0.5 / np.exp(level)))
    highest, sigmas, extra = log_rate.max() + 2, [0.5] * len(groups), 0.0
    for _ in range(_STEPS):
        expected = (exposure * np.exp(log_rate)).clip(min=1e-12)
        weights = expected / (1 + extra * expected)
        target = log_rate + (counts / expected - 1).clip(max=1e3)
        penalty = np.repeat([1.0, *(sigma**-2 for sigma in sigmas)], [p, *sizes])
        score = joint.T @ (weights * (target - offset))
        if groups:
            precision = joint.T @ (joint * weights[:, None]) + sparse.diags_array(penalty)
            solver = splu(sparse.csc_array(precision), permc_spec="MMD_AT_PLUS_A")
            estimate = solver.solve(score)
        else:
            precision = matrix.T @ (matrix * weights[:, None]) + np.eye(p)
            estimate = np.linalg.solve(precision, score)
        effects = np.split(estimate, np.cumsum([p, *sizes]))[1:-1]
        sigmas = [
            float(np.sqrt(np.mean(effect**2 + 1 / (own.T @ weights + sigma**-2))).clip(0.05, 3))
            for effect, own, sigma in zip(effects, members, sigmas, strict=True)
        ]
        moved = (np.minimum(offset + joint @ estimate, highest) - log_rate).clip(-3, 3)
        log_rate = log_rate + moved
        if overdispersed:
            expected = exposure * np.exp(log_rate)
            excess = ((counts - expected) ** 2 - expected) / (1 + extra * expected) ** 2
            spread = ((expected / (1 + extra * expected)) ** 2).sum()
            extra = float(np.clip(excess.sum() / max(spread, 1e-300), 0, 10))
        elif not groups and np.abs(moved).max() < 1e-3:
            break
    if groups:
        precision = np.linalg.inv(solver.solve(np.eye(len(penalty), p))[:p])
    return Pilot(estimate[:p], precision, effects, sigmas, weights, target)
