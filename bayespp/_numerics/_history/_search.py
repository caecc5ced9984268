"""Searching for the parameters, and for how smooth the rate is.

Smoothness is judged by the evidence, the product of each stretch's probability given only the
stretches before it. Holding out stretches from the middle would leak, as later events depend on
the ones that were held out.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter

from bayespp._numerics._history._jumps import JumpMode, fit_jumps
from bayespp._numerics._history._likelihoods import HawkesLikelihood, Likelihood
from bayespp._numerics._history._mode import Mode, Problem
from bayespp._numerics._history._priors import Subspace, Walk, laplacian
from bayespp._types import Array

# Where a climb stops: at this squared distance from the top, in standard errors, or after so many
# steps. Priors that do not suit the data have long ridges, which are not worth following.
EXACT, CLOSE, ROUGH, _SCOUTING = (1e-8, 300), (1e-3, 25), (0.05, 6), (0.05, 4)
Effort = tuple[float, int]
_PILOT_EVENTS = 20_000  # of a longer record, that searches from many starts are run on
_LEAST_CELLS, _MOST_CELLS, _CELLS_A_WAVE = 256, 4096, 6
# Events to a half wave: the fewest, below which the rate would follow single events; those of a
# rough rate; and the fewest of swings with no sharp period, which clusters would mimic.
_EVENTS_A_WAVE, _EVENTS_A_ROUGH_WAVE, _EVENTS_A_SWING = 5, 20, 60
_FEW = 100  # events, in which no other kind of motion can be told from a walk
_PADDING, _HARMONICS = (
    16,
    4,
)  # frequencies tried between two that the window resolves, and a cycle's
_NEGLIGIBLE = 6.0  # a fall in log evidence that leaves a weight of 0.25%
_HOPELESS = 40.0  # and one after which no smoother rate is tried
_MOTION = 1.0  # the log evidence by which a moving rate, the best of many, must beat a constant


def best_of_starts(problem: Problem, coefficients: Array, effort: Effort) -> Mode:
    """Scout from each of the likelihood's starts, and climb from the two most promising."""
    likelihood, prior = problem.likelihood, problem.prior
    expected = np.exp(prior.log_rate(coefficients)) @ likelihood.exposure

    def scout(share: float, theta: Array) -> Mode:
        level = math.log(share * likelihood.cell.size / expected)
        return problem.solve(prior.raised(coefficients, level), theta, *_SCOUTING)

    def objective(mode: Mode) -> float:
        return mode.log_posterior - problem.price * math.sqrt(mode.found.precision)

    scouts = sorted((scout(*start) for start in likelihood.starts()), key=objective)[-2:]
    return max((problem.solve(m.coefficients, m.theta, *effort) for m in scouts), key=objective)


def finished(mode: Mode) -> Mode:
    """The chosen mode, climbed to its top if the search had cut that short."""
    if mode.converged:
        return mode
    top = mode.problem.solve(mode.coefficients, mode.theta, ROUGH[0], EXACT[1])
    return dataclasses.replace(top, charge=mode.charge, period=mode.period)


def fit_constant(likelihood: Likelihood, restrained: bool = False) -> Mode:
    """With no restraint, this is the maximum of the likelihood."""
    prior = Subspace.constant(likelihood.edges)
    problem = Problem(likelihood.on(prior.edges), prior, restrained=restrained)
    if likelihood.timeline.events.size <= 2 * _PILOT_EVENTS:
        return best_of_starts(problem, np.zeros(1), CLOSE if restrained else EXACT)
    part = Problem(problem.likelihood.head(_PILOT_EVENTS), prior, restrained=restrained)
    pilot = best_of_starts(part, np.zeros(1), CLOSE)
    level = math.log(problem.likelihood.mean_rate / part.likelihood.mean_rate)
    return problem.solve(pilot.coefficients + level, pilot.theta, CLOSE[0], EXACT[1])


class Smoothings(NamedTuple):
    """Modes under several priors for the rate, the chosen one first, and their weights."""

    modes: list[Mode | JumpMode]
    weights: Array

    @classmethod
    def only(cls, mode: Mode | JumpMode) -> "Smoothings":
        return cls([mode], np.ones(1))

    def with_observed_information(self) -> "Smoothings":
        return self._replace(modes=[mode.with_observed_information() for mode in self.modes])


def _resampled(values: Array, cells: int) -> Array:
    wanted, known = ((np.arange(n) + 0.5) / n for n in (cells, values.size))
    return np.interp(wanted, known, values)


