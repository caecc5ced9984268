"""A quick normal approximation to the posterior, which guides the sampler but is not its target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy import linalg

from bayespp._numerics._newton import maximise
from bayespp._types import Array
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import CellGrid

Scales = tuple[Array, dict[str, Array]]  # the coefficients' prior sd, and what sets it

# These bear on the pilot's time and the sampler's, and were set by trial on simulated rates.
_ROUNDS = 12  # of estimating the scales
_CAUTION = 0.1  # the share of the upper bound in `Evidence.deviance`
_NEWTON_STEPS = 30  # in one round
_VAGUE_SD = 10.0  # of the pilot's own intercept
INTERCEPT_SD = 2.0  # of the default prior, about the log of the overall rate


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data say of each coefficient when its own prior is set aside."""

    estimate: Array
    information: Array
    sd: Array | None = None  # the prior under which the other coefficients were fitted

    @property
    def squares(self) -> Array:
        """Squared z scores."""
        return self.estimate**2 * self.information

    def deviance(self, sd: Array) -> float:
        """Minus twice the log marginal likelihood of these prior scales, less a constant.

        It is exact for unrelated coefficients. Where they can stand in for each other, steps on it
        overshoot, so part is replaced by an upper bound with the same gradient at the last `sd`.
        """
        spread = 1 + sd**2 * self.information
        apart = float(np.sum(np.log(spread) + self.squares / spread))
        if self.sd is None:
            return apart
        share = 1 - 1 / (1 + self.sd**2 * self.information)
        bound = np.sum(share * (sd / self.sd) ** 2 + (share * self.estimate / sd) ** 2)
        return apart + _CAUTION * float(bound - apart)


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
        return 2 * (signal / (1 + signal)) ** 2


def overall_log_rate(counts: Array, exposure: Array) -> float:
    return float(np.log((counts.sum() + 0.5) / exposure.sum()))


def usual_log_rate(counts: Array, exposure: Array) -> float:
    """The centre of the intercept's default prior.

    Centred on next to no events, it would rule out rates that such data allow. With the floor, a
    record with none has about Jeffreys' upper limit.
    """
    return float(np.log(max(counts.sum() + 0.5, 12) / exposure.sum()))


class _Regression:
    """Poisson regression on several designs, with independent normal priors."""

    def __init__(self, grid: CellGrid, designs: Sequence[Design]) -> None:
        self.counts = grid.counts
        self.designs = [Design([np.ones((1, 1))], np.zeros(self.counts.size, int)), *designs]
        self.offset = np.log(grid.exposure) + overall_log_rate(self.counts, grid.exposure)
        ends = np.cumsum([0, *(design.size for design in self.designs)])
        self.blocks = [slice(*pair) for pair in pairwise(ends)]
        self.mode = np.zeros(ends[-1])

    def log_mean(self, coefficients: Array) -> Array:
        pairs = zip(self.designs, self.blocks, strict=True)
        return self.offset + sum(design.values(coefficients[own]) for design, own in pairs)

    def _information(self, weights: Array) -> Array:
        matrix = linalg.block_diag(*(design.gram(weights) for design in self.designs))
        for (a, rows), (b, columns) in combinations(zip(self.designs, self.blocks, strict=True), 2):
            matrix[rows, columns] = a.cross(b, weights)
            matrix[columns, rows] = matrix[rows, columns].T
        return matrix

    def maximise(self, sd: Array, dispersion: float, tolerance: float) -> Array:
        """Move to the mode. Return the covariance of the coefficients over their prior sd."""

        factor, start = np.eye(sd.size), self.mode

        def log_posterior(coefficients: Array) -> tuple[float, Array]:
            log_mean = self.log_mean(coefficients)
            expected = np.exp(log_mean.clip(max=200))
            fit = (self.counts @ log_mean - expected.sum()) / dispersion
            return fit - 0.5 * np.sum((coefficients / sd) ** 2), expected

        def newton_step(coefficients: Array, expected: Array) -> tuple[Array, Array]:
            nonlocal factor, start
            score = [design.sums((self.counts - expected) / dispersion) for design in self.designs]
            gradient, start = np.concatenate(score) - coefficients / sd**2, coefficients
            precision = self._information(expected / dispersion) * np.outer(sd, sd)
            precision[np.diag_indices(sd.size)] = precision.diagonal() * (1 + 1e-12) + 1
            factor = linalg.cholesky(precision, lower=True, check_finite=False)
            step = linalg.cho_solve((factor, True), sd * gradient, check_finite=False)
            return gradient, sd * step

        best = maximise(log_posterior, newton_step, self.mode, tolerance, _NEWTON_STEPS).estimate
        # The tolerance is loose, so the last step, which nothing checked, may overshoot.
        self.mode = max(best, start, key=lambda coefficients: log_posterior(coefficients)[0])
        lower = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
        return lower + np.tril(lower, -1).T

    def dispersion(self, parameters: float) -> float:
        mean = np.exp(self.log_mean(self.mode))
        pearson = np.sum((self.counts - mean) ** 2 / (mean + 0.1))
        return max(1.0, pearson / max(np.sum(mean / (mean + 0.1)) - parameters, mean.size / 10))


def run_pilot(
    grid: CellGrid,
    estimators: Sequence[Callable[[Evidence | None], Scales]],
    designs: Sequence[Design],
    dispersion: float | None,
) -> list[Guide]:
    """Alternate Newton steps with empirical Bayes estimates of the priors' scales.

    Each design has an estimator of its scales. The dispersion, if it is None, is estimated too.
    """
    fit = _Regression(grid, designs)
    blocks = fit.blocks[1:]
    scales = [estimator(None) for estimator in estimators]
    phi = dispersion or fit.dispersion(1) ** 0.5
    for turn in range(_ROUNDS):
        sd = np.concatenate([[_VAGUE_SD], *(own for own, _ in scales)])
        covariance = fit.maximise(sd, phi, tolerance=1 + 0.02 * sd.size)
        kept = covariance.diagonal().clip(1e-14, 1 - 1e-12)  # the share of the prior's variance
        estimate, information = fit.mode / (1 - kept), (1 / kept - 1) / sd**2
        evidence = [Evidence(estimate[own], information[own], sd[own]) for own in blocks]
        newer = [estimator(own) for estimator, own in zip(estimators, evidence, strict=True)]
        moved = np.concatenate([[_VAGUE_SD], *(own for own, _ in newer)])
        change = np.log((1 + moved**2 * information) / (1 + sd**2 * information))
        previous, phi = phi, dispersion or fit.dispersion(np.sum(1 - kept))
        if turn == _ROUNDS - 1 or (np.abs(change).max() < 0.3 and abs(phi / previous - 1) < 0.1):
            break
        scales = newer
    covariance[np.diag_indices(sd.size)] *= 1 + 1e-10
    root = np.zeros_like(covariance)  # the intercept is left out, which marginalises it
    root[1:, 1:] = sd[1:, None] * linalg.cholesky(covariance[1:, 1:], lower=True)
    guides = []
    for own, found, (_, hyper) in zip(blocks, evidence, newer, strict=True):
        earlier = slice(1, own.start)
        regression = linalg.solve_triangular(
            root[earlier, earlier], root[own, earlier].T, lower=True, trans="T"
        )
        guides.append(Guide(fit.mode[own], sd[own], hyper, found, root[own, own], regression.T))
    return guides
