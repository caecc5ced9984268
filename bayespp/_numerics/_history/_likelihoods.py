"""The exact likelihoods of Hawkes and renewal processes, whose rate is constant on cells."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from bayespp._numerics._history._intervals import IntervalLaw
from bayespp._numerics._history._kernels import Kernel
from bayespp._numerics._history._timeline import CLOSE, OPEN, Timeline
from bayespp._types import Array

_WIDEST_WEIGHTS = 30.0  # the log of the most by which marks may tell two events' offspring apart
_DELAY_RATIO = 5.0  # between the delays from which searches start
_BAND_WORK = 2e7  # cells times the squared bandwidth of a Hessian that is factored in full
_STENCIL = 1e-4 * np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])[:, :, None]


class Evaluation(NamedTuple):
    """The log likelihood, and its derivatives in the cells' log rates and in the parameters.

    ``information(safe)`` gives the blocks of minus the Hessian: the cells' (a diagonal, or a
    sparse matrix), cells by parameters, and the parameters'. If `safe` they are positive definite.
    """

    log_likelihood: float
    rate_gradient: Array
    gradient: Array
    information: Callable[[bool], tuple[Any, Array, Array]]
    precision: float  # of the rate's overall log level, given the parameters


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    timeline: Timeline
    edges: Array

    @cached_property
    def exposure(self) -> Array:
        return self.timeline.exposure(self.edges)

    @cached_property
    def cell(self) -> Array:
        """Of each event."""
        return self.edges[1:-1].searchsorted(self.timeline.t[self.timeline.events], "right")

    @property
    def mean_rate(self) -> float:
        return self.cell.size / float(self.exposure.sum())

    def on(self, edges: Array) -> Self:
        return dataclasses.replace(self, edges=edges)

    def head(self, n: int) -> Self:
        """The same for the first `n` events."""
        return dataclasses.replace(self, timeline=self.timeline.head(n))

    @abstractmethod
    def evaluate(self, log_rate: Array, theta: Array, price: float = 0.0) -> Evaluation:
        """The gradients are those of ``log_likelihood - price * sqrt(precision)``.

        The second term is what integrating out a walk leaves: it equals the degrees of freedom,
        which grow as that root. Without it, a flexible rate would take the parameters' share.
        """

    @abstractmethod
    def limits(self) -> Array:
        """Rows for the least and the greatest `theta`, and for its longest sensible step."""

    @abstractmethod
    def starts(self) -> list[tuple[float, Array]]:
        """Where to search from: the share of the events that the rate accounts for, and `theta`."""

    def restraint(self) -> tuple[Array, Array]:
        """A and b of the penalty ``|max(A theta - b, 0)|² / 2`` that a moving rate calls for."""
        return np.zeros((0, self.limits().shape[1])), np.zeros(0)


@dataclass(frozen=True, eq=False)
class HawkesLikelihood(Likelihood):
    """`theta` is the branching ratio, the logs of the kernel's shape, and the marks' effect.

    `marks` count from the smallest. If they are all zero, `theta` has no effect for them.
    """

    kernel: Kernel
    marks: Array

    @cached_property
    def marked(self) -> bool:
        return bool(self.marks.any())

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """For each row, whether it is an event, and its mark."""
        marks = self.marks[: self.timeline.events.size]
        return self.timeline.on_rows(np.ones(marks.size)), self.timeline.on_rows(marks)

    @cached_property
    def _shortest(self) -> tuple[float, float]:
        """The least step between events, and a low quantile of them."""
        steps = self.timeline.step[self.timeline.events]
        steps = steps[steps > 0] if (steps > 0).any() else np.array([self.kernel.length])
        return float(steps.min()), float(np.quantile(steps[:: 1 + steps.size // 10_000], 0.03))

    def triggered(self, theta: Array) -> tuple[Array, Array]:
        """The gradients in `theta` of the triggered intensity at each event, and of its integral.

        Both are linear in the branching ratio, so they are that times the first derivative.
        """
        weight, mark = self._rows
        if self.marked:
            weight = weight * np.exp(theta[-1] * mark)
            weight *= self.cell.size / weight.sum()
        shape = np.exp(theta[1 : 1 + len(self.kernel.names)])
        sums, total = self.kernel.sums(self.timeline, weight, mark, shape)
        sums, total = sums[: theta.size].take(self.timeline.untied, axis=1), total[: theta.size]
        if self.marked:
            centre = weight @ mark / self.cell.size
            sums[-1] -= centre * sums[0]
            total[-1] -= centre * total[0]
        sums[1:] *= theta[0]
        total[1:] *= theta[0]
        return sums, total

    def _by_cell(self, values: Array) -> Array:
        cells = self.edges.size - 1
        return values.sum(keepdims=True) if cells == 1 else np.bincount(self.cell, values, cells)

    def background_share(self, log_rate: Array, theta: Array) -> Array:
        """The probability that each event has no parent."""
        background = np.exp(log_rate)[self.cell]
        return background / (background + theta[0] * self.triggered(theta)[0][0])

    def evaluate(self, log_rate: Array, theta: Array, price: float = 0.0) -> Evaluation:
        rate = np.exp(log_rate)
        scores, total = self.triggered(theta)
        background = rate[self.cell] if rate.size > 1 else rate
        intensity = background + theta[0] * scores[0]
        scores /= intensity
        share, expected = background / intensity, rate * self.exposure
        squares = share**2
        precision, residual = float(squares.sum()), self._by_cell(share) - expected
        rate_gradient, gradient = residual, scores.sum(axis=1) - total
        if price:
            freedom = price * math.sqrt(precision)
            rate_gradient = residual - freedom / precision * self._by_cell(squares * (1 - share))
            gradient += freedom / precision * (scores @ squares)

        def information(safe: bool) -> tuple[Array, Array, Array]:
            # Squared scores are safe but blind to empty cells, so some of any shortfall stays.
            cells = self._by_cell(squares) - (np.minimum(residual, 0) / 3 if safe else residual)
            cross = np.column_stack([self._by_cell(share * score) for score in scores])
            return cells, cross, scores @ scores.T  # the last lacks a term of mean zero

        value = float(np.log(intensity).sum() - expected.sum() - theta[0] * total[0])
        return Evaluation(value, rate_gradient, gradient, information, precision)

    def limits(self) -> Array:
        shape = np.log(self.kernel.limits(self._shortest[0]))
        columns = [[0, np.inf, 0.5], *([*ends, 1.5] for ends in shape.T)]
        if self.marked:
            most = _WIDEST_WEIGHTS / self.marks.max()
            columns.append([-most, most, most / 10])
        return np.transpose(columns)

    def starts(self) -> list[tuple[float, Array]]:
        longest = min(self.kernel.length / 3, 30 / self.mean_rate)
        shortest = min(self._shortest[1], longest)
        n = 1 + math.ceil(math.log(longest / shortest, _DELAY_RATIO))
        return [(0.7, self.start_at(delay)) for delay in np.geomspace(shortest, longest, n)]

    def start_at(self, delay: float) -> Array:
        return np.r_[0.3, np.log(self.kernel.with_delay(delay)), [0.0] * self.marked]

    def restraint(self) -> tuple[Array, Array]:
        """Slow triggering and a moving background look alike, so slowness must be earned.

        That goes for delays, and for whole cascades, which last 1 / (1 - branching) times as
        long. The log of that is near 3 branching - 0.5, and they are free to last three mean gaps.
        """
        slopes, levels = self.kernel.slowness(1 / self.mean_rate)
        slopes = np.pad(slopes[[0, *range(len(levels))]], ((0, 0), (1, int(self.marked))))
        slopes[0, 0] = 3
        return slopes, np.append(levels[0] + 0.5 + math.log(3), levels)


@dataclass(frozen=True, eq=False)
class RenewalLikelihood(Likelihood):
    """`theta` is the log of the shape. Each window opens on a process that is in equilibrium.

    Barbieri, Quirk, Frank, Wilson and Brown, "Construction and analysis of non-Poisson
    stimulus-response models of neural spiking activity".
    """

    law: IntervalLaw

    @cached_property
    def _intervals(self) -> tuple[sparse.csr_array, Array]:
        """The time that each interval spends in each cell, and how many of its ends are open."""
        line, edges = self.timeline, self.edges
        rows = np.flatnonzero(line.watched & (line.step > 0))
        low, high = line.t[rows - 1], line.t[rows]
        first, last = edges[1:-1].searchsorted(low, "right"), edges[1:-1].searchsorted(high)
        pieces = last - first + 1
        starts = np.append(0, np.cumsum(pieces))
        cell = np.arange(starts[-1]) + np.repeat(first - starts[:-1], pieces)
        ends = np.minimum(edges[cell + 1], high.repeat(pieces))
        lengths = ends - np.maximum(edges[cell], low.repeat(pieces))
        overlap = sparse.csr_array((lengths, cell, starts), (rows.size, edges.size - 1))
        return overlap, (line.kind[rows - 1] == OPEN).astype(int) + (line.kind[rows] == CLOSE)

    @cached_property
    def _constants(self) -> tuple[Any, Array, Array, Array]:
        overlap, open_ends = self._intervals
        counts = np.bincount(self.cell, minlength=self.edges.size - 1)
        return overlap.T.tocsr(), counts, np.flatnonzero(open_ends), open_ends[open_ends > 0] == 2

    def _terms(self, z: Array, shape: float) -> tuple[Array, Array]:
        """Each interval's log probability, and its derivatives as `IntervalLaw` orders them."""
        values, derivatives = self.law.log_density(z, shape), self.law.derivatives(z, shape)
        censored, empty = self._constants[2:]
        near_z, near_shape = z[censored] * np.exp(_STENCIL[0]), shape * np.exp(_STENCIL[1])
        near = self.law.log_survival(near_z, near_shape)
        if empty.any():
            near[:, empty] = self.law.log_silence(near_z[:, empty], near_shape)
        h = _STENCIL.max()
        first = (near[1:5:2] - near[2:5:2]) / (2 * h)
        uu, kk, both = (near[1::2] + near[2::2] - 2 * near[0]) / h**2
        values[censored], derivatives[:, censored] = near[0], [*first, uu, (both - uu - kk) / 2, kk]
        return values, derivatives

    def evaluate(self, log_rate: Array, theta: Array, price: float = 0.0) -> Evaluation:
        (overlap, _), (to_cells, counts, *_) = self._intervals, self._constants
        rate, shape = np.exp(log_rate), math.exp(theta[0])
        z = overlap @ rate
        values, (du, dk, duu, duk, dkk) = self._terms(z, shape)

        def by_cell(terms: Array) -> Array:
            return rate * (to_cells @ (terms / z))

        def information(safe: bool) -> tuple[Any, Array, Array]:
            if safe:
                own = np.array([[max(-dkk.sum(), z.size / 2)]])
                return by_cell(np.maximum(np.abs(duu), z)), np.zeros((rate.size, 1)), own
            # An interval ties its cells together. Long ones are lumped, to keep the band narrow.
            pieces = np.diff(overlap.indptr)
            ties = np.where((pieces > 1) & (pieces**2 * rate.size < _BAND_WORK), du - duu, 0)
            cells = by_cell(-duu - ties)
            if ties.any():
                rows = np.flatnonzero(ties)
                part = overlap[rows] @ sparse.diags_array(rate)
                tied = part.T @ (sparse.diags_array(ties[rows] / z[rows] ** 2) @ part)
                cells = sparse.diags_array(cells) + tied
            return cells, by_cell(-duk)[:, None], np.array([[-dkk.sum()]])

        value = float(counts @ log_rate + values.sum())
        precision = shape * self.cell.size
        gradient = np.array([dk.sum() - price * math.sqrt(precision) / 2])
        return Evaluation(value, counts + by_cell(du), gradient, information, precision)

    def limits(self) -> Array:
        return np.array([[math.log(1e-8)], [math.log(1e6)], [1.5]])

    def starts(self) -> list[tuple[float, Array]]:
        return [(1.0, np.zeros(1))]
