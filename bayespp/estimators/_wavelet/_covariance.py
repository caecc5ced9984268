"""Covariances of the counts of a grid's cells beyond Poisson's, which add to an estimate's own.

With `A` what an event in each cell adds to some sums, ``times(A) @ A.T`` is the double integral
in de Miranda and Morettin's (12).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayespp._checks import check_size
from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.basis._product import along_axes
from bayespp.data import TimeData
from bayespp.data._grid import cell_index, midpoints
from bayespp.simulate._dynamics import matrix_root
from bayespp.stats._pairs import at_pairs

MAX_SIDE = 2048  # cells along an axis, as each axis has a dense matrix
_PANELS = 512  # at least, on which a given density is integrated
_NEAR = 3  # panels apart, up to which its peak at equal times is resolved
_NEAR_PARTS = 32


@dataclass(frozen=True, eq=False)
class PairCovariance(Stored, tag="estimators.PairCovariance"):
    """The Kronecker product of a matrix for each axis, with `scale` on both sides."""

    factors: tuple[Array, ...]
    scale: Array

    def times(self, rows: Array) -> Array:
        return along_axes(self.factors, rows * self.scale) * self.scale

    @cached_property
    def _roots(self) -> list[Array]:
        return [matrix_root(factor) for factor in self.factors]

    def draws(self, n: int, rng: np.random.Generator) -> Array:
        """Normal errors. A negative covariance, as of events that repel, adds none."""
        return along_axes(self._roots, rng.standard_normal((n, self.scale.size))) * self.scale


@dataclass(frozen=True, eq=False)
class SampledCovariance(Stored, tag="estimators.SampledCovariance"):
    """That of a sample of errors, a row each."""

    errors: Array

    def times(self, rows: Array) -> Array:
        return rows @ self.errors.T @ self.errors / len(self.errors)

    def draws(self, n: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((n, len(self.errors))) @ self.errors / np.sqrt(len(self.errors))


def given_pairs(density: Callable[[Any, Any], Any], data: Any, edges: Array) -> PairCovariance:
    """Integrate the user's density over each pair of cells, as every trial watched them."""
    if not isinstance(data, TimeData):
        raise ValueError("A function as `pair_density` is for time. For Points, give 'estimate'.")
    check_size(edges.size - 1, "cells", "With a pair density, use a lower `fine`.", MAX_SIDE)
    n, at = edges.size - 1, partial(at_pairs, density, clock=data.clock, name="pair density")
    parts = -(-_PANELS // n)
    panels = np.interp(np.arange(n * parts + 1) / parts, np.arange(n + 1), edges)
    centres, widths = midpoints(panels), np.diff(panels)
    means = at(centres[:, None], centres[None]).copy()
    if np.abs(means - means.T).max() > 1e-8 * np.abs(means).max():
        raise ValueError("`pair_density` differs at (u, v) and (v, u). Make it symmetric.")
    # The lag between two panels has a triangular law. Its nodes crowd at its middle and at
    # its ends, where a lag of zero can lie.
    steps = (1 - np.cos(np.linspace(0, np.pi, _NEAR_PARTS + 1))) / 2
    lags, weights = midpoints(steps), np.diff(steps) * (1 - midpoints(steps))
    lags, weights = np.append(-lags, lags), np.tile(weights, 2)
    for apart in range(min(_NEAR, centres.size - 1) + 1):
        i = np.arange(centres.size - apart)
        u, v = (
            centres[j, None] + s * widths[j, None] * lags / 2 for j, s in ((i, -1), (i + apart, 1))
        )
        means[i, i + apart] = means[i + apart, i] = at(u, v) @ weights
    watched = _watched(data, panels)
    summed = (means * (watched.T @ watched)).reshape(n, parts, n, parts).sum(axis=(1, 3))
    return PairCovariance((summed,), np.ones(n))


def _watched(data: TimeData, panels: Array) -> Array:
    """Each trial's exposure in each panel. Panels may split the bins of Counts, so they share."""
    (own,) = data.grid(16 * MAX_SIDE)
    exposure = np.pad(data.cells(own, by_trial=True).exposure.cumsum(axis=1), ((0, 0), (1, 0)))
    cell = cell_index((own,), panels)
    share = (panels - own[cell]) / np.diff(own)[cell]
    return np.diff((1 - share) * exposure[:, cell] + share * exposure[:, cell + 1], axis=1)
