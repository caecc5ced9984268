"""Cycles times a trend."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_positive
from bayespp._types import Array
from bayespp.data._clock import seconds_in
from bayespp.smoothers._core._base import Report, Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._discount import Repeats
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._seasonal._cycles import (
    Cycle,
    Period,
    find_periods,
    fit_cycles,
    without_cycles,
)
from bayespp.smoothers._temporal._walk import RandomWalk

_TREND = RandomWalk(2)


@dataclass(frozen=True, repr=False)
class Seasonal(Smoother, tag="smoothers.Seasonal"):
    """The rate is a trend times one or more cycles, each of any smooth shape.

    ``fit.summary()`` has each period, in the data's unit, and ``fit.details`` each cycle's shape,
    with its ``season_period`` and ``season_swing``, the ratio of its peak to its trough.
    If no cycle is found the fit is the trend alone, and a note says so.

    Parameters
    ----------
    period : float, duration or a sequence of them, optional
        By default the day, week and year are tried for datetimes, in local clock time. If none
        shows, or the times are numbers, a period is searched for.
    trend : smoother
        For what the cycles leave.

    See Also
    --------
    bayespp.models.Fourier : A sampled term, to add to others.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> events = bp.simulate.poisson(lambda t: 20 + 15 * np.sin(0.9 * t), (0, 100), seed=0)
    >>> round(bp.fit(events, bp.smoothers.Seasonal()).summary().loc["period", "estimate"])
    7
    """

    period: Any = None
    _: KW_ONLY
    trend: Smoother = _TREND

    def __post_init__(self) -> None:
        if np.ndim(self.period):
            object.__setattr__(self, "period", tuple(self.period))
        for period in self._given:
            check_positive("period", seconds_in(period) or period)
        if not isinstance(self.trend, Smoother) or isinstance(self.trend, Seasonal):
            raise ValueError(f"trend={self.trend!r} must be another smoother, such as HaarTree().")

    @property
    def _given(self) -> tuple[Any, ...]:
        if self.period is None:
            return ()
        return self.period if isinstance(self.period, tuple) else (self.period,)

    def _periods(self, series: Series) -> list[Period]:
        whole = series.whole
        if self.period is None:
            return whole.once("periods", lambda: find_periods(whole))
        lengths = sorted(whole.source.clock.duration(p, "period") for p in self._given)
        for length in lengths:
            if length < 1.999 * whole.usual_width:
                raise ValueError(
                    f"The period {length:g} is under two of the data's cells, which are "
                    f"{whole.usual_width:g} wide. Give a longer period or finer data."
                )
        return [Period(length, f"{length:g}") for length in lengths]

    def applies(self, series: Series) -> bool:
        return bool(self._periods(series))

    def repeating(self, series: Series) -> Repeats | None:
        periods = self._periods(series)
        if not periods:
            return None
        cells, cycles, factor, _ = fit_cycles(series, periods)
        degrees = sum(float(cells.counts @ cycle.spread()) for cycle in cycles)
        return Repeats(factor[np.searchsorted(cells.edges, series.fine.centres) - 1], degrees)

    def smooth(self, series: Series) -> CellCurve:
        periods = self._periods(series)
        if not periods:
            return self.trend.posterior(series)
        cells, cycles, factor, _ = fit_cycles(series, periods)
        spread = np.zeros(factor.size)
        for cycle in () if series.is_fold else cycles:
            spread += cycle.spread() * (1 + spread)
        trend = self.trend.posterior(without_cycles(series, periods))
        parent = np.searchsorted(series.edges, cells.edges[:-1], side="right") - 1
        level = trend.level[parent] * factor
        level *= series.total / (level @ cells.exposure)
        spread += (trend.variance / trend.level**2)[parent] * (1 + spread)
        return SeasonalCurve(
            cells.edges, cells.exposure, level, level**2 * spread, trend, parent, cycles
        )

    def report(self, series: Series, curve: CellCurve) -> Report:
        if not isinstance(curve, SeasonalCurve):
            return Report({}, None, ("No cycle was found, so the fit is the trend alone.",))
        rows, details, notes = {}, xr.Dataset(), []
        unit = series.source.unit
        for period, cycle in zip(self._periods(series), curve.cycles, strict=True):
            suffix = "" if len(curve.cycles) == 1 else f"[{period.name}]"
            rows[f"period{suffix}"] = (
                (cycle.period, cycle.period_sd) if period.searched else cycle.period
            )
            tag = "" if len(curve.cycles) == 1 else f"_{period.name}"
            details[f"cycle{tag}"] = xr.DataArray(
                cycle.shape,
                coords={
                    f"phase{tag}": (np.arange(cycle.phases) + 0.5) / cycle.phases * cycle.period
                },
            )
            if period.searched:
                fitted = period._replace(length=cycle.period)
                notes.append(f"Found a cycle with period {fitted.describe(unit)}.")
            elif self.period is None:
                notes.append(
                    f"Found a cycle with a period of one {period.name}, in local clock time."
                )
        details.coords["season"] = [period.name for period in self._periods(series)]
        details["season_period"] = "season", [cycle.period for cycle in curve.cycles]
        details["season_swing"] = "season", [cycle.swing for cycle in curve.cycles]
        return Report(rows, details, tuple(notes))


@dataclass(frozen=True, eq=False)
class SeasonalCurve(CellCurve, tag="smoothers.SeasonalCurve"):
    trend: CellCurve
    parent: Array  # the trend's cell that holds each of these
    cycles: tuple[Cycle, ...]

    def _parts_for_draws(self, done: dict[int, CellCurve]) -> dict[str, Any]:
        return {"trend": self.trend._for_draws(done)}

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        values = self.trend.shapes(n, rng)[:, self.parent]
        for cycle in self.cycles:
            values *= cycle.draws(n, rng)
        return values
