"""The smoothers that the default stacks in two or three dimensions."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array, Axes
from bayespp.data._grid import midpoints
from bayespp.data._points import Points
from bayespp.result import Fit, Method
from bayespp.result._method import BaseMethod
from bayespp.smoothers._spatial_curve import MomentSurface
from bayespp.smoothers._spatial_matern import fit_matern
from bayespp.smoothers._spatial_multiscale import fit_multiscale
from bayespp.smoothers._spatial_peaks import fit_peaks
from bayespp.smoothers._spatial_polynomial import fit_polynomial
from bayespp.smoothers._spatial_regions import fit_regions
from bayespp.smoothers._spatial_wiener import fit_wiener

_FEWEST_CELLS = 64**2
_MOST_CELLS = 512**2
_PARAMETRIC_CELLS = 128**2  # a few coefficients need no finer grid
_FEW_POINTS = 30  # with fewer, held-out points cannot choose among many smoothers

Moments = tuple[Array, Array]


def spatial_members(data: Points, cells: int | None = None) -> dict[str, Method]:
    """Smoothers that each suit another kind of surface, on about `cells` cells."""
    cells = cells or choose_cells(data)
    members: dict[str, Method] = {
        "polynomial": SpatialPolynomial(min(cells, _FEWEST_CELLS)),
        "Matérn field": SpatialMatern(cells),
    }
    if len(data) < _FEW_POINTS:
        return members
    return members | {
        "peaks": SpatialPeaks(min(cells, _PARAMETRIC_CELLS)),
        "two regions": SpatialRegions(cells, 2),
        "three regions": SpatialRegions(cells, 3),
        "multiscale": SpatialMultiscale(cells),
        "round wavelets": SpatialWiener(cells, directed=False),
        "directed wavelets": SpatialWiener(cells, directed=True),
    }


def choose_cells(data: Points) -> int:
    """More cells for more points, for a window that fills little of its box, and for clumps."""
    filled = max(data.area / np.prod(np.diff(data.bounds)), 1 / 8)
    cells = _FEWEST_CELLS * max(1, len(data) / 1500) ** (2 / 3) / filled * (data.ndim - 1)
    while cells < _MOST_CELLS and _hides_detail(data, int(cells)):
        cells *= 4
    return int(min(cells, _MOST_CELLS))


def _hides_detail(data: Points, cells: int) -> bool:
    """Whether halving the cells explains distinct places much better than chance would."""
    distinct = data.changed(xy=np.unique(data.xy, axis=0)) if len(data) < 10**5 else data
    coarse = distinct.cells(data.grid(cells))
    sides = zip(coarse.axes, data.rounding, strict=True)
    if any(rounding and 4 * rounding.step > np.diff(edges).max() for edges, rounding in sides):
        return False
    fine = distinct.cells(tuple(np.union1d(edges, midpoints(edges)) for edges in coarse.axes))
    shape = [m for n in coarse.counts.shape for m in (n, 2)]
    counts, exposure = fine.counts.reshape(shape), fine.exposure.reshape(shape)
    within = tuple(range(1, len(shape), 2))
    total = counts.sum(axis=within, keepdims=True)
    share = exposure / np.maximum(exposure.sum(axis=within, keepdims=True), 1e-300)
    # Each point's chance of sharing its part with another of its cell, less what is due.
    excess = counts * ((counts - 1) / np.maximum(total - 1, 1) - share) * (total > 1)
    return bool(excess.sum() > 0.015 * len(data) + 3 * np.sqrt((total > 1).sum()))


class Binned:
    """A pattern on a grid, in units of its mean rate, with the fits that members share."""

    def __init__(self, data: Points, cells: int) -> None:
        binned = data.cells(cells)
        self.axes: Axes = binned.axes
        self.counts, self.exposure = binned.counts, binned.exposure
        self.level = (len(data) + 0.5) / binned.exposure.sum()
        self.expected = self.level * binned.exposure
        self.shares = [(midpoints(edges) - edges[0]) / np.ptp(edges) for edges in self.axes]

    @cached_property
    def matern(self) -> Moments:
        mean, variance, converged = fit_matern(self.counts, self.expected, self.shares)
        if not converged:
            warn(
                "The Matérn field did not converge, so the stack may be less accurate than usual.",
                ConvergenceWarning,
            )
        return mean, variance

    @cached_property
    def pilot(self) -> Array:
        """The field, with the detail that its basis is too coarse for."""
        return fit_multiscale(self.counts, self.expected, self.matern[0])[0]


_BINNED: WeakKeyDictionary[Points, dict[int, Binned]] = WeakKeyDictionary()


@dataclass(frozen=True, repr=False)
class SpatialSmoother(BaseMethod):
    cells: int

    @abstractmethod
    def smooth(self, binned: Binned) -> Moments:
        """The mean and variance in each cell, in units of the mean rate."""

    def fit(self, data: Points, rng: np.random.Generator) -> Fit:
        grids = _BINNED.setdefault(self.require(data, Points), {})
        if self.cells not in grids:
            grids[self.cells] = Binned(data, self.cells)
        binned = grids[self.cells]
        mean, variance = self.smooth(binned)
        # A formula can run away where nothing was watched; no cell is surer than the total is.
        mean = mean.astype(float).clip(1e-9, 2 * mean[binned.exposure > 0].max())
        variance = variance.astype(float).clip(mean**2 / (len(data) + 0.5), 100 * mean**2)
        level = binned.level
        curve = MomentSurface(binned.axes, level * mean, level**2 * variance, binned.exposure)
        return Fit(data, curve, method=self)


@dataclass(frozen=True, repr=False)
class SpatialPolynomial(SpatialSmoother):
    def smooth(self, binned: Binned) -> Moments:
        return fit_polynomial(binned.counts, binned.expected, binned.shares)


@dataclass(frozen=True, repr=False)
class SpatialMatern(SpatialSmoother):
    def smooth(self, binned: Binned) -> Moments:
        return binned.matern


@dataclass(frozen=True, repr=False)
class SpatialPeaks(SpatialSmoother):
    def smooth(self, binned: Binned) -> Moments:
        return fit_peaks(binned.counts, binned.expected)


@dataclass(frozen=True, repr=False)
class SpatialRegions(SpatialSmoother):
    levels: int = 2

    def smooth(self, binned: Binned) -> Moments:
        return fit_regions(binned.counts, binned.expected, binned.matern[0], self.levels)


@dataclass(frozen=True, repr=False)
class SpatialMultiscale(SpatialSmoother):
    def smooth(self, binned: Binned) -> Moments:
        return fit_multiscale(binned.counts, binned.expected, np.ones(binned.counts.shape))


@dataclass(frozen=True, repr=False)
class SpatialWiener(SpatialSmoother):
    directed: bool = True

    def smooth(self, binned: Binned) -> Moments:
        return fit_wiener(binned.counts, binned.expected, binned.pilot, self.directed)
