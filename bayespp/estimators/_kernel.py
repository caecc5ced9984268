"""The edge-corrected Gaussian kernel estimator, in one to three dimensions."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr, ndtri

from bayespp._checks import check_choice, check_positive, warn
from bayespp._types import Array, Axes
from bayespp.data import Cells, Counts, Observations, TimeData
from bayespp.data._clock import seconds_in
from bayespp.data._grid import cell_index, midpoints
from bayespp.holdout import measure_dispersion
from bayespp.result import BaseMethod, Curve, Fit, parameter_table

_CELLS = {1: (2**11, 2**17), 2: (2**14, 2**18), 3: (2**15, 2**18)}  # the least and the most
_UNEVEN_CELLS = 1024
_FAR = 1e-7  # a flat tail on the kernel, so that the estimate far from any data is the mean rate
_NARROWER = 1.5  # the band's kernel, against the estimate's
_PSEUDO_EVENTS = 0.5  # under the kernel, in the variance alone, so that no empty stretch is certain


def _is_even(edges: Array) -> bool:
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
        if n > 512 and _is_even(edges):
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
        if widths.size > 512 and _is_even(edges):
            widths = np.full(widths.size, widths[1])
        weight = np.multiply.outer(weight, _kernel(0 * widths, widths, bandwidth))
    return weight


def _held_out_score(cells: Cells, bandwidths: Array, criterion: str) -> float:
    """Predict each cell from all the others, so that ties and extra noise are left out with it."""
    both = np.array([cells.counts, cells.exposure])
    others = _smooth(both, cells.axes, bandwidths) - _own_weight(cells.axes, bandwidths) * both
    events, exposure = others.clip(min=0)
    # A trace of the mean rate keeps one lone event from deciding the bandwidth.
    trace = 0.05
    rate = (events + trace) / (exposure + trace * both[1].sum() / max(both[0].sum(), 1))
    if criterion == "squares":
        return float(np.sum(2 * cells.counts * rate - cells.exposure * rate**2))
    return float(np.sum(cells.counts * np.log(rate) - cells.exposure * rate))


@dataclass(frozen=True, eq=False)
class KernelCurve(Curve):
    """Smoothed counts over smoothed exposure, joined linearly between the cells' centres.

    With `narrower` above 1 the band allows for bias: its variance is that of a narrower kernel,
    plus the square of the distance between the two estimates.
    """

    cells: Cells
    bandwidths: Array
    narrower: float
    dispersion: float
    gain_variance: float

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
        axes, seen, narrow = self.cells.axes, self.cells.exposure, self.bandwidths / self.narrower
        estimate, exposure = self._ratio(narrow)
        variances = self.dispersion * self.cells.counts + _PSEUDO_EVENTS * seen / exposure
        spread = np.sqrt(_smooth(variances, axes, narrow, power=2).clip(min=0))
        sd = spread / exposure
        # Inside a gap the kernel only carries its edges forward, so the band opens to the full range.
        cover = exposure / exposure[seen > 0].min()
        blind = (1 - cover).clip(min=0) * (self._estimate + 2 * sd)[seen > 0].max() / 2
        sd = np.where(cover < 1e-3, 0, sd)
        offsets = np.array(
            [estimate - self._estimate, np.sqrt(self.gain_variance) * self._estimate, blind]
        )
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

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        variances, exposure, _, offsets = self._noise
        axes = self.cells.axes
        mass = np.bincount(cell_index(axes, points), weights, exposure.size).reshape(exposure.shape)
        pull = _smooth(mass / exposure, axes, self.bandwidths / self.narrower)
        shifts = offsets.reshape(len(offsets), -1) @ mass.ravel()
        reach = ndtri((1 + prob) / 2) * np.sqrt(np.sum(variances * pull**2) + shifts @ shifts)
        estimate = float(self.mean(points) @ weights)
        return estimate, max(estimate - reach, 0.0), estimate + reach


@dataclass(frozen=True, repr=False)
class Kernel(BaseMethod):
    """Gaussian smoothing of the events, divided by the same smoothing of the exposure.

    The division corrects for the window's edges, for gaps and for unequal exposure. Takes
    `Events`, `Counts` and `Points`.

    Parameters
    ----------
    bandwidth : float, duration or tuple, optional
        The kernel's standard deviation; for `Points`, one for all axes or one for each. By default
        it is cross-validated.
    criterion : {"likelihood", "squares"}
        What cross-validation optimises.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(1000.0, (0, 10), seed=0)
    >>> 900 < float(bp.fit(events, bp.estimators.Kernel(1.0)).rate(0)) < 1100
    True
    """

    bandwidth: Any = None
    _: KW_ONLY
    criterion: str = "likelihood"

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, ("likelihood", "squares"))
        if np.ndim(self.bandwidth):
            vars(self)["bandwidth"] = tuple(self.bandwidth)
        for value in () if self.bandwidth is None else self._each(1):
            seconds = seconds_in(value)
            check_positive("bandwidth", value if seconds is None else seconds)

    def _each(self, ndim: int) -> tuple[Any, ...]:
        return self.bandwidth if isinstance(self.bandwidth, tuple) else (self.bandwidth,) * ndim

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        self.require(data, Observations)  # type: ignore[type-abstract]
        details = xr.Dataset()
        if self.bandwidth is None:
            cells = _cells(data, 16 * data.n_events)
            bandwidths, details = self._cross_validate(cells)
            notes = [f"The bandwidth was chosen by cross-validated {self.criterion}."]
        else:
            bandwidths = self._given(data)
            lengths = np.ptp(data.bounds, axis=1)
            cells = _cells(data, np.prod(32 // lengths.size**2 * lengths / bandwidths))
            notes = ["The band covers the rate smoothed by this kernel, not finer detail."]
            if any(np.diff(e).min() > 2 * h for e, h in zip(cells.axes, bandwidths, strict=True)):
                notes.append("The cells are wider than the kernel, so they set the resolution.")
                warn(f"{notes[-1]} Raise `bandwidth`, which is in the data's unit.")
        dispersion = measure_dispersion(data)
        if dispersion.cells > 1:
            notes.append(f"The band allows for {dispersion.cells:.3g} times the Poisson variance.")
        gain = max(dispersion.trials - dispersion.cells, 0) / max(data.n_events, 1)
        narrower = _NARROWER if self.bandwidth is None else 1.0
        names = (
            ["bandwidth"]
            if bandwidths.size == 1
            else [f"bandwidth[{n}]" for n in data.coordinates.names]
        )
        return Fit(
            data,
            KernelCurve(cells, bandwidths, narrower, dispersion.cells, gain),
            method=self,
            parameters=parameter_table(dict(zip(names, bandwidths, strict=True))),
            details=details,
            notes=tuple(notes),
        )

    def _given(self, data: Any) -> Array:
        ndim = len(data.bounds)
        if len(self._each(ndim)) != ndim:
            raise ValueError(f"bandwidth={self.bandwidth!r} must be one value, or {ndim}.")
        clocks = (
            [data.clock]
            if isinstance(data, TimeData)
            else map(data.coordinates.clock_of, range(ndim))
        )
        pairs = zip(clocks, self._each(ndim), strict=True)
        return np.array([clock.duration(value, "bandwidth") for clock, value in pairs])

    def _cross_validate(self, cells: Cells) -> tuple[Array, xr.Dataset]:
        """Search a ladder of bandwidths: one for time or the plane, and one for a third axis."""
        widths = np.array([np.median(np.diff(edges)) for edges in cells.axes])
        lengths = np.array([np.ptp(edges) for edges in cells.axes])
        best = lengths / 8
        groups = [slice(2)] if widths.size < 3 else [slice(2), slice(2, 3)] * 2
        for group in groups:
            scores = {}

            def score(value: float, group: slice = group, scores: dict = scores) -> None:
                best[group] = value
                scores[value] = _held_out_score(cells, best, self.criterion)

            low, high = 0.5 * widths[group].max(), 2 * lengths[group].max()
            for value in np.geomspace(high, low, int(np.log2(high / low)) + 2):
                score(value)
            for step in 2 ** np.array([1 / 2, 1 / 4, 1 / 8]):
                centre = max(scores, key=scores.__getitem__)
                for value in np.clip([centre * step, centre / step], low, high):
                    score(value)
            best[group] = max(scores, key=scores.__getitem__)
        tried = sorted(scores)
        return best, xr.Dataset(
            {"score": ("bandwidth", [scores[value] for value in tried])}, {"bandwidth": tried}
        )


def _cells(data: Observations, wanted: float) -> Cells:
    least, most = _CELLS[len(data.bounds)]
    cells = data.cells(most if isinstance(data, Counts) else int(np.clip(wanted, least, most)))
    if isinstance(data, Counts) and not _is_even(cells.edges):
        return data.cells(_UNEVEN_CELLS)  # smoothing unequal bins costs their number squared
    return cells
