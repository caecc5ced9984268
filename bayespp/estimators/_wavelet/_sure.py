"""Inferential sequences and sure intervals (de Miranda and Morettin, sections 3.2, 4 and 5.2).

Each estimate here is a sum of a kernel K over the events. Term n of its inferential sequence is
the sum of ``K ** 2**n``: unbiased for the variance of term n - 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayespp._checks import check_integer, check_positive
from bayespp._types import Array
from bayespp.basis._wavelet import tables
from bayespp.basis._wavelet_pyramid import Coverage, ratio
from bayespp.stats._multiscale._lattice import DyadicGrid

MAX_ORDER = 50
_KERNEL_VALUES = 2**22


@dataclass(frozen=True)
class Terms:
    """An inferential sequence in units of `reach`, in which no power can overflow."""

    scaled: Array  # (order, point): the sums of (K / reach) ** 2**n, from n = 1
    reach: Array  # a bound on the size of K; NaN where the data says nothing
    exposure: Array  # a bound on the exposure under K

    @property
    def values(self) -> Array:
        return self.scaled * self.reach ** (2.0 ** np.arange(1, len(self.scaled) + 1)[:, None])

    def half_width(self, miss: float, bound: float | None) -> Array:
        """Theorem 3.2's half-width, with the chance of a miss shared evenly among its steps.

        Its last variance must be a true one. `bound` on the rate gives one above it. Otherwise,
        the variance of the last term is at most its mean, so one more step bounds that mean.
        """
        multiple = np.sqrt((len(self.scaled) + (bound is None)) / miss)
        if bound is None:
            variance = (multiple / 2 + np.sqrt(self.scaled[-1] + multiple**2 / 4)) ** 2
        else:
            variance = bound * self.exposure
        for term in self.scaled[-2::-1]:
            variance = term + multiple * np.sqrt(variance)
        return np.where(self.reach > 0, self.reach * multiple * np.sqrt(variance), np.inf)


def check_sure_options(order: Any, bound: Any, noise: Array | None) -> tuple[int, float | None]:
    """The order, and the bound on the rate of all events, those of the noise too."""
    order = check_integer("order", order, 1, MAX_ORDER)
    if bound is None:
        return order, None
    return order, check_positive("bound", bound) + (0 if noise is None else float(noise.max()))


def _power_sums(kernel: sparse.csr_array, weights: Array, order: int) -> Array:
    sums = []
    for _ in range(order):
        kernel = kernel.power(2)
        sums.append(kernel @ weights)
    return np.array(sums)


def _reach(coverage: Coverage, orientation: int) -> Array:
    """The most that one event can add to each coefficient, or take from it."""
    lattice = coverage.lattice
    low, high = 1.0, 1.0
    for mother in np.unravel_index(orientation, (2,) * lattice.ndim):
        values = tables(lattice.wavelet)[mother]
        corners = np.outer([low, high], [values.min(), values.max()])
        low, high = corners.min(), corners.max()
    centre, norm = coverage.centre[0, orientation].ravel(), coverage.norm[0, orientation].ravel()
    mean = ratio(np.array(orientation == 0), coverage.box.ravel())
    return np.maximum(*(np.abs(ratio(end - centre, norm) + mean) for end in (low, high)))


def _events_in_parts(dyadic: DyadicGrid, step: int) -> Iterator[tuple[Array, Array]]:
    points, (weights,) = dyadic.events.points, dyadic.events.weights
    for start in range(0, len(points), step):
        yield points[start : start + step], weights[start : start + step]


def rate_terms(dyadic: DyadicGrid, points: Array, order: int) -> Terms:
    """The linear estimator's sequence at points of the unit box (Theorem 5.5)."""
    levels = [coverage[-1] for coverage in dyadic.coverage]
    design = sparse.hstack([c.lattice.design(points, dyadic.top) for c in levels], format="csr")
    box = np.concatenate([c.box.ravel() for c in levels])
    reach = abs(design) @ np.concatenate([_reach(c, 0) for c in levels]) / len(levels)
    reach[abs(design) @ (box == 0) > 1e-12] = np.nan
    exposure = (abs(design) > 0) @ box
    design = sparse.csr_array(design * ratio(np.ones(1), len(levels) * reach)[:, None])
    # An event reaches only the points nearby, so the kernel is sparse.
    near = 2**dyadic.ndim * max(1, int(np.bincount(design.indices).max(initial=1)))
    step = max(1, _KERNEL_VALUES // (near + design.nnz // len(points)))
    scaled = np.zeros((order, len(points)))
    for where, weights in _events_in_parts(dyadic, step):
        influence = sparse.hstack([c.influence(where, 0) for c in levels], format="csr")
        scaled += _power_sums(design @ influence.T, weights, order)
    return Terms(scaled, reach, exposure)


def blocks(dyadic: DyadicGrid, coarse: int) -> list[tuple[Coverage, int]]:
    """The level and orientation of each run of coefficients, in the order they are listed."""
    levels = dyadic.coverage[0]
    mothers = range(1, 2**dyadic.ndim)
    return [(levels[coarse], 0), *((level, o) for level in levels[coarse:-1] for o in mothers)]


def _influences(dyadic: DyadicGrid, coarse: int) -> Iterator[tuple[sparse.csr_array, Array]]:
    listed = blocks(dyadic, coarse)
    step = max(1, _KERNEL_VALUES // (len(listed) * dyadic.lattices[0].support ** dyadic.ndim))
    for where, weights in _events_in_parts(dyadic, step):
        parts = [level.influence(where, o) for level, o in listed]
        yield sparse.hstack(parts, format="csr").T.tocsr(), weights


def coefficient_terms(dyadic: DyadicGrid, coarse: int, order: int) -> Terms:
    """The coefficients' sequences (Theorem 4.3), on the rate's scale."""
    listed = blocks(dyadic, coarse)
    reach = np.concatenate([_reach(level, o) for level, o in listed])
    scaled = np.zeros((order, reach.size))
    for influence, weights in _influences(dyadic, coarse):
        kernel = sparse.csr_array(influence * ratio(np.ones(1), reach)[:, None])
        scaled += _power_sums(kernel, weights, order)
    exposure = np.concatenate([level.box.ravel() for level, _ in listed])
    return Terms(scaled, np.where(reach > 0, reach, np.nan), exposure)


def coefficient_covariance(dyadic: DyadicGrid, coarse: int, size: int) -> Array:
    """The unbiased estimate of equation (14), on the rate's scale."""
    total = np.zeros((size, size))
    for influence, weights in _influences(dyadic, coarse):
        total += ((influence * weights) @ influence.T).toarray()
    return total


def rate_kernels(dyadic: DyadicGrid, points: Array) -> Iterator[tuple[slice, Array]]:
    """Runs of points, and what an event in each cell adds to the linear estimate at each."""
    levels, width = [coverage[-1] for coverage in dyadic.coverage], dyadic.cell_width
    influence = sparse.hstack([c.influence(dyadic.centres, 0, width) for c in levels], format="csr")
    step = max(1, _KERNEL_VALUES // len(dyadic.centres))
    for part in (slice(start, start + step) for start in range(0, len(points), step)):
        design = sparse.hstack([c.lattice.design(points[part], dyadic.top) for c in levels])
        yield part, (design @ influence.T).toarray() / len(levels)


def coefficient_kernels(dyadic: DyadicGrid, coarse: int) -> Iterator[Array]:
    """The same for runs of the coefficients, on the rate's scale."""
    parts = [c.influence(dyadic.centres, o, dyadic.cell_width) for c, o in blocks(dyadic, coarse)]
    rows, step = sparse.hstack(parts).T.tocsr(), max(1, _KERNEL_VALUES // len(dyadic.centres))
    for start in range(0, rows.shape[0], step):
        yield rows[start : start + step].toarray()
