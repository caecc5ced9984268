"""Separable linear maps on grids of any dimension."""

import math
from functools import lru_cache

import numpy as np

from bayespp._types import Array


def along_axes(matrices: list[Array], values: Array) -> Array:
    """Multiply each of the last axes by its own matrix."""
    for matrix in matrices:
        values = np.moveaxis(values, -len(matrices), -1) @ matrix.T
    return values


@lru_cache(maxsize=64)
def _gaussian(n: int, width: float) -> Array:
    distance = np.subtract.outer(np.arange(n), np.arange(n)) / width
    # Cut off, since arithmetic on denormal numbers is slow.
    return np.where(np.abs(distance) < 6, np.exp(-(distance**2) / 2), 0).astype(np.float32)


def local_sum(values: Array, width: float, ndim: int) -> Array:
    """Sums over the last `ndim` axes, with a Gaussian weight of height 1 and `width` cells."""
    shape, sums = values.shape, values.astype(np.float32, copy=False)
    for axis in range(-ndim, -1):  # as plain stacks of matrices, which need no transposed copy
        stacked = sums.reshape(-1, shape[axis], math.prod(shape[axis + 1 :]))
        sums = _gaussian(shape[axis], width) @ stacked
    return np.asarray((sums.reshape(-1, shape[-1]) @ _gaussian(shape[-1], width)).reshape(shape))


def local_mean(values: Array, weights: Array, width: float) -> Array:
    """The weighted mean around each cell, which far from any weight is the overall mean."""
    weights = weights / weights.max()
    overall = (values * weights).sum(tuple(range(-weights.ndim, 0)), keepdims=True) / weights.sum()
    sums = local_sum(values * weights, width, weights.ndim) + 1e-4 * overall
    return np.asarray(sums / (local_sum(weights, width, weights.ndim) + 1e-4))


def softmax(scores: Array) -> Array:
    """Along the first axis."""
    weights = np.exp(np.maximum(scores - scores.max(axis=0), -30))
    return np.asarray(weights / weights.sum(axis=0))
