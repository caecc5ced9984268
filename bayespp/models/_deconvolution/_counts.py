"""The likelihood of counts whose times were shifted, in NumPy and in PyMC.

Rates are relative to the data's mean rate, and exposures are the counts expected at that rate.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from bayespp._types import Array
from bayespp.models._additive._noise import excess, learns_growth, observe_counts, usual_count
from bayespp.models._deconvolution._blur import FLOOR, Blur, Stretches


@dataclass(frozen=True, eq=False)
class ShiftedCounts(ABC):
    """Counts in bins from `starts` to `ends`, given the rate at the sources and the lags' law."""

    blur: Blur
    starts: Array
    ends: Array
    counts: Array
    exposure: Array

    unit: ClassVar[str]  # what LOO leaves out

    @cached_property
    def _bins(self) -> Stretches:
        low = self.blur.position(self.starts).clip(max=self.blur.size - 1e-3)
        return Stretches(low, np.maximum(self.blur.position(self.ends), low + 1e-3), self.blur.size)

    @cached_property
    def visibility(self) -> Array:
        """The share of the expected events that each source gives, if the rate is flat."""
        exposure = np.atleast_2d(self.exposure).sum(axis=0) @ self._bins.matrix
        return np.correlate(exposure, self.blur.shares @ self.blur.taps, "full") / exposure.sum()

    @abstractmethod
    def score(self, rate: Array, law: Array) -> tuple[float, Array]:
        """The Poisson log-likelihood, less a constant, and its gradient in the rate."""

    @abstractmethod
    def observe(self, rate: Any, law: Any, priors: Any, overdispersed: bool) -> None:
        """Add the counts to the open model."""

    @abstractmethod
    def pointwise(
        self, rate: Array, law: Array, extra: Any, rng: Any, growth: float = 0
    ) -> dict[str, Array]:
        """What is worked out afterwards for one draw, with noise as `excess` takes it."""


class EventShifts(ShiftedCounts):
    """Kroll's model 1: the recorded times are Poisson, with the blurred rate."""

    unit = "one bin"

    def _mean(self, rate: Array, law: Array) -> Array:
        return self.exposure * (self._bins.matrix @ np.convolve(rate, law, "valid") + FLOOR)

    def score(self, rate: Array, law: Array) -> tuple[float, Array]:
        mean = self._mean(rate, law)
        gradient = (self.exposure * (self.counts / mean - 1)) @ self._bins.matrix
        return self.counts @ np.log(mean) - mean.sum(), np.correlate(gradient, law, "full")

    def observe(self, rate: Any, law: Any, priors: Any, overdispersed: bool) -> None:
        import pymc as pm
        from pytensor.tensor.signal import convolve1d

        mean = pm.Data("exposure", self.exposure) * self._bins.tensor(
            convolve1d(rate, law, "valid")
        )
        observe_counts(
            priors, mean, self.counts, "bin", overdispersed, growing=learns_growth(priors)
        )

    def pointwise(
        self, rate: Array, law: Array, extra: Any, rng: Any, growth: float = 0
    ) -> dict[str, Array]:
        mean = self._mean(rate, law)
        if extra:
            extra = excess(extra, growth, mean / usual_count(self.counts))
            scores = stats.nbinom.logpmf(self.counts, mean / extra, 1 / (1 + extra))
            mean = rng.gamma(mean / extra, extra)
        else:
            scores = self.counts * np.log(mean) - mean - special.gammaln(self.counts + 1)
        return {"log_likelihood": scores, "posterior_predictive": rng.poisson(mean)}


def _terms(means: Any, counts: Any, exposure: Any, extra: Any, ops: Any) -> tuple[Any, Any, Any]:
    """A count's log probability is ``count * first + exposure * second + third``.

    Extra noise is negative binomial with shape ``exposure / extra``: the dispersion is 1 + `extra`
    at the mean rate. That form keeps the sum over bins a product of matrices at every shift.
    """
    log, gammaln = ops
    positive = exposure + (exposure <= 0)
    if extra is None:
        return log(means), -means, counts * log(positive) - gammaln(counts + 1)
    shape, odds = positive / extra, extra * means
    constant = gammaln(counts + shape) - gammaln(shape) - gammaln(counts + 1)
    return log(odds / (1 + odds)), -log(1 + odds) / extra, constant


