"""The functions that a term is made of, once it has met the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.optimize import minimize

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.basis._product import along_axes
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._pilot import Evidence, Guide
from bayespp.models._reparam._pilot import Scales as Scales


class Basis(Stored, ABC):
    """Functions of time or place. They need no PyMC, so that a loaded fit can use them."""

    @property
    def forecasts(self) -> bool:
        return False

    @property
    def origin(self) -> Array | None:
        """The functions' values at which the term is zero; by default their observed averages."""
        return None

    @property
    def breaks(self) -> Array:
        """Times past the window at which the functions jump."""
        return np.empty(0)

    @abstractmethod
    def design(self, grid: CellGrid) -> Design: ...

    @abstractmethod
    def at(self, points: Array, draws: Mapping[str, Array], index: Array) -> Array:
        """The term at these points, with a row for each of the chosen draws."""

    def unrefined(self) -> "Basis":
        """Without what `refined` learned from the counts."""
        return self

    def refined(self, guide: Guide, residuals: Array, weights: Array) -> "Basis":
        """The functions that a pilot fit asks for, given its residuals and weights by node."""
        return self

    @abstractmethod
    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        """For the pilot: a first guess if there is no evidence yet."""


class ProductBasis(Basis):
    """Products of one function along each axis."""

    @abstractmethod
    def factor(self, axis: int, x: Array) -> Array:
        """The functions of one axis, with a row for each coordinate."""

    def position(self, axis: int, x: Array) -> Array:
        """The coordinates, with those at which the functions are the same made equal."""
        return x

    def at(self, points: Array, draws: Mapping[str, Array], index: Array) -> Array:
        coefficients = draws["coefficient"][index]
        columns = enumerate(points.reshape(len(points), -1).T)
        marks = [np.unique(self.position(axis, x), return_inverse=True) for axis, x in columns]
        factors = [self.factor(axis, x) for axis, (x, _) in enumerate(marks)]
        shape = [len(factor) for factor in factors]
        if np.prod(shape, dtype=float) <= 8 * len(points):
            node = np.ravel_multi_index([place for _, place in marks], shape)
            return along_axes(factors, coefficients).take(node, axis=1)
        values = np.empty((len(index), len(points)))
        for start in range(0, len(points), 1024):
            own = slice(start, start + 1024)
            rows = [factor[place[own]] for factor, (_, place) in zip(factors, marks, strict=True)]
            design = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), rows)
            values[:, own] = coefficients @ design.T
        return values


@dataclass(frozen=True, eq=False)
class Effect(Stored, tag="models.Effect"):
    """A term's draws: ``coefficient``, the ``centre`` that is taken off, and its other scalars."""

    basis: Basis
    draws: dict[str, Array]

    def at(self, points: Array, index: Array) -> Array:
        return self.basis.at(points, self.draws, index) - self.draws["centre"][index, None]


def best_scales(
    evidence: Evidence | None, sd: Callable[[Array], Array], centre: Array, spread: Array
) -> Array:
    """The most probable positive parameters of `sd`, under log-normal priors."""
    if evidence is None:
        return centre

    def loss(z: Array) -> float:
        # The log keeps the search's first steps sane when the bound is very steep.
        return np.log1p(evidence.deviance(sd(centre * np.exp(spread * z))) + z @ z)

    z = minimize(loss, np.zeros(centre.size), bounds=[(-6, 6)] * centre.size, tol=1e-12).x
    return centre * np.exp(spread * z)


def last_needed(evidence: Evidence, groups: Array) -> float:
    """The highest group of coefficients in which the data show something, alone or together."""
    from scipy.stats import chi2

    labels, member = np.unique(groups, return_inverse=True)
    largest = np.zeros(labels.size)
    np.maximum.at(largest, member, evidence.squares)
    alone = chi2.sf(largest, 1) * member.size
    together = chi2.sf(np.bincount(member, evidence.squares), np.bincount(member)) * labels.size
    return float(labels[np.minimum(alone, together) < 0.005].max(initial=0))
