"""Minimax rates and oracle dimensions of series estimators (Kroll, chapters 3 to 5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._checks import MAX_CELLS, check_choice, check_integer, check_positive
from bayespp._io._stored import Stored
from bayespp._types import Array


@dataclass(frozen=True)
class Smoothness(Stored, tag="theory.Smoothness"):
    """How fast Fourier coefficients fall with the frequency j, for a rate or for a noise law.

    Wherever one is asked for, a plain number stands for ``Smoothness(number)``.

    Parameters
    ----------
    order : float
    decay : {"polynomial", "exponential"}
        Like ``j ** -order`` (a Sobolev class, or ordinary smooth noise), or like
        ``exp(-order * j ** power)`` (analytic functions, or supersmooth noise).
    power : float
        For exponential decay: 1 for analytic functions or Cauchy noise, 2 for normal noise.

    See Also
    --------
    oracle_dimension, minimax_rate

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.oracle_dimension(10_000, bp.theory.Smoothness(0.5, "exponential"))
    7
    """

    order: float
    decay: str = "polynomial"
    power: float = 1.0

    def __post_init__(self) -> None:
        check_positive("order", self.order)
        check_choice("decay", self.decay, ("polynomial", "exponential"))
        if check_positive("power", self.power) != 1 and self.decay == "polynomial":
            raise ValueError("`power` is for exponential decay. Set decay='exponential' too.")

    def log_weights(self, j: Array) -> Array:
        """The log of a rate's weights γ, or of one over a noise law's α, at frequencies j.

        Examples
        --------
        >>> import bayespp as bp, numpy as np
        >>> np.exp(bp.theory.Smoothness(1).log_weights(np.arange(4))).round()
        array([1., 1., 4., 9.])
        """
        if self.decay == "polynomial":
            return 2 * self.order * np.log(np.maximum(j, 1))
        return 2 * self.order * np.asarray(j, dtype=float) ** self.power


def as_smoothness(value: Any, name: str = "smoothness") -> Smoothness:
    return value if isinstance(value, Smoothness) else Smoothness(check_positive(name, value))


def oracle_balance(
    j: Array, log_variance: Array, smoothness: Smoothness, derivative: int
) -> tuple[int, float]:
    """The position in `j` that best balances bias and variance, and the larger of the two.

    `log_variance` is what each frequency adds before weighting. Equations (4.10) and (4.11).
    """
    log_norm = 2 * derivative * np.log(np.maximum(j, 1))
    variance = np.logaddexp.accumulate(log_norm + log_variance)
    risk = np.maximum(log_norm - smoothness.log_weights(j), variance)
    return int(risk.argmin()), float(np.exp(risk.min()))


def _classes(smoothness: Any, noise: Any, derivative: int) -> tuple[Smoothness, Smoothness | None]:
    rate = as_smoothness(smoothness)
    if check_integer("derivative", derivative, 0) > rate.order and rate.decay == "polynomial":
        raise ValueError(
            f"A rate of smoothness {rate.order} has no derivative {derivative}. Lower `derivative`."
        )
    return rate, None if noise is None else as_smoothness(noise, "noise")


def _oracle(n: float, smoothness: Any, noise: Any, derivative: int) -> tuple[int, float]:
    rate, law = _classes(smoothness, noise, derivative)
    size = 256
    while size <= MAX_CELLS:
        j = np.arange(size)
        log_variance = np.log(np.minimum(j + 1, 2) / check_positive("n", n))
        if law:
            log_variance += law.log_weights(j)
        best, risk = oracle_balance(j, log_variance, rate, derivative)
        if best < size - 1:
            return best, risk
        size *= 4
    raise ValueError(f"The oracle dimension for n={n:g} is over {MAX_CELLS:,}. Lower `n`.")


def oracle_dimension(n: float, smoothness: Any, noise: Any = None, *, derivative: int = 0) -> int:
    """The highest frequency k to keep, of 2k + 1 terms, for the minimax rate.

    Parameters
    ----------
    n : float
        The sample size: events, trials or rows.
    smoothness : float or Smoothness
        The class of the rate.
    noise : float or Smoothness, optional
        For deconvolution, the class of the noise law.
    derivative : int
        The derivative of the rate whose error counts.

    See Also
    --------
    minimax_rate, bayespp.estimators.Projection

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapters 3 to 5.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.oracle_dimension(100_000, 2), bp.theory.oracle_dimension(100_000, 2, noise=2)
    (9, 4)
    """
    return _oracle(n, smoothness, noise, derivative)[0]


def minimax_rate(
    n: float, smoothness: Any, noise: Any = None, *, derivative: int = 0, m: float | None = None
) -> float:
    """The least worst-case mean integrated squared error, up to a constant factor.

    It is the same for projection and for regression.

    Parameters
    ----------
    n, smoothness, noise, derivative
        As for `oracle_dimension`.
    m : float, optional
        The size of the sample from which the noise law is learned. Its cost is added.

    See Also
    --------
    oracle_dimension, minimax_slope

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapter 4.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(bp.theory.minimax_rate(100_000, 2), 6)
    0.00019
    """
    risk = _oracle(n, smoothness, noise, derivative)[1]
    if m is None:
        return risk
    rate, law = _classes(smoothness, noise, derivative)
    if law is None:
        raise ValueError("`m` is the size of a sample of the noise. Give `noise` too.")
    # Equation (4.12). Every whole frequency up to some thousands, and then a fine ladder.
    j = np.unique(np.rint(np.geomspace(1, 1e15, 200_000)))
    unknown = np.minimum(0, law.log_weights(j) - np.log(check_positive("m", m)))
    return risk + float(np.exp(np.max(2 * derivative * np.log(j) - rate.log_weights(j) + unknown)))


def minimax_slope(
    smoothness: Any, noise: Any = None, *, derivative: int = 0, against: str = "n"
) -> float:
    """The limiting slope of log minimax risk against log sample size (Kroll's Table 4.1).

    Logarithmic factors do not show in it, so a risk that falls like a power of log n has slope 0.

    Parameters
    ----------
    smoothness, noise, derivative
        As for `oracle_dimension`.
    against : {"n", "m"}
        The size of the data, or that of the sample of the noise.

    See Also
    --------
    minimax_rate

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", Table 4.1.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.minimax_slope(2), bp.theory.minimax_slope(2, noise=1.5)
    (-0.8, -0.5)
    """
    check_choice("against", against, ("n", "m"))
    rate, law = _classes(smoothness, noise, derivative)
    if law is None and against == "m":
        raise ValueError("against='m' is about a sample of the noise. Give `noise` too.")
    p, a = rate.order, law.order if law else 0.0
    # Where the two fall on different scales, the faster one settles the matter.
    rate_scale, noise_scale = (
        c.power if c and c.decay == "exponential" else 0 for c in (rate, law)
    )
    if rate_scale != noise_scale:
        return -1.0 if rate_scale > noise_scale else 0.0
    if rate_scale:
        return -p / (p + a) if against == "n" else -min(p / a, 1.0)
    if against == "n":
        return -2 * (p - derivative) / (2 * p + 2 * a + 1)
    return -min((p - derivative) / a, 1.0)
