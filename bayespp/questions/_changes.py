"""When the rate changed for good."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from bayespp._types import Array, Seed
from bayespp.data import Cells, TimeData
from bayespp.questions._record import even_runs, find_seasons, read_record, round_times
from bayespp.questions._shifts import Shift, ShiftModel, Shifts, find_shifts, robust_variance

MAX_BLOCKS = 256  # the cost of the search grows as their square
_LEAST_BLOCKS = 6
_LASTING = 8  # blocks, however many bins each holds: fewer cannot tell a level from a burst
_BLOCK_EVENTS = 2.0  # on average; with fewer, no transformation makes a count near normal
_KNEE = 5.0  # events in a block, below which the transformation is a root and above it a log
_OUTLIER = 3.5  # standard deviations from the running median, past which a block is set aside
_REPEATS = 8  # with fewer, a cycle fitted beforehand would take a share of a change for its own
_HARMONICS = 6


def changes(data: Any, *, seed: Seed = None) -> pd.DataFrame:
    """Find the times at which the rate moved to a new level, and stayed there.

    Seasons, a smooth trend, bursts and correlated noise are allowed for, and none is a change.

    Parameters
    ----------
    data : Events or Counts
    seed : int, optional
        For spreading heaped times before seasons are sought. Nothing else is random.

    Returns
    -------
    pandas.DataFrame
        A row for each change that is more likely than not: its ``time``, which is when the new
        level starts; ``lower`` and ``upper``, a 95% interval for that time; its ``probability``;
        and the ``ratio`` of the new level to the old. ``attrs["lasting"]`` says for how long a
        level had to hold: 3% to 10% of a long record, and more of a short one.

    See Also
    --------
    effect : For a date that you know beforehand.
    unusual : For departures that do not last.
    plot_answer : Draws the changes over the data.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> week = np.tile([1, 1, 1, 1, 1, 0.4, 0.3], 30)
    >>> level = np.where(np.arange(210) < 120, 200, 300)
    >>> counts = bp.Counts(np.random.default_rng(0).poisson(level * week))
    >>> bp.changes(counts, seed=0)[["time", "ratio"]].round(1).values.tolist()
    [[120.0, 1.5]]
    """
    data = read_record(data, "changes")
    record = Adjusted.of(data, np.random.default_rng(seed))
    blocks, rows = record.blocks, []
    if blocks.counts.size >= _LEAST_BLOCKS:
        blocks, model, shifts, found = record.search()
        fitted, sizes = model.fitted(shifts)
        bounds = [0, *sorted(shifts), fitted.size]
        rows = [
            _describe(record.cells, blocks, fitted, shift, sizes[shift.first], bounds[k : k + 3])
            for k, shift in enumerate(found)
            if shift.probability > 0.5
        ]
    *times, probability, ratio = np.reshape(rows, (-1, 5)).T
    width = float(np.median(np.diff(record.cells.edges)))
    ends = (round_times(data, t, width) for t in times)
    table = pd.DataFrame(
        dict(zip(("time", "lower", "upper"), ends, strict=True))
        | {"probability": probability, "ratio": ratio}
    )
    table.attrs = {"question": "changes", "lasting": _in_words(data, record.lasting * record.step)}
    return table


def _in_words(data: TimeData, length: float) -> str:
    if not data.clock.is_datetime:
        return f"{float(f'{length:.2g}'):g} {data.unit or ''}".strip()
    seconds = length * (data.clock.unit_seconds or 1)
    units = {"years": 31557600, "months": 2629800, "days": 86400, "hours": 3600, "minutes": 60}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{float(f'{seconds / units.get(name, 1):.2g}'):g} {name}"


class Blocks(NamedTuple):
    """Runs of cells with about equal exposure, and their counts on a scale near the normal."""

    starts: Array
    ends: Array
    counts: Array
    exposure: Array
    values: Array
    floor: Array  # their variance if the counts are Poisson
    waves: Array  # a column for each sine and cosine of the long cycles

    def keep(self, kept: Array) -> "Blocks":
        return Blocks(*(column[kept] for column in self))


class Adjusted(NamedTuple):
    """A record with its short cycles moved into the exposure, and without its outliers."""

    cells: Cells
    blocks: Blocks
    lasting: int  # blocks for which a level must hold
    step: float  # the usual distance between blocks

    @classmethod
    def of(cls, data: TimeData, rng: np.random.Generator) -> "Adjusted":
        cells, seasons = find_seasons(data, rng)
        length = data.observed[-1, 1] - data.observed[0, 0]
        short = [season for season in seasons if season.period * _REPEATS <= length]
        factor = np.prod([season.factor for season in short], axis=0)
        cells = Cells(cells.axes, cells.counts, cells.exposure * factor)
        long = [season.period for season in seasons if season.period * _REPEATS > length]
        if data.clock.is_datetime:  # a change can hide a yearly cycle from the search
            year = data.clock.duration("year")
            known = any(abs(period / year - 1) < 0.05 for period in long)
            long += [year] if 1.2 < length / year < _REPEATS and not known else []
        watched = np.flatnonzero(cells.exposure > 0)
        exposure, counts = cells.exposure[watched], cells.counts[watched]
        wanted = np.clip(counts.sum() / _BLOCK_EVENTS, 1, MAX_BLOCKS)
        merged = np.ceil(watched.size / wanted - 1e-9)
        first = even_runs(exposure, merged * exposure.mean())
        starts = cells.edges[watched[first]]
        ends = cells.edges[watched[np.append(first[1:], watched.size) - 1] + 1]
        step = float(np.median(np.diff(starts + ends)) / 2) if first.size > 1 else length
        # A level lasts if it holds for the root of the number of bins, and for a short cycle.
        cycle = max((season.period for season in short), default=0) / step
        bins = max(np.sqrt(first.size / merged), min(np.sqrt(first.size), _LASTING))
        least = max(bins, min(cycle, first.size / 10), 3)
        counts, exposure = (np.add.reduceat(a, first) for a in (counts, exposure))
        waves = [
            wave(np.pi * k * (starts + ends) / period) / np.sqrt(k)
            for period in long
            for k in range(1, min(_HARMONICS, round(period / step / 2)) + 1)
            for wave in (np.cos, np.sin)
        ]
        columns, lasting = np.reshape(waves, (-1, first.size)).T, round(least)
        values, floor, typical = _transform(counts, exposure / exposure.mean(), columns, lasting)
        blocks = Blocks(starts, ends, counts, exposure, values, floor, columns)
        return cls(cells, blocks.keep(typical), lasting, step)

    def model(self, blocks: Blocks) -> ShiftModel:
        position = (blocks.starts + blocks.ends - 2 * blocks.starts[0]) / 2 / self.step
        return ShiftModel(blocks.values, blocks.floor, position, self.lasting, blocks.waves)

    def search(self) -> tuple[Blocks, ShiftModel, Shifts, list[Shift]]:
        """Search with levels of any length, set the brief ones aside, and search again."""
        blocks, model = self.blocks, self.model(self.blocks)
        shifts, found = find_shifts(model, 1)
        lengths = np.diff([0, *sorted(shifts), model.size])
        lasts = np.repeat(lengths >= self.lasting, lengths)
        if lasts.all():
            return blocks, model, shifts, found
        if lasts.sum() >= max(_LEAST_BLOCKS, lasts.size / 2):
            blocks = blocks.keep(lasts)
            model = self.model(blocks)
        return blocks, model, *find_shifts(model, self.lasting)


def _transform(counts: Array, share: Array, waves: Array, lasting: int) -> tuple[Array, ...]:
    """Anscombe's transformation of negative binomial counts, its variance, and which are typical.

    The quarter keeps the mean of a small count's root true (Brown, Cai and Zhou, "Nonparametric
    regression in exponential families").
    """
    values = 2 * np.arcsinh(np.sqrt((counts + 0.25) / share / _KNEE))
    level = np.full(values.size, values.mean())
    for _ in range(3):
        cycles = waves @ np.linalg.solve(
            waves.T @ waves + np.eye(waves.shape[1]), (values - level) @ waves
        )
        level = ndimage.median_filter(values - cycles, 2 * lasting - 1, mode="mirror")
    floor = 1 / (share * _KNEE * np.cosh((level + cycles) / 2) ** 2)
    residuals = values - level - cycles
    variance = floor + max(0.0, robust_variance(residuals) - float(np.median(floor)))
    return values, floor, residuals**2 <= _OUTLIER**2 * variance


def _describe(
    cells: Cells, blocks: Blocks, fitted: Array, shift: Shift, size: float, bounds: list[int]
) -> tuple[float, ...]:
    """A change's row. The model gives the rate's shape, and the counts on each side its level."""

    def rate(values: Array) -> Array:
        return np.asarray(np.sinh(np.maximum(values, 0.1) / 2) ** 2)

    before, after = (
        rate(value)
        * (blocks.counts[side].sum() + 0.5)
        / (rate(fitted[side]) @ blocks.exposure[side])
        for side, value in (
            (slice(*bounds[:2]), fitted[shift.first] - size),
            (slice(*bounds[1:]), fitted[shift.first]),
        )
    )
    low, middle, high = np.searchsorted(shift.chances.cumsum(), [0.025, 0.5, 0.975])
    # A block that holds the change may have been put on either side of it.
    first_edges = np.searchsorted(cells.edges, blocks.starts)
    last_edges = np.searchsorted(cells.edges, blocks.ends)
    edges = np.arange(first_edges[low - 1] + 1, last_edges[high])
    gain = (cells.counts * np.log(after / before) - cells.exposure * (after - before))[edges]
    near = (edges > first_edges[middle - 1]) & (edges < last_edges[middle])
    log_likelihood = np.where(
        near & (cells.exposure[edges] > 0), gain[::-1].cumsum()[::-1], -np.inf
    )
    time, lower, upper = cells.edges[edges[[int(log_likelihood.argmax()), 0, -1]]]
    return time, lower, upper, shift.probability, after / before
