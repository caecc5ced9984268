"""The laws of hidden rates, which the simulators and the filters share."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayespp._checks import check_positive
from bayespp._types import Array
from bayespp.data._clock import seconds_in

MAX_STATES = 32

# The stationary covariance of a Matérn process of unit variance and its scaled derivatives.
_MATERN_COVARIANCE = {
    0.5: [[1.0]],
    1.5: [[1.0, 0.0], [0.0, 1.0]],
    2.5: [[1.0, 0.0, -1 / 3], [0.0, 1 / 3, 0.0], [-1 / 3, 0.0, 1.0]],
}
_MATERN_FEEDBACK = {0.5: [1.0], 1.5: [1.0, 2.0], 2.5: [1.0, 3.0, 3.0]}


def check_duration(name: str, value: Any) -> None:
    """Check a number or a duration such as ``"7D"``, before the data's unit is known."""
    seconds = seconds_in(value)
    if seconds is None and isinstance(value, str):
        raise ValueError(f"{name}={value!r} is not a duration. Use one such as '7D' or '5min'.")
    check_positive(name, value if seconds is None else seconds)


def check_smoothness(smoothness: Any) -> None:
    if smoothness not in list(_MATERN_COVARIANCE):
        raise ValueError(
            f"The smoothness nu={smoothness!r} must be 0.5 (Ornstein-Uhlenbeck), 1.5 or 2.5."
        )


def matern_system(smoothness: float) -> tuple[Array, Array]:
    """N and the stationary covariance, for a state that moves by exp(-u) exp(N u).

    Here u is the time in units of timescale / sqrt(2 smoothness), and N cubed is zero.
    """
    feedback = _MATERN_FEEDBACK[smoothness]
    nilpotent = np.eye(len(feedback)) + np.eye(len(feedback), k=1)
    nilpotent[-1] -= feedback
    return nilpotent, np.array(_MATERN_COVARIANCE[smoothness])


def matrix_root(covariance: Array) -> Array:
    """R with R R' equal to each covariance of a stack, singular ones included."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(min=0))[..., None, :]


def as_numbers(name: str, values: Any) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ValueError(f"{name}={values!r} must hold only finite numbers.")
    return array


def check_rates(rates: Any) -> Array:
    levels = as_numbers("rates", rates)
    if levels.ndim != 1 or not 0 < levels.size <= MAX_STATES or levels.min() < 0:
        raise ValueError(f"rates={rates!r} must be 1 to {MAX_STATES} numbers, none negative.")
    if not levels.any():
        raise ValueError("All `rates` are zero, so no event could happen. Make one positive.")
    return levels


def check_generator(generator: Any, states: int | None = None) -> Array:
    matrix = as_numbers("generator", generator)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] <= MAX_STATES:
        raise ValueError(
            f"The generator has shape {matrix.shape}. Give a square matrix of at most "
            f"{MAX_STATES} rows."
        )
    if states not in (None, len(matrix)):
        raise ValueError(
            f"There are {states} rates but the generator has {len(matrix)} rows. Give a row each."
        )
    jumps = matrix - np.diag(np.diag(matrix))
    if jumps.min() < 0 or (np.abs(matrix.sum(axis=1)) > 1e-6 * jumps.sum(axis=1)).any():
        raise ValueError(
            "A generator holds rates of switching, not probabilities: make its entries off the "
            f"diagonal at least 0 and each row sum to 0. Its rows sum to {matrix.sum(axis=1)}."
        )
    if connected_components(jumps > 0, connection="strong")[0] > 1:
        raise ValueError(
            "Under this generator some state cannot be reached from another, so there is no "
            "stationary law over all states to start from. Give the way back a small rate."
        )
    return with_diagonal(jumps)


def with_diagonal(jumps: Array) -> Array:
    """The generator with these rates off its diagonal."""
    jumps = jumps - np.diag(np.diag(jumps))
    return jumps - np.diag(jumps.sum(axis=1))


def stationary_law(generator: Array) -> Array:
    """By the elimination of Grassmann, Taksar and Heyman, which never subtracts."""
    work = generator.copy()
    for k in range(len(work) - 1, 0, -1):
        work[:k, k] /= work[k, :k].sum()
        work[:k, :k] += np.outer(work[:k, k], work[k, :k])
    law = np.ones(len(work))
    for k in range(1, len(work)):
        law[k] = law[:k] @ work[:k, k]
    return law / law.sum()


def drift_gamma(
    level: Array,
    law: tuple[float, float],
    prior: tuple[float, float],
    kept: float,
    rng: np.random.Generator,
) -> tuple[Array, tuple[float, float]]:
    """Move levels with a gamma `law` on, so that it keeps a share and takes the rest from `prior`.

    A beta share of a gamma variable is gamma, and so is its sum with a fresh one.
    """
    if kept >= 1:
        return level, law
    shape, rate = (kept * own + (1 - kept) * base for own, base in zip(law, prior, strict=True))
    share = rng.beta(max(kept * law[0], 1e-300), (1 - kept) * law[0], level.shape)
    fresh = rng.gamma((1 - kept) * prior[0], size=level.shape)
    return (level * law[1] * share + fresh) / rate, (shape, rate)
