"""Curves with spikes that no grid could follow, whose integrals are known instead."""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from bayespp._types import Array, Axes
from bayespp.result._curve import BATCH_VALUES, SampledCurve, tails


class IntegrableCurve(SampledCurve):
    @abstractmethod
    def masses(self, edges: Array, index: Array | None) -> Array:
        """Rows of the integral between edges, for these draws or with None for the estimate."""

    def cell_means(self, axes: Axes) -> Array:
        return self.masses(axes[0], None)[0] / np.diff(axes[0])

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        row = sparse.csr_array((weights, np.arange(weights.size), [0, weights.size]))
        estimate, lower, upper = self.totals(points, row, prob)[:, 0].tolist()
        return estimate, lower, upper

    def totals(self, points: Array, weights: sparse.csr_array, prob: float) -> Array:
        """Exact, if the weights are the widths of cells around the points, as an integral's are."""
        centres, widths = points[weights.indices], weights.data
        row = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
        low, high = centres - widths / 2, centres + widths / 2
        slack = 1e-12 * np.ptp(self.grid[0]) + 8 * np.spacing(np.abs(centres).max())
        apart = np.where(np.diff(row) > 0, np.inf, low[1:] - high[:-1])
        joined = apart <= slack
        if (
            widths.min() <= 0
            or (apart < -slack).any()
            or (np.isfinite(apart).any() and not joined.any())
        ):
            return self._totals_of_draws(points, weights, prob, self.batches(points))
        first, last = np.append(True, ~joined), np.append(~joined, True)
        edges, place = np.unique(np.append(low[first], high[last]), return_inverse=True)
        signs = np.repeat([-1.0, 1.0], first.sum())
        stretches = sparse.csr_array(
            (signs, (np.tile(row[first], 2), place)), (weights.shape[0], edges.size)
        )

        def sums(index: Array | None) -> Array:
            return stretches[:, 1:] @ np.cumsum(self.masses(edges, index), axis=1).T

        batches = -(-self.n_samples * max(edges.size, self.grid[0].size) // BATCH_VALUES)
        drawn = np.hstack([sums(i) for i in np.array_split(np.arange(self.n_samples), batches)])
        return np.vstack([sums(None).T, np.quantile(drawn, tails(prob), axis=1)])
