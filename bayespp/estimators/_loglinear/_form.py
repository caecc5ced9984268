"""The terms of a log-linear rate, in time or in space."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import legvander

from bayespp._io._stored import Stored
from bayespp._types import Array, Axes
from bayespp.data._space._raster import Bounds, Raster
from bayespp.data._time._cycle import Cycle

_ROWS = 2**15


@dataclass(frozen=True, eq=False)
class Tabulated(Stored, tag="estimators.Tabulated"):
    """A user's function, linear between knots, since a saved fit holds no code."""

    knots: Axes
    values: Array

    def at(self, rows: Array) -> Array:
        from scipy.interpolate import interpn

        inside = rows.clip(*np.transpose([knots[[0, -1]] for knots in self.knots]))
        return np.asarray(interpn(self.knots, self.values, inside))


@dataclass(frozen=True, eq=False)
class Form(Stored, tag="estimators.Form"):
    """A polynomial, the harmonics of a cycle, and covariates that each have ``at(rows)``.

    The columns are Legendre polynomials on the window, and covariates less a typical value. That
    keeps them well conditioned wherever the origin is.
    """

    bounds: Bounds
    degree: int
    cycle: Cycle | None
    harmonics: int
    covariates: dict[str, Any]
    centres: tuple[float, ...]

    @cached_property
    def powers(self) -> list[tuple[int, ...]]:
        every = itertools.product(range(self.degree, -1, -1), repeat=len(self.bounds))
        return sorted((powers for powers in every if sum(powers) <= self.degree), key=sum)

    @property
    def size(self) -> int:
        return len(self.powers) + 2 * self.harmonics + len(self.covariates)

    @property
    def is_stepped(self) -> bool:
        """Whether the rate is constant on the covariates' pixels."""
        return self.size == 1 + sum(isinstance(term, Raster) for term in self.covariates.values())

    def names(self, axes: tuple[str, ...]) -> list[str]:
        products = [
            "*".join(a if k == 1 else f"{a}^{k}" for a, k in zip(axes, powers, strict=True) if k)
            for powers in self.powers[1:]
        ]
        if len(axes) == 1 and products:
            products[0] = "slope"
        waves = [f"{wave}[{k + 1}]" for k in range(self.harmonics) for wave in ("cos", "sin")]
        return ["intercept", *products, *waves, *self.covariates]

    def columns(self, points: Array) -> Array:
        rows = points.reshape(len(points), len(self.bounds))
        low, high = np.transpose(self.bounds)
        tables = [legvander(x, self.degree).T for x in (2 * (rows - low) / (high - low) - 1).T]
        columns = [
            reduce(np.multiply, (table[k] for table, k in zip(tables, powers, strict=True)))
            for powers in self.powers
        ]
        if self.cycle:
            columns += list(self.cycle.columns(rows[:, 0], self.harmonics))[2:]
        for covariate, centre in zip(self.covariates.values(), self.centres, strict=True):
            columns.append(covariate.at(rows) - centre)
        return np.array(columns).T

    def blocks(self, points: Array) -> Iterator[Array]:
        """The columns, some rows at a time."""
        return (self.columns(points[i : i + _ROWS]) for i in range(0, len(points), _ROWS))

    def to_user(self) -> Array:
        """From the columns' coefficients to those of plain powers and covariates.

        Powers are of the distance from the low end of each axis.
        """
        tables = np.zeros((len(self.bounds), self.degree + 1, self.degree + 1))
        for k in range(self.degree + 1):
            tables[:, : k + 1, k] = Legendre.basis(k, (0, 1)).convert(kind=Polynomial).coef
        tables /= (np.diff(self.bounds) ** np.arange(self.degree + 1))[..., None]
        matrix, n = np.eye(self.size), len(self.powers)
        orders = zip(tables, np.transpose(self.powers), strict=True)
        matrix[:n, :n] = reduce(np.multiply, (table[np.ix_(k, k)] for table, k in orders))
        matrix[0, self.size - len(self.centres) :] = np.negative(self.centres)
        return matrix
