"""Kernels for a log rate that follows a random walk, in state-space form.

The state is the level, slope and curvature. A banded Cholesky factor would do the same work,
but its condition number grows as the number of cells to twice the order, and a filter's does not.
`noise[t]` is the variance added to each of the three on leaving cell t, and `steps[t]` the
distance to the next. Each cell's data is a precision `w` and a precision-weighted value `u`.
"""

import math

import numpy as np

from bayespp._numerics._compiled import kernel
from bayespp._types import Array

_MAX_NEWTON = 100  # two or three steps are usual; an empty stretch falls by only 1 a step


@kernel
def filter_gains(w: Array, steps: Array, noise: Array, start: Array, gains: Array) -> float:
    """Fill `gains` with each state's covariance with the level, and 1 / (1 + w var(level)).

    Returns the log determinant that the evidence needs.
    """
    p00, p11, p22 = start[0], start[1], start[2]
    p01 = p02 = p12 = 0.0
    log_det, product = 0.0, 1.0
    for t in range(w.size):
        inflation = 1.0 + w[t] * p00
        shrink = 1.0 / inflation
        gains[t, 0], gains[t, 1], gains[t, 2], gains[t, 3] = p00, p01, p02, shrink
        product *= inflation
        if product > 1e200:
            log_det, product = log_det + math.log(product), 1.0
        f = w[t] * shrink
        p11, p12, p22 = p11 - f * p01 * p01, p12 - f * p01 * p02, p22 - f * p02 * p02
        p00, p01, p02 = p00 * shrink, p01 * shrink, p02 * shrink
        h = steps[t]
        a0, a1, a2 = p00 + h * p01, p01 + h * p11, p02 + h * p12
        b1, b2 = p11 + h * p12, p12 + h * p22
        p00, p01, p02 = a0 + h * a1 + noise[t, 0], a1 + h * a2, a2
        p11, p12, p22 = b1 + h * b2 + noise[t, 1], b2, p22 + noise[t, 2]
    return log_det + math.log(product)


@kernel
def smooth_level(
    w: Array, u: Array, steps: Array, gains: Array, level: Array, pulls: Array
) -> None:
    """Fill `level` with its posterior mean. That of each innovation is ``noise * pulls``."""
    a0 = a1 = a2 = 0.0
    for t in range(w.size):
        residual = (u[t] - w[t] * a0) * gains[t, 3]
        level[t], pulls[t, 0] = a0, residual
        a0, a1, a2 = (
            a0 + gains[t, 0] * residual,
            a1 + gains[t, 1] * residual,
            a2 + gains[t, 2] * residual,
        )
        a0, a1 = a0 + steps[t] * a1, a1 + steps[t] * a2
    r0 = r1 = r2 = 0.0
    for t in range(w.size - 1, -1, -1):
        residual = pulls[t, 0]
        pulls[t, 0], pulls[t, 1], pulls[t, 2] = r0, r1, r2
        r1, r2 = r1 + steps[t] * r0, r2 + steps[t] * r1
        others = gains[t, 1] * r1 + gains[t, 2] * r2
        r0 = residual + gains[t, 3] * (r0 - w[t] * others)
        level[t] += gains[t, 0] * r0 + others


@kernel
def level_variance(w: Array, steps: Array, gains: Array, variance: Array) -> None:
    """Fill `variance` with the level's posterior variance."""
    n00 = n01 = n02 = n11 = n12 = n22 = 0.0
    for t in range(w.size - 1, -1, -1):
        h = steps[t]
        b1, b2 = n11 + h * n01, n12 + h * n02
        n22, n12 = n22 + 2 * h * n12 + h * h * n11, b2 + h * b1
        n11, n02, n01 = b1 + h * (n01 + h * n00), n02 + h * n01, n01 + h * n00
        shrink = gains[t, 3]
        c0, c1, c2 = gains[t, 0] * shrink, gains[t, 1] * shrink, gains[t, 2] * shrink
        m0 = n00 * c0 + n01 * c1 + n02 * c2
        m1 = n01 * c0 + n11 * c1 + n12 * c2
        m2 = n02 * c0 + n12 * c1 + n22 * c2
        left = c0 - (c0 * m0 + c1 * m1 + c2 * m2)
        variance[t] = left if left > 1e-14 * c0 else 1e-14 * c0
        k1, k2 = w[t] * c1, w[t] * c2
        d0 = shrink * n00 - k1 * n01 - k2 * n02
        d1 = shrink * n01 - k1 * n11 - k2 * n12
        d2 = shrink * n02 - k1 * n12 - k2 * n22
        n00, n01, n02 = shrink * d0 - k1 * d1 - k2 * d2 + w[t] * shrink, d1, d2


