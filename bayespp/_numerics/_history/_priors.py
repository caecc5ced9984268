"""Normal priors for a log rate on cells. Each leaves the overall level free."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayespp._types import Array


class Factor(NamedTuple):
    """The Cholesky factor of a posterior precision."""

    solve: Callable[[Array], Array]
    scatter: Callable[[Array], Array]  # turns columns of standard normals into its errors
    log_determinant: float


class RatePrior(ABC):
    edges: Array

    @abstractmethod
    def log_rate(self, coefficients: Array) -> Array: ...

    @abstractmethod
    def pull_back(self, by_cell: Array) -> Array:
        """Derivatives in the cells' log rates, as derivatives in the coefficients."""

    @abstractmethod
    def shrink(self, coefficients: Array) -> Array:
        """The prior precision times the coefficients."""

    @abstractmethod
    def factor(self, information: Any) -> Factor:
        """Raises LinAlgError if the prior precision plus this is not positive definite."""

    @abstractmethod
    def raised(self, coefficients: Array, change: float) -> Array:
        """The coefficients with the log level moved."""

    @property
    def log_normaliser(self) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class Subspace(RatePrior):
    """``offset + design @ coefficients``: a column of ones, and then standard normal terms."""

    edges: Array
    offset: Array
    design: Array

    @classmethod
    def constant(cls, ends: Array) -> "Subspace":
        return cls(ends[[0, -1]], np.zeros(1), np.ones((1, 1)))

    def log_rate(self, coefficients: Array) -> Array:
        return self.offset + self.design @ coefficients

    def pull_back(self, by_cell: Array) -> Array:
        return self.design.T @ by_cell

    def shrink(self, coefficients: Array) -> Array:
        return np.append(0.0, coefficients[1:])

    def factor(self, information: Any) -> Factor:
        is_diagonal = not sparse.issparse(information)
        weighed = information[:, None] * self.design if is_diagonal else information @ self.design
        prior = np.diag(self.shrink(np.ones(self.design.shape[1])))
        upper = linalg.cholesky(self.design.T @ weighed + prior, check_finite=False)
        return Factor(
            lambda b: linalg.cho_solve((upper, False), b, check_finite=False),
            lambda z: linalg.solve_triangular(upper, z),
            2 * float(np.log(upper.diagonal()).sum()),
        )

    def raised(self, coefficients: Array, change: float) -> Array:
        return np.append(coefficients[0] + change, coefficients[1:])


@dataclass(frozen=True, eq=False)
class Walk(RatePrior):
    """A random walk of the level (order 1) or of the slope (order 2), reflected at the ends.

    Its precision is a power of the cells' Laplacian, whose eigenvectors are cosines. `waves` is
    the number of half waves at which the prior and data of this `precision` weigh the same.
    """

    edges: Array
    order: int
    waves: float
    precision: float

    @property
    def cells(self) -> int:
        return self.edges.size - 1

    def _eigenvalues(self, waves: Any) -> Any:
        return (2 * np.sin(np.pi / 2 * waves / self.cells)) ** (2 * self.order)

    @cached_property
    def _stiffness(self) -> float:
        return float(self.precision / self.cells / self._eigenvalues(self.waves))

    @cached_property
    def leverages(self) -> Array:
        """How far the data decide each cosine, if they are spread evenly."""
        return 1 / (1 + self._eigenvalues(np.arange(1, self.cells)) / self._eigenvalues(self.waves))

    def freedom(self, expected: Array) -> float:
        """The degrees of freedom beyond the level, for events that are spread like this."""
        density = (expected / expected.mean()) ** (0.5 / self.order)
        return float(self.leverages.sum() * density.mean())

    @property
    def log_normaliser(self) -> float:
        # The product of the Laplacian's eigenvalues is the number of cells.
        stiffness = (self.cells - 1) * math.log(self._stiffness)
        return (stiffness + (self.order - 1) * math.log(self.cells)) / 2

    def log_rate(self, coefficients: Array) -> Array:
        return coefficients

    def pull_back(self, by_cell: Array) -> Array:
        return by_cell

    def shrink(self, coefficients: Array) -> Array:
        for _ in range(self.order):
            steps = coefficients[1:] - coefficients[:-1]
            coefficients = np.concatenate([-steps[:1], steps[:-1] - steps[1:], steps[-1:]])
        return self._stiffness * coefficients

    @cached_property
    def _bands(self) -> Array:
        """The precision's upper diagonals, as LAPACK stores them."""
        bands = np.array([[-1.0], [2]] if self.order == 1 else [[1.0], [-4], [6]])
        bands = np.repeat(bands, self.cells, axis=1)
        bands[-1, [0, -1]] = self.order
        if self.order == 2:
            bands[1, [1, -1]] = -3
        return self._stiffness * bands

    def factor(self, information: Any) -> Factor:
        if sparse.issparse(information):
            entries = sparse.triu(information, format="coo")
            above = entries.col - entries.row
            bands = np.zeros((max(above.max(), self.order) + 1, self.cells))
            bands[-1 - above, entries.col] = entries.data
            bands[-1 - self.order :] += self._bands
        else:
            bands = self._bands.copy()
            bands[-1] += information
        upper = linalg.cholesky_banded(bands, overwrite_ab=True, check_finite=False)
        return Factor(
            lambda b: linalg.cho_solve_banded((upper, False), b, check_finite=False),
            lambda z: linalg.lapack.dtbtrs(upper, z)[0],
            2 * float(np.log(upper[-1]).sum()),
        )

    def raised(self, coefficients: Array, change: float) -> Array:
        return coefficients + change

    def cosines(self, n: int) -> Subspace:
        """The same prior, cut down to its `n` slowest cosines."""
        waves = np.arange(1, n + 1)
        sd = np.sqrt(2 / self.cells / self._stiffness / self._eigenvalues(waves))
        design = sd * np.cos(np.pi * np.outer(np.arange(self.cells) + 0.5, waves) / self.cells)
        return Subspace(self.edges, np.zeros(self.cells), np.insert(design, 0, 1, axis=1))


def implied_prior(
    edges: Array, log_mean: Array, log_draws: Array, counts: Array, exposure: Array
) -> tuple[Subspace, Array, float]:
    """The normal prior under which Poisson counts would have given this posterior.

    Dividing a posterior by its likelihood leaves the prior, which another likelihood can then
    use. Also returns the coefficients of `log_mean`, and the degrees of freedom beyond the level.
    """
    expected = np.exp(log_mean) * exposure
    errors = log_draws - log_draws.mean(axis=0)
    errors -= (errors @ expected / expected.sum())[:, None]
    errors /= math.sqrt(len(errors) - 1)
    weighed = errors * np.sqrt(expected)
    leverage, mixing = linalg.eigh(weighed @ weighed.T)
    # Directions that the data hardly move are left out, as are more than the draws can resolve.
    kept = np.flatnonzero(leverage > 0.01)[::-1][: len(errors) // 4]
    directions = errors.T @ (mixing[:, kept] / np.sqrt(leverage[kept]))  # each of information 1
    vaguest = (directions[exposure > 0] ** 2).max(axis=0) / 9  # an sd of 3 in the log rate
    precision = np.maximum(1 / leverage[kept] - 1, vaguest)
    design = directions / np.sqrt(precision)
    coefficients = design.T @ (counts - expected)  # at a mode, the prior's pull equals the data's
    prior = Subspace(edges, log_mean - design @ coefficients, np.insert(design, 0, 1, axis=1))
    return prior, np.append(0.0, coefficients), float((1 / (1 + precision)).sum())
