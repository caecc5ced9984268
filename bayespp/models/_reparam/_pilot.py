"""A quick normal approximation to the posterior, which guides the sampler but is not its target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayespp._numerics._newton import maximise
from bayespp._types import Array
from bayespp.models._cells._design import Design

Scales = tuple[Array, dict[str, Array]]  # the coefficients' prior sd, and what sets it

# These bear on the pilot's time and the sampler's, and were set by trial on simulated rates.
_ROUNDS = 12  # of estimating the scales
_CAUTION = 0.1  # the share of the upper bound in `Evidence.deviance`
_NEWTON_STEPS = 30  # in one round
_VAGUE_SD = 10.0  # of the pilot's own intercept
INTERCEPT_SD = 2.0  # of the default prior, about the log of the overall rate


def _over_groups(values: Array) -> Array:
    return values.sum(axis=0) if values.ndim > 1 else values


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data say of each coefficient when its own prior is set aside.

    Groups that share their prior scales have a row each.
    """

    estimate: Array
    information: Array
    sd: Array | None = None  # the prior under which the other coefficients were fitted

    def __getitem__(self, chosen: Any) -> "Evidence":
        sd = None if self.sd is None else self.sd[..., chosen]
        return Evidence(self.estimate[..., chosen], self.information[..., chosen], sd)

    def among(self, columns: Array, size: int) -> "Evidence":
        """As the chosen columns of `size` coefficients, of whose others nothing is known."""

        def spread_out(values: Any, fill: float) -> Array:
            whole = np.full((*self.estimate.shape[:-1], size), fill)
            whole[..., columns] = values
            return whole

        return Evidence(
            *map(spread_out, (self.estimate, self.information, self.sd), (0.0, 0.0, 1.0))
        )

    @property
    def squares(self) -> Array:
        """Squared z scores."""
        return self.estimate**2 * self.information

    def deviance(self, sd: Array) -> float:
        return self.deviance_and_gradient(sd)[0]

    def deviance_and_gradient(self, sd: Array) -> tuple[float, Array]:
        """Minus twice the log marginal likelihood of these prior scales, less a constant.

        It is exact for unrelated coefficients. Where they can stand in for each other, steps on it
        overshoot, so part is replaced by an upper bound with the same gradient at the last `sd`.
        The gradient is in the log of `sd`.
        """
        spread = 1 + sd**2 * self.information
        apart = float(np.sum(np.log(spread) + self.squares / spread))
        gradient = 2 * (1 - 1 / spread) * (1 - self.squares / spread)
        if self.sd is None:
            return apart, _over_groups(gradient)
        share = 1 - 1 / (1 + self.sd**2 * self.information)
        rising, falling = share * (sd / self.sd) ** 2, (share * self.estimate / sd) ** 2
        return (
            apart + _CAUTION * float(np.sum(rising + falling) - apart),
            _over_groups(gradient + _CAUTION * (2 * (rising - falling) - gradient)),
        )


@dataclass(frozen=True, eq=False)
class Guide:
    """One term's approximate posterior, given the coefficients of the terms before it."""

    mode: Array
    sd: Array  # the prior's, as estimated
    hyper: dict[str, Array]  # estimates of what sets `sd`
    evidence: Evidence
    root: Array  # the Cholesky factor of the covariance
    regression: Array  # of these coefficients on the earlier ones

    @property
    def scale_information(self) -> Array:
        """Fisher's information on the log of each coefficient's prior sd."""
        signal = self.sd**2 * self.evidence.information
        return _over_groups(2 * (signal / (1 + signal)) ** 2)

    def split(self, size: int) -> tuple["Guide", "Guide"]:
        """The guides of the first `size` coefficients, and of the rest given those too."""
        first, rest = slice(size), slice(size, None)
        on_first = _regression(self.root, first, rest)
        on_earlier = self.regression[rest] - on_first @ self.regression[first]

        def part(own: slice, regression: Array) -> Guide:
            given = self.mode[own], self.sd[own], self.hyper, self.evidence[own]
            return Guide(*given, self.root[own, own], regression)

        return part(first, self.regression[first]), part(rest, np.hstack([on_earlier, on_first]))


