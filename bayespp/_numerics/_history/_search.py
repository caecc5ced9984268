"""Searching for the parameters, and for how smooth the rate is.

Smoothness is judged by the evidence, the product of each stretch's probability given only the
stretches before it. Holding out stretches from the middle would leak, as later events depend on
the ones that were held out.
"""

import math
from typing import NamedTuple

import numpy as np

from bayespp._numerics._history._likelihoods import Likelihood
from bayespp._numerics._history._mode import Mode, Problem
from bayespp._numerics._history._priors import Subspace, Walk
from bayespp._types import Array

# Squared distances from the top, in standard errors, at which a climb stops.
EXACT, CLOSE, ROUGH = 1e-8, 1e-3, 0.05
_PILOT_EVENTS = 20_000  # of a longer record, that searches from many starts are run on
_SCOUTING_STEPS = 4
_LEAST_CELLS, _MOST_CELLS, _CELLS_A_WAVE = 256, 4096, 6
_EVENTS_A_WAVE = 5  # the fewest to a half wave, below which the rate would follow single events
_NEGLIGIBLE = 6.0  # a fall in log evidence that leaves a weight of 0.25%
_MOTION = 1.0  # the log evidence by which a moving rate, the best of many, must beat a constant


def best_of_starts(problem: Problem, coefficients: Array, tolerance: float) -> Mode:
    """Scout from each of the likelihood's starts, and climb from the two most promising."""
    likelihood, prior = problem.likelihood, problem.prior
    expected = np.exp(prior.log_rate(coefficients)) @ likelihood.exposure

    def scout(share: float, theta: Array) -> Mode:
        level = math.log(share * likelihood.cell.size / expected)
        return problem.solve(prior.raised(coefficients, level), theta, ROUGH, _SCOUTING_STEPS)

    def objective(mode: Mode) -> float:
        return mode.log_posterior - problem.freedom / 2 * math.log(mode.found.precision)

    scouts = sorted((scout(*start) for start in likelihood.starts()), key=objective)[-2:]
    return max((problem.solve(m.coefficients, m.theta, tolerance) for m in scouts), key=objective)


def fit_constant(likelihood: Likelihood, restrained: bool = False) -> Mode:
    """With no restraint, this is the maximum of the likelihood."""
    prior = Subspace.constant(likelihood.edges)
    problem = Problem(likelihood.on(prior.edges), prior, restrained=restrained)
    if likelihood.timeline.events.size <= 2 * _PILOT_EVENTS:
        return best_of_starts(problem, np.zeros(1), EXACT)
    part = Problem(problem.likelihood.head(_PILOT_EVENTS), prior, restrained=restrained)
    pilot = best_of_starts(part, np.zeros(1), CLOSE)
    level = math.log(problem.likelihood.mean_rate / part.likelihood.mean_rate)
    return problem.solve(pilot.coefficients + level, pilot.theta, CLOSE)


class Smoothings(NamedTuple):
    """Modes under priors of several smoothnesses, the chosen one first, and their weights."""

    modes: list[Mode]
    weights: Array

    @classmethod
    def only(cls, mode: Mode) -> "Smoothings":
        return cls([mode], np.ones(1))


