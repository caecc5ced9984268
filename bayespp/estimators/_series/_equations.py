"""Least squares for a series, weighted by exposure, at every dimension at once.

With even exposure the Gram matrix is diagonal and the solution is Kroll's projection estimator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage

from bayespp._types import Array, Axes
from bayespp.basis._fourier import FourierBasis
from bayespp.data._grid import cell_centres, cell_index, grid_shape
from bayespp.estimators._series._tally import Bounds, Tally

_RIDGE = 1e-4  # keeps functions that vanish wherever there is exposure out of the selection
_BRIDGE = 0.02  # the weight of a slope where nothing was seen, against a misfit where it was
_PSEUDO_EVENTS = 0.5  # to a function, in the variance alone, so that no empty stretch is certain
_PSEUDO_TOTAL = 3.0  # the same for the total, whose 95% interval then reaches 3.4 with no events
_EXACT_TERMS = 1024  # up to which the covariance is factored; set for cost
_SKETCH = 256  # simulated noises past that, which give each sd to 4%


def box_grid(bounds: Bounds, shape: Array) -> Axes:
    sides = zip(bounds, np.maximum(shape, 1), strict=True)
    return tuple(np.unique(np.linspace(low, high, int(n) + 1)) for (low, high), n in sides)


@dataclass(frozen=True, eq=False)
class Equations:
    """The rate is a series in `basis` on `box`, and the data sees that series in `recorded`."""

    tally: Tally
    box: Bounds
    basis: FourierBasis
    recorded: FourierBasis
    delay: float = 0.0  # how much later than it happened the data sees a typical event

    @cached_property
    def sources(self) -> Array:
        """The places in the box of which the tally's positions tell most."""
        if not self.delay:
            return self.tally.positions
        ((low, high),) = self.box
        return low + (self.tally.positions - self.delay - low) % (high - low)

    @cached_property
    def sums(self) -> Array:
        return self.tally.sums(self.recorded, self.tally.counts)

    @cached_property
    def even_gram(self) -> Array:
        """The diagonal that the Gram matrix would have if exposure were even."""
        widths = 0.0 if np.ndim(self.tally.widths) else self.tally.widths
        return self.tally.total_exposure * self.recorded.averaged(widths).mean_square

    @cached_property
    def gram(self) -> Array | None:
        exposure = self.tally.exposure
        return None if exposure is None else self.tally.gram(self.recorded, exposure)

    @cached_property
    def _orthonormal(self) -> Array:
        """Rows that combine the functions into ones that are orthonormal over the exposure."""
        assert self.gram is not None  # with even exposure they are orthogonal already
        # Cholesky's factor takes the functions in order, so models stay nested.
        ridge = np.diag(_RIDGE * self.even_gram * (self.basis.level > 0))
        factor = linalg.cholesky(self.gram + ridge, lower=True)
        return linalg.lapack.dtrtri(factor, lower=True)[0]

    def orthonormal(self, terms: int) -> Array:
        """The first functions, made orthonormal in turn as the data sees them: a row each."""
        if self.gram is None:
            return np.diag(self.even_gram[:terms] ** -0.5)
        return self._orthonormal[:terms, :terms]

    @property
    def inflation(self) -> Array:
        """Each increment's mean square over the whole box, over that where there is exposure."""
        if self.gram is None:
            return np.ones(len(self.basis))
        return self._orthonormal**2 @ self.even_gram

    @cached_property
    def increments(self) -> tuple[Array, Array]:
        """What each function takes off the contrast, and the part of that which is noise.

        Both are in units of the noise that a flat Poisson rate would give.
        """
        tally = self.tally
        if self.gram is None:
            recorded = self.recorded.averaged(tally.widths)
            squares = self.sums**2 / self.even_gram
            noise = recorded.gram(tally.positions, tally.variances, diagonal=True) / self.even_gram
        else:
            inverse = self._orthonormal
            squares = (inverse @ self.sums) ** 2
            noise = np.einsum(
                "ij,ij->i", inverse @ tally.gram(self.recorded, tally.variances), inverse
            )
        return squares / tally.mean_rate, noise.clip(min=0) / tally.mean_rate

    def _resolution(self, terms: int) -> Array:
        """About how many features the first functions can hold along each axis."""
        lengths = np.ptp(self.box, axis=1)
        return np.rint(self.basis.frequency[:terms].max(axis=0) * lengths / np.pi) + 1

    def _roughness(self, terms: int) -> Array:
        """The squared slope where no data is within reach, which makes a series bridge gaps."""
        resolution, basis = self._resolution(terms), self.basis.take(slice(terms))
        fineness = 16 if resolution.size == 1 else 4
        grid = box_grid(self.box, fineness * resolution)
        empty = np.ones(grid_shape(grid), dtype=bool)
        empty.flat[cell_index(grid, self.sources)] = False
        loose = cell_centres(grid)[ndimage.distance_transform_edt(empty).ravel() > fineness / 2]
        weights = np.full(len(loose), _BRIDGE * self.even_gram[0] / empty.size)
        total = np.zeros((terms, terms))
        for axis, top in enumerate(basis.frequency.max(axis=0)):
            if top > 0 and len(loose):
                total += basis.derivative(axis).gram(loose, weights) / top**2
        return total

    def system(self, level: int) -> "System":
        terms = int(self.basis.terms_to(level))
        if self.gram is None:
            return System(self, terms, self.even_gram[:terms], None)
        roughness = self._roughness(terms) + np.diag(1e-9 * self.even_gram[:terms])
        return System(self, terms, self.gram[:terms, :terms] + roughness, roughness)

    def noise_root(self, terms: int, roughness: Array | None, rng: np.random.Generator) -> Array:
        """A matrix whose product with its transpose is the covariance of the first sums."""
        tally, recorded = self.tally, self.recorded.take(slice(terms))
        weights = tally.variances
        floor = _PSEUDO_EVENTS * terms * self.even_gram[:terms] / tally.total_exposure
        floor[0] = _PSEUDO_TOTAL
        if tally.exposure is not None and roughness is not None:
            patch = cell_index(box_grid(self.box, self._resolution(terms)), self.sources)
            share = tally.exposure / np.bincount(patch, tally.exposure)[patch]
            floor = tally.gram(recorded, _PSEUDO_EVENTS * share)
            # Pseudo-events are for the shape: the total's do not grow with the dimension.
            floor -= np.outer(floor[0], floor[0]) / floor[0, 0] * (1 - _PSEUDO_TOTAL / floor[0, 0])
            scatter = tally.gram(recorded, weights) + floor
            # Read as a prior, the roughness makes the band open across a gap.
            scatter += tally.mean_rate * roughness
        elif terms <= _EXACT_TERMS:
            scatter = tally.gram(recorded, weights) + np.diag(floor)
        else:  # simulated noise stands in for a matrix too large to factor
            grid = box_grid(self.box, 3 * self._resolution(terms))
            points = cell_centres(grid)
            mass = np.bincount(cell_index(grid, tally.positions), weights, len(points))
            recorded = recorded.averaged(tally.widths)
            batches = (rng.standard_normal((16, mass.size)) for _ in range(_SKETCH // 16))
            noise = np.concatenate([recorded.sums(points, np.sqrt(mass) * z) for z in batches])
            return (noise + np.sqrt(floor) * rng.standard_normal(noise.shape)).T / np.sqrt(_SKETCH)
        return linalg.cholesky(scatter + np.diag(1e-9 * scatter.diagonal()), lower=True)


@dataclass(frozen=True, eq=False)
class System:
    """The normal equations at one dimension. A flat `matrix` is a diagonal."""

    equations: Equations
    terms: int
    matrix: Array
    roughness: Array | None

    @cached_property
    def _factor(self) -> tuple[Array, bool]:
        return linalg.cho_factor(self.matrix)

    def solve(self, sums: Array) -> Array:
        if self.matrix.ndim == 1:
            return (sums.T / self.matrix).T
        return linalg.cho_solve(self._factor, sums)

    @cached_property
    def coefficients(self) -> Array:
        return self.solve(self.equations.sums[: self.terms])

    def root(self, rng: np.random.Generator) -> Array:
        """A square root of the coefficients' covariance."""
        root = self.solve(self.equations.noise_root(self.terms, self.roughness, rng))
        gain = np.sqrt(self.equations.tally.gain_variance) * self.coefficients
        return np.column_stack([root, gain])
