"""A rate whose logarithm is linear in known functions, by maximum likelihood."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlogy

from bayespp._checks import check_integer, check_size, warn
from bayespp._numerics._dispersion import is_overdispersed
from bayespp._types import Array, Axes
from bayespp.data import Counts, Observations, TimeData
from bayespp.data._base import plural
from bayespp.data._grid import cell_index, grid_shape
from bayespp.data._time._cycle import MAX_HARMONICS, Cycle, check_period
from bayespp.estimators._loglinear._curve import ConstantEstimate, LogLinearEstimate
from bayespp.estimators._loglinear._form import Form
from bayespp.estimators._loglinear._ml import (
    Likelihood,
    Maximum,
    gauss_rule,
    split_rough,
    subdivide,
)
from bayespp.estimators._loglinear._terms import (
    Function,
    first_panels,
    name_covariates,
    plain_grid,
    read_terms,
    typical_values,
)
from bayespp.result import BaseMethod, Fit, parameter_table

_MAX_DEGREE = 12
_MAX_VALUES = 2**26
_USUAL_NODES = 2**20


@dataclass(frozen=True, repr=False, eq=False)
class LogLinear(BaseMethod, tag="estimators.LogLinear"):
    """A log rate that is a polynomial, a cycle, covariates or their sum, by maximum likelihood.

    It uses the exact times or places. ``summary()`` has the coefficients, with powers taken from
    the start of the window. ``details`` has ``log_likelihood``, ``aic`` and ``covariance``.
    `bayespp.stats.nested_test` compares two fits.

    Parameters
    ----------
    degree : int, optional
        Of the polynomial in time or in the coordinates: 0 is a constant and 1 an exponential
        trend. By default 1, or 0 if a period or covariates are given.
    period : float or duration, optional
        The known period of a cycle in time.
    harmonics : int
        The number of pairs of a cosine and a sine in that cycle.
    covariates : dict, pandas.DataFrame or xarray.Dataset, optional
        Named functions, ``f(t)`` or ``f(x, y)``; series indexed by time, each value holding until
        the next; or rasters whose coordinates are the pixels' centres.

    See Also
    --------
    bayespp.stats.nested_test, bayespp.stats.trend_test

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> events = bp.simulate.poisson(lambda t: np.exp(45 - 0.02 * t), (1900, 2000), seed=0)
    >>> fit = bp.fit(events, bp.estimators.LogLinear())
    >>> round(float(fit.summary().loc["slope", "estimate"]), 3)
    -0.02
    """

    degree: int | None = None
    _: KW_ONLY
    period: Any = None
    harmonics: int = 1
    covariates: Any = None

    def __post_init__(self) -> None:
        settings = vars(self)
        if self.degree is not None:
            settings["degree"] = check_integer("degree", self.degree, 0, _MAX_DEGREE)
        settings["harmonics"] = check_integer("harmonics", self.harmonics, 1, MAX_HARMONICS)
        if self.period is not None:
            check_period(self.period)
        elif self.harmonics > 1:
            raise ValueError(f"harmonics={self.harmonics} needs a cycle. Give its `period`.")
        if self.covariates is not None:
            settings["covariates"] = name_covariates(self.covariates)

    def _key(self) -> tuple[Any, ...]:
        named = (self.covariates or {}).items()  # tables have no plain equality
        return self.degree, self.period, self.harmonics, *((k, id(v)) for k, v in named)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LogLinear) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _form(self, data: Observations) -> Form:
        cycle = None
        if self.period is not None:
            if not isinstance(data, TimeData):
                raise ValueError(
                    "`period` is for time alone. For Points, give the cycle's cosine and sine as "
                    "functions in `covariates`."
                )
            cycle = Cycle.of(data, self.period)
        terms = read_terms(self.covariates or {}, data)
        degree = int(not (cycle or terms)) if self.degree is None else self.degree
        if not data.n_events and (degree or cycle or terms):
            raise ValueError(
                "With no events the shape of the rate has no estimate. LogLinear(degree=0) gives "
                "an upper bound on a constant rate."
            )
        harmonics = self.harmonics if cycle else 0
        return Form(data.bounds, degree, cycle, harmonics, terms, typical_values(terms, data))

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        data = self.require(data, Observations)  # type: ignore[type-abstract]
        if not data.total_exposure > 0:
            raise ValueError("Nothing was observed in this data. Give it a window with exposure.")
        form = self._form(data)
        names = form.names(("t",) if isinstance(data, TimeData) else data.coordinates.names)
        for name in {name for name in names if names.count(name) > 1}:
            raise ValueError(f"The covariate {name!r} has the name of another term. Rename it.")
        grid = plain_grid(data, form)
        if form.size == 1:
            return self._fit_constant(data, form, grid)
        best, panels = _maximise(data, form, first_panels(data, form, grid), names)
        terms = {
            name: term.tabulate(panels) if isinstance(term, Function) else term
            for name, term in form.covariates.items()
        }
        curve = LogLinearEstimate(form._replace(covariates=terms), grid, *best[:2])
        curve = _on_fine_grid(curve, data, panels)
        to_user = form.to_user()
        estimate, root = to_user @ best.coefficients, to_user @ best.root
        rows = dict(zip(names, np.c_[estimate, np.linalg.norm(root, axis=1)], strict=True))
        return Fit(
            data,
            curve,
            method=self,
            parameters=parameter_table(rows),
            details=_details(names, root @ root.T, best.log_likelihood),
            notes=_unseen_phases(form.cycle, data) + _misfit(curve, data),
        )

    def _fit_constant(self, data: Observations, form: Form, grid: Axes) -> Fit:
        n, exposure = data.n_events, data.total_exposure
        curve = ConstantEstimate(form, grid, n, exposure)
        limits = curve.limits(0.95)
        log_likelihood = xlogy(n, n / exposure) - n
        if isinstance(data, Counts):
            bins = data.cells(data.native.edges)
            log_likelihood += (xlogy(bins.counts, bins.exposure) - gammaln(bins.counts + 1)).sum()
        with np.errstate(divide="ignore"):
            variance = 1 / np.float64(n)
            rows = {
                "intercept": (np.log(n / exposure), np.sqrt(variance), *np.log(limits)),
                "rate": (n / exposure, np.sqrt(n) / exposure, *limits),
            }
        return Fit(
            data,
            curve,
            method=self,
            parameters=parameter_table(rows),
            details=_details(["intercept"], np.array([[variance]]), float(log_likelihood)),
            notes=_misfit(curve, data),
        )


def _maximise(data: Any, form: Form, panels: Axes, names: list[str]) -> tuple[Maximum, Axes]:
    """Fit, and in time fit again on finer panels until they integrate the fitted rate."""
    ndim = len(panels)
    while True:
        cells = prod(grid_shape(panels))
        order = 4 if ndim == 1 and 4 * cells <= _USUAL_NODES else 2
        if form.is_stepped or (ndim > 1 and 2**ndim * cells > _USUAL_NODES):
            order = 1
        remedy = "Use fewer terms, or coarser bins or rasters."
        check_size(cells * order**ndim * form.size, "values", remedy, _MAX_VALUES)
        likelihood = Likelihood(data, form, *gauss_rule(data, panels, order))
        if (lost := likelihood.collinear()) is not None:
            raise ValueError(
                f"In this data the term {names[lost]!r} is constant, or a combination of the "
                "terms before it. Leave it out, or use finer bins."
            )
        if (best := likelihood.maximise()) is None:
            raise ValueError(
                f"The likelihood of {plural(data.n_events, 'event')} has no maximum in this form: "
                "it rises for ever as the rate goes to zero where there are none. Use fewer terms "
                "or a lower degree, or a Bayesian model."
            )
        if ndim > 1 or form.is_stepped:
            return best, panels
        curve = LogLinearEstimate(form, panels, *best[:2])
        finer = split_rough(panels[0], partial(_watched_rate, curve, data))
        if finer.size == panels[0].size:
            return best, panels
        panels = (finer,)


def _watched_rate(curve: LogLinearEstimate, data: TimeData, t: Array) -> Array:
    return curve.mean(t) * (np.searchsorted(data.observed.ravel(), t) % 2)


def _expected(curve: Any, data: Observations, axes: Axes) -> Array:
    """The fitted count in each cell, by the midpoints of the curve's own grid."""
    breaks = data.exposure_steps()[:1] if isinstance(data, TimeData) else axes
    nodes, exposure = gauss_rule(data, tuple(map(np.union1d, curve.refine(axes), breaks)), 1)
    cell = cell_index(axes, nodes)
    return np.bincount(cell, curve.mean(nodes) * exposure, prod(grid_shape(axes)))


