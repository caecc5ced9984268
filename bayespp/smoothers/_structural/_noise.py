"""The noise that each cell has by itself: ordinary, or now and then an outlier."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from bayespp._io._stored import Stored
from bayespp._numerics._sites import poisson_sites
from bayespp._types import Array

N_VARIANCES = 4  # even noise; noise that is larger at low counts; holidays'; and outliers'
_SIZES = 16
_MOST_VARIANCE = 3.0  # of a forecast's ordinary noise, so that a mean of draws is steady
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
    """A share of cells has one of these `sizes`, each as likely, added to its log rate."""

    share: float
    sizes: Array

    @classmethod
    def like_those_in(cls, tilt: Tilt, noise: Array, share: float) -> "Outliers":
        """The record's own sizes, so that a closure foretells no surge."""
        gradient, curvature = (row[1] for row in tilt.derivatives(noise))
        extra = noise[1] - noise[0]
        mean, sd = extra * gradient, np.sqrt((extra - extra**2 * curvature).clip(min=0))
        prior = np.sqrt(extra.mean()) * ndtri((np.arange(8) + 0.5) / 8)  # worth one outlier
        sizes = np.concatenate([mean - sd, mean + sd, prior])
        weights = np.concatenate([tilt.chance[1] / 2, tilt.chance[1] / 2, np.full(8, 1 / 8)])
        order = np.argsort(sizes)
        levels = (np.arange(_SIZES) + 0.5) / _SIZES * weights.sum()
        picked = sizes[order][np.searchsorted(weights[order].cumsum(), levels)]
        # One surge alone is no pattern, and would sway every mean: the second largest is the cap.
        falling = np.argsort(-mean)
        second = np.searchsorted(tilt.chance[1][falling].cumsum(), 1.5).clip(max=mean.size - 1)
        cap = max(mean[falling[second]] + sd[falling[second]], 3 * np.sqrt(np.median(noise[0])))
        return cls(share, picked.clip(max=min(cap, np.log(1 / share))))

    def moment(self, power: int) -> float:
        return float(1 + self.share * np.expm1(power * self.sizes).mean())

    def log_mean(self, variance: Array) -> Array:
        """The log of the mean factor, with ordinary noise of this variance."""
        return variance.clip(max=_MOST_VARIANCE) / 2 + np.log(self.moment(1))

    def relative_variance(self, variance: Array) -> Array:
        spread = np.exp(variance.clip(max=_MOST_VARIANCE))
        return np.asarray(spread * self.moment(2) / self.moment(1) ** 2 - 1)

    def factors(self, variance: Array, rng: np.random.Generator) -> Array:
        """Draws with mean 1, one for each variance of ordinary noise."""
        logs = rng.standard_normal(variance.shape).clip(-_REACH, _REACH)
        logs *= np.sqrt(variance.clip(max=_MOST_VARIANCE))
        hit = rng.random(variance.shape) < self.share
        logs[hit] += rng.choice(self.sizes, int(hit.sum()))
        return np.asarray(np.exp(logs - self.log_mean(variance)))
