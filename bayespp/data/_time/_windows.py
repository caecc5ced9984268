"""The stretches of time in which each trial was watched."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data._clock import Clock
from bayespp.data._foreign import interval_pairs, to_pandas


def window_ends(window: Any) -> list[Any]:
    """Flatten ``(start, end)``, or a list of such pairs, to start, end, start, end."""
    window = interval_pairs(to_pandas(window))
    if hasattr(window, "to_numpy"):
        window = window.to_numpy()
    try:
        pairs = [] if isinstance(window, str) else list(window)
    except TypeError:
        pairs = []
    pairs = [interval_pairs(pair) if isinstance(pair, pd.Interval) else pair for pair in pairs]
    if len(pairs) == 2 and all(np.ndim(end) == 0 for end in pairs):
        pairs = [pairs]
    if not pairs or any(np.ndim(pair) != 1 or len(pair) != 2 for pair in pairs):
        raise ValueError(f"window={window!r} must be (start, end), or a list of such pairs.")
    return [end for pair in pairs for end in pair]


def parse_window(window: Any, clock: Clock) -> Array:
    """Sorted rows of (start, end) as floats, with stretches that touch joined."""
    ends = window_ends(window)
    if clock.is_datetime:  # one by one, as some may carry a zone and others rely on the data's
        rows = np.array([clock.to_float_one(end, "window end") for end in ends]).reshape(-1, 2)
    else:
        rows = clock.to_float(ends, "window end").reshape(-1, 2)
    rows = rows[np.argsort(rows[:, 0])]

    def show(row: Array) -> str:
        return f"({clock.describe(row[0])}, {clock.describe(row[1])})"

    for row in rows[rows[:, 1] <= rows[:, 0]]:
        raise ValueError(
            f"The window {show(row)} is reversed or empty. Put its start before its end."
        )
    for i in np.flatnonzero(rows[1:, 0] < rows[:-1, 1]):
        raise ValueError(
            f"The windows {show(rows[i])} and {show(rows[i + 1])} overlap. Merge them, or use "
            "Events.from_trials if they are separate recordings."
        )
    apart = rows[1:, 0] > rows[:-1, 1]
    return np.column_stack([rows[np.r_[True, apart], 0], rows[np.r_[apart, True], 1]])


def integrate_steps(breaks: Array, level: Array, edges: Array) -> Array:
    """The integral over each cell of a step function that is zero outside its breaks."""
    # Summing pieces, not differencing a running total, keeps tiny cells exact.
    cuts = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    padded = np.concatenate([[0.0], level, [0.0]])
    pieces = np.diff(cuts) * padded[np.searchsorted(breaks, cuts[:-1], side="right")]
    return np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))


@dataclass(frozen=True, eq=False)
class Windows(Stored, tag="data.Windows"):
    """Rows of (start, end) for all trials; trial i has ``rows[offsets[i]:offsets[i + 1]]``."""

    rows: Array
    offsets: Array

    @classmethod
    def of_trials(cls, trials: list[Array]) -> "Windows":
        return cls(np.concatenate(trials), np.cumsum([0, *map(len, trials)]))

    def of(self, trial: int) -> Array:
        return self.rows[self.offsets[trial] : self.offsets[trial + 1]]

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """Breaks, and the number of trials watching between them."""
        breaks = np.unique(self.rows)
        opened, closed = (
            np.searchsorted(np.sort(s), breaks[:-1], side="right") for s in self.rows.T
        )
        return breaks, (opened - closed).astype(float)

    def exposure_of(self, trial: int, edges: Array) -> Array:
        breaks = self.of(trial).ravel()
        if not breaks.size:
            return np.zeros(edges.size - 1)
        return integrate_steps(breaks, 1.0 - np.arange(breaks.size - 1) % 2, edges)

    def within(self, stretches: Array) -> "Windows":
        """The parts of these windows that lie in sorted, disjoint stretches."""
        first = np.searchsorted(stretches[:, 1], self.rows[:, 0], side="right")
        number = np.searchsorted(stretches[:, 0], self.rows[:, 1], side="left") - first
        ends = np.concatenate([[0], np.cumsum(number)])
        own = np.repeat(self.rows, number, axis=0)
        other = stretches[np.arange(ends[-1]) + np.repeat(first - ends[:-1], number)]
        rows = np.column_stack([np.maximum(own, other)[:, 0], np.minimum(own, other)[:, 1]])
        return Windows(rows, ends[self.offsets])
