"""Random walks on the log rate."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from bayespp._checks import ConvergenceWarning, check_choice, check_integer, warn
from bayespp._types import Array
from bayespp.smoothers._core._base import Report, Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._lognormal import average, bridge_gaps, model_weights, multipliers
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._temporal import _kalman

_START = np.array([25.0, 25.0, 100.0])  # prior variances of the first level, slope and curvature
_HOPELESS = 25.0  # a fall in log evidence past which no rougher walk is tried
_ROUNDS = 3  # of adapting the steps
_LEAST_ROUGHNESS = 0.005


@dataclass(frozen=True, repr=False)
class RandomWalk(Smoother, tag="smoothers.RandomWalk"):
    """The log rate follows a random walk, averaged over how rough the walk is.

    Parameters
    ----------
    order : {1, 2, 3}
        Whether the level, the slope or the curvature takes the random steps. Higher is smoother.
    adaptive : bool
        Let the steps be larger where the rate changes fast, and smaller elsewhere.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 1000 + 4000 * t, (0, 1), seed=0)
    >>> 2800 < float(bp.fit(events, bp.smoothers.RandomWalk(order=2)).rate(0.5)) < 3200
    True
    """

    order: int = 2
    _: KW_ONLY
    adaptive: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_integer("order", self.order, 1, 3))
        check_choice("adaptive", self.adaptive, (False, True))

    def smooth(self, series: Series) -> "WalkCurve":
        if not self.adaptive:
            near = self.posterior(series.guide) if series.guide else None
            return _Walk(series, self.order).average(np.ones(series.counts.size), near)
        curve = RandomWalk(self.order).posterior(series)
        assert isinstance(curve, WalkCurve)
        walk = _Walk(series, self.order)
        for _ in range(_ROUNDS):
            curve = walk.average(walk.local_roughness(curve), curve)
        return curve

    def report(self, series: Series, curve: "WalkCurve") -> Report:  # type: ignore[override]
        length = series.edges[-1] - series.edges[0]
        return Report({"bandwidth": float(length * np.exp(curve.weights @ np.log(curve.widths)))})


@dataclass(frozen=True, eq=False)
class WalkCurve(CellCurve, tag="smoothers.WalkCurve"):
    """A Laplace approximation for each smoothing width that the evidence allows."""

    order: int
    steps: Array
    roughness: Array  # how the steps' variance varies along the window, with mean 1
    widths: Array  # as shares of the window
    weights: Array
    modes: Array  # a row for each width, relative to the mean rate
    precisions: Array

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        cells = self.level.size
        values, gains, variance = np.empty((n, cells)), np.empty((cells, 4)), np.empty(cells)
        picked = rng.choice(self.weights.size, n, p=self.weights)
        start = _START * (np.arange(3) < self.order)
        events = float(self.level @ self.exposure)
        for k in np.unique(picked):
            rows, w = np.flatnonzero(picked == k), self.precisions[k]
            noise = _noise(self.order, self.steps * self.roughness, float(self.widths[k]), events)
            _kalman.filter_gains(w, self.steps, noise, start, gains)
            _kalman.level_variance(w, self.steps, gains, variance)
            errors = np.empty((rows.size, cells))
            normals = rng.standard_normal((rows.size, 2 * cells + 3))
            _kalman.draw_errors(w, self.steps, noise, start, gains, normals, errors)
            values[rows] = np.exp(self.modes[k].clip(-100, 100)) * multipliers(errors, variance)
        return values


def _noise(order: int, lengths: Array, width: float, events: float) -> Array:
    """The steps' variances at which the walk smooths like a kernel about `width` wide."""
    noise = np.zeros((lengths.size, 3))
    noise[:, order - 1] = lengths / (events * width ** (2 * order))
    return noise


class _Walk:
    """The work arrays for fitting walks of one order to one series."""

    def __init__(self, series: Series, order: int) -> None:
        n = series.counts.size
        self.series, self.order = series, order
        self.expected = series.exposure * series.mean_rate
        self.steps = series.steps
        self.start = _START * (np.arange(3) < order)
        self.gains, self.pulls, self.scratch = np.empty((n, 4)), np.empty((n, 3)), np.empty((2, n))

    def solve(
        self, roughness: Array, width: float, guess: Array
    ) -> tuple[float, Array, Array, Array]:
        """The log evidence, the mode, the data's precisions there, and the variances."""
        noise = _noise(self.order, self.steps * roughness, width, self.series.total)
        mode, w, variance = guess.copy(), np.empty(guess.size), np.empty(guess.size)
        evidence = _kalman.find_mode(
            self.series.padded_counts, self.expected, self.steps, noise, self.start,
            mode, w, self.gains, self.pulls, *self.scratch,
        )  # fmt: skip
        _kalman.level_variance(w, self.steps, self.gains, variance)
        return evidence, mode, w, variance

    def average(self, roughness: Array, near: Any = None) -> WalkCurve:
        """Weigh widths by their evidence: all from the widest down, or those around `near`'s."""
        series = self.series
        ratio = 2.0 ** (1 / self.order if self.order > 1 else 2 / 3)
        narrowest = max(0.25 * float(np.median(self.steps)), 0.1 / series.total, 1e-9)
        flat = np.zeros(roughness.size)
        first, guess = (2.0 / self.order**2, flat) if near is None else _best(near)
        tried: dict[float, tuple[float, Array, Array, Array]] = {}
        best = -np.inf
        for factor in (1 / ratio,) if near is None else (1 / ratio, ratio):
            width, mode = (first if factor < 1 else first * ratio), guess
            while not tried or narrowest <= width <= 2:
                solved = self.solve(roughness, width, mode)
                if np.isnan(solved[0]):
                    break
                best, mode = max(best, solved[0]), solved[1]
                tried[width] = solved
                tried = {k: v for k, v in tried.items() if v[0] > best - 6}
                if solved[0] < best - (_HOPELESS if near is None else 3):
                    break
                width *= factor
        if not tried:
            warn("The random walk did not converge, so it is left flat.", ConvergenceWarning)
            tried[first] = (0.0, flat, self.expected, flat + 1 / series.total)
        evidence, modes, precisions, variances = map(np.array, zip(*tried.values(), strict=True))
        kept, weights = model_weights(evidence)
        seen = series.exposure > 0
        modes = np.array([bridge_gaps(modes[k], variances[k], series.position, seen) for k in kept])
        return WalkCurve(
            *series.law(*average(weights, modes, variances[kept])),
            self.order, self.steps, roughness, np.array(list(tried))[kept], weights,
            modes, precisions[kept],
        )  # fmt: skip

    def local_roughness(self, curve: WalkCurve) -> Array:
        """The fitted steps' squares, smoothed along the window, over their mean."""
        width, mode = _best(curve)
        self.solve(curve.roughness, width, mode)
        squares = (curve.roughness * self.pulls[:, self.order - 1]) ** 2
        size = 2 * int(min(width, 0.5) * squares.size) + 3
        for _ in range(2):
            squares = uniform_filter1d(squares, size, mode="reflect").clip(min=0)
        mean = squares @ self.steps
        if not mean > 0:
            return curve.roughness
        return (squares / mean + _LEAST_ROUGHNESS) / (1 + _LEAST_ROUGHNESS)


def _best(curve: WalkCurve) -> tuple[float, Array]:
    k = curve.weights.argmax()
    return float(curve.widths[k]), curve.modes[k]
