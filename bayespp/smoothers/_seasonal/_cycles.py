"""Finding the periods of a series, and fitting a shape to each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data import Cells
from bayespp.smoothers._core._regression import LogLinear, regress
from bayespp.smoothers._core._series import PRIOR_EVENTS, Series, merge
from bayespp.smoothers._core._walk import fit_walk
from bayespp.stats._period import repeats_pvalue, search_period

_CALENDAR = {"day": "1D", "week": "7D", "year": "365.2425D"}
_PHASES = 288  # at which a shape is held: five minutes of a day, and a multiple of 24 and of 96
_HARMONICS = (1, 2, 3, 4, 6, 8, 12, 18, 27, 40, 60, 96)  # tried in turn, each half as many again
_CELLS_PER_CYCLE = 96  # at least, where the data has them: a quarter hour of a day
_MAX_SEARCHES = 3  # for periods that the calendar does not give; each costs a periodogram
# A cycle must pass both. They are strict by judgement, since a false one is reported in words.
_SIGNIFICANCE = 0.01
_EVIDENCE = 4.0  # the log Bayes factor


class Period(NamedTuple):
    length: float
    name: str
    searched: bool = False

    def describe(self, unit: str | None) -> str:
        if self.name in _CALENDAR:
            return f"one {self.name}"
        return f"{self.length:.6g}{f' {unit}' if unit else ''}"


@dataclass(frozen=True, eq=False)
class Cycle(Stored, tag="smoothers.Cycle"):
    """A factor that depends on the phase, whose log has mean zero over the events."""

    period: float
    period_sd: float
    phases: int
    phase: Array  # each cell's, as an index
    model: LogLinear
    centre: Array  # the design's mean row
    drift: Array  # what one sd of error in the period does to each cell's log rate

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.model.moments(_design(self.phases) - self.centre)

    @property
    def shape(self) -> Array:
        """The factor at each phase."""
        return self._moments[0]

    @property
    def swing(self) -> float:
        """The highest factor over the lowest, at the phases that cells fall on."""
        visited = self.shape[np.unique(self.phase)]
        return float(visited.max() / visited.min())

    def spread(self) -> Array:
        """The factor's variance over its square, in each cell."""
        return np.asarray(self._moments[1][self.phase] + self.drift**2)

    def draws(self, n: int, rng: np.random.Generator) -> Array:
        values = self.model.draws(_design(self.phases) - self.centre, n, rng)[:, self.phase]
        if self.period_sd:
            values *= np.exp(rng.standard_normal((n, 1)) * self.drift - self.drift**2 / 2)
        return values


class Cycles(NamedTuple):
    cells: Cells
    each: tuple[Cycle, ...]
    factor: Array  # of all together, in each cell
    trend: Array  # too slow to mimic any of them


def find_periods(series: Series) -> list[Period]:
    """The calendar's periods that the evidence supports, then any that a search adds."""
    clock, length = series.source.clock, series.edges[-1] - series.edges[0]
    shortest = 1.999 * series.usual_width
    kept: list[Period] = []
    for name, duration in _CALENDAR.items() if clock.is_datetime and series.total > 10 else ():
        period = Period(clock.duration(duration), name)
        fits = shortest <= period.length <= length / 1.999
        if fits and _adds(series, kept, period):
            kept.append(period)
    for number in range(1, _MAX_SEARCHES + 1):
        cells = series.fine
        if kept:
            cells, _, factor, _ = fit_cycles(series, kept)
            cells = Cells(cells.axes, cells.counts, cells.exposure * factor)
        found = search_period(cells)
        if found is None or found.pvalue > _SIGNIFICANCE:
            break
        if any(_beats_with(found.period, period.length, length) for period in kept):
            break
        # The peak may be a multiple of the true cycle, or one of its harmonics.
        lengths = dict.fromkeys([found.period / found.strongest, found.period])
        options = (Period(own, str(number), searched=True) for own in lengths)
        best = next((option for option in options if _adds(series, kept, option)), None)
        if best is None:
            break
        for ratio in sorted({2, 3, round(found.period / best.length)} - {1}, reverse=True):
            longer = best._replace(length=fit_cycles(series, [*kept, best]).each[-1].period * ratio)
            if longer.length <= length / 2.5 and _adds(series, [*kept, best], longer, harmonics=2):
                best = longer
                break
        kept.append(best)
    # Last, since a cycle not yet found makes the walk so rough that it can mimic the others.
    for period in kept[::-1]:
        others = [other for other in kept if other != period]
        if _merit(series, kept) <= _merit(series, others):
            kept = others
    return kept


