"""What all point data offers to a method."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayespp._checks import MAX_CELLS, check_integer, check_size
from bayespp._io._stored import Stored
from bayespp._types import Array, Axes
from bayespp.data._clock import Clock
from bayespp.data._grid import Cells


class Observations(Stored, ABC):
    """Events, counts or points, with the exposure under which they were seen."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The low and high end of each axis. Folds keep those of the whole data."""

    @property
    def n_trials(self) -> int:
        return 1

    @property
    @abstractmethod
    def n_events(self) -> int:
        """The number of events over all trials."""

    @property
    @abstractmethod
    def total_exposure(self) -> float:
        """The expected number of events if the rate were 1."""

    @abstractmethod
    def grid(self, n: int) -> Axes:
        """Edges of at most about `n` cells, equal where possible, that split no bin or rounding."""

    @abstractmethod
    def _bin(self, axes: Axes, by_trial: bool) -> Cells: ...

    def cells(self, grid: int | Array | Axes, *, by_trial: bool = False) -> Cells:
        """Counts and exact exposures on float edges, or on ``self.grid(grid)`` for a number."""
        if isinstance(grid, int | np.integer):
            grid = self.grid(check_integer("the number of cells", grid, 1, MAX_CELLS))
        axes = grid if isinstance(grid, tuple) else (np.asarray(grid, dtype=float),)
        size = np.prod([float(e.size - 1) for e in axes]) * (self.n_trials if by_trial else 1)
        check_size(size, "cells", "Use wider bins or fewer trials.")
        return self._bin(axes, by_trial)

    @abstractmethod
    def atoms(self) -> tuple[Array, Array]:
        """Positions, and the number of events at each, over all trials. Bins give their centres."""

    @abstractmethod
    def deal(self, folds: int, rng: np.random.Generator) -> list[tuple[Self, Self]]:
        """Deal events to folds at random; return each fold's complement and the fold."""

    @abstractmethod
    def _keep_cells(self, axes: Axes, keep: Array) -> Self:
        """The same data with the cells that are not kept made unobserved."""


class TimeData(Observations):
    """Observations along one time axis, in one or more trials."""

    clock: Clock
    span: tuple[float, float]
    trials: tuple[Any, ...]

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return (self.span,)

    @property
    def n_trials(self) -> int:
        """The number of trials, empty ones included."""
        return len(self.trials)

    @property
    def unit(self) -> str | None:
        """The unit of time that rates refer to."""
        return self.clock.unit

    @abstractmethod
    def exposure_steps(self) -> tuple[Array, Array]:
        """Breaks across the span, and the exposure per unit of time between them, over trials."""

    @abstractmethod
    def keep_trials(self, index: Array) -> Self:
        """The trials at these positions."""

    @property
    def total_exposure(self) -> float:
        breaks, level = self.exposure_steps()
        return float(np.diff(breaks) @ level)

    @cached_property
    def observed(self) -> Array:
        """Rows of (start, end): the stretches that at least one trial saw."""
        breaks, level = self.exposure_steps()
        return runs(breaks, level > 0)

    @property
    def window(self) -> list[tuple[Any, Any]]:
        """The stretches that at least one trial saw, in the user's kind of time."""
        starts, ends = (self.clock.to_times(side).tolist() for side in self.observed.T)
        return list(zip(starts, ends, strict=True))

    def _describe(self) -> str:
        start, end = map(self.clock.describe, self.span)
        parts = [f"{plural(self.n_events, 'event')} from {start} to {end}"]
        if self.n_trials > 1:
            parts.append(plural(self.n_trials, "trial"))
        if len(self.observed) > 1:
            parts.append(plural(len(self.observed) - 1, "gap"))
        if self.unit:
            parts.append(f"unit {self.unit}")
        return ", ".join(parts)


def dealt_pairs(data: Any, fold: Array, folds: int) -> list[tuple[Any, Any]]:
    """Each fold's complement and the fold, given the fold of each event or point."""
    share = data.fraction / folds
    return [
        (
            data._subset(fold != k, fraction=data.fraction - share),
            data._subset(fold == k, fraction=share),
        )
        for k in range(folds)
    ]


def runs(edges: Array, keep: Array) -> Array:
    """Rows of (start, end), one for each run of kept cells."""
    changes = np.flatnonzero(np.diff(np.concatenate([[False], keep, [False]])))
    return edges[changes].reshape(-1, 2)


def plural(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
