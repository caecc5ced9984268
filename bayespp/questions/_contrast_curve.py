"""The ratio or the difference of two curves."""

from dataclasses import dataclass

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data._grid import midpoints
from bayespp.result import Curve, SampledCurve


@dataclass(frozen=True, eq=False)
class ContrastCurve(Curve, tag="questions.ContrastCurve"):
    """On the first curve's clock, whose time t is ``shift + scale * t`` on the second's."""

    first: Curve
    second: Curve
    kind: str
    edges: Array
    shift: float
    scale: float
    factor: float  # on the second's values: `scale` for a rate, and 1 for what has no unit
    least: float  # what an estimate of zero or below counts as in a ratio
    paired: bool  # whether both are parts of one sampled posterior, whose draws go together

    @property
    def grid(self) -> Axes:
        return (self.edges,)

    @property
    def band_kind(self) -> str:
        kinds = {self.first.band_kind, self.second.band_kind}
        return "credible" if kinds == {"credible"} else "confidence"

    @property
    def null(self) -> float:
        """The curve's value where the two are equal."""
        return 1.0 if self.kind == "ratio" else 0.0

    def combine(self, first: Array, second: Array) -> Array:
        if self.kind == "ratio":
            return np.asarray(np.maximum(first, self.least) / np.maximum(second, self.least))
        return first - second

    def both_means(self, points: Array) -> tuple[Array, Array]:
        second = self.second.mean(self.shift + self.scale * points)
        return self.first.mean(points), self.factor * second

    def both_draws(self, points: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        first, second, other = self.first, self.second, self.shift + self.scale * points
        if self.paired and isinstance(first, SampledCurve) and isinstance(second, SampledCurve):
            index = rng.choice(first.n_samples, n, replace=n > first.n_samples)
            return first.evaluate(points, index), self.factor * second.evaluate(other, index)
        return first.draws(points, n, rng), self.factor * second.draws(other, n, rng)

    def mean(self, points: Array) -> Array:
        # The mean of a ratio is ruled by the draws in which its denominator is near zero.
        return self.combine(*self.both_means(points))

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self.combine(*self.both_draws(points, n, rng))

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        if self.kind == "ratio":
            return super().envelope(points, prob)
        # A difference may be negative in draws where its pointwise band is not.
        every = np.concatenate([points, midpoints(self.edges)])
        lower, upper = self.interval(every, prob)
        centre, reach = (lower + upper) / 2, ((upper - lower) / 2).clip(min=1e-300)
        worst = [(np.abs(batch - centre) / reach).max(axis=1) for batch in self.batches(every)]
        reach *= max(1.0, np.quantile(np.concatenate(worst), prob))
        return (centre - reach)[: len(points)], (centre + reach)[: len(points)]
