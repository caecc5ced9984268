"""A rate that grows or decays as a power of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import exprel

from bayespp._checks import check_positive, warn
from bayespp._types import Array, Axes
from bayespp.data import Events
from bayespp.data._clock import seconds_in
from bayespp.estimators._history._summary import wald_row
from bayespp.result import BaseMethod, Fit, parameter_table
from bayespp.result._history._events import mark_starts, require_events
from bayespp.result._history._integrable import IntegrableCurve

_CELLS = 512
_COARSE = 0.2  # the share of tied events past which half a step of rounding would bias the fit
_PAIRS = 1000  # of opposite draws
_STEEPEST = 50.0  # exponent, at which a power of a long offset is as good as an exponential
_OFFSETS = 1e-9, 10.0  # the least and the greatest that are learned, in lengths of the window
_STEP = 1e-3  # for the derivatives of the log of the rate's integral


def _log_areas(low: Array, high: Array, exponent: Any, offset: Any) -> Array:
    """The log of the integral of (t + offset)^exponent."""
    low, high, power = low + offset, high + offset, exponent + 1
    with np.errstate(divide="ignore", invalid="ignore"):
        span = np.log(high / low)
        largest = power * np.log(np.where(power > 0, high, low))
        areas = largest + np.log(np.where(low > 0, span * exprel(-abs(power) * span), 1 / power))
    return np.where(high > low, areas, -np.inf)


@dataclass(frozen=True, eq=False)
class PowerCurve(IntegrableCurve, tag="estimators.PowerCurve"):
    """Each row of parameters has the log scale, the exponent and the offset."""

    span: tuple[float, float]
    estimate: Array
    replicates: Array

    @property
    def band_kind(self) -> str:
        return "confidence"

    @property
    def forecasts(self) -> bool:
        return True

    @property
    def sample_shape(self) -> tuple[int, int]:
        return 1, len(self.replicates)

    @cached_property
    def grid(self) -> Axes:
        start, length = self.span[0], np.ptp(self.span)
        early = np.geomspace(1 / _CELLS / 8, 8 / _CELLS, 24, endpoint=False)
        return (start + length * np.r_[0, early, np.linspace(0, 1, _CELLS + 1)[8:]],)

    def _at(self, points: Array, rows: Array) -> Array:
        log_scale, exponent, offset = rows.T[:, :, None]
        age = np.maximum(points - self.span[0] + offset, 1e-12 * np.ptp(self.span))
        return np.exp((log_scale + exponent * np.log(age)).clip(max=700))

    def masses(self, edges: Array, index: Array | None) -> Array:
        rows = self.estimate[None] if index is None else self.replicates[index]
        (log_scale, *shape), ages = rows.T[:, :, None], (edges - self.span[0]).clip(min=0)
        return np.exp(log_scale + _log_areas(ages[:-1], ages[1:], *shape))

    def mean(self, points: Array) -> Array:
        return self._at(points, self.estimate[None])[0]

    def evaluate(self, points: Array, index: Array) -> Array:
        return self._at(points, self.replicates[index])

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        index = rng.choice(self.n_samples, n, replace=n > self.n_samples)
        expected = self.masses(edges, index) * exposure / np.diff(edges)
        if not expected.max() < 1e18:
            raise ValueError("Some draws of the rate grow without bound. Forecast less far ahead.")
        return rng.poisson(expected)


class _Profile:
    """The likelihood with the expected total at its maximum, the number of events.

    The total is then independent of the shape: the exponent, and the log of the offset.
    """

    def __init__(self, events: Events, ages: Array) -> None:
        breaks, level = events.exposure_steps()
        breaks, watched = breaks - events.span[0], level > 0
        self.ages, self.log_level = ages, np.log(level[watched])
        self.low, self.high = breaks[:-1][watched], breaks[1:][watched]

    def log_area(self, exponent: Any, offset: Any) -> Array:
        shape = (np.asarray(x)[..., None] for x in (exponent, offset))
        return np.logaddexp.reduce(
            self.log_level + _log_areas(self.low, self.high, *shape), axis=-1
        )

    def least_exponent(self, offset: float) -> float:
        return -_STEEPEST if offset + self.low[0] else 1e-9 - 1

    def best(self, offset: float) -> tuple[float, float]:
        """The greatest mean log density of an event's time, and the exponent that gives it."""
        mean_log = np.log(self.ages + offset).mean()
        found = minimize_scalar(
            lambda exponent: self.log_area(exponent, offset) - exponent * mean_log,
            bounds=(self.least_exponent(offset), _STEEPEST),
            options={"xatol": 1e-10},
        )
        return -float(found.fun), float(found.x)

    def best_offset(self, length: float) -> float:
        logs = np.linspace(np.log(length * _OFFSETS[0]), np.log(length * _OFFSETS[1]), 24)
        k = int(np.argmax([self.best(offset)[0] for offset in np.exp(logs)]))
        bounds = logs[max(k - 1, 0)], logs[min(k + 1, logs.size - 1)]
        found = minimize_scalar(lambda x: -self.best(np.exp(x))[0], bounds=bounds)
        return float(np.exp(found.x))

    def covariance(self, exponent: float, offset: float, learned: bool) -> Array:
        """Of the exponent and of the log offset, from the observed information."""
        h = _STEP * min(1.0, exponent - self.least_exponent(offset) + 1e-6)
        steps = np.array([-1.0, 0, 1])
        near = self.log_area(exponent + h * steps[:, None], offset * np.exp(_STEP * steps))
        bends = np.array([1.0, -2, 1])
        first = self.ages.size * (bends @ near[:, 1]) / h**2
        if not learned:
            return np.diag([1 / first, 0.0])
        share = offset / (self.ages + offset)
        mixed = self.ages.size * (steps @ near @ steps) / (4 * h * _STEP) - share.sum()
        second = self.ages.size * (near[1] @ bends) / _STEP**2 - exponent * share @ (1 - share)
        # An offset of which the data say nothing is given an sd of 3 in its log.
        second = max(second, mixed**2 / first + 1 / 9)
        return np.linalg.inv([[first, mixed], [mixed, second]])


