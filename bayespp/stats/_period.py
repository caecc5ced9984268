"""Searching counts for a cycle of unknown period."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from bayespp._types import Array
from bayespp.data import Cells, Counts, TimeData

_MIN_CYCLES = 2.5  # in the window; fewer cannot be told from a trend
_HARMONICS = (1, 2, 4, 8, 16)  # summed in turn, from a wave to a pulse
_PHASES = 64  # four for each cycle of the highest harmonic
_MAX_REPEATS = 4096  # more are added up in runs
_FLOOR_WIDTH = 41  # independent frequencies over which the noise floor is taken


class Period(NamedTuple):
    """The strongest cycle. The p-value allows for the search, and is approximate."""

    period: float
    pvalue: float
    harmonics: int  # how many were summed to find it
    strongest: int = 1  # which of those had the most power


def find_period(
    data: TimeData, *, shortest: float | None = None, longest: float | None = None
) -> Period | None:
    """The strongest cycle in the data, significant or not; None if there is no room for one."""
    fine = (
        data.lattice if isinstance(data, Counts) else int(np.clip(16 * data.n_events, 256, 2**18))
    )
    return search_period(data.cells(fine), shortest=shortest, longest=longest)


def search_period(
    cells: Cells, *, shortest: float | None = None, longest: float | None = None
) -> Period | None:
    """Sum the periodogram over harmonics, so that pulses are found as well as waves.

    Counts are taken less a smooth trend. Each frequency's power is set against that of the
    frequencies around it, so that neither bursts nor extra noise pass for a cycle.
    """
    length = cells.edges[-1] - cells.edges[0]
    width = max(float(np.median(np.diff(cells.edges))), length / 2**21)
    n = int(np.rint(length / width))
    total = float(cells.counts.sum())
    if n < 8 or total < 5:
        return None
    # Cells go to the nearest point of an even lattice, which for most data is their own.
    slot = np.rint((cells.centres - cells.centres[0]) / width).astype(int)
    counts, exposure = (np.bincount(slot, a) for a in (cells.counts, cells.exposure))
    n = counts.size
    pad = 16 if n <= 2**14 else 4 if n <= 2**18 else 2
    size = fft.next_fast_len(pad * n, real=True)
    power = np.abs(fft.rfft(counts - _trend(counts, exposure), size)) ** 2 / total
    power /= _noise_floor(power, size / n)

    first = max(_MIN_CYCLES * size / n, size * width / longest if longest else 0)
    last = min(power.size - 1, size * width / shortest if shortest else np.inf)
    index = np.arange(int(np.ceil(first)), int(last) + 1)
    summed, log_index, best = np.zeros(index.size), np.log(index), None
    for k in range(1, _HARMONICS[-1] + 1):
        index = index[index * k < power.size]
        if not index.size:
            break
        summed = summed[: index.size] + power[index * k]
        if k in _HARMONICS:
            # Each octave gets the same share of the false alarms, though high ones hold more tries.
            peak = int((summed - log_index[: index.size]).argmax())
            tries = index[peak] * np.log((index[-1] + 1) / index[0])
            tries *= len(_HARMONICS) * min(1.0, 3 * k * n / size)
            log_p = _log_tail(summed[peak], k, total) + np.log(max(tries, 1))
            if best is None or log_p < best[0]:
                best = (log_p, index[peak], k)
    if best is None:
        return None
    log_p, peak, k = best
    strongest = 1 + int(power[peak * np.arange(1, k + 1)].argmax())
    return Period(float(size * width / peak), float(np.exp(min(log_p, 0))), k, strongest)


def repeats_pvalue(
    turns: Array, counts: Array, expected: Array, harmonics: int = _HARMONICS[-1]
) -> float:
    """The chance of repeats that agree so well, if the counts have no cycle beyond `expected`.

    `turns` is the time in periods. A jump or a burst has power at every period, but in one repeat
    only. So where the repeats scatter more than Poisson counts would, each harmonic's mean is set
    against that scatter, by an F test.
    """
    repeat = (turns - turns.min()).astype(int)
    phase = (turns % 1 * _PHASES + 1e-6).astype(int) % _PHASES
    repeat //= -(-(repeat.max() + 1) // _MAX_REPEATS)
    size = (repeat.max() + 1) * _PHASES
    observed, baseline = (
        np.bincount(repeat * _PHASES + phase, a, size).reshape(-1, _PHASES)
        for a in (counts, expected)
    )
    used = (baseline.sum(axis=1) > 0) & (observed.sum(axis=1) > 0)
    observed, baseline = observed[used], baseline[used]
    if len(observed) < 2:
        return 1.0
    totals = observed.sum(axis=1, keepdims=True)
    distinct = max(1, int(baseline.any(axis=0).sum()) // 2)
    waves = fft.rfft(observed - baseline * totals / baseline.sum(axis=1, keepdims=True))
    waves = waves[:, 1 : 1 + min(distinct, harmonics)]
    total, df = float(totals.sum()), len(observed) - 1
    power = np.abs(waves.sum(axis=0)) ** 2 / total
    scatter = (np.abs(waves) ** 2 / totals).sum(axis=0) - power
    # With one large repeat among small ones, the scatter of that one is what counts.
    shares = totals / total
    apart = np.abs(waves - shares * waves.sum(axis=0)) ** 2 / (1 - shares)
    effective = 1 / float((shares**2).sum()) - 1
    robust = effective * np.log1p(power * total / (effective * apart.sum(axis=0)).clip(min=1e-100))
    summed = np.cumsum(np.where(scatter > special.gammaincinv(df, 0.95), robust, power))
    tails = [_log_tail(summed[k - 1], k, total) for k in _HARMONICS if k <= summed.size]
    return float(min(1.0, len(tails) * np.exp(min(tails))))


def _trend(counts: Array, exposure: Array) -> Array:
    """Expected counts under a quadratic rate."""
    x = np.linspace(-1, 1, counts.size)
    design = np.stack([np.ones_like(x), x, x * x])
    return exposure * (np.linalg.lstsq((design * exposure) @ design.T, design @ counts)[0] @ design)


def _noise_floor(power: Array, oversampling: float) -> Array:
    """The local mean power without its peaks, and never below the Poisson level of 1."""
    at = np.arange(2 * oversampling, power.size, oversampling).astype(int)
    if at.size < 8:
        return np.ones(power.size)
    wide = ndimage.median_filter(power[at], _FLOOR_WIDTH, mode="reflect") / np.log(2)
    overall = max(1.0, float(np.median(power[at])) / np.log(2))
    # A local median is noisy, so it counts only where it stands clear of the overall one.
    return np.interp(np.arange(power.size), at, np.where(wide > 1.5 * overall, wide, overall))


def _log_tail(power: float, harmonics: int, events: float) -> float:
    """The log chance of a larger sum of that many unit exponentials."""
    power = max(power, 1e-12)
    if harmonics > 1:  # a few events in phase raise all harmonics at once: a Poisson tail
        excess, skew = max(power - harmonics, 0), np.sqrt(harmonics / events)
        power -= excess - excess / (1 + skew * np.sqrt(excess) / 3)
    j = np.arange(harmonics)
    return float(np.logaddexp.reduce(j * np.log(power) - special.gammaln(j + 1)) - power)
