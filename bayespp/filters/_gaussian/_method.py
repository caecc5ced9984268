"""The filter for a log rate that drifts."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from bayespp._aliases import accepts
from bayespp._checks import check_positive
from bayespp.data import Clock, TimeData
from bayespp.filters._core._baseline import Baseline
from bayespp.filters._core._filter import Filter, Learned, log_normal_row
from bayespp.filters._gaussian._learning import PARAMETERS, PRIOR_SDS, learn_gaussian, step_for
from bayespp.filters._gaussian._model import GaussianRate
from bayespp.filters._gaussian._smoother import gaussian_curve
from bayespp.filters._gaussian._widening import widened
from bayespp.simulate._dynamics import as_numbers, check_duration, check_smoothness


@accepts(nu="smoothness")
@dataclass(frozen=True, repr=False)
class LogGaussian(Filter, tag="filters.LogGaussian"):
    """A rate of level × baseline(t) × exp(x(t)), where x is a stationary Gaussian process.

    Parameters that are left out are learned by marginal likelihood. The filter matches moments
    step by step, and the look back is expectation propagation.

    Parameters
    ----------
    level : float, optional
        The median rate, or the baseline's median factor.
    sd : float, optional
        The standard deviation of x.
    timescale : float or duration, optional
        The length scale of its Matérn covariance.
    nu : {0.5, 1.5, 2.5}
        The Matérn order, also taken as `smoothness`. 0.5 is the Ornstein-Uhlenbeck process; the
        others have one and two derivatives.
    baseline : callable or array_like, optional
        A known factor: a function of time, or values in equal parts of `period`. Those begin at
        time 0 or, for datetimes, at a Monday midnight of local clock time.
    period : float or duration, optional
        After which the baseline repeats. Streams and forecasts with a baseline need it.
    level_sd : float, optional
        The prior sd of a constant error in the level's log, which the filter learns as it goes.
        By default 0 for a given level and 1 for a learned one (2 if there was no event).
    step : float or duration, optional
        The width of the cells in which events are counted; by default a fifth of the time over
        which the filter remembers. `Counts` keep their own bins.

    See Also
    --------
    bayespp.smoothers.Structural : Adds seasons and holidays, for forecasts from a whole record.
    Bayesian : Averages over the parameters by sampling.

    References
    ----------
    Särkkä and Solin, "Applied Stochastic Differential Equations", for the state-space form.
    Minka, "Expectation Propagation for Approximate Bayesian Inference".

    Examples
    --------
    >>> import bayespp as bp
    >>> events, path = bp.simulate.log_gaussian(20, 0.5, 5, (0, 500), seed=0)
    >>> fit = bp.track(events, bp.filters.LogGaussian())
    >>> round(float(fit.summary().loc["sd", "estimate"]), 1)
    0.5
    """

    level: float | None = None
    sd: float | None = None
    timescale: Any = None
    _: KW_ONLY
    smoothness: float = 0.5
    baseline: Any = None
    period: Any = None
    level_sd: float | None = None
    step: Any = None

    def __post_init__(self) -> None:
        for name in ("level", "sd", "level_sd"):
            value = getattr(self, name)
            if value is not None and not (name == "level_sd" and value == 0):
                check_positive(name, value)
                if name != "level" and value > 10:
                    raise ValueError(f"{name}={value!r} is on the log scale. Keep it below 10.")
        for name in ("timescale", "period", "step"):
            if getattr(self, name) is not None:
                check_duration(name, getattr(self, name))
        check_smoothness(self.smoothness)
        if self.baseline is None and self.period is not None:
            raise ValueError("`period` is that of a baseline. Give `baseline` too, or neither.")
        if self.baseline is not None and not callable(self.baseline):
            if hasattr(self.baseline, "rate"):
                raise ValueError(
                    "To use a fit as the baseline, give its method: baseline=fit.rate."
                )
            values = as_numbers("baseline", self.baseline)
            if self.period is None or values.ndim != 1 or not values.any() or values.min() < 0:
                raise ValueError(
                    "A baseline is a function of time, or a list of values over one `period`, "
                    "none negative and some positive. Give one of those."
                )
            vars(self)["baseline"] = tuple(values.tolist())

    @property
    def unknown(self) -> tuple[str, ...]:
        return tuple(name for name in PARAMETERS if getattr(self, name) is None)

    def template(self, clock: Clock, start: float, data: TimeData | None) -> GaussianRate:
        """The model with 1 for each unknown parameter, and no step yet."""
        baseline = None
        if self.baseline is not None:
            baseline = Baseline.tabulate(self.baseline, self.period, clock, start, data)
        return GaussianRate(
            level=float(self.level or 1),
            sd=float(self.sd or 1),
            timescale=1.0
            if self.timescale is None
            else clock.duration(self.timescale, "timescale"),
            smoothness=float(self.smoothness),
            level_sd=float(self.level_sd or 0),
            origin=start,
            step=np.nan,
            baseline=baseline,
        )

    def _model(self, clock: Clock, start: float, data: TimeData | None, rng: Any) -> GaussianRate:
        model = self.template(clock, start, data)
        step = step_for(model, data) if self.step is None else clock.duration(self.step, "step")
        return model._replace(step=step)

    curve_of = staticmethod(gaussian_curve)

    def _learn(self, data: TimeData) -> Learned:
        if not self.unknown:
            timescale = data.clock.duration(self.timescale, "timescale")
            return Learned(self, {"level": self.level, "sd": self.sd, "timescale": timescale})
        model = self.template(data.clock, data.span[0], data)
        _, logs, covariance = learn_gaussian(model, data, self.unknown)
        errors = np.sqrt(np.diag(covariance))
        values = dict(zip(PARAMETERS, np.exp(logs).tolist(), strict=True))
        rows = {
            name: log_normal_row(value, error) if name in self.unknown else value
            for (name, value), error in zip(values.items(), errors, strict=True)
        }
        found: dict[str, Any] = {name: values[name] for name in self.unknown}
        if self.level is None and self.level_sd is None:
            found["level_sd"] = 1.0 if data.n_events else float(PRIOR_SDS[0])
        return Learned(
            self._replace(**found), rows, partial(widened, covariance=covariance[1:, 1:])
        )