def _regression(root: Array, earlier: slice, own: slice) -> Array:
    """Of some variables on all those before them, from the Cholesky factor of the covariance."""
    solved = linalg.solve_triangular(
        root[earlier, earlier], root[own, earlier].T, lower=True, trans="T"
    )
    return solved.T


class Pilot(NamedTuple):
    """A guide for each term, and in each cell the gradient and curvature of the log likelihood."""

    guides: list[Guide]
    residuals: Array
    weights: Array


def overall_log_rate(counts: Array, exposure: Array) -> float:
    return float(np.log((counts.sum() + 0.5) / exposure.sum()))


def usual_log_rate(counts: Array, exposure: Array) -> float:
    """The centre of the intercept's default prior.

    Centred on next to no events, it would rule out rates that such data allow. With the floor, a
    record with none has about Jeffreys' upper limit.
    """
    return float(np.log(max(counts.sum() + 0.5, 12) / exposure.sum()))


Estimator = Callable[[Evidence | None], Scales]


class Alternation(NamedTuple):
    """Where `alternate` ended: `sd` is over all coefficients, and the lists over blocks."""

    sd: Array
    hypers: list[dict[str, Array]]
    evidence: list[Evidence]
    dispersion: Any


class Regression:
    """Poisson regression on an intercept and several designs, with independent normal priors.

    The last axis of the counts is over cells. Matrices are of the coefficients over their prior sd.
    """

    def __init__(self, cells: Any, designs: Sequence[Design]) -> None:
        self.counts, self.overall = cells.counts, overall_log_rate(cells.counts, cells.exposure)
        self.exposure = cells.exposure * np.exp(self.overall)
        self.designs = [Design([np.ones((1, 1))], np.zeros(self.counts.shape[-1], int)), *designs]
        ends = np.cumsum([0, *(design.size for design in self.designs)])
        self.blocks = [slice(*pair) for pair in pairwise(ends)]
        self.scaled: list[Any] = self.blocks[1:]  # the coefficients of each estimator of scales
        self.mode = np.zeros(ends[-1])

    def log_rate(self, coefficients: Array) -> Array:
        pairs = zip(self.designs, self.blocks, strict=True)
        return np.sum([design.values(coefficients[own]) for design, own in pairs], axis=0)

    def expected(self) -> Array:
        return self.exposure * np.exp(self.log_rate(self.mode))

    def score(self, residuals: Array) -> Array:
        return np.concatenate([design.sums(residuals) for design in self.designs])

    def factorise(self, information: Array) -> None:
        information[np.diag_indices_from(information)] = information.diagonal() * (1 + 1e-12) + 1
        self.factor = linalg.cholesky(information, lower=True, check_finite=False)

    def solve(self, weights: Array, sd: Array, gradient: Array) -> Array:
        """Newton's step. It leaves the Cholesky `factor` of the precision."""
        matrix = linalg.block_diag(*(design.gram(weights) for design in self.designs))
        for (a, rows), (b, columns) in combinations(zip(self.designs, self.blocks, strict=True), 2):
            matrix[rows, columns] = a.cross(b, weights)
            matrix[columns, rows] = matrix[rows, columns].T
        self.factorise(matrix * np.outer(sd, sd))
        return linalg.cho_solve((self.factor, True), gradient, check_finite=False)

    def covariance(self) -> Array:
        lower = np.tril(linalg.lapack.dpotri(self.factor, lower=True)[0])
        return lower + np.tril(lower, -1).T

    def variances(self) -> Array:
        return np.sum(linalg.lapack.dtrtri(self.factor, lower=True)[0] ** 2, axis=0)

    def maximise(self, sd: Array, dispersion: Any, tolerance: float) -> None:
        """Move to the mode."""
        start = self.mode

        def log_posterior(coefficients: Array) -> tuple[float, Array]:
            log_rate = self.log_rate(coefficients)
            expected = self.exposure * np.exp(log_rate.clip(max=200))
            fit = np.sum((self.counts * log_rate - expected) / dispersion)
            return fit - 0.5 * np.sum((coefficients / sd) ** 2), expected

        def newton_step(coefficients: Array, expected: Array) -> tuple[Array, Array]:
            nonlocal start
            start = coefficients
            gradient = self.score((self.counts - expected) / dispersion) - coefficients / sd**2
            return gradient, sd * self.solve(expected / dispersion, sd, sd * gradient)

        best = maximise(log_posterior, newton_step, self.mode, tolerance, _NEWTON_STEPS).estimate
        # The tolerance is loose, so the last step, which nothing checked, may overshoot.
        self.mode = max(best, start, key=lambda coefficients: log_posterior(coefficients)[0])

    def dispersion(self, parameters: float) -> Array:
        """Each count's variance over its mean, which grows with the mean if that is likelier."""
        mean = self.expected()
        squares, share = (self.counts - mean) ** 2 / (mean + 0.1), mean / (mean + 0.1)
        df = max(share.sum() - parameters, np.count_nonzero(mean) / 10)
        options = []
        for shape in (np.ones_like(mean), mean / mean.mean()):
            ratio = 1 + max(0.0, squares.sum() / df - 1) * shape
            for _ in range(8):  # until Pearson's statistic is its degrees of freedom
                ratio = 1 + (ratio - 1) * np.sum(squares / ratio) / df
            options.append(ratio)
        return min(options, key=lambda ratio: np.sum(share * np.log(ratio)))

    def guides(self, found: Alternation) -> list[Guide]:
        """One for each design."""
        covariance = self.covariance()
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-10
        root = np.zeros_like(covariance)  # the intercept is left out, which marginalises it
        root[1:, 1:] = found.sd[1 : len(root), None] * np.linalg.cholesky(covariance[1:, 1:])
        guides = []
        for own, hyper, evidence in zip(
            self.blocks[1:], found.hypers, found.evidence, strict=False
        ):
            given = self.mode[own], found.sd[own], hyper, evidence, root[own, own]
            guides.append(Guide(*given, _regression(root, slice(1, own.start), own)))
        return guides


