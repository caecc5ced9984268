"""Maximum likelihood for Poisson counts with a log-linear rate, on bare arrays."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import gammaln, kl_div, xlogy

from bayespp._numerics._newton import maximise
from bayespp._types import Array

_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class PoissonML:
    """The estimate, and what the data left undecided.

    An `aliased` column is a combination of earlier ones, and its coefficient is held at 0. The
    `separated` rows have no events and can be given a rate of zero without changing any other
    row, so the likelihood rises for ever along `escape`. All that the other rows determine is
    then the exact limit; in the remaining directions, each is fitted to half an event.
    """

    coefficients: Array
    root: Array  # the covariance is root @ root.T
    expected: Array  # the fitted count of each row, 0 where separated
    deviance: float
    log_likelihood: float
    converged: bool
    aliased: Array
    unknown: Array  # columns that span the directions which change no row's rate
    separated: Array
    escape: Array

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    @property
    def sd(self) -> Array:
        return np.linalg.norm(self.root, axis=1)

    @property
    def rank(self) -> int:
        return int((~self.aliased).sum())


def poisson_ml(design: Array, counts: Array, exposure: Array) -> PoissonML:
    """Fit ``counts ~ Poisson(exposure * exp(design @ coefficients))`` by Newton's method.

    Exposures must be positive; counts may be fractions. The columns may have any scale.
    """
    to_unit, aliased, unknown = _orthonormalise(design)
    basis = design @ to_unit
    separated, escape = _find_separation(basis, counts > 0)
    rest = ~separated
    fixed, free = _split_space(basis[rest]) if separated.any() else (np.eye(len(escape)), None)
    offset = np.log(exposure)
    step, converged = _estimate(basis[rest] @ fixed, counts[rest], offset[rest])
    estimate = fixed @ step
    if free is not None:
        loose = basis[separated] @ free
        leverage = (np.linalg.qr(loose * np.sqrt(exposure[separated, None]))[0] ** 2).sum(axis=1)
        step, _ = _estimate(loose, leverage / 2, (offset + basis @ estimate)[separated])
        estimate = estimate + free @ step
    expected = np.exp(offset + basis @ estimate)
    triangle = np.linalg.qr(basis * np.sqrt(expected)[:, None], mode="r")
    root = to_unit @ np.linalg.pinv(triangle, rcond=1e-14)
    expected[separated] = 0
    return PoissonML(
        coefficients=to_unit @ estimate,
        root=root,
        expected=expected,
        deviance=max(0.0, 2 * float(kl_div(counts, expected).sum())),
        log_likelihood=float((xlogy(counts, expected) - expected - gammaln(counts + 1)).sum()),
        converged=converged,
        aliased=aliased,
        unknown=unknown,
        separated=separated,
        escape=_without_noise(to_unit @ escape, design),
    )


def _without_noise(direction: Array, design: Array) -> Array:
    reach = np.abs(direction.T) * np.linalg.norm(design, axis=0).clip(min=1e-300)
    noise = reach < 1e-7 * reach.max(axis=-1, keepdims=True, initial=0)
    return np.where(noise.T, 0.0, direction)


def _orthonormalise(design: Array) -> tuple[Array, Array, Array]:
    """A map to orthonormal columns, the columns that earlier ones explain, and the null space."""
    triangle = np.linalg.qr(design, mode="r")
    p = design.shape[1]
    found, rank, aliased = np.zeros((len(triangle), p)), 0, np.ones(p, dtype=bool)
    for j, column in enumerate(triangle.T):
        rest = column
        for _ in range(2):  # once is not enough in floating point
            rest = rest - found[:, :rank] @ (rest @ found[:, :rank])
        if np.linalg.norm(rest) > _RANK_TOLERANCE * np.linalg.norm(column):
            found[:, rank], aliased[j] = rest / np.linalg.norm(rest), False
            rank += 1
    loadings = found[:, :rank].T @ triangle
    to_unit = np.zeros((p, rank))
    to_unit[~aliased] = linalg.solve_triangular(loadings[:, ~aliased], np.eye(rank))
    unknown = np.eye(p)[:, aliased] - to_unit @ loadings[:, aliased]
    return to_unit, aliased, _without_noise(unknown, design)


def _split_space(rows: Array) -> tuple[Array, Array]:
    """The directions that some rows of an orthonormal basis see, and those that they do not."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    rank = int((values > _RANK_TOLERANCE).sum())
    return vectors[:rank].T, vectors[rank:].T


def _find_separation(basis: Array, has_events: Array) -> tuple[Array, Array]:
    """The largest set of empty rows that one direction lowers while it leaves all others alone."""
    separated = np.zeros(len(basis), dtype=bool)
    free = _split_space(basis[has_events])[1]
    moves = basis @ free
    size = np.linalg.norm(moves, axis=1)
    movable = np.flatnonzero(~has_events & (size > _RANK_TOLERANCE))
    if not movable.size:
        return separated, np.zeros(basis.shape[1])
    from scipy import optimize, sparse

    unit = (moves[movable] / size[movable, None]).round(10)
    unit, inverse = np.unique(unit, axis=0, return_inverse=True)
    m, k = unit.shape
    # Maximise the sum of slacks s in [0, 1] with unit @ direction + s <= 0: each ends as 0 or 1.
    best = optimize.linprog(
        np.append(np.zeros(k), -np.ones(m)),
        A_ub=sparse.hstack([sparse.csr_array(unit), sparse.eye_array(m)]),
        b_ub=np.zeros(m),
        bounds=[(-1e6, 1e6)] * k + [(0, 1)] * m,
    ).x
    if best is None or best[k:].max() < 0.5:
        return separated, np.zeros(basis.shape[1])
    separated[movable] = best[k:][inverse.ravel()] > 0.5
    return separated, free @ best[:k]


def _estimate(basis: Array, counts: Array, offset: Array) -> tuple[Array, bool]:
    if not basis.size:
        return np.zeros(basis.shape[1]), True

    def loss(estimate: Array) -> float:
        with np.errstate(over="ignore"):
            return float(kl_div(counts, np.exp(offset + basis @ estimate)).sum())

    def solve(weights: Array, score: Array) -> Array:
        return np.linalg.lstsq(basis.T @ (basis * weights[:, None]), score, rcond=1e-15)[0]

    # Start from counts drawn a little towards a constant rate, whatever the exposure's unit.
    share = np.exp(offset - offset.max())
    start = 0.9 * counts + 0.1 * max(counts.sum(), 0.5) * share / share.sum()
    estimate = solve(start, basis.T @ (start * (np.log(start.clip(min=1e-300)) - offset)))
    while not np.isfinite(loss(estimate)) and np.abs(estimate).max() > 1e-6:
        estimate = estimate / 2

    def objective(estimate: Array) -> tuple[float, None]:
        return -loss(estimate), None

    def newton_step(estimate: Array, _: None) -> tuple[Array, Array]:
        expected = np.exp(offset + basis @ estimate)
        gradient = basis.T @ (counts - expected)
        return gradient, solve(expected, gradient)

    rounding = 1e-13 * (loss(estimate) + counts.sum())
    best = maximise(objective, newton_step, estimate, 1e-10, slack=rounding)
    return best.estimate, best.converged