def _trial_logp(alike: bool, noisy: bool, counts: Any, *given: Any) -> Any:
    import pytensor.tensor as pt

    means, index, law, exposure, extra = given  # PyMC gives each an axis of trials
    extra, index = extra.ravel()[0] if noisy else None, index[0]
    first, second, third = _terms(means[0], counts, exposure, extra, (pt.log, pt.gammaln))
    joint = counts @ first[index] + (exposure[0] if alike else exposure) @ second[index]
    return pt.logsumexp(joint + pt.log(law + 1e-300), axis=1) + third.sum(axis=1)


def _trial_draws(*given: Array, rng: Any, size: Any = None) -> Array:
    means, index, law, exposure, extra = given
    index, law, noise = index.reshape(index.shape[-2:]), law.ravel(), float(np.ravel(extra)[0])
    lags = rng.choice(law.size, len(exposure), p=law / law.sum())
    gain = rng.gamma(exposure / noise, noise) if noise else exposure
    return rng.poisson(gain * means.ravel()[index[:, lags].T])


class TrialShifts(ShiftedCounts):
    """Kroll's model 2. Each trial's shift is summed out, so no chain sticks at a wrong one."""

    unit = "one whole trial"

    @cached_property
    def _shifted(self) -> tuple[Stretches, Array]:
        """The distinct stretches of true time that bins can show, and which, by bin and lag."""
        back = np.arange(self.blur.n_lags)[::-1]
        ends = (self._bins.low + 1j * self._bins.high)[:, None] + back * (1 + 1j)
        distinct, index = np.unique(ends.round(5), return_inverse=True)
        stretches = Stretches(distinct.real, distinct.imag, self.blur.sources.size)
        return stretches, index.reshape(ends.shape)

    def _joint(self, means: Array, law: Array, extra: float) -> tuple[Array, Array]:
        """Each trial's log-likelihood, and the chance of each of its lags."""
        index, ops = self._shifted[1], (np.log, special.gammaln)
        first, second, third = _terms(means, self.counts, self.exposure, extra or None, ops)
        joint = self.counts @ first[index] + self.exposure @ second[index] + np.log(law + 1e-300)
        top = joint.max(axis=1)
        chances = np.exp((joint - top[:, None]).clip(min=-200))
        total = chances.sum(axis=1)
        return top + np.log(total) + third.sum(axis=1), chances / total[:, None]

    def score(self, rate: Array, law: Array) -> tuple[float, Array]:
        stretches, index = self._shifted
        means = stretches.matrix @ rate + FLOOR
        scores, chances = self._joint(means, law, 0)
        counts, exposure = (
            np.bincount(index.ravel(), (table.T @ chances).ravel())
            for table in (self.counts, self.exposure)
        )
        return scores.sum(), (counts / means - exposure) @ stretches.matrix

    def observe(self, rate: Any, law: Any, priors: Any, overdispersed: bool) -> None:
        import pymc as pm

        from bayespp.models._backend._prior import add_variable

        extra = np.float64(0)
        if overdispersed:
            extra = add_variable(
                priors, "overdispersion", "LogNormal", positive=True, mu=0, sigma=2
            )
            pm.Deterministic("dispersion", 1 + extra)
        stretches, index = self._shifted
        alike = bool((self.exposure == self.exposure[0]).all())
        pm.CustomDist(
            "counts",
            stretches.tensor(rate),
            pm.Data("stretch", index),
            law,
            pm.Data("exposure", self.exposure),
            extra,
            logp=partial(_trial_logp, alike, overdispersed),
            random=_trial_draws,
            signature="(s),(b,l),(l),(b),()->(b)",
            dtype="int64",
            observed=pm.Data("observed_counts", self.counts.astype(float)),
            dims=("trial", "bin"),
        )

    def pointwise(
        self, rate: Array, law: Array, extra: Any, rng: Any, growth: float = 0
    ) -> dict[str, Array]:
        stretches, index = self._shifted
        means = stretches.matrix @ rate + FLOOR
        scores, chances = self._joint(means, law, extra)
        lag = (chances.cumsum(axis=1)[:, :-1] < rng.random((len(scores), 1))).sum(axis=1)
        predicted = _trial_draws(means, index, law, self.exposure, np.array(extra), rng=rng)
        return {
            "log_likelihood": scores,
            "posterior_predictive": predicted.astype(np.min_scalar_type(-2 * predicted.max() - 1)),
            "trial_shift": self.blur.lags[lag],
        }
