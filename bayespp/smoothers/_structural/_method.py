"""Trend, seasons, holidays, covariates and noise as one model."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayespp._checks import ConvergenceWarning, check_positive, warn
from bayespp.data import TimeData
from bayespp.data._clock import seconds_in
from bayespp.result import BaseMethod, Fit, parameter_table
from bayespp.smoothers._structural._design import Design
from bayespp.smoothers._structural._learning import Learned
from bayespp.smoothers._structural._parts._covariates import check_covariates, make_covariate
from bayespp.smoothers._structural._parts._effects import Effect, Times
from bayespp.smoothers._structural._parts._holidays import check_holidays, make_holidays
from bayespp.smoothers._structural._parts._lattice import Lattice
from bayespp.smoothers._structural._parts._periods import search_periods
from bayespp.smoothers._structural._parts._seasons import calendar_periods, make_seasons, named
from bayespp.smoothers._structural._posterior import Posterior
from bayespp.smoothers._structural._report import describe, rate_curve, term_fits


@dataclass(frozen=True, repr=False)
class Structural(BaseMethod, tag="smoothers.Structural"):
    """A log rate that is a trend plus seasons, holidays, covariates and noise. It forecasts.

    The seasons may drift and the trend may shift. The noise is correlated over short times, and
    has outliers. All variances are learned, with no sampler. The default fit uses this model past
    its window and for its ``terms``.

    ``fit.terms`` has the ``"trend"``, which is a rate, and as factors on it each season that the
    data shows, the ``"holidays"`` and each covariate. ``fit.summary()`` has each holiday's factor,
    each covariate's coefficient on the log rate, and the noise. A forecast reaches 10 times the
    record's length or 500 bins, whichever is further.

    Parameters
    ----------
    period : float, duration or a sequence of them, optional
        By default the day, week and year for datetimes, in local clock time, and any other period
        that a search finds. ``()`` is no season.
    holidays : str, sequence of dates or dict, optional
        A country's code in the ``holidays`` package, such as ``"US"`` or ``"DE-BY"``; or dates,
        future ones too, which a dict maps to names. Each has its own effect, shrunk towards a
        common one. By default, dates that are unusual year after year are learned. ``()`` is none.
    covariates : pandas.DataFrame or dict, optional
        Series indexed by time, whose values each hold until the next, or functions of time. A
        forecast needs their future values.

    See Also
    --------
    Seasonal : Cycles times a trend, inside the window only.
    bayespp.filters.LogGaussian : One drifting log rate, followed as events arrive.

    References
    ----------
    Durbin and Koopman, "Time Series Analysis by State Space Methods".

    Examples
    --------
    >>> import bayespp as bp, numpy as np, pandas as pd
    >>> days = pd.date_range("2024-01-01", periods=141)
    >>> calls = np.random.default_rng(0).poisson(np.where(days[:-1].day_of_week < 5, 100, 50))
    >>> fit = bp.fit(bp.Counts(calls, days), bp.smoothers.Structural())
    >>> list(fit.terms)
    ['trend', 'week']
    >>> fit.rate(["2024-05-24 12:00", "2024-05-25 12:00"]).values.round(-1)
    array([100.,  50.])
    """

    period: Any = None
    _: KW_ONLY
    holidays: Any = None
    covariates: Any = None

    def __post_init__(self) -> None:
        if np.ndim(self.period):
            object.__setattr__(self, "period", tuple(self.period))
        for period in self._given or ():
            check_positive("period", seconds_in(period) or period)
        object.__setattr__(self, "holidays", check_holidays(self.holidays))
        object.__setattr__(self, "covariates", check_covariates(self.covariates))

    def __hash__(self) -> int:
        return hash((self.period, self.holidays, tuple(self.covariates or ())))

    @property
    def _given(self) -> tuple[Any, ...] | None:
        if self.period is None or isinstance(self.period, tuple):
            return self.period
        return (self.period,)

    def fit(self, data: Any, rng: np.random.Generator | None = None) -> Fit:
        posterior, learned = self._learn(self.require(data, TimeData))  # type: ignore[type-abstract]
        rows, notes = describe(posterior, learned, self.holidays is None)
        curve = rate_curve(posterior, data)
        return Fit(
            data,
            curve,
            method=self,
            parameters=parameter_table(rows),
            terms=term_fits(curve, data, self),
            notes=notes,
        )

    def _learn(self, data: TimeData) -> tuple[Posterior, Learned]:
        if not data.total_exposure > 0:
            raise ValueError(
                "Nothing was observed in this data. Give it a window with some exposure."
            )
        given = self._given
        lengths = (
            search_periods(data)
            if given is None
            else [data.clock.duration(p, "period") for p in given]
        )
        found = self._with(data, lengths)
        if not found[1].converged:
            warn(
                "The variances of the structural model did not settle, so its bands may be off. "
                "Check the fit, or give `period`.",
                ConvergenceWarning,
            )
        return found

    def _with(self, data: TimeData, lengths: list[float]) -> tuple[Posterior, Learned]:
        """Fit with these periods, and the calendar's unless periods were given."""
        periods = named(lengths, data.clock)
        finest = min(
            (p for name, p in periods.items() if name not in ("week", "year")), default=None
        )
        lattice = Lattice.of(data, finest)
        cells = data.cells(lattice.edges)
        counts, exposure = cells.counts.astype(float), cells.exposure
        observed = float(data.observed[0, 0]), float(data.observed[-1, 1])
        if self._given is None:
            periods |= calendar_periods(lattice, observed[1] - observed[0])
        effects: list[Effect] = [*make_seasons(periods, lattice)]
        if holidays := make_holidays(self.holidays, lattice, counts, exposure):
            effects.append(holidays)
        for name, given in (self.covariates or {}).items():
            times = Times.of(lattice.edges, data.clock)
            effects.append(make_covariate(name, given, data, times, exposure > 0))
        return Posterior.learn(Design.of(lattice, tuple(effects), observed), counts, exposure)


def decompose(data: TimeData, method: Structural | None = None) -> Posterior:
    """The fitted model itself, for the library's own questions about single bins."""
    return (method or Structural())._learn(data)[0]
