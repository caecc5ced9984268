"""The cells on which the model lives, and how they go on past the window."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data import Clock, Counts, Events, TimeData
from bayespp.data._time._steps import Step

MAX_CELLS = 2**15  # more are merged, which bounds a fit's memory
_EVENT_CELLS = 1024  # are enough for events, unless a season needs more
_SEASON_CELLS = 18_000  # two years of hours
_CELLS_PER_CYCLE = 16
_RECORDS_AHEAD, _CELLS_AHEAD = 10, 500  # a forecast reaches the further of these
_HOUR, _DAY, _WEEK = 3600, 86400, 7 * 86400
_WIDTHS = (1, 5, 15, 60, 300, 900, _HOUR, _DAY, _WEEK)  # seconds


@dataclass(frozen=True, eq=False)
class Lattice(Stored, tag="smoothers.Lattice"):
    """Cells that cover the window. Later ones are so many `months` or `days`, or else `step`."""

    clock: Clock
    edges: Array
    span: tuple[float, float]
    step: float
    months: int = 0
    days: int = 0

    @classmethod
    def of(cls, data: TimeData, shortest_period: float | None = None) -> "Lattice":
        if isinstance(data, Events):
            edges, step = _event_edges(data, shortest_period)
        else:
            assert isinstance(data, Counts)
            whole = data.lattice.size <= MAX_CELLS + 1
            edges, step = (data.lattice, data.step) if whole else (_merged(data), None)
        step = step or Step(data.clock, float(np.median(np.diff(edges[-201:]))))
        return cls(data.clock, edges, data.span, step.length, step.months, step.days)

    @property
    def size(self) -> int:
        return self.edges.size - 1

    @property
    def limit(self) -> float:
        """The last time that can be forecast."""
        low, high = self.span
        return high + max(_RECORDS_AHEAD * (high - low), _CELLS_AHEAD * self.step)

    def through(self, t: float) -> Array:
        """The edges, continued to the end of the cell that holds `t`."""
        if t > self.limit + 1e-6 * self.step:
            raise ValueError(
                f"The time {self.clock.describe(t)} is too far ahead: a forecast reaches "
                f"{_RECORDS_AHEAD} times the record's length or {_CELLS_AHEAD} bins, here to "
                f"{self.clock.describe(self.limit)}. Ask for a shorter horizon."
            )
        if t <= self.edges[-1] and t <= self.span[1]:
            return self.edges
        edges = vars(self).get("_longest", self.edges)
        if edges[-1] <= t + 1e-9 * self.step:
            ahead = np.arange(1, int(1.12 * max(t - self.edges[-1], 0) / self.step) + 3)
            later = Step(self.clock, self.step, self.months, self.days).after(self.edges[-1], ahead)
            edges = vars(self)["_longest"] = np.concatenate([self.edges, later])
        return np.asarray(edges[: np.searchsorted(edges, t + 1e-9 * self.step, side="right") + 1])

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Edges that reach all the points, and each point's cell."""
        edges = self.through(float(points.max()))
        # A time on an edge opens the next cell, whatever rounding did to it.
        cell = np.searchsorted(edges, points + 1e-9 * self.step, side="right") - 1
        last = np.where(points <= self.span[1], self.size, edges.size - 1) - 1
        return edges, cell.clip(0, last)


def _merged(data: Counts) -> Array:
    """Runs of bins that end with the window, and that divide a day if they can."""
    edges = data.lattice
    least = -(-(edges.size - 1) // MAX_CELLS)
    per_day = data.clock.duration("1D") / np.median(np.diff(edges)) if data.clock.is_datetime else 0
    fitting = (k for k in range(least, 2 * least) if per_day and round(per_day) % k == 0)
    return np.union1d(edges[:: -next(fitting, least)], edges[:1])


def _event_edges(data: Events, shortest_period: float | None) -> tuple[Array, Step | None]:
    """For datetimes, the cells are the calendar's, and the outer two may reach past the window."""
    clock, (low, high) = data.clock, data.span
    wanted = float(np.clip(len(data) / 2, 64, _EVENT_CELLS))
    if shortest_period:
        wanted = max(wanted, min(_CELLS_PER_CYCLE * (high - low) / shortest_period, _SEASON_CELLS))
    unit = clock.unit_seconds or 0.0
    length = (high - low) * unit
    finest = 0.9 * data.rounding.step * unit if data.rounding else 0.0
    if not (clock.is_datetime and wanted <= length <= _SEASON_CELLS * _WEEK and finest <= _WEEK):
        return data.grid(int(wanted))[0], None
    width = next((w for w in _WIDTHS if w >= max(finest, length / (2 * wanted))), _WEEK)
    if len(data) >= 100 and finest <= _DAY and length <= _SEASON_CELLS * _DAY:
        width = min(width, _DAY)  # so that weekdays and holidays can show
    if width > _HOUR and (length < 3 * _WEEK or _varies_by_hour(data)):
        least = max(finest, length / _SEASON_CELLS)
        width = next((h * _HOUR for h in (1, 2, 3, 4, 6) if h * _HOUR >= least), width)
    step = Step.of(f"{width // _DAY}D" if width >= _DAY else f"{width}s", clock)
    edges = step.cut(low - 1.5 * step.length, high + 1.5 * step.length)
    slack = 1e-6 * step.length
    edges = edges[
        np.searchsorted(edges, low + slack) - 1 : np.searchsorted(edges, high - slack) + 1
    ]
    edges[1:-1] -= 4 * np.spacing(edges[-1])  # an event on an edge must not fall below it
    edges[0], edges[-1] = min(edges[0], low), max(edges[-1], high)
    return edges, step


def _varies_by_hour(data: Events) -> bool:
    """Whether events favour some times of day, by Rayleigh's test on four harmonics."""
    some = data.pooled[:: max(1, len(data) // 20_000)]
    if some.size < 30:
        return False
    turns = data.clock.wall_time(some) / data.clock.duration("1D") % 1
    if np.ptp(turns) < 1e-6:  # dates alone
        return False
    waves = np.exp(2j * np.pi * np.outer(np.arange(1, 5), turns)).sum(axis=1)
    return bool(chdtrc(8, 2 * (np.abs(waves) ** 2).sum() / some.size) < 1e-3)
