"""Concentration of suprema of Poisson integrals (Kroll, chapter 2).

Z is the supremum, over a countable class of functions with values in [-1, 1], of the function's
sum over the events less that sum's expectation.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from bayespp._checks import check_choice, check_integer, check_positive, check_probability
from bayespp._types import Array

_FORMS = ("best", "bennett", "bernstein", "simple")


def _spread(mean: float, variance: float, side: str, form: str) -> float:
    check_choice("side", side, ("upper", "lower"))
    check_choice("form", form, _FORMS)
    return 2 * (0 if mean == 0 else check_positive("mean", mean)) + check_positive(
        "variance", variance
    )


def _exponent(x: Any, v: float, side: str, form: str) -> Array:
    if form == "best":
        return np.maximum(_exponent(x, v, side, "bennett"), _exponent(x, v, side, "bernstein"))
    c = 3 if side == "upper" else 2
    if form == "simple":
        return x**2 / (2 * v + c * x)
    if form == "bernstein":
        return x**2 / (v + np.sqrt(v**2 + c * v * x) + c * x / 2)
    if side == "upper":
        return x / 4 * np.log1p(2 * np.log1p(x / v))
    u = 3 * x / v
    return v / 9 * ((1 + u) * np.log1p(u) - u)


def tail_bound(
    x: Any, mean: float, variance: float, *, side: str = "upper", form: str = "best"
) -> Any:
    """Bound the chance that a supremum Z lies at least x above, or below, its mean.

    Z is the supremum, over functions with values in [-1, 1], of the centred sum of the function
    over the events of a Poisson process. These are Kroll's Theorems 2.1 and 2.16.

    Parameters
    ----------
    x : float or array_like
    mean : float
        The mean of Z, or more.
    variance : float
        The largest variance of any one of the sums, or more.
    side : {"upper", "lower"}
    form : {"best", "bennett", "bernstein", "simple"}
        The least of the bounds, statement (b), or the first or second of statement (c).

    See Also
    --------
    tail_deviation, log_mgf_bound

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(float(bp.theory.tail_bound(30, mean=10, variance=80, form="simple")), 4)
    0.0449
    """
    v = _spread(mean, variance, side, form)
    x = np.asarray(x, dtype=float)
    for stray in x[~(np.isfinite(x) & (x >= 0))][:1]:
        raise ValueError(f"x={stray} must be a finite distance from the mean, of at least 0.")
    return np.exp(-_exponent(x, v, side, form))


def log_mgf_bound(t: Any, mean: float, variance: float) -> Any:
    """Bound the log of the mean of ``exp(t * Z)``, for a supremum Z as in `tail_bound`.

    Parameters
    ----------
    t : float or array_like
        Of either sign.
    mean : float
        The mean of Z. A larger number serves too where t is positive.
    variance : float
        The largest variance of any one of the sums, or more.

    See Also
    --------
    tail_bound : What follows from it by Chernoff's method.

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to
    non-parametric statistics", Theorem 2.1 (a) for positive t and 2.16 (a) for negative.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.log_mgf_bound([-0.1, 0.1], mean=10, variance=80).round(3)
    array([-0.446,  1.585])
    """
    v, t = _spread(mean, variance, "upper", "best"), np.asarray(t, dtype=float)
    for stray in t[~np.isfinite(t)][:1]:
        raise ValueError(f"t={stray} must be a finite number.")
    size = np.abs(t)
    with np.errstate(over="ignore"):
        above = size / 2 * np.expm1(np.expm1(2 * size) / 2)
        below = (np.expm1(3 * size) - 3 * size) / 9
    return t * mean + v * np.where(t > 0, above, below)


def tail_deviation(
    alpha: float, mean: float, variance: float, *, side: str = "upper", form: str = "best"
) -> float:
    """The inverse of `tail_bound`: a distance from the mean that has at most the chance `alpha`.

    See Also
    --------
    tail_bound

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.theory.tail_deviation(0.0449, mean=10, variance=80, form="simple"), 1)
    30.0
    """
    v = _spread(mean, variance, side, form)
    target = -np.log(check_probability("alpha", alpha))
    high = np.sqrt(2 * v * target) + 3 * target
    while _exponent(high, v, side, form) < target:
        high *= 2
    return float(brentq(lambda x: _exponent(x, v, side, form) - target, 0, high, rtol=1e-13))


def excess_bound(
    n: int, mean: float, variance: float, bound: float, *, epsilon: float = 1.0, real: bool = False
) -> tuple[float, float]:
    """Bound the mean excess of a squared supremum over a threshold (Kroll's Proposition 2.13).

    With S the supremum, over a class of functions, of the modulus of the centred sum over events
    averaged over n Poisson processes, the mean of ``max(S**2 - threshold, 0)`` is at most `excess`.

    Parameters
    ----------
    n : int
    mean : float
        At least the mean of S.
    variance : float
        At least the variance of any function's sum over one process.
    bound : float
        At least the modulus of every function.
    epsilon : float
        A larger one raises the threshold and lowers the excess.
    real : bool
        Whether all functions are real, which halves the threshold.

    Returns
    -------
    threshold, excess : float

    See Also
    --------
    tail_bound

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> threshold, excess = bp.theory.excess_bound(10**6, mean=0.01, variance=1, bound=1)
    >>> round(threshold, 6), excess < 1e-10
    (0.0012, True)
    """
    n = check_integer("n", n)
    given = {"mean": mean, "variance": variance, "bound": bound, "epsilon": epsilon}
    for name, value in given.items():
        check_positive(name, value)
    c = min(np.sqrt(1 + epsilon) - 1, 1.0)
    # The constants are those that the proof ends with.
    normal = 96 * variance / n * np.exp(-epsilon * n * mean**2 / (6 * variance))
    decay = np.sqrt(2) / 21 * c * np.sqrt(epsilon) * n * mean / bound
    excess = normal + (84 * bound / (c * n)) ** 2 * np.exp(-decay)
    return (2 if real else 4) * (1 + 2 * epsilon) * mean**2, float(excess)
