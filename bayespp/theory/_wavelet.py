"""Bounds on the bias and variance of wavelet estimates (de Miranda and Morettin, section 5).

They are for the paper's estimator, whose coefficients are plain sums over the events. With Haar's
wavelet and even exposure that is `estimators.Wavelet`; other wavelets differ from it near the ends.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bayespp._checks import check_integer, check_positive, check_size
from bayespp._types import Array
from bayespp.basis._wavelet import Lattice, support_length, tables, wavelet_name
from bayespp.data._grid import midpoints
from bayespp.data._rates import rate_at
from bayespp.data._time._events import Events

_MAX_LEVEL = 60
_NODES = 2**14  # at the least, and 16 to a finest cell
_MAX_PAIRS = 2**24
_BATCH_VALUES = 2**22


def _at_least_zero(name: str, value: Any) -> float:
    return 0.0 if value == 0 else check_positive(name, value)


def _coarse_energy(wavelet: str, coarse: float) -> float:
    """The paper's k1: the squared mass in the window of the fathers and of levels below 0."""
    support = support_length(wavelet)
    squares = (tables(wavelet)[:, :-1] ** 2).reshape(2, support, -1).sum(axis=1)
    # Summed over translates a square has period 1, and mean 1.
    running = np.pad(np.cumsum(squares, axis=1), ((0, 0), (1, 0))) / squares.sum(axis=1)[:, None]

    def energy(mother: int, level: int) -> float:
        whole, part = divmod(support * 2.0**level, 1)
        return whole + np.interp(part, np.linspace(0, 1, running.shape[1]), running[mother])

    first = int(np.clip(coarse, -_MAX_LEVEL, 0))
    return float(energy(0, first) + sum(energy(1, level) for level in range(first, 0)))


def wavelet_bias_bound(
    fine: int,
    smoothness: float,
    constant: float,
    *,
    deviations: float = 0.0,
    max_rate: float | None = None,
    length: float = 1.0,
    trials: int = 1,
    wavelet: str = "haar",
    coarse: float = 0,
) -> float:
    """Bound the integrated squared bias of a wavelet estimate (Theorems 5.1 to 5.3).

    The rate must obey ``abs(rate(s) - rate(t)) <= constant * abs(s - t) ** smoothness``. For a
    wavelet other than Haar's it must do so across the window's ends too, falling to zero there.

    Parameters
    ----------
    fine : int
        The last detail level.
    smoothness, constant : float
        Hölder's exponent and constant. With ``constant=0`` what is left is the bound on the
        squared bias that thresholding adds (Proposition 5.3).
    deviations : float
        The threshold in standard deviations; 0 is the linear estimator. Any threshold function is
        covered, which soft and Tukey shrinkage are not.
    max_rate : float, optional
        A bound on the rate, which a threshold needs.
    length : float
        The length of the window.
    trials : int
    wavelet : str
    coarse : int or -inf
        The level of the father wavelets, or minus infinity for none (Theorem 5.2). The bound at 0
        holds for all above it.

    See Also
    --------
    wavelet_best_level, wavelet_variance_bound

    References
    ----------
    de Miranda and Morettin, "On the estimation of the intensity of point processes via wavelets",
    section 5.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.wavelet_bias_bound(2, smoothness=1, constant=12)
    3.0
    """
    wavelet, fine = wavelet_name(wavelet), check_integer("fine", fine, 0, _MAX_LEVEL)
    alpha, length = check_positive("smoothness", smoothness), check_positive("length", length)
    constant, support = _at_least_zero("constant", constant), support_length(wavelet)
    trials = check_integer("trials", trials)
    if coarse != -np.inf:
        check_integer("coarse", coarse, -_MAX_LEVEL, fine)
    bound = 0.0
    if alpha <= 1:  # a smoother rate is constant
        peak_square = np.abs(tables(wavelet)[1]).max() ** 2 * support / length  # the paper's M**2
        # Level j has support * 2**j + support - 1 wavelets: the paper's 2**j is Haar's count.
        ratios = 2.0 ** -np.array([2 * alpha, 2 * alpha + 1])
        beyond = ratios ** (fine + 1) / (1 - ratios) @ [support, support - 1]
        bound = constant**2 * peak_square * length ** (2 * alpha + 2) * beyond
    if _at_least_zero("deviations", deviations):
        if max_rate is None:
            raise ValueError(
                "A threshold's bias grows with the rate. Give max_rate, a bound on it."
            )
        energy = _coarse_energy(wavelet, coarse) + support * (2.0 ** (fine + 1) - 1)
        bound += deviations**2 * energy * check_positive("max_rate", max_rate) / trials
    return float(bound)


