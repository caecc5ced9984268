"""Exact inference about constant rates, and the test for a trend (Krickeberg, chapter 2)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayespp._checks import check_choice, check_integer, check_positive, check_probability
from bayespp.data._base import Observations, TimeData, plural
from bayespp.data._grid import midpoints
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events
from bayespp.stats._integrals import check_units
from bayespp.stats._multiscale._lattice import on_marks
from bayespp.stats._multiscale._null import binomial_cdf
from bayespp.stats._result import TestResult, require

_ROUNDING_SHIFT = 0.05  # of the trend statistic, in standard deviations


class RateInterval(NamedTuple):
    """An ``estimate`` of a rate, and the ``lower`` and ``upper`` ends of its exact interval.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.stats.rate_interval((12, 4.0)).estimate
    3.0
    """

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class RatioResult(TestResult):
    """A `TestResult` whose statistic is a ratio of rates, from ``lower`` to ``upper``.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.stats.two_rate_test((30, 10), (10, 10)).lower, 3)
    1.427
    """

    _: KW_ONLY
    lower: float
    upper: float


def _totals(data: Any) -> tuple[int, float]:
    if isinstance(data, Observations):
        return data.n_events, data.total_exposure
    if not (isinstance(data, tuple) and len(data) == 2):
        raise ValueError(
            f"A {type(data).__name__} gives no exposure. Give Events, Counts, Points or a tuple "
            "(count, exposure)."
        )
    return check_integer("count", data[0], 0), check_positive("exposure", data[1])


def _pvalue(at_most: Any, at_least: Any, alternative: str) -> float:
    """The two-sided value is twice the smaller tail, so it agrees with the central interval."""
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    both = min(1.0, 2 * at_most, 2 * at_least)
    return float({"less": at_most, "greater": at_least}.get(alternative, both))


def _misses(prob: float, alternative: str) -> tuple[float, float]:
    """The chances that an interval lies above the truth, and below it."""
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    miss = 1 - check_probability("prob", prob)
    return {"greater": (miss, 0.0), "less": (0.0, miss)}.get(alternative, (miss / 2, miss / 2))


def rate_interval(data: Any, prob: float = 0.95, *, alternative: str = "two-sided") -> RateInterval:
    """The estimate of a constant Poisson rate, with Garwood's exact interval.

    Parameters
    ----------
    data : Events, Counts, Points or (count, exposure)
    prob : float
        The least probability with which the interval holds the rate.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` gives a lower bound alone, and ``"less"`` an upper bound.

    Examples
    --------
    >>> import bayespp as bp
    >>> [round(end, 3) for end in bp.stats.rate_interval((10, 2.0))]
    [5.0, 2.398, 9.195]
    """
    (count, exposure), (above, below) = _totals(data), _misses(prob, alternative)
    lower = special.gammaincinv(count, above) if count else 0.0
    ends = (count, lower, special.gammainccinv(count + 1, below))
    return RateInterval(*(float(end / exposure) for end in ends))


def rate_test(data: Any, rate: float, *, alternative: str = "two-sided") -> TestResult:
    """Test a constant Poisson rate exactly. The statistic is the number of events.

    One-sided, no test of the same size is more powerful against any rate on that side.

    Parameters
    ----------
    data : Events, Counts, Points or (count, exposure)
    rate : float
        The null.
    alternative : {"two-sided", "greater", "less"}

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.stats.rate_test((17, 10.0), 1.0, alternative="greater").pvalue, 4)
    0.027
    """
    count, exposure = _totals(data)
    mean = check_positive("rate", rate) * exposure
    at_least = special.gammainc(count, mean) if count else 1.0
    pvalue = _pvalue(special.gammaincc(count + 1, mean), at_least, alternative)
    return TestResult(float(count), pvalue, method=f"exact Poisson test, {alternative}")


def stopped_rate(
    events: Any, n: int, prob: float = 0.95, *, unbiased: bool = False
) -> RateInterval:
    """Estimate a constant Poisson rate from watching until the `n`-th event.

    The exposure up to that event has a gamma law, so the interval has exactly its probability.

    Parameters
    ----------
    events : Events
        Gaps do not count as exposure, and trials run side by side.
    n : int
        Fixed in advance. Later events are ignored.
    prob : float
    unbiased : bool
        Divide ``n - 1`` by the exposure. By default it is `n`, the maximum-likelihood estimate,
        whose reciprocal is unbiased for the mean wait.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.stats.stopped_rate(bp.Events([1, 3, 8, 9], window=(0, 10)), 3).estimate
    0.375
    """
    require(events, Events, "stopped_rate needs the times of Events")
    n, (above, below) = check_integer("n", n, 2 if unbiased else 1), _misses(prob, "two-sided")
    if n > len(events):
        raise ValueError(
            f"n={n} is more than the {plural(len(events), 'event')} seen. For a record that "
            "ended at a set time, use stats.rate_interval."
        )
    breaks, level = events.exposure_steps()
    exposure = np.diff(np.minimum(breaks, events.pooled[n - 1])) @ level
    if exposure == 0:
        raise ValueError(
            f"Event {n} is at the very start of the window. Start the window when watching began."
        )
    ends = (n - unbiased, special.gammaincinv(n, above), special.gammainccinv(n, below))
    return RateInterval(*(float(end / exposure) for end in ends))


def two_rate_test(
    first: Any,
    second: Any,
    ratio: float = 1.0,
    *,
    alternative: str = "two-sided",
    prob: float = 0.95,
) -> RatioResult:
    """Compare two constant Poisson rates exactly, given the total number of events.

    Parameters
    ----------
    first, second : Events, Counts, Points or (count, exposure)
    ratio : float
        The first rate over the second under the null.
    alternative : {"two-sided", "greater", "less"}
        Where the true ratio lies, if not at `ratio`.
    prob : float
        The least probability of the interval, which is one-sided if the test is.

    Returns
    -------
    RatioResult
        The ``statistic`` is the estimated ratio (NaN if there are no events), with its ``lower``
        and ``upper`` ends and the ``pvalue``.

    Examples
    --------
    >>> import bayespp as bp
    >>> result = bp.stats.two_rate_test((11, 800), (23, 3011))
    >>> round(result.statistic, 2), round(result.lower, 2), round(result.upper, 2)
    (1.8, 0.79, 3.84)
    """
    (ours, our_exposure), (theirs, their_exposure) = _totals(first), _totals(second)
    if isinstance(first, Observations) and isinstance(second, Observations):
        check_units(first, second)
    scale, (above, below) = their_exposure / our_exposure, _misses(prob, alternative)
    odds, total = check_positive("ratio", ratio) / scale, ours + theirs
    tails = (
        binomial_cdf(ours, total, odds / (1 + odds)),
        binomial_cdf(theirs, total, 1 / (1 + odds)),
    )
    # Clopper and Pearson's ends for each record's share of the events.
    low = special.betaincinv(ours, theirs + 1, above) if ours else 0.0
    high = special.betaincinv(theirs, ours + 1, below) if theirs else 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, lower, upper = scale * np.divide([ours, low, 1 - high], [theirs, 1 - low, high])
    method = f"exact comparison of two Poisson rates, {alternative}"
    pvalue = _pvalue(*tails, alternative)
    return RatioResult(
        float(estimate), pvalue, None, method, lower=float(lower), upper=float(upper)
    )


def trend_test(
    data: Any, *, alternative: str = "two-sided", rate: float | None = None
) -> TestResult:
    """Test a constant Poisson rate against one that rises or falls.

    This is Laplace's test: the sum of the event times, standardised given the number of events,
    against the normal law. It is the best test against an exponential trend.

    Parameters
    ----------
    data : Events or Counts
        Gaps, exposures and trials with their own windows are allowed for. Bins count at centres.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` is a rising rate, and gives a positive statistic.
    rate : float, optional
        The null's rate, if it is known. The sum of the times since the window's start is then
        not conditioned on their number, as in Krickeberg, so a wrong level also rejects.

    Examples
    --------
    >>> import bayespp as bp
    >>> result = bp.stats.trend_test(bp.Events([5, 7, 8, 9, 9.5, 9.9], window=(0, 10)))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (2.602, 0.0093)
    """
    require(data, TimeData, "trend_test is for time alone: it takes Events or Counts")
    start, length = data.span[0], data.span[1] - data.span[0]
    if isinstance(data, Events) and data.rounding:
        # Times that were cut down to their marks are early by half a step, which looks like a fall.
        shift = np.sqrt(3 * len(data)) * data.rounding.step / length
        data = on_marks(data) if shift > _ROUNDING_SHIFT else data
    breaks, level = data.exposure_steps()
    edges, exposure = (breaks - start) / length, np.diff(breaks) * level
    within = 0 if isinstance(data, Counts) else np.diff(edges) ** 2 / 12
    times, counts = data.atoms()
    if rate is None:
        origin = exposure @ midpoints(edges) / exposure.sum()
        expected, name = exposure * data.n_events / exposure.sum(), "Laplace's test for a trend"
    else:
        origin, name = 0.0, "test for a trend from a known rate"
        expected = exposure * check_positive("rate", rate)
    centres = midpoints(edges) - origin
    variance = expected @ (centres**2 + within)
    if variance <= 1e-24 * expected.sum():
        return TestResult(0.0, _pvalue(1, 1, alternative), method=f"{name}; nothing to compare")
    z = float(
        (counts @ ((times - start) / length - origin) - expected @ centres) / np.sqrt(variance)
    )
    pvalue = _pvalue(special.ndtr(z), special.ndtr(-z), alternative)
    return TestResult(z, pvalue, method=f"{name}, {alternative}; normal law")
