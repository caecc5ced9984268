"""The model's parts, laid out as regression columns and as a state.

The learned variances are one vector: those of the processes, then the effects, then the noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayespp._io._stored import Stored
from bayespp._numerics._state_space import Dynamics
from bayespp._types import Array
from bayespp.smoothers._structural._parts._effects import Effect, Prior, Times
from bayespp.smoothers._structural._parts._holidays import Holidays
from bayespp.smoothers._structural._parts._lattice import Lattice
from bayespp.smoothers._structural._parts._seasons import Season

_LEVEL_VARIANCE = 2.25  # of the log rate about the record's mean; it bounds a record of zeros
# A straight line has this share of an effect's prior variance, and goes on at this share of its
# slope. On real series, the whole slope forecast worse than none after peaks, and half did not.
_LINE_SHARE, _CARRIED = 0.3, 0.5
_NEW_SLOPE = 1.0  # the variance of the slope's change at the end, over that of the slope
_SHORTEST, _SMOOTH_SHORTEST = 1.5, 3.0  # cells: the fastest rough and smooth timescales
_RATIO = 5.0  # of neighbouring timescales, at most; two such processes mimic any between them
_MOST_ROUGH, _SMOOTH = 6, 3  # processes; a fit's time grows with the square of their number
_DRIFT_CYCLES = 4.0  # a season drifts over at least this many cycles, and half the record
_SHIFT_CELLS = 4.0  # what fades sooner is an outlier, and not a shift
_SHIFT_TILT = 0.2  # the power of the timescale by which a shift is less likely to last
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
    """The first process is the slowest, and the first columns are a level and its slopes."""

    lattice: Lattice
    effects: tuple[Effect, ...]
    processes: tuple[Process, ...]
    observed: tuple[float, float]  # from the first time that was observed to the last

    @classmethod
    def of(
        cls, lattice: Lattice, effects: tuple[Effect, ...], observed: tuple[float, float]
    ) -> "Design":
        step = lattice.step
        length = max(observed[1] - observed[0], 8 * step)
        number = 1 + int(np.ceil(np.log(2 * length / step / _SHORTEST) / np.log(_RATIO)))
        slow = max(_TREND_CELLS * step, _TREND_SHARE * length)
        processes = [
            Process("trend" if scale >= slow else "noise", float(scale))
            for scale in np.geomspace(2 * length, _SHORTEST * step, min(number, _MOST_ROUGH))
        ]
        for k, scale in enumerate(np.geomspace(length, _SMOOTH_SHORTEST * step, _SMOOTH)):
            is_trend = k == 0 or scale >= _TREND_CELLS * step
            processes.append(Process("trend" if is_trend else "noise", float(scale), True))
        processes += [
            Process(effect.name, max(_DRIFT_CYCLES * effect.period, length / 2))
            for effect in effects
            if isinstance(effect, Season)
        ]
        return cls(lattice, effects, tuple(processes), observed)

    def effect(self, name: str) -> Any:
        return next(effect for effect in self.effects if effect.name == name)

    @cached_property
    def _priors(self) -> list[Prior]:
        slopes = _LINE_SHARE * np.array([[0.0, 1.0, _NEW_SLOPE]])
        level = Prior(np.array([_LEVEL_VARIANCE, 0.0, 0.0]), slopes)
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
        columns = [self._line(times.centres), *(effect.columns(times) for effect in self.effects)]
        pairs = zip(self.effects, columns[1:], strict=True)
        holiday = next(
            (own[:, 0] for e, own in pairs if isinstance(e, Holidays)), np.zeros(waits.size)
        )
        unit = Dynamics(*self.moves(waits), np.hstack(self._loadings(times)))
        return Rows(np.hstack(columns), unit, holiday)

    def _line(self, t: Array) -> Array:
        """A constant; a slope with sd 1 over the record; a change of it after. Both flatten out."""
        low, high = self.observed
        x = (t - high) / (high - low)
        later = -np.expm1(-x.clip(min=0))
        slope = x.clip(-1, 0) + 0.5 + _CARRIED * later
        return np.column_stack([np.ones(t.size), np.sqrt(12) * slope, np.sqrt(12) * later])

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

    @cached_property
    def shift_shares(self) -> Array:
        """How a shift's variance is shared out, so that later data decides whether it lasts."""
        least = _SHIFT_CELLS * self.lattice.step
        takes = [
            p.timescale**-_SHIFT_TILT * (p.timescale >= least)
            if p.term in ("trend", "noise") and not p.smooth
            else 0.0
            for p in self.processes
        ]
        shares = np.array(takes)[self.states.process]
        return np.asarray(shares / shares.sum())

    def dynamics(self, unit: Dynamics, variances: Array, shifts: Array) -> Dynamics:
        scale = variances[self.states.process]
        noise = unit.noise * scale
        noise += shifts[:, None] * self.shift_shares
        return Dynamics(unit.decay, noise, unit.coupling * scale, unit.loading)

    def coefficient_variances(self, variances: Array) -> Array:
        return self.prior.fixed + self.split(variances)[1] @ self.prior.shapes
