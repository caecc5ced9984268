"""Cycles times a trend."""

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayespp._checks import check_positive
from bayespp._stored import Stored
from bayespp._types import Array
from bayespp.data import Cells, Clock
from bayespp.data._clock import seconds_in
from bayespp.smoothers._base import Report, Smoother
from bayespp.smoothers._curves import CellCurve
from bayespp.smoothers._regression import LogLinear, regress
from bayespp.smoothers._series import PRIOR_EVENTS, Series, merge
from bayespp.smoothers._walk import RandomWalk
from bayespp.stats._period import search_period

_CALENDAR = {"day": "1D", "week": "7D", "year": "365.2425D"}
_PHASES = 288
_HARMONICS = (1, 2, 3, 4, 6, 8, 12, 18, 27, 40)
_CELLS_PER_CYCLE = 96
_SIGNIFICANCE = 0.01  # of the search, for a period to be tried
_EVIDENCE = 4.0  # the log Bayes factor, for a cycle to be kept
_TREND = RandomWalk(2)


class _Period(NamedTuple):
    length: float
    name: str
    searched: bool = False


@dataclass(frozen=True, repr=False)
class Seasonal(Smoother):
    """The rate is a trend times one or more cycles, each of any smooth shape.

    ``fit.summary()`` has each period, in the data's unit, and ``fit.details`` each cycle's shape.
    If no cycle is found the fit is the trend alone, and a note says so.

    Parameters
    ----------
    period : float, duration or a sequence of them, optional
        By default the day, week and year are tried for datetimes, in local clock time. If none
        shows, or the times are numbers, a period is searched for.
    trend : smoother
        For what the cycles leave.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> events = bp.simulate.poisson(lambda t: 20 + 15 * np.sin(2 * np.pi * t / 7), (0, 100), seed=0)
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

    def _periods(self, series: Series) -> list[_Period]:
        whole = series.whole
        if self.period is None:
            return whole.once("periods", lambda: _find_periods(whole))
        lengths = sorted(whole.source.clock.duration(p, "period") for p in self._given)
        for length in lengths:
            if length < 1.999 * _usual_width(whole):
                raise ValueError(
                    f"The period {length:g} is under two of the data's cells, which are "
                    f"{_usual_width(whole):g} wide. Give a longer period or finer data."
                )
        return [_Period(length, f"{length:g}") for length in lengths]

    def applies(self, series: Series) -> bool:
        return bool(self._periods(series))

    def smooth(self, series: Series) -> CellCurve:
        periods = self._periods(series)
        if not periods:
            return self.trend.posterior(series)
        cells, cycles = series.once(tuple(periods), lambda: _fit_cycles(series, periods))
        factor, spread = np.ones(cells.counts.size), np.zeros(cells.counts.size)
        for cycle in cycles:
            mean, variance = cycle.moments()
            factor, spread = factor * mean, spread + variance * (1 + spread)
        trend = self.trend.posterior(
            series.once((*periods, "left"), lambda: _without(series, cells, factor))
        )
        parent = _parents(series.edges, cells)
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
                cycle.model.moments(_design(cycle.phases))[0],
                coords={
                    f"phase{tag}": (np.arange(cycle.phases) + 0.5) / cycle.phases * cycle.period
                },
            )
            if period.searched:
                notes.append(
                    f"Found a cycle with period {cycle.period:.6g}{f' {unit}' if unit else ''}."
                )
            elif self.period is None:
                notes.append(
                    f"Found a cycle with a period of one {period.name}, in local clock time."
                )
        return Report(rows, details, tuple(notes))


@dataclass(frozen=True, eq=False)
class Cycle(Stored):
    """A factor that depends on the phase, whose log has mean zero over the events."""

    period: float
    period_sd: float
    phases: int
    phase: Array  # each cell's, as an index
    model: LogLinear
    centre: Array  # the design's mean row
    drift: Array  # what one sd of error in the period does to each cell's log rate

    def moments(self) -> tuple[Array, Array]:
        mean, spread = self.model.moments(_design(self.phases) - self.centre)
        return mean[self.phase], spread[self.phase] + self.drift**2

    def draws(self, n: int, rng: np.random.Generator) -> Array:
        values = self.model.draws(_design(self.phases) - self.centre, n, rng)[:, self.phase]
        if self.period_sd:
            values *= np.exp(rng.standard_normal((n, 1)) * self.drift - self.drift**2 / 2)
        return values


@dataclass(frozen=True, eq=False)
class SeasonalCurve(CellCurve):
    trend: CellCurve
    parent: Array  # the trend's cell that holds each of these
    cycles: tuple[Cycle, ...]

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        values = self.trend.shapes(n, rng)[:, self.parent]
        for cycle in self.cycles:
            values *= cycle.draws(n, rng)
        return values


def _usual_width(series: Series) -> float:
    return series.once("width", lambda: float(np.median(np.diff(series.fine.edges))))


def _parents(edges: Array, cells: Cells) -> Array:
    return np.searchsorted(edges, cells.edges[:-1], side="right") - 1


def _without(series: Series, cells: Cells, factor: Array) -> Series:
    """The series with a known factor of the rate moved into its exposure."""
    return series.with_cells(Cells(cells.axes, cells.counts, cells.exposure * factor))


@lru_cache(maxsize=8)
def _design(phases: int) -> Array:
    """A constant, then the cosine and sine of each harmonic."""
    angles = (
        2 * np.pi * np.outer(np.arange(phases) + 0.5, np.arange(1, _HARMONICS[-1] + 1)) / phases
    )
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(phases, -1)
    return np.column_stack([np.ones(phases), waves])


def _find_periods(series: Series) -> list[_Period]:
    """The calendar's periods that the evidence supports, or else the best of a search."""
    clock, length = series.source.clock, series.edges[-1] - series.edges[0]
    kept: list[_Period] = []

    def evidence(periods: list[_Period]) -> float:
        fitted = series.once(tuple(periods), lambda: _fit_cycles(series, periods))
        return fitted[1][-1].model.evidence

    for name, duration in _CALENDAR.items() if clock.is_datetime and series.total > 10 else ():
        period = _Period(clock.duration(duration), name)
        fits = 1.999 * _usual_width(series) <= period.length <= length / 2
        if fits and evidence([*kept, period]) > _EVIDENCE:
            kept.append(period)
    found = None if kept else search_period(series.fine)
    if found is None or found.pvalue > _SIGNIFICANCE:
        return kept
    # The highest peak may be a harmonic of the true cycle, or a fraction of it.
    options = [
        _Period(found.period * ratio, "found", searched=True)
        for ratio in (1, 2, 3, 1 / 2)
        if 1.999 * _usual_width(series) <= found.period * ratio <= length / 2.5 or ratio == 1
    ]
    best = max(options, key=lambda period: evidence([period]) - 2 * (period is not options[0]))
    return [best] if evidence([best]) > _EVIDENCE else []


