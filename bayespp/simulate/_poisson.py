"""Exact simulation of Poisson processes in time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayespp._checks import check_integer, check_positive, check_size
from bayespp._types import Array, Seed
from bayespp.data import Clock, Events
from bayespp.data._windows import Windows

_PROBES = 2**16
_PIECES = 256


def poisson(
    rate: float | Callable[[Any], Any],
    window: Any = (0.0, 1.0),
    *,
    trials: int = 1,
    bound: float | None = None,
    unit: Any = None,
    seed: Seed = None,
) -> Events:
    """Simulate a Poisson process exactly, by thinning.

    Parameters
    ----------
    rate : float or callable
        Events per unit of time, or a function from an array of times to that.
    window : (start, end) or list of (start, end)
        Numbers or datetimes.
    trials : int
        The number of independent repeats.
    bound : float, optional
        An upper bound on the rate. By default one is found from 65,536 probes, and raised if the
        rate is seen above it; give it for a rate with peaks narrower than the probes' spacing.
    unit : str, optional
        As for `Events`.
    seed : int, optional

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 20 * t, (0, 10), trials=3, seed=0)
    >>> 2800 < len(events) < 3200
    True
    """
    empty = Events([], window, unit=unit)
    trials = check_integer("trials", trials, 1, 10**7)
    rng = np.random.default_rng(seed)
    rows = empty.windows.rows
    # Time with the gaps closed up, so that none of the probes is wasted on them.
    passed = np.concatenate([[0], np.cumsum(rows[:, 1] - rows[:, 0])])

    def reopen(s: Array) -> Array:
        row = np.searchsorted(passed[1:-1], s, side="right")
        return np.minimum(rows[row, 0] + (s - passed[row]), rows[row, 1])

    if bound is None:
        probes = rate_at(
            rate, reopen((np.arange(_PROBES) + 0.5) * passed[-1] / _PROBES), empty.clock
        )
        peak = np.pad(probes.reshape(_PIECES, -1).max(axis=1), 1, mode="edge")
        ceiling = 1.2 * np.max([peak[:-2], peak[1:-1], peak[2:]], axis=0) + 0.01 * probes.mean()
    else:
        ceiling = np.full(_PIECES, check_positive("bound", bound))
    width = passed[-1] / _PIECES
    while True:
        check_size(trials * width * ceiling.sum(), "events", "Lower the rate or the trials.")
        piece = np.repeat(np.arange(_PIECES), rng.poisson(trials * width * ceiling))
        t = reopen((piece + rng.random(piece.size)) * width)
        values = rate_at(rate, t, empty.clock)
        over = values > ceiling[piece]
        if not over.any():
            break
        if bound is not None:
            raise ValueError(f"The rate reaches {values.max():g}, above bound={bound}. Raise it.")
        np.maximum.at(ceiling, piece[over], 2 * values[over])
    t = t[rng.random(t.size) * ceiling[piece] < values]
    return events_like(empty, t, rng.integers(trials, size=t.size), trials)


def rate_at(rate: float | Callable[[Any], Any], t: Array, clock: Clock) -> Array:
    """A user's rate at floats on a clock, checked."""
    if not t.size:
        return np.empty(0)
    if not callable(rate):
        given = rate
    else:
        times = clock.to_times(t)
        try:
            given = rate(times)
        except (TypeError, ValueError):  # written for one time, with `if` or `math`
            given = [rate(time) for time in times]  # type: ignore[assignment]
    values = np.broadcast_to(np.asarray(given, dtype=float), t.shape)
    for i in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise ValueError(
            f"The rate is {values[i]} at {clock.describe(t[i])}. Keep it finite and at least 0."
        )
    return values


def events_like(empty: Events, t: Array, trial: Array, trials: int) -> Events:
    """Events at floats inside the window of `empty`, which every trial shares."""
    return empty.changed(
        trials=tuple(range(trials)),
        t=np.sort(t) if trials == 1 else t[np.lexsort((t, trial))],
        offsets=np.concatenate([[0], np.cumsum(np.bincount(trial, minlength=trials))]),
        windows=Windows.of_trials([empty.windows.rows] * trials),
    )
