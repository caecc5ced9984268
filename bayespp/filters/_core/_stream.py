"""A filter that follows events as they come."""

import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from bayespp._checks import ConvergenceWarning, check_integer, check_probability, warn
from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data import Clock
from bayespp.data._base import plural
from bayespp.filters._core._count_laws import count_quantile
from bayespp.filters._core._model import HiddenRate
from bayespp.filters._core._record import Record
from bayespp.result._curve import tails


@dataclass(frozen=True, eq=False)
class Update(Stored, tag="filters.Update"):
    """The latest stretch that a stream watched, and its state before that."""

    state: dict[str, Array]
    start: float
    end: float
    count: int


@dataclass(eq=False, repr=False)
class Stream(Stored, tag="filters.Stream"):
    """A live filter, as ``filter.stream(start)`` returns it.

    It holds constant memory, and a call that is refused leaves it as it was.

    Attributes
    ----------
    time
        The time up to which it has watched.
    n_events : int
        The number of events so far.

    See Also
    --------
    bayespp.track

    Examples
    --------
    >>> import bayespp as bp
    >>> stream = bp.filters.GammaPoisson(2, 1).stream(0)
    >>> stream.update([0.4, 1.1, 2.5, 2.6], until=3)
    Stream(at 3, 4 events, rate 1.5 events per unit of time)
    """

    model: HiddenRate
    clock: Clock
    now: float
    state: dict[str, Array]
    n_events: int = 0
    latest: Update | None = None

    @property
    def time(self) -> Any:
        return self.clock.to_times(self.now)[0]

    @property
    def _flat(self) -> Array:
        return self.model.flat(self.state)

    def update(self, times: Any, until: Any = None) -> Self:
        """Take in all events from the stream's time to `until`, and return the stream.

        Parameters
        ----------
        times : array_like
            In any order; possibly none, as silence is evidence too.
        until : optional
            The time up to which there were no others. By default the last of `times`.
        """
        t = np.sort(self.clock.to_float(times))
        if t.size:
            self._check_not_past(t[0], "event at")
        elif until is None:
            raise ValueError("An update with no events needs `until`, the end of the silence.")
        end = float(t[-1]) if until is None else self._read_until(until)
        if t.size and t[-1] > end:
            raise ValueError(
                f"The event at {self.clock.describe(t[-1])} is after until="
                f"{self.clock.describe(end)}. Raise `until`, or keep it for the next update."
            )
        return self._advance(Record.of_times(t, np.array([self.now, end]), np.ones(1)))

    def add_count(self, count: int, until: Any) -> Self:
        """Take in the number of events from the stream's time to `until`, as one bin."""
        count, end = check_integer("count", count, 0, 2**53), self._read_until(until)
        if end == self.now:
            raise ValueError(f"until={until!r} leaves the bin no width. Give a later time.")
        edges = np.array([self.now, end])
        return self._advance(Record(edges, np.ones(1), np.array([float(count)]), True))

    def skip(self, until: Any) -> Self:
        """Pass over an outage: a time in which nothing was watched, which is not a silence."""
        edges = np.array([self.now, self._read_until(until)])
        return self._advance(Record(edges, np.zeros(1), np.zeros(1)))

    def rate(self) -> xr.DataArray:
        """The posterior mean of the rate now."""
        (mean,) = self.model.mean(self._flat[None], np.array([self.now]))
        attrs = {"units": self.clock.rate_unit}
        return xr.DataArray(mean, coords={"time": self.time}, name="rate", attrs=attrs)

    def band(self, prob: float = 0.95) -> xr.Dataset:
        """The ``lower`` and ``upper`` ends of a credible interval for the rate now."""
        probs = tails(check_probability("prob", prob))
        (lower,), (upper,) = self.model.quantiles(self._flat[None], np.array([self.now]), probs)
        attrs = {"kind": "credible", "prob": prob, "units": self.clock.rate_unit}
        return xr.Dataset({"lower": lower, "upper": upper}, {"time": self.time}, attrs)

    def forecast(self, horizon: Any, prob: float = 0.95) -> xr.Dataset:
        """The number of events to come: its ``estimate``, and a predictive ``lower`` and ``upper``.

        Parameters
        ----------
        horizon : float or duration
            How far ahead to count.
        prob : float
            The count lies in the interval, ends included, with at least this probability.
        """
        probs = tails(check_probability("prob", prob))
        length = self.clock.duration(horizon, "horizon")
        self.model.check_reach(self.now + length, self.clock)
        law = self.model.count_law(self._flat, self.now, length)
        lower, upper = (count_quantile(law, p) for p in probs)
        values = {"estimate": law.mean(), "lower": lower, "upper": upper}
        return xr.Dataset(values, attrs={"kind": "predictive", "prob": prob})

    def surprise(self) -> xr.Dataset:
        """How the latest update's ``count`` compares with what was ``expected`` before it.

        ``p_high`` is the chance of as many events or more, ``p_low`` that of as few or fewer, and
        ``p_value`` twice the smaller. If an update ended at an event because it had no `until`,
        its ``p_high`` is still valid and its ``p_low`` is too large.
        """
        if self.latest is None:
            raise ValueError("No time has been watched yet. Call update first.")
        start, end, count = self.latest.start, self.latest.end, self.latest.count
        law = self.model.count_law(self.model.flat(self.latest.state), start, end - start)
        high, low = min(1.0, law.sf(count - 1)) if count else 1.0, min(1.0, law.cdf(count))
        tails_ = {"p_high": high, "p_low": low, "p_value": min(1.0, 2 * min(high, low))}
        return xr.Dataset({"count": count, "expected": law.mean()} | tails_)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file from which `bayespp.load` resumes. A failure leaves any old file whole."""
        from bayespp._io._netcdf import save

        save(self, path)

    def __repr__(self) -> str:
        return (
            f"Stream(at {self.clock.describe(self.now)}, {plural(self.n_events, 'event')}, "
            f"rate {float(self.rate()):.4g} {self.clock.rate_unit})"
        )

    def _read_until(self, until: Any) -> float:
        end = self.clock.to_float_one(until, "time `until`")
        self._check_not_past(end, "time until =")
        return end

    def _check_not_past(self, time: float, what: str) -> None:
        if time < self.now:
            raise ValueError(
                f"The {what} {self.clock.describe(time)} is before the stream's clock, "
                f"{self.clock.describe(self.now)}. A stream cannot go back: hold updates until "
                "late events are in, or use bp.track on the whole record."
            )

    def _advance(self, record: Record) -> Self:
        end, count = float(record.edges[-1]), int(record.counts.sum())
        self.model.check_reach(end, self.clock)
        before = self._flat
        after = self.model.final(record, before)
        if (warning := self.model.warning(after)) and not self.model.warning(before):
            warn(warning, ConvergenceWarning)
        if record.level[0] > 0 and end > self.now:
            self.latest = Update(self.state, self.now, end, count)
        elif count and self.latest and self.latest.end == end:  # ties with the last update
            self.latest = self.latest._replace(count=self.latest.count + count)
        self.state, self.now, self.n_events = self.model.named(after), end, self.n_events + count
        return self
