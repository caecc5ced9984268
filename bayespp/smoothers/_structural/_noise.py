"""The noise that each cell has by itself: ordinary, or now and then an outlier."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from bayespp._io._stored import Stored
from bayespp._numerics._sites import poisson_sites
from bayespp._types import Array

N_VARIANCES = 4  # even noise; noise that is larger at low counts; holidays'; and outliers'
_SIZES = 64  # of outliers
_SURGE_SHARE = 0.2  # of the mean; below it, a shortfall in the total is not put down to surges
_MOST_VARIANCE = 3.0  # of a forecast's ordinary noise, so that a mean of draws is steady
_WIDE, _WIDE_CELLS = 1.0, 30  # the variance, and cells, from which the record's own noise is used
_LEFT_VARIANCE = 0.05  # blurs those sizes, so that a forecast can pass the largest
_REACH = 4.0  # sds, at which normal draws are cut


def noise_shapes(expected: Array, holiday: Array) -> Array:
    """What multiplies each of the ordinary variances, in rows."""
    return np.array([np.ones(expected.size), 1 / (expected + 2), holiday])


class Tilt(NamedTuple):
    """The sites of counts under ordinary noise and as outliers, in two rows."""

    mean: Array  # of the signal, given the other cells
    variance: Array
    precision: Array
    shift: Array
    chance: Array

    @classmethod
    def of(
        cls, mean: Array, variance: Array, counts: Array, base: Array, noise: Array, share: float
    ) -> "Tilt":
        """`base` is the expected count at a signal of 0, and `share` that of outliers."""
        precision, shift, evidence = np.stack(
            [poisson_sites(mean, variance + own, counts, base) for own in noise], axis=1
        )
        outlier = expit(evidence[1] - evidence[0] + logit(share))
        return cls(mean, variance, precision, shift, np.array([1 - outlier, outlier]))

    def usual(self, values: Array, base: Array) -> float:
        """An average over the cells, weighed by their median counts."""
        return float(np.average(values, weights=base * np.exp(self.mean - self.mean.max())))

    def derivatives(self, noise: Array) -> tuple[Array, Array]:
        """The gradient and curvature of each row's log evidence in the signal's mean."""
        shrink = 1 / (1 + self.precision * (self.variance + noise))
        return (self.shift - self.precision * self.mean) * shrink, self.precision * shrink

    def site(self, noise: Array) -> tuple[Array, Array]:
        """The value and weight that move the signal's mean as the mixture does.

        The weight leaves out the spread between the two rows, which could make it negative.
        """
        gradient, curvature = (self.chance * np.array(self.derivatives(noise))).sum(axis=1)
        curvature = curvature.clip(min=1e-9)
        weight = curvature / (1 - curvature * self.variance).clip(min=1e-9)
        return self.mean + gradient / curvature, weight


@dataclass(frozen=True, eq=False)
class Outliers(Stored, tag="smoothers.Outliers"):
    """A share of cells has one of these `sizes`, each as likely, added to its log rate.

    Noise as `wide` as that of intermittent demand is far from log-normal. Every cell then has one
    of the sizes, which stand for the ordinary noise too.
    """

    share: float
    sizes: Array
    last: float  # the square of the last cell's size, times the chance that it is an outlier
    wide: bool

    @classmethod
    def like_those_in(cls, tilt: Tilt, noise: Array, share: float, base: Array) -> "Outliers":
        """The record's own sizes, so that a closure foretells no surge."""
        wide = tilt.usual(noise[0], base) > _WIDE and base.size >= _WIDE_CELLS
        rows, spread = (slice(None), noise) if wide else (slice(1, 2), noise[1:] - noise[0])
        gradient, curvature = (both[rows] for both in tilt.derivatives(noise))
        mean, chance = (spread * gradient).ravel(), tilt.chance[rows].ravel()
        sd = np.sqrt((spread - spread**2 * curvature).clip(min=0)).ravel()
        # One surge alone is no pattern, and would sway every mean: the second largest is the cap.
        falling = np.argsort(-mean)
        second = falling[min(np.searchsorted(chance[falling].cumsum(), 1.5), mean.size - 1)]
        cap = max(mean[second] + sd[second], 0 if wide else 3 * np.sqrt(np.median(noise[0])))
        prior = np.sqrt(spread.mean()) * ndtri((np.arange(8) + 0.5) / 8)  # worth one cell
        sizes = np.concatenate([mean - sd, mean + sd, prior.clip(min=-cap)])
        weights = np.concatenate([chance / 2, chance / 2, np.full(8, 1 / 8)])
        order = np.argsort(sizes)
        levels = (np.arange(_SIZES) + 0.5) / _SIZES * weights.sum()
        picked = sizes[order][np.searchsorted(weights[order].cumsum(), levels)]
        last = 0.0 if wide else float(chance[-1] * mean[-1] ** 2)
        return cls(share, picked.clip(max=cap), last, wide)

    @property
    def _chance(self) -> float:
        return 1.0 if self.wide else self.share

    def _ordinary(self, variance: Array) -> Array:
        return variance.clip(max=_LEFT_VARIANCE if self.wide else _MOST_VARIANCE)

    def scaled(self, factor: float) -> "Outliers":
        """With larger surges, which raise the mean by this factor, if surges are much of it."""
        surges = self._chance * np.mean(np.exp(self.sizes) * (self.sizes > 0)) / self.moment(1)
        if factor <= 1 or surges < _SURGE_SHARE:
            return self
        return replace(self, sizes=self.sizes + (self.sizes > 0) * np.log1p((factor - 1) / surges))

    def moment(self, power: int) -> float:
        return float(1 - self._chance + self._chance * np.exp(power * self.sizes).mean())

    def log_mean(self, variance: Array) -> Array:
        """The log of the mean factor, with ordinary noise of this variance."""
        return np.asarray(self._ordinary(variance) / 2 + np.log(self.moment(1)))

    def relative_variance(self, variance: Array) -> Array:
        spread = np.exp(self._ordinary(variance))
        return np.asarray(spread * self.moment(2) / self.moment(1) ** 2 - 1)

    def factors(self, variance: Array, rng: np.random.Generator) -> Array:
        """Draws with mean 1, one for each variance of ordinary noise."""
        logs = rng.standard_normal(variance.shape).clip(-_REACH, _REACH)
        logs *= np.sqrt(self._ordinary(variance))
        hit = rng.random(variance.shape) < self._chance
        logs[hit] += rng.choice(self.sizes, int(hit.sum()))
        return np.asarray(np.exp(logs - self.log_mean(variance)))