class _Ladder:
    """Walks of both orders, at numbers of waves that rise by the root of 2 from rung to rung."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.constant = fit_constant(likelihood, restrained=True)
        self.modes: dict[tuple[int, int], Mode] = {}
        self.n = likelihood.timeline.events.size
        self._likelihood, self._on_cells = likelihood, dict[int, Likelihood]()
        self.rungs = range(-2, self._rung(_EVENTS_A_WAVE) + 1)

    def _rung(self, events_a_wave: float) -> int:
        return max(0, int(2 * math.log2(min(self.n / events_a_wave, _MOST_CELLS / 4))))

    def on_cells(self, wanted: float) -> Likelihood:
        cells = min(max(2 ** math.ceil(math.log2(wanted)), _LEAST_CELLS), _MOST_CELLS)
        if cells not in self._on_cells:
            edges = np.linspace(self._likelihood.edges[0], self._likelihood.edges[-1], cells + 1)
            self._on_cells[cells] = self._likelihood.on(edges)
        return self._on_cells[cells]

    @staticmethod
    def problem(likelihood: Likelihood, walk: Walk, near: Mode) -> tuple[Problem, Array]:
        log_rate = _resampled(near.log_rate, walk.cells)
        freedom = walk.freedom(np.exp(log_rate) * likelihood.exposure)
        return Problem(likelihood, walk, freedom, True, walk.precision), log_rate

    def _on_rung(
        self, order: int, rung: int, precision: float, near: Mode
    ) -> tuple[Problem, Array]:
        waves = 2 ** (rung / 2)
        likelihood = self.on_cells(_CELLS_A_WAVE * waves)
        return self.problem(
            likelihood, Walk.of_order(likelihood.edges, order, waves, precision), near
        )

    def climb(self, order: int, rung: int, near: Mode, effort: Effort) -> Mode:
        """Fit one rung from a mode nearby, and keep the result if it is the rung's best."""
        for _ in range(2):  # the prior's stiffness is set by a precision that moves with the fit
            problem, log_rate = self._on_rung(order, rung, near.found.precision, near)
            mode = near = problem.solve(log_rate, near.theta, *effort)
            if abs(math.log(mode.found.precision / problem.precision)) < 0.2:
                break
        kept = self.modes.get((order, rung))
        if kept is None or mode.log_evidence > kept.log_evidence - 2 * ROUGH[0]:
            self.modes[order, rung] = mode
        return mode

    def survey(self) -> Mode:
        """Every other rung, from both ends. Returns the mode under a rough rate.

        Slow triggering that suits a constant rate hides the fast kind that suits the true rate.
        A rough rate that pays no price leaves the slow kind nothing to do, and shows the fast.
        """
        top = self._rung(_EVENTS_A_ROUGH_WAVE) // 2 * 2
        precision = max(self.constant.found.precision, self.n / 2)
        problem, log_rate = self._on_rung(1, top, precision, self.constant)
        rough = best_of_starts(dataclasses.replace(problem, freedom=0.0), log_rate, ROUGH)
        for order in (1, 2):
            near = rough
            for rung in range(top, -3, -2):
                near = self.climb(order, rung, near, ROUGH)
                if near.log_evidence < self.modes[self.best(order)].log_evidence - _HOPELESS:
                    break
            near = self.constant
            for rung in range(-2, top, 2):
                if (order, rung) not in self.modes:
                    break
                before = self.modes[order, rung].log_evidence
                near = self.climb(order, rung, near, ROUGH)
                if near.log_evidence < before + 0.5:
                    break
        return rough

    def best(self, order: int | None = None) -> tuple[int, int]:
        keys = [key for key in self.modes if order in (None, key[0])]
        return max(keys, key=lambda key: self.modes[key].log_evidence)

    def smoothest(self) -> Mode:
        """The trend, for what is faster to stand out against."""
        return self.modes.get((2, 2)) or self.climb(2, 2, self.constant, ROUGH)

    def refine(self) -> None:
        """Every rung around the best of each order, for as long as the evidence holds up."""
        for order, start in (self.best(1), self.best(2)):
            for direction in (1, -1):
                rung, near = start - (direction < 0), self.modes[order, start]
                while rung in self.rungs and near.log_evidence > self.evidence - _NEGLIGIBLE:
                    near = self.climb(order, rung, near, CLOSE)
                    rung += direction

    @property
    def evidence(self) -> float:
        return max(self.constant.log_evidence, self.modes[self.best()].log_evidence)


