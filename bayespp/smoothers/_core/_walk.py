"""Random walks on the log rate. They are a smoother, and the other smoothers' working tool."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array
from bayespp.data import Cells
from bayespp.smoothers._core import _kalman
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._lognormal import (
    HOPELESS,
    Rows,
    average,
    bridge_gaps,
    model_weights,
    multipliers,
)
from bayespp.smoothers._core._series import Series

_START = np.array([25.0, 25.0, 100.0])  # vague variances of the first level, slope and curvature
_ROUNDS = 3  # of adapting the steps; each costs a fit, and more let a walk chase noise
_LEAST_ROUGHNESS = 0.005  # of the mean, so that no stretch is frozen; set by judgement
_FOLD_QUANTILES = (1 / 6, 1 / 2, 5 / 6)  # of the whole data's widths, which stand for all in a fold


@dataclass(frozen=True, eq=False)
class WalkCurve(CellCurve, tag="smoothers.WalkCurve"):
    """A Laplace approximation for each smoothing width that the evidence allows.

    Those are found again from `counts` when draws are asked for. The first release stored them.
    """

    order: int
    steps: Array
    roughness: Array  # how the steps' variance varies along the window, with mean 1
    widths: Array  # as shares of the window
    weights: Array
    modes: Array | None = None  # a row for each width, relative to the mean rate
    precisions: Array | None = None
    counts: Array | None = None

    @cached_property
    def _laplace(self) -> tuple[Array, Array]:
        if self.modes is not None and self.precisions is not None:
            return self.modes, self.precisions
        assert self.counts is not None
        series = Series.of(Cells((self.edges,), self.counts, self.exposure))
        walk, guess = Walk(series, self.order, self.steps), _log_level(self)
        modes, precisions = np.empty((2, self.widths.size, guess.size))
        for k, width in enumerate(self.widths):
            evidence, mode = walk.solve(self.roughness, width, guess)
            if np.isnan(evidence):
                modes[k], precisions[k] = guess, walk.expected * np.exp(guess)
            else:
                modes[k], precisions[k] = walk.bridged(mode, walk.variance()), walk.precision
        return modes, precisions

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        cells, (modes, precisions) = self.level.size, self._laplace
        values, gains, variance = np.empty((n, cells)), np.empty((cells, 4)), np.empty(cells)
        picked = rng.choice(self.weights.size, n, p=self.weights)
        start = _START * (np.arange(3) < self.order)
        events = float(self.level @ self.exposure)
        for k in np.unique(picked):
            rows, w = np.flatnonzero(picked == k), precisions[k]
            noise = _noise(self.order, self.steps * self.roughness, float(self.widths[k]), events)
            _kalman.filter_gains(w, self.steps, noise, start, gains)
            _kalman.level_variance(w, self.steps, gains, variance)
            errors = np.empty((rows.size, cells))
            normals = rng.standard_normal((rows.size, 2 * cells + 3))
            _kalman.draw_errors(w, self.steps, noise, start, gains, normals, errors)
            values[rows] = np.exp(modes[k].clip(-100, 100)) * multipliers(errors, variance)
        return values


def _noise(order: int, lengths: Array, width: float, events: float) -> Array:
    """The steps' variances at which the walk smooths like a kernel about `width` wide."""
    noise = np.zeros((lengths.size, 3))
    noise[:, order - 1] = lengths / (events * width ** (2 * order))
    return noise


def fit_walk(series: Series, order: int, adaptive: bool = False) -> WalkCurve:
    """The posterior, averaged over how rough the walk is."""
    return _fit(series, order, adaptive).curve


class _Round(NamedTuple):
    """The walks of one roughness that the evidence allows, a row each."""

    roughness: Array
    widths: Array
    weights: Array
    modes: Rows
    variances: Rows | None
    pulls: Array  # the likeliest walk's fitted steps, over their variances

    @property
    def best(self) -> tuple[float, Array]:
        k = int(self.weights.argmax())
        return float(self.widths[k]), self.modes[k]


class _Fitted(NamedTuple):
    curve: WalkCurve
    fold_widths: list[Array]  # for each round: a few that stand for all in a fold
    pulls: Array | None  # of a walk with even steps, from which an adaptive one starts


def _fit(series: Series, order: int, adaptive: bool) -> _Fitted:
    """An adaptive walk takes each round's roughness from the round before."""

    def fit() -> _Fitted:
        guide = _fit(series.guide, order, adaptive) if series.guide else None
        last, rounds, fold_widths = None, _ROUNDS if adaptive else 1, []
        if adaptive:
            even, _, pulls = _fit(series, order, False)
            logs = [_log_level(even)] * even.widths.size
            last = _Round(even.roughness, even.widths, even.weights, logs, None, pulls)  # type: ignore[arg-type]
        for number in range(rounds):
            roughness = _local_roughness(last, series.steps) if last else series.ones
            final = number == rounds - 1
            walk = Walk(series, order, series.steps, spread=final and not guide)
            if guide:  # one number carries too little of the held-out events to matter
                guess = last.best[1] if last else _log_level(guide.curve)
                for width in guide.fold_widths[number]:
                    walk.offer(roughness, width, guess)
            else:
                walk.search(roughness, last)
            last = walk.result(roughness)
            if not guide:
                rows = last.weights.cumsum().searchsorted(_FOLD_QUANTILES if final else [0.5])
                fold_widths.append(np.unique(last.widths[rows]))
        assert last is not None
        mean, spread = average(last.weights, last.modes, last.variances)
        curve = WalkCurve(
            *series.law(mean, spread), order, series.steps, last.roughness, last.widths,
            last.weights, None, None, series.counts,
        )  # fmt: skip
        return _Fitted(curve, fold_widths, None if adaptive else last.pulls)

    return series.once(("walk", order, adaptive), fit)


