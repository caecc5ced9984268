"""Terms that are best read off the time axis: a season by its phase, and holidays by name."""

import calendar
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.data._time._steps import Step
from bayespp.result._curve import tails
from bayespp.smoothers._structural._curves import TermCurve
from bayespp.smoothers._structural._parts._seasons import CALENDAR

UNITS = "factor on the rate"
_MONTH_STARTS = np.cumsum([0, *(calendar.monthrange(2001, month)[1] for month in range(1, 13))])


@dataclass(frozen=True, eq=False)
class SeasonCurve(TermCurve, tag="smoothers.SeasonCurve"):
    def _latest_cycle(self) -> tuple[float, float]:
        """The last cycle of which half was seen: a season may drift, and now matters most."""
        design, (name,) = self.posterior.design, self.terms
        period, low, high = design.effect(name).period, design.lattice.span[0], design.observed[1]
        if name in CALENDAR:
            step = Step.of(name, design.lattice.clock)
            starts = step.cut(max(low, high - 2 * period) - period / 1e3, high + 3 * period)[1:-1]
        else:
            first = np.ceil(max(low, high - 2 * period) / period - 1e-9)
            starts = period * (first + np.arange(4))
        k = max(0, np.searchsorted(starts, high - period / 2) - 1)
        return float(starts[k]), float(starts[k + 1])

    def cycle(self, prob: float) -> xr.Dataset:
        clock, (name,) = self.posterior.design.lattice.clock, self.terms
        start, end = self._latest_cycle()
        t = midpoints(self.posterior.design.lattice.through(end))
        t = t[(t >= start) & (t < end)]
        phase, length = t - start, end - start
        ticks, names, borders = np.empty(0), [], np.empty(0)
        axis = f"time into the cycle{f' ({clock.unit})' if clock.unit else ''}"
        if name in CALENDAR:
            phase = (clock.wall_time(t) - clock.wall_time(np.array([start]))) / clock.duration("1D")
            length, axis = CALENDAR[name], ""
        if name == "day":
            ticks = np.arange(0, 25, 3) / 24
            names, axis = [f"{hour:02d}:00" for hour in range(0, 25, 3)], "time of day"
        elif name in CALENDAR:
            borders = np.arange(8.0) if name == "week" else _MONTH_STARTS
            names = list(calendar.day_abbr) if name == "week" else calendar.month_abbr[1:]
            ticks = midpoints(borders)
        lower, upper = self.interval(t, prob)
        attrs = {"ticks": ticks, "names": names, "borders": borders, "length": length, "axis": axis}
        return _table("phase", phase, (self.mean(t), lower, upper), prob).assign_attrs(attrs)

    def plot(self, ax: Any, prob: float, **style: Any) -> Any:
        from bayespp.plots._terms import plot_cycle

        return plot_cycle(self.cycle(prob), ax, **style)


@dataclass(frozen=True, eq=False)
class HolidayCurve(TermCurve, tag="smoothers.HolidayCurve"):
    def by_name(self) -> tuple[tuple[str, ...], Array, Array]:
        """The mean and sd of each holiday's log factor, on the weekdays that it fell on."""
        design, model = self.posterior.design, self.posterior.model
        labels, columns = design.effect("holidays").labels, design.column_terms == "holidays"
        days = self.posterior.rows.columns[:, columns]
        own = days[:, 2 : 2 + len(labels)]
        weekends = own.T @ days[:, 1] / own.sum(axis=0).clip(min=1e-9)
        rows = np.zeros((len(labels), days.shape[1]))
        rows[:, 0], rows[:, 1], rows[:, 2 : 2 + len(labels)] = 1, weekends, np.eye(len(labels))
        mean, errors = rows @ model.coefficients[columns], rows @ model.root[columns]
        return labels, mean, np.linalg.norm(errors, axis=1)

    def plot(self, ax: Any, prob: float, **style: Any) -> Any:
        from bayespp.plots._terms import plot_factors

        labels, mean, sd = self.by_name()
        logs = mean + sd**2 / 2, *(mean + sd * ndtri(tails(prob))[:, None])
        return plot_factors(_table("name", list(labels), np.exp(logs), prob), ax, **style)


def _table(dim: str, places: Any, rows: Any, prob: float) -> xr.Dataset:
    values = {k: (dim, row) for k, row in zip(("rate", "lower", "upper"), rows, strict=True)}
    return xr.Dataset(values, {dim: places}, {"prob": prob, "units": UNITS})
