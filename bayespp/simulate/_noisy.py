"""Exact simulation of events whose recorded times carry errors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayespp._checks import check_integer, check_positive
from bayespp._types import Array, Seed
from bayespp.data import Events
from bayespp.data._rates import rate_at
from bayespp.data._time._errors import check_noise, sample_in_units
from bayespp.simulate._poisson import events_like, poisson

_PROBES = 2**14  # of the rate, for a first ceiling; one that proves too low is raised


def noisy(
    rate: float | Callable[[Any], Any],
    errors: Any,
    window: Any = (0.0, 1.0),
    *,
    shift: str = "event",
    boundary: str = "open",
    trials: int = 1,
    bound: float | None = None,
    unit: Any = None,
    seed: Seed = None,
) -> Events:
    """Simulate a Poisson process whose events are recorded at the true time plus an error.

    Parameters
    ----------
    rate : float or callable
        The rate of the true times.
    errors : frozen scipy.stats distribution or array_like
        The law of the errors in the data's unit, or values or durations to draw them from.
    window, trials, bound, unit, seed
        As for `poisson`.
    shift : {"event", "trial"}
        Whether each event has its own error, or all of a trial share one.
    boundary : {"open", "periodic"}
        With open ends, events leave the window and enter it, so `rate` is called outside it too.
        Periodic ends wrap them round.

    See Also
    --------
    bayespp.estimators.Deconvolution, bayespp.models.Deconvolution : Undo the errors.

    Examples
    --------
    >>> import bayespp as bp
    >>> from scipy import stats
    >>> events = bp.simulate.noisy(lambda t: 1000 * (t < 0.2), stats.uniform(0.3, 0.1), seed=0)
    >>> bool(0.5 < events.times.max() < 0.6)
    True
    """
    errors = check_noise(errors, shift, boundary)
    empty = Events([], window, unit=unit)
    trials = check_integer("trials", trials, 1, 10**7)
    rng = np.random.default_rng(seed)
    low, high = empty.span

    def draw(n: int) -> Array:
        if isinstance(errors, np.ndarray):
            return rng.choice(sample_in_units(errors, empty.clock), n)
        return errors.rvs(size=n, random_state=rng)

    def hidden_rate(t: Array) -> Array:
        wrapped = low + (t - low) % (high - low) if boundary == "periodic" else t
        return rate_at(rate, wrapped, empty.clock)

    shared = draw(trials) if shift == "trial" else None
    if bound is None:
        offsets = draw(_PROBES) if shared is None else rng.choice(shared, _PROBES)
        ceiling = 1.5 * hidden_rate(np.linspace(low, high, _PROBES) - offsets).max()
    else:
        ceiling = check_positive("bound", bound)
    # Thinning recorded times, each marked with its error, needs no cut-off in the law's tails.
    while True:
        offered = poisson(ceiling, window, trials=trials, unit=unit, seed=rng)
        trial = offered.trial_index
        values = hidden_rate(offered.t - (draw(trial.size) if shared is None else shared[trial]))
        if not (values > ceiling).any():
            keep = rng.random(trial.size) * ceiling < values
            return events_like(empty, offered.t[keep], trial[keep], trials)
        if bound is not None:
            raise ValueError(f"The rate reaches {values.max():g}, above bound={bound}. Raise it.")
        ceiling = 2 * values.max()
