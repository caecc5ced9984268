"""Krickeberg's integral equation (3.20), solved for weights that are constant on cells."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg
from scipy.special import ndtri

from bayespp._checks import warn
from bayespp._types import Array, Axes
from bayespp.data import Clock, Events, TimeData
from bayespp.data._grid import cell_index
from bayespp.filters._core._model import refuse_beyond
from bayespp.filters._linear._moments import cell_moments
from bayespp.result import Curve
from bayespp.result._curve import tails
from bayespp.simulate._dynamics import matrix_root


class LinearSystem:
    """The counts' covariance, factorised. Estimates are the best that use only cells' counts."""

    def __init__(
        self,
        counts: Array,
        exposure: Array,
        moments: tuple[Array, ...],
        place: Callable[[int], str],
    ) -> None:
        """`moments` are as `cell_moments` gives them, and `place` names a cell."""
        self.mean, self.covariance, self.variance = moments
        for cell in np.flatnonzero((counts > 0) & (self.mean == 0))[:1]:
            raise ValueError(
                f"The mean is 0 near {place(cell)}, where there is an event. Give it a positive "
                "value there."
            )
        # In units of each count's Poisson sd, the equation's matrix is 1 plus a covariance.
        noise = np.sqrt(np.where(exposure * self.mean > 0, exposure * self.mean, np.inf))
        self.noise, self.scale = noise, exposure / noise
        try:
            jitter = 1e-9 * np.abs(self.variance).max() + 1e-300
            linalg.cholesky(self.covariance + jitter * np.eye(noise.size), check_finite=False)
        except linalg.LinAlgError:
            raise ValueError(
                "The covariance gives some weighted sum of the rate a negative variance. Give a "
                "positive semi-definite function."
            ) from None
        if np.trace(self.covariance) < 0.9 * self.variance.sum():
            warn(
                "The covariance fades within a cell, so the estimate is not the best and its risk "
                "is rough. Give more `bins`, narrower bins, or in time an ExponentialCovariance."
            )
        matrix = np.eye(noise.size) + self.covariance * np.outer(self.scale, self.scale)
        self.root = linalg.cholesky(matrix, lower=True)
        residuals = (counts - exposure * self.mean) / noise
        self.innovations = linalg.solve_triangular(self.root, residuals, lower=True)

    def loadings(self, cross: Array) -> Array:
        """Targets' covariances with the innovations, from those with the cells' mean rates."""
        return linalg.solve_triangular(self.root, self.scale[:, None] * cross, lower=True)

    def weights(self, loadings: Array) -> Array:
        """The solution f of (3.20): what an event in each cell adds to each target's estimate."""
        return linalg.solve_triangular(self.root.T, loadings) / self.noise[:, None]

    def solve(self, mean: Array, cross: Array, variance: Array) -> xr.Dataset:
        """For targets with these means, covariances with the cells, and variances."""
        loadings = self.loadings(cross)
        return xr.Dataset(
            {
                "estimate": ("target", mean + self.innovations @ loadings),
                "risk": ("target", (variance - (loadings**2).sum(axis=0)).clip(min=0)),
                "f": (("cell", "target"), self.weights(loadings)),
            }
        )

    def on_cells(self, causal: bool) -> tuple[Array, Array, Array]:
        """The fields of `CellEstimates`."""
        loadings = self.loadings(self.covariance)
        if causal:  # innovation i depends on cells up to i only
            earlier = np.triu(loadings, 1)
            # Two errors lose all that the later estimate explains.
            shared = np.triu(loadings.T @ earlier)
            loadings, shared = earlier, shared + np.triu(shared, 1).T
        else:
            shared = loadings.T @ loadings
        estimate = self.mean + self.innovations @ loadings
        risk = (self.variance - (loadings**2).sum(axis=0)).clip(min=0)
        return estimate, risk, self.covariance - shared


def time_system(
    mean: Any, covariance: Any, data: TimeData, cells: int, end: float
) -> tuple[Array, LinearSystem]:
    """Edges that go on to `end`, and the system on their cells."""
    (start, stop), whole = data.span, np.ptp(data.span)
    ahead = int(cells * (end - stop) / (end - start)) + (end > stop)
    cells = max(1, cells - ahead)
    if isinstance(data, Events) and whole.is_integer() and whole <= cells:
        cells -= cells % int(whole)  # covariances that jump at whole times are then exact
    binned = data.cells(cells)
    edges = np.append(binned.edges, np.linspace(stop, end, ahead + 1)[1:])
    counts, exposure = (np.pad(x, (0, ahead)) for x in (binned.counts, binned.exposure))
    moments = cell_moments(mean, covariance, edges, data.clock)
    return edges, LinearSystem(counts, exposure, moments, lambda i: data.clock.describe(edges[i]))


@dataclass(frozen=True, eq=False)
class CellEstimates(Curve):
    """Estimates on cells, their risk at a point, and the covariance of their errors as averages."""

    estimate: Array
    risk: Array
    errors: Array

    @abstractmethod
    def _cell(self, points: Array) -> Array: ...

    @cached_property
    def _root(self) -> Array:
        within = (self.risk - np.diag(self.errors)).clip(min=0)
        return matrix_root(self.errors + np.diag(within))

    def mean(self, points: Array) -> Array:
        return self.estimate[self._cell(points)]

    def interval(self, points: Array, prob: float) -> tuple[Array, Array]:
        centre, sd = self.mean(points), np.sqrt(self.risk[self._cell(points)])
        lower, upper = (centre + ndtri(tails(prob))[:, None] * sd).clip(min=centre.clip(max=0))
        return lower, upper

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        cells, place = np.unique(self._cell(points), return_inverse=True)
        noise = rng.standard_normal((n, self.risk.size)) @ self._root[cells].T
        return (self.estimate[cells] + noise)[:, place]

    def total(self, points: Array, weights: Array, prob: float) -> tuple[float, float, float]:
        sums = np.bincount(self._cell(points), weights, self.risk.size)
        centre, sd = sums @ self.estimate, np.sqrt(np.maximum(sums @ self.errors @ sums, 0))
        lower, upper = centre + ndtri(tails(prob)) * sd
        return float(centre), float(lower), float(upper)


@dataclass(frozen=True, eq=False)
class LinearSteps(CellEstimates, tag="filters.LinearSteps"):
    clock: Clock
    edges: Array
    end: float

    @property
    def forecasts(self) -> bool:
        return bool(self.edges[-1] > self.end)

    @property
    def grid(self) -> Axes:
        return (self.edges[self.edges <= self.end],)

    def _cell(self, points: Array) -> Array:
        if points.max() > self.edges[-1]:
            refuse_beyond(points.max(), self.edges[-1], self.clock)
        return cell_index((self.edges,), points)
