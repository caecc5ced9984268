"""The mean number of events that a unit has had by each age."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayespp._checks import check_probability, warn
from bayespp._types import Array
from bayespp.data import Counts, Events


def mean_cumulative(events: Events | Counts, at: Any = None, prob: float = 0.95) -> xr.Dataset:
    """Nelson's estimate of the mean number of events that a unit has had by each age.

    Each trial is a unit, watched over its own window. The standard error comes from how the units
    differ, so it holds whatever the law of the events within each. It needs independent units,
    and is too small if few of them reach an age.

    Parameters
    ----------
    events : Events or Counts
        With a trial for each unit. A bin's count is added at its end.
    at : optional
        Ages. By default each at which the estimate steps, and the window's end.
    prob : float
        The probability of the interval, which is symmetric on the log scale.

    Returns
    -------
    xarray.Dataset
        Over ``time``: ``estimate``, its robust ``sd``, ``lower`` and ``upper``.

    See Also
    --------
    bayespp.plot_answer : Draws it.
    bayespp.estimators.PowerLaw : A parametric rate, which can be carried to later ages.

    References
    ----------
    Lawless and Nadeau, "Some simple robust methods for the analysis of recurrent events",
    Technometrics 37 (1995).

    Examples
    --------
    >>> import bayespp as bp
    >>> repairs = bp.Events.from_trials([[2, 7], [3], []], windows=[(0, 9), (0, 5), (0, 9)])
    >>> bp.stats.mean_cumulative(repairs, at=[5, 9])["estimate"].values.round(3)
    array([0.667, 1.167])
    """
    if not isinstance(events, Events | Counts):
        raise ValueError(
            f"mean_cumulative takes Events or Counts, not {type(events).__name__}. Give each unit "
            "as a trial, with bp.Events.from_trials or bp.Events.from_frame."
        )
    prob, clock, (low, high) = check_probability("prob", prob), events.clock, events.span
    moments = _of_events if isinstance(events, Events) else _of_counts
    steps, estimate, variance, poisson_variance = moments(events)
    ages = np.union1d(steps, [high]) if at is None else clock.to_float(at, "age")
    slack = 1e-9 * (high - low)
    for stray in ages[(ages < low - slack) | (ages > high + slack)][:1]:
        raise ValueError(
            f"No unit was watched at {clock.describe(stray)}: the window runs from "
            f"{clock.describe(low)} to {clock.describe(high)}. Ask for an age inside it, or fit "
            "estimators.PowerLaw to go beyond."
        )
    for start, end in np.append(low, events.observed)[:-1].reshape(-1, 2):
        if start < end and start < ages.max(initial=low):
            warn(
                f"No unit was watched from {clock.describe(start)} to {clock.describe(end)}, so "
                "the estimate leaves out the events of that stretch, and of any other gap."
            )
            break
    if events.n_trials == 1:
        variance = poisson_variance
        warn(
            "One unit cannot show how units differ, so the interval takes its events as Poisson. "
            "Give each unit as a trial, with Events.from_trials."
        )
    passed = np.searchsorted(steps, ages + 1e-3 * slack, side="right")
    estimate, sd = np.append(0, estimate)[passed], np.sqrt(np.append(0, variance)[passed].clip(0))
    factor = np.exp(ndtri((1 + prob) / 2) * sd / np.where(estimate > 0, estimate, 1))
    columns = {
        "estimate": estimate,
        "sd": sd,
        "lower": estimate / factor,
        "upper": estimate * factor,
    }
    result = xr.Dataset(
        {name: ("time", values) for name, values in columns.items()},
        coords={"time": clock.to_times(ages)},
        attrs={"question": "mean_cumulative", "prob": prob},
    )
    return result.isel(time=0) if at is not None and np.ndim(at) == 0 else result


def _of_counts(counts: Any) -> tuple[Array, Array, Array, Array]:
    """The times of the steps, and after each the estimate and its robust and Poisson variances."""
    cells = counts.native
    watched = cells.exposure.any(axis=0)
    weights = (cells.exposure / np.diff(cells.edges))[:, watched]
    observed, at_risk = cells.counts[:, watched], weights.sum(axis=0)
    jumps = observed.sum(axis=0) / at_risk
    scores = np.cumsum((observed - weights * jumps) / at_risk, axis=1)
    steps = cells.edges[1:][watched]
    return steps, jumps.cumsum(), (scores**2).sum(axis=0), np.cumsum(jumps / at_risk)


def _of_events(events: Any) -> tuple[Array, Array, Array, Array]:
    """The same for event times, without an array of units by times.

    The variance is the sum of the units' squared scores. A score is ``own - watched * shared``,
    where `shared` is the Poisson variance and `own` moves only when that unit enters, has an
    event or leaves. So each term of the square is a running sum over those moves.
    """
    steps, step, tied = np.unique(events.t, return_inverse=True, return_counts=True)
    enters = np.searchsorted(steps, events.windows.rows[:, 0])
    leaves = np.searchsorted(steps, events.windows.rows[:, 1], side="right")

    def running(where: Array, changes: Any = None) -> Array:
        return np.bincount(where, changes, steps.size + 1).cumsum()[:-1]

    at_risk = running(enters) - running(leaves)
    shared = np.cumsum(tied / at_risk**2)
    before = np.append(0, shared)
    of_row = np.repeat(np.arange(events.n_trials), np.diff(events.windows.offsets))
    unit = np.concatenate([of_row, events.trial_index, of_row])
    where = np.concatenate([enters, step, leaves])
    moves = np.concatenate([before[enters], 1 / at_risk[step], -before[leaves]])
    entering = np.repeat([1, 0, -1], [enters.size, step.size, leaves.size])
    order = np.lexsort((where, unit))
    unit, where, moves, entering = (a[order] for a in (unit, where, moves, entering))
    own, watched = np.cumsum(moves), np.cumsum(entering)
    own -= (own - moves)[np.searchsorted(unit, unit)]
    squares = running(where, own**2 - (own - moves) ** 2)
    products = running(where, watched * own - (watched - entering) * (own - moves))
    variance = squares - 2 * shared * products + shared**2 * at_risk
    share = events.fraction
    return steps, np.cumsum(tied / at_risk) / share, variance / share**2, shared / share**2