@dataclass(frozen=True, repr=False)
class PowerLaw(BaseMethod, tag="estimators.PowerLaw"):
    """The rate ``scale * (t + offset) ** exponent``, by maximum likelihood. It extrapolates.

    Time counts from the window's start. With no offset this is the Crow-AMSAA model of reliability
    growth, whose β is ``exponent + 1``. With a learned one it is Omori's law of aftershocks, whose
    p is ``-exponent``. ``fit.details`` has the ``log_likelihood``.

    Parameters
    ----------
    offset : float, duration or None
        None learns it.

    See Also
    --------
    LogLinear : A rate that grows or decays exponentially.
    Hawkes : Every event with aftershocks of its own.
    bayespp.stats.mean_cumulative : The expected count, with no model.

    References
    ----------
    Crow, "Reliability analysis for complex, repairable systems", 1975.

    Ogata, "Estimation of the parameters in the modified Omori formula for aftershock frequencies
    by the maximum likelihood procedure", 1983.

    Examples
    --------
    >>> import bayespp as bp
    >>> failures = bp.simulate.poisson(lambda t: 3 * t**0.5, (0, 100), seed=0)
    >>> fit = bp.fit(failures, bp.estimators.PowerLaw(), seed=0)
    >>> round(float(fit.summary().loc["exponent", "estimate"]), 1)
    0.5
    """

    offset: Any = 0

    def __post_init__(self) -> None:
        if self.offset is not None and not self._is_zero:
            check_positive("offset", seconds_in(self.offset) or self.offset)

    @property
    def _is_zero(self) -> bool:
        return isinstance(self.offset, int | float | np.integer | np.floating) and self.offset == 0

    def _ages(self, events: Events) -> tuple[Array, list[str]]:
        ages, rounding = events.t - events.span[0], events.rounding
        singular = not ages.min() > 0 and (self._is_zero or self.offset is None)
        if rounding and (singular or np.mean(np.diff(events.pooled) == 0) > _COARSE):
            ends = mark_starts(events) + rounding.step * np.array([[0], [1]])
            note = f"Times are rounded to {rounding.step:.3g}, so each was put mid-way in its step."
            return ends.clip(*events.span).mean(axis=0) - events.span[0], [note]
        if singular:
            raise ValueError(
                "An event lies on the window's start, where a power law is zero or infinite. "
                "Start the window when the clock did, leave out a main shock that starts it, or "
                "give an `offset`."
            )
        return ages, []

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        learned = self.offset is None
        events = require_events(self, data, 2 + learned)
        (ages, notes), n, length = self._ages(events), len(events), float(np.ptp(events.span))
        profile = _Profile(events, ages)
        if learned:
            offset = profile.best_offset(length)
        else:
            offset = 0.0 if self._is_zero else events.clock.duration(self.offset, "offset")
        mean_density, exponent = profile.best(offset)
        if abs(exponent) > 0.999 * _STEEPEST or (learned and offset > 0.99 * _OFFSETS[1] * length):
            notes.append(
                "The estimate lies at the edge of what is searched, so no power law suits these "
                "events better than an exponential trend. Use bp.estimators.LogLinear()."
            )
            warn(notes[-1])
        covariance = profile.covariance(exponent, offset, learned)
        errors = rng.multivariate_normal(np.zeros(2), covariance, _PAIRS, method="eigh")
        errors = np.vstack([np.zeros(2), errors, -errors])
        spread = np.sqrt(covariance.diagonal())
        if profile.least_exponent(offset) > -1:  # exponent + 1 is positive, and its log is normal
            exponents = (exponent + 1) * np.exp(errors[:, 0] / (exponent + 1)) - 1
            row = np.subtract(wald_row(np.log1p(exponent), spread[0] / (exponent + 1), True), 1)
            row[1] = spread[0]
        else:
            exponents, row = exponent + errors[:, 0], np.array(wald_row(exponent, spread[0], False))
        offsets = offset * np.exp(errors[:, 1])
        totals = np.append(n, rng.gamma(n + 0.5, size=2 * _PAIRS))
        log_scales = np.log(totals) - profile.log_area(exponents, offsets)
        values = np.column_stack([log_scales, exponents, offsets])
        rows = {
            "scale": wald_row(log_scales[0], log_scales[1:].std(), logged=True),
            "exponent": row,
            "offset": wald_row(np.log(offset), spread[1], logged=True) if learned else offset,
        }
        return Fit(
            events,
            PowerCurve(events.span, values[0], values[1:]),
            method=self,
            parameters=parameter_table(rows),
            details=xr.Dataset({"log_likelihood": n * (mean_density + np.log(n) - 1)}),
            notes=tuple(notes),
        )
