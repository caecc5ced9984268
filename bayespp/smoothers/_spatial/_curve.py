"""A rate over space that is known by its mean and variance on a grid."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from bayespp._types import Array, Axes
from bayespp.data._grid import grid_shape, midpoints
from bayespp.result._curve import BATCH_VALUES
from bayespp.smoothers._core._curves import MomentCurve
from bayespp.smoothers._spatial._blur import along_axes, local_sum

_WIDTH = 0.7  # of the Gaussian that smooths white noise, in steps of that noise's lattice


@dataclass(frozen=True, eq=False)
class MomentSurface(MomentCurve, tag="smoothers.MomentSurface"):
    """Gamma margins with these moments at the cells' centres, linear between them.

    Joint draws have, at each place, the correlation length of the kernel smoother that would have
    that variance. Each is then scaled so that the expected number of points has its gamma law.
    """

    axes: Axes
    centre: Array
    variance: Array
    exposure: Array  # divided by the dispersion
    shown: Axes  # the grid that all members of a stack share
    dispersion: float = 1.0

    @property
    def count_dispersion(self) -> float:
        return self.dispersion

    @property
    def grid(self) -> Axes:
        return self.shown

    def _position(self, axis: int, x: Array) -> Array:
        """In cells, from the first centre."""
        centres = midpoints(self.axes[axis])
        return np.interp(x, centres, np.arange(centres.size))

    def _interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix that takes values at the centres to values at the points."""
        shape = self.centre.shape
        index, weight = np.zeros((len(points), 1), dtype=int), np.ones((len(points), 1))
        for axis, x in enumerate(points.T):
            position = self._position(axis, x)[:, None]
            low = position.astype(int)
            share = position - low
            sides = (low, np.minimum(low + 1, shape[axis] - 1))
            index = np.hstack([index * shape[axis] + side for side in sides])
            weight = np.hstack([weight * (1 - share), weight * share])
        starts = np.arange(0, index.size + 1, index.shape[1])
        matrix = sparse.csr_array(
            (weight.ravel(), index.ravel(), starts), (len(points), self.centre.size)
        )
        matrix.eliminate_zeros()
        return matrix

    def moments(self, points: Array) -> tuple[Array, Array]:
        matrix = self._interpolation(points)
        return matrix @ self.centre.ravel(), matrix @ self.variance.ravel()

    def total_moments(self, points: Array, weights: Array) -> tuple[float, float]:
        """The mean and variance of a weighted sum, from `draws` linearised and run backwards."""
        shape = self.centre.shape
        on_cells = (weights @ self._interpolation(points)).reshape(shape)
        total, count = np.vdot(on_cells, self.centre), np.vdot(self.exposure, self.centre)
        loading = (on_cells / total - self.exposure / count) * np.sqrt(self.variance)
        white = None
        for k in reversed(range(len(self._blend))):
            own = self._blend[k] * loading
            own = along_axes([_smoothing(m, k).T for m in shape], own) if k else own
            if white is not None:
                own += along_axes([_halving(m, k).T for m in shape], white)
            white = own
        return float(total), float(total**2 * (1 / count + np.vdot(own, own)))

    def cell_means(self, axes: Axes) -> Array:
        matrices = []
        for axis, (fine, edges) in enumerate(zip(self.refine(axes), axes, strict=True)):
            position = self._position(axis, midpoints(fine))
            tents = 1 - np.abs(position[:, None] - np.arange(self.centre.shape[axis]))
            mass = tents.clip(min=0) * np.diff(fine)[:, None]
            matrices.append(
                np.add.reduceat(mass, np.searchsorted(fine, edges[:-1])) / np.diff(edges)[:, None]
            )
        return along_axes(matrices, self.centre)

    @cached_property
    def _blend(self) -> Array:
        """The weight in each cell of noise on lattices 1, 2, 4, ... cells apart."""
        shape = grid_shape(self.axes)
        levels = np.arange(int(np.log2(max(shape))) + 3)
        # Noise of width h has correlations of width h times root 2; pooled is the exposure in them.
        pooled = [
            local_sum(self.exposure / self.exposure.max(), _width(int(k)) * 2**0.5, len(shape))
            for k in levels
        ]
        spare = np.log(
            np.maximum(pooled, 1e-20) * self.exposure.max() * self.variance / self.centre
        )
        rise = np.maximum(np.diff(spare, axis=0), 1e-6)
        level = (-spare[:-1] / rise).clip(0, 1).sum(axis=0)
        blend = (1 - np.abs(level - levels.reshape(-1, *[1] * len(shape)))).clip(min=0)
        # Neighbouring levels are made from the same white noise, so they are correlated.
        lattices = [[_smoothing(n, k) for k in levels] for n in shape]
        spread = (blend**2).sum(axis=0)
        for k in levels[:-1]:
            correlation = np.ones(())
            for n, own in zip(shape, lattices, strict=True):
                along = (own[k] @ _halving(n, k).T * own[k + 1]).sum(axis=1)
                correlation = np.multiply.outer(correlation, along)
            spread += 2 * blend[k] * blend[k + 1] * correlation
        return (blend / np.sqrt(spread)).astype(np.float32)

    def _noise(self, n: int, rng: np.random.Generator) -> Array:
        """Standard normal fields on the grid."""
        shape = self.centre.shape
        used = np.flatnonzero(self._blend.any(axis=tuple(range(1, len(shape) + 1))))
        white = rng.standard_normal((n, *(-(-m // 2 ** used[0]) for m in shape)), dtype=np.float32)
        noise = np.zeros((n, *shape), dtype=np.float32)
        for k in range(used[0], used[-1] + 1):
            smooth = along_axes([_smoothing(m, k) for m in shape], white) if k else white
            noise += self._blend[k] * smooth
            white = along_axes([_halving(m, k) for m in shape], white)
        return noise

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        # Wilson and Hilferty's cube of a normal is near gamma; a log-normal serves where it is not.
        relative = (self.variance / self.centre**2).astype(np.float32)
        rows, parts = max(1, BATCH_VALUES // self.centre.size), []
        matrix, count = self._interpolation(points), np.vdot(self.exposure, self.centre)
        for done in range(0, n, rows):
            z = self._noise(min(rows, n - done), rng)
            root = np.maximum(1 - relative / 9 + z * np.sqrt(relative / 9), 1e-3)
            factor = root * root * root
            if (wild := relative > 2).any():
                spread = np.log1p(relative[wild])
                factor[:, wild] = np.exp(z[:, wild] * np.sqrt(spread) - spread / 2)
            rates = (factor * self.centre).reshape(len(z), -1)
            scale = rng.gamma(count, size=len(z)) / (rates @ self.exposure.ravel())
            parts.append((matrix @ rates.T * scale).T)
        return np.concatenate(parts)


def _width(level: int) -> float:
    return _WIDTH * 2.0**level if level else 0.1


def _block_sizes(n: int, level: int) -> Array:
    return np.diff(np.append(np.arange(0, n, 2**level), n))


@lru_cache(maxsize=64)
def _smoothing(n: int, level: int) -> Array:
    """From white noise on blocks of cells to smooth noise of unit variance on the cells."""
    sizes = _block_sizes(n, level)
    distance = (np.arange(n)[:, None] + 0.5 - (np.cumsum(sizes) - sizes / 2)) / _width(level)
    matrix = np.where(np.abs(distance) < 6, np.exp(-(distance**2) / 2), 0) * np.sqrt(sizes)
    return (matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).astype(np.float32)


@lru_cache(maxsize=64)
def _halving(n: int, level: int) -> Array:
    """From white noise on blocks to the same noise on blocks twice as long."""
    sizes = _block_sizes(n, level)
    matrix = (np.arange(sizes.size) // 2 == np.arange(-(-sizes.size // 2))[:, None]) * np.sqrt(
        sizes
    )
    return (matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).astype(np.float32)
