"""A term's functions on the likelihood's cells, kept in factors so that products are cheap."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from bayespp._types import Array
from bayespp.basis._product import along_axes


@dataclass(frozen=True, eq=False)
class Design:
    """The Kronecker product of `factors` has a row for each node, and `index` each cell's node.

    Cells share a node where the term cannot tell them apart, as at one time of day.
    """

    factors: list[Array]
    index: Array

    @cached_property
    def n_nodes(self) -> int:
        return int(np.prod([len(factor) for factor in self.factors]))

    @cached_property
    def size(self) -> int:
        return int(np.prod([factor.shape[1] for factor in self.factors]))

    @cached_property
    def _sparse(self) -> sparse.csr_array | None:
        """A lone factor that is so empty that a sparse product beats BLAS's."""
        (first, *others) = self.factors
        is_sparse = not others and np.count_nonzero(first) < first.size / 12
        return sparse.csr_array(first) if is_sparse else None

    def pool(self, values: Array) -> Array:
        """Sums over the cells of each node."""
        return np.bincount(self.index, values, self.n_nodes)

    def dense(self) -> Array:
        """The functions, with a row for each cell."""
        return reduce(np.kron, self.factors)[self.index]

    def values(self, coefficients: Array) -> Array:
        return along_axes(self.factors, coefficients[None])[0, self.index]

    def sums(self, weights: Array) -> Array:
        """Each function's weighted sum over the cells."""
        pooled = self.pool(weights)
        return along_axes([factor.T for factor in self.factors], pooled[None])[0]

    def gram(self, weights: Array) -> Array:
        pooled = self.pool(weights)
        if self._sparse is not None:
            return (self._sparse.T @ (self._sparse * pooled[:, None]).tocsr()).toarray()
        if len(self.factors) == 1:
            scaled = self.factors[0] * np.sqrt(pooled)[:, None]
            return scaled.T @ scaled
        pairs = [np.einsum("na,nb->abn", f, f).reshape(-1, len(f)) for f in self.factors]
        sides = [factor.shape[1] for factor in self.factors]
        gram = along_axes(pairs, pooled[None]).reshape(np.repeat(sides, 2))
        order = np.arange(2 * len(sides)).reshape(-1, 2).T.ravel()
        return gram.transpose(order).reshape(self.size, self.size)

    def cross(self, other: "Design", weights: Array) -> Array:
        """Weighted sums of the products of these functions with another design's."""
        if other.size > self.size:
            return other.cross(self, weights).T
        shape = (self.n_nodes, other.n_nodes)
        shared = sparse.csr_array((weights, (self.index, other.index)), shape=shape)
        pooled = shared @ reduce(np.kron, other.factors)
        return along_axes([factor.T for factor in self.factors], pooled.T).T

    def tensor(self, name: str, coefficients: Any) -> Any:
        """The term on the cells, in the open PyMC model."""
        import pymc as pm

        first = self.factors[0]
        if len(self.factors) > 1:
            values = coefficients
            for axis, factor in enumerate(self.factors):
                rows = values.reshape((factor.shape[1], -1)).T
                values = rows @ pm.Data(f"{name}_basis_{axis}", factor.T)
        elif np.count_nonzero(first) < first.size / 2:
            from bayespp.models._backend._spans import span_product

            values = span_product(name, first, coefficients)
        else:
            values = pm.Data(f"{name}_basis", first) @ coefficients
        return values.ravel()[pm.Data(f"{name}_node", self.index)]
