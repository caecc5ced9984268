"""Tests on the intervals between events, after time is rescaled by the fitted rate.

Brown, Barbieri, Ventura, Kass and Frank, "The time-rescaling theorem and its application to
neural spike train data analysis". Under the true rate the intervals are independent and
exponential. A fitted rate has evened out their local mean, so they are compared with that mean
in blocks, about two for each of the fit's parameters. Within a block of k, an interval's share
is Beta(1, k - 1) whatever the level of the rate.
"""

import numpy as np
from scipy import stats

from bayespp._types import Array
from bayespp.data import Counts, Events
from bayespp.data._rounding import aligned_edges
from bayespp.evaluate._check._finding import SIMULATIONS, Finding, bonferroni, simulated_upper_tail
from bayespp.evaluate._check._ledger import Ledger

_LEAST_EVENTS = 10
_LEAST_BLOCK = 5
_SIMULATED_EVENTS = 200  # beyond which the statistic's law no longer changes
_SHOWN_PAIRS = 2000
_POISSON = 1.05  # the most variance, over the mean, of a fit that is taken as Poisson


def rescaled_times(ledger: Ledger, batched: bool = False) -> Array | None:
    """All trials and stretches end to end, which is again a Poisson process of rate 1.

    An event that is known only to lie in a bin, or on a mark, is put there at random. If
    `batched`, those at one instant count as one, which changes only the level of the rate.
    """
    data, rng = ledger.fit.data, ledger.rng
    if batched:
        data = data._subset(
            (np.diff(data.t, prepend=np.nan) != 0) | (np.diff(data.trial_index, prepend=-1) > 0)
        )
    elif ledger.allowed > _POISSON:
        return None  # a fit with extra noise does not claim that intervals are exponential
    if not isinstance(data, Events | Counts) or data.n_events < _LEAST_EVENTS:
        return None
    (edges,) = ledger.axes
    rate = np.zeros(edges.size - 1)
    rate[ledger.index] = ledger.rate
    if isinstance(data, Counts):
        if data.n_events > np.count_nonzero(data.native.exposure):
            return None  # such bins say nothing of intervals
        mass = (data.native.exposure * rate * ledger.gains[:, None]).ravel()
        counts = data.native.counts.ravel()
        high, width = np.repeat(np.cumsum(mass), counts), np.repeat(mass, counts)
        return np.sort(high - width * rng.random(high.size))
    integral = np.concatenate([[0], np.cumsum(rate * np.diff(edges))])
    opens, closes = np.interp(data.windows.rows, edges, integral).T
    row = np.concatenate(
        [
            first + np.searchsorted(data.windows.of(i)[1:, 0], data.of_trial(i), side="right")
            for i, first in enumerate(data.windows.offsets[:-1])
        ]
    )
    low, high = (np.interp(t, edges, integral).clip(opens[row], closes[row]) for t in _marks(data))
    into = low + (high - low) * rng.random(low.size) - opens[row]
    gain = np.repeat(ledger.gains, np.diff(data.windows.offsets))
    mass = gain * (closes - opens)
    return np.sort((np.cumsum(mass) - mass)[row] + gain[row] * into)


def _marks(data: Events) -> tuple[Array, Array]:
    """The ends of the stretch of time that each recorded time stands for."""
    if not data.rounding:
        return data.t, data.t
    step, edge = data.rounding.step, aligned_edges(data.rounding, data.span, data.pooled[-1], 4)[1]
    low = edge + step * np.floor((data.t - edge) / step)
    return low, low + step


def _as_uniform(intervals: Array, starts: Array) -> tuple[Array, Array]:
    """Each interval's share of its block, and the same on a uniform scale."""
    sizes = np.diff(starts, append=intervals.shape[-1])
    totals = np.repeat(np.add.reduceat(intervals, starts, axis=-1), sizes, axis=-1)
    shares = np.divide(intervals, totals, out=np.zeros_like(intervals), where=totals > 0)
    return shares, 1 - (1 - shares) ** (np.repeat(sizes, sizes) - 1)


def _cramer_von_mises(uniform: Array) -> Array:
    n = uniform.shape[-1]
    return ((np.sort(uniform) - (np.arange(n) + 0.5) / n) ** 2).sum(axis=-1) + 1 / (12 * n)


