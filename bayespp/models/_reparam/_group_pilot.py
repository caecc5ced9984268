"""The pilot of a model in which each group has coefficients of its own.

Given the shared coefficients the groups are independent, so Newton's step takes one small system
for each group and their Schur complement: the cost is linear in the groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from bayespp._types import Array
from bayespp.models._cells._design import Design
from bayespp.models._cells._groups import GroupTable
from bayespp.models._reparam._pilot import Estimator, Guide, Regression, alternate


@dataclass(frozen=True, eq=False)
class GroupPilot:
    """The shared terms' guides, the intercept given those, and the groups given all of that."""

    guides: list[Guide]
    intercept: float
    intercept_information: float
    intercept_regression: Array
    parts: list[Guide]  # for each block of the groups' functions, with a row for each group
    root: Array  # for each group, the Cholesky factor of its covariance
    regression: Array  # by group and function, on the intercept and the shared coefficients

    @property
    def mode(self) -> Array:
        return np.hstack([part.mode for part in self.parts])

    @property
    def sd(self) -> Array:
        return np.concatenate([part.sd for part in self.parts])


class _GroupRegression(Regression):
    """The coefficients are the shared ones, and then a row for each group."""

    def __init__(self, table: GroupTable, designs: Sequence[Design], own: Sequence[Array]) -> None:
        super().__init__(table, designs)
        self.functions, self.n_shared = np.hstack(own), self.mode.size
        self.shared = np.hstack([design.dense() for design in self.designs])
        shape = len(table.labels), self.functions.shape[1]
        self.rows = self.n_shared + np.arange(np.prod(shape)).reshape(shape)
        ends = np.cumsum([0, *(functions.shape[1] for functions in own)])
        self.scaled += [self.rows[:, slice(*pair)] for pair in pairwise(ends)]
        self.mode = np.zeros(self.n_shared + self.rows.size)

    def log_rate(self, coefficients: Array) -> Array:
        return super().log_rate(coefficients) + coefficients[self.rows] @ self.functions.T

    def score(self, residuals: Array) -> Array:
        return np.append(residuals.sum(axis=0) @ self.shared, residuals @ self.functions)

    def solve(self, weights: Array, sd: Array, gradient: Array) -> Array:
        n, own = self.n_shared, self.functions * sd[self.rows[0]]
        shared = self.shared * sd[:n]
        both = np.hstack([own, shared])
        products = np.stack([weights @ (column[:, None] * both) for column in own.T], axis=1)
        within, between = np.split(products, [own.shape[1]], axis=2)
        self.inverse = np.linalg.inv(within + np.eye(own.shape[1]))
        self.response = self.inverse @ between
        precision = (shared.T * weights.sum(axis=0)) @ shared
        self.factorise(precision - np.tensordot(between, self.response, ((0, 1), (0, 1))))
        rest = gradient[:n] - np.tensordot(gradient[self.rows], self.response)
        step = linalg.cho_solve((self.factor, True), rest)
        alone = np.einsum("gij,gj->gi", self.inverse, gradient[self.rows])
        return np.append(step, alone - self.response @ step)

    def variances(self) -> Array:
        covariance = self.covariance()
        through_shared = np.sum((self.response @ covariance) * self.response, axis=2)
        return np.append(covariance.diagonal(), np.einsum("gii->gi", self.inverse) + through_shared)


def run_group_pilot(
    table: GroupTable,
    estimators: Sequence[Estimator],
    designs: Sequence[Design],
    own: Sequence[Array],
    overdispersed: bool,
) -> GroupPilot:
    """`own` holds blocks of the groups' functions. Estimators are for the designs, then those."""
    fit = _GroupRegression(table, designs, own)
    found = alternate(fit, estimators, overdispersed)
    shared_sd, own_sd = found.sd[: fit.n_shared], found.sd[fit.rows[0]]
    # The intercept comes first, so the factor's first column is its row of the precision.
    first = fit.factor[:, 0] * fit.factor[0, 0] / (shared_sd * shared_sd[0])
    parts = [
        Guide(fit.mode[block], found.sd[block[0]], hyper, evidence, np.empty(0), np.empty(0))
        for block, hyper, evidence in list(
            zip(fit.scaled, found.hypers, found.evidence, strict=True)
        )[len(designs) :]
    ]
    return GroupPilot(
        fit.guides(found),
        fit.overall + fit.mode[0],
        first[0],
        -first[1:] / first[0],
        parts,
        own_sd[:, None] * np.linalg.cholesky(fit.inverse + 1e-14 * np.eye(own_sd.size)),
        -own_sd[:, None] * fit.response / shared_sd,
    )
