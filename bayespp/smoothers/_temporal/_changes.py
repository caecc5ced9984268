"""A rate that is constant between changes at unknown times."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import digamma, gammaln

from bayespp._checks import check_integer, check_positive
from bayespp._types import Array
from bayespp.smoothers._core._base import Report, Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._temporal._partition import boundary_probabilities, filter_starts

_MAX_STORED = 2**24  # cells times candidates
_SHAPES = np.geomspace(0.1, 2000, 44)
_REPORTED = 0.5  # the least probability of a change that is listed


@dataclass(frozen=True, repr=False)
class ChangePoints(Smoother, tag="smoothers.ChangePoints"):
    """The rate is constant between changes, averaged over how many there are and where.

    ``fit.summary()`` lists each probable change with an interval for its time, and its
    probability. ``fit.details`` has the same with datetimes, as ``change_time``, ``change_lower``,
    ``change_upper`` and ``change_probability``, and the ``probability`` at every edge of a cell.

    Parameters
    ----------
    expected : float, optional
        The number of changes that the prior expects. By default the evidence chooses it.
    candidates : int
        How many possible times of the last change are tracked. The posterior is exact if there
        are no more cells than this.

    Examples
    --------
    >>> import bayespp as bp
    >>> fit = bp.fit(bp.Counts([9, 11, 10, 12, 2, 1, 3, 2]), bp.smoothers.ChangePoints())
    >>> fit.details["change_time"].values
    array([4.])
    """

    _: KW_ONLY
    expected: float | None = None
    candidates: int = 256

    def __post_init__(self) -> None:
        if self.expected is not None:
            check_positive("expected", self.expected)
        object.__setattr__(
            self, "candidates", check_integer("candidates", self.candidates, 8, 4096)
        )

    def smooth(self, series: Series) -> "PartitionCurve":
        cuts = _Cuts(series, self.candidates)
        if self.expected is not None:
            _, first = cuts.solve(self.expected, 2.0, 2.0)
            return cuts.solve(self.expected, *cuts.likeliest_prior(first))[1]
        if series.guide:  # three numbers carry too little of the held-out events to matter
            whole: Any = self.posterior(series.guide)
            return cuts.solve(whole.expected, whole.shape, whole.rate)[1]
        expected = 3.0
        best, curve = cuts.solve(expected, 2.0, 2.0)
        for _ in range(6):
            found = curve.probability[1:-1].sum()
            # Where changes are vague, the EM step to `found` is slow, so it is lengthened.
            proposed = float(
                np.clip(found * (found / expected).clip(0.2, 2), 0.1, series.counts.size / 2)
            )
            evidence, trial = cuts.solve(proposed, *cuts.likeliest_prior(curve))
            gain = evidence - best
            if gain > 0:
                best, curve, expected = evidence, trial, proposed
            if gain < 0.5:
                break
        return curve

    def report(self, series: Series, curve: "PartitionCurve") -> Report:  # type: ignore[override]
        clock, edges, chance = series.source.clock, curve.edges[1:-1], curve.probability[1:-1]
        changes = np.array(sorted(curve.changes())).reshape(-1, 5)
        rows: dict[str, object] = {"changes": float(chance.sum())}
        notes = []
        for i, (time, sd, lower, upper, probability) in enumerate(changes, 1):
            rows[f"change[{i}]"] = (time, sd, lower, upper)
            rows[f"probability[{i}]"] = probability
            when = (
                clock.describe(
                    float(f"{t:.7g}") if not clock.is_datetime and sd > 1e-6 * abs(t) else t
                )
                for t in (time, lower, upper)
            )
            notes.append(
                "A change near {} ({} to {})".format(*when) + f" has probability {probability:.2f}."
            )
        if len(notes) > 5:
            notes = [f"{len(notes):,} changes are more likely than not; `details` lists them."]
        if clock.is_datetime and notes:
            notes.append(
                f"The summary gives times in units of one {clock.unit} from {clock.describe(0)}."
            )
        details = xr.Dataset(
            {
                "probability": ("time", chance.clip(max=1)),
                "change_time": ("change", clock.to_times(changes[:, 0])),
                "change_lower": ("change", clock.to_times(changes[:, 2])),
                "change_upper": ("change", clock.to_times(changes[:, 3])),
                "change_probability": ("change", changes[:, 4]),
            },
            coords={"time": clock.to_times(edges)},
        )
        return Report(rows, details, tuple(notes))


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


class _Cuts:
    """The work arrays for partitions of one series, whose mean rate is taken as 1."""

    def __init__(self, series: Series, candidates: int) -> None:
        n = series.counts.size
        self.series = series
        self.counts = np.append(0, np.cumsum(series.counts))
        self.exposure = np.append(0, np.cumsum(series.exposure * series.mean_rate))
        # Changes are as likely in any stretch of time, but fine cells are fine for a reason.
        self.hazard = (np.diff(series.position, prepend=0) + 1 / n) / 2
        most = min(candidates, n + 1, max(16, _MAX_STORED // n))
        self.starts, self.chances = np.empty((n, most), np.int32), np.empty((n, most), np.float32)

    def solve(self, expected: float, shape: float, rate: float) -> tuple[float, PartitionCurve]:
        odds, n = expected * self.hazard, self.hazard.size
        most, probability = self.starts.shape[1], np.zeros(n + 1)
        evidence = filter_starts(
            self.counts, self.exposure, np.log(odds), shape, rate, self.starts, self.chances,
            np.zeros(most, np.int64), *np.zeros((3, most)),
        )  # fmt: skip
        boundary_probabilities(self.starts, self.chances, probability)
        # Each end that a kept stretch leads back to keeps its own likeliest stretch.
        weights = probability[1:, None] * self.chances
        keep = weights > 1e-7
        keep[np.arange(n), self.chances.argmax(axis=1)] = True
        index = np.flatnonzero(keep)
        ends, starts = index // keep.shape[1] + 1, self.starts.ravel()[index]
        weights = weights.ravel()[index]
        a = shape + (self.counts[ends] - self.counts[starts])
        b = rate + (self.exposure[ends] - self.exposure[starts])
        mass, mean, square = (
            np.cumsum(np.bincount(starts, x, n + 1) - np.bincount(ends, x, n + 1))[:-1].clip(
                min=1e-300
            )
            for x in (weights, weights * a / b, weights * a * (a + 1) / b**2)
        )
        mean = (mean / mass).clip(min=(a / b).min())
        spread = (square / mass / mean**2 - 1).clip(min=1 / self.series.total)
        chances = self.chances.ravel()[index].astype(float)
        curve = PartitionCurve(
            *self.series.law(mean, spread),
            probability, starts, ends, chances, a, b, expected, shape, rate,
        )  # fmt: skip
        return evidence - float(np.log1p(odds[1:]).sum()), curve

    @staticmethod
    def likeliest_prior(curve: PartitionCurve) -> tuple[float, float]:
        """The EM step for the rates' gamma prior, with one imagined stretch of Gamma(2, 2)."""
        weights = curve.probability[curve.ends] * curve.chances
        a, b, stretches = curve.gamma_shape, curve.gamma_rate, weights.sum() + 1
        mean = (weights @ (a / b) + 1) / stretches
        mean_log = (weights @ (digamma(a) - np.log(b)) + digamma(2) - np.log(2)) / stretches
        fit = _SHAPES * (np.log(_SHAPES / mean) + mean_log - 1) - gammaln(_SHAPES)
        shape = float(_SHAPES[fit.argmax()])
        return shape, shape / float(mean)
