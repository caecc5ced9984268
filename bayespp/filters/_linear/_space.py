"""The best linear estimate over a region: its moments on cells, given or learned."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from bayespp._checks import check_positive
from bayespp._numerics._quadrature import uniform_rule
from bayespp._types import Array, Axes
from bayespp.data import Cells
from bayespp.data._grid import cell_centres, cell_index
from bayespp.data._rates import rate_at_places, values_at_places
from bayespp.data._space._points import Points
from bayespp.filters._core._region import extended
from bayespp.filters._linear._moments import ExponentialCovariance, check_symmetric
from bayespp.filters._linear._solver import CellEstimates, LinearSystem

_LEARNING_CELLS = 400  # at most; set for cost, which is cubic
_RANGES = 12  # tried from half a cell to the window's width
_VARIANCES = np.geomspace(1e-3, 1e2, 101)  # tried, over the squared mean


def between_places(covariance: Any, data: Points) -> Callable[[Array, Array], Array]:
    """Any covariance as a function from two arrays of rows to the matrix between them."""

    def between(first: Array, second: Array) -> Array:
        shape = len(first), len(second)
        if isinstance(covariance, ExponentialCovariance):
            _check_one_unit(data)
            reach = check_positive("timescale", covariance.timescale)
            fading = np.exp(-cdist(first, second) / reach)
            return covariance.level_variance + covariance.variance * fading
        if not callable(covariance):
            return np.full(shape, float(covariance))
        values = np.asarray(covariance(first[:, None], second[None]), dtype=float)
        if values.shape not in ((), shape) or not np.isfinite(values).all():
            raise ValueError(
                "For Points the covariance takes two arrays whose last axis holds the coordinates, "
                "and gives a finite value for each pair, as np.linalg.norm(p - q, axis=-1) does."
            )
        return np.broadcast_to(values, shape)

    return between


def _check_one_unit(data: Points) -> None:
    if data.ndim == 3 and data.coordinates.clock_of(2).unit not in (None, data.unit):
        raise ValueError(
            "An exponential covariance has one range, but the third axis is time. Give "
            "`covariance` as a function of two arrays of places."
        )


def gauss_places(axes: Axes) -> Array:
    """Two places along each side of each cell: (node, cell, axis)."""
    centres = cell_centres(axes)
    mesh = np.meshgrid(*map(np.diff, axes), indexing="ij")
    sides = np.stack(mesh, axis=-1).reshape(centres.shape)
    shares = np.stack(np.meshgrid(*[uniform_rule(2)[0] - 0.5] * len(axes)), axis=-1)
    return centres + shares.reshape(-1, 1, len(axes)) * sides


def _cell_covariance(between: Callable[[Array, Array], Array], nodes: Array) -> tuple[Array, Array]:
    """That of the rate's averages over cells, and its own variance in each."""
    matrix, variance = np.zeros((nodes.shape[1],) * 2), np.zeros(nodes.shape[1])
    for i, j in np.ndindex(len(nodes), len(nodes)):
        values = between(nodes[i], nodes[j])
        matrix += values / len(nodes) ** 2
        variance += (i == j) * values.diagonal() / len(nodes)
    check_symmetric(matrix)
    return matrix, variance


def space_system(mean: Any, covariance: Any, data: Points, cells: Cells) -> LinearSystem:
    nodes, inside = gauss_places(cells.axes), data.region.areas(cells.axes).ravel() > 0
    means = np.zeros(inside.size)
    means[inside] = np.mean([rate_at_places(mean, rows[inside], data) for rows in nodes], axis=0)
    means = extended(means.reshape(cells.counts.shape), inside.reshape(cells.counts.shape)).ravel()
    return LinearSystem(
        cells.counts.ravel(),
        cells.exposure.ravel(),
        (means, *_cell_covariance(between_places(covariance, data), nodes)),
        lambda cell: data.coordinates.describe(cells.centres[cell]),
    )


def solve_in_space(
    mean: Any, covariance: Any, data: Points, bins: int, at: Any, weight: Any
) -> xr.Dataset:
    """`BestLinear.solve`, for the rate at places or for its integral times `weight`."""
    cells, between = data.cells(bins), between_places(covariance, data)
    system, nodes = space_system(mean, covariance, data, cells), gauss_places(cells.axes)
    if weight is None:
        places = data.coordinates.to_float(at)[0]
        cross = np.mean([between(rows, places) for rows in nodes], axis=0)
        variance = np.array([between(one, one).item() for one in places[:, None]])
        found = system.solve(rate_at_places(mean, places, data), cross, variance)
    elif callable(weight):
        areas = data.region.areas(cells.axes).ravel()
        sums = np.mean([values_at_places(weight, rows[areas > 0], data) for rows in nodes], axis=0)
        if not np.isfinite(sums).all():
            raise ValueError("`weight` is not finite at some places. Correct its function.")
        areas = areas.astype(float)  # a copy
        areas[areas > 0] *= sums
        cross = system.covariance @ areas[:, None]
        found = system.solve(np.array([areas @ system.mean]), cross, areas @ cross)
    else:
        raise ValueError(
            "For Points, `weight` is a function such as f(x, y). For a region's expected count, "
            "use fit.expected_count(region)."
        )
    columns = zip(data.coordinates.names, data.coordinates.to_user(cells.centres), strict=True)
    found = found.assign_coords({name: ("cell", column) for name, column in columns})
    return found.rename(target="point") if np.ndim(at) > 1 else found.isel(target=0)


def learn_covariance(mean: float, level_variance: float, data: Points) -> ExponentialCovariance:
    """The variance and range of greatest Gaussian quasi-likelihood, on a grid of both."""
    cells = data.cells(_LEARNING_CELLS)
    watched = cells.exposure.ravel() > 0
    expected, nodes = mean * cells.exposure.ravel()[watched], gauss_places(cells.axes)[:, watched]
    sd = np.sqrt(expected)
    residuals, level = (cells.counts.ravel()[watched] - expected) / sd, level_variance / mean**2
    side = max(np.diff(edges).max() for edges in cells.axes)
    reaches, deviances = np.geomspace(side / 2, np.ptp(data.bounds, axis=1).max(), _RANGES), []
    for reach in reaches:
        between = between_places(ExponentialCovariance(1.0, reach), data)
        values, vectors = np.linalg.eigh(_cell_covariance(between, nodes)[0] * np.outer(sd, sd))
        spread = 1 + _VARIANCES[:, None] * values.clip(min=0)
        # The level adds a matrix of rank one, by Sherman and Morrison's formula.
        r, u = residuals @ vectors, sd @ vectors
        growth = 1 + level * (u**2 / spread).sum(axis=1)
        squares = (r**2 / spread).sum(axis=1) - level * (r * u / spread).sum(axis=1) ** 2 / growth
        deviances.append(np.log(spread).sum(axis=1) + np.log(growth) + squares)
    i, j = np.unravel_index(np.argmin(deviances), (_RANGES, _VARIANCES.size))
    return ExponentialCovariance(float(_VARIANCES[j] * mean**2), float(reaches[i]), level_variance)


@dataclass(frozen=True, eq=False)
class LinearSurface(CellEstimates, tag="filters.LinearSurface"):
    axes: Axes

    @property
    def grid(self) -> Axes:
        return self.axes

    def _cell(self, points: Array) -> Array:
        return cell_index(self.axes, points)
