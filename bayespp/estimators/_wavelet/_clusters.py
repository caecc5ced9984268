"""Estimating the pair density of clustered events from detail finer than an estimate's own.

The density is taken as ``extra * sqrt(p(u) p(v))`` times a normal curve in ``u - v``, that of
clusters of one size and width. One record cannot tell a cluster from a bump in the rate, so what
is finer than the estimate, and is found all over the window, counts as clusters.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from bayespp._numerics._dispersion import is_clear_excess
from bayespp._types import Array
from bayespp.basis._interval import interval_wavelets
from bayespp.data import Cells, Observations
from bayespp.estimators._wavelet._covariance import MAX_SIDE, PairCovariance
from bayespp.stats._multiscale._lattice import DyadicGrid

# These were set on simulated cluster processes, and on Poisson processes of the test shapes.
_COARSEST = {1: 4, 2: 2, 3: 2}  # the first level, with at least 16 coefficients
_LEVELS = {1: 4, 2: 3, 3: 2}
_STRETCHES = 8  # of a level, none of which counts for more than `_CAP` times their median
_CAP = 4.0
_STEEP = (3.0, 6.0)  # a first level's excess above a * the second's + b is the rate's own detail
_EVEN = 0.78  # below it, the excess is at a few places: the rate's own jumps and peaks
_MOST_WEIGHT = 128  # coefficients of one level in the fit, as the curve's form is only a guess
_WIDTHS = np.linspace(0, 0.3, 16)  # of the normal curve, in wavelengths / 2 of the first level


class Spectrum(NamedTuple):
    """Mean squares of standardised wavelet coefficients, by level. Poisson's are 1."""

    levels: Array
    power: Array
    sizes: Array
    evenness: Array  # 1 for normal coefficients, and less if a few hold most of the power
    n_events: int

    @classmethod
    def beyond(cls, dyadic: DyadicGrid) -> "Spectrum | None":
        """Of the levels finer than a grid's. None if the data resolves none."""
        data, first = dyadic.data, _first_level(dyadic)
        if data.n_events < 2 ** (first * dyadic.ndim) or dyadic.side > MAX_SIDE:
            return None
        cells = _cells(data, 2 ** (first + _LEVELS[dyadic.ndim]))
        if min(cells.counts.shape) < 1.5 * 2**first:
            return None
        rate = _smooth_rate(cells, first)
        variance, usual = rate * cells.exposure, np.median(cells.exposure[cells.exposure > 0])
        # Gaps are filled in, so that wavelets cancel a smooth rate across them too.
        values, watched = cells.counts - variance + rate * usual, (cells.exposure > 0) * 1.0
        levels = []
        for n in cells.counts.shape:
            functions, own_levels = interval_wavelets("db3", n)
            squared = functions.T.power(2) / n
            values = _rotated(functions.T, values) / np.sqrt(n)
            variance, watched = _rotated(squared, variance), _rotated(squared, watched)
            levels.append(np.rint(own_levels))
        rows = []
        for level in range(first, int(min(each.max() for each in levels)) + 1):
            own = reduce(np.logical_and.outer, [each == level for each in levels])
            own &= (watched > 0.5) & (variance > 0)
            if own.sum() >= _STRETCHES and values[own].any():
                squares = values[own] ** 2 / variance[own]
                means = np.array([part.mean() for part in np.array_split(squares, _STRETCHES)])
                power = means.clip(max=_CAP * np.median(means)).mean()
                evenness = np.pi / 2 * np.sqrt(squares).mean() ** 2 / squares.mean()
                rows.append((level, power, own.sum(), evenness))
        return cls(*np.transpose(rows), data.n_events) if rows else None  # type: ignore[call-arg]

    def is_clustered(self, dispersion: float) -> bool:
        """Whether the coarser of the levels clearly exceed noise of this dispersion."""
        excess = self.power / dispersion - 1
        if excess.size > 1 and excess[0] > _STEEP[0] * excess[1] + _STEEP[1]:
            return False
        weights = self.sizes * (excess / (1 + excess.clip(min=0))).clip(min=1e-3) ** 2
        if np.average(self.evenness[:3], weights=weights[:3]) < _EVEN:
            return False
        sizes = self.sizes.cumsum()
        pooled = 1 + (excess * self.sizes).cumsum() / sizes
        errors = np.sqrt(2 / sizes + dispersion / self.n_events)
        return any(map(is_clear_excess, pooled[:3], errors))

    def fitted(self, dispersion: float, ndim: int) -> tuple[float, float]:
        """Posterior means of `extra`, and of the curve's sd as a share of the window."""
        frequency = np.pi * np.outer(2 ** (self.levels - self.levels[0]), np.linspace(1, 2, 9))
        shown = np.exp(-((_WIDTHS[:, None, None] * frequency) ** 2) / 2).mean(axis=2) ** ndim
        extra = np.geomspace(0.01, 20, 80)[:, None] * max(self.power.max(), dispersion)
        expected = dispersion + extra[..., None] * shown
        deviance = (np.log(expected) + self.power / expected) @ self.sizes.clip(max=_MOST_WEIGHT)
        posterior = special.softmax(-deviance / 2)
        width = (posterior * _WIDTHS).sum() / 2 ** self.levels[0]
        return float((posterior * extra).sum()), float(width)


def cluster_pairs(dyadic: DyadicGrid, extra: float, width: float) -> PairCovariance:
    """The covariance that such clusters give the counts of a grid's cells."""
    factors = []
    for edges in dyadic.axes:
        z = (edges - edges[:, None]) / (np.ptp(edges) * max(width, 1e-9))
        twice_integrated = z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        sizes = np.sqrt(np.diff(z[0]))
        factors.append(-np.diff(np.diff(twice_integrated, axis=0), axis=1) / np.outer(sizes, sizes))
    # A cell's own count would give the narrowest band just where it fell short by chance.
    expected = _smooth_rate(dyadic.cells, _first_level(dyadic)) * dyadic.cells.exposure
    return PairCovariance(tuple(factors), np.sqrt(extra * expected.ravel()))


def _first_level(dyadic: DyadicGrid) -> int:
    return max(int(np.log2(dyadic.side / dyadic.subcells) + 0.5), _COARSEST[dyadic.ndim])


def _cells(data: Any, side: int) -> Cells:
    observations: Observations = data
    if len(data.bounds) == 1:
        return observations.cells(side)
    return observations.cells(tuple(data.axis_edges(axis, side) for axis in range(data.ndim)))


def _smooth_rate(cells: Cells, level: int) -> Array:
    """The rate with no detail from this level on."""
    sd = np.array(cells.counts.shape) / 2**level
    counts, exposure = (
        ndimage.gaussian_filter(a.astype(float), sd, mode="reflect")
        for a in (cells.counts, cells.exposure)
    )
    return counts / exposure.clip(min=1e-300)


def _rotated(matrix: Any, values: Array) -> Array:
    """Multiply along the first axis, and move it last."""
    return np.moveaxis((matrix @ values.reshape(len(values), -1)).reshape(values.shape), 0, -1)
