"""A known factor of the rate, held as a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data import Clock, TimeData
from bayespp.data._grid import cell_index, midpoints
from bayespp.filters._core._record import Record
from bayespp.simulate._poisson import rate_at

_PERIOD_CELLS = 2016  # five minutes of a week
_WINDOW_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Baseline(Stored, tag="filters.Baseline"):
    """Steps between `edges`: over a window, or over a period of local clock time if `periodic`."""

    clock: Clock
    edges: Array
    values: Array
    periodic: bool

    @classmethod
    def tabulate(
        cls, given: Any, period: Any, clock: Clock, start: float, data: TimeData | None
    ) -> "Baseline":
        if period is None:
            if data is None:
                raise ValueError("A stream's baseline must repeat. Give the filter its `period`.")
            edges = np.linspace(*data.span, _WINDOW_CELLS + 1)
            return cls(clock, edges, np.array(rate_at(given, midpoints(edges), clock)), False)
        length = clock.duration(period, "period")
        if not callable(given):
            return cls(clock, np.linspace(0, length, len(given) + 1), np.array(given), True)
        edges = np.linspace(0, length, _PERIOD_CELLS + 1)
        t = start + (midpoints(edges) - clock.wall_time(np.array([start]))) % length
        # If the clocks change in that period, the next one has every phase.
        if np.ptp(clock.wall_time(t) - t) > 1e-6 * length:
            t += length
            t -= (clock.wall_time(t) - midpoints(edges) + length / 2) % length - length / 2
        return cls(clock, edges, np.array(rate_at(given, t, clock)), True)

    @cached_property
    def _mass(self) -> Array:
        return np.append(0, np.cumsum(self.values * np.diff(self.edges)))

    @property
    def average(self) -> float:
        return float(self._mass[-1] / np.ptp(self.edges))

    def at(self, t: Array) -> Array:
        phase = self.clock.wall_time(t) % self.edges[-1] if self.periodic else t
        return self.values[cell_index((self.edges,), phase)]

    def integrals(self, starts: Array, ends: Array) -> Array:
        if not self.periodic:
            low, high = np.interp([starts, ends], self.edges, self._mass)
            return high - low
        half = (ends - starts) / 2
        middle = self.clock.wall_time(starts + half) % self.edges[-1]
        turns, phases = np.divmod([middle - half, middle + half], self.edges[-1])
        low, high = turns * self._mass[-1] + np.interp(phases, self.edges, self._mass)
        return (high - low).clip(min=0)

    def check_allows(self, record: Record) -> None:
        starts, ends = (side[record.counts > 0] for side in (record.edges[:-1], record.edges[1:]))
        if self.values.all() or not ends.size:
            return
        there = self.integrals(starts, ends) if record.binned else self.at(ends)
        for time in (starts if record.binned else ends)[there == 0][:1]:
            raise ValueError(
                f"There is an event at {self.clock.describe(time)}, where the baseline is 0. "
                "Give the baseline a small positive value there."
            )