def interval_findings(ledger: Ledger, batched: bool = False) -> dict[str, Finding]:
    times = rescaled_times(ledger, batched)
    if times is None:
        return {}
    n = times.size
    blocks = int(np.clip(round(2 * ledger.freedom - 1), 1, n // _LEAST_BLOCK))
    starts = np.arange(blocks) * n // blocks
    shares, uniform = _as_uniform(np.diff(times, prepend=0).clip(min=0), starts)
    return {
        "rescaling": _shape(shares, uniform, starts, ledger.rng),
        "independence": _independence(uniform, starts, max(0.0, ledger.freedom - 1)),
    }


def _shape(shares: Array, uniform: Array, starts: Array, rng: np.random.Generator) -> Finding:
    n, sizes = uniform.size, np.diff(starts, append=uniform.size)
    length = min(n, _SIMULATED_EVENTS)
    size = min(length, n // starts.size)
    simulated = rng.exponential(size=(SIMULATIONS, length // size * size))
    null = _cramer_von_mises(_as_uniform(simulated, np.arange(length // size) * size)[1])
    statistic = float(_cramer_von_mises(uniform))
    k = np.repeat(sizes, sizes)
    variation = np.sqrt(np.mean((k * shares - 1) ** 2 * (k + 1) / (k - 1)))
    said = f"Rescaled intervals have a coefficient of variation of {variation:.2f}, against 1"
    # The mean on the uniform scale tells regular from clustered, and one long pause cannot sway it.
    if uniform.mean() > 0.5 and (variation < 0.9 or uniform.std() < 0.2):
        failed, fault = f"The events are too regular for a Poisson process. {said}.", "regular"
    elif uniform.mean() < 0.5 and variation > 1:
        failed = f"The events are more clustered than the fitted rate explains. {said}."
        fault = "clustered"
    else:
        short, fault = ("few", "regular") if (uniform < 0.1).mean() < 0.1 else ("many", "clustered")
        failed = f"The rescaled intervals are not exponential: too {short} are very short."
    levels = (np.arange(min(n, 200)) + 0.5) / min(n, 200)
    figures = {"level": levels, "rescaled": ("level", np.quantile(uniform, levels))}
    return Finding(
        "Rescaled intervals are exponential, as for a Poisson process.",
        failed,
        statistic,
        simulated_upper_tail(statistic, null),
        None,
        figures | {"n_intervals": n, "interval_variation": variation},
        fault,
    )


def _independence(uniform: Array, starts: Array, bends: float = 0.0) -> Finding:
    """The correlation of neighbours, against its moments when each block is shuffled.

    A rate that follows the data within blocks lowers it by about 1 / n for each of its `bends`,
    the parameters beyond its level. The lower tail gets the benefit of that.
    """
    k = np.diff(starts, append=uniform.size).astype(float)
    x = uniform - np.repeat(np.add.reduceat(uniform, starts) / k, k.astype(int))
    products = np.append(x[:-1] * x[1:], 0)
    products[starts[1:] - 1] = 0
    s2, s4 = (np.add.reduceat(x**power, starts) for power in (2, 4))
    excess = float(products.sum() + (s2 / k).sum())
    second = (s2**2 - s4) / k + (s2**2 - 2 * s4) / (k * (k - 1))
    variance = float((second - (s2 / k) ** 2).sum())
    if variance < 1e-12:  # equal intervals have no correlation to speak of
        return Finding("Consecutive intervals are all but equal.", failed=False)
    correlation = excess / s2.sum()
    tails = stats.norm.sf(np.array([excess, -excess - bends * np.mean(x**2)]) / np.sqrt(variance))
    shown = np.unique(np.linspace(0, uniform.size - 2, _SHOWN_PAIRS).astype(int))
    return Finding(
        "Consecutive intervals are independent.",
        f"Consecutive intervals are correlated ({correlation:+.2f}): "
        + ("long follows long." if correlation > 0 else "long follows short."),
        correlation,
        bonferroni(tails),
        None,
        {"interval": ("pair", uniform[shown]), "next_interval": ("pair", uniform[shown + 1])},
        "rate" if correlation > 0 else "",
    )
