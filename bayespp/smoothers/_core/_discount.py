"""Dividing counts and exposures by their dispersion, so that they weigh as Poisson data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayespp._types import Array
from bayespp.data import Cells, Counts, Events, TimeData
from bayespp.holdout._dispersion import cell_dispersion, cycle_dispersion, measure_dispersion
from bayespp.holdout._noise import Noise, cell_noise, local_level
from bayespp.smoothers._core._resolution import supported_edges
from bayespp.smoothers._core._series import Series, discounted
from bayespp.smoothers._core._walk import fit_walk

_MANY_CELLS = 4096  # past here it pays to see whether cycles spare the other smoothers fine cells
_SETTLED = 0.9  # a dispersion that cycles lower by under a tenth is not searched under again
_PASSES = 8  # at most; each lowers the dispersion, and two or three are usual


class Repeats(NamedTuple):
    """The part of the rate that cycles explain."""

    factor: Array  # in each fine cell
    degrees: float  # of freedom that it took


Repeating = Callable[[Series], Repeats | None]


def discount(data: TimeData, cells: Cells, repeating: Repeating) -> tuple[Series, Noise]:
    """What a cycle explains is not noise, and needs no fine cells from the other smoothers."""
    binned = _is_binned(data, cells)
    least = cycle_dispersion(cells) if isinstance(data, Counts) else 1.0
    noise = cell_noise(cells, least) if binned else Noise(measure_dispersion(data, cells).cells)
    series = _series(data, cells, noise, 1.0)
    for _ in range(_PASSES):
        is_noisy = noise.ratio * noise.widening > 1
        repeats = repeating(series) if is_noisy or series.counts.size > _MANY_CELLS else None
        if repeats is None:
            return series, noise
        rest = Cells(cells.axes, cells.counts, cells.exposure * repeats.factor)
        if not is_noisy or not (binned or cell_dispersion(cells) > 1):
            break
        left = cell_noise(rest, least) if binned else Noise(cell_dispersion(rest))
        if left.ratio * left.widening > 1:  # the cycles took up some of the noise too
            used = min(repeats.degrees / np.count_nonzero(cells.exposure), 0.5)
            left = left._replace(widening=left.widening / (1 - used))
        settled = left.ratio > _SETTLED * noise.ratio
        if settled and not (left.quadratic or noise.quadratic):
            noise = noise._replace(widening=left.widening, by_bin=left.by_bin)
            break
        before, series, noise = series, _series(data, cells, left, repeats.factor), left
        if settled:
            series.share_periods(before)
            break
    assert repeats is not None
    fine = series.fine
    edges = supported_edges(Cells(fine.axes, fine.counts, fine.exposure * repeats.factor))
    return series.on_edges(edges) if 2 * edges.size <= series.edges.size else series, noise


def _is_binned(data: TimeData, cells: Cells) -> bool:
    """Events that crowd on coarse marks, such as dates, are counts in all but name."""
    if not isinstance(data, Events):
        return True
    width = np.median(np.diff(cells.edges))
    return bool(data.rounding and width < 1.5 * data.rounding.step and cells.counts.mean() >= 2)


def _series(data: TimeData, cells: Cells, noise: Noise, factor: float | Array) -> Series:
    dispersion = _by_bin(data, cells, noise.quadratic, factor) if noise.quadratic else noise.ratio
    fine = discounted(cells, dispersion)
    return Series(data, fine, supported_edges(fine), noise.ratio, by_bin=noise.quadratic > 0)


def _by_bin(data: TimeData, cells: Cells, quadratic: float, factor: float | Array) -> Array:
    """Each bin's 1 + c μ. The μ is a smooth fit's: a bin's own noise must not set its weight."""
    shaped = Cells(cells.axes, cells.counts, cells.exposure * factor)
    expected = local_level(shaped)
    for adaptive in (False, True):
        fine = discounted(shaped, 1 + quadratic * expected)
        pilot = fit_walk(Series(data, fine, supported_edges(fine)), 2, adaptive)
        expected = pilot.mean(cells.centres) * shaped.exposure
    return np.asarray(1 + quadratic * expected)
