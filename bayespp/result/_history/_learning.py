"""Fitting a process together with the rate beneath it: constant, learned, or any method's."""

import warnings
from typing import Any, NamedTuple, cast

import numpy as np

from bayespp._checks import ConvergenceWarning, warn
from bayespp._numerics._history._jumps import JumpMode
from bayespp._numerics._history._mode import Mode, Problem
from bayespp._numerics._history._priors import Subspace, Walk, implied_prior
from bayespp._numerics._history._search import (
    CLOSE,
    Smoothings,
    best_of_starts,
    finished,
    fit_constant,
    fit_moving,
)
from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.result._curve import Curve
from bayespp.result._fit import Fit
from bayespp.result._history._process import Process
from bayespp.result._history._rate import RateDraws

_ROUNDS = 3  # of declustering and refitting, at most
_SETTLED = 0.3  # a change of the parameters, in standard errors, that needs no further round
_APART = 3.0  # standard errors between two branching ratios that are worth a warning
_DRAWN_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**23, 128, 600  # of another method's rate
_FLOOR = 1e-3  # of the mean rate, for methods whose draws reach zero


class Learned(NamedTuple):
    smoothings: Smoothings
    inner: Fit | None = None  # by the method that was given as the rate

    @property
    def mode(self) -> Mode | JumpMode:
        return self.smoothings.modes[0]

    @property
    def is_constant(self) -> bool:
        return self.inner is None and self.mode.log_rate.size == 1

    @property
    def beyond(self) -> Curve | None:
        return self.inner.curve if self.inner and self.inner.curve.forecasts else None


def learn(process: Process, rate: Any, rng: np.random.Generator) -> Learned:
    """`rate` is "constant", None, or a method."""
    if isinstance(rate, str):
        return Learned(Smoothings.only(fit_constant(process.likelihood)))
    smoothings = fit_moving(process.likelihood)
    if rate is None:
        return Learned(smoothings)
    pilot = smoothings.modes[0].with_observed_information()
    mode, inner = _with_method(process, rate, pilot, rng)
    error = np.sqrt(pilot.covariance[0, 0] + mode.covariance[0, 0])
    if "branching" in process.names and mode.theta[0] > pilot.theta[0] + _APART * error:
        process.notes.append(
            f"The branching ratio is {mode.theta[0]:.2f} on this background, but "
            f"{pilot.theta[0]:.2f} on a learned one. This one seems to miss changes, which then "
            "count as triggering: leave `background` out, or make it more flexible."
        )
        warn(process.notes[-1])
    return Learned(Smoothings.only(mode), inner)


def _with_method(
    process: Process, method: Any, mode: Mode | JumpMode, rng: np.random.Generator
) -> tuple[Mode, Fit]:
    """Fit the method to the rate's own events, and lend its prior to the exact likelihood."""
    chance = rng.random(len(process.events))
    for _ in range(_ROUNDS):
        events = process.own_events(mode.log_rate, mode.theta, mode.likelihood, chance)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            inner = method.fit(events, rng)
        if not isinstance(inner, Fit):
            raise ValueError(f"{method!r} returned no Fit. Make one with Fit.from_draws.")
        prior, start, freedom = _prior_of(inner.curve, events, rng)
        precision = mode.likelihood.evaluate(mode.log_rate, mode.theta).precision
        problem = Problem(process.likelihood.on(prior.edges), prior, freedom, True, precision)
        before, mode = mode, best_of_starts(problem, start, CLOSE)
        change = abs(mode.theta[0] - before.theta[0]) / np.sqrt(mode.covariance[0, 0])
        if change < _SETTLED or events is process.events:
            break
    for warning in caught:
        warn(str(warning.message), warning.category)
    return finished(cast(Mode, mode)), inner


def _prior_of(curve: Curve, events: Any, rng: np.random.Generator) -> tuple[Subspace, Array, float]:
    (edges,) = curve.grid
    points, exposure = midpoints(edges), events.cells(edges).exposure
    counts = np.bincount(edges[1:-1].searchsorted(events.t, "right"), minlength=points.size)
    n = int(np.clip(_DRAWN_VALUES // points.size, _FEWEST_DRAWS, _MOST_DRAWS))
    floor = _FLOOR * max(len(events), 1) / events.total_exposure
    log_mean, log_draws = (
        np.log(r.clip(min=floor)) for r in (curve.mean(points), curve.draws(points, n, rng))
    )
    expected = np.exp(log_mean) * exposure
    return implied_prior(edges, log_mean, log_draws, counts - expected, expected)


def draw(learned: Learned, span: tuple[float, float], n: int, rng: Any) -> tuple[RateDraws, Array]:
    """The sampling law of the rate, and the matching rows of `theta`, over all smoothnesses."""
    (modes, weights), best = learned.smoothings, learned.mode
    if (
        learned.inner
        and isinstance(best, Mode)
        and isinstance(prior := best.problem.prior, Subspace)
    ):
        coefficients, theta = best.draw(n, rng)
        fields = prior.offset, coefficients[None], prior.design, np.exp(best.log_rate)
        return RateDraws(span, prior.edges, *fields, learned.beyond), theta[None]
    sizes = np.diff(np.rint(n * np.cumsum(weights)).astype(int), prepend=0)
    pairs = [(mode, size) for mode, size in zip(modes, sizes, strict=True) if size]
    parts, thetas = zip(*(mode.draw_log_rates(size, rng) for mode, size in pairs), strict=True)
    edges = max((mode.likelihood.edges for mode, _ in pairs), key=len)
    offset, *rows = (  # the cells are nested
        np.repeat(part, (edges.size - 1) // part.shape[-1], axis=-1)
        for part in (best.log_rate, *parts)
    )
    errors = (np.vstack(rows) - offset).astype(np.float32)[None]
    return RateDraws(span, edges, offset, errors, None, np.exp(offset)), np.vstack(thetas)[None]


def describe(learned: Learned, process: Process, given: Any) -> list[str]:
    """Notes on how the rate was found."""
    mode, name, notes = learned.mode, process.rate_name, []
    if not mode.converged:
        notes.append("The search for the maximum did not converge, so the estimates may be off.")
        warn(notes[-1], ConvergenceWarning)
    if isinstance(mode, JumpMode):
        notes.append(f"The {name} moves by jumps, and may drift between them.")
    elif mode.period:
        notes.append(
            f"The {name} has a cycle, of period {mode.period:.4g}. For forecasts to continue it, "
            f"give a method that does as `{name}`."
        )
    elif isinstance(mode.problem.prior, Walk):
        notes.append(
            f"The {name} moves, with about {1 + mode.problem.freedom:.0f} degrees of freedom."
        )
    elif given is None:
        notes.append(f"A moving {name} predicts no better than a constant one.")
    return notes
