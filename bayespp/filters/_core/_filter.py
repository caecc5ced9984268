"""The three uses of every filter: looking back, tracking, and streaming."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayespp._types import Seed
from bayespp.data import Clock, TimeData
from bayespp.data._clock import as_times
from bayespp.data._grid import midpoints
from bayespp.data._space._points import Points
from bayespp.filters._core._curves import StateCurve
from bayespp.filters._core._model import HiddenRate
from bayespp.filters._core._record import without_ties
from bayespp.filters._core._stream import Stream
from bayespp.result import BaseMethod, Curve, Fit, parameter_table
from bayespp.result._curve import tails


class Learned(NamedTuple):
    """A filter with nothing left to learn, and rows for `Fit.summary`."""

    filter: Any
    rows: dict[str, Any]
    widen: Callable[[Any], Curve] | None = None  # allows for the error of what was learned


class Filter(BaseMethod):
    """A law for a hidden rate. Trials are taken to share one path of it."""

    @property
    def unknown(self) -> tuple[str, ...]:
        """The settings that were left out, to be learned from data."""
        return ()

    @abstractmethod
    def _model(
        self, clock: Clock, start: float, data: TimeData | None, rng: np.random.Generator
    ) -> HiddenRate:
        """The law on a clock, once nothing is unknown. A stream has no data."""

    @staticmethod
    @abstractmethod
    def curve_of(model: Any, data: TimeData, causal: bool) -> StateCurve:
        """The law of the rate given only earlier data if `causal`, and otherwise given all."""

    def _learn(self, data: TimeData) -> Learned:
        return Learned(self, {})

    def _describe(self, fit: Fit) -> Fit:
        """Add what the filter found besides the rate."""
        return fit

    def _curve(self, data: TimeData, causal: bool, rng: np.random.Generator) -> Curve:
        return self.curve_of(self._model(data.clock, data.span[0], data, rng), data, causal)

    def _run(self, data: TimeData, causal: bool, rng: np.random.Generator) -> Fit:
        read, notes = without_ties(data) if self.unknown else (data, ())
        learned = self._learn(read)
        curve = learned.filter._curve(read, causal, rng)
        fit = Fit(
            data,
            learned.widen(curve) if learned.widen else curve,
            method=self,
            parameters=parameter_table(learned.rows),
            notes=notes,
        )
        return learned.filter._describe(fit)

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Look back over all the data. `bayespp.fit` calls this."""
        if isinstance(data, Points) and (fit := self._fit_points(data, rng)):
            return fit
        return self._run(require_time(self, data), False, rng)

    def _fit_points(self, data: Points, rng: np.random.Generator) -> Fit | None:
        """The fit over a region; None for a law that needs the order of time."""
        return None

    def track(self, data: Any, rng: np.random.Generator) -> Fit:
        """Use only earlier events at each time. `bayespp.track` calls this."""
        if isinstance(data, Points):
            raise ValueError(
                "Tracking is for time alone: Points have no earlier events. Use bp.fit."
            )
        fit = self._run(require_time(self, data), True, rng)
        return fit._replace(notes=(tracking_note(self.unknown), *fit.notes))

    def learn(self, data: Any) -> Self:
        """The same filter with what was left out learned from data, ready to `stream`.

        Examples
        --------
        >>> import bayespp as bp
        >>> history, _ = bp.simulate.log_gaussian(20, 0.5, 5, (0, 100), seed=0)
        >>> stream = bp.filters.LogGaussian().learn(history).stream(100)
        """
        data = require_time(self, data)
        return self._learn(without_ties(data)[0]).filter if self.unknown else self

    def stream(self, start: Any, *, unit: Any = None, seed: Seed = 0) -> Stream:
        """Start following events live.

        Parameters
        ----------
        start : float or datetime
            When watching begins.
        unit : str, optional
            As for `Events`: the unit of time that the filter's rates refer to.
        seed : int
            For a prior that is simulated.

        Examples
        --------
        >>> import bayespp as bp
        >>> stream = bp.filters.GammaPoisson(2, 1).stream("2024-03-01", unit="hour")
        >>> float(stream.update(["2024-03-01 00:20"], until="2024-03-01 02:00").rate())
        1.0
        """
        if self.unknown:
            raise ValueError(
                f"A stream has no data to learn {' and '.join(self.unknown)} from. Give "
                "values, or learn them from earlier data: filter.learn(data).stream(start)."
            )
        clock = Clock.for_times(as_times(start, "start"), unit)
        now = clock.to_float_one(start, "start")
        model = self._model(clock, now, None, np.random.default_rng(seed))
        return Stream(model, clock, now, model.named(model.prior(now)))


def require_time(method: BaseMethod, data: Any) -> TimeData:
    return method.require(data, TimeData)  # type: ignore[type-abstract]


def tracking_note(unknown: tuple[str, ...]) -> str:
    exception = f", except that parameters ({', '.join(unknown)}) were learned from all the data"
    return f"The value at each time uses only earlier events{exception if unknown else ''}."


def on_grid(fit: Fit) -> tuple[Any, xr.Dataset]:
    """The points at which a fit is reported, and an empty dataset with them as ``time``."""
    points = midpoints(fit.curve.grid[0])
    return points, xr.Dataset(coords={"time": fit.data.clock.to_times(points)})


def log_normal_row(value: float, log_error: float) -> tuple[float, ...]:
    """A row of `Fit.summary` for a positive parameter, from the standard error of its log."""
    return (value, value * log_error, *(value * np.exp(log_error * ndtri(tails(0.95)))))


def table_end(until: Any, clock: Clock, start: float, data: TimeData | None) -> float:
    """The time up to which a filter's functions are evaluated."""
    if until is None:
        if data is None:
            raise ValueError(
                "A stream holds its prior's functions as a table. Give the filter `until`, the "
                "last time that it must reach."
            )
        return data.span[1]
    end = clock.to_float_one(until, "time `until`")
    if end <= start or (data is not None and end < data.span[1]):
        raise ValueError(f"until={until!r} is too early. Give the window's end or a later time.")
    return end
