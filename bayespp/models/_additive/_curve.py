"""The posterior of a rate whose log is a sum of terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data._grid import cell_centres
from bayespp.models._additive._basis import Basis, Effect
from bayespp.models._additive._noise import excess
from bayespp.result import Fit, SampledCurve
from bayespp.result._curve import BATCH_VALUES


@dataclass(frozen=True, eq=False)
class TermDraws(SampledCurve, tag="models.TermDraws"):
    """``exp(intercept + effects)``, where `intercept` is over chain and draw.

    Given the rate, counts have `dispersion` times the Poisson variance, and each trial's rate is
    multiplied by a gamma gain of mean 1 and shape `gain_shape`, where those have draws. With a
    `bin_count`, the mean count of the data's bins, each bin has its own gain instead.

    With draws of `growth`, that dispersion is at the `usual` level, and its excess grows as
    `_noise.excess` says. The level is given as a bin's count over all trials, and as one trial's
    count in a unit of time.
    """

    axes: Axes
    intercept: Array
    effects: tuple[Effect, ...]
    dispersion: Array | None = None
    gain_shape: Array | None = None
    bin_count: float | None = None
    growth: Array | None = None
    usual: tuple[float, float] = (1.0, 1.0)

    @property
    def grid(self) -> Axes:
        return self.axes

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.intercept.shape[0], self.intercept.shape[1]

    @property
    def bases(self) -> list[Basis]:
        return [effect.basis for effect in self.effects]

    @property
    def forecasts(self) -> bool:
        return len(self.axes) == 1 and all(basis.forecasts for basis in self.bases)

    @property
    def count_dispersion(self) -> float:
        if self.bin_count is not None and self.gain_shape is not None:
            return 1 + self.bin_count / float(np.median(self.gain_shape))
        return 1.0 if self.dispersion is None else float(np.median(self.dispersion))

    @property
    def trial_gain_shape(self) -> float | None:
        by_trial = self.gain_shape is not None and self.bin_count is None
        return float(np.median(self.gain_shape)) if by_trial else None  # type: ignore[arg-type]

    def count_variance(self, expected: Array) -> Array:
        if self.growth is not None:
            extra, level = self.count_dispersion - 1, expected / self.usual[0]
            return expected * (1 + excess(extra, np.median(self.growth), level))
        if self.gain_shape is None or self.bin_count is None:
            return super().count_variance(expected)
        return expected + expected**2 / np.median(self.gain_shape)

    def evaluate(self, points: Array, index: Array) -> Array:
        values = np.repeat(self.intercept.ravel()[index, None], len(points), axis=1)
        for effect in self.effects:
            values += effect.at(points, index)
        return np.exp(values, out=values)

    def refine(self, axes: Axes) -> Axes:
        refined = super().refine(axes)
        for basis in self.bases:
            edges, breaks = refined[0], basis.breaks
            edges = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
            refined = (edges, *refined[1:])
        return refined

    def expected_counts(self, edges: Array, exposure: Array, index: Array) -> Array:
        """The mean count in bins of time, for each of these draws."""
        (fine,) = self.refine((edges,))
        points, first = cell_centres((fine,)), np.searchsorted(fine, edges[:-1])
        chunks = np.array_split(index, -(-index.size * points.size // BATCH_VALUES))
        mass = [np.add.reduceat(self.evaluate(points, i) * np.diff(fine), first, 1) for i in chunks]
        return np.concatenate(mass) * exposure / np.diff(edges)

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        index = rng.choice(self.n_samples, n, replace=n > self.n_samples)
        expected = self.expected_counts(edges, exposure, index)
        if self.gain_shape is not None:
            shape = self.gain_shape.ravel()[index, None]
            size = shape.shape if self.bin_count is None else expected.shape
            expected = expected * rng.gamma(shape, 1 / shape, size)
        if self.dispersion is not None:
            extra = self.dispersion.ravel()[index, None] - 1
            if self.growth is not None:  # by the rate, so that wide bins are sums of narrow ones
                level = expected / np.diff(edges) / self.usual[1]
                extra = excess(extra, self.growth.ravel()[index, None], level)
            extra = np.maximum(extra, 1e-12)
            expected = rng.gamma(expected / extra, extra)
        if not expected.max() < 1e18:
            raise ValueError("Some draws of the rate grow without bound. Forecast less far ahead.")
        return rng.poisson(expected)


def factor_fit(data: Any, curve: TermDraws, effect: Effect, term: Any) -> Fit:
    """One term of a curve, as a fit of its own."""
    alone = TermDraws(curve.axes, np.zeros_like(curve.intercept), (effect,))
    return Fit(data, alone, method=term, units="factor on the rate")
