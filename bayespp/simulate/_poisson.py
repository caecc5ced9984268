"""Exact simulation of Poisson processes in time."""

from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_integer
from bayespp._types import Array, Seed
from bayespp.data import Clock, Events
from bayespp.data._rates import count_arguments, rate_at
from bayespp.data._space._points import Points
from bayespp.data._space._polygon import is_geometry
from bayespp.data._time._windows import Windows
from bayespp.simulate._points import points
from bayespp.simulate._thinning import thin


def poisson(
    rate: Any,
    window: Any = (0.0, 1.0),
    *,
    trials: int = 1,
    mask: Any = None,
    bound: float | None = None,
    unit: Any = None,
    seed: Seed = None,
) -> Any:
    """Simulate a Poisson process exactly, by thinning, as `Events` or as `Points`.

    It gives `Points`, as `points` does, if the arguments cannot mean time: a polygon, a mask, a
    raster, a rate ``f(x, y)``, or 2 or 3 ranges that overlap, such as ``[(0, 1), (0, 1)]``.

    Parameters
    ----------
    rate : float or callable
        Events per unit of time, or a function from an array of times to that.
    window : (start, end) or list of (start, end)
        Numbers or datetimes.
    trials : int
        The number of independent repeats, in time.
    mask : optional
        As for `Points`.
    bound : float, optional
        An upper bound on the rate. By default one is found from 65,536 probes, and raised if the
        rate is seen above it; give it for a rate with peaks narrower than the probes' spacing.
    unit : str, optional
        As for `Events`.
    seed : int, optional

    See Also
    --------
    points : The same in space.
    hawkes, renewal : Events that depend on earlier ones.

    References
    ----------
    Lewis and Shedler, "Simulation of nonhomogeneous Poisson processes by thinning", 1979.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 20 * t, (0, 10), trials=3, seed=0)
    >>> 2800 < len(events) < 3200
    True
    """
    if mask is not None or _is_spatial(rate, window):
        if trials != 1:
            raise ValueError("A pattern in space has no trials. Simulate each with its own seed.")
        return points(rate, window, mask=mask, bound=bound, unit=unit, seed=seed)
    empty = Events([], window, unit=unit)
    trials = check_integer("trials", trials, 1, 10**7)
    rng = np.random.default_rng(seed)
    t = thin_times(rate, empty.windows.rows, empty.clock, trials, bound, rng)
    return events_like(empty, t, rng.integers(trials, size=t.size), trials)


def thin_times(
    rate: Any, rows: Array, clock: Clock, trials: int, bound: float | None, rng: np.random.Generator
) -> Array:
    """The pooled times of several trials of a Poisson process, within rows of (start, end)."""
    # Time with the gaps closed up, so that none of the probes is wasted on them.
    passed = np.concatenate([[0], np.cumsum(rows[:, 1] - rows[:, 0])])

    def reopen(s: Array) -> Array:
        row = np.searchsorted(passed[1:-1], s, side="right")
        return np.minimum(rows[row, 0] + (s - passed[row]), rows[row, 1])

    def closed_rate(shares: Array) -> Array:
        return rate_at(rate, reopen(shares[:, 0] * passed[-1]), clock)

    return reopen(thin(closed_rate, 1, trials * passed[-1], bound, rng)[:, 0] * passed[-1])


def _is_spatial(rate: Any, window: Any) -> bool:
    if isinstance(window, Points) or is_geometry(window) or count_arguments(rate) > 1:
        return True
    if isinstance(rate, xr.DataArray) and rate.ndim > 1:
        return True
    if not isinstance(window, tuple | list | np.ndarray) or len(window) not in (2, 3):
        return False
    if is_geometry(window[0]):
        return True
    if any(np.shape(ends) != (2,) for ends in window):
        return False
    numeric = [ends for ends in window if np.asarray(ends).dtype.kind in "fiu"]
    if len(numeric) < len(window):
        return len(numeric) == 2  # the plane, and datetimes
    low, high = np.array(sorted(map(tuple, numeric))).T
    return bool((low[1:] < high[:-1]).any())


def events_like(
    empty: Events, t: Array, trial: Array, trials: int, marks: Array | None = None
) -> Events:
    """Events at floats inside the window of `empty`, which every trial shares."""
    order = np.lexsort((t, trial)) if trials > 1 or marks is not None else None
    return empty._replace(
        trials=tuple(range(trials)),
        t=np.sort(t) if order is None else t[order],
        marks=None if marks is None else marks[order],
        offsets=np.concatenate([[0], np.cumsum(np.bincount(trial, minlength=trials))]),
        windows=Windows.of_trials([empty.windows.rows] * trials),
    )
