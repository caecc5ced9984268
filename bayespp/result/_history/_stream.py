"""A fitted Hawkes process that follows events as they come."""

import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from bayespp._checks import MAX_CELLS, check_probability, check_size
from bayespp._io._stored import Stored
from bayespp._numerics._history._following import follow
from bayespp._numerics._history._kernels import KERNELS
from bayespp._numerics._history._triggering import Triggering
from bayespp._types import Array
from bayespp.data import Clock
from bayespp.data._base import plural
from bayespp.result._curve import SampledCurve, tails
from bayespp.result._history._hawkes import HawkesCurve
from bayespp.result._history._rate import rate_masses, rate_rows
from bayespp.result._history._tracking import follow_rate, is_smoothed, log_normal

_DRAWS = 400  # of the parameters, each with a state of its own
_REPEATS = 10  # simulations of each, for a forecast


@dataclass(frozen=True, eq=False)
class Moment(Stored, tag="result.HawkesMoment"):
    """All that the past leaves: the triggering's state, and the background's gamma law if any."""

    time: float
    state: Array
    law: Array | None


@dataclass(eq=False, repr=False)
class HawkesStream(Stored, tag="result.HawkesStream"):
    """A Hawkes fit run live, as ``fit.stream()`` returns it. It has the calls of a filter's stream.

    It keeps the fit's parameters with their uncertainty, and follows a learned background with a
    filter. It holds constant memory, and a call that is refused leaves it as it was.

    Attributes
    ----------
    time
        The time up to which it has watched.
    n_events : int
        The number of events since the fit's.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.hawkes(1.0, 0.5, 4.0, (0, 500), seed=0)
    >>> stream = bp.fit(events, bp.estimators.Hawkes(background="constant"), seed=0).stream()
    >>> bool(stream.update([510.0, 510.1, 510.2]).rate() > 4)
    True
    """

    clock: Clock
    kernel: str
    length: float
    values: Array  # the estimate, and then the draws with these indices
    index: Array
    background: SampledCurve
    settings: Array | None  # of the filter that takes the background's place
    pool: Array
    least_mark: float | None
    now: Moment
    n_events: int = 0
    latest: tuple[Moment, float, int] | None = None  # an update's start, end and count

    @classmethod
    def after(cls, curve: HawkesCurve) -> Self:
        if curve.events.n_trials > 1:
            raise ValueError(
                "A stream continues one record, and this fit has trials. Fit one alone."
            )
        index = np.linspace(0, curve.n_samples - 1, min(_DRAWS, curve.n_samples)).astype(int)
        values = np.vstack([curve.estimate, curve.parameters(index)])
        state = curve.state(0, Triggering(curve.delays, values))
        followed = follow_rate(curve) if is_smoothed(curve) else None
        now = Moment(curve.end, state, followed and followed.laws[:, -1])
        fields = values, index, curve.rate, followed and followed.settings, curve.pool
        return cls(
            curve.events.clock, curve.kernel, curve.delays.length, *fields, curve.least_mark, now
        )

    @property
    def time(self) -> Any:
        return self.clock.to_times(self.now.time)[0]

    def _triggering(self) -> Triggering:
        return Triggering(KERNELS[self.kernel](self.length), self.values)

    def update(self, times: Any, until: Any = None, *, marks: Any = None) -> Self:
        """Take in all events from the stream's time to `until`, and return the stream.

        Parameters
        ----------
        times : array_like
            In any order; possibly none, as silence is evidence too.
        until : optional
            The time up to which there were no others. By default the last of `times`.
        marks : array_like, optional
            One for each event, if the fit used marks.
        """
        t = self.clock.to_float(times)
        if until is None and not t.size:
            raise ValueError("An update with no events needs `until`, the end of the silence.")
        end = float(t.max()) if until is None else self.clock.to_float_one(until, "time `until`")
        if t.max(initial=end) > end:
            raise ValueError(
                f"The event at {self.clock.describe(t.max())} is after until="
                f"{self.clock.describe(end)}. Raise `until`, or keep it for the next update."
            )
        order = np.argsort(t, kind="stable")
        return self._advance(t[order], self._read_marks(marks, t.size)[order], end, watched=True)

    def skip(self, until: Any) -> Self:
        """Pass over an outage. As in a fit's gaps, no event is taken to have happened in it."""
        end = self.clock.to_float_one(until, "time `until`")
        return self._advance(np.empty(0), np.empty(0), end, watched=False)

    def _read_marks(self, marks: Any, n: int) -> Array:
        if self.least_mark is None and marks is not None:
            raise ValueError("This fit used no marks. Leave them out.")
        if self.least_mark is None or (marks is None and not n):
            return np.zeros(n)
        values = np.ravel(np.asarray(np.nan if marks is None else marks, dtype=float))
        if values.size != n or not np.isfinite(values).all():
            raise ValueError(
                f"This fit uses marks. Give marks= a number for each of {plural(n, 'event')}."
            )
        return values - self.least_mark

    def _advance(self, t: Array, marks: Array, end: float, watched: bool) -> Self:
        before = self.now
        if (first := t.min(initial=end)) < before.time:
            raise ValueError(
                f"The time {self.clock.describe(first)} is before the stream's clock, "
                f"{self.clock.describe(before.time)}. A stream cannot go back: hold updates until "
                "late events are in, or fit the whole record."
            )
        triggered, state = self._triggering().advance(before.state, t, marks, before.time, end)
        law = before.law
        if law is not None and self.settings is not None:
            step = np.diff(np.r_[before.time, t, end])
            rows = step, np.full(step.size, float(watched)), np.append(triggered[0], -1.0)
            law = follow(*rows, self.settings, law)[1]
        if watched and end > before.time:
            self.latest = before, end, t.size
        elif t.size and self.latest and self.latest[1] == end:  # ties with the last update
            self.latest = self.latest[0], end, self.latest[2] + t.size
        self.now, self.n_events = Moment(end, state, law), self.n_events + t.size
        return self

    def _levels(self, law: Array) -> Array:
        """The filtered background's mean, and then its draws."""
        centre, sd = log_normal(*law)
        normals = np.random.default_rng(0).standard_normal(self.index.size)
        return np.append(law[0] / law[1], np.exp(centre + sd * normals))

    def _rates(self) -> Array:
        t, law = np.array([self.now.time]), self.now.law
        if law is None:
            levels = np.append(*(rate_rows(self.background, t, i) for i in (None, self.index)))
        else:
            levels = self._levels(law)
        return levels + (self._triggering().mixture[1] * self.now.state).sum(axis=0)

    def rate(self) -> xr.DataArray:
        """The conditional intensity now, with what an event at this very time adds."""
        attrs = {"units": self.clock.rate_unit}
        return xr.DataArray(self._rates()[0], {"time": self.time}, name="rate", attrs=attrs)

    def band(self, prob: float = 0.95) -> xr.Dataset:
        """The ``lower`` and ``upper`` ends of an interval for the conditional intensity now."""
        lower, upper = np.quantile(self._rates()[1:], tails(check_probability("prob", prob)))
        attrs = {"kind": self.background.band_kind, "prob": prob, "units": self.clock.rate_unit}
        return xr.Dataset({"lower": lower, "upper": upper}, {"time": self.time}, attrs)

    def _simulate(self, start: Moment, end: float) -> Array:
        edges, rng = np.array([start.time, end]), np.random.default_rng(0)
        if start.law is None:
            rows = (
                rate_masses(self.background, edges[0], edges[1], index)
                for index in (None, self.index)
            )
            (cells, centre), (_, mass) = rows
            mass = np.vstack([centre, mass])
        else:
            cells, mass = edges, self._levels(start.law)[:, None] * (end - start.time)
        triggering = self._triggering()
        check_size(mass.sum(), "simulated events", "Ask for a shorter time.", MAX_CELLS)
        runs = [
            triggering.counts(start.state, mass, cells, edges, self.pool, rng)
            for _ in range(_REPEATS)
        ]
        return np.concatenate(runs).ravel()

    def forecast(self, horizon: Any, prob: float = 0.95) -> xr.Dataset:
        """The number of events to come: its ``estimate``, and a predictive ``lower`` and ``upper``.

        Its ``probability`` is the chance of at least one. All come from 4,000 simulated cascades.

        Parameters
        ----------
        horizon : float or duration
            How far ahead to count.
        prob : float
            The count lies in the interval, ends included, with at least this probability.
        """
        probs = tails(check_probability("prob", prob))
        counts = self._simulate(self.now, self.now.time + self.clock.duration(horizon, "horizon"))
        lower, upper = np.quantile(counts, probs, method="inverted_cdf")
        values = {"estimate": counts.mean(), "lower": lower, "upper": upper}
        return xr.Dataset(
            values, {"probability": (counts > 0).mean()}, {"kind": "predictive", "prob": prob}
        )

    def surprise(self) -> xr.Dataset:
        """How the latest update's ``count`` compares with what was ``expected`` before it.

        ``p_high`` is the chance of as many events or more, ``p_low`` that of as few or fewer, and
        ``p_value`` twice the smaller. They are simulated, and so never below 1 in 4,000.
        """
        if self.latest is None:
            raise ValueError("No time has been watched yet. Call update first.")
        start, end, count = self.latest
        counts = np.append(self._simulate(start, end), count)
        high, low = (counts >= count).mean(), (counts <= count).mean()
        chances = {"p_high": high, "p_low": low, "p_value": min(1.0, 2 * min(high, low))}
        return xr.Dataset({"count": count, "expected": counts[:-1].mean()} | chances)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file from which `bayespp.load` resumes. A failure leaves any old file whole."""
        from bayespp._io._netcdf import save

        save(self, path)

    def __repr__(self) -> str:
        return (
            f"Stream(at {self.clock.describe(self.now.time)}, {plural(self.n_events, 'event')}, "
            f"rate {float(self.rate()):.4g} {self.clock.rate_unit})"
        )