def _reverting(ladder: _Ladder, rough: Mode) -> Iterator[Mode]:
    """Under a smooth prior that reverts to its mean.

    A walk pays dearly for fast swings, as it then expects far larger slow ones. This has the
    spectrum ``peak / (1 + (k / corner)⁴)`` over k half waves. Both settings come from Whittle's
    likelihood for the rough fit's cosines, with their shrinkage undone.
    """
    walk = rough.problem.prior
    assert isinstance(walk, Walk)
    waves = np.arange(1, min(walk.cells // 2, ladder.n // _EVENTS_A_WAVE))
    scores = dct(rough.log_rate, norm="ortho")[waves] / walk.leverages[waves - 1]
    squares = scores**2 * walk.precision / walk.cells
    peaks, corners = 2 ** np.arange(0, 20, 0.5), np.geomspace(1, ladder.n / _EVENTS_A_SWING, 12)
    signals = peaks[:, None, None] / (1 + (waves / corners[:, None]) ** 4)
    deviances = (np.log1p(signals) + squares / (1 + signals)).sum(axis=2)
    i, j = divmod(int(deviances.argmin()), corners.size)
    likelihood = ladder.on_cells(_CELLS_A_WAVE * corners[j] * peaks[i] ** 0.25)
    bend = laplacian(corners[j], likelihood.edges.size - 1) ** -2
    prior = Walk(likelihood.edges, (1 / peaks[i], 0.0, bend / peaks[i]), walk.precision)
    problem, log_rate = ladder.problem(likelihood, prior, rough)
    yield dataclasses.replace(problem.solve(log_rate, rough.theta, *CLOSE), charge=1.0)


def _cyclic(ladder: _Ladder, rough: Mode) -> Iterator[Mode]:
    """Under the periodogram's most prominent cycle, on trends of a few stiffnesses."""
    fine = ladder.on_cells(ladder.n)
    cells, counts = fine.edges.size - 1, np.bincount(fine.cell, minlength=fine.edges.size - 1)
    trend = np.exp(_resampled(ladder.smoothest().log_rate, cells)) * fine.exposure
    residuals = counts - trend * (ladder.n / trend.sum())
    power = np.abs(np.fft.rfft(residuals, _PADDING * cells)) ** 2
    # Clusters raise all low frequencies, so each is set against its neighbours.
    usual = median_filter(power[::_PADDING], 41, mode="mirror").repeat(_PADDING)[: power.size]
    prominence = (power / usual.clip(min=1e-300) * math.log(2))[: _PADDING * cells // 6]
    peak = 2 * _PADDING + prominence[2 * _PADDING :].argmax()
    charge = math.log(cells / 6) + 1  # for the search over periods
    if prominence[peak] < charge:
        return
    likelihood = ladder.on_cells(24 * peak / _PADDING)
    cells = likelihood.edges.size - 1
    position = (np.arange(cells) + 0.5) / cells
    harmonics = np.arange(1, 1 + min(_HARMONICS, cells * _PADDING // (3 * peak)))
    angles = 2 * np.pi * peak / _PADDING * np.outer(position, harmonics)
    waves = np.hstack([np.cos(angles), np.sin(angles)]) * np.tile(0.5 * harmonics**-1.5, 2)
    modes = []
    for stiff in (0.5, 2, 8):
        walk = Walk.of_order(likelihood.edges, 2, stiff, rough.found.precision)
        slow = walk.cosines(np.arange(1, int(3 * stiff) + 2))
        prior = dataclasses.replace(slow, design=np.hstack([slow.design, waves]))
        freedom = walk.leverages.sum() + waves.shape[1]
        start = prior.raised(np.zeros(prior.design.shape[1]), rough.log_rate.mean())
        problem = Problem(likelihood, prior, freedom, True, walk.precision)
        modes.append(problem.solve(start, rough.theta, *ROUGH))
    best = max(modes, key=lambda mode: mode.log_evidence)
    best = best_of_starts(best.problem, best.coefficients, CLOSE)
    for mode in (
        best,
        *(
            m.problem.solve(m.coefficients, best.theta, *ROUGH)
            for m in modes
            if m.problem is not best.problem
        ),
    ):
        yield dataclasses.replace(mode, charge=charge, period=np.ptp(prior.edges) * _PADDING / peak)


def fit_moving(likelihood: Likelihood) -> Smoothings:
    """Learn how the rate moves: not at all, by a walk, in swings, in a cycle or by jumps."""
    ladder = _Ladder(likelihood)
    rough = ladder.survey()
    ladder.refine()
    constant = dataclasses.replace(ladder.constant, charge=-_MOTION)
    modes: list[Mode | JumpMode] = [constant, *ladder.modes.values()]
    if ladder.n > _FEW:
        modes += [*_reverting(ladder, rough), *_cyclic(ladder, rough)]
    if isinstance(likelihood, HawkesLikelihood) and ladder.n > _FEW:
        best, fine = ladder.modes[ladder.best()], ladder.on_cells(ladder.n / 6)
        assert isinstance(fine, HawkesLikelihood)
        apart = abs(best.theta[0] - rough.theta[0]) > 2 * math.sqrt(rough.covariance[0, 0])
        between = dataclasses.replace(rough, theta=fine.start_at(1 / fine.mean_rate))
        jumps = [fit_jumps(fine, near) for near in ((rough, between, best) if apart else (best,))]
        modes.append(max(jumps, key=lambda mode: mode.log_evidence))
    evidence = np.array([mode.log_evidence for mode in modes])
    order = [k for k in np.argsort(-evidence) if evidence[k] > evidence.max() - _NEGLIGIBLE]
    weights = np.exp(evidence[order] - evidence.max())
    best, *others = (modes[k] for k in order)
    return Smoothings(
        [finished(best) if isinstance(best, Mode) else best, *others], weights / weights.sum()
    )
