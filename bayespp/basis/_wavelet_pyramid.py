"""Wavelet coefficients of a rate from events and exposure. Arrays lead with an axis of batches.

With even exposure a coefficient is the sum of a wavelet over the events, as in de Miranda and
Morettin. Where the window's edge, a gap or a trial's end cuts a support, the wavelet is first
centred on its mean under the exposure, so that a flat rate has no details anywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from bayespp._types import Array
from bayespp.basis._wavelet import Lattice, cell_energies, orientations

_ROUNDOFF = 1e-9
_FEW_EVENTS = 25  # expected on the thinner side of a Haar wavelet


@dataclass(frozen=True)
class Measure:
    """Weights (batch, atom) at points of the unit box, or spread over boxes about them."""

    points: Array
    weights: Array
    width: float = 0.0


def ratio(above: Array, below: Array) -> Array:
    """A quotient that is zero where nothing was observed."""
    shape = np.broadcast_shapes(np.shape(above), np.shape(below))
    return np.divide(above, below, out=np.zeros(shape), where=below > 0)


def _over_supports(cells: Array, kernels: Sequence[Array]) -> Array:
    """Sum the cells in each translate's support, with weights along each axis."""
    for axis, kernel in enumerate(kernels, start=1):
        cells = np.moveaxis(cells, axis, 0)
        total = np.zeros((len(cells) + len(kernel) - 1, *cells.shape[1:]))
        for step, weight in enumerate(kernel[::-1]):
            total[step : step + len(cells)] += weight * cells
        cells = np.moveaxis(total, 0, axis)
    return cells


def _boxes(lattice: Lattice, cells: Array) -> Array:
    return _over_supports(cells, [np.ones(lattice.support)] * lattice.ndim)[:, None]


def _cell_totals(lattice: Lattice, measure: Measure, top: int) -> list[Array]:
    shape, cell = lattice.cell_shape(top), lattice.cell_of(measure.points, top)
    rows = [np.bincount(cell, row, int(np.prod(shape))) for row in measure.weights]
    totals = [np.array(rows, dtype=float).reshape(-1, *shape)]
    for _ in range(top):
        cells = totals[0]
        for axis in range(1, cells.ndim):
            before = (slice(None),) * axis
            cells = cells[(*before, slice(0, None, 2))] + cells[(*before, slice(1, None, 2))]
        totals.insert(0, cells)
    return totals


def _power_sums(
    lattice: Lattice, measure: Measure, level: int, orientation: tuple[int, ...] = ()
) -> Array:
    """The sums of each function and of its square over a measure."""
    sums = np.zeros((2, len(measure.weights), int(np.prod(lattice.shape(level)))))
    for part in lattice.chunks(len(measure.points)):
        design = lattice.design(measure.points[part], level, orientation, measure.width).T
        weights = np.ascontiguousarray(measure.weights[:, part].T)
        sums[0] += (design @ weights).T
        design.data **= 2
        sums[1] += (design @ weights).T
    return sums.reshape(2, -1, *lattice.shape(level))


def _tally(lattice: Lattice, measure: Measure, top: int) -> list[tuple[Array, Array]]:
    """At each level, the cells' totals and the functions' sums; at the top, scaling ones only."""
    cells = _cell_totals(lattice, measure, top)
    sums = [
        (cells[top] if lattice.support == 1 else _power_sums(lattice, measure, top)[0])[:, None]
    ]
    for _ in range(top):
        sums.insert(0, lattice.split(sums[0][:, 0]) * 2**lattice.ndim)
    return list(zip(cells, sums, strict=True))


@dataclass(frozen=True)
class Coverage:
    """How the exposure meets one level's functions: arrays of (batch, orientation, *shape)."""

    lattice: Lattice
    level: int
    cells: Array  # the exposure of each cell
    box: Array  # the exposure of each support
    centre: Array  # each function's mean under the exposure
    norm: Array  # the exposure that turns a sum into a rate; zero if nothing can be estimated

    @cached_property
    def spread(self) -> Array:
        """The centred wavelets' variance for one event of a flat rate."""
        energy = cell_energies(self.lattice.wavelet)
        kernels = [list(energy[list(o)]) for o in orientations(self.lattice.ndim)[1:]]
        squares = np.stack([_over_supports(self.cells, kernel) for kernel in kernels], axis=1)
        return (ratio(squares, self.box) - self.centre[:, 1:] ** 2).clip(min=0)

    def influence(self, points: Array, orientation: int, width: float = 0.0) -> sparse.csr_array:
        """What an event at each point adds to each coefficient, in the first batch."""
        which = orientations(self.lattice.ndim)[orientation]
        design = self.lattice.design(points, self.level, which, width)
        centre, norm = (a[0, orientation].ravel()[design.indices] for a in (self.centre, self.norm))
        design.data = ratio(design.data - centre, norm)
        if orientation == 0:
            design.data += ratio(np.ones(1), self.box[0].ravel()[design.indices])
        return design