def alternate(fit: Regression, estimators: Sequence[Estimator], overdispersed: bool) -> Alternation:
    """Alternate Newton steps with empirical Bayes estimates of the priors' scales and the noise."""

    def joined(scales: list[Scales]) -> Array:
        sd = np.full(fit.mode.size, _VAGUE_SD)
        for own, (values, _) in zip(fit.scaled, scales, strict=True):
            sd[own] = values
        return sd

    moved = joined([estimator(None) for estimator in estimators])
    dispersion: Any = fit.dispersion(1) ** 0.5 if overdispersed else 1.0
    for _ in range(_ROUNDS):
        sd, previous = moved, dispersion
        fit.maximise(sd, dispersion, tolerance=1 + 0.02 * sd.size)
        kept = fit.variances().clip(1e-14, 1 - 1e-12)  # the share of the prior's variance
        estimate, information = fit.mode / (1 - kept), (1 / kept - 1) / sd**2
        evidence = [Evidence(estimate[own], information[own], sd[own]) for own in fit.scaled]
        scales = [estimator(own) for estimator, own in zip(estimators, evidence, strict=True)]
        moved = joined(scales)
        change = np.log((1 + moved**2 * information) / (1 + sd**2 * information))
        dispersion = fit.dispersion(np.sum(1 - kept)) if overdispersed else 1.0
        if np.abs(change).max() < 0.3 and abs(np.mean(dispersion / previous) - 1) < 0.1:
            break
    return Alternation(sd, [hyper for _, hyper in scales], evidence, dispersion)


def run_pilot(fit: Regression, estimators: Sequence[Estimator], overdispersed: bool) -> Pilot:
    """Each design has an estimator of its scales."""
    found = alternate(fit, estimators, overdispersed)
    residuals, weights = np.array([fit.counts - fit.expected(), fit.expected()]) / found.dispersion
    return Pilot(fit.guides(found), residuals, weights)
