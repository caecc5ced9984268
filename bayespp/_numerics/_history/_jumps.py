"""A Hawkes background that jumps: a hidden Markov chain of levels, which is summed out exactly.

From cell to cell the level drifts to a neighbouring one, or is drawn afresh. No normal prior
describes jumps well, and slow triggering would take their place.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayespp._numerics._compiled import kernel
from bayespp._numerics._history._likelihoods import HawkesLikelihood
from bayespp._numerics._history._mode import VAGUEST, Mode, paired_normals
from bayespp._types import Array

_SCORES = np.linspace(-3, 3, 48)  # the log levels, in standard deviations about their mean
_FRESH = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_EVENTS_A_JUMP = 40  # the fewest on average, below which jumps would follow clusters
_MOST_DRIFT = 0.3  # the chance of moving to each neighbouring level, which must stay below a half
_SETTINGS = 4  # the mean and the log sd of the log levels, and the log chances of jump and drift


@kernel
def _log_emissions(
    cell: Array, triggered: Array, levels: Array, product: Array, logs: Array
) -> None:
    """Add each cell's log intensities at each level, taking one log for up to 8 events."""
    for i in range(cell.size):
        for k in range(levels.size):
            product[k] *= levels[k] + triggered[i]
        if i % 8 == 7 or i == cell.size - 1 or cell[i + 1] != cell[i]:
            for k in range(levels.size):
                logs[cell[i], k] += math.log(product[k])
                product[k] = 1.0


@kernel
def _forward(emissions: Array, fresh: Array, jump: float, drift: float, filtered: Array) -> float:
    cells, n = emissions.shape
    log_total = 0.0
    for c in range(cells):
        total = 0.0
        for k in range(n):
            chance = fresh[k]
            if c:
                here = filtered[c - 1, k]
                bend = (
                    filtered[c - 1, max(k - 1, 0)] + filtered[c - 1, min(k + 1, n - 1)] - 2 * here
                )
                chance = jump * chance + (1 - jump) * (here + drift * bend)
            filtered[c, k] = chance * emissions[c, k]
            total += filtered[c, k]
        for k in range(n):
            filtered[c, k] /= total
            emissions[c, k] /= total
        log_total += math.log(total)
    return log_total


@kernel
def _backward(
    emissions: Array, fresh: Array, jump: float, drift: float, filtered: Array, smoothed: Array
) -> tuple[float, float]:
    """Fill `smoothed`, using up `emissions`. Returns the derivatives in `jump` and `drift`."""
    cells, n = emissions.shape
    by_jump = by_drift = 0.0
    for k in range(n):
        smoothed[cells - 1, k] = filtered[cells - 1, k]
    for c in range(cells - 1, 0, -1):
        afresh = 0.0
        for k in range(n):
            afresh += fresh[k] * emissions[c, k]
        by_jump += afresh
        for k in range(n):
            here = emissions[c, k]
            bend = emissions[c, max(k - 1, 0)] + emissions[c, min(k + 1, n - 1)] - 2 * here
            later = jump * afresh + (1 - jump) * (here + drift * bend)
            by_jump -= filtered[c - 1, k] * (here + drift * bend)
            by_drift += filtered[c - 1, k] * (1 - jump) * bend
            smoothed[c - 1, k] = filtered[c - 1, k] * later
            emissions[c - 1, k] *= later
    return by_jump, by_drift


@kernel
def _responsibilities(
    cell: Array, triggered: Array, levels: Array, smoothed: Array, inverse: Array, own: Array
) -> None:
    """Add up the mean of 1 / intensity for each event, and of the background's for each level."""
    for i in range(cell.size):
        for k in range(levels.size):
            if smoothed[cell[i], k] > 1e-10:
                part = smoothed[cell[i], k] / (levels[k] + triggered[i])
                inverse[i] += part
                own[k] += part * levels[k]


class _Summed(NamedTuple):
    log_evidence: float
    gradient: Array
    levels: Array
    filtered: Array  # and smoothed: the chance of each level in each cell
    smoothed: Array
    shift: Array  # of the log background with `theta`, that keeps the expected total


@dataclass(frozen=True, eq=False)
class _Chain:
    likelihood: HawkesLikelihood

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.likelihood.cell, kind="stable")

    @cached_property
    def restraint(self) -> tuple[Array, Array]:
        return self.likelihood.restraint()

    def sum_out(self, x: Array) -> _Summed:
        likelihood, theta, (mean, log_sd, *chances) = (
            self.likelihood,
            x[:-_SETTINGS],
            x[-_SETTINGS:],
        )
        scale, (jump, drift) = likelihood.mean_rate, np.exp(chances)
        levels = np.exp(mean + math.exp(log_sd) * _SCORES)  # over the mean rate
        scores, total = likelihood.triggered(theta)
        cell, scores = likelihood.cell[self._order], scores[:, self._order] / scale
        triggered, expected = theta[0] * scores[0], scale * likelihood.exposure
        logs = -np.outer(expected, levels)
        _log_emissions(cell, triggered, levels, np.ones(levels.size), logs)
        largest = logs.max(axis=1)
        emissions = np.exp(logs - largest[:, None])
        filtered, smoothed = np.empty((2, *emissions.shape))
        value = _forward(emissions, _FRESH, jump, drift, filtered) + largest.sum()
        by_jump, by_drift = _backward(emissions, _FRESH, jump, drift, filtered, smoothed)
        inverse, own = np.zeros(cell.size), np.zeros(levels.size)
        _responsibilities(cell, triggered, levels, smoothed, inverse, own)
        expected = expected @ smoothed * levels
        residual = own - expected
        slopes, thresholds = self.restraint
        excess = np.maximum(slopes @ theta - thresholds, 0)
        value += cell.size * math.log(scale) - theta[0] * total[0] - excess @ excess / 2
        settings = [
            residual.sum(),
            math.exp(log_sd) * residual @ _SCORES,
            jump * by_jump,
            drift * by_drift,
        ]
        gradient = np.append(scores @ inverse - total - excess @ slopes, settings)
        return _Summed(value, gradient, scale * levels, filtered, smoothed, -total / expected.sum())