@kernel
def find_mode(
    counts: Array,
    expected: Array,
    steps: Array,
    noise: Array,
    start: Array,
    mode: Array,
    w: Array,
    gains: Array,
    pulls: Array,
    u: Array,
    target: Array,
) -> float:
    """Move `mode` to the posterior's by Newton steps; return the Laplace log evidence.

    The counts have means ``expected * exp(mode)``. Returns NaN if the steps do not settle.
    """
    for _ in range(_MAX_NEWTON):
        for t in range(w.size):
            w[t] = expected[t] * math.exp(mode[t] if mode[t] < 50 else 50.0)
            u[t] = w[t] * (mode[t] - 1.0) + counts[t]
        log_det = filter_gains(w, steps, noise, start, gains)
        smooth_level(w, u, steps, gains, target, pulls)
        evidence, error, rise = -0.5 * log_det, 0.0, 0.0
        for t in range(w.size):
            x = target[t]
            d = x - mode[t]
            # The likelihood to third order in the step, and the prior's term by Q x = u - w x.
            evidence += counts[t] * x - w[t] * (1 + d * (1 + d * (0.5 + d / 6)))
            evidence -= 0.5 * x * (u[t] - w[t] * x)
            error += w[t] * d * d * abs(d)
            if w[t] > 0 and d > rise:
                rise = d
            # The exponential outruns its quadratic, so a step upward is taken on the log scale.
            mode[t] += d if d < 1 else 1 + math.log(d)
        if error < 0.1 and rise < 0.3:
            return evidence
    return math.nan


@kernel
def draw_errors(
    w: Array, steps: Array, noise: Array, start: Array, gains: Array, normals: Array, errors: Array
) -> None:
    """Fill each row of `errors` with a draw of the level less its posterior mean.

    This is Durbin and Koopman's simulation smoother, run on the filter's errors, which stay small
    where the walk itself would not. A row of `normals` holds three for the start, two for each
    cell; noise enters one of the three states only.
    """
    residuals = np.empty(w.size)
    root_w, root_noise = np.sqrt(w), np.sqrt(noise)
    for row in range(errors.shape[0]):
        z = normals[row]
        a0, a1, a2 = (
            z[0] * math.sqrt(start[0]),
            z[1] * math.sqrt(start[1]),
            z[2] * math.sqrt(start[2]),
        )
        for t in range(w.size):
            residual = (w[t] * a0 + root_w[t] * z[2 * t + 3]) * gains[t, 3]
            errors[row, t], residuals[t] = a0, residual
            a0, a1, a2 = (
                a0 - gains[t, 0] * residual,
                a1 - gains[t, 1] * residual,
                a2 - gains[t, 2] * residual,
            )
            kick = z[2 * t + 4]
            a0 += steps[t] * a1 + root_noise[t, 0] * kick
            a1 += steps[t] * a2 + root_noise[t, 1] * kick
            a2 += root_noise[t, 2] * kick
        r0 = r1 = r2 = 0.0
        for t in range(w.size - 1, -1, -1):
            r1, r2 = r1 + steps[t] * r0, r2 + steps[t] * r1
            others = gains[t, 1] * r1 + gains[t, 2] * r2
            r0 = residuals[t] + gains[t, 3] * (r0 - w[t] * others)
            errors[row, t] -= gains[t, 0] * r0 + others
