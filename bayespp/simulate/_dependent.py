"""Events that trigger others, and events that hold off the next."""

from typing import Any

import numpy as np

from bayespp._checks import check_choice, check_integer, check_positive, check_size
from bayespp._numerics._history._intervals import LAWS
from bayespp._types import Array, Seed
from bayespp.data import Events
from bayespp.data._grid import midpoints
from bayespp.data._rates import rate_at
from bayespp.simulate._dynamics import as_numbers
from bayespp.simulate._poisson import events_like, thin_times

_MOST_EVENTS = 2**25  # past which a cascade counts as explosive
_QUANTILES = 2**16  # of a law of marks
_CELLS = 2**16  # on which a renewal process's rate is constant


def hawkes(
    background: Any,
    branching: float,
    decay: float | None = None,
    window: Any = (0.0, 1.0),
    *,
    offset: Any = None,
    exponent: float | None = None,
    marks: Any = None,
    mark_effect: float = 0.0,
    trials: int = 1,
    unit: Any = None,
    seed: Seed = None,
) -> Events:
    """Simulate a Hawkes process exactly, generation by generation, from an empty past.

    Events also happen in the window's gaps, where they trigger others but are not recorded.

    Parameters
    ----------
    background : float or callable
        The rate of the events that have no parent.
    branching : float
        The mean number of an event's direct offspring; for Omori's kernel, within one window's
        length.
    decay : float, optional
        One over the mean delay, for an exponential kernel.
    window, trials, unit, seed
        As for `poisson`.
    offset, exponent : optional
        Instead of `decay`, for a kernel in proportion to ``(u + offset) ** -exponent``.
    marks : frozen scipy.stats distribution or array_like, optional
        The law of the events' marks, or values to draw them from.
    mark_effect : float
        An event's offspring are in proportion to ``exp(mark_effect * mark)``.

    See Also
    --------
    bayespp.estimators.Hawkes, renewal

    References
    ----------
    Hawkes and Oakes, "A cluster process representation of a self-exciting process", 1974.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.hawkes(1.0, 0.5, 2.0, (0, 5000), seed=0)
    >>> round(len(events) / 5000)
    2
    """
    # These import numba, which no other simulation needs.
    from bayespp._numerics._history._kernels import Exponential, Kernel, Omori
    from bayespp._numerics._history._triggering import Triggering, mean_weight

    empty, rng = Events([], window, unit=unit), np.random.default_rng(seed)
    trials, (start, end) = check_integer("trials", trials, 1, 10**7), empty.span
    if branching != 0:
        check_positive("branching", branching)
    if (decay is None) == (offset is None) or (offset is None) != (exponent is None):
        raise ValueError("Give either `decay`, or both `offset` and `exponent`.")
    kernel: Kernel
    if decay is None:
        kernel = Omori(end - start)
        shape = [empty.clock.duration(offset, "offset"), check_positive("exponent", exponent)]
    else:
        kernel, shape = Exponential(end - start), [check_positive("decay", decay)]
    pool, effect = _read_marks(marks, mark_effect), as_numbers("mark_effect", mark_effect).ravel()
    least = pool.min()
    strength = branching / mean_weight(effect, pool - least)
    triggering = Triggering(kernel, np.tile(np.r_[strength, shape, effect], (trials, 1)))
    t = thin_times(background, np.array([empty.span]), empty.clock, trials, None, rng)
    first = rng.integers(trials, size=t.size)
    generations, total = [], 0
    for generation in triggering.cascade(first, t, end, pool - least, _MOST_EVENTS, rng):
        generations.append(generation)
        total += generation[0].size
        check_size(total, "events", "Lower `branching` or shorten the window.", _MOST_EVENTS)
    trial, t, drawn = map(np.concatenate, zip(*generations, strict=True))
    kept = _recorded(empty, t)
    return events_like(
        empty, t[kept], trial[kept], trials, None if marks is None else least + drawn[kept]
    )


def renewal(
    rate: Any,
    shape: float,
    window: Any = (0.0, 1.0),
    *,
    law: str = "gamma",
    trials: int = 1,
    unit: Any = None,
    seed: Seed = None,
) -> Events:
    """Simulate a renewal process in rescaled time, which starts in equilibrium.

    Parameters
    ----------
    rate : float or callable
        The mean rate. A function is read at 65,536 times.
    shape : float
        The rescaled intervals have mean 1 and variance ``1 / shape``.
    window, trials, unit, seed
        As for `poisson`.
    law : {"gamma", "inverse_gaussian"}

    See Also
    --------
    bayespp.estimators.Renewal, hawkes

    Examples
    --------
    >>> import bayespp as bp
    >>> abs(len(bp.simulate.renewal(10.0, 100, (0, 100), seed=0)) - 1000) < 12
    True
    """
    check_choice("law", law, tuple(LAWS))
    empty, rng = Events([], window, unit=unit), np.random.default_rng(seed)
    trials = check_integer("trials", trials, 1, 10**7)
    shapes = np.full(trials, check_positive("shape", shape))
    edges = np.linspace(*empty.span, _CELLS + 1)
    passed = np.append(0, np.cumsum(rate_at(rate, midpoints(edges), empty.clock) * np.diff(edges)))
    check_size(trials * (passed[-1] + 16), "events", "Lower the rate or the trials.")
    first = rng.random(trials) * LAWS[law].draw_covering(shapes, rng)
    arrivals = LAWS[law].arrivals(first, shapes, passed[-1], rng)
    inside = arrivals < passed[-1]
    t = np.interp(arrivals[inside], passed, edges)
    kept = _recorded(empty, t)
    return events_like(empty, t[kept], np.nonzero(inside)[0][kept], trials)


def _read_marks(marks: Any, effect: float) -> Array:
    if marks is None:
        if effect:
            raise ValueError("`mark_effect` needs `marks`: their law, or values to draw them from.")
        return np.zeros(1)
    if hasattr(marks, "ppf"):
        marks = marks.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    pool = as_numbers("marks", marks).ravel()
    if not pool.size:
        raise ValueError("`marks` is empty. Give at least one value, or leave it out.")
    return pool


def _recorded(empty: Events, t: Array) -> Array:
    rows = empty.windows.rows
    return np.asarray(t <= rows[rows[1:, 0].searchsorted(t, "right"), 1])
