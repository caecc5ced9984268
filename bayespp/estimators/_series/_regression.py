"""Kroll's Poisson regression by a series (chapter 5)."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from bayespp._checks import check_choice, check_positive, warn
from bayespp._numerics._envelope import with_skew
from bayespp._types import Array
from bayespp.data import Cells
from bayespp.data._formula._coding import Design
from bayespp.estimators._series import _fitting as series
from bayespp.estimators._series._curve import SeriesCurve
from bayespp.estimators._series._equations import Equations
from bayespp.estimators._series._tally import Tally
from bayespp.holdout import cell_dispersion
from bayespp.result import Fit
from bayespp.result._domains._table import TableCurve
from bayespp.result._formula_method import FormulaMethod

_MOST_INFLATION = 2.0  # or a gap in the design would rule out all detail elsewhere


def _inside(x: Array, low: float, high: float, name: str) -> Array:
    slack = 1e-9 * (high - low)
    for stray in x[(x < low - slack) | (x > high + slack)][:1]:
        raise ValueError(
            f"{name} = {stray:g} is outside the series' interval, {low:g} to {high:g}, and a "
            "series does not extrapolate. Keep inside it, or widen `support`."
        )
    return x


@dataclass(frozen=True, eq=False)
class SeriesRegressionCurve(TableCurve, tag="estimators.SeriesRegressionCurve"):
    """A series in the last column of the design."""

    design: Design
    series: SeriesCurve

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def count_dispersion(self) -> float:
        return self.series.dispersion

    def _covariate(self, points: Array) -> Array:
        (edges,) = self.series.axes
        return _inside(points[:, -1], edges[0], edges[-1], self.design.coding.columns[-1])

    def mean(self, points: Array) -> Array:
        return self.series.mean(self._covariate(points))

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        return self.series.draws(self._covariate(points), n, rng)

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        return self.series.interval(self._covariate(points), prob)

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        return with_skew(self.mean(points), *self.series.envelope(self._covariate(points), prob))

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        return self.series.total(self._covariate(points), weights, prob)


@dataclass(frozen=True, repr=False)
class SeriesRegression(FormulaMethod, tag="estimators.SeriesRegression"):
    """The rate as a smooth function of one covariate, by a cosine or trigonometric series.

    The series is fitted by least squares, so the covariate's values may be spread in any way.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x"`` or ``"y ~ log(x)"``: counts, and one numeric term.
    exposure : str or float, optional
        The column that holds each row's exposure, or one for all.
    dimension, smoothness, periodic, nonnegative
        As for `Projection`. A periodic series needs `support`.
    penalty : {"calibrated", "theory"} or float
        The penalty that chooses the dimension. A number is that multiple of a term's variance.
    bound : float, optional
        A known upper bound on the rate, for the penalty. Left out, the thesis's penalty estimates
        one from piecewise Legendre polynomials, and the calibrated one needs none.
    support : (low, high), optional
        The interval of the series. By default the covariate's range.
    density : frozen scipy.stats distribution, optional
        The known law of the covariate. The estimator is then the thesis's, which divides by its
        density and has more variance.

    See Also
    --------
    GLM, Projection

    References
    ----------
    Kroll, "Concentration inequalities for Poisson point processes with applications to non-
    parametric statistics", chapter 5.

    Examples
    --------
    >>> import bayespp as bp, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> x = rng.beta(1, 2, 1000)
    >>> table = pd.DataFrame({"x": x, "y": rng.poisson(5 + 4 * np.sin(6 * x))})
    >>> fit = bp.fit(table, bp.estimators.SeriesRegression("y ~ x"))
    >>> round(fit.rate(pd.DataFrame({"x": [0.26]})).item())
    9
    """

    _: KW_ONLY
    dimension: int | None = None
    smoothness: Any = None
    penalty: str | float = "calibrated"
    bound: float | None = None
    support: tuple[float, float] | None = None
    density: Any = None
    periodic: bool = False
    nonnegative: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        series.check_settings(self)
        check_choice("periodic", self.periodic, (True, False))
        if self.bound is not None:
            check_positive("bound", self.bound)
        if self.density is not None and not hasattr(getattr(self.density, "dist", None), "pdf"):
            raise ValueError("`density` must be a frozen scipy.stats law, such as beta(2, 2).")
        if self.support is not None:
            ends = np.asarray(self.support)
            numeric = ends.shape == (2,) and ends.dtype.kind in "fiu"
            if not (numeric and np.isfinite(ends).all() and ends[0] < ends[1]):
                raise ValueError(f"support={self.support!r} must be two numbers, low then high.")
            vars(self)["support"] = (float(ends[0]), float(ends[1]))
        elif self.periodic:
            raise ValueError("A periodic series needs its period. Give support=(low, high).")

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        """Fit subsets of the rows on the whole table's interval, so each can predict any row."""
        support = self._interval(self.learn(whole).design(whole)[1])
        return FormulaMethod.fit_folds(self._replace(support=support), whole, folds, rngs)

    def fit_design(self, rows: pd.DataFrame, design: Design, rng: np.random.Generator) -> Fit:
        """Fit the rows that have exposure. `fit` calls this."""
        tally = self._tally(design)
        basis = series.candidate_basis(tally, self.periodic, self.dimension)
        equations = Equations(tally, tally.bounds, basis, basis)
        choice = self._choose(equations, design)
        fitted = series.series_curve(equations, choice, rng)
        fitted = series.allowing_for_features(fitted, equations, choice)
        fit = series.report(self, rows, equations, choice, fitted)
        curve = SeriesRegressionCurve(design, fit.curve)  # type: ignore[arg-type]
        if self.bound is not None and (curve.mean(design.points) > self.bound).mean() > 0.25:
            warn(f"Much of the estimate is above bound={self.bound:g}. Raise it, or leave it out.")
        return fit._replace(curve=curve)

    def _interval(self, design: Design) -> tuple[float, float]:
        coding = design.coding
        terms = [name for name in coding.columns if name != "Intercept"]
        if len(terms) != 1 or coding.levels or coding.groups:
            raise ValueError(
                f"SeriesRegression takes one numeric term, as in 'y ~ x', not {self.formula!r}. "
                "For factors or several covariates use estimators.GLM."
            )
        x = design.points[:, -1]
        if self.support is None and x.min() == x.max():
            raise ValueError(f"{terms[0]} is {x[0]:g} in every row. Give rows where it varies.")
        low, high = self.support or (float(x.min()), float(x.max()))
        _inside(x, low, high, terms[0])
        return low, high

    def _tally(self, design: Design) -> Tally:
        low, high = self._interval(design)
        order = np.argsort(design.points[:, -1], kind="stable")
        x, counts, exposure = design.points[order, -1], design.counts[order], design.exposure[order]
        common = ((low, high),), x
        total, cells = float(exposure.sum()), (np.unique(x).size,)
        dispersion = cell_dispersion(Cells((), counts, exposure))
        if self.density is None:
            return Tally(*common, counts, total, cells, exposure, dispersion=dispersion)
        density = self.density.pdf(x) / np.diff(self.density.cdf([low, high])) * (high - low)
        for stray in x[~(density > 0)][:1]:
            raise ValueError(f"`density` is 0 at {stray:g}, where there is a row. Correct it.")
        weighted = counts * exposure.mean() / (exposure * density)  # equation (5.2)
        return Tally(*common, weighted, total, cells, dispersion=dispersion, squares=weighted**2)

    def _choose(self, equations: Equations, design: Design) -> series.Choice:
        basis, tally, n = equations.basis, equations.tally, design.counts.size
        if self.dimension is not None:
            return series.Choice(int(self.dimension), "fixed")
        if self.smoothness is not None:
            return series.oracle(
                basis, self.periodic, np.full(len(basis), 1 / n), self.smoothness, 0
            )
        gains, noise = equations.increments
        if self.bound is not None and self.density is None:
            noise = noise.clip(max=tally.dispersion * self.bound / tally.mean_rate)
        if self.penalty == "calibrated":
            # A term's noise counts once in the contrast at the rows, and once in the risk, which
            # includes the stretches between them.
            between = equations.inflation.clip(1, _MOST_INFLATION)
            penalty = series.calibrated_penalty(basis, noise * (1 + between) / 2)
            # As in generalised cross-validation, terms cost more as they use up the rows.
            penalty /= (1 - series.by_level(basis, np.ones(len(basis))).clip(max=n) / (n + 1)) ** 2
        elif self.penalty == "theory":
            each = self._printed(design, tally) * tally.total_exposure / tally.mean_rate
            penalty = series.by_level(basis, np.full(len(basis), each))
        else:
            penalty = float(self.penalty) * series.by_level(basis, noise)
        return series.minimise(basis, gains, penalty, self.penalty)

    def _printed(self, design: Design, tally: Tally) -> float:
        """What a term costs in equation (5.4) or, with no known bound, (5.6)."""
        ((low, high),), n, time = tally.bounds, design.counts.size, design.exposure.mean()
        u = (design.points[:, -1] - low) / (high - low)
        pieces = int(np.ceil(np.cbrt(n)))
        if self.density is None:
            shares = np.histogram(u, pieces, (0, 1))[0].clip(min=1) / n
        else:
            shares = np.diff(self.density.cdf(np.linspace(low, high, 64 * pieces + 1)))
        least = max(shares.min() / shares.mean(), 1 / n)
        bound, factor = self.bound, 1
        if bound is None:  # as many straight pieces as condition (m2) allows, and at least one
            terms = np.sqrt(min(least, least**2 * time) * n / 1280) / np.log(n + 2)
            bound, factor = pilot_bound(u, design.counts, design.exposure, int(terms // 2) or 1), 16
        return factor * max(1, bound**2) / least**2 * (24 + 400 * np.log(n + 2) / time) / n


def pilot_bound(u: Array, counts: Array, exposure: Array, pieces: int) -> float:
    """The top of a fit by Legendre polynomials of degree 1 on equal pieces of [0, 1]."""
    piece = np.minimum(np.floor(u * pieces), pieces - 1)
    tops = []
    for i in np.unique(piece):
        own = piece == i
        weight = np.sqrt(exposure[own])
        matrix = legendre.legvander(2 * (u[own] * pieces - i) - 1, 1) * weight[:, None]
        tops.append(np.abs(np.linalg.lstsq(matrix, counts[own] / weight)[0]).sum())
    return float(max(tops))