def _beats_with(period: float, known: float, length: float) -> bool:
    """Whether a peak is a harmonic of a known cycle, or that cycle's slow change of shape."""
    harmonic = max(1, round(known / period))
    return abs(1 / period - harmonic / known) * length < 2


def _adds(series: Series, kept: list[Period], period: Period, harmonics: int = 16) -> bool:
    """Whether there is evidence for one more cycle, and its repeats agree."""
    cells = _cycle_cells(series, [*kept, period])
    expected = cells.exposure
    if kept:
        known = fit_cycles(series, kept)
        expected = expected * known.factor[_holders(known.cells, cells)]
    expected = expected * _slow_trend(series, cells, expected, period.length)
    time = _time(series, cells, period)
    tries = 3 * (time[-1] - time[0]) / period.length if period.searched else 1
    chance = repeats_pvalue(time / period.length, cells.counts, expected, harmonics)
    if chance * tries > _SIGNIFICANCE:
        return False
    return _fit_one(series, cells, expected, period, period.length, None).model.evidence > _EVIDENCE


def _merit(series: Series, periods: list[Period]) -> float:
    """Akaike's score of these cycles times a rough trend, which a few jumps or bumps would suit."""
    rest = without_cycles(series, periods) if periods else series
    walk = fit_walk(rest, 1)
    merit = rest.counts @ np.log(walk.level) - (walk.variance / walk.level) @ walk.exposure
    if periods:
        cells, cycles, factor, _ = fit_cycles(series, periods)
        merit += cells.counts @ (np.log(factor) - sum(cycle.spread() for cycle in cycles))
    return float(merit)


def _holders(coarse: Cells, fine: Cells) -> Array:
    return np.searchsorted(coarse.edges, fine.centres) - 1


def _cycle_cells(series: Series, periods: list[Period]) -> Cells:
    """Cells that resolve both the cycles and the trend; a fold's are those of the whole."""
    whole, shortest = series.whole, min(period.length for period in periods)
    stride = max(1, int(shortest / _CELLS_PER_CYCLE / whole.usual_width))
    edges = whole.once(
        ("cycle edges", stride), lambda: np.union1d(whole.fine.edges[::stride], whole.edges)
    )
    return merge(series.fine, edges)


def _time(series: Series, cells: Cells, period: Period) -> Array:
    """What sets the phase: the local clock for days and their fractions, else elapsed time."""
    clock = series.source.clock
    days = period.length * (clock.unit_seconds or 0) / 86400
    if period.searched or not clock.is_datetime:
        return np.asarray(cells.centres - (cells.edges[0] if period.searched else 0))
    ratio = max(days, 1 / days)
    if period.name != "year" and abs(ratio - round(ratio)) > 1e-9:
        return cells.centres
    return series.whole.once(("wall", cells.edges.size), lambda: clock.wall_time(cells.centres))


