"""Data as a sequence of steps, the form in which filters read it."""

from typing import NamedTuple

import numpy as np

from bayespp._checks import warn
from bayespp._types import Array
from bayespp.data import Counts, Events, TimeData
from bayespp.data._grid import midpoints

_MAX_GRID = 2**16
_MANY_TIES = 0.05  # the share of events past which ties distort what is learned; a judgement


class Steps(NamedTuple):
    """Waits watched at a `level` of exposure, each ending in `counts` seen over an exposure `lump`.

    An event has no lump. A bin is a lump at its middle, between two waits that are not watched.
    """

    waits: Array
    level: Array
    counts: Array
    lump: Array


class Record(NamedTuple):
    """Steps between `edges`, with events at each one's end or, if `binned`, somewhere in it."""

    edges: Array
    level: Array  # exposure per unit of time
    counts: Array
    binned: bool = False

    @classmethod
    def of(cls, data: TimeData) -> "Record":
        breaks, level = data.exposure_steps()
        if isinstance(data, Counts):
            return cls(breaks, level, data.native.counts.sum(axis=0).astype(float), True)
        return cls.of_times(data.pooled, breaks, level)  # type: ignore[attr-defined]

    @classmethod
    def of_times(cls, t: Array, breaks: Array, level: Array) -> "Record":
        before = np.searchsorted(t, breaks[1:], side="right")
        return cls(
            np.insert(t, np.append(0, before), breaks),
            np.repeat(level, np.diff(before, prepend=0) + 1),
            np.insert(np.ones(t.size), before, 0.0),
        )

    @property
    def knots(self) -> Array:
        """The start, and the end of each of `steps`."""
        if not self.binned:
            return self.edges
        return np.insert(self.edges, np.arange(1, self.edges.size), midpoints(self.edges))

    @property
    def steps(self) -> Steps:
        waits = np.diff(self.knots)
        if not self.binned:
            return Steps(waits, self.level, self.counts, np.zeros(waits.size))
        counts, lump = np.zeros((2, waits.size))
        counts[::2], lump[::2] = self.counts, self.level * np.diff(self.edges)
        return Steps(waits, np.zeros(waits.size), counts, lump)

    def known(self, points: Array) -> tuple[Array, Array, Array]:
        """The last edge whose counts precede each point, the wait since, and its exposure level.

        An event on the record's very end counts as known there, as no later time is inside.
        """
        index = np.searchsorted(self.edges, points, side="right" if self.binned else "left") - 1
        index = np.where(points >= self.edges[-1], self.level.size, index.clip(min=0))
        watched = (index < self.level.size) & (not self.binned)
        return index, points - self.edges[index], self.level.take(index, mode="clip") * watched

    def known_steps(self, points: Array) -> tuple[Array, Array, Array]:
        """As `known`, with an index into `knots`."""
        index, wait, level = self.known(points)
        return index * (2 if self.binned else 1), wait, level

    def stopping_at(self, points: Array) -> tuple[Steps, Array]:
        """Steps that also end at sorted points, past the end too, and those points' knots."""
        knots, steps = self.knots, self.steps
        place = np.searchsorted(knots, points, side="right")
        cut = Steps(
            np.diff(np.insert(knots, place, points)),
            np.insert(steps.level, place - 1, np.append(steps.level, 0.0)[place - 1]),
            np.insert(steps.counts, place - 1, 0.0),
            np.insert(steps.lump, place - 1, 0.0),
        )
        return cut, place + np.arange(points.size)


def display_grid(data: TimeData, per_event: int = 4) -> Array:
    """Edges on which a filter's continuous curve is reported."""
    if isinstance(data, Events):
        return np.unique(
            np.linspace(*data.span, min(max(per_event * len(data), 1024), _MAX_GRID) + 1)
        )
    (edges,) = data.grid(_MAX_GRID)
    bins = edges.size - 1
    return np.interp(np.linspace(0, bins, bins * -(-1024 // bins) + 1), np.arange(bins + 1), edges)


def without_ties(data: TimeData) -> tuple[TimeData, tuple[str, ...]]:
    """Data to learn parameters from, and a note. Ties would be learned as instants of huge rate."""
    if not isinstance(data, Events):
        return data, ()
    ties = int((np.diff(data.pooled) == 0).sum())
    if ties <= max(2, _MANY_TIES * len(data)):
        return data, ()
    if data.rounding is None or np.ptp(data.span) > 2**20 * data.rounding.step:
        note = (
            f"{ties:,} events repeat an earlier time, which a filter reads as bursts of a very "
            "high rate. If they come in batches, keep one of each or bin them with events.bin."
        )
        warn(note)
        return data, (note,)
    note = f"Times are rounded to {data.rounding.step:.4g} and often tie, so they were binned."
    return binned(data, 2**21), (note,)


def binned(data: TimeData, cells: int) -> Counts:
    """The trials pooled, in at most about so many bins."""
    found = data.cells(cells)
    pooled = found._replace(counts=found.counts[None], exposure=found.exposure[None])
    return Counts.from_cells(pooled, data.clock, (0,))
