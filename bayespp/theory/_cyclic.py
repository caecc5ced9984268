"""Mangku's estimators of a cycle's mean under a linear trend, and their moments."""

from typing import NamedTuple

import numpy as np

from bayespp._checks import check_choice, check_positive, check_size
from bayespp._types import Array

# The periods after the first cover |W| - period, so the paper's zeta is -1 for every window.
_ZETA = -1.0


class Moments(NamedTuple):
    """An estimator's ``bias`` and ``variance``."""

    bias: float
    variance: float


def period_weights(period: float, length: float, method: str) -> tuple[Array, Array]:
    """Edges of the periods, and what an event in each adds to theta and, below, to the slope."""
    if length < 2 * period * (1 - 1e-9):
        raise ValueError(
            f"Mangku's estimators need a window of at least two periods, not {length / period:.3g}."
        )
    check_size(length / period, "periods", "Check the period's unit.", 2**24)
    k = np.arange(np.ceil(length / period - 1e-9))
    log = np.log(length / period)
    slope = np.full(k.size, 2 / length**2)  # (2.1)
    theta = np.append(0, 1 / k[1:]) / (period * log) - slope * (period / 2 + length / log)  # (2.2)
    if method == "corrected":  # (3.2)
        gamma = np.euler_gamma
        theta += ((2 - gamma) * theta - (gamma / 2 + _ZETA) * period * slope) / log
    return np.append(k * period, length), np.array([theta, slope])


def _check_rate(theta: float, slope: float, length: float) -> None:
    if not (0 <= theta < np.inf and 0 <= theta + slope * length < np.inf):
        raise ValueError(f"theta={theta!r} and slope={slope!r} must keep the rate from below zero.")


def cyclic_slope_moments(
    theta: float, slope: float, length: float, *, exact: bool = False
) -> Moments:
    """The bias and variance of Mangku's estimator (2.1) of the slope under a cycle.

    The rate is a cycle of mean `theta` plus ``slope * t``, seen once from 0 to `length`.

    Parameters
    ----------
    theta, slope, length : float
    exact : bool
        By default the leading terms, of Proposition 2.1. The exact moments add the cycle's share
        of the variance, and hold if the window is a whole number of periods.

    Returns
    -------
    bias, variance : float
        As a named tuple.

    See Also
    --------
    cyclic_trend_moments, bayespp.estimators.CyclicTrend

    References
    ----------
    Mangku, "A note on estimation of the global intensity of a cyclic Poisson process in the
    presence of linear trend".

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.cyclic_slope_moments(1.25, 0.5, 100)
    Moments(bias=0.025, variance=0.0001)
    """
    length = check_positive("length", length)
    _check_rate(theta, slope, length)
    if slope <= 0 and not exact:
        raise ValueError(f"Proposition 2.1 is for a rising trend, not {slope!r}. Use exact=True.")
    variance = 2 * slope / length**2 + (4 * theta / length**3 if exact else 0)
    return Moments(float(2 * theta / length), float(variance))


def cyclic_trend_moments(
    theta: float,
    slope: float,
    period: float,
    length: float,
    *,
    method: str = "plain",
    exact: bool = False,
) -> Moments:
    """The bias and variance of Mangku's estimators of a cycle's mean rate.

    The rate is a cycle of mean `theta` plus ``slope * t``, seen once from 0 to `length`.

    Parameters
    ----------
    theta, slope, period, length : float
    method : {"plain", "corrected"}
        The estimator (2.2) or (3.2).
    exact : bool
        By default the asymptotic moments of Theorems 2.3 and 3.2, whose errors shrink only as
        the log of the number of periods. The exact ones need a whole number of periods.

    Returns
    -------
    bias, variance : float
        As a named tuple.

    See Also
    --------
    cyclic_slope_moments, bayespp.estimators.CyclicTrend

    References
    ----------
    Mangku, "A note on estimation of the global intensity of a cyclic Poisson process in the
    presence of linear trend".

    Examples
    --------
    >>> import bayespp as bp
    >>> bias, variance = bp.theory.cyclic_trend_moments(1.2661, 0.05, 5, 1000)
    >>> round(bias, 4), round(variance, 4)
    (-0.3736, 0.0232)
    """
    check_choice("method", method, ("plain", "corrected"))
    period, length = check_positive("period", period), check_positive("length", length)
    _check_rate(theta, slope, length)
    edges, (weights, _) = period_weights(period, length, method)
    if exact:
        if abs(length / period - round(length / period)) > 1e-9:
            raise ValueError(
                "Over part of a period the moments depend on the cycle's shape. Give a `length` "
                "that is a whole number of periods, or leave `exact` out."
            )
        expected = np.diff(theta * edges + slope * edges**2 / 2)
        return Moments(float(weights @ expected - theta), float(weights**2 @ expected))
    gamma, log = np.euler_gamma, np.log(length / period)
    plain = method == "plain"
    bias = -((2 - gamma) * theta - (gamma / 2 + _ZETA) * slope * period) / log if plain else 0.0
    second = (theta / period + slope / 2) * np.pi**2 / 6 + (-1 if plain else 1) * slope * (
        2 - gamma
    )
    return Moments(float(bias), float(slope / log + second / log**2))
