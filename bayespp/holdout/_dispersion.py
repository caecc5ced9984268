"""How much more the data varies than a Poisson process with any rate would."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bayespp._numerics._dispersion import is_clear_excess, is_overdispersed
from bayespp._types import Array
from bayespp.data import Cells, Counts, Observations

_BLOCKS = 25  # stretches of the window, whose median ignores sharp features in up to 12 of them
_OUTLIER = 12.0  # times the mean square: one normal residual in 1,900 is cut
_MAX_CELLS = 2**18  # bounds the cost for events
_REPEATS = 24  # of a cycle, before what does not repeat counts as noise; set by judgement


class Dispersion(NamedTuple):
    """Variance over mean, each exactly 1 unless the excess is both clear and material."""

    cells: float  # between neighbouring cells, or between the repeats of a strong cycle
    trials: float  # between the totals of trials


def measure_dispersion(data: Observations, binned: Cells | None = None) -> Dispersion:
    """`binned` is the data on cells that the caller has already, used if they are fine enough."""
    if isinstance(data, Counts):
        cells = binned or data.cells(data.lattice)
        noise = max(cell_dispersion(cells), cycle_dispersion(cells))
    else:
        # These cells are so fine that only batches at one instant, not the rate, can fill one.
        wanted = int(np.clip(64 * data.n_events, 16, _MAX_CELLS))
        enough = binned is not None and 2 * binned.counts.size >= _MAX_CELLS
        noise = cell_dispersion(binned if binned and enough else data.cells(wanted))
    return Dispersion(noise, trial_dispersion(data))


def cell_dispersion(cells: Cells) -> float:
    """Compare each cell with its two neighbours, which cancels any locally linear rate.

    Extra noise is everywhere and sharp features are local, so the median over stretches of the
    window sees only the noise. A rate that bends within a few cells is told from noise by its
    effect growing steeply as cells are merged.
    """
    found = _clear_ratio(*triples(cells.counts, cells.exposure))
    if found == 1 or cells.counts.shape[-1] < 48:
        return found
    length = cells.counts.shape[-1] // 2 * 2
    merged = (a[..., 0:length:2] + a[..., 1:length:2] for a in (cells.counts, cells.exposure))
    residuals, _ = triples(*merged)
    # Doubling the cells leaves noise as it is and multiplies the effect of a bend by 32.
    bend = (_median_square(residuals) - found) / 31 if residuals.size else 0.0
    if bend < (found - 1) / 8:
        return found
    return max(1.0, min(found, _clear_ratio(*fourth_differences(cells))))


def triples(counts: Array, exposure: Array) -> tuple[Array, Array]:
    """`middle_residuals` of the runs of three cells that say something."""
    length = counts.shape[-1] // 3 * 3
    residuals, spread = middle_residuals(
        *(a[..., :length].reshape(-1, 3).T for a in (counts, exposure))
    )
    return residuals[spread > 0], spread[spread > 0]


def middle_residuals(counts: Array, exposure: Array) -> tuple[Array, Array]:
    """Given the total of three counts, the middle one is binomial.

    Returns its standardised residual and the variance of that residual's square, both zero where
    the three say nothing.
    """
    total = counts.sum(axis=0)
    usable = (total > 0) & (exposure > 0).all(axis=0)
    share = np.where(usable, exposure[1], 1) / np.where(usable, exposure.sum(axis=0), 2)
    variance = np.where(usable, total * share * (1 - share), 1).clip(min=1e-12)
    residuals = (counts[1] - total * share) / np.sqrt(variance)
    spread = (2 + (1 - 6 * share * (1 - share)) / variance).clip(min=1e-12)
    return residuals * usable, spread * usable


def fourth_differences(cells: Cells) -> tuple[Array, Array]:
    """Like `triples`, from fourth differences, which cancel a cubic but need larger counts."""
    exposure = np.where(cells.exposure > 0, cells.exposure, np.nan)
    rates, variances = (
        np.lib.stride_tricks.sliding_window_view(cells.counts / exposure**power, 5, axis=-1)
        for power in (1, 2)
    )
    stencil = np.array([1.0, -4, 6, -4, 1])
    contrast, variance = rates @ stencil, variances @ stencil**2
    residuals = contrast[variance > 0] / np.sqrt(variance[variance > 0])
    return residuals, np.full(residuals.size, 5.3)  # 2, times 2.6 for the overlap


def cycle_dispersion(cells: Cells) -> float:
    """Noise that neighbouring cells share, seen by comparing the repeats of a strong cycle.

    In one pass of a curve such noise cannot be told from the rate. Where one shape comes back
    many times, as each day's calls do, what differs between repeats beyond their level is noise.
    """
    lag = _repeat_length(cells)
    if lag is None:
        return 1.0
    # Days that differ in the same way every week differ in their rate.
    return min(_between_repeats(cells, k) for k in (lag, 7 * lag) if 3 * k <= cells.counts.size)


def _between_repeats(cells: Cells, lag: int) -> float:
    """Compare each repeat with the one before and the one after, all scaled to one level."""
    length = cells.counts.size // lag * lag
    rows = [a[:length].reshape(-1, lag) for a in (cells.counts, cells.exposure)]
    rows = [a[rows[1].any(axis=1)] for a in rows]
    if len(rows[0]) < 3:
        return np.inf
    counts, exposure = (a[: len(a) // 3 * 3].reshape(-1, 3, lag).swapaxes(0, 1) for a in rows)
    shared = (exposure > 0).all(axis=0)
    levels = (counts * shared).sum(axis=2) / (exposure * shared).sum(axis=2).clip(min=1e-300)
    residuals, spread = middle_residuals(counts, exposure * levels[..., None])
    return _clear_ratio(residuals[spread > 0], spread[spread > 0])


def _repeat_length(cells: Cells) -> int | None:
    """The shortest lag at which the counts all but repeat, having differed widely before it."""
    observed = cells.exposure > 0
    longest = observed.size // _REPEATS
    if longest < 12 or cells.counts.sum() < 5 * observed.sum():
        return None
    root = np.sqrt(cells.counts / np.where(observed, cells.exposure, 1))
    size = fft.next_fast_len(observed.size + longest, real=True)
    mask, first, second = (fft.rfft(a, size) for a in (observed * 1.0, root, root**2))
    pairs = fft.irfft(np.abs(mask) ** 2, size)[1:longest]
    squares = fft.irfft((second * mask.conj()).real - np.abs(first) ** 2, size)[1:longest]
    enough = pairs > 0.1 * observed.sum()
    apart = np.where(enough, squares / pairs.clip(min=1), np.nan)
    repeats = np.flatnonzero(apart < 0.1 * np.fmax.accumulate(apart))
    if not repeats.size:
        return None
    nearby = repeats[repeats < 1.5 * repeats[0]]
    guess = int(nearby[apart[nearby].argmin()]) + 1

    def contrast(lag: int) -> float:
        """How much shape is left after folding, which a lag that is one cell out smears."""
        phase = np.flatnonzero(observed) % lag
        return float(
            (np.bincount(phase, root[observed]) ** 2 / np.bincount(phase).clip(min=1)).sum()
        )

    return max(range(guess - 2, guess + 3), key=contrast) if guess >= 12 else None


def _median_square(residuals: Array) -> float:
    blocks = min(max(residuals.size // 8, 1), _BLOCKS)
    sizes = residuals.size // blocks + (np.arange(blocks) < residuals.size % blocks)
    means = np.sort(np.add.reduceat(residuals**2, sizes.cumsum() - sizes) / sizes)
    return float(means[blocks // 2] + means[(blocks - 1) // 2]) / 2


def robust_ratio(residuals: Array, spread: Array) -> tuple[float, float, float]:
    """The typical square, its standard error for Poisson counts, and the square that is cut."""
    # Jumps and spikes give a few huge residuals. The noise's scale is approached from below, so
    # that they cannot raise the very cut that should leave them out.
    squares, scale = residuals**2, 1.0
    for _ in range(60):
        kept = squares < _OUTLIER * scale
        found = _median_square(residuals[kept]) if kept.mean() > 0.6 else 4 * scale
        if found < 1.02 * scale:
            break
        scale = found
    error = 1.25 * np.sqrt(spread[kept].sum()) / kept.sum()  # 1.25 is the price of a median
    return found, float(error), _OUTLIER * scale


def _clear_ratio(residuals: Array, spread: Array) -> float:
    if residuals.size < 4:
        return 1.0
    found, error, cut = robust_ratio(residuals, spread)
    if not is_clear_excess(found, error):
        return 1.0
    return max(found, _median_square(residuals[residuals**2 < 4 * cut]))  # noise has tails


def trial_dispersion(data: Observations) -> float:
    if data.n_trials < 2:
        return 1.0
    cells = data.cells(64, by_trial=True)
    pooled = cells.exposure.sum(axis=0)
    expected: Array = cells.exposure @ (cells.counts.sum(axis=0) / np.where(pooled > 0, pooled, 1))
    totals, expected = cells.counts.sum(axis=1)[expected > 0], expected[expected > 0]
    df = expected.size - 1
    if df < 1:
        return 1.0
    ratio = float(((totals - expected) ** 2 / expected).sum() / df)
    return ratio if is_overdispersed(ratio, df, expected) else 1.0
