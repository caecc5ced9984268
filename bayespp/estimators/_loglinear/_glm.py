"""Poisson regression on a table, by maximum likelihood."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import kl_div, ndtri

from bayespp._checks import ConvergenceWarning, check_choice, warn
from bayespp._numerics._dispersion import is_overdispersed
from bayespp._numerics._poisson_ml import PoissonML, poisson_ml
from bayespp._numerics._wald import simultaneous_critical
from bayespp._types import Array
from bayespp.data._base import plural
from bayespp.data._formula._coding import Design
from bayespp.data._formula._syntax import split_formula
from bayespp.result import Fit, parameter_table
from bayespp.result._domains._table import TableCurve
from bayespp.result._formula_method import FormulaMethod

_MAX_LOG = 700.0


@dataclass(frozen=True, repr=False)
class GLM(FormulaMethod, tag="estimators.GLM"):
    """Poisson regression on a table, by maximum likelihood.

    The count of each row is Poisson with mean ``exposure * rate``, and the log of the rate is
    linear in the formula's terms. ``summary()`` has the coefficients. ``details`` has
    ``deviance``, ``df_residual``, ``dispersion``, ``log_likelihood``, ``aic``, ``covariance`` and
    the residuals. Collinear columns and separation are named in a warning and in ``notes``.

    Parameters
    ----------
    formula : str
        Such as ``"deaths ~ factor(age) + smoke"``. A formula is code: take it only from a source
        that you trust.
    exposure : str or float, optional
        The column that holds each row's time at risk, or one number for all rows.
    family : {"poisson", "quasipoisson"}
        The second multiplies all variances by the estimated dispersion.

    See Also
    --------
    SeriesRegression, bayespp.models.GLM

    Examples
    --------
    >>> import bayespp as bp, pandas as pd
    >>> table = pd.DataFrame({"y": [10, 40], "arm": ["a", "b"], "years": [5.0, 10.0]})
    >>> fit = bp.fit(table, bp.estimators.GLM("y ~ arm", exposure="years"))
    >>> fit.rate({"arm": ["a", "b"]}).values.round(6)
    array([2., 4.])
    """

    _: KW_ONLY
    family: str = "poisson"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("family", self.family, ("poisson", "quasipoisson"))
        if split_formula(self.formula).groups:
            raise ValueError(
                "estimators.GLM has no group intercepts. Use models.GLM, or factor(group)."
            )

    def fit_design(self, rows: pd.DataFrame, design: Design, rng: np.random.Generator) -> Fit:
        names = design.coding.columns
        if not names:
            raise ValueError(f"The formula {self.formula!r} has no terms. Keep its intercept.")
        best = poisson_ml(design.matrix, design.counts, design.exposure)
        details = _details(best, design)
        df, dispersion = int(details["df_residual"]), float(details["dispersion"])
        quasi = self.family == "quasipoisson"
        if quasi and not dispersion > 0:
            raise ValueError(
                "The model fits every row exactly, so the dispersion cannot be estimated. Use "
                "fewer terms, or family='poisson'."
            )
        scale = dispersion if quasi else 1.0
        curve = WaldRows(
            design, best.coefficients, best.root * np.sqrt(scale), best.unknown, best.escape,
            scale, float(df) if quasi else np.inf,
        )  # fmt: skip
        table = _coefficient_table(best, curve)
        details["p_value"] = (
            "coefficient",
            2 * stats.t.sf(np.abs(table["estimate"] / table["sd"]), curve.df),
        )
        details["covariance"] = (("coefficient", "coefficient_2"), best.covariance * scale)
        problems = _problems(best, names, rows)
        if not quasi and is_overdispersed(dispersion, df, best.expected):
            problems.append(
                f"The counts vary {dispersion:.3g} times as much as Poisson counts would, so the "
                "bands are too narrow. Add terms, or pass family='quasipoisson'."
            )
        for problem in problems:
            warn(problem)
        if not best.converged:
            problems.append("Newton's method did not converge. Rescale or drop extreme covariates.")
            warn(problems[-1], ConvergenceWarning)
        fitted = f"Deviance {best.deviance:.5g} on {df} degrees of freedom"
        fitted += f"; dispersion {dispersion:.4g}." if df else "."
        return Fit(
            rows, curve, method=self, parameters=table, details=details, notes=(fitted, *problems)
        )


@dataclass(frozen=True, eq=False)
class WaldRows(TableCurve, tag="estimators.WaldRows"):
    """A log-linear rate whose coefficients are normal about their estimate, or Student's t."""

    design: Design
    coefficients: Array
    root: Array
    unknown: Array
    escape: Array
    dispersion: float = 1.0
    df: float = np.inf

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def count_dispersion(self) -> float:
        return max(1.0, self.dispersion)

    def critical(self, prob: float) -> float:
        level = (1 + prob) / 2
        return float(ndtri(level) if np.isinf(self.df) else stats.t.ppf(level, self.df))

    def _undecided(self, points: Array) -> Array:
        return _side(points, self.unknown).any(axis=1)

    def mean(self, points: Array) -> Array:
        if undecided := int(self._undecided(points).sum()):
            warn(
                f"The fitted rows do not determine the rate of {plural(undecided, 'row')} asked "
                "for: it rests on a collinear column that was left out."
            )
        return _exp(points @ self.coefficients)

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((n, self.root.shape[1]))
        if np.isfinite(self.df):
            noise /= np.sqrt(rng.chisquare(self.df, (n, 1)) / self.df)
        return _exp(points @ self.coefficients + noise @ (points @ self.root).T)

    def _band(self, points: Array, critical: float) -> tuple[Array, Array]:
        centre = points @ self.coefficients
        reach = critical * np.linalg.norm(points @ self.root, axis=1)
        side, undecided = _side(points, self.escape), self._undecided(points)
        return (
            np.where(undecided | (side < 0), 0.0, _exp(centre - reach)),
            np.where(undecided | (side > 0), np.inf, _exp(centre + reach)),
        )

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        return self._band(points, self.critical(prob))

    def envelope(self, points: Array, prob: float) -> tuple[Array, Array]:
        """Holds the rates of all fitted rows and all `points` at once."""
        rows = np.unique(np.concatenate([points, self.design.points]), axis=0) @ self.root
        return self._band(points, simultaneous_critical(rows, prob, self.df))

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        parts = self.mean(points) * weights
        total = float(parts.sum())
        if total == 0:
            return 0.0, 0.0, 0.0
        lower, upper = self._band((parts / total @ points)[None], 0)
        reach = self.critical(prob) * np.linalg.norm(parts / total @ points @ self.root)
        only_separated = lower[0] == 0 and (_side(points, self.escape) < 0).all()
        return (
            total,
            0.0 if only_separated or np.isinf(upper[0]) else total * float(_exp(-reach)),
            np.inf if np.isinf(upper[0]) else total * float(_exp(reach)),
        )


