"""Curves that are constant on the cells of a grid."""

from dataclasses import dataclass

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data._grid import cell_index
from bayespp.result._curve import SampledCurve


@dataclass(frozen=True, eq=False)
class StepDraws(SampledCurve, tag="result.StepDraws"):
    """Stored draws on a grid: `values` is (chain, draw, cell), with cells in C order.

    `estimate` replaces the draws' mean, as it must for bootstrap replicates.
    """

    axes: Axes
    values: Array
    estimate: Array | None = None
    kind: str = "credible"

    @property
    def band_kind(self) -> str:
        return self.kind

    @property
    def shows_cells(self) -> bool:
        return True

    @property
    def grid(self) -> Axes:
        return self.axes

    @property
    def sample_shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def evaluate(self, points: Array, index: Array) -> Array:
        return self.values.reshape(self.n_samples, -1)[np.ix_(index, cell_index(self.axes, points))]

    def mean(self, points: Array) -> Array:
        cells = self.values.mean(axis=(0, 1)) if self.estimate is None else self.estimate.ravel()
        return cells[cell_index(self.axes, points)]
