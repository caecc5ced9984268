"""The posterior over ways to cut a series into stretches of constant rate."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from bayespp._types import Array
from bayespp.data import Cells
from bayespp.smoothers._changes._kernels import filter_starts, sum_stretches
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._series import Series

_MAX_STORED = 2**24  # cells times candidates, which bounds the work arrays at 128 MB
_SHAPES = np.geomspace(0.1, 2000, 44)  # of the rates' gamma prior, from wild to within 2%
_REPORTED = 0.5  # a change is listed if it is more likely than not
_NEGLIGIBLE = 1e-7  # the probability of a stretch that is left out


class Prior(NamedTuple):
    expected: float  # the number of changes
    shape: float = 2.0  # and the gamma law of the rates, whose mean is about 1
    rate: float = 2.0


@dataclass(frozen=True, eq=False)
class ChangeCurve(CellCurve, tag="smoothers.ChangeCurve"):
    """Holds the counts and the prior, and lists the stretches only when they are needed."""

    counts: Array
    probability: Array  # of a boundary at each edge
    prior: tuple[float, float, float]
    candidates: int

    @cached_property
    def stretches(self) -> "PartitionCurve":
        series = Series.of(Cells((self.edges,), self.counts, self.exposure))
        return Cuts(series, self.candidates).stretches(Prior(*self.prior))

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        return self.stretches.shapes(n, rng)

    def changes(self) -> list[tuple[float, float, float, float, float]]:
        return self.stretches.changes()


@dataclass(frozen=True, eq=False)
class PartitionCurve(CellCurve, tag="smoothers.PartitionCurve"):
    """The stretches that the posterior allows, in order of their ends."""

    probability: Array  # of a boundary at each edge
    starts: Array
    ends: Array
    chances: Array
    gamma_shape: Array  # of each stretch's rate
    gamma_rate: Array
    expected: float  # the prior's number of changes
    shape: float  # and the gamma law of its rates
    rate: float

    def partitions(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The stretches of `n` draws, in order of draw and time, and the draw that each is in."""
        running = np.append(0, np.cumsum(self.chances))
        first = np.searchsorted(self.ends, np.arange(self.level.size + 2))
        rows, end = np.arange(n), np.full(n, self.level.size)
        found = []
        while rows.size:
            low, high = first[end], first[end + 1]
            u = running[low] + rng.random(rows.size) * (running[high] - running[low])
            stretch = (np.searchsorted(running, u, side="right") - 1).clip(low, high - 1)
            found.append((rows, stretch))
            end = self.starts[stretch]
            rows, end = rows[end > 0], end[end > 0]
        row, stretch = np.concatenate(found, axis=1)
        order = np.lexsort((stretch, row))
        return stretch[order], row[order]

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        stretch, _ = self.partitions(n, rng)
        rates = rng.gamma(self.gamma_shape[stretch]) / self.gamma_rate[stretch]
        return np.repeat(rates, (self.ends - self.starts)[stretch]).reshape(n, -1)

    def changes(self) -> list[tuple[float, float, float, float, float]]:
        """The median, sd, 95% interval and probability of each change more likely than not.

        Around each peak of the boundaries' probability, a span grows until it holds one change
        on average, or until little more is to be had.
        """
        left = self.probability.copy()
        left[[0, -1]] = 0
        n, reach = left.size, max(2, left.size // 10)
        taken = np.zeros(n, dtype=bool)
        draws = int(np.clip(2**22 // self.probability.sum(), 200, 4000))
        stretch, row = self.partitions(draws, np.random.default_rng(0))
        order = np.argsort(self.starts[stretch])
        cut, row = self.starts[stretch][order], row[order]
        found = []
        for peak in np.argsort(-left)[: np.count_nonzero(left > 0.25 / reach)]:
            if taken[peak]:
                continue
            low, high, mass = peak, peak + 1, left[peak]
            while mass < 0.99 and high - low < 2 * reach:
                sides = [
                    left[max(low - 8, 0) : low].sum() if low > 1 and not taken[low - 1] else -1,
                    left[high : high + 8].sum() if high < n - 1 and not taken[high] else -1,
                ]
                if max(sides) < 1e-3 * left[peak]:
                    break
                new = low - 1 if sides[0] >= sides[1] else high
                low, high, mass = min(low, new), max(high, new + 1), mass + left[new]
            taken[low:high] = True
            inside = slice(*np.searchsorted(cut, [low, high]))
            probability = np.unique(row[inside]).size / draws
            if probability >= _REPORTED:
                times, share = self.edges[low:high], left[low:high] / mass
                sd = np.sqrt(share @ (times - share @ times) ** 2)
                middle, lower, upper = times[np.searchsorted(share.cumsum(), [0.5, 0.025, 0.975])]
                found.append((middle, sd, lower, upper, probability))
        return found


class Solution(NamedTuple):
    log_evidence: float
    curve: ChangeCurve
    likeliest: Prior  # the EM step from the curve's prior


class Cuts:
    """The work arrays for partitions of one series, whose mean rate is taken as 1."""

    def __init__(self, series: Series, candidates: int) -> None:
        n = series.counts.size
        self.series, self.candidates = series, candidates
        self.counts, self.exposure = totals = np.zeros((2, n + 1))
        np.cumsum([series.counts, series.expected], axis=1, out=totals[:, 1:])
        # Changes are as likely in any stretch of time, but fine cells are fine for a reason.
        self.hazard = (np.diff(series.position, prepend=0) + 1 / n) / 2
        most = min(candidates, n + 1, max(16, _MAX_STORED // n))
        self.starts, self.chances = np.empty((n, most), np.int32), np.empty((n, most), np.float32)

    def solve(self, prior: Prior) -> Solution:
        series, (n, most) = self.series, self.starts.shape
        odds = prior.expected * self.hazard
        given = self.counts, self.exposure, prior.shape, prior.rate, self.starts, self.chances
        evidence = filter_starts(
            *given, np.log(odds), np.zeros(most, np.int64), *np.zeros((3, most)),
            np.full((4, 1024), -1.0),
        )  # fmt: skip
        probability, jumps = np.zeros(n + 1), np.zeros((3, n + 1))
        least, stretches, rates, logs = sum_stretches(
            *given, _NEGLIGIBLE, not series.is_fold, probability, jumps
        )
        mass, mean, square = np.maximum(jumps.cumsum(axis=1, out=jumps)[:, :-1], 1e-300)
        mean = np.maximum(mean / mass, least)
        spread = np.maximum(square / mass / mean**2 - 1, 1 / series.total)
        fields = series.counts, probability, (prior[0], prior[1], prior[2]), self.candidates
        # One imagined stretch of Gamma(2, 2) steadies the prior where there are few.
        mean_rate = (rates + 1) / (stretches + 1)
        mean_log = (logs + digamma(2) - np.log(2)) / (stretches + 1)
        scores = _SHAPES * (np.log(_SHAPES / mean_rate) + mean_log - 1) - gammaln(_SHAPES)
        shape = float(_SHAPES[scores.argmax()])
        return Solution(
            evidence - float(np.log1p(odds[1:]).sum()),
            ChangeCurve(*series.law(mean, spread), *fields),
            Prior(float(probability[1:-1].sum()), shape, shape / mean_rate),
        )

    def stretches(self, prior: Prior) -> PartitionCurve:
        curve, (n, most) = self.solve(prior).curve, self.starts.shape
        keep = curve.probability[1:, None].astype(np.float32) * self.chances > _NEGLIGIBLE
        # Each end that a kept stretch leads back to keeps its own likeliest stretch.
        keep[np.arange(n), self.chances.argmax(axis=1)] = True
        index = np.flatnonzero(keep)
        ends, starts = index // most + 1, self.starts.ravel()[index]
        return PartitionCurve(
            curve.edges, curve.exposure, curve.level, curve.variance, curve.probability,
            starts, ends, self.chances.ravel()[index].astype(float),
            prior.shape + (self.counts[ends] - self.counts[starts]),
            prior.rate + (self.exposure[ends] - self.exposure[starts]), *prior,
        )  # fmt: skip