@dataclass(frozen=True, eq=False)
class JumpMode:
    """The best parameters and settings, `x`, with the background summed out; like a `Mode`."""

    chain: _Chain
    x: Array
    summed: _Summed
    covariance: Array
    converged: bool
    charge: float  # on the evidence, for the settings

    @property
    def likelihood(self) -> HawkesLikelihood:
        return self.chain.likelihood

    @property
    def theta(self) -> Array:
        return self.x[:-_SETTINGS]

    @property
    def log_evidence(self) -> float:
        return self.summed.log_evidence - self.charge

    @cached_property
    def log_rate(self) -> Array:
        return np.log(self.summed.smoothed @ self.summed.levels)

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.evaluate(self.log_rate, self.theta).log_likelihood

    def with_observed_information(self) -> "JumpMode":
        longest = np.append(self.likelihood.limits()[2], np.ones(_SETTINGS))
        rows = [
            (self.summed.gradient - self.chain.sum_out(self.x + h).gradient) / h.sum()
            for h in np.diag(1e-4 * longest)
        ]
        # On a limit the evidence need not be concave, and such directions count as flat.
        values, vectors = np.linalg.eigh(
            (rows + np.transpose(rows)) / 2 * np.outer(longest, longest)
        )
        root = longest[:, None] * vectors / np.sqrt(values.clip(min=0) + VAGUEST**-2)
        return dataclasses.replace(self, covariance=root[:-_SETTINGS] @ root[:-_SETTINGS].T)

    def paths(self, n: int, rng: np.random.Generator) -> Array:
        """Rows of the log background given `theta`, drawn from the last cell back."""
        filtered, (jump, drift) = self.summed.filtered, np.exp(self.x[-2:])
        cumulative, top = np.cumsum(filtered, axis=1), _SCORES.size - 1
        states = np.empty((len(filtered), n), int)
        states[-1] = cumulative[-1, :-1].searchsorted(rng.random(n))
        moves, odds = (
            np.array([[-1], [0], [1]]),
            (1 - jump) * np.array([[drift], [1 - 2 * drift], [drift]]),
        )
        for c in range(len(filtered) - 2, -1, -1):
            near = (states[c + 1] + moves).clip(0, top)
            weights = np.cumsum(filtered[c, near] * odds, axis=0)
            picks = rng.random(n) * (weights[-1] + jump * _FRESH[states[c + 1]])
            move = (picks > weights).sum(axis=0)
            states[c] = near[np.minimum(move, 2), np.arange(n)]
            states[c, move == 3] = cumulative[c, :-1].searchsorted(rng.random(np.sum(move == 3)))
        return np.log(self.summed.levels)[states.T]

    def draw_log_rates(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        errors = np.linalg.cholesky(self.covariance) @ paired_normals(self.theta.size, n, rng)
        theta = (self.theta + errors.T).clip(*self.likelihood.limits()[:2])
        # Blurring the levels by their spacing makes bands vary smoothly with their probability.
        spacing = math.exp(self.x[-3]) * (_SCORES[1] - _SCORES[0])
        shifts = (theta - self.theta) @ self.summed.shift + spacing * (rng.random(n) - 0.5) / 2
        return self.paths(n, rng) + shifts[:, None], theta


def fit_jumps(likelihood: HawkesLikelihood, near: Mode) -> JumpMode:
    """Climb from the parameters and the background of another fit."""
    chain, cells, n = _Chain(likelihood), likelihood.edges.size - 1, likelihood.cell.size
    lower, upper, longest = likelihood.limits()
    most = math.log(min(0.5, max(n / _EVENTS_A_JUMP, 1) / cells))
    least = math.log(0.1 / cells)
    log_rate = near.log_rate[near.likelihood.exposure > 0] - math.log(likelihood.mean_rate)
    spread = math.log(np.clip(log_rate.std(), 0.1, 2))
    start = np.r_[near.theta, log_rate.mean(), spread, min(most, math.log(6 / cells)), least]
    lower = np.r_[lower, -15, math.log(0.02), least, least - 3]
    upper = np.r_[upper, 5, math.log(3), most, math.log(_MOST_DRIFT)]
    # In about these standard errors, the evidence is round.
    errors = np.r_[np.minimum(np.sqrt(near.covariance.diagonal()), longest / 2), 0.1, 0.2, 0.5, 1.5]

    def loss(z: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            summed = chain.sum_out(start + errors * z)
        if not np.isfinite(summed.gradient).all():
            return 1e100, np.zeros(z.size)
        return -summed.log_evidence, -errors * summed.gradient

    bounds = np.transpose([lower - start, upper - start]) / errors[:, None]
    options = {"gtol": 0.05, "ftol": 0.003 / max(n, 100), "maxfun": 300}
    found = minimize(loss, np.zeros(start.size), jac=True, bounds=bounds, options=options)
    x = (start + errors * found.x).clip(lower, upper)
    # A walk's evidence has its level integrated out, and two settings fewer to search over.
    variance = 1 / near.found.precision + math.exp(2 * x[-3]) / (1 + cells * math.exp(x[-2]))
    charge = 1 - math.log(variance) / 2
    return JumpMode(chain, x, chain.sum_out(x), near.covariance, found.status != 1, charge)
