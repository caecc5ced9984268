"""A series with a normal law for its coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayespp._types import Array, Axes
from bayespp.basis._fourier import FourierBasis
from bayespp.estimators._series._sure import SureSeriesBand
from bayespp.result._curve import BATCH_VALUES, Curve


@dataclass(frozen=True, eq=False)
class SeriesCurve(Curve, tag="estimators.SeriesCurve"):
    """Draws of the coefficients are ``coefficients + root @ z`` for standard normal z."""

    axes: Axes
    basis: FourierBasis
    coefficients: Array
    root: Array
    cut: float | None = None  # if set, the estimate is the series less this, and at least 0
    dispersion: float = 1.0
    slope: "SeriesCurve | None" = None
    sure: SureSeriesBand | None = None
    blur: Array | None = None  # what noise in the times multiplies each function by

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def count_dispersion(self) -> float:
        return self.dispersion

    @property
    def grid(self) -> Axes:
        return self.axes

    def recorded(self) -> "SeriesCurve":
        if self.blur is None:
            return self
        return SeriesCurve(
            self.axes,
            self.basis.filtered(self.blur),
            self.coefficients,
            self.root,
            None if self.cut is None else 0.0,
            self.dispersion,
        )

    def series(self, points: Array) -> Array:
        return self.basis.evaluate(self.coefficients, points)

    def _floored(self, values: Array) -> Array:
        return values if self.cut is None else values.clip(min=0)

    def mean(self, points: Array) -> Array:
        return self._floored(self.series(points) - (self.cut or 0))

    def sd(self, points: Array) -> Array:
        step = max(1, BATCH_VALUES // len(points))
        variance = np.zeros(len(points))
        for i in range(0, self.root.shape[1], step):
            variance += (self.basis.evaluate(self.root.T[i : i + step], points) ** 2).sum(axis=0)
        return np.sqrt(variance)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((n, self.root.shape[1])) @ self.root.T
        return self._floored(self.mean(points) + self.basis.evaluate(noise, points))

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        mean, reach = self.mean(points), ndtri((1 + prob) / 2) * self.sd(points)
        return self._floored(mean - reach), mean + reach

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        estimate = self.mean(points) @ weights
        sd = np.linalg.norm(self.basis.sums(points, weights) @ self.root)
        reach = ndtri((1 + prob) / 2) * sd
        return float(estimate), float(self._floored(estimate - reach)), float(estimate + reach)

    def other_band(
        self, kind: str, points: Any, prob: float, simultaneous: bool, **options: Any
    ) -> tuple[Array, Array, str]:
        if kind != "sure":
            return super().other_band(kind, points, prob, simultaneous, **options)
        if self.sure is None:
            raise ValueError(
                "A sure band is for the rate from a projection of fixed dimension. Fit "
                "estimators.Projection(dimension), with a dimension chosen without these data."
            )
        series, reach = self.series(points), self.sure.half_width(prob, **options)
        covers = "the whole of the rate's projection on the basis, if the rate is under the bound"
        return series - reach, series + reach, covers

    def derivative(self) -> "SeriesCurve":
        if len(self.axes) > 1:
            raise ValueError("A derivative is for a rate along one axis, not for Points.")
        return self.slope or SeriesCurve(
            self.axes, self.basis.derivative(), self.coefficients, self.root
        )
