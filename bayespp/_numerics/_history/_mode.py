"""The joint mode of a log rate and a process's parameters, and the normal law around it."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from bayespp._numerics._history._likelihoods import Evaluation, Likelihood
from bayespp._numerics._history._priors import Factor, RatePrior
from bayespp._numerics._newton import maximise
from bayespp._types import Array

_LONGEST_STEP = 2.0  # in a log rate, past which a quadratic is no guide
VAGUEST = 2.0  # in longest steps: the sd of a parameter of which the data say nothing
_LONG = 200_000  # events, past which intervals make do with squared scores, to save passes
_SCORING_STEPS = 10  # after which squared scores have proved a poor guide to the Hessian


class Curvature(NamedTuple):
    """Minus the Hessian, with the rate's coefficients eliminated."""

    factor: Factor  # of the coefficients, given the parameters
    regression: Array  # how their mode falls as the parameters rise
    information: Array  # of the parameters


@dataclass(frozen=True, eq=False)
class Problem:
    """A likelihood, and a prior on the same cells for a rate with `freedom` beyond its level."""

    likelihood: Likelihood
    prior: RatePrior
    freedom: float = 0.0
    restrained: bool = False
    precision: float = 1.0  # of the log level, at which the rate has that freedom

    @property
    def price(self) -> float:
        return self.freedom / math.sqrt(self.precision)

    @cached_property
    def limits(self) -> Array:
        return self.likelihood.limits()

    @cached_property
    def _restraint(self) -> tuple[Array, Array]:
        slopes, levels = self.likelihood.restraint()
        return (slopes, levels) if self.restrained else (slopes[:0], levels[:0])

    def excess(self, theta: Array) -> Array:
        slopes, levels = self._restraint
        return np.maximum(slopes @ theta - levels, 0)

    def log_posterior(self, coefficients: Array, theta: Array, found: Evaluation) -> float:
        excess = self.excess(theta)
        penalty = coefficients @ self.prior.shrink(coefficients) + excess @ excess
        return found.log_likelihood - float(penalty) / 2

    def eliminate(self, theta: Array, cells: Any, cross: Array, own: Array) -> Curvature:
        """Raises LinAlgError unless these blocks of information make a peak."""
        slopes = self._restraint[0][self.excess(theta) > 0]
        own = own + slopes.T @ slopes + np.diag((VAGUEST * self.limits[2]) ** -2.0)
        factor, cross = self.prior.factor(cells), self.prior.pull_back(cross)
        regression = factor.solve(cross)
        information = own - cross.T @ regression
        np.linalg.cholesky(information)
        return Curvature(factor, regression, information)

    def curvature(self, theta: Array, found: Evaluation) -> Curvature:
        try:
            return self.eliminate(theta, *found.information(False))
        except np.linalg.LinAlgError:
            return self.eliminate(theta, *found.information(True))

    def observed(self, coefficients: Array, theta: Array) -> Curvature | None:
        """With the parameters' Hessian from differences of the gradient, if that makes a peak.

        The squared scores that stand in for it equal it only if the model is right.
        """
        evaluate, log_rate = self.likelihood.evaluate, self.prior.log_rate(coefficients)
        found = evaluate(log_rate, theta)
        steps = np.diag(1e-5 * self.limits[2])
        own = [(found.gradient - evaluate(log_rate, theta + h).gradient) / h.sum() for h in steps]
        try:
            return self.eliminate(
                theta, *found.information(False)[:2], (own + np.transpose(own)) / 2
            )
        except np.linalg.LinAlgError:
            return None

    def _bounded_step(self, theta: Array, gradient: Array, information: Array) -> Array:
        lower, upper, longest = self.limits
        low, high = np.maximum(lower - theta, -longest), np.minimum(upper - theta, longest)
        step = np.linalg.solve(information, gradient)
        if ((low <= step) & (step <= high)).all():
            return step
        root = np.linalg.cholesky(information).T * longest  # in units of the longest step
        bounds = low / longest, high / longest
        return longest * lsq_linear(root, root @ (step / longest), bounds, method="bvls").x

    def solve(self, coefficients: Array, theta: Array, tolerance: float, max_steps: int) -> "Mode":
        """Climb until the top is within the root of `tolerance`, in standard errors."""
        n, steps = coefficients.size, itertools.count()
        latest: list[Any] = []

        def objective(x: Array) -> tuple[float, Evaluation]:
            with np.errstate(all="ignore"):
                found = self.likelihood.evaluate(self.prior.log_rate(x[:n]), x[n:], self.price)
                integrated = self.price * np.sqrt(found.precision)
            value = self.log_posterior(x[:n], x[n:], found) - integrated
            return (value if math.isfinite(value) else -np.inf), found

        def newton_step(x: Array, found: Evaluation) -> tuple[Array, Array]:
            own, theta = x[:n], x[n:]
            slow = next(steps) >= _SCORING_STEPS and not self.freedom
            curvature = (slow and self.observed(own, theta)) or self.curvature(theta, found)
            latest[:] = own, theta.clip(*self.limits[:2]), found, curvature
            first = self.prior.pull_back(found.rate_gradient) - self.prior.shrink(own)
            second = found.gradient - self.excess(theta) @ self._restraint[0]
            reduced = second - first @ curvature.regression
            change = self._bounded_step(theta, reduced, curvature.information)
            step = curvature.factor.solve(first) - curvature.regression @ change
            reach = np.abs(self.prior.log_rate(own + step) - self.prior.log_rate(own)).max()
            scale = _LONGEST_STEP / max(reach, _LONGEST_STEP)
            return np.append(first, second), scale * np.append(step, change)

        start = np.append(coefficients, theta.clip(*self.limits[:2]))
        best = maximise(objective, newton_step, start, tolerance, max_steps, slack=tolerance / 10)
        own, theta, found, curvature = latest
        return Mode(self, own, theta, found._replace(information=None), curvature, best.converged)


