"""Counts and exposures on a grid of any dimension, and the geometry of such grids."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from bayespp._io._stored import Stored
from bayespp._types import Array, Axes


def midpoints(edges: Array) -> Array:
    return edges[:-1] + np.diff(edges) / 2


def grid_shape(axes: Axes) -> tuple[int, ...]:
    return tuple(edges.size - 1 for edges in axes)


def cell_centres(axes: Axes) -> Array:
    """Centres in C order: a flat array in one dimension, and rows of coordinates in more."""
    if len(axes) == 1:
        return midpoints(axes[0])
    mesh = np.meshgrid(*map(midpoints, axes), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(axes))


def cell_sizes(axes: Axes) -> Array:
    return reduce(np.multiply.outer, map(np.diff, axes))


def cell_index(axes: Axes, points: Array) -> Array:
    """The flat index of each point's cell. Cells are closed on the left, and the last on both."""
    columns = points.reshape(len(points), len(axes)).T
    index = [np.searchsorted(e[1:-1], x, side="right") for e, x in zip(axes, columns, strict=True)]
    return np.ravel_multi_index(index, grid_shape(axes))


@dataclass(frozen=True, eq=False)
class Cells(Stored, tag="data.Cells"):
    """Binned data: ``counts`` is Poisson with mean ``exposure`` times the cell's rate.

    Both have the grid's shape, after a leading axis of trials if those were kept apart.
    An unobserved cell has zero exposure and a zero count.
    """

    axes: Axes
    counts: Array
    exposure: Array

    @property
    def edges(self) -> Array:
        (edges,) = self.axes
        return edges

    @property
    def centres(self) -> Array:
        return cell_centres(self.axes)