def _cycle_cells(series: Series, shortest: float) -> Cells:
    """Cells that resolve both the cycle and the trend; a fold's are those of the whole."""
    whole = series.whole
    stride = max(1, int(shortest / _CELLS_PER_CYCLE / _usual_width(whole)))
    return merge(series.fine, np.union1d(whole.fine.edges[::stride], whole.edges))


def _fit_cycles(series: Series, periods: list[_Period]) -> tuple[Cells, tuple[Cycle, ...]]:
    """Fit each cycle in turn to what the others and a slow trend leave, twice over."""
    cells = _cycle_cells(series, periods[0].length)
    clock: Clock = series.source.clock
    time = cells.centres - cells.edges[0] if periods[0].searched else clock.wall_time(cells.centres)
    # Blocks of about one longest period hold a trend that cannot mimic any of the cycles.
    block = ((cells.centres - cells.edges[0]) / periods[-1].length).astype(int)
    first = np.flatnonzero(np.diff(block, prepend=-1))
    first = first[:: max(1, first.size // 512)]
    slow = np.append(cells.edges[first], cells.edges[-1])
    factors = np.ones((len(periods), cells.counts.size))
    cycles: dict[int, Cycle] = {}
    for _ in range(2):
        rest = Cells(cells.axes, cells.counts, cells.exposure * factors.prod(axis=0))
        blocks = Series(series.source, rest, slow)
        logs = np.log(RandomWalk(2).smooth(blocks).level)
        trend = np.exp(np.interp(cells.centres, blocks.cells.centres, logs))
        for k, period in enumerate(periods):
            factors[k] = 1
            expected = cells.exposure * trend * factors.prod(axis=0)
            length, sd, drift = period.length, 0.0, np.zeros(1)
            if period.searched:
                length, sd, drift = _refine(
                    time, cells.counts, expected, cycles[k].period if cycles else length
                )
            cycles[k] = _fit_cycle(time, cells.counts, expected, length, _usual_width(series.whole))
            cycles[k] = cycles[k].changed(period_sd=sd, drift=drift)
            factors[k] = cycles[k].moments()[0]
    return cells, tuple(cycles.values())


def _fit_cycle(time: Array, counts: Array, expected: Array, period: float, width: float) -> Cycle:
    """Fold the counts on the period, and average over how many harmonics the shape has."""
    phases = _PHASES * (7 if period / width > 4 * _PHASES and counts.sum() > 1e5 else 1)
    phase = ((time / period % 1) * phases + 1e-6).astype(int) % phases
    counts, expected = (np.bincount(phase, a, phases) for a in (counts, expected))
    counts = counts + PRIOR_EVENTS * expected / expected.sum()
    expected *= counts.sum() / expected.sum()
    seen, design = expected > 0, _design(phases)
    most = max(1, min(int(np.ceil(period / width / 2)), int(np.sqrt(counts.sum())) + 1))
    priors = [(0.0, np.array([25.0]))]
    for harmonics in dict.fromkeys(min(h, most) for h in _HARMONICS):
        decay = np.repeat(np.arange(1, harmonics + 1.0) ** -2, 2)
        priors += [(-2 - np.log(harmonics), np.append(25, size * decay)) for size in (0.02, 0.5)]
    model = regress(design[seen], counts[seen], expected[seen], priors)
    return Cycle(period, 0.0, phases, phase, model, counts @ design / counts.sum(), np.zeros(1))


def _refine(
    time: Array, counts: Array, expected: Array, period: float
) -> tuple[float, float, Array]:
    """The likeliest period near this one, its sd, and the effect of that on the log rate."""
    expected = expected * counts.sum() / expected.sum()
    lever = time - counts @ time / max(counts.sum(), 1e-300)
    width = float(np.median(np.diff(time)))
    cycle, frequency = _fit_cycle(time, counts, expected, period, width), 1 / period
    logs = np.log(cycle.model.moments(_design(cycle.phases))[0])
    slopes = (np.roll(logs, -1) - np.roll(logs, 1)) * cycle.phases / 2
    knots, turns, reach = (
        (np.arange(cycle.phases) + 0.5) / cycle.phases,
        time / period,
        0.1 / time[-1],
    )
    for _ in range(3):
        phase = turns + (frequency - 1 / period) * lever
        mean = expected * np.exp(np.interp(phase, knots, logs, period=1))
        effect = np.interp(phase, knots, slopes, period=1) * lever
        information = mean @ effect**2 + reach**-2
        frequency += np.clip((counts - mean) @ effect / information, -reach, reach)
    sd = information**-0.5
    return float(1 / frequency), float(sd / frequency**2), (effect * sd).clip(-1, 1)