def _log_level(curve: CellCurve) -> Array:
    """Relative to the mean rate."""
    return np.asarray(np.log(curve.level * (curve.exposure.sum() / (curve.level @ curve.exposure))))


def _local_roughness(last: _Round, steps: Array) -> Array:
    """The fitted steps' squares, smoothed along the window, over their mean."""
    squares = (last.roughness * last.pulls) ** 2
    size = 2 * int(min(last.best[0], 0.5) * squares.size) + 3
    for _ in range(2):
        squares = np.maximum(uniform_filter1d(squares, size, output=squares), 0)
    mean = squares @ steps
    if not mean > 0:
        return last.roughness
    return np.asarray((squares / mean + _LEAST_ROUGHNESS) / (1 + _LEAST_ROUGHNESS))


class Walk:
    """The work arrays for fitting walks of one order to one series, and the best fits so far."""

    def __init__(self, series: Series, order: int, steps: Array, spread: bool = True) -> None:
        n = series.counts.size
        self.series, self.order, self.steps = series, order, steps
        self.spread = spread  # whether the variances are wanted
        self.expected = series.expected
        self.start = _START * (np.arange(3) < order)
        self.gains, self.pulls = np.empty((n, 4)), np.empty((n, 3))
        self.precision, self.weighted, self.target = np.empty((3, n))
        self.best, self.best_pulls = -np.inf, np.zeros(n)
        self.tried: dict[float, tuple[float, Array, Array | None]] = {}

    def solve(self, roughness: Array, width: float, guess: Array) -> tuple[float, Array]:
        """The log evidence, which is NaN on failure, and the mode."""
        noise = _noise(self.order, self.steps * roughness, width, self.series.total)
        mode = guess.copy()
        evidence = _kalman.find_mode(
            self.series.padded_counts, self.expected, self.steps, noise, self.start,
            mode, self.precision, self.gains, self.pulls, self.weighted, self.target,
        )  # fmt: skip
        return evidence, mode

    def variance(self) -> Array:
        """That of the log rate, in the walk that was solved last."""
        variance = np.empty(self.steps.size)
        _kalman.level_variance(self.precision, self.steps, self.gains, variance)
        return variance

    def bridged(self, mode: Array, variance: Array | None) -> Array:
        series = self.series
        if variance is None or not series.has_gaps:
            return mode
        return bridge_gaps(mode, variance, series.position, series.exposure > 0)

    def offer(self, roughness: Array, width: float, guess: Array) -> tuple[float, Array]:
        """Solve, and keep the walk while it is not negligible beside the best."""
        evidence, mode = self.solve(roughness, width, guess)
        if evidence > self.best:
            self.best, self.best_pulls[:] = evidence, self.pulls[:, self.order - 1]
            self.tried = {k: v for k, v in self.tried.items() if v[0] > evidence - 5}
        if evidence > self.best - 5:
            variance = self.variance() if self.spread or self.series.has_gaps else None
            kept = None if variance is None else variance.astype(np.float32)  # many may be held
            self.tried[width] = evidence, self.bridged(mode, variance), kept
        return evidence, mode

    def search(self, roughness: Array, near: _Round | None) -> None:
        """Try all widths from the widest down, or those around `near`'s."""
        ratio = 2.0 ** (1 / self.order if self.order > 1 else 2 / 3)
        narrowest = max(0.25 * self.series.usual_step, 0.1 / self.series.total, 1e-9)
        first, guess = near.best if near else (2.0 / self.order**2, np.zeros(roughness.size))
        for factor in (1 / ratio, ratio) if near else (1 / ratio,):
            width, mode = (first if factor < 1 else first * ratio), guess
            while not self.tried or narrowest <= width <= 2:
                evidence, mode = self.offer(roughness, width, mode)
                if not evidence >= self.best - (3 if near else HOPELESS):
                    break
                width *= factor

    def result(self, roughness: Array) -> _Round:
        if not self.tried:
            warn("The random walk did not converge, so it is left flat.", ConvergenceWarning)
            flat = np.zeros(roughness.size)
            self.tried[2.0 / self.order**2] = 0.0, flat, flat + 1 / self.series.total
        widths = sorted(self.tried)
        kept, weights = model_weights(np.array([self.tried[width][0] for width in widths]))
        _, modes, variances = zip(*(self.tried[widths[k]] for k in kept), strict=True)
        found = np.array(widths)[kept], weights, modes, variances if self.spread else None
        return _Round(roughness, *found, self.best_pulls)
