"""The smoothers that the default stacks in two or three dimensions."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array, Axes
from bayespp.data._grid import midpoints
from bayespp.data._space._points import Points
from bayespp.holdout import measure_dispersion
from bayespp.result import Fit, Method
from bayespp.result._method import BaseMethod
from bayespp.smoothers._spatial._curve import MomentSurface
from bayespp.smoothers._spatial._matern import Field, fit_matern
from bayespp.smoothers._spatial._multiscale import fit_multiscale
from bayespp.smoothers._spatial._peaks import fit_peaks
from bayespp.smoothers._spatial._polynomial import fit_polynomial
from bayespp.smoothers._spatial._regions import fit_regions
from bayespp.smoothers._spatial._wiener import fit_wiener

_FEWEST_CELLS = 64**2  # so that a map looks smooth
_MOST_CELLS = 512**2  # bounds time and memory
_CHEAP_CELLS = 2**15  # past here, finer cells must explain 5% of the points and not 1.5%
_FEW_POINTS = 30  # with fewer, held-out points cannot choose among many smoothers

Moments = tuple[Array, Array]


def spatial_members(data: Points) -> dict[str, Method]:
    """Smoothers that each suit another kind of surface."""
    shared = choose_cells(data), measure_dispersion(data).cells
    members: dict[str, Method] = {
        "polynomial": SpatialPolynomial(*shared),
        "Matérn field": SpatialMatern(*shared),
    }
    if len(data) < _FEW_POINTS:
        return members
    return members | {
        "peaks": SpatialPeaks(*shared),
        "two regions": SpatialRegions(*shared, levels=2),
        "three regions": SpatialRegions(*shared, levels=3),
        "multiscale": SpatialMultiscale(*shared),
        "round wavelets": SpatialWiener(*shared, directed=False),
        "directed wavelets": SpatialWiener(*shared, directed=True),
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
    distinct = data._replace(xy=np.unique(data.xy, axis=0)) if len(data) < 10**5 else data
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
    # Each point's chance of sharing its part with another of its cell, less what is expected.
    excess = counts * ((counts - 1) / np.maximum(total - 1, 1) - share) * (total > 1)
    worthwhile = 0.015 if 4 * cells <= _CHEAP_CELLS else 0.05
    return bool(excess.sum() > worthwhile * len(data) + 3 * np.sqrt((total > 1).sum()))


class Binned:
    """A pattern on a grid, in units of its mean rate, with the fits that members share."""

    def __init__(
        self, data: Points, cells: int, dispersion: float, guide: "Binned | None" = None
    ) -> None:
        self.guide = guide  # for a fold, the whole pattern: searches start from its settings
        binned = data.cells(cells)
        self.axes: Axes = binned.axes
        self.counts, self.exposure = binned.counts / dispersion, binned.exposure / dispersion
        self.total = len(data) / dispersion + 0.5  # with Jeffreys's half event
        self.level = self.total / self.exposure.sum()
        self.expected = self.level * self.exposure
        self.shares = [(midpoints(edges) - edges[0]) / np.ptp(edges) for edges in self.axes]

    @cached_property
    def matern(self) -> Field:
        start = self.guide.matern.settings if self.guide else None
        field = fit_matern(self.counts, self.expected, self.shares, start)
        if not field.converged:
            warn(
                "The Matérn field did not converge, so the stack may be less accurate than usual.",
                ConvergenceWarning,
            )
        return field

    @cached_property
    def pilot(self) -> Array:
        """The field, with the detail that its basis is too coarse for."""
        return fit_multiscale(self.counts, self.expected, self.matern.mean)[0]


_BINNED: WeakKeyDictionary[Points, dict[tuple[int, float], Binned]] = WeakKeyDictionary()


@dataclass(frozen=True, repr=False)
class SpatialSmoother(BaseMethod):
    cells: int
    dispersion: float = 1.0  # the variance of a count over its mean

    most_cells: ClassVar[int] = _MOST_CELLS
    # In held-out points. The few that a small pattern has say little, so plain surfaces lead.
    # Each member's figure was chosen on simulated surfaces, by their error.
    stacking_prior: ClassVar[float] = 0.03

    @abstractmethod
    def smooth(self, binned: Binned) -> Moments:
        """The mean and variance in each cell, in units of the mean rate."""

    def _binned(self, data: Points, guide: Binned | None = None) -> Binned:
        grids = _BINNED.setdefault(self.require(data, Points), {})
        key = min(self.cells, self.most_cells), self.dispersion
        if key not in grids:
            grids[key] = Binned(data, *key, guide)
        return grids[key]

    def fit(self, data: Points, rng: np.random.Generator) -> Fit:
        return self._fit(data, self._binned(data))

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        return (self._fit(fold, self._binned(fold, self._binned(whole))) for fold in folds)

    def _fit(self, data: Points, binned: Binned) -> Fit:
        mean, variance = self.smooth(binned)
        # A formula can run away where nothing was watched; no cell is surer than the total is.
        mean = mean.astype(float).clip(1e-9, 2 * mean[binned.exposure > 0].max())
        variance = variance.astype(float).clip(mean**2 / binned.total, 100 * mean**2)
        scale = binned.total / np.vdot(binned.exposure, mean)
        curve = MomentSurface(
            binned.axes, scale * mean, scale**2 * variance, binned.exposure,
            data.grid(self.cells), self.dispersion,
        )  # fmt: skip
        note = (
            f"Points come in batches at one place, so counts have {self.dispersion:.2f} times the "
            "Poisson variance. The fit is smoother and its band wider to match."
        )
        return Fit(data, curve, method=self, notes=(note,) if self.dispersion > 1 else ())


@dataclass(frozen=True, repr=False)
class SpatialPolynomial(SpatialSmoother, tag="smoothers.SpatialPolynomial"):
    most_cells = _FEWEST_CELLS
    stacking_prior = 0.5

    def smooth(self, binned: Binned) -> Moments:
        return fit_polynomial(binned.counts, binned.expected, binned.shares)


@dataclass(frozen=True, repr=False)
class SpatialMatern(SpatialSmoother, tag="smoothers.SpatialMatern"):
    stacking_prior = 0.5

    def smooth(self, binned: Binned) -> Moments:
        return binned.matern.mean, binned.matern.variance


@dataclass(frozen=True, repr=False)
class SpatialPeaks(SpatialSmoother, tag="smoothers.SpatialPeaks"):
    most_cells = 128**2
    stacking_prior = 0.1

    def smooth(self, binned: Binned) -> Moments:
        return fit_peaks(binned.counts, binned.expected)


@dataclass(frozen=True, repr=False)
class SpatialRegions(SpatialSmoother, tag="smoothers.SpatialRegions"):
    levels: int = 2

    def smooth(self, binned: Binned) -> Moments:
        return fit_regions(binned.counts, binned.expected, binned.matern.mean, self.levels)


@dataclass(frozen=True, repr=False)
class SpatialMultiscale(SpatialSmoother, tag="smoothers.SpatialMultiscale"):
    def smooth(self, binned: Binned) -> Moments:
        return fit_multiscale(binned.counts, binned.expected, np.ones(binned.counts.shape))


@dataclass(frozen=True, repr=False)
class SpatialWiener(SpatialSmoother, tag="smoothers.SpatialWiener"):
    directed: bool = True

    def smooth(self, binned: Binned) -> Moments:
        return fit_wiener(binned.counts, binned.expected, binned.pilot, self.directed)
