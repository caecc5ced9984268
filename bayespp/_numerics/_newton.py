"""Newton's method for a concave objective, and the Laplace approximation that it gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayespp._types import Array

_HALVINGS = 60  # by which a step is below the rounding error of any estimate


class Maximum(NamedTuple):
    estimate: Array
    value: float
    converged: bool


def maximise(
    objective: Callable[[Array], tuple[float, Any]],
    newton_step: Callable[[Array, Any], tuple[Array, Array]],
    start: Array,
    tolerance: float,
    max_steps: int = 200,
    slack: float = 0.0,
) -> Maximum:
    """Take Newton steps, each halved until the objective does not fall by more than `slack`.

    ``objective(x)`` gives its value and any by-product, such as the expected counts, and
    ``newton_step(x, by_product)`` gives the gradient and the step. Their product is the squared
    distance to the top in standard errors; under `tolerance`, that step is the last.
    """
    estimate = start
    value, by_product = objective(estimate)
    for _ in range(max_steps):
        gradient, step = newton_step(estimate, by_product)
        decrement = float(np.vdot(gradient, step))
        if decrement < tolerance:
            return Maximum(estimate + step, value + decrement / 2, True)
        for _ in range(_HALVINGS):
            trial = objective(estimate + step)
            if trial[0] >= value - slack:
                break
            step = step / 2
        else:
            break
        estimate, (value, by_product) = estimate + step, trial
    return Maximum(estimate, value, False)


class Laplace(NamedTuple):
    log_evidence: float  # less the terms that depend on the counts and exposures alone
    mode: Array
    root: Array  # the covariance is root @ root.T


def poisson_laplace(
    design: Array, counts: Array, exposure: Array, start: Array, tolerance: float = 0.02
) -> Laplace:
    """Fit ``counts ~ Poisson(exposure * exp(design @ b))`` with a standard normal prior on b."""
    identity = factor = np.eye(start.size)

    def log_posterior(coefficients: Array) -> tuple[float, Array]:
        log_rate = design @ coefficients
        expected = exposure * np.exp(log_rate.clip(max=100))
        return float(counts @ log_rate - expected.sum() - coefficients @ coefficients / 2), expected

    def newton_step(coefficients: Array, expected: Array) -> tuple[Array, Array]:
        nonlocal factor
        gradient = (counts - expected) @ design - coefficients
        factor, step, _ = lapack.dposv((design.T * expected) @ design + identity, gradient)
        return gradient, step

    best = maximise(log_posterior, newton_step, start, tolerance)
    root = np.triu(lapack.dtrtri(factor)[0])
    return Laplace(best.value - float(np.log(factor.diagonal()).sum()), best.estimate, root)
