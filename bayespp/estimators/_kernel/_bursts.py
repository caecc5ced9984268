"""Sharp bursts, which get a kernel of their own: no one bandwidth fits them and the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import ndimage

from bayespp._types import Array, Axes
from bayespp.data import Cells, Events, Observations
from bayespp.data._grid import midpoints
from bayespp.estimators._kernel._curve import KernelCurve
from bayespp.result import Curve

# These were set by judgement, so that neither chance nor a peak of the test shapes is a burst.
_CONTRAST = 20.0  # a burst's rate over that of its surroundings
_FEWEST = 10.0  # events in it, times the dispersion
_LEAST_SHARE = 0.03  # of the events left, which keeps out times heaped on every hour or day
_TAIL = 2.0  # times the background, below which a burst has ended
_MOST_BURSTS = 16
_SURROUNDINGS = {1: 8, 2: 3, 3: 2}  # their side over the burst's, for about 8 times its size
_BURST_CELLS = 256  # into which exact times are counted again


def split_bursts(data: Observations, cells: Cells, dispersion: float) -> tuple[Cells, list[Cells]]:
    """The cells with the bursts made unobserved, and each burst's own cells."""
    rest, taken = cells, np.zeros(cells.counts.shape, dtype=bool)
    for _ in range(_MOST_BURSTS):
        if not (box := _strongest(rest, dispersion)):
            break
        taken[box] = True
        while not all(taken[box].all() for box in _boxes(taken)):  # boxes that touch become one
            for box in _boxes(taken):
                taken[box] = True
        rest = _without(cells, taken)
    if not (taken.any() and rest.exposure.any()):
        return cells, []
    bursts, background = [], (rest.counts.sum() + 1) / rest.exposure.sum()
    for wide in _boxes(taken):
        box = _trimmed(cells, wide, background)
        taken[wide], taken[box] = False, True
        axes = tuple(e[part.start : part.stop + 1] for e, part in zip(cells.axes, box, strict=True))
        burst = Cells(axes, cells.counts[box], cells.exposure[box])
        exact = isinstance(data, Events) and not data.rounding
        bursts.append(_finer(data, burst) if exact else burst)
    return _without(cells, taken), bursts


def _boxes(taken: Array) -> list[tuple[slice, ...]]:
    return ndimage.find_objects(ndimage.label(taken)[0])  # type: ignore[no-any-return]


def _without(cells: Cells, taken: Array) -> Cells:
    return Cells(cells.axes, cells.counts * ~taken, cells.exposure * ~taken)


def _trimmed(cells: Cells, box: tuple[slice, ...], background: float) -> tuple[slice, ...]:
    """Give back the margins that are near the background, where a narrow kernel would find none."""
    parts = []
    for axis, part in enumerate(box):
        counts, exposure = (_along(a[box], axis) for a in (cells.counts, cells.exposure))
        margins = []
        for inwards in slice(None), slice(None, None, -1):
            passed, size = (np.append(0, a[inwards].cumsum()) for a in (counts, exposure))
            shortfall = (_TAIL * background * size - passed)[passed < counts.sum() / 4]
            margins.append(int(shortfall.argmax()))
        parts.append(slice(part.start + margins[0], part.stop - margins[1]))
    return tuple(parts)


def _along(values: Array, axis: int) -> Array:
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).sum(axis=1)


