"""A normal approximation to the deconvolved posterior, which guides the sampler."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from bayespp._types import Array
from bayespp.models._deconvolution._counts import ShiftedCounts
from bayespp.models._reparam._pilot import Evidence, Guide
from bayespp.models._terms._fourier import HarmonicBasis

# A pilot only guides the sampler, so these are judgements that bear on speed alone.
_ROUNDS = 8  # at most, of estimating the prior's scales
_LEVEL_SD = 10.0  # a vague prior for the log level
_NUDGE = 1e-6  # the step of finite differences


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The log-likelihood of a level and the coefficients, tempered by the dispersion."""

    counts: ShiftedCounts
    design: Array
    dispersion: float

    def score(self, x: Array, shares: Array | None = None) -> tuple[float, Array]:
        blur, rate = self.counts.blur, np.exp((self.design @ x).clip(max=50))
        value, gradient = self.counts.score(
            rate, (blur.shares if shares is None else shares) @ blur.taps
        )
        return value / self.dispersion, (gradient * rate) @ self.design / self.dispersion

    def covariance(self, x: Array, sd: Array) -> Array:
        """From the curvature at x, taken as flat in any direction in which it bends upwards."""
        base = self.score(x)[1]
        curvature = np.array([base - self.score(x + _NUDGE * unit)[1] for unit in np.eye(x.size)])
        values, vectors = np.linalg.eigh(
            (curvature + curvature.T) / (2 * _NUDGE) * np.outer(sd, sd)
        )
        return (vectors / (1 + values.clip(min=0))) @ vectors.T * np.outer(sd, sd)

    def maximise(self, x: Array, sd: Array, covariance: Array) -> Array:
        root = linalg.cholesky(covariance, lower=True)
        start = self.score(x)[0]

        def loss(z: Array) -> tuple[float, Array]:
            point = x + root @ z
            value, gradient = self.score(point)
            return 0.5 * np.sum((point / sd) ** 2) + start - value, (
                point / sd**2 - gradient
            ) @ root

        options = {"maxiter": 150, "gtol": 0.01, "ftol": 1e-12}
        found = optimize.minimize(loss, 0 * x, jac=True, method="L-BFGS-B", options=options)
        return x + root @ found.x

    def sensitivity(self, x: Array) -> Array:
        """How the score moves with the weight of each part of the noise law."""
        shares, base = self.counts.blur.shares, self.score(x)[1]
        nudged = shares + _NUDGE * (np.eye(shares.size) - shares)
        return np.column_stack([self.score(x, own)[1] - base for own in nudged]) / _NUDGE


def slide_sd(counts: ShiftedCounts, basis: HarmonicBasis, mode: Array) -> float:
    """How far the rate of shifted trials can slide in time, with their shifts sliding back."""
    blur, law = counts.blur, counts.blur.shares @ counts.blur.taps
    usual = np.sqrt(np.cov(blur.lags, aweights=law, ddof=0) / len(counts.counts))
    slides, scores = usual * np.linspace(-4, 4, 49), []
    for slide in slides:
        rate = np.exp(basis.functions.evaluate(mode, blur.sources - slide))
        level = counts.counts.sum() / counts.exposure.sum() / (counts.visibility @ rate)
        scores.append(counts.score(level * rate, law)[0])
    return float(np.sqrt(special.softmax(scores) @ slides**2))


def find_guide(
    counts: ShiftedCounts, basis: HarmonicBasis, dispersion: float, start: Guide | None = None
) -> Guide:
    """Alternate a search for the mode with empirical Bayes estimates of the prior's scales."""
    columns = basis.functions.design(counts.blur.sources)
    likelihood = _Likelihood(counts, np.column_stack([np.ones(len(columns)), columns]), dispersion)
    sd = np.append(_LEVEL_SD, basis.estimate_scales(None)[0])
    x = np.zeros(sd.size)
    if start is not None:
        x[1 : 1 + start.mode.size] = start.mode
    x[0] = -np.log(counts.visibility @ np.exp(likelihood.design @ x))
    covariance = np.diag(1 / (sd**-2.0 + counts.exposure.sum() / dispersion))
    for turn in range(_ROUNDS):
        x = likelihood.maximise(x, sd, covariance)
        covariance = likelihood.covariance(x, sd)
        kept = (covariance.diagonal() / sd**2).clip(1e-14, 1 - 1e-9)
        information = (1 / kept - 1) / sd**2
        evidence = Evidence((x / (1 - kept))[1:], information[1:])
        newer = np.append(_LEVEL_SD, basis.estimate_scales(evidence)[0])
        if turn == _ROUNDS - 1 or (turn and np.abs(np.log(newer / sd)).max() < 0.2):
            break
        sd = newer
    regression = (covariance @ likelihood.sensitivity(x))[1:]
    root = linalg.cholesky(covariance[1:, 1:], lower=True)
    return Guide(x[1:], sd[1:], {}, evidence, root, regression)
