"""Tests of an exponential trend's slope (Krickeberg, chapter 2)."""

import numbers
from typing import Any

import numpy as np
from scipy import special

from bayespp._checks import check_choice, check_positive
from bayespp._numerics._quadrature import uniform_rule
from bayespp._types import Array
from bayespp.data._base import TimeData
from bayespp.data._grid import cell_index, midpoints
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events
from bayespp.stats._multiscale._lattice import on_marks
from bayespp.stats._noise import Noise, measure_noise, warn_of_excess
from bayespp.stats._result import TestResult, pvalue_of, require

_ROUNDING_SHIFT = 0.05  # of the trend statistic, in standard deviations
_PANELS = np.linspace(0, 1, 513) ** 2  # finer at the start, where a power of time is not smooth
_STEEPEST = 300.0  # the log of the null's rise across the window, short of overflow


def trend_test(
    data: Any,
    *,
    alternative: str = "two-sided",
    rate: float | None = None,
    slope: float = 0.0,
    power: float = 1.0,
    robust: bool = False,
) -> TestResult:
    """Test a constant Poisson rate, or a given exponential trend, against a rise or a fall.

    This is Laplace's test: the sum of the event times, standardised given the number of events,
    against the normal law. It is the best test against an exponential trend. It warns if the
    counts vary more than Poisson counts would about their trend.

    Parameters
    ----------
    data : Events or Counts
        Gaps, exposures and trials with their own windows are allowed for. Bins count at centres.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` is a rate that rises faster than the null's, and gives a positive statistic.
    rate : float, optional
        The null's rate at the window's start, if it is known. The sum is then not conditioned on
        the number of events, as in Krickeberg, so a wrong level also rejects.
    slope : float
        The null's rate is proportional to ``exp(slope * t)``, with t in the data's unit.
    power : float
        Sum this power of the time since the window's start. Above 1 the test looks for a late
        change, and below 1 for an early one.
    robust : bool
        Allow for extra noise and for correlation between neighbouring times, or with trials for
        any difference between them.

    See Also
    --------
    two_rate_test, homogeneity_test, bayespp.estimators.LogLinear

    References
    ----------
    Krickeberg, "Statistical problems on point processes", (2.8) and (2.15).

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.Events([5, 7, 8, 9, 9.5, 9.9], window=(0, 10))
    >>> result = bp.stats.trend_test(events)
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (2.602, 0.0093)
    >>> bp.stats.trend_test(events, slope=0.5).pvalue > 0.5
    True
    """
    require(data, TimeData, "trend_test is for time alone: it takes Events or Counts")
    start, length = data.span[0], data.span[1] - data.span[0]
    power = check_positive("power", power)
    check_choice("robust", robust, (False, True))
    if not (isinstance(slope, numbers.Real) and abs(slope) * length <= _STEEPEST):
        raise ValueError(
            f"slope={slope!r} must be a number that changes the log rate by at most "
            f"{_STEEPEST:g} across the window. Give it per {data.unit or 'unit of time'}."
        )
    if isinstance(data, Events) and data.rounding:
        # Times that were cut down to their marks are early by half a step, which looks like a fall.
        shift = np.sqrt(3 * len(data)) * data.rounding.step / length
        data = on_marks(data) if shift > _ROUNDING_SHIFT else data

    def covariate(times: Array) -> Array:
        return ((times - start) / length).clip(min=0) ** power

    shares, expected = _null(data, float(slope) * length)
    values, origin = shares**power, 0.0
    if rate is None:
        origin = expected @ values / expected.sum()
        expected, name = expected * data.n_events / expected.sum(), "Laplace's test for a trend"
    else:
        expected = expected * check_positive("rate", rate)
        name = "test for a trend from a known rate"
    name += f" other than {slope:g}" * bool(slope) + f" in time ** {power:g}" * (power != 1)
    variance = expected @ (values - origin) ** 2
    if variance <= 1e-24 * expected.sum():
        return TestResult(0.0, pvalue_of(1, 1, alternative), method=f"{name}; nothing to compare")
    times, counts = data.atoms()
    noise = Noise()
    if robust:
        noise = measure_noise(data, covariate, centred=rate is None)
    else:
        warn_of_excess([data], covariate)
    excess = counts @ (covariate(times) - origin) - expected @ (values - origin)
    z = float(excess / np.sqrt(variance * noise.dispersion))
    pvalue = pvalue_of(special.stdtr(noise.df, z), special.stdtr(noise.df, -z), alternative)
    law = noise.describe() if robust else "normal law"
    return TestResult(z, pvalue, method=f"{name}, {alternative}; {law}")


def _null(data: TimeData, rise: float) -> tuple[Array, Array]:
    """Shares of the window at which events count, and how many a starting rate of 1 puts there."""
    (start, end), (breaks, level) = data.span, data.exposure_steps()
    steps, level = (breaks - start) / (end - start), level * (end - start)
    if isinstance(data, Counts):
        widths = np.diff(steps)
        average = np.exp(rise * steps[:-1]) * special.exprel(rise * widths)
        return midpoints(steps), level * widths * average
    edges, (nodes, weights) = np.union1d(steps, _PANELS), uniform_rule(4)
    shares = (edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel()
    exposure = level[cell_index((steps,), midpoints(edges))] * np.diff(edges)
    return shares, np.outer(exposure, weights).ravel() * np.exp(rise * shares)
