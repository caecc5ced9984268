"""Functions that are constant on each cell of a grid, and orthonormal wavelets as such."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data._grid import midpoints
from bayespp.models._additive._basis import ProductBasis, Scales, best_scales
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence


def bennett_discount(estimate: Array) -> Array:
    """Bennett's bound on a squared z score that rests on few events, as a share of that score.

    `estimate` is the change in the log rate at the function's peak.
    """
    u = np.maximum(np.abs(estimate), 1e-3)
    return 2 * ((1 + u) * np.log1p(u) - u) / u**2


class CellBasis(ProductBasis):
    axes: Axes

    @property
    @abstractmethod
    def matrices(self) -> list[Array]:
        """For each axis, its functions with a row for each cell."""

    def factor(self, axis: int, x: Array) -> Array:
        return self.matrices[axis][np.searchsorted(self.axes[axis][1:-1], x)]

    def position(self, axis: int, x: Array) -> Array:
        edges = self.axes[axis]
        return midpoints(edges)[np.searchsorted(edges[1:-1], x, side="right")]

    def design(self, grid: CellGrid) -> Design:
        return Design(self.matrices, grid.index_on(self.axes))


@dataclass(frozen=True, eq=False)
class WaveletBasis(CellBasis, tag="models.WaveletBasis"):
    """The coarsest wavelets on the cells of each axis, stored so that no later library alters them.

    The first function is the constant, which centring the term cancels.
    """

    axes: Axes
    functions: tuple[Array, ...]
    levels: tuple[Array, ...]
    heavy_tailed: bool

    @cached_property
    def depth(self) -> Array:
        """Each function covers about 2**-depth of the window."""
        return reduce(np.add.outer, self.levels).ravel()

    @cached_property
    def level(self) -> Array:
        """The level along a function's finest axis."""
        return np.rint(reduce(np.maximum.outer, self.levels).ravel()).astype(int)

    @property
    def matrices(self) -> list[Array]:
        return list(self.functions)

    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        def bulk(hyper: Array) -> Array:
            return hyper[0] * 2 ** (-(0.5 + hyper[1]) * self.depth)

        if evidence is None or not self.heavy_tailed or evidence.estimate.ndim > 1:
            return bulk(best_scales(evidence, bulk, np.array([1, 0.5]), np.array([1, 0.7]))), {}
        # A horseshoe leaves clear coefficients nearly free, and shrinks the rest together.
        free = np.minimum(np.abs(evidence.estimate), 2 ** (1 - self.depth / 2))
        free *= evidence.squares > 9
        hyper = best_scales(
            evidence, lambda h: np.hypot(bulk(h), free), np.array([1, 0.5]), np.array([1, 0.7])
        )
        return np.hypot(bulk(hyper), free), {}
