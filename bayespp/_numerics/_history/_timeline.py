"""The events and window ends of all trials as one list, along which recursions run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespp._types import Array

# Rows at one instant come in this order, so a probe sees none of the events at its own time.
OPEN, PROBE, EVENT, CLOSE = range(4)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows in order of trial and time. Trial i starts at row ``starts[i]``."""

    t: Array
    kind: Array
    starts: Array

    @classmethod
    def of(
        cls, trials: list[Array], windows: list[Array], probes: Array | None = None
    ) -> "Timeline":
        """From each trial's sorted times and rows of (start, end). Every trial gets the probes."""
        probes = np.empty(0) if probes is None else probes
        times, kinds = [], []
        for t, rows in zip(trials, windows, strict=True):
            added = np.concatenate([rows[:, 0], probes, rows[:, 1]])
            kind = np.repeat([OPEN, PROBE, CLOSE], [len(rows), probes.size, len(rows)])
            order = np.argsort(added, kind="stable")
            added, kind = added[order], kind[order]
            place = np.where(kind == CLOSE, t.searchsorted(added, "right"), t.searchsorted(added))
            times.append(np.insert(t, place, added))
            kinds.append(np.insert(np.full(t.size, EVENT, np.int8), place, kind))
        starts = np.cumsum([0, *map(len, times[:-1])])
        return cls(np.concatenate(times), np.concatenate(kinds), starts)

    @cached_property
    def step(self) -> Array:
        """The time since the row before, or -1 where a trial starts."""
        step = np.diff(self.t, prepend=0.0)
        step[self.starts[self.starts < step.size]] = -1.0
        return step

    @property
    def trial(self) -> Array:
        return np.repeat(np.arange(self.starts.size), np.diff(self.starts, append=self.t.size))

    @cached_property
    def events(self) -> Array:
        """The row of each event."""
        return np.flatnonzero(self.kind == EVENT)

    @cached_property
    def untied(self) -> Array:
        """For each event, the row of the first at its instant: tied events share one past."""
        rows = self.events
        tied = (self.step[rows] == 0) & (self.kind[rows - 1] == EVENT)
        return np.maximum.accumulate(np.where(tied, 0, rows)) if tied.any() else rows

    @cached_property
    def watched(self) -> Array:
        """Whether the step up to each row was observed."""
        change = (self.kind == OPEN).astype(np.int8) - (self.kind == CLOSE)
        return np.asarray(np.cumsum(change) - change > 0)

    @cached_property
    def windows(self) -> Array:
        return np.column_stack([self.t[self.kind == OPEN], self.t[self.kind == CLOSE]])

    def on_rows(self, values: Array) -> Array:
        """A value for each event, with zero in the other rows."""
        spread = np.zeros(self.t.size)
        spread[self.events] = values
        return spread

    def exposure(self, edges: Array) -> Array:
        """The time for which each cell was watched, over all trials."""
        opens, closes = np.sort(self.windows.T, axis=1).clip(edges[0], edges[-1])
        cuts = np.unique(np.concatenate([edges, opens, closes]))
        watching = opens.searchsorted(cuts[:-1], "right") - closes.searchsorted(cuts[:-1], "right")
        return np.add.reduceat(watching * np.diff(cuts), cuts.searchsorted(edges[:-1]))

    def head(self, n: int) -> "Timeline":
        """The first `n` events, watched until the next."""
        last = self.events[n]
        kind = np.append(self.kind[:last], np.int8(CLOSE))
        return Timeline(self.t[: last + 1], kind, self.starts[self.starts < last])