def cover(lattice: Lattice, exposure: Measure, top: int) -> list[Coverage]:
    """The coverage of levels 0 to `top`."""
    levels = []
    for level, (cells, sums) in enumerate(_tally(lattice, exposure, top)):
        box = _boxes(lattice, cells)
        centre = ratio(sums, box)
        centre[np.abs(centre) < _ROUNDOFF] = 0
        norm = ratio(box, _boxes(lattice, cells > 0)) * np.ones_like(centre)
        if lattice.support == 1:  # so that a detail is half the difference of two rates
            balance = 1 - centre[:, 1:] ** 2
            norm[:, 1:] *= np.where(balance > _ROUNDOFF, balance, 0)
        levels.append(Coverage(lattice, level, cells, box, centre, norm))
    return levels


@dataclass(frozen=True)
class Details:
    """One level's mother coefficients, on the rate's scale: (batch, orientation, *shape)."""

    coverage: Coverage
    count: Array  # the events in each support
    contrast: Array  # the sum of the centred wavelet over them
    squares: Array  # the sum of its square
    binomial: bool  # whether `contrast` compares two counts whose rates are equal under the null

    @property
    def norm(self) -> Array:
        return self.coverage.norm[:, 1:]

    @cached_property
    def coefficient(self) -> Array:
        return ratio(self.contrast, self.norm)

    @cached_property
    def variance(self) -> Array:
        return ratio(self.squares, self.norm**2)

    @cached_property
    def null_variance(self) -> Array:
        """The variance to test against. An empty sliver of a support would give too small a one."""
        flat = np.where(self.coverage.centre[:, 1:] == 0, 0, self.count * self.coverage.spread)
        return ratio(np.maximum(self.squares, flat), self.norm**2)

    @cached_property
    def score(self) -> Array:
        """Each coefficient's size in standard deviations."""
        return ratio(np.abs(self.coefficient), np.sqrt(self.null_variance))

    @cached_property
    def statistic(self) -> Array:
        """Chi-squared with one degree of freedom if the coefficient is zero."""
        if not self.binomial:
            return self.score**2
        share = (1 + self.coverage.centre[:, 1:]) / 2
        deviance, fewest = np.zeros_like(self.contrast), self.count * np.minimum(share, 1 - share)
        for expected, sign in ((self.count * share, 1), (self.count * (1 - share), -1)):
            observed = (expected + sign * self.contrast / 2).clip(min=0)
            deviance += 2 * xlogy(observed, ratio(observed, expected).clip(min=1e-300))
        # With few events the likelihood ratio's mean is well above 1, and Pearson's is exactly 1.
        pearson = ratio(
            self.contrast**2, self.count * self.norm / self.coverage.box.clip(min=1e-300)
        )
        statistic = np.where(fewest < _FEW_EVENTS, np.minimum(deviance, pearson), deviance)
        return np.where(self.norm > 0, statistic.clip(min=0), 0)


@dataclass(frozen=True)
class Pyramid:
    """A rate at every resolution, and the details that lead from each to the next."""

    lattice: Lattice
    rates: list[Array]  # the linear estimator's scaling coefficients at levels 0 to top
    steps: list[Array]  # what each level adds to the one before, split by orientation
    details: list[Details]

    def synthesise(self, coarse: int, weights: Sequence[Array]) -> Array:
        """Scaling coefficients after adding details from level `coarse`, each with its weight."""
        rate = self.rates[coarse]
        for step, weight in zip(self.steps[coarse:], weights, strict=False):
            # Under uneven exposure a detail also moves the local mean, which keeps the count.
            parts = step * np.concatenate([weight.max(axis=1, keepdims=True), weight], axis=1)
            parts[:, 0] += rate
            rate = self.lattice.merge(parts)
        return rate


def analyse(coverage: Sequence[Coverage], events: Measure, noise: Measure | None = None) -> Pyramid:
    """The pyramid of the events' rate, less that of `noise`, a measure of expected counts."""
    lattice, top = coverage[0].lattice, len(coverage) - 1
    known = None if noise is None else _tally(lattice, noise, top)
    rates: list[Array] = []
    steps, details = [], []
    for level, (cells, sums) in enumerate(_tally(lattice, events, top)):
        here, count = coverage[level], _boxes(lattice, cells)
        squares = count
        if level < top and lattice.support > 1:
            mothers = orientations(lattice.ndim)[1:]
            sums[:, 1:], squares = np.stack(
                [_power_sums(lattice, events, level, o) for o in mothers], axis=2
            )
        centred, net, binomial = sums - here.centre * count, count, lattice.support == 1
        if known is not None:
            net = count - _boxes(lattice, known[level][0])
            cells, background = cells - known[level][0], known[level][1]
            background = background - here.centre * (count - net)
            centred -= background
            binomial &= np.abs(background).max() <= _ROUNDOFF * (count - net).max()
        own = ratio(centred[:, 0], here.norm[:, 0]) + ratio(net, here.box)[:, 0]
        if level == 0:
            space = tuple(range(1, cells.ndim))
            before = ratio(*(a.sum(axis=space, keepdims=True) for a in (cells, here.cells)))
        else:
            before = lattice.merge(rates[-1][:, None])
        rates.append(np.where(here.box[:, 0] > 0, own, before))
        if level > 0:
            steps.append(lattice.split(rates[-1] - before))
        if level < top:
            centre = here.centre[:, 1:]
            squares = (squares - 2 * centre * sums[:, 1:] + centre**2 * count).clip(min=0)
            details.append(Details(here, count, centred[:, 1:], squares, binomial))
    return Pyramid(lattice, rates, steps, details)
