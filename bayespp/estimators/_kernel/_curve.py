"""Gaussian smoothing of counts and exposures on a grid, with its band and its held-out score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr, ndtri

from bayespp._numerics._envelope import with_skew
from bayespp._types import Array, Axes
from bayespp.basis._fourier import FourierBasis
from bayespp.data import Cells
from bayespp.data._grid import cell_index, midpoints
from bayespp.estimators._series._hidden import NEGLIGIBLE, hidden_in_residuals
from bayespp.result import Curve

_FAR = 1e-7  # a flat tail on the kernel, so that the estimate far from any data is the mean rate
_TRACE = 0.01  # of the mean rate in a held-out one, so that no lone event decides the bandwidth
_PSEUDO_EVENTS = 0.5  # under the kernel, in the variance alone, so that no empty stretch is certain
_PSEUDO_TOTAL = 3.0  # the same for a count, whose 95% interval then reaches 3.4 with no events


def is_even(edges: Array) -> bool:
    inner = np.diff(edges)[1:-1]  # the end cells of rounded times may be short
    return inner.size >= 64 and bool(np.ptp(inner) <= 1e-3 * inner.max())


def _kernel(distance: Array, width: Array, bandwidth: float) -> Array:
    """The mean over a cell of a normal curve that peaks at 1."""
    reach = np.abs(distance)
    mass = ndtr((width / 2 - reach) / bandwidth) - ndtr((-width / 2 - reach) / bandwidth)
    return mass * np.sqrt(2 * np.pi) * bandwidth / width


def _smooth(values: Array, axes: Axes, bandwidths: Array, power: int = 1) -> Array:
    """Sum a power of the kernel against the last axes of `values`, with nothing past the ends."""
    for axis, (edges, bandwidth) in enumerate(zip(axes, bandwidths, strict=True), -len(axes)):
        n, widths = edges.size - 1, np.diff(edges)
        values = np.moveaxis(values, axis, -1)
        if n > 512 and is_even(edges):
            half = int(min(n - 1, np.ceil(7 * bandwidth / widths[1])))
            size = fft.next_fast_len(n + half, real=True)
            taps = _kernel(np.arange(-half, half + 1) * widths[1], widths[1], bandwidth) ** power
            spectrum = fft.rfft(values, size) * fft.rfft(taps, size)
            values = fft.irfft(spectrum, size)[..., half : half + n]
        else:
            centres = midpoints(edges)
            values = (
                values @ _kernel(centres - centres[:, None], widths[:, None], bandwidth) ** power
            )
        values = np.moveaxis(values, -1, axis)
    return values


def _own_weight(axes: Axes, bandwidths: Array) -> Array:
    weight = np.ones(())
    for edges, bandwidth in zip(axes, bandwidths, strict=True):
        widths = np.diff(edges)
        if widths.size > 512 and is_even(edges):
            widths = np.full(widths.size, widths[1])
        weight = np.multiply.outer(weight, _kernel(0 * widths, widths, bandwidth))
    return weight


def held_out_score(cells: Cells, bandwidths: Array, criterion: str) -> float:
    """Predict each cell from all the others, so that ties and extra noise are left out with it."""
    both = np.array([cells.counts, cells.exposure])
    others = _smooth(both, cells.axes, bandwidths) - _own_weight(cells.axes, bandwidths) * both
    events, exposure = others.clip(min=0)
    mean = both[0].sum() / both[1].sum()
    rate = (events + _FAR * both[0].mean()) / (exposure + _FAR * both[1].mean())
    rate += _TRACE * (mean - rate)
    if criterion == "squares":
        return float(np.sum(2 * cells.counts * rate - cells.exposure * rate**2))
    return float(np.sum(cells.counts * np.log(rate) - cells.exposure * rate))


@dataclass(frozen=True, eq=False)
class KernelCurve(Curve, tag="estimators.KernelCurve"):
    """Smoothed counts over smoothed exposure, joined linearly between the cells' centres.

    With `narrower` above 1 the band allows for bias: its variance is that of a narrower kernel,
    plus the square of the bias that the distance between the two estimates implies.
    """

    cells: Cells
    bandwidths: Array
    narrower: float
    dispersion: float
    gain_variance: float
    hidden: tuple[FourierBasis, Array] | None = None  # smooth features that few events may hide

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def count_dispersion(self) -> float:
        return self.dispersion

    @cached_property
    def grid(self) -> Axes:  # type: ignore[override]
        if len(self.cells.axes) > 1 or self.cells.counts.size >= 256:
            return self.cells.axes
        edges = self.cells.edges  # a few wide bins are cut, as the curve slopes across them
        return (np.interp(np.arange(16 * edges.size - 15) / 16, np.arange(edges.size), edges),)

    def allowing_for_features(self) -> "KernelCurve":
        """Widen a band in time by what the estimate may have smoothed away as noise."""
        cells = self.cells
        if len(cells.axes) > 1 or cells.counts.sum() > NEGLIGIBLE * self.dispersion:
            return self
        # The narrower kernel's own findings are in the band already.
        expected = self._ratio(self.bandwidths / self.narrower)[0] * cells.exposure
        return self._replace(hidden=hidden_in_residuals(cells, expected, self.dispersion))  # type: ignore[no-any-return]

    def _ratio(self, bandwidths: Array) -> tuple[Array, Array]:
        both = np.array([self.cells.counts, self.cells.exposure])
        events, exposure = _smooth(both, self.cells.axes, bandwidths).clip(min=0)
        exposure += _FAR * both[1].mean()
        return (events + _FAR * both[0].mean()) / exposure, exposure

    @cached_property
    def _estimate(self) -> Array:
        return self._ratio(self.bandwidths)[0]

    @cached_property
    def _noise(self) -> tuple[Array, Array, Array, Array]:
        """The variance of each count, what its smooth is divided by, the sd, and the bias."""
        axes, watched, narrow = (
            self.cells.axes,
            self.cells.exposure,
            self.bandwidths / self.narrower,
        )
        estimate, exposure = self._ratio(narrow)
        variances = self.dispersion * self.cells.counts + _PSEUDO_EVENTS * watched / exposure
        spread = np.sqrt(_smooth(variances, axes, narrow, power=2).clip(min=0))
        sd = spread / exposure
        # In a gap the kernel only carries its edges forward, so the band opens to the full range.
        cover = exposure / exposure[watched > 0].min()
        blind = (1 - cover).clip(min=0) * (self._estimate + 2 * sd)[watched > 0].max() / 2
        sd = np.where(cover < 1e-3, 0, sd)
        # Bias grows as the square of the bandwidth, so the two estimates differ by a known share.
        bias = (estimate - self._estimate) / (1 - self.narrower**-2 or 1)
        offsets = np.array([bias, np.sqrt(self.gain_variance) * self._estimate, blind])
        if self.hidden is not None:
            basis, rows = self.hidden
            offsets = np.vstack([offsets, rows @ basis.design(self.cells.centres).T])
        return variances, np.where(cover < 1e-3, np.inf, exposure), sd, offsets

    def _at(self, values: Array, points: Array) -> Array:
        """Interpolate an array whose last axes are the cells."""
        centres = [midpoints(edges) for edges in self.cells.axes]
        rows = points.reshape(len(points), -1)
        rows = rows.clip([c[0] for c in centres], [c[-1] for c in centres])
        stack = np.moveaxis(values.reshape(-1, *self.cells.counts.shape), 0, -1)
        found = RegularGridInterpolator(centres, stack)(rows).T
        return found.reshape(*values.shape[: -len(centres)], len(rows))

    def mean(self, points: Array) -> Array:
        return self._at(self._estimate, points)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        variances, exposure, _, offsets = self._noise
        parts, step = [], max(1, 2**21 // variances.size)
        for done in range(0, n, step):
            rows = min(step, n - done)
            noise = np.sqrt(variances) * rng.standard_normal((rows, *variances.shape))
            noise = _smooth(noise, self.cells.axes, self.bandwidths / self.narrower) / exposure
            noise += np.tensordot(rng.standard_normal((rows, len(offsets))), offsets, 1)
            parts.append(self._at(self._estimate + noise, points))
        return np.concatenate(parts).clip(min=0)

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        _, _, sd, offsets = self._noise
        reach = ndtri((1 + prob) / 2) * self._at(np.sqrt(sd**2 + (offsets**2).sum(axis=0)), points)
        mean = self.mean(points)
        return (mean - reach).clip(min=0), mean + reach

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        return with_skew(self.mean(points), *super().envelope(points, prob))

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        _, exposure, _, offsets = self._noise
        axes = self.cells.axes
        mass = np.bincount(cell_index(axes, points), weights, exposure.size).reshape(exposure.shape)
        pull = _smooth(mass / exposure, axes, self.bandwidths / self.narrower)
        shifts = offsets.reshape(len(offsets), -1) @ mass.ravel()
        squares = pull[self.cells.exposure > 0] ** 2
        variance = self.dispersion * np.sum(self.cells.counts * pull**2) + shifts @ shifts
        reach = ndtri((1 + prob) / 2) * np.sqrt(variance + _PSEUDO_TOTAL * squares.max())
        estimate = float(self.mean(points) @ weights)
        return estimate, max(estimate - reach, 0.0), estimate + reach