def _strongest(cells: Cells, dispersion: float) -> tuple[slice, ...] | None:
    """Of boxes that stand far above their surroundings, the likeliest, with room for its tails."""
    counts, exposure = cells.counts.astype(float), cells.exposure
    wider = _SURROUNDINGS[counts.ndim]
    least = max(_FEWEST * dispersion, _LEAST_SHARE * counts.sum())

    def summed(values: Array, side: int) -> Array:
        return ndimage.uniform_filter(values, side, mode="constant") * side**values.ndim

    best, box = 0.0, None
    for side in (2 ** np.arange(int(np.log2(max(max(counts.shape) / 4 / wider, 1))) + 1)).tolist():
        inside = summed(counts, side)
        (full,) = np.nonzero(inside.ravel() > least - 1e-6)
        if not full.size:
            continue
        inside, size = inside.flat[full], summed(exposure, side).flat[full]
        around = summed(counts, wider * side).flat[full] - inside
        room = summed(exposure, wider * side).flat[full] - size
        sharp = inside * room > _CONTRAST * (around + dispersion) * size
        rest = (counts.sum() - inside + 1) / exposure.sum()
        gain = sharp * inside * np.log((inside / (rest * size)).clip(min=1))
        if gain.max() > best:
            best, margin = gain.max(), (side - 1) // 2
            firsts = np.array(np.unravel_index(full[gain.argmax()], counts.shape)) - side // 2
            box = tuple(slice(max(i - margin, 0), i + side + margin) for i in firsts)
    return box


def _finer(data: Observations, burst: Cells) -> Cells:
    n = burst.counts.size
    parts = -(-_BURST_CELLS // n)
    edges = np.interp(np.arange(n * parts + 1) / parts, np.arange(n + 1), burst.edges)
    return data.cells(edges) if (np.diff(edges) > 0).all() else burst  # floats have a last digit


def reference_bandwidths(cells: Cells) -> Array:
    """Silverman's rule along each axis, for a burst with too few cells to hold any out."""
    found = []
    for axis, edges in enumerate(cells.axes):
        counts = _along(cells.counts, axis)
        sd = np.sqrt(np.cov(midpoints(edges), aweights=counts, ddof=0))
        quartiles = np.interp([0.25, 0.75], np.append(0, counts.cumsum()) / counts.sum(), edges)
        rule = (
            0.9
            * np.minimum(sd, np.ptp(quartiles) / 1.34)
            * counts.sum() ** (-1 / (4 + len(cells.axes)))
        )
        found.append(max(rule, np.diff(edges).min() / 4))
    return np.array(found)


@dataclass(frozen=True, eq=False)
class BurstCurve(Curve, tag="estimators.BurstCurve"):
    """Independent estimates: at each point that of the burst which holds it, or of the rest."""

    rest: KernelCurve
    bursts: tuple[KernelCurve, ...]

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def count_dispersion(self) -> float:
        return self.rest.dispersion

    @cached_property
    def grid(self) -> Axes:  # type: ignore[override]
        sets = zip(self.rest.grid, *(burst.cells.axes for burst in self.bursts), strict=True)
        return tuple(reduce(np.union1d, edges) for edges in sets)

    def _parts(self, points: Array) -> list[tuple[KernelCurve, Array]]:
        rows, left = points.reshape(len(points), -1), np.ones(len(points), dtype=bool)
        parts = []
        for burst in self.bursts:
            low, high = np.transpose([edges[[0, -1]] for edges in burst.cells.axes])
            last = high == [edges[-1] for edges in self.rest.cells.axes]
            own = left & ((rows >= low) & ((rows < high) | last)).all(axis=1)
            parts.append((burst, own))
            left = left & ~own
        return [(curve, own) for curve, own in [*parts, (self.rest, left)] if own.any()]

    def _joined(self, answer: Callable[[KernelCurve, Array], Array], points: Array) -> Array:
        parts = self._parts(points)
        values = np.concatenate([answer(curve, points[own]) for curve, own in parts], axis=-1)
        return values[..., np.argsort(np.concatenate([np.flatnonzero(own) for _, own in parts]))]

    def mean(self, points: Array) -> Array:
        return self._joined(KernelCurve.mean, points)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self._joined(lambda curve, own: curve.draws(own, n, rng), points)

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        lower, upper = self._joined(lambda curve, own: np.array(curve.interval(own, prob)), points)
        return lower, upper

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        estimates, _, uppers = np.transpose(
            [curve.total(points[own], weights[own], prob) for curve, own in self._parts(points)]
        )
        estimate, reach = float(estimates.sum()), float(np.linalg.norm(uppers - estimates))
        return estimate, max(estimate - reach, 0.0), estimate + reach
