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


def laplacian(waves: Any, cells: int) -> Any:
    """The eigenvalue of second differences for a cosine of so many half waves."""
    return (2 * np.sin(np.pi / 2 * waves / cells)) ** 2


@dataclass(frozen=True, eq=False)
class Walk(RatePrior):
    """A Markov prior, reflected at the ends, whose precision is a quadratic in the Laplacian.

    Its eigenvectors are cosines. The `polynomial` is relative to the information in a cell of
    data with this `precision`: a linear one is a random walk of the level, and a square one of
    the slope.
    """

    edges: Array
    polynomial: tuple[float, float, float]
    precision: float

    @classmethod
    def of_order(cls, edges: Array, order: int, waves: float, precision: float) -> "Walk":
        """The prior and the data weigh the same at this number of half waves."""
        stiffness = float(laplacian(waves, edges.size - 1) ** -order)
        return cls(edges, (0.0, stiffness, 0.0) if order == 1 else (0.0, 0.0, stiffness), precision)

    @property
    def cells(self) -> int:
        return self.edges.size - 1

    @cached_property
    def _weights(self) -> Array:
        return np.array(self.polynomial) * (self.precision / self.cells)

    @cached_property
    def _eigenvalues(self) -> Array:
        return np.polyval(self._weights[::-1], laplacian(np.arange(1, self.cells), self.cells))

    @cached_property
    def leverages(self) -> Array:
        """How far the data decide each cosine, if they are spread evenly."""
        return 1 / (1 + self._eigenvalues * (self.cells / self.precision))

    def freedom(self, expected: Array) -> float:
        """The degrees of freedom beyond the level, for events that are spread like this."""
        density = (expected / expected.mean()) ** (0.25 if self.polynomial[2] else 0.5)
        return float(self.leverages.sum() * density.mean())

    @property
    def log_normaliser(self) -> float:
        return float(np.log(self._eigenvalues).sum() - math.log(self.cells)) / 2

    def log_rate(self, coefficients: Array) -> Array:
        return coefficients

    def pull_back(self, by_cell: Array) -> Array:
        return by_cell

    def shrink(self, coefficients: Array) -> Array:
        def bend(x: Array) -> Array:
            steps = x[1:] - x[:-1]
            return np.concatenate([-steps[:1], steps[:-1] - steps[1:], steps[-1:]])

        centred, (flat, linear, square) = coefficients - coefficients.mean(), self._weights
        return flat * centred + bend(linear * centred + square * bend(centred))

    @cached_property
    def _bands(self) -> Array:
        """The upper diagonals, as LAPACK stores them, of the precision with the level held too."""
        powers = np.repeat(np.array([[0, 0, 1], [0, -1, 2], [1, -4, 6]])[..., None], self.cells, 2)
        powers[1:, 2, [0, -1]], powers[2, 1, [1, -1]] = [[1], [2]], -3
        return np.tensordot(self._weights, powers, 1)

    def factor(self, information: Any) -> Factor:
        if sparse.issparse(information):
            entries = sparse.triu(information, format="coo")
            above = entries.col - entries.row
            bands = np.zeros((max(above.max(), 2) + 1, self.cells))
            bands[-1 - above, entries.col] = entries.data
            bands[-3:] += self._bands
        else:
            bands = self._bands.copy()
            bands[-1] += information
        upper = linalg.cholesky_banded(bands, overwrite_ab=True, check_finite=False)

        def solve(b: Array, transposed: str = "N") -> Array:
            return linalg.lapack.dtbtrs(upper, b, trans=transposed)[0]

        # Freeing the level takes a term of rank one from the precision: U' (I - v v') U.
        v = solve(np.full(self.cells, math.sqrt(self._weights[0] / self.cells)), "T")
        left = 1 - float(v @ v)
        if not left > 0:
            raise np.linalg.LinAlgError

        def back(z: Array, gain: float) -> Array:
            return solve(z + np.multiply.outer(v, gain * (v @ z)))

        return Factor(
            lambda b: back(solve(b, "T"), 1 / left),
            lambda z: back(z, 1 / (left + math.sqrt(left))),
            2 * float(np.log(upper[-1]).sum()) + math.log(left),
        )

    def raised(self, coefficients: Array, change: float) -> Array:
        return coefficients + change

    def cosines(self, waves: Array) -> Subspace:
        """The same prior, cut down to the cosines with these numbers of half waves."""
        sd = np.sqrt(2 / self.cells / self._eigenvalues[waves - 1])
        design = sd * np.cos(np.pi * np.outer(np.arange(self.cells) + 0.5, waves) / self.cells)
        return Subspace(self.edges, np.zeros(self.cells), np.insert(design, 0, 1, axis=1))


def implied_prior(
    edges: Array, log_mean: Array, log_draws: Array, gradient: Array, information: Array
) -> tuple[Subspace, Array, float]:
    """The normal prior that gives this posterior, with a likelihood of these derivatives by cell.

    Dividing a posterior by its likelihood leaves the prior, which another likelihood can then
    use. Also returns the coefficients of `log_mean`, and the degrees of freedom beyond the level.
    """
    errors = log_draws - log_draws.mean(axis=0)
    errors -= (errors @ information / information.sum())[:, None]
    errors /= math.sqrt(len(errors) - 1)
    weighed = errors * np.sqrt(information)
    leverage, mixing = linalg.eigh(weighed @ weighed.T)
    # Directions that the data hardly move are left out, as are more than the draws can resolve.
    kept = np.flatnonzero(leverage > 0.01)[::-1][: len(errors) // 4]
    directions = errors.T @ (mixing[:, kept] / np.sqrt(leverage[kept]))  # each of information 1
    vaguest = (directions[information > 0] ** 2).max(axis=0) / 9  # an sd of 3 in the log rate
    precision = np.maximum(1 / leverage[kept] - 1, vaguest)
    design = directions / np.sqrt(precision)
    coefficients = design.T @ gradient  # at a mode, the prior's pull equals the data's
    prior = Subspace(edges, log_mean - design @ coefficients, np.insert(design, 0, 1, axis=1))
    return prior, np.append(0.0, coefficients), float((1 / (1 + precision)).sum())
