"""Bases that are products of one function along each axis."""

from collections.abc import Sequence

import numpy as np

from bayespp._types import Array


def along_axes(factors: Sequence[Array], rows: Array) -> Array:
    """Multiply each row by the transposed Kronecker product of the factors."""
    values = rows.reshape(len(rows), *(factor.shape[1] for factor in factors))
    for factor in factors:
        values = np.tensordot(values, factor, axes=(1, 1))
    return values.reshape(len(rows), -1)
