"""The posterior of a regression's rate over rows."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from bayespp._types import Array
from bayespp.data._formula._coding import Design
from bayespp.result import SampledCurve
from bayespp.result._curve import BATCH_VALUES
from bayespp.result._domains._table import MAX_MEAN, TableCurve


def linear_predictor(
    points: Array, coefficients: Array, effects: tuple[Array, ...], index: Array
) -> Array:
    """The log rate of each point in the draws with these flat indices."""
    chain, draw = np.divmod(index, coefficients.shape[1])
    p = coefficients.shape[2]
    total = coefficients[chain, draw] @ points[:, :p].T
    for codes, effect in zip(points[:, p:].T.astype(int), effects, strict=True):
        total += effect[chain, draw][:, codes]
    return total


@dataclass(frozen=True, eq=False)
class RegressionDraws(TableCurve, SampledCurve, tag="models.RegressionDraws"):
    """Draws over (chain, draw, ...). `shape` is the negative binomial's, if counts have one."""

    design: Design
    coefficients: Array
    effects: tuple[Array, ...] = ()
    shape: Array | None = None

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.coefficients.shape[0], self.coefficients.shape[1]

    def evaluate(self, points: Array, index: Array) -> Array:
        return np.exp(
            linear_predictor(points, self.coefficients, self.effects, index).clip(max=700)
        )

    def count_variance(self, expected: Array) -> Array:
        return expected if self.shape is None else expected + expected**2 / np.median(self.shape)

    def draw_counts(
        self, points: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        index = rng.choice(self.n_samples, n, replace=n > self.n_samples)
        expected = self.evaluate(points, index) * exposure
        if self.shape is not None:
            shape = self.shape.ravel()[index, None]
            expected = rng.gamma(shape, expected / shape)
        return rng.poisson(expected.clip(max=MAX_MEAN))

    def log_predictive(self, points: Array, counts: Array, exposure: Array) -> Array:
        if self.shape is None:
            return super().log_predictive(points, counts, exposure)
        parts = min(self.n_samples, -(-self.n_samples * len(points) // BATCH_VALUES))
        sums = []
        for index in np.array_split(np.arange(self.n_samples), parts):
            shape = self.shape.ravel()[index, None]
            success = shape / (shape + self.evaluate(points, index) * exposure)
            sums.append(logsumexp(stats.nbinom.logpmf(counts, shape, success), axis=0))
        return logsumexp(sums, axis=0) - np.log(self.n_samples)
