"""Learning the law of the counts' noise about their rate, and how well it is known."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri, softmax, stdtrit

from bayespp._types import Array
from bayespp.data import Cells, Counts, Observations
from bayespp.holdout._dispersion import (
    cell_dispersion,
    cycle_dispersion,
    fourth_differences,
    measure_dispersion,
    middle_residuals,
    robust_ratio,
    triples,
)
from bayespp.holdout._few_bins import log_evidence

_FEW_BINS = 48  # up to here rate and noise are weighed together, at a cost cubic in the bins
_MANY_BINS = 512  # past here the test finds any ratio over about 1.4, and bands have that to spare
_POISSON = 0.5  # the prior probability of no extra noise
_QUADRATIC = 2 / 3  # and, given some, that it grows with the level, as real noise mostly does
_LEAST_EXCESS = 0.25  # the prior of the ratio less 1 is log-uniform from here up
# The probability of extra noise at which the fit is smoothed for it, and not only its band
# widened. Differences of neighbours mistake sharp features for noise, so they must be surer.
_PROBABLE, _SURE = 0.75, 0.97
_NEGLIGIBLE = 1.1  # a widening of the variance that moves a band's ends by under 5%
_LEVEL_BINS = 9  # averaged for a bin's level: its own noise is then a ninth of it
_MOST_TRIPLES = 4096  # give c to about 3%
_SPARSE = 5.0  # a mean count under which the typical residual understates the ratio by a tenth
_OVERLAP = 1.94  # overlapping second differences that are worth one independent residual


class Noise(NamedTuple):
    """A bin's count, pooled over trials, has variance ``ratio * μ`` or ``μ + quadratic * μ**2``."""

    ratio: float = 1.0  # under the quadratic law, that of the mean count
    quadratic: float = 0.0  # above zero if that is the law
    widening: float = 1.0  # of the rate's variance, since the noise is not known exactly
    probability: float = 0.0  # that there is any noise beyond Poisson's
    by_bin: tuple[float, ...] = ()  # each bin's share of `widening`, if the law is in doubt


def learn_noise(data: Observations) -> Noise:
    """Only counts in time have bins whose noise can grow with their level."""
    if not isinstance(data, Counts):
        ratio = measure_dispersion(data).cells
        return Noise(ratio, probability=float(ratio > 1))
    cells = data.cells(data.lattice)
    return cell_noise(cells, cycle_dispersion(cells))


def cell_noise(cells: Cells, least: float = 1.0) -> Noise:
    """The exposure may hold a known shape of the rate. `least` is a ratio found by other means."""
    bins = int(np.count_nonzero(cells.exposure))
    if bins < 3 or not cells.counts.any():
        return Noise()
    if bins <= _FEW_BINS:
        noise = _from_few_bins(cells)
        # The posterior lets a wavy rate take up some of the noise. In simulation, its intervals
        # about a smooth rate covered 0.92, and Student's factor brings them to their level.
        allowance = _student(bins - 1) if noise.probability > 0.5 else 1.0
        return noise._replace(widening=noise.widening * allowance)
    level, mean = local_level(cells), float(cells.counts.sum() / bins)
    ratio, where = max(cell_dispersion(cells), least), cells
    if _has_narrow_peaks(cells, level):
        return Noise(_pooled_ratio(cells, ratio), probability=float(ratio > 1))
    if ratio == 1 and (busy := _noisy_when_busy(cells, level)):
        ratio, where = busy
    noise = Noise(ratio, probability=1.0)
    if ratio == 1:
        noise = _from_neighbours(cells, mean) if bins <= _MANY_BINS else Noise()
        if noise.ratio == 1:
            return noise
    quadratic, gain, df = _quadratic_law(cells, level)
    if ratio > 1:
        noise = noise._replace(widening=_student(df))
    if gain <= 0 and where is cells:
        return noise._replace(ratio=_pooled_ratio(cells, noise.ratio))
    residuals = triples(where.counts, where.exposure)
    if ratio > 1 and residuals[0].size >= 4:
        # `ratio` leaves out the rate's bends and takes in noise that neighbours share; so must c.
        plain = robust_ratio(*residuals)[0]
        if ratio < plain or least == ratio:
            quadratic *= (ratio - 1) / max(plain - 1, _LEAST_EXCESS)
    return noise._replace(ratio=1 + quadratic * mean, quadratic=quadratic)


