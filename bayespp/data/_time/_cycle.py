"""A cycle plus a linear trend as a design matrix, and counts folded onto it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_positive, check_size
from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data._base import TimeData
from bayespp.data._clock import Clock, seconds_in
from bayespp.data._grid import Cells, midpoints
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events

MAX_HARMONICS = 64
_MAX_PERIODS = 2**20
_USUAL_CELLS = 2**19
_GRID_CELLS = 2**17
_GOLDEN = (np.sqrt(5) - 1) / 2


def check_period(period: Any) -> None:
    seconds = seconds_in(period)
    if seconds is None and isinstance(period, str):
        raise ValueError(f"period={period!r} is not a duration. Use one such as '7D' or '5min'.")
    check_positive("period", period if seconds is None else seconds)


@dataclass(frozen=True, eq=False)
class Folded:
    """Counts pooled by phase and by stretch of time.

    The model is linear, so the mean of the design over a pool gives its expected count exactly.
    """

    design: Array
    counts: Array
    exposure: Array
    time: Array  # the mean time of each pool
    phase: Array  # and its phase, from 0 to 1
    anchors: int = 0  # how many of the last pools are not data


@dataclass(frozen=True)
class Cycle(Stored, tag="data.Cycle"):
    """The columns 1, time since the window's start, then a cosine and a sine for each harmonic."""

    clock: Clock
    span: tuple[float, float]
    period: float
    local: bool = False  # whether the phase follows the wall clock across daylight saving

    @classmethod
    def of(cls, data: TimeData, period: Any) -> "Cycle":
        """The cycle of a known period. Whole days and their fractions keep local time."""
        length = data.clock.duration(period, "period")
        periods = (data.span[1] - data.span[0]) / length
        if periods < 1 - 1e-9:
            raise ValueError(
                f"period={period!r} is longer than the window, so a cycle cannot be told from a "
                "trend. Give a shorter period, in the data's unit, or a longer record."
            )
        check_size(periods, "periods", "Check the period's unit, or fit a part.", _MAX_PERIODS)
        days = length * (data.clock.unit_seconds or 0) / 86400
        ratio = max(days, 1 / days) if data.clock.is_datetime else 0.5
        return cls(data.clock, data.span, length, abs(ratio - round(ratio)) < 1e-9)

    @property
    def length(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def middle(self) -> float:
        return self.span[0] + self.length / 2

    def phase(self, t: Array) -> Array:
        return (self.clock.wall_time(t) if self.local else t) % self.period / self.period

    def columns(self, t: Array, harmonics: int, width: Any = 0.0) -> Iterator[Array]:
        """Each column's mean over the stretches of this width about the times."""
        yield np.ones(len(t))
        yield t - self.span[0]
        turn = np.exp(2j * np.pi * self.phase(t))
        widths, index = np.unique(np.round(width / self.period, 12), return_inverse=True)
        wave = np.ones(len(t), dtype=complex)
        for k in range(1, harmonics + 1):
            wave *= turn
            damping = np.sinc(k * widths)[index]
            yield wave.real * damping
            yield wave.imag * damping

    def design(self, t: Array, harmonics: int, width: Any = 0.0) -> Array:
        return np.column_stack(list(self.columns(t, harmonics, width)))

    def cells(self, data: TimeData, per_period: int) -> Cells:
        """Cells that resolve the cycle as far as the data does, and straddle no gap's end."""
        periods = self.length / self.period
        n = int(max(256, min(per_period * periods, max(_USUAL_CELLS, 8 * periods))))
        if isinstance(data, Counts):
            edges = data.native.edges
            return data.cells(edges if edges.size <= 4 * max(n, _USUAL_CELLS) else n)
        (edges,) = data.grid(n)
        breaks = data.exposure_steps()[0]
        after = np.searchsorted(edges, breaks).clip(1, edges.size - 1)
        apart = np.minimum(breaks - edges[after - 1], edges[after] - breaks)
        slack = 3 * data.rounding.slack if isinstance(data, Events) and data.rounding else 0
        return data.cells(np.union1d(edges, breaks[apart > slack]))

    def usable_harmonics(self, cells: Cells, wanted: int, strict: bool = False) -> int:
        """As many of the wanted harmonics as the cells tell apart; all or an error if `strict`."""
        widths = np.diff(cells.edges)[cells.exposure > 0]
        most = max(0, int(min(self.period / np.median(widths) + 2e-3, widths.size - 1) - 1) // 2)
        if strict and wanted > most:
            raise ValueError(
                f"harmonics={wanted} is more than the {most} that the data's bins or rounding can "
                "show at this period. Ask for fewer."
            )
        return min(wanted, most)

    def unseen(self, cells: Cells) -> tuple[Array, Array]:
        """The start and length of each long run of phases that was never observed, from 0 to 1."""
        observed = cells.exposure > 0
        width = np.diff(cells.edges)[observed] / self.period
        starts = (self.phase(cells.centres[observed]) - width / 2) % 1
        order = np.argsort(starts)
        starts, ends = starts[order], (starts + width)[order]
        reached = np.maximum(np.maximum.accumulate(ends), ends.max() - 1)
        lengths = np.append(starts[1:], starts[0] + 1) - reached
        return reached[lengths > 0.03], lengths[lengths > 0.03]

    def anchor(self, folded: Folded, cells: Cells, dispersion: float) -> Folded:
        """Add made-up counts that carry the rate straight across phases that were never observed.

        Harmonics are otherwise free to take any value there. The counts grow as the root of the
        data's, so their pull on the observed phases fades as the standard errors do.
        """
        runs = [a + np.arange(0.5, 256 * b) / 256 for a, b in zip(*self.unseen(cells), strict=True)]
        total = folded.counts.sum()
        if not runs or not total:
            return folded
        phase, mean = np.concatenate(runs) % 1, total / folded.exposure.sum()
        design = self.at_phase(phase, folded.design.shape[1] // 2 - 1)
        design[:, 1] = self.length / 2
        slot = np.unique((folded.phase * 256).astype(int), return_inverse=True)[1]
        counts, exposure, moment = (
            np.bincount(slot, a)
            for a in (folded.counts, folded.exposure, folded.exposure * folded.phase)
        )
        rate = np.interp(phase, moment / exposure, (counts + 5) / (exposure + 5 / mean), period=1)
        each = np.full(phase.size, 2 * np.sqrt(total * dispersion) / 256 / mean)
        return Folded(
            np.concatenate([folded.design, design]),
            np.append(folded.counts, each * rate),
            np.append(folded.exposure, each),
            np.append(folded.time, np.full(phase.size, self.middle)),
            np.append(folded.phase, phase),
            phase.size,
        )

    def fold(self, cells: Cells, harmonics: int, phases: int, stretches: int) -> Folded:
        """Pool the observed cells, unless they are already as few as the pools would be."""
        observed = cells.exposure > 0
        t, width, exposure = (
            cells.centres[observed],
            np.diff(cells.edges)[observed],
            cells.exposure[observed],
        )
        phase = self.phase(t)
        pool = np.arange(t.size)
        if t.size > phases * stretches:
            stretch = ((t - self.span[0]) / self.length * stretches).astype(int)
            key = stretch * phases + (phase * phases + 1e-4).astype(int) % phases
            pool = np.unique(key, return_inverse=True)[1]
        total = np.bincount(pool, exposure)

        def mean(values: Array) -> Array:
            return np.bincount(pool, values * exposure) / total

        design = np.column_stack([mean(column) for column in self.columns(t, harmonics, width)])
        counts = np.bincount(pool, cells.counts[observed]).astype(np.int64)
        return Folded(design, counts, total, self.span[0] + design[:, 1], mean(phase))

    def grid(self, harmonics: int) -> Array:
        """Edges whose midpoints draw the curve and integrate it."""
        periods = self.length / self.period
        n = int(np.clip(periods * max(32, 8 * harmonics), 1024, _GRID_CELLS))
        if n < periods * 2 * harmonics:  # too coarse to follow the cycle, so visit phases evenly
            n = int(periods / (np.ceil(periods / n - _GOLDEN) + _GOLDEN))
            step = self.period * (np.floor(periods / n) + _GOLDEN)
            return np.append(np.arange(self.span[0], self.span[1] - step / 2, step), self.span[1])
        return np.linspace(*self.span, n + 1)

    def at_phase(self, phase: Array, harmonics: int) -> Array:
        """The design of the cycle alone."""
        design = self._replace(local=False).design(phase * self.period, harmonics)
        design[:, 1] = 0
        return design

    def shape(self, summarise: Callable[[Array], Any], harmonics: int) -> xr.Dataset:
        """One period of the cycle. `summarise` gives its estimate and band at some phases."""
        phase = midpoints(np.linspace(0, 1, max(128, 8 * harmonics) + 1))
        values = zip(("cycle", "lower", "upper"), summarise(phase), strict=True)
        origin = "a Monday midnight, local time" if self.local else self.clock.describe(0.0)
        meaning = {"long_name": f"time since {origin}, modulo the period"}
        return xr.Dataset(
            {name: ("phase", column) for name, column in values}
            | {"harmonics": harmonics, "period": self.period},
            coords={"phase": ("phase", phase * self.period, meaning)},
        )


def cycle_notes(cycle: Cycle, cells: Cells) -> list[str]:
    """What keeps the data from showing the whole cycle."""
    notes = []
    if not cycle.usable_harmonics(cells, 1):
        notes.append(
            "The data's bins or rounding are too coarse to show a cycle of this period, so the "
            "cycle is taken as flat. Use finer data or a longer period."
        )
    elif unseen := cycle.unseen(cells)[1].sum():
        notes.append(
            f"Of the cycle, {unseen:.0%} was never observed, so the rate there, and "
            "theta, the mean over the whole cycle, are extrapolations. Read the observed phases."
        )
    if cycle.length < 2 * cycle.period * (1 - 1e-9):
        notes.append("The window holds under two periods, so cycle and trend are hard to part.")
    return notes