@dataclass(frozen=True, eq=False)
class Mode:
    problem: Problem
    coefficients: Array
    theta: Array
    found: Evaluation
    curvature: Curvature
    converged: bool
    charge: float = 0.0  # on the evidence, for settings of the prior that were searched for
    period: float | None = None  # of a cycle that was found

    @property
    def likelihood(self) -> Likelihood:
        return self.problem.likelihood

    @property
    def log_likelihood(self) -> float:
        return self.found.log_likelihood

    @property
    def log_rate(self) -> Array:
        return self.problem.prior.log_rate(self.coefficients)

    @property
    def covariance(self) -> Array:
        return np.linalg.inv(self.curvature.information)

    @cached_property
    def log_posterior(self) -> float:
        return self.problem.log_posterior(self.coefficients, self.theta, self.found)

    @cached_property
    def log_evidence(self) -> float:
        """With the rate integrated out by Laplace's method, at the best parameters."""
        volume = self.problem.prior.log_normaliser - self.curvature.factor.log_determinant / 2
        return self.log_posterior + volume - self.charge

    def with_observed_information(self) -> "Mode":
        if self.likelihood.cell.size > _LONG:
            return self
        curvature = self.problem.observed(self.coefficients, self.theta)
        return dataclasses.replace(self, curvature=curvature or self.curvature)

    def draw_log_rates(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        coefficients, theta = self.draw(n, rng)
        return np.array([self.problem.prior.log_rate(row) for row in coefficients]), theta

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Rows of the coefficients and of the parameters, which are held to their limits."""
        noise = paired_normals(self.coefficients.size + self.theta.size, n, rng)
        errors = np.linalg.cholesky(self.covariance) @ noise[: self.theta.size]
        theta = (self.theta + errors.T).clip(*self.problem.limits[:2])
        centres = self.coefficients - (theta - self.theta) @ self.curvature.regression.T
        return centres + self.curvature.factor.scatter(noise[self.theta.size :]).T, theta


def paired_normals(size: int, n: int, rng: np.random.Generator) -> Array:
    """Columns in opposite pairs, which centres a band on its estimate."""
    half = rng.standard_normal((size, (n + 1) // 2))
    return np.hstack([half, -half])[:, :n]
