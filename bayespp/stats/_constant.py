"""Inference about constant rates (Krickeberg, chapter 2)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayespp._checks import check_choice, check_integer, check_positive, check_probability
from bayespp._types import Array
from bayespp.data._base import Observations, plural
from bayespp.data._time._events import Events
from bayespp.stats._integrals import check_units
from bayespp.stats._noise import Noise, measure_noise, warn_of_excess
from bayespp.stats._result import TestResult, pvalue_of, require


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


def _noises(robust: bool, *records: Any) -> list[Noise]:
    """Each record's measured noise; or Poisson's, with a warning if the records deny it."""
    check_choice("robust", robust, (False, True))
    binned = [data for data in records if isinstance(data, Observations)]
    if not robust:
        warn_of_excess(binned)
        return [Noise()] * len(records)
    if len(binned) < len(records):
        raise ValueError(
            "robust=True measures the noise within a record, which (count, exposure) does not "
            "show. Give Events, Counts or Points."
        )
    noises = [measure_noise(data) for data in binned]
    # A record with no events cannot show its noise, so it is given the other's.
    return [n if data.n_events else max(noises) for n, data in zip(noises, binned, strict=True)]


def _misses(prob: float, alternative: str) -> tuple[float, float]:
    """The chances that an interval lies above the truth, and below it."""
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    miss = 1 - check_probability("prob", prob)
    return {"greater": (miss, 0.0), "less": (0.0, miss)}.get(alternative, (miss / 2, miss / 2))


def rate_interval(
    data: Any, prob: float = 0.95, *, alternative: str = "two-sided", robust: bool = False
) -> RateInterval:
    """The estimate of a constant Poisson rate, with Garwood's exact interval.

    Parameters
    ----------
    data : Events, Counts, Points or (count, exposure)
    prob : float
        The least probability with which the interval holds the rate.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` gives a lower bound alone, and ``"less"`` an upper bound.
    robust : bool
        Allow for extra noise and for correlation between neighbours, or with trials for any
        difference between them. Otherwise it warns if the counts vary more than Poisson counts.

    See Also
    --------
    rate_test, stopped_rate

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> [round(end, 3) for end in bp.stats.rate_interval((10, 2.0))]
    [5.0, 2.398, 9.195]
    """
    (count, exposure), (above, below) = _totals(data), _misses(prob, alternative)
    (noise,) = _noises(robust, data)
    worth = count / noise.dispersion  # the Poisson count that tells as much
    lower = special.gammaincinv(worth, noise.miss(above)) if count else 0.0
    ends = (worth, lower, special.gammainccinv(worth + 1, noise.miss(below)))
    return RateInterval(*(float(end * noise.dispersion / exposure) for end in ends))


def rate_test(
    data: Any, rate: float, *, alternative: str = "two-sided", robust: bool = False
) -> TestResult:
    """Test a constant Poisson rate exactly. The statistic is the number of events.

    One-sided, no test of the same size is more powerful against any rate on that side.

    Parameters
    ----------
    data : Events, Counts, Points or (count, exposure)
    rate : float
        The null.
    alternative : {"two-sided", "greater", "less"}
    robust : bool
        Allow for extra noise and for correlation between neighbours, or with trials for any
        difference between them. Otherwise it warns if the counts vary more than Poisson counts.

    See Also
    --------
    rate_interval, two_rate_test

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.stats.rate_test((17, 10.0), 1.0, alternative="greater").pvalue, 4)
    0.027
    """
    count, exposure = _totals(data)
    mean = check_positive("rate", rate) * exposure
    (noise,) = _noises(robust, data)
    worth, mean = count / noise.dispersion, mean / noise.dispersion
    tails = special.gammaincc(worth + 1, mean), special.gammainc(worth, mean) if count else 1.0
    method = f"exact Poisson test, {alternative}"
    if robust:
        method = f"quasi-Poisson test, {alternative}; {noise.describe()}"
    return TestResult(
        float(count),
        pvalue_of(noise.tail(tails[0]), noise.tail(tails[1]), alternative),
        method=method,
    )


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

    See Also
    --------
    rate_interval

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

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
    robust: bool = False,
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
    robust : bool
        Allow for extra noise and for correlation between neighbours, or with trials for any
        difference between them. Otherwise it warns if the counts vary more than Poisson counts.

    Returns
    -------
    RatioResult
        The ``statistic`` is the estimated ratio (NaN if there are no events), with its ``lower``
        and ``upper`` ends and the ``pvalue``.

    See Also
    --------
    rate_test, trend_test

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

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
    odds, (above, below) = check_positive("ratio", ratio), _misses(prob, alternative)
    noises = _noises(robust, first, second)
    # Each record is worth a Poisson one that is shorter by its dispersion.
    dispersions = np.array([each.dispersion for each in noises])
    worth = np.array([ours, theirs]) / dispersions
    scale = their_exposure / our_exposure * dispersions[0] / dispersions[1]
    odds, noise = odds / scale, _combined(noises, worth)
    ours, theirs = worth.tolist()
    tails = (
        special.betainc(theirs, ours + 1, 1 / (1 + odds)) if theirs else 1.0,
        special.betainc(ours, theirs + 1, odds / (1 + odds)) if ours else 1.0,
    )
    # Clopper and Pearson's ends for each record's share of the events.
    low = special.betaincinv(ours, theirs + 1, noise.miss(above)) if ours else 0.0
    high = special.betaincinv(theirs, ours + 1, noise.miss(below)) if theirs else 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, lower, upper = scale * np.divide([ours, low, 1 - high], [theirs, 1 - low, high])
    method = f"exact comparison of two Poisson rates, {alternative}"
    if robust:
        method = f"quasi-Poisson comparison of two rates, {alternative}; {noise.describe()}"
    pvalue = pvalue_of(noise.tail(tails[0]), noise.tail(tails[1]), alternative)
    return RatioResult(
        float(estimate), pvalue, None, method, lower=float(lower), upper=float(upper)
    )


def _combined(noises: list[Noise], worth: Array) -> Noise:
    """The noise of a log ratio, with Welch's degrees of freedom."""
    (dispersions, dfs), shares = np.transpose(noises), 1 / (worth + 0.5)
    shares /= shares.sum()
    with np.errstate(divide="ignore"):
        return Noise(float(1 / (shares @ (1 / dispersions))), float(1 / (shares**2 @ (1 / dfs))))