def _slow_trend(series: Series, cells: Cells, exposure: Array, longest: float) -> Array:
    """A smooth rate through the totals of whole periods."""
    block = ((cells.centres - cells.edges[0]) / longest).astype(int)
    first = np.flatnonzero(np.diff(block, prepend=-1))
    slow = np.append(cells.edges[first[:: max(1, first.size // 512)]], cells.edges[-1])
    if slow.size > 3 and slow[-1] - slow[-2] < 0.9 * longest:  # a part of a period shows the cycle
        slow = np.delete(slow, -2)
    blocks = Series(series.source, Cells(cells.axes, cells.counts, exposure), slow)
    centres, logs = blocks.cells.centres, np.log(fit_walk(blocks, 2).level)
    if logs.size > 1:  # carried on straight through the outer halves of the end blocks
        logs = np.pad(logs, 1, "reflect", reflect_type="odd")
        centres = np.pad(centres, 1, "reflect", reflect_type="odd")
    return np.asarray(np.exp(np.interp(cells.centres, centres, logs)))


def fit_cycles(series: Series, periods: list[Period]) -> Cycles:
    return series.once(tuple(periods), lambda: _backfit(series, periods))


def without_cycles(series: Series, periods: list[Period]) -> Series:
    """The series with the cycles' factor of the rate moved into its exposure."""

    def make() -> Series:
        cells, _, factor, _ = fit_cycles(series, periods)
        rest = Cells(cells.axes, cells.counts, cells.exposure * factor)
        return series.with_cells(rest, series.guide and without_cycles(series.guide, periods))

    return series.once((*periods, "without"), make)


def _backfit(series: Series, periods: list[Period]) -> Cycles:
    """Fit each cycle in turn to what the others and a slow trend leave."""
    cells = _cycle_cells(series, periods)
    factors = np.ones((len(periods), cells.counts.size))
    guide = series.guide and fit_cycles(series.guide, periods)
    cycles: dict[int, Cycle] = {}
    longest = max(period.length for period in periods)
    for _ in range(1 if guide and len(periods) == 1 else 2):
        if guide:
            trend = guide.trend
        else:
            trend = _slow_trend(series, cells, cells.exposure * factors.prod(axis=0), longest)
        for k, period in enumerate(periods):
            factors[k] = 1
            expected = cells.exposure * trend * factors.prod(axis=0)
            near = guide.each[k] if guide else None
            length = (near or cycles[k]).period if near or k in cycles else period.length
            cycles[k] = _fit_one(series, cells, expected, period, length, near)
            factors[k] = cycles[k].shape[cycles[k].phase]
    return Cycles(cells, tuple(cycles.values()), factors.prod(axis=0), trend)


def _fit_one(
    series: Series, cells: Cells, expected: Array, period: Period, length: float, near: Cycle | None
) -> Cycle:
    time, width = _time(series, cells, period), series.usual_width
    cycle = _fit_shape(time, cells.counts, expected, length, width, near)
    if near or not period.searched:
        return cycle
    length, sd, drift = _refine(time, cells.counts, expected, cycle)
    cycle = _fit_shape(time, cells.counts, expected, length, width, cycle)
    return cycle._replace(period_sd=sd, drift=drift)  # type: ignore[no-any-return]


@lru_cache(maxsize=2)
def _design(phases: int) -> Array:
    """A constant, then the cosine and sine of each harmonic."""
    turns = np.outer(np.arange(phases) + 0.5, np.arange(1, _HARMONICS[-1] + 1)) / phases
    waves = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=2)
    return np.column_stack([np.ones(phases), waves.reshape(phases, -1)])


def _fit_shape(
    time: Array, counts: Array, expected: Array, period: float, width: float, near: Cycle | None
) -> Cycle:
    """Fold the counts on the period, and average over how many harmonics the shape has."""
    phases = _PHASES * (7 if period / width > 1.01 * _PHASES and counts.sum() > 1e5 else 1)
    phases = near.phases if near else phases
    phase = ((time / period % 1) * phases + 1e-6).astype(int) % phases
    counts, expected = (np.bincount(phase, a, phases) for a in (counts, expected))
    counts = counts + PRIOR_EVENTS * expected / expected.sum()
    expected *= counts.sum() / expected.sum()
    observed, design = expected > 0, _design(phases)
    # Cells that do not divide the period visit new phases in each repeat, and so show finer detail.
    most = max(1, int(np.ceil(period / width / 2 - 1e-6)), int(observed.sum()) // 2)
    priors = [(0.0, np.array([25.0]))]
    for harmonics in dict.fromkeys(min(h, most) for h in _HARMONICS):
        decay = np.repeat(np.arange(1, harmonics + 1.0) ** -2, 2)
        priors += [(-2 - np.log(harmonics), np.append(25, size * decay)) for size in (0.02, 0.5)]
    model = regress(
        design[observed], counts[observed], expected[observed], priors, near.model if near else None
    )
    return Cycle(period, 0.0, phases, phase, model, counts @ design / counts.sum(), np.zeros(1))


def _refine(
    time: Array, counts: Array, expected: Array, cycle: Cycle
) -> tuple[float, float, Array]:
    """The likeliest period near the cycle's, its sd, and the effect of that on the log rate."""
    expected = expected * (counts.sum() / (expected @ cycle.shape[cycle.phase]))
    lever = time - counts @ time / max(counts.sum(), 1e-300)
    logs = np.log(cycle.shape)
    derivative = (np.roll(logs, -1) - np.roll(logs, 1)) * cycle.phases / 2
    change, reach = 0.0, 0.1 / time[-1]  # of the frequency
    for _ in range(3):
        phase = ((time / cycle.period + change * lever) % 1 * cycle.phases).astype(int)
        mean = expected * cycle.shape.take(phase, mode="wrap")
        effect = derivative.take(phase, mode="wrap") * lever
        information = mean @ effect**2 + reach**-2
        change += np.clip((counts - mean) @ effect / information, -reach, reach)
    frequency, sd = 1 / cycle.period + change, information**-0.5
    return float(1 / frequency), float(sd / frequency**2), (effect * sd).clip(-1, 1)