def _exp(log_rate: Array) -> Array:
    return np.exp(np.minimum(log_rate, _MAX_LOG))


def _side(points: Array, direction: Array) -> Array:
    """The sign of each point's move along a direction, and 0 where that is rounding error."""
    move = points @ direction
    return np.sign(move) * (np.abs(move) > 1e-7 * (np.abs(points) @ np.abs(direction)))


def _coefficient_table(best: PoissonML, curve: WaldRows) -> pd.DataFrame:
    estimate, sd = best.coefficients, np.linalg.norm(curve.root, axis=1)
    reach = curve.critical(0.95) * sd
    lower = np.where(best.escape < 0, -np.inf, estimate - reach)
    upper = np.where(best.escape > 0, np.inf, estimate + reach)
    table = np.where(best.aliased, np.nan, [estimate, sd, lower, upper]).T
    return parameter_table(dict(zip(curve.design.coding.columns, table, strict=True)))


def _details(best: PoissonML, design: Design) -> xr.Dataset:
    counts, expected = design.counts, best.expected
    pearson = (counts - expected) / np.sqrt(expected.clip(min=1e-300))
    unit_deviance = 2 * kl_div(counts, expected).clip(min=0)
    constant = design.exposure * counts.sum() / design.exposure.sum()
    df = len(counts) - best.rank
    names = list(design.coding.columns)
    return xr.Dataset(
        {
            "deviance": best.deviance,
            "null_deviance": 2 * kl_div(counts, constant).sum(),
            "df_residual": df,
            "dispersion": (pearson**2).sum() / df if df else np.nan,
            "log_likelihood": best.log_likelihood,
            "aic": 2 * best.rank - 2 * best.log_likelihood,
            "pearson_residual": ("row", pearson),
            "deviance_residual": ("row", np.sign(pearson) * np.sqrt(unit_deviance)),
        },
        coords={"coefficient": names, "coefficient_2": names},
    )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if names[8:] else "")


def _problems(best: PoissonML, names: tuple[str, ...], rows: pd.DataFrame) -> list[str]:
    problems = []
    if best.aliased.any():
        aliased = [names[j] for j in np.flatnonzero(best.aliased)]
        others = [names[j] for j in np.flatnonzero(best.unknown.any(axis=1) & ~best.aliased)]
        cause = f"a combination of {_listed(others)}" if others else "zero in every row"
        problems.append(
            f"The design is collinear: {_listed(aliased)} is {cause}, so it is left out and has "
            "no estimate. Remove a term, or merge levels."
        )
    if best.separated.any():
        labels = [str(label) for label in rows.index[best.separated]]
        problems.append(
            f"The data show separation: {plural(len(labels), 'row')} ({_listed(labels)}) can be "
            "given a rate of zero, having no events, so the maximum-likelihood estimate of "
            f"{_listed([names[j] for j in np.flatnonzero(best.escape)])} is infinite. The value "
            "shown is the one for half an event. Merge levels, or use models.GLM."
        )
    return problems
