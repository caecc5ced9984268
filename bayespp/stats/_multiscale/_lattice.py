"""Laying dyadic cells and wavelet lattices over data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayespp._checks import MAX_CELLS, check_integer, check_size
from bayespp._io._stored import Stored
from bayespp._types import Array, Axes
from bayespp.basis._wavelet import Lattice, support_length
from bayespp.basis._wavelet_pyramid import Coverage, Measure, cover
from bayespp.data._base import Observations
from bayespp.data._grid import Cells, cell_centres, midpoints
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events

MAX_LEVEL = 23
_NUDGE = 1e-10  # a bin's centre that lies on an edge goes right, whatever the rounding error


def check_level(name: str, level: Any) -> int:
    return check_integer(name, level, 0, MAX_LEVEL)


def aliasing(data: Any, n: int) -> float:
    """What rounded times add to a chi-squared over `n` cells an axis that hold unequal marks."""
    roundings: Any = getattr(data, "rounding", None)
    roundings = [roundings] * len(data.bounds) if len(data.bounds) == 1 else roundings
    excess = 0.0
    for rounding, (low, high) in zip(roundings, data.bounds, strict=True):
        if rounding is not None:
            marks = (high - low) / rounding.step / n
            # The window's end marks may be half inside it, even where the division is exact.
            excess += max(marks % 1 * (1 - marks % 1), min(marks, 0.5 / n)) / marks**2
    return excess * data.n_events


def on_marks(events: Events) -> Counts:
    """Rounded times as counts on their marks, which no cell then splits."""
    cells = events.cells(MAX_CELLS // events.n_trials, by_trial=True)
    return Counts.from_cells(cells, events.clock, events.trials)


def dyadic_axes(data: Observations, n: int) -> Axes:
    """Edges of `n` cells an axis. A bin goes whole to the cell of its centre; edges may repeat."""
    check_size(float(n) ** len(data.bounds), "cells", "Use a lower level.", MAX_CELLS)
    if not isinstance(data, Counts):
        return tuple(np.linspace(low, high, n + 1) for low, high in data.bounds)
    low, high = data.span
    centres = (midpoints(data.lattice) - low) / (high - low) + _NUDGE
    return (data.lattice[np.searchsorted(centres, np.linspace(0, 1, n + 1))],)


def dyadic_cells(data: Observations, level: int) -> Cells:
    """Counts and exposures of ``2**level`` cells an axis."""
    axes = dyadic_axes(data, 2**level)
    if not isinstance(data, Counts):
        return data.cells(axes)
    merged, wide = data.cells(np.unique(axes[0])), np.diff(axes[0]) > 0
    cells = Cells(axes, np.zeros(wide.size, dtype=np.int64), np.zeros(wide.size))
    cells.counts[wide], cells.exposure[wide] = merged.counts, merged.exposure
    return cells


@dataclass(frozen=True, eq=False)
class DyadicGrid(Stored, tag="stats.Layout"):
    """Data under wavelets down to detail level `fine`, with a grid that resolves them."""

    data: Observations
    wavelet: str
    fine: int
    subcells: int  # of the grid, along each side of a finest cell
    shifts: int = 1

    @classmethod
    def over(
        cls, data: Observations, wavelet: str, fine: int, shifts: int = 1, subcells: int = 1
    ) -> "DyadicGrid":
        ndim, support = len(data.bounds), support_length(wavelet)
        cells = float(support << (fine + 1)) ** ndim
        check_size(cells * shifts, "coefficients", "Use a lower level.", MAX_CELLS // 4)
        room = int((2**19 / cells) ** (1 / ndim))
        if support == 1:
            wanted = (shifts | 1) * -(-subcells // (shifts | 1))  # holds every shifted edge
            return cls(data, wavelet, fine, min(wanted, max(room, 1)), shifts)
        return cls(data, wavelet, fine, min((8, 2, 1)[ndim - 1], max(room, 1)), shifts)

    @property
    def ndim(self) -> int:
        return len(self.data.bounds)

    @property
    def top(self) -> int:
        return self.fine + 1

    @property
    def side(self) -> int:
        return (support_length(self.wavelet) << self.top) * self.subcells

    @property
    def stepwise(self) -> bool:
        """Whether the grid's cells lose nothing: neither of the data nor of the estimate."""
        return self.wavelet == "haar" or isinstance(self.data, Counts)

    @property
    def cell_width(self) -> float:
        """Over which a function is averaged to stand for a cell of the grid."""
        return 0.0 if self.stepwise else 1 / self.side

    @cached_property
    def axes(self) -> Axes:
        return tuple(np.unique(edges) for edges in dyadic_axes(self.data, self.side))

    @cached_property
    def cells(self) -> Cells:
        return self.data.cells(self.axes)

    def to_unit(self, points: Array) -> Array:
        low, high = np.transpose(self.data.bounds)
        unit = (points.reshape(len(points), self.ndim) - low) / (high - low)
        return unit + _NUDGE if isinstance(self.data, Counts) else unit

    @cached_property
    def centres(self) -> Array:
        if isinstance(self.data, Counts):
            return self.to_unit(cell_centres(self.axes))
        # Not from the edges, whose rounding errors in epoch seconds would pass for details.
        return cell_centres((np.linspace(0, 1, self.side + 1),) * self.ndim).reshape(-1, self.ndim)

    @cached_property
    def lattices(self) -> list[Lattice]:
        """Shifts by odd fractions of a coarsest cell fall evenly in the cells of every level."""
        steps, parts = self.subcells << self.top, self.shifts | 1
        turns = np.outer(np.arange(self.shifts), 2 ** np.arange(self.ndim)) % parts / parts
        offsets = np.rint(turns * steps) % steps / steps
        return [Lattice(self.wavelet, tuple(row)) for row in offsets.tolist()]

    def measure(self, weights: Array | Sequence[Array]) -> Measure:
        """A batch of values on the grid's cells."""
        rows = np.reshape(weights, (-1, len(self.centres))).astype(float)
        used = rows.any(axis=0)
        return Measure(self.centres[used], rows[:, used], self.cell_width)

    @cached_property
    def events(self) -> Measure:
        if self.stepwise:
            return self.measure(self.cells.counts)
        points, weights = self.data.atoms()
        return Measure(self.to_unit(points), weights[None])

    def cover(self, exposure: Array | Sequence[Array]) -> list[list[Coverage]]:
        measure = self.measure(exposure)
        return [cover(lattice, measure, self.top) for lattice in self.lattices]

    @cached_property
    def coverage(self) -> list[list[Coverage]]:
        """By shift and level."""
        return self.cover(self.cells.exposure)