class _Ladder:
    """Walks of both orders, at numbers of waves that rise by the root of 2 from rung to rung."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.constant = fit_constant(likelihood, restrained=True)
        self.modes: dict[tuple[int, int], Mode] = {}
        self._likelihood, self._on_cells = likelihood, dict[int, Likelihood]()
        most = min(likelihood.timeline.events.size / _EVENTS_A_WAVE, _MOST_CELLS / 4)
        self.rungs = range(-2, max(0, int(2 * math.log2(most))) + 1)

    def _problem(self, order: int, rung: int, near: Mode) -> tuple[Problem, Array]:
        waves = 2 ** (rung / 2)
        cells = 2 ** math.ceil(math.log2(_CELLS_A_WAVE * waves))
        cells = min(max(cells, _LEAST_CELLS), _MOST_CELLS)
        if cells not in self._on_cells:
            edges = np.linspace(*self._likelihood.edges[[0, -1]], cells + 1)
            self._on_cells[cells] = self._likelihood.on(edges)
        likelihood, known = self._on_cells[cells], near.log_rate
        centres = ((np.arange(n) + 0.5) / n for n in (cells, known.size))
        log_rate = np.interp(*centres, known)
        walk = Walk(likelihood.edges, order, waves, near.found.precision)
        freedom = walk.freedom(np.exp(log_rate) * likelihood.exposure)
        return Problem(likelihood, walk, freedom, restrained=True), log_rate

    def climb(
        self, order: int, rung: int, near: Mode, tolerance: float, afresh: bool = False
    ) -> Mode:
        """Fit one rung from a mode nearby, and keep the result if it is the rung's best."""
        for _ in range(3):  # the prior's stiffness is set by a precision that moves with the fit
            problem, log_rate = self._problem(order, rung, near)
            if afresh:
                mode = best_of_starts(problem, log_rate, tolerance)
            else:
                mode = problem.solve(log_rate, near.theta, tolerance, 50)
            settled = abs(math.log(mode.found.precision / near.found.precision)) < 0.2
            near, afresh = mode, False
            if settled:
                break
        kept = self.modes.get((order, rung))
        if kept is None or mode.log_evidence > kept.log_evidence - 2 * ROUGH:
            self.modes[order, rung] = mode
        return self.modes[order, rung]

    def survey(self) -> None:
        """Every other rung. None is skipped, since a fast cycle shows only from its own rung up."""
        for order in (1, 2):
            near = self.constant
            for rung in self.rungs[::2]:
                near = self.climb(order, rung, near, ROUGH)

    def best(self, order: int | None = None) -> tuple[int, int]:
        keys = [key for key in self.modes if order in (None, key[0])]
        return max(keys, key=lambda key: self.modes[key].log_evidence)

    def refine(self) -> None:
        """Every rung around the best of each order, for as long as the evidence holds up."""
        for order, start in (self.best(1), self.best(2)):
            for direction in (1, -1):
                rung, near = start + (direction < 0) * direction, self.modes[order, start]
                while rung in self.rungs and near.log_evidence > self.evidence - _NEGLIGIBLE:
                    near = self.climb(order, rung, near, CLOSE)
                    rung += direction

    @property
    def evidence(self) -> float:
        return max(self.constant.log_evidence, self.modes[self.best()].log_evidence)


def best_evidence(likelihood: Likelihood) -> tuple[float, tuple[int, int]]:
    """The log evidence of the best smoothness, and the order and rung of the best walk."""
    ladder = _Ladder(likelihood)
    ladder.survey()
    ladder.refine()
    return ladder.evidence, ladder.best()


def fit_moving(likelihood: Likelihood, hint: tuple[int, int] | None = None) -> Smoothings:
    """Learn how smooth the rate is. `hint` is another order and rung to search afresh at."""
    ladder = _Ladder(likelihood)
    ladder.survey()
    # A slow kernel that suits a constant rate can hide a fast one that suits the true rate.
    if len(likelihood.starts()) > 1 and likelihood.timeline.events.size <= 5 * _PILOT_EVENTS:
        for order, rung in dict.fromkeys([ladder.best(), hint or ladder.best()]):
            near = ladder.modes[order, rung - rung % 2]
            found = ladder.climb(order, rung, near, CLOSE, afresh=True)
            ladder.climb(3 - order, rung, found, ROUGH)
    ladder.refine()
    modes = [ladder.constant, *ladder.modes.values()]
    evidence = np.array([mode.log_evidence for mode in modes])
    evidence[0] += _MOTION
    order = [k for k in np.argsort(-evidence) if evidence[k] > evidence.max() - _NEGLIGIBLE]
    weights = np.exp(evidence[order] - evidence.max())
    return Smoothings([modes[k] for k in order], weights / weights.sum())