def _on_fine_grid(curve: LogLinearEstimate, data: Any, panels: Axes) -> LogLinearEstimate:
    """Keep the plain grid if its midpoints integrate the rate to the count, as the maximum does."""
    pieces = max(1, min(8, int((_USUAL_NODES / 4 / prod(grid_shape(panels))) ** (1 / len(panels)))))
    error = abs(_expected(curve, data, curve.grid).sum() - data.n_events)
    if error < (1e-5 if len(panels) == 1 else 1e-3) * data.n_events:
        return curve
    shares = np.arange(pieces) / pieces
    return curve._replace(axes=tuple(np.union1d(subdivide(e, shares), e) for e in panels))


def _details(names: list[str], covariance: Array, log_likelihood: float) -> xr.Dataset:
    return xr.Dataset(
        {
            "log_likelihood": log_likelihood,
            "aic": 2 * len(names) - 2 * log_likelihood,
            "covariance": (("coefficient", "coefficient_2"), covariance),
        },
        coords={"coefficient": names, "coefficient_2": names},
    )


def _unseen_phases(cycle: Cycle | None, data: Any) -> tuple[str, ...]:
    share = cycle.unseen(cycle.cells(data, 64))[1].sum() if cycle else 0
    if not share:
        return ()
    note = (
        f"{share:.0%} of the cycle was never observed. The rate there, and any count across it, "
        "rests on the form alone and can be wild. Use few harmonics."
    )
    warn(note)
    return (note,)


def _misfit(curve: Any, data: Observations) -> tuple[str, ...]:
    """A note if counts in large cells stray from the fit by more than Poisson's noise."""
    cells = data.cells(int(np.clip(data.n_events // 20, 1, 64)))
    expected = _expected(curve, data, cells.axes)
    usable = expected > 5
    df = int(usable.sum()) - curve.form.size
    pearson = ((cells.counts.ravel() - expected)[usable] ** 2 / expected[usable]).sum()
    if df < 2 or not is_overdispersed(pearson / df, df, expected[usable]):
        return ()
    return (
        f"Counts in {usable.sum()} large cells vary about the fit {pearson / df:.3g} times as much "
        "as Poisson counts would. The events cluster or a term is missing, so the standard errors "
        "and bands are too narrow.",
    )
