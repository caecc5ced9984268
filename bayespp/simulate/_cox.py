"""Cox processes: a random rate, and then events that are Poisson given it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bayespp._aliases import accepts
from bayespp._checks import MAX_CELLS, check_integer, check_positive, check_size
from bayespp._types import Array, Seed
from bayespp.data import Clock, Events
from bayespp.data._grid import cell_index, midpoints
from bayespp.data._rates import rate_at
from bayespp.simulate._dynamics import (
    check_generator,
    check_rates,
    check_smoothness,
    drift_gamma,
    matern_system,
    matrix_root,
    stationary_law,
)
from bayespp.simulate._poisson import events_like, poisson

_MAX_LOOP = 2**22  # steps that are taken one by one in Python: about a minute's work


@dataclass(frozen=True, eq=False)
class HiddenPath:
    """The rate behind simulated events, a step function. Call it with times.

    Attributes
    ----------
    edges : numpy.ndarray
        Where it may jump, as floats in the events' unit.
    values : numpy.ndarray
        The rate between them.
    states : numpy.ndarray or None
        The state between them, for `markov_switching`.
    level : float or None
        The unperturbed level, for `perturbed_mixed`.

    See Also
    --------
    gamma_poisson, log_gaussian, markov_switching, perturbed_mixed

    Examples
    --------
    >>> import bayespp as bp
    >>> events, path = bp.simulate.markov_switching([1, 9], [[-1, 1], [1, -1]], (0, 10), seed=0)
    >>> bool(path(5.0) == [1, 9][path.state(5.0)])
    True
    """

    edges: Array
    values: Array
    clock: Clock
    states: Array | None = None
    level: float | None = None

    def __call__(self, at: Any) -> Any:
        return self._look_up(self.values, at)

    def state(self, at: Any) -> Any:
        """The hidden state at these times."""
        if self.states is None:
            raise ValueError("Only a path from markov_switching has states. Call it for its rate.")
        return self._look_up(self.states, at)

    def _look_up(self, values: Array, at: Any) -> Any:
        t, slack = self.clock.to_float(at), 1e-9 * np.ptp(self.edges)
        for stray in t[(t < self.edges[0] - slack) | (t > self.edges[-1] + slack)][:1]:
            raise ValueError(
                f"The time {self.clock.describe(stray)} is outside the simulated window. "
                "Simulate a longer one."
            )
        found = values[cell_index((self.edges,), t)]
        return found if np.ndim(at) else found[0]


def gamma_poisson(
    shape: float,
    rate: float,
    window: Any = (0.0, 1.0),
    *,
    half_life: Any = None,
    unit: Any = None,
    seed: Seed = None,
) -> tuple[Events, HiddenPath]:
    """Simulate the process of `filters.GammaPoisson`; return the events and the hidden path.

    Parameters
    ----------
    shape, rate : float
        Of the gamma law of the level.
    window, unit, seed
        As for `poisson`.
    half_life : float or duration, optional
        Let the level drift in the way for which forgetting is exact, in 50 steps a half-life.

    See Also
    --------
    bayespp.filters.GammaPoisson : Estimates this level.

    Examples
    --------
    >>> import bayespp as bp
    >>> events, path = bp.simulate.gamma_poisson(20, 2, (0, 100), seed=0)
    >>> bool(abs(len(events) / 100 - path(50)) < 1)
    True
    """
    prior = check_positive("shape", shape), check_positive("rate", rate)
    empty, rng = Events([], window, unit=unit), np.random.default_rng(seed)
    level = rng.gamma(shape, 1 / rate, 1)
    if half_life is None:
        return _observe(empty, HiddenPath(np.array(empty.span), level, empty.clock), rng)
    half_life = empty.clock.duration(half_life, "half_life")
    edges = np.union1d(_lattice(empty, half_life / 50, _MAX_LOOP), empty.windows.rows)
    exposure, kept = empty.cells(edges).exposure, 0.5 ** (np.diff(edges) / half_life)
    values, counts, law = np.empty(kept.size), np.empty(kept.size, dtype=int), prior
    for i in range(kept.size):
        values[i], counts[i] = level[0], rng.poisson(level[0] * exposure[i])
        law = law[0] + counts[i], law[1] + exposure[i]
        level, law = drift_gamma(level, law, prior, kept[i], rng)
    return _scatter(empty, edges, counts, rng), HiddenPath(edges, values, empty.clock)


def perturbed_mixed(
    mean: float,
    level_variance: float,
    noise_variance: float,
    window: Any = (0.0, 1.0),
    *,
    width: Any = 1.0,
    unit: Any = None,
    seed: Seed = None,
) -> tuple[Events, HiddenPath]:
    """Simulate a random level with noise in each block; return the events and the hidden path.

    The level is gamma, and each block's rate is the level times an independent gamma factor.

    Parameters
    ----------
    mean, level_variance : float
        The moments of the level.
    noise_variance : float
        The variance of a block's rate about the level.
    window, unit, seed
        As for `poisson`.
    width : float or duration
        The length of the blocks, which begin at the window's start.

    See Also
    --------
    bayespp.filters.BestLinear : Estimates this rate.

    Examples
    --------
    >>> import bayespp as bp
    >>> events, path = bp.simulate.perturbed_mixed(10, 4, 1, (0, 30), seed=0)
    >>> path.values.size
    30
    """
    mean, spread = check_positive("mean", mean), check_positive("level_variance", level_variance)
    noise = check_positive("noise_variance", noise_variance) / (mean**2 + spread)
    empty, rng = Events([], window, unit=unit), np.random.default_rng(seed)
    edges = _lattice(empty, empty.clock.duration(width, "width"), MAX_CELLS)
    level = rng.gamma(mean**2 / spread, spread / mean)
    values = level * rng.gamma(1 / noise, noise, edges.size - 1)
    return _observe(empty, HiddenPath(edges, values, empty.clock, level=level), rng)


def markov_switching(
    rates: Any, generator: Any, window: Any = (0.0, 1.0), *, unit: Any = None, seed: Seed = None
) -> tuple[Events, HiddenPath]:
    """Simulate a rate that jumps between levels, exactly; return the events and the hidden path.

    Parameters
    ----------
    rates, generator : array_like
        As for `filters.MarkovSwitching`. The first state follows the stationary law.
    window, unit, seed
        As for `poisson`.

    See Also
    --------
    bayespp.filters.MarkovSwitching : Estimates this path.

    Examples
    --------
    >>> import bayespp as bp
    >>> events, path = bp.simulate.markov_switching([1, 9], [[-1, 1], [1, -1]], (0, 50), seed=0)
    >>> sorted(set(path.values.tolist()))
    [1.0, 9.0]
    """
    rates = check_rates(rates)
    generator = check_generator(generator, rates.size)
    empty, rng = Events([], window, unit=unit), np.random.default_rng(seed)
    (start, end), law, leaving = empty.span, stationary_law(generator), -np.diag(generator)
    check_size((end - start) * law @ leaving, "switches", "Shorten the window.", _MAX_LOOP)
    targets = np.cumsum(generator + np.diag(leaving), axis=1)
    edges, states = [start], [rng.choice(rates.size, p=law)]
    while rates.size > 1 and (t := edges[-1] + rng.exponential(1 / leaving[states[-1]])) < end:
        row = targets[states[-1]]
        edges.append(t)
        states.append(int(np.searchsorted(row, rng.random() * row[-1], side="right")))
    path = HiddenPath(np.array([*edges, end]), rates[states], empty.clock, np.array(states))
    return _observe(empty, path, rng)


@accepts(nu="smoothness", bins="cells")
def log_gaussian(
    level: float,
    sd: float,
    timescale: Any,
    window: Any = (0.0, 1.0),
    *,
    smoothness: float = 0.5,
    baseline: Callable[[Any], Any] | None = None,
    cells: int | None = None,
    unit: Any = None,
    seed: Seed = None,
) -> tuple[Events, HiddenPath]:
    """Simulate a log rate that drifts; return the events and the hidden path.

    Parameters
    ----------
    level, sd, timescale, nu
        As for `filters.LogGaussian`.
    window, unit, seed
        As for `poisson`.
    baseline : callable, optional
        A function of time that multiplies the rate.
    bins : int, optional
        The number of steps on which the path is constant: by default 200 a timescale, and at
        least 16,384.

    See Also
    --------
    bayespp.filters.LogGaussian : Estimates this path.

    References
    ----------
    Møller, Syversveen and Waagepetersen, "Log Gaussian Cox processes", 1998.

    Examples
    --------
    >>> import bayespp as bp
    >>> events, path = bp.simulate.log_gaussian(20, 0.5, 5, (0, 100), seed=0)
    >>> bool(abs(len(events) / (100 * path.values.mean()) - 1) < 0.1)
    True
    """
    level, sd = check_positive("level", level), check_positive("sd", sd)
    check_smoothness(smoothness)
    empty, rng = Events([], window, unit=unit), np.random.default_rng(seed)
    timescales = np.ptp(empty.span) / empty.clock.duration(timescale, "timescale")
    cells = max(2**14, int(200 * timescales)) if cells is None else check_integer("bins", cells)
    check_size(cells, "cells", "Shorten the window, or give fewer `bins`.", MAX_CELLS)
    edges = np.linspace(*empty.span, cells + 1)
    values = level * np.exp(sd * _matern_path(smoothness, timescales / cells, cells, rng))
    if baseline is not None:
        values *= rate_at(baseline, midpoints(edges), empty.clock)
    return _observe(empty, HiddenPath(edges, values, empty.clock), rng)


def cox(
    prior: Any, window: Any = (0.0, 1.0), *, unit: Any = None, seed: Seed = None
) -> tuple[Events, Callable[[Any], Any]]:
    """Draw a rate from any prior, and events from it; return the events and that rate's function.

    Parameters
    ----------
    prior : sequence, frozen SciPy distribution or callable
        As for `filters.Importance`. Listed rates are equally likely.
    window, unit, seed
        As for `poisson`.

    See Also
    --------
    bayespp.filters.Importance : Estimates the rate under the same prior.

    References
    ----------
    Cox, "Some statistical methods connected with series of events", 1955.

    Examples
    --------
    >>> import bayespp as bp
    >>> events, rate = bp.simulate.cox([2.0, 20.0], (0, 10), seed=0)
    >>> float(rate(5.0)) in (2.0, 20.0)
    True
    """
    empty, rng = Events([], window, unit=unit), np.random.default_rng(seed)
    rates = draw_rates(prior, 1, rng)
    rate = rates[rng.integers(len(rates))]
    if callable(rate):
        return poisson(rate, window, unit=unit, seed=rng), rate
    values = rate_at(rate, np.array(empty.span[:1]), empty.clock)
    return _observe(empty, HiddenPath(np.array(empty.span), values, empty.clock), rng)


def draw_rates(prior: Any, n: int, rng: np.random.Generator) -> list[Any]:
    """`n` numbers or functions of time from a prior, or all of them if it is a list."""
    if hasattr(prior, "rvs"):
        return list(prior.rvs(size=n, random_state=rng))
    if callable(prior):
        return [prior(rng) for _ in range(n)]
    rates = list(prior) if np.iterable(prior) and not isinstance(prior, str) else []
    if not rates:
        raise ValueError(
            f"prior={prior!r} must be a list of rates, a frozen SciPy distribution, or a function "
            "from a random generator to a rate."
        )
    return rates


def _matern_path(smoothness: float, step: float, n: int, rng: np.random.Generator) -> Array:
    nilpotent, stationary = matern_system(smoothness)
    u, size = np.sqrt(2 * smoothness) * step, len(stationary)
    push = np.exp(-u) * (nilpotent * u + nilpotent @ nilpotent * u**2 / 2)
    move = np.exp(-u) * np.eye(size) + push
    noise = matrix_root(stationary - move @ stationary @ move.T) @ rng.standard_normal((size, n))
    noise[:, 0] = matrix_root(stationary) @ rng.standard_normal(size)
    # The push is nilpotent, so as many scalar recursions as the state has parts solve the system.
    path = np.zeros(n)
    for _ in range(size):
        part = lfilter([1], [1, -np.exp(-u)], noise)
        path += part[0]
        noise = np.pad(push @ part[:, :-1], ((0, 0), (1, 0)))
    return path


def _lattice(empty: Events, width: float, limit: int) -> Array:
    start, end = empty.span
    n = max(1.0, np.ceil((end - start) / width - 1e-9))
    check_size(n, "steps", "Shorten the window.", limit)
    return np.append(start + width * np.arange(n), end)


def _observe(
    empty: Events, path: HiddenPath, rng: np.random.Generator
) -> tuple[Events, HiddenPath]:
    edges = np.union1d(path.edges, empty.windows.rows)
    expected = path.values[cell_index((path.edges,), edges[:-1])] * empty.cells(edges).exposure
    check_size(expected.sum(), "events", "Lower the rate or shorten the window.")
    return _scatter(empty, edges, rng.poisson(expected), rng), path


def _scatter(empty: Events, edges: Array, counts: Array, rng: np.random.Generator) -> Events:
    check_size(counts.sum(), "events", "Lower the rate or shorten the window.")
    low, high = np.repeat(edges[:-1], counts), np.repeat(edges[1:], counts)
    t = np.minimum(low + (high - low) * rng.random(low.size), high)
    return events_like(empty, t, np.zeros(t.size, dtype=int), 1)
