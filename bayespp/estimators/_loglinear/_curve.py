"""The sampling law of a log-linear rate, and the exact one of a constant rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtri

from bayespp._numerics._wald import simultaneous_critical
from bayespp._types import Array, Axes
from bayespp.data._grid import cell_centres
from bayespp.estimators._loglinear._form import Form
from bayespp.result import Curve
from bayespp.result._curve import tails

_PROBES = 2000  # places at which the worst error of a whole curve is looked for


def _exp(log_rate: Array) -> Array:
    return np.exp(np.minimum(log_rate, 700))


@dataclass(frozen=True, eq=False)
class FormCurve(Curve):
    form: Form
    axes: Axes

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def forecasts(self) -> bool:
        return len(self.axes) == 1 and not self.form.covariates

    @property
    def grid(self) -> Axes:
        return self.axes


@dataclass(frozen=True, eq=False)
class ConstantEstimate(FormCurve, tag="estimators.ConstantEstimate"):
    """Garwood's interval, which holds for any count, zero included."""

    count: int
    exposure: float

    def limits(self, prob: float) -> tuple[float, float]:
        below, above = tails(prob)
        lower = gammaincinv(self.count, below) if self.count else 0.0
        return lower / self.exposure, gammaincinv(self.count + 1, above) / self.exposure

    def mean(self, points: Array) -> Array:
        return np.full(len(points), self.count / self.exposure)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.count + 0.5, 1 / self.exposure, (n, 1)) * np.ones(len(points))

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        lower, upper = self.limits(prob)
        return np.full(len(points), lower), np.full(len(points), upper)

    envelope = interval

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        size, (lower, upper) = float(weights.sum()), self.limits(prob)
        return size * self.count / self.exposure, size * lower, size * upper


@dataclass(frozen=True, eq=False)
class LogLinearEstimate(FormCurve, tag="estimators.LogLinearEstimate"):
    """The coefficients are normal about their estimate, with covariance ``root @ root.T``."""

    coefficients: Array
    root: Array

    def mean(self, points: Array) -> Array:
        return _exp(np.concatenate([rows @ self.coefficients for rows in self.form.blocks(points)]))

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        drawn = self.coefficients + rng.standard_normal((n, len(self.root))) @ self.root.T
        return np.hstack([_exp(drawn @ rows.T) for rows in self.form.blocks(points)])

    def _band(self, points: Array, critical: float) -> tuple[Array, Array]:
        centre, sd = np.hstack(
            [
                [rows @ self.coefficients, np.linalg.norm(rows @ self.root, axis=1)]
                for rows in self.form.blocks(points)
            ]
        )
        return _exp(centre - critical * sd), _exp(centre + critical * sd)

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        return self._band(points, ndtri((1 + prob) / 2))

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        rng = np.random.default_rng(0)
        sets = (cell_centres(self.grid), points)
        probes = [rng.choice(own, min(len(own), _PROBES), replace=False) for own in sets]
        loadings = self.form.columns(np.concatenate(probes)) @ self.root
        return self._band(points, simultaneous_critical(loadings, prob))

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        gradient, done = np.zeros(len(self.root)), 0
        for rows in self.form.blocks(points):
            gradient += (weights[done : done + len(rows)] * _exp(rows @ self.coefficients)) @ rows
            done += len(rows)
        total = float(gradient[0])  # the first column is all ones
        if total == 0:
            return 0.0, 0.0, 0.0
        reach = ndtri((1 + prob) / 2) * np.linalg.norm(gradient / total @ self.root)
        return total, total * float(_exp(-reach)), total * float(_exp(reach))
