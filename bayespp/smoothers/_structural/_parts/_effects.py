"""What each part of the log rate that is a regression offers to the model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data import Clock
from bayespp.data._grid import midpoints


class Times(NamedTuple):
    """Consecutive cells. For datetimes, `days` are their middles in local days since a Monday."""

    edges: Array
    centres: Array
    days: Array
    clock: Clock

    @classmethod
    def of(cls, edges: Array, clock: Clock) -> "Times":
        centres = midpoints(edges)
        days = clock.wall_time(centres) / clock.duration("1D") if clock.is_datetime else centres
        return cls(edges, centres, days, clock)


class Prior(NamedTuple):
    """The variance of each coefficient: `fixed`, plus each row of `shapes` times a learned size."""

    fixed: Array
    shapes: Array


class Effect(Stored, ABC):
    """A term of the log rate that is linear in coefficients with normal priors."""

    name: str

    @abstractmethod
    def columns(self, times: Times) -> Array:
        """A row for each cell."""

    @abstractmethod
    def prior(self) -> Prior: ...

    def drifting(self, times: Times) -> Array:
        """The columns whose coefficients also wander."""
        return np.empty((times.centres.size, 0))
