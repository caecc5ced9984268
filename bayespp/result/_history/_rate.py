"""The rate beneath a dependent process: a Hawkes background, or a renewal process's mean rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data._grid import cell_index, midpoints
from bayespp.result._curve import Curve, SampledCurve

_LEAST_CELLS = 256  # of the grid that a rate is reported on
_PATH = 1024  # points at which the past is replayed
_GOLDEN = 0.6180339887498949  # whose multiples spread evenly over [0, 1)


@dataclass(frozen=True, eq=False)
class RateDraws(SampledCurve, tag="result.RateDraws"):
    """A log rate on cells, ``offset + coefficients @ design.T``, over chain and draw.

    With no `design`, each cell has its own coefficient. `estimate` replaces the draws' mean.
    Past the last cell the rate is that of `beyond`, scaled to each draw's level. Without one it
    keeps its last value on average, and strays as far as it did over equal times in the past.
    """

    span: tuple[float, float]
    edges: Array
    offset: Array
    coefficients: Array
    design: Array | None = None
    estimate: Array | None = None
    beyond: Curve | None = None

    @property
    def band_kind(self) -> str:
        return "credible" if self.estimate is None else "confidence"

    @property
    def forecasts(self) -> bool:
        return True

    @cached_property
    def grid(self) -> Axes:
        if self.edges.size > _LEAST_CELLS:
            return (np.union1d(self.edges, self.span),)
        even = np.linspace(*self.span, _LEAST_CELLS + 1)
        near = np.abs(even[:, None] - self.edges).min(axis=1) < 1e-6 * np.ptp(self.span)
        return (np.union1d(self.edges, even[~near]),)

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.coefficients.shape[0], self.coefficients.shape[1]

    def _on_cells(self, cells: Array, index: Array) -> Array:
        coefficients = self.coefficients.reshape(self.n_samples, -1)[index]
        if self.design is None:
            return np.exp(self.offset[cells] + coefficients[:, cells])
        return np.exp(self.offset[cells] + coefficients @ self.design[cells].T)

    @cached_property
    def _centre(self) -> Array:
        if self.estimate is not None:
            return self.estimate
        cells, parts = np.arange(self.offset.size), np.array_split(np.arange(self.n_samples), 32)
        sums = [self._on_cells(cells, part).sum(axis=0) for part in parts]
        return np.sum(sums, axis=0) / self.n_samples

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        t = midpoints(np.linspace(self.edges[0], self.edges[-1], _PATH + 1))
        return t, cell_index((self.edges,), t)

    @cached_property
    def _past(self) -> tuple[Array, Array]:
        """The rate there and back again, and the mean ratio of its values at each lag."""
        path = self._centre[self._probes[1]]
        path = np.append(path, path[::-1])
        ratios = np.fft.irfft(np.fft.rfft(path) * np.fft.rfft(1 / path).conj()) / path.size
        return path, ratios.clip(min=1)

    def _later(self, points: Array, index: Array) -> Array:
        t, cells = self._probes
        if self.beyond is not None:
            level = self._on_cells(cells, index).mean(axis=1) / self.beyond.mean(t).mean()
            drawn = self.beyond.draws(points, index.size, np.random.default_rng(index))
            return level[:, None] * drawn.clip(min=0)
        path, ratios = self._past
        lag = ((points - self.edges[-1]) / (t[1] - t[0]) + 0.5).clip(max=_PATH).astype(int)
        start = (index[:, None] * _GOLDEN % 1 * path.size).astype(int)
        change = path[(start + lag) % path.size] / path[start] / ratios[lag]
        return self._on_cells(np.array([-1]), index) * change

    def evaluate(self, points: Array, index: Array) -> Array:
        cells, place = np.unique(cell_index((self.edges,), points), return_inverse=True)
        values = self._on_cells(cells, index)[:, place]
        if (later := points > self.edges[-1]).any():
            values[:, later] = self._later(points[later], index)
        return values

    def mean(self, points: Array) -> Array:
        values = self._centre[cell_index((self.edges,), points)]
        if self.beyond is not None and (later := points > self.edges[-1]).any():
            t, cells = self._probes
            level = self._centre[cells].mean() / self.beyond.mean(t).mean()
            values[later] = level * self.beyond.mean(points[later]).clip(min=0)
        return values


def rate_rows(rate: SampledCurve, points: Array, index: Array | None) -> Array:
    """A row for each of these draws, or with no `index` one for the estimate."""
    return rate.mean(points)[None] if index is None else rate.evaluate(points, index)


def rate_masses(
    rate: SampledCurve, start: float, end: float, index: Array | None
) -> tuple[Array, Array]:
    """Edges between which the rate is constant, and rows of its integral over each cell."""
    (edges,) = rate.refine((np.array([start, end]),))
    return edges, rate_rows(rate, midpoints(edges), index) * np.diff(edges)


def rate_integrals(rate: SampledCurve, at: Array, index: Array | None) -> Array:
    """Rows of the rate's integral from the earliest of these times to each."""
    if not np.ptp(at):
        return np.zeros((1 if index is None else index.size, at.size))
    edges, mass = rate_masses(rate, at.min(), at.max(), index)
    cell = cell_index((edges,), at)
    before = np.cumsum(mass, axis=1) - mass
    return before[:, cell] + mass[:, cell] * ((at - edges[cell]) / np.diff(edges)[cell])