def local_level(cells: Cells) -> Array:
    """A rough expected count in each bin, from those around it."""
    counts, exposure = (
        uniform_filter1d(a.astype(float), _LEVEL_BINS) for a in (cells.counts, cells.exposure)
    )
    return np.asarray(counts.clip(min=0) * cells.exposure / exposure.clip(min=1e-300))


def _pooled_ratio(cells: Cells, typical: float) -> float:
    """Weigh each residual by its total: in sparse counts the noise is in the few large ones."""
    if typical == 1 or cells.counts.sum() >= _SPARSE * np.count_nonzero(cells.exposure):
        return typical
    counts, exposure = (sliding_window_view(a, 3).T for a in (cells.counts, cells.exposure))
    residuals, spread = middle_residuals(counts, exposure)
    kept = (spread > 0) & (residuals**2 < 30 * typical)  # what is larger is a spike of the rate
    total = counts.sum(axis=0)[kept]
    return max(typical, float(total @ residuals[kept] ** 2 / max(total.sum(), 1)))


def _noisy_when_busy(cells: Cells, level: Array) -> tuple[float, Cells] | None:
    """The ratio in the busiest bins: noise that grows with the level may show nowhere else."""
    ranked = np.sort(level[cells.exposure > 0])
    for bins in (ranked.size // 4, ranked.size // 10):
        if bins >= 20 and ranked[-bins // 2] > max(5, 2 * ranked[ranked.size // 2]):
            kept = level >= ranked[-bins]
            busy = Cells(cells.axes, cells.counts * kept, cells.exposure * kept)
            # Peaks of the rate are there too, so a single stencil is not believed.
            if (ratio := cell_dispersion(busy)) > 1 and _is_white(busy, ratio):
                return ratio, busy
    return None


def _is_white(cells: Cells, ratio: float) -> bool:
    """Whether the median fourth difference, which a peak's flanks hardly move, shows the noise."""
    residuals = fourth_differences(cells)[0]
    median = np.median(residuals**2) / 0.455 if residuals.size >= 8 else 0  # 1 for normal ones
    return bool(median > max(2, ratio / 2))


def _has_narrow_peaks(cells: Cells, level: Array) -> bool:
    """Peaks a few bins wide look like noise that grows with the level, but for two things.

    They leave most busy bins well under the local level, and neighbours on the same side of it,
    where white noise gives a correlation of -0.14. The cuts part the two in simulation.
    """
    busy = (level >= np.quantile(level[cells.exposure > 0], 0.75)) & (level > 0)
    residuals = (cells.counts[busy] - level[busy]) / np.sqrt(level[busy])
    together = residuals[1:] @ residuals[:-1] > 0.02 * (residuals @ residuals)
    return bool(together and np.median(cells.counts[busy] / level[busy]) < 0.88)


def _ratios(mean: float) -> tuple[Array, Array]:
    """A grid that starts with Poisson's 1, and its log prior. Noise can be twice the mean count."""
    excess = np.geomspace(_LEAST_EXCESS, max(4 * mean, 10), 96)
    prior = np.append(_POISSON, np.full(excess.size, (1 - _POISSON) / excess.size))
    return np.append(1, 1 + excess), np.log(prior)


def _summarise(ratios: Array, posterior: Array, convincing: float) -> Noise:
    """The ratio to fit with, and the widening that gives the whole posterior's 95% interval."""
    probability = float(1 - posterior[0])
    ratio = float(np.exp(posterior @ np.log(ratios))) if probability > convincing else 1.0
    return Noise(ratio, 0.0, _widening(ratios / ratio, posterior), probability)


def _widening(variances: Array, posterior: Array) -> float:
    """The variance of the normal law that has the same 95% interval as this mixture of them."""
    sd, z = np.sqrt(variances), ndtri(0.975)
    end = brentq(lambda end: posterior @ ndtr(end / sd) - 0.975, 1e-9, 2 * z * sd.max())
    return float((end / z) ** 2) if (end / z) ** 2 > _NEGLIGIBLE else 1.0


def _student(df: float) -> float:
    widening = float(stdtrit(max(df, 3), 0.975) / ndtri(0.975)) ** 2
    return widening if widening > 1.01 else 1.0


def _from_few_bins(cells: Cells) -> Noise:
    observed = cells.exposure > 0
    counts, position = cells.counts[observed] + 0.5, cells.centres[observed]
    logs, mean = np.log(counts / cells.exposure[observed]), float(counts.mean())
    ratios, prior = _ratios(mean)
    scores = prior + log_evidence(position, logs, 1 / counts, ratios)
    if counts.max() < 2 * counts.min():  # at one level the two laws are one
        return _summarise(ratios, softmax(scores), _PROBABLE)
    # The quadratic law's variances, in the proportions that they have near the likely ratio.
    near = np.exp(softmax(scores[1:]) @ np.log(ratios[1:]))
    variances = (1 / counts + (near - 1) / mean) / near
    growing = prior[1:] + log_evidence(position, logs, variances, ratios[1:])
    laws = np.array([scores[1:], growing]) + np.log([[1 - _QUADRATIC], [_QUADRATIC]])
    posterior = softmax(np.append(scores[0], laws))
    law = int(logsumexp(laws, axis=1).argmax())
    chosen = np.append(posterior[0], (1 - posterior[0]) * softmax(laws[law]))
    noise = _summarise(ratios, chosen, _PROBABLE)
    quadratic = law * (noise.ratio - 1) / mean
    # The law itself is in doubt, which matters most at the low and the high counts.
    widenings, levels = [], np.geomspace(counts.min(), counts.max(), 5)
    for level in levels:
        possible = np.append(ratios, 1 + (ratios[1:] - 1) * level / mean)
        assumed = 1 + quadratic * level if quadratic else noise.ratio
        widenings.append(_widening(possible / assumed, posterior))
    own = np.interp(np.log(counts), np.log(levels), np.log(widenings))
    # Neighbours share a bin's error, and its own noise must not choose its widening.
    own = np.exp(np.interp(cells.centres, position, uniform_filter1d(own, 3)))
    return Noise(noise.ratio, quadratic, float(own.max()), noise.probability, (*own / own.max(),))


def _from_neighbours(cells: Cells, mean: float) -> Noise:
    """The posterior given the typical square of differences, where that is not clearly over 1."""
    parts = [triples(cells.counts[k:], cells.exposure[k:]) for k in range(3)]
    if min(residuals.size for residuals, _ in parts) < 4:
        return Noise()
    found, error, _ = np.mean([robust_ratio(*part) for part in parts], axis=0)
    if (fourth := fourth_differences(cells))[0].size >= 4:
        found = min(found, 1.15 * robust_ratio(*fourth)[0])  # unless chance, the gap is a bend
    df = 2 / error**2 * 3 / _OVERLAP
    ratios, prior = _ratios(mean)
    return _summarise(ratios, softmax(prior - df * (found / ratios + np.log(ratios)) / 2), _SURE)


def _quadratic_law(cells: Cells, level: Array) -> tuple[float, float, float]:
    """The likeliest c, its log likelihood over the best single ratio's, and degrees of freedom.

    Under either law, the middle of three counts is beta-binomial given their total.
    """
    stride = 1 + np.count_nonzero(cells.exposure) // _MOST_TRIPLES
    windows = (sliding_window_view(a, 3)[::stride].T for a in (cells.counts, cells.exposure, level))
    counts, exposure, expected = windows
    residuals, spread = middle_residuals(counts, exposure)
    used = (spread > 0) & (counts.sum(axis=0) > 1)
    if used.sum() < 4:
        return 0.0, -np.inf, 0.0
    squares, total = residuals[used] ** 2, counts.sum(axis=0)[used]
    first, middle, last = exposure[:, used] / exposure[:, used].sum(axis=0)
    leverage = middle * ((1 - middle) ** 2 + first**2 + last**2) / (1 - middle).clip(min=1e-12)

    def likeliest(unit: Array) -> tuple[float, float]:
        grid = np.geomspace(0.01 / (unit * total).max(), 3 / np.median(unit), 24)
        for _ in range(2):  # the second pass refines the first
            odds = grid[:, None] * unit
            scores = _log_density(squares, 1 + (total - 1) * odds / (1 + odds)).sum(axis=1)
            best, step = grid[scores.argmax()], grid[1] / grid[0]
            grid = np.geomspace(best / step, best * step, 17)
        return float(best), float(scores.max())

    quadratic, score = likeliest(leverage)
    rival = likeliest(1 / expected.sum(axis=0)[used].clip(min=0.1))[1]
    overlap = _OVERLAP if stride == 1 else 1.0
    # At a steady level the laws are one, but the level's own noise gives c up to 0.01 a triple.
    return quadratic, (score - rival - 0.01 * total.size) / overlap, total.size / overlap


def _log_density(squares: Array, variance: Array) -> Array:
    """Normal, but for one residual in 50 that is a jump or a spike, from a Cauchy law."""
    z = squares / variance
    return np.asarray(np.log(np.exp(-z.clip(max=200) / 2) + 0.08 / (25 + z)) - np.log(variance) / 2)