def wavelet_best_level(
    smoothness: float, constant: float, max_rate: float, *, deviations: float = 3.0, **settings: Any
) -> tuple[int, float]:
    """The `fine` that makes `wavelet_bias_bound` least, and that bound (Proposition 5.2).

    The arguments are that function's. It weighs two biases, and leaves variance out.

    See Also
    --------
    wavelet_bias_bound

    References
    ----------
    de Miranda and Morettin, "On the estimation of the intensity of point processes via wavelets",
    section 5.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.wavelet_best_level(1, constant=30_000, max_rate=40_000)[0]
    3
    """
    settings |= {"deviations": check_positive("deviations", deviations), "max_rate": max_rate}
    level = int(max(0, settings.get("coarse", 0)))
    bound = wavelet_bias_bound(level, smoothness, constant, **settings)
    while level < _MAX_LEVEL:  # the bound is convex in the level
        following = wavelet_bias_bound(level + 1, smoothness, constant, **settings)
        if following >= bound:
            break
        level, bound = level + 1, following
    return level, bound


def wavelet_variance_bound(
    events: Events,
    at: Any,
    fine: int,
    *,
    coarse: int = 0,
    wavelet: str = "haar",
    rate: Any = None,
    pair_density: Callable[[Array, Array], Array] | None = None,
) -> Array:
    """Bound the variance of a wavelet estimate under any threshold (Proposition 5.3).

    The bound allows for the selection of coefficients, and is very wide: over twice the squared
    rate.

    Parameters
    ----------
    events : Events
        Trials that share one window with no gaps. Without `rate`, the result is the unbiased
        estimate of the bound from these events, for a process with uncorrelated counts.
    at : array_like
        Times in the window.
    fine, coarse, wavelet
        As for `estimators.Wavelet`.
    rate : float or callable, optional
        The true rate, for the bound itself. The events then lend only their window and trials.
    pair_density : callable, optional
        With `rate`, the product density ``f(s, t)`` of a process whose counts are correlated.

    See Also
    --------
    wavelet_bias_bound

    References
    ----------
    de Miranda and Morettin, "On the estimation of the intensity of point processes via wavelets",
    section 5.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.theory.wavelet_variance_bound(bp.Events([], (0, 1)), [0.3], 0, rate=10).round(6)
    array([840.])
    """
    if not isinstance(events, Events) or np.ptp(events.exposure_steps()[1]):
        raise ValueError("This bound needs Events whose trials share one window with no gaps.")
    if pair_density is not None and rate is None:
        raise ValueError("`pair_density` needs the `rate` too. Give both, or neither.")
    lattice, clock, (low, high) = Lattice(wavelet_name(wavelet), (0.0,)), events.clock, events.span
    fine = check_integer("fine", fine, 0, 16)
    coarse, length = check_integer("coarse", coarse, 0, fine), high - low
    times, trials = clock.to_float(at), events.total_exposure / length
    for stray in times[(times < low) | (times > high)][:1]:
        raise ValueError(f"The time {clock.describe(stray)} is outside the window. Leave it out.")

    def magnitudes(t: Array) -> sparse.csr_array:
        """The absolute values of the orthonormal functions."""
        unit = (t[:, None] - low) / length
        parts = [
            abs(lattice.design(unit, level, (mother,)))
            * np.sqrt(lattice.support * 2**level / length)
            for level, mother in [(coarse, 0), *((j, 1) for j in range(coarse, fine + 1))]
        ]
        return sparse.hstack(parts, format="csr")

    if rate is None:
        nodes, mass = events.pooled, np.full(len(events), 1 / trials)
    else:
        cells = lattice.support << (fine + 1)
        n = cells * (max(16, _NODES // cells) if pair_density is None else max(1, 2048 // cells))
        nodes = midpoints(np.linspace(low, high, n + 1))
        mass = rate_at(rate, nodes, clock) * length / n
    targets, first, second = magnitudes(times), np.zeros(times.size), np.zeros(times.size)
    step = max(1, _BATCH_VALUES // max(times.size, 32 * lattice.support))
    for start in range(0, nodes.size, step):
        kernel = targets @ magnitudes(nodes[start : start + step]).T
        first += kernel @ mass[start : start + step]
        second += kernel.power(2) @ mass[start : start + step] / trials
    bound = 2 * first**2 + (-second if rate is None else second)
    if pair_density is not None:
        check_size(
            nodes.size * max(nodes.size, times.size), "pairs", "Use a lower level.", _MAX_PAIRS
        )
        grid = (clock.to_times(side.ravel()) for side in np.meshgrid(nodes, nodes))
        pairs = np.broadcast_to(pair_density(*grid), nodes.size**2).reshape(nodes.size, -1)
        kernel = (targets @ magnitudes(nodes).T).toarray() * length / nodes.size
        # Only pairs from one trial are correlated.
        bound += (np.sum(kernel @ pairs * kernel, axis=1) - first**2) / trials
    return bound
