"""How a rate on a fine grid of true times becomes mean counts in bins of recorded times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from bayespp._io._stored import Stored
from bayespp._types import Array, Axes
from bayespp.data._time._errors import Noise
from bayespp.models._additive._noise import excess
from bayespp.result import SampledCurve

_TAIL = 1e-4  # errors beyond it on either side are moved in to it
_GROUPS = 16  # parts of a sampled law whose shares are learned; each adds a parameter
_WITHIN_GROUP = (np.arange(256) + 0.5) / 256
FLOOR = 1e-9  # of the mean rate, which hides the rounding in a running total


def _groups(noise: Noise) -> tuple[Array, Array, Array]:
    """Errors and their masses, a row for each part of the law, and the sample's count in each.

    A sample becomes a histogram between order statistics, which are closest in the tails.
    """
    if noise.is_known:
        return noise.values[None], noise.masses[None], np.ones(1)
    m = noise.values.size
    ranks = np.rint((m - 1) * ndtr(np.linspace(-1, 1, _GROUPS + 1) * ndtri(1 - 1 / (m + 1))))
    ranks = np.union1d(ranks[1:-1], [0, m - 1]).astype(int)
    knots = noise.values[ranks]
    values = knots[:-1, None] + np.diff(knots)[:, None] * _WITHIN_GROUP
    return values, np.full(values.shape, 1 / _WITHIN_GROUP.size), np.diff(ranks) * m / (m - 1)


@dataclass(frozen=True, eq=False)
class Blur(Stored, tag="models.Blur"):
    """Cells of recorded time, `step` wide from `start`, and the law of the error in whole cells.

    The law is a mixture of the rows of `taps`, whose columns are lags from `early` on. The cells
    of true time reach past the recorded ones as far as the lags do.
    """

    start: float
    step: float
    size: int
    early: int
    taps: Array
    sample_counts: Array

    @classmethod
    def of(cls, noise: Noise, span: tuple[float, float], step: float, periodic: bool) -> "Blur":
        length, (values, masses, counts) = span[1] - span[0], _groups(noise)
        if periodic:
            step = length / max(1, round(length / step))
            middle = float(noise.quantile(0.5))
            away = (values - middle + length / 2) % length - length / 2
            values = middle - length * round(middle / length) + away
            order = np.argsort(values, axis=None)
            law = masses * counts[:, None] / counts.sum()
            noise = Noise(values.ravel()[order], law.ravel()[order], noise.sample_size)
            ends = tuple(noise.quantile([_TAIL, 1 - _TAIL]))
        else:
            ends = noise.reach(length, _TAIL)
        lags = values.clip(*ends) / step
        early, whole = int(np.floor(lags.min())), np.floor(lags)
        # Sharing a mass between the two nearest lags is exact for a rate that is flat in cells.
        taps = np.zeros((len(counts), int(whole.max()) - early + 2))
        row, column = np.arange(len(counts))[:, None], whole.astype(int) - early
        np.add.at(taps, (row, column), masses * (whole + 1 - lags))
        np.add.at(taps, (row, column + 1), masses * (lags - whole))
        return cls(span[0], step, int(np.ceil(length / step - 1e-6)), early, taps, counts)

    @property
    def is_learned(self) -> bool:
        return len(self.taps) > 1

    @property
    def shares(self) -> Array:
        """The expected weights of the rows of `taps`."""
        return self.sample_counts / self.sample_counts.sum()

    @property
    def share_covariance(self) -> Array:
        shares = self.shares
        return (np.diag(shares) - np.outer(shares, shares)) / (self.sample_counts.sum() + 1)

    @property
    def n_lags(self) -> int:
        return self.taps.shape[1]

    @property
    def lags(self) -> Array:
        return (self.early + np.arange(self.n_lags)) * self.step

    @cached_property
    def sources(self) -> Array:
        """The centres of the cells of true time."""
        cells = np.arange(self.size + self.n_lags - 1) + 0.5
        return self.start - self.lags[-1] + cells * self.step

    def position(self, t: Array) -> Array:
        return np.round((t - self.start) / self.step, 6).clip(0, self.size)


@dataclass(frozen=True, eq=False)
class Stretches:
    """Means of a row of `size` cells from `low` to `high`, which need not be whole."""

    low: Array
    high: Array
    size: int

    @cached_property
    def matrix(self) -> sparse.csr_array:
        first = np.floor(self.low).astype(int)
        offsets = np.concatenate([[0], np.cumsum(np.ceil(self.high).astype(int) - first)])
        row = np.repeat(np.arange(first.size), np.diff(offsets))
        cell = np.arange(offsets[-1]) - offsets[row] + first[row]
        overlap = np.minimum(cell + 1, self.high[row]) - np.maximum(cell, self.low[row])
        weights = overlap / (self.high - self.low)[row]
        return sparse.csr_array((weights, cell, offsets), shape=(first.size, self.size))

    def tensor(self, values: Any) -> Any:
        """The same in the open PyMC model, through a running total."""
        import pymc as pm
        import pytensor.tensor as pt

        before = pt.cumsum(values) - values
        totals = []
        for name, end in (("low", self.low), ("high", self.high)):
            whole = np.minimum(np.floor(end), self.size - 1)
            cell = pm.Data(f"{name}_cell", whole.astype(int))
            totals.append(before[cell] + pm.Data(f"{name}_part", end - whole) * values[cell])
        return (totals[1] - totals[0]) / pm.Data("cells_in_bin", self.high - self.low) + FLOOR


@dataclass(frozen=True, eq=False)
class HiddenDraws(SampledCurve, tag="models.HiddenDraws"):
    """The rate of the true times or, if `blurred`, that of the recorded ones."""

    rate: SampledCurve
    blur: Blur
    shares: Array  # a row for each draw
    blurred: bool = False

    @property
    def grid(self) -> Axes:
        return self.rate.grid

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.rate.sample_shape

    @property
    def count_dispersion(self) -> float:
        return self.rate.count_dispersion

    def count_variance(self, expected: Array) -> Array:
        return self.rate.count_variance(expected)

    def excess_variance(self, rate: Array) -> Array:
        curve: Any = self.rate
        if getattr(curve, "growth", None) is None:
            return super().excess_variance(rate)
        return excess(self.count_dispersion - 1, np.median(curve.growth), rate / curve.usual[1])

    def recorded(self) -> "HiddenDraws":
        return self._replace(blurred=True)

    def evaluate(self, points: Array, index: Array) -> Array:
        if not self.blurred:
            return self.rate.evaluate(points, index)
        from scipy import signal  # slow to import

        blur, rates = self.blur, self.rate.evaluate(self.blur.sources, index)
        cells = signal.fftconvolve(rates, self.shares[index] @ blur.taps, "valid", axes=1)
        cells = cells.clip(min=FLOOR * rates.mean(axis=1, keepdims=True))
        place = (blur.position(points) - 0.5).clip(0, blur.size - 1)
        left = np.floor(place).astype(int)
        right = np.minimum(left + 1, blur.size - 1)
        return cells[:, left] + (place - left) * (cells[:, right] - cells[:, left])
