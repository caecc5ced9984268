"""The model's parts, laid out as regression columns and as a state.

The learned variances are one vector: those of the processes, then the effects, then the noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayespp._io._stored import Stored
from bayespp._numerics._state_space import Dynamics
from bayespp._types import Array
from bayespp.smoothers._structural._effects import Effect, Prior, Times
from bayespp.smoothers._structural._holidays import Holidays
from bayespp.smoothers._structural._lattice import Lattice
from bayespp.smoothers._structural._seasons import Season

_LEVEL_VARIANCE = 2.25  # of the log rate about the record's mean; it bounds a record of zeros
_SHORTEST = 1.5  # cells: the timescale of the fastest process
_RATIO = 5.0  # of neighbouring timescales, at most; two such processes mimic any between them
_SMOOTH_SHORTEST = 3.0
_DRIFT_CYCLES = 4.0
_TREND_CELLS, _TREND_SHARE = 8.0, 0.1  # what is slower than these is trend, and not noise


@dataclass(frozen=True)
class Process(Stored, tag="smoothers.Process"):
    """A stationary part of the log rate.

    A rough one is Ornstein and Uhlenbeck's. A smooth one is the difference of two of those that
    share their noise, which has a derivative, as Matérn's of order 3/2 does.
    """

    term: str
    timescale: float
    smooth: bool = False


class Rows(NamedTuple):
    """The design on consecutive cells, with each process at a variance of 1."""

    columns: Array
    unit: Dynamics
    holiday: Array


class States(NamedTuple):
    process: Array  # that each part of the state belongs to
    speed: Array
    variance: Array
    coupling: Array  # the stationary covariance with the next part


@dataclass(frozen=True, eq=False)
class Design(Stored, tag="smoothers.Design"):
    """The first process is the slowest, and takes any shifts of level."""

    lattice: Lattice
    effects: tuple[Effect, ...]
    processes: tuple[Process, ...]

    @classmethod
    def of(cls, lattice: Lattice, effects: tuple[Effect, ...], watched: float) -> "Design":
        step = lattice.step
        length = max(watched, 8 * step)
        number = 1 + int(np.ceil(np.log(2 * length / step / _SHORTEST) / np.log(_RATIO)))
        slow = max(_TREND_CELLS * step, _TREND_SHARE * length)
        processes = [
            Process("trend" if scale >= slow else "noise", float(scale))
            for scale in np.geomspace(2 * length, _SHORTEST * step, min(number, 6))
        ]
        for k, scale in enumerate(np.geomspace(length, _SMOOTH_SHORTEST * step, 3)):
            is_trend = k == 0 or scale >= _TREND_CELLS * step
            processes.append(Process("trend" if is_trend else "noise", float(scale), True))
        processes += [
            Process(effect.name, max(_DRIFT_CYCLES * effect.period, length / 2))
            for effect in effects
            if isinstance(effect, Season)
        ]
        return cls(lattice, effects, tuple(processes))

    @cached_property
    def _priors(self) -> list[Prior]:
        level = Prior(np.array([_LEVEL_VARIANCE]), np.empty((0, 1)))
        return [level, *(effect.prior() for effect in self.effects)]

    @cached_property
    def prior(self) -> Prior:
        fixed, shapes = zip(*self._priors, strict=True)
        return Prior(np.concatenate(fixed), block_diag(*shapes))

    @cached_property
    def column_terms(self) -> Array:
        names = ["trend", *(effect.name for effect in self.effects)]
        return np.repeat(names, [prior.fixed.size for prior in self._priors])

    @cached_property
    def state_terms(self) -> Array:
        return np.array([process.term for process in self.processes])[self.states.process]

    @cached_property
    def _drifting(self) -> dict[str, Effect]:
        return {effect.name: effect for effect in self.effects if isinstance(effect, Season)}

    def _loadings(self, times: Times) -> list[Array]:
        ones = np.ones((times.centres.size, 1))
        return [
            self._drifting[process.term].drifting(times)
            if process.term in self._drifting
            else ones * ([1.0, -1.0] if process.smooth else [1.0])
            for process in self.processes
        ]

    @cached_property
    def states(self) -> States:
        loadings = self._loadings(Times.of(self.lattice.edges[:2], self.lattice.clock))
        rows: list[tuple[float, ...]] = []
        for k, (process, loading) in enumerate(zip(self.processes, loadings, strict=True)):
            speed = 1 / process.timescale
            if process.smooth:  # covariances in proportion to 1 / (the sum of two speeds)
                rows += [(k, 1.25 * speed, 6.0, 4.0), (k, 2.5 * speed, 3.0, 0.0)]
            else:
                rows += [(k, speed, 1.0, 0.0)] * loading.shape[1]
        process, *others = np.array(rows).T
        return States(process.astype(int), *others)

    def rows(self, edges: Array, waits: Array | None = None) -> Rows:
        """On the cells between `edges`, each `waits` after the state before it.

        By default that is the cell before, and the first is at the stationary law.
        """
        times = Times.of(edges, self.lattice.clock)
        if waits is None:
            waits = np.diff(times.centres, prepend=-np.inf)
        columns = [np.ones((waits.size, 1)), *(effect.columns(times) for effect in self.effects)]
        pairs = zip(self.effects, columns[1:], strict=True)
        holiday = next(
            (own[:, 0] for e, own in pairs if isinstance(e, Holidays)), np.zeros(waits.size)
        )
        unit = Dynamics(*self.moves(waits), np.hstack(self._loadings(times)))
        return Rows(np.hstack(columns), unit, holiday)

    def moves(self, waits: Array) -> tuple[Array, Array, Array]:
        """The decay, noise and coupling over each wait."""
        _, speed, variance, coupling = self.states
        waits, back = np.unique(waits, return_inverse=True)
        fade = waits[:, None] * speed
        shared = -np.expm1(-fade - np.roll(fade, -1, axis=1))
        return (
            np.exp(-fade)[back],
            (-np.expm1(-2 * fade) * variance)[back],
            (shared * coupling)[back],
        )

    def split(self, variances: Array) -> tuple[Array, Array, Array]:
        """Those of the processes, of the effects and of the noise, along the last axis."""
        first = len(self.processes)
        second = first + len(self.prior.shapes)
        return variances[..., :first], variances[..., first:second], variances[..., second:]

    def dynamics(self, unit: Dynamics, variances: Array, shifts: Array) -> Dynamics:
        scale = variances[self.states.process]
        noise = unit.noise * scale
        noise[:, 0] += shifts
        return Dynamics(unit.decay, noise, unit.coupling * scale, unit.loading)

    def coefficient_variances(self, variances: Array) -> Array:
        return self.prior.fixed + self.split(variances)[1] @ self.prior.shapes
