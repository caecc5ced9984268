"""The Poisson likelihood of any rate, and what follows from it (Krickeberg, chapter 2)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayespp._checks import check_probability
from bayespp._types import Array
from bayespp.data._base import Observations
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events
from bayespp.stats._compound import CompoundPoisson
from bayespp.stats._integrals import Quadrature, evaluate, integrate, warn_if_unresolved
from bayespp.stats._result import TestResult, require

_DOUBLINGS = 50  # of an endless window; further out, rounding hides how two rates differ
_HUGE = 1e100


def _observe(name: str, data: Any, *rates: Any) -> tuple[Quadrature, Array, Array]:
    """The rates' quadrature, their values where there are events, and the events there."""
    require(data, Observations, f"{name} takes Events, Counts or Points")
    rule = integrate(rates, data)
    warn_if_unresolved(rule.error)
    if isinstance(data, Counts):
        counts = data.native.counts.sum(axis=0)
        return rule, rule.values[:, counts > 0], counts[counts > 0]
    where, counts = data.atoms()
    return rule, np.array([evaluate(rate, where, data) for rate in rates]), counts


def _log_ratio(null: Array, alternative: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(alternative) - np.log(null)


def _sum_of_log_ratios(values: Array, counts: Array) -> float:
    if (values == 0).any(axis=1).all():
        raise ValueError(
            "Both rates are zero where an event happened, so the data is impossible under both. "
            "Make at least one positive at every event."
        )
    return float(_log_ratio(*values) @ counts)


def log_likelihood(data: Any, rate: Any) -> float:
    """The log-likelihood of a Poisson process with a given rate.

    For events and points it is the sum of the log rate over them, less the expected count. For
    `Counts` it is the log probability of the counts.

    Parameters
    ----------
    data : Events, Counts or Points
    rate : float, callable, Fit or xarray.DataArray
        A function takes times, or coordinates as for `simulate.points`. A raster is for `Points`.

    Returns
    -------
    float
        Minus infinity if the rate is zero at an event.

    See Also
    --------
    log_likelihood_ratio

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.stats.log_likelihood(bp.Events([1, 2], window=(0, 2)), lambda t: 2 * t), 4)
    -1.9206
    """
    rule, (values,), counts = _observe("log_likelihood", data, rate)
    total = special.xlogy(counts, values).sum() - rule.values[0] @ rule.weights
    if isinstance(data, Counts):
        cells = data.native
        total += (
            special.xlogy(cells.counts, cells.exposure) - special.gammaln(cells.counts + 1)
        ).sum()
    return float(total)


def log_likelihood_ratio(data: Any, null: Any, alternative: Any) -> float:
    """The log-likelihood of the rate `alternative`, less that of the rate `null`.

    The arguments are as for `log_likelihood`.

    See Also
    --------
    log_likelihood, neyman_pearson_test

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.stats.log_likelihood_ratio(bp.Events([1, 2, 2.5], window=(0, 3)), 2, 1), 4)
    0.9206
    """
    rule, values, counts = _observe("log_likelihood_ratio", data, null, alternative)
    return _sum_of_log_ratios(values, counts) - float(
        np.diff(rule.values, axis=0)[0] @ rule.weights
    )


@dataclass(frozen=True)
class NeymanPearsonResult(TestResult):
    """A `TestResult` with the design of the test, which does not depend on the events seen.

    Attributes
    ----------
    critical_value : float
        The test rejects the null if the statistic is above it.
    size, power : float
        The chances of that under the null and under the alternative. Where the statistic is
        discrete the size is below `alpha`, as the test is not randomised.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.stats.neyman_pearson_test(bp.Events([], window=(0, 10)), 1, 2).size, 4)
    0.0487
    """

    _: KW_ONLY
    critical_value: float
    size: float
    power: float


def neyman_pearson_test(
    data: Any, null: Any, alternative: Any, *, alpha: float = 0.05
) -> NeymanPearsonResult:
    """The most powerful test of one Poisson rate against another.

    The statistic is the sum over the events of ``log(alternative / null)``. Under either rate its
    law is compound Poisson, which is computed by Fourier inversion, with no large-sample step.

    Parameters
    ----------
    data : Events, Counts or Points
        To plan a study, give data with no events in the window that will be watched.
    null, alternative
        Rates as for `log_likelihood`, chosen without looking at this data.
    alpha : float
        The level for ``critical_value``, ``size`` and ``power``.

    Returns
    -------
    NeymanPearsonResult
        With ``statistic``, ``pvalue``, ``critical_value``, ``size`` and ``power``.

    See Also
    --------
    log_likelihood_ratio, hellinger_distance

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.Events([2.0, 6.5, 7.0, 8.1, 8.4, 9.0, 9.3, 9.9], window=(0, 10))
    >>> result = bp.stats.neyman_pearson_test(events, 0.8, lambda t: 0.16 * t)
    >>> result.pvalue < 0.05, round(result.power, 1)
    (True, 0.5)
    """
    alpha = check_probability("alpha", alpha)
    rule, values, counts = _observe("neyman_pearson_test", data, null, alternative)
    statistic, jumps = _sum_of_log_ratios(values, counts), _log_ratio(*rule.values)
    mass, finite = rule.values * rule.weights, np.isfinite(jumps)
    under_null, under_other = (CompoundPoisson.of(jumps[finite], row[finite]) for row in mass)
    # An event where only one of the rates is positive settles the matter.
    open_null, open_other = np.exp(-mass[:, ~finite].sum(axis=1)).tolist()
    critical = under_null.critical_value(alpha / open_null) if open_null > alpha else -np.inf
    return NeymanPearsonResult(
        statistic,
        1.0 if statistic == -np.inf else open_null * under_null.at_least(statistic),
        method="Neyman and Pearson's test; compound Poisson law",
        critical_value=critical,
        size=open_null * under_null.above(critical),
        power=1 - open_other * (1 - under_other.above(critical)),
    )


class Hellinger(NamedTuple):
    """How far apart two Poisson processes are.

    Attributes
    ----------
    integral : float
        The integral of ``(sqrt(first) - sqrt(second)) ** 2``. It is infinite exactly when the laws
        are singular, so that one record tells them apart for certain.
    distance : float
        The Hellinger distance between the laws, ``sqrt(1 - exp(-integral / 2))``, from 0 to 1.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.stats.hellinger_distance(1, 4, (0, float("inf")))
    Hellinger(integral=inf, distance=1.0)
    """

    integral: float
    distance: float


def hellinger_distance(first: Any, second: Any, window: Any) -> Hellinger:
    """The Hellinger integral of two rates, and the distance between their processes' laws.

    Parameters
    ----------
    first, second
        Rates as for `log_likelihood`.
    window : (start, end), list of (start, end), Events, Counts or Points
        Data lends its exposure: window, trials and bins. A numeric `end` may be infinite; the
        integral is then followed for ``2**50`` units of time, and extrapolated from there.

    Returns
    -------
    Hellinger
        With ``integral`` and ``distance``.

    See Also
    --------
    neyman_pearson_test

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.stats.hellinger_distance(1, 4, (0, 3)).integral, 6)
    3.0
    """
    if isinstance(window, tuple | list) and len(window) == 2 and np.all(window[1] == np.inf):
        integral = _endless(first, second, window[0])
    else:
        data = window if isinstance(window, Observations) else Events([], window)
        integral, error = _hellinger_integral(first, second, data)
        warn_if_unresolved(error)
    return Hellinger(integral, float(np.sqrt(-np.expm1(-integral / 2))))


def _hellinger_integral(first: Any, second: Any, data: Observations) -> tuple[float, float]:
    rule = integrate([first, second], data)
    return float(np.diff(np.sqrt(rule.values), axis=0)[0] ** 2 @ rule.weights), rule.error


def _endless(first: Any, second: Any, start: float) -> float:
    """Sum stretches that double in length, on which a power of time makes a geometric series."""
    pieces: list[float] = []
    for k in range(_DOUBLINGS):
        stretch = Events([], (start + 2.0**k - 1, start + 2.0 ** (k + 1) - 1))
        piece, error = _hellinger_integral(first, second, stretch)
        pieces.append(piece)
        if piece > _HUGE:  # before the rates overflow
            return np.inf
        if error > 1e-3 and k:  # a cycle that is no longer resolved would only cost time
            break
    total, (before, last) = sum(pieces), pieces[-2:]
    if last <= 1e-9 * total:
        return total
    return total + last**2 / (before - last) if last < 0.99 * before else np.inf
