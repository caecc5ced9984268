"""Kalman passes for a state whose parts each decay at their own pace.

    x[t] = decay[t] * x[t - 1] + eta[t],    y[t] = loading[t] @ x[t] + eps[t].

`eta[t]` has the variances `noise[t]`, and `coupling[t, i]` between parts i and i + 1; `eps[t]` has
the precision `weight[t]`, which is 0 for a missing value. A diagonal transition makes each step
quadratic in the state's size, not cubic. The passes take many columns y at once, which serves
regression and simulation. The backward ones are the disturbance smoother in Durbin and Koopman,
"Time Series Analysis by State Space Methods".
"""

from typing import NamedTuple

import numpy as np

from bayespp._numerics._compiled import compiled
from bayespp._types import Array

_kernel = compiled(no_cfunc_wrapper=True, fastmath={"reassoc", "contract"})
_BLOCK_VALUES = 2**17  # random numbers that are drawn at once, and so stay in the cache


class Dynamics(NamedTuple):
    """A row for each step and a column for each part. The first step's noise is the prior."""

    decay: Array
    noise: Array
    coupling: Array
    loading: Array


class Scores(NamedTuple):
    """What a backward pass finds, with K the covariance of y and r the smoothing cumulant."""

    solved: Array  # K⁻¹ y for each column
    first: Array  # r of the first column
    squares: Array  # r[i]², summed over the columns
    products: Array  # r[i] r[i + 1], likewise
    correction: Array  # what later values add to the prediction of the probe


class Kalman:
    """The gains of a model, which all columns share.

    A `probe` is a second loading: the passes then also smooth ``probe[t] @ x[t]``.
    """

    def __init__(self, dynamics: Dynamics, weight: Array, probe: Array | None = None) -> None:
        n, size = dynamics.decay.shape
        self.dynamics = dynamics
        self.probe = np.empty((0, size)) if probe is None else np.ascontiguousarray(probe)
        self.gain, self.precision = np.zeros((n, size)), np.empty(n)
        self._reach = np.zeros_like(self.probe)  # the state's predicted covariance with the probe
        lower = np.zeros((size, size))
        _gains(*dynamics, weight, self.probe, lower, self.gain, self.precision, self._reach)
        last = lower + np.tril(lower, -1).T
        self.last_covariance = last - self.precision[-1] * np.outer(self.gain[-1], self.gain[-1])
        self.gain *= self.precision[:, None]

    def forward(self, columns: Array) -> tuple[Array, Array, Array]:
        """The innovations, which overwrite `columns`; the last state; the probe's prediction."""
        state = np.zeros((self.gain.shape[1], columns.shape[1]))
        predicted = np.zeros((len(self.probe), columns.shape[1]))
        decay, _, _, loading = self.dynamics
        _forward(decay, loading, self.gain, self.probe, columns, state, predicted)
        return columns, state, predicted

    def backward(self, innovations: Array) -> Scores:
        """Smooth columns from their innovations, which are overwritten."""
        decay, _, coupling, loading = self.dynamics
        innovations *= self.precision[:, None]
        first, squares, products = np.zeros((3, *decay.shape))
        cumulant = np.zeros((decay.shape[1], innovations.shape[1]))
        correction = np.zeros((len(self.probe), innovations.shape[1]))
        found = Scores(innovations, first, squares, products, correction)
        _backward(decay, coupling, loading, self.gain, self._reach, cumulant, *found)
        return found

    def information(self) -> tuple[Array, Array, Array, Array]:
        """The diagonal of K⁻¹, the means of `squares` and `products`, and the probe's variance."""
        decay, _, _, loading = self.dynamics
        size = decay.shape[1]
        diagonal, variance = self.precision.copy(), (self.probe * self._reach).sum(axis=1)
        squares, products = np.zeros((2, *decay.shape))
        work = np.zeros((size, size)), np.zeros(size)
        _information(
            decay, loading, self.gain, self._reach, *work, diagonal, squares, products, variance
        )
        return diagonal, squares, products, variance


def accumulate(decay: Array, steps: Array) -> Array:
    """The states that follow from their disturbances, which are overwritten."""
    _accumulate(decay, steps)
    return steps


def simulate(
    dynamics: Dynamics, probe: Array, scale: Array, state: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Move columns of `state` through all steps in place, and return their signals and probes.

    `scale`, shaped like `state`, multiplies the disturbances. Only pairs of parts may be coupled.
    """
    decay, noise, coupling, loading = dynamics
    passed = np.roll(coupling / np.sqrt(noise.clip(min=1e-300)), 1, axis=1)
    own = np.sqrt((noise - passed**2).clip(min=0))
    signal, probed = np.zeros((2, len(decay), state.shape[1]))
    steps = max(1, _BLOCK_VALUES // state.size)
    for start in range(0, len(decay), steps):
        rows = [
            a[start : start + steps] for a in (decay, own, passed, loading, probe, signal, probed)
        ]
        normal = rng.standard_normal((len(rows[0]), *state.shape), dtype=np.float32)
        _simulate(normal, np.ascontiguousarray(scale), state, *rows)
    return signal, probed


@_kernel
def _simulate(
    normal: Array,
    scale: Array,
    state: Array,
    decay: Array,
    own: Array,
    passed: Array,
    loading: Array,
    probe: Array,
    signal: Array,
    probed: Array,
) -> None:
    for t in range(normal.shape[0]):
        for i in range(state.shape[0]):
            a, b, c, before = decay[t, i], own[t, i], passed[t, i], i - 1 if i else 0
            z, w = loading[t, i], probe[t, i]
            for m in range(state.shape[1]):
                x = a * state[i, m] + scale[i, m] * (b * normal[t, i, m] + c * normal[t, before, m])
                state[i, m] = x
                signal[t, m] += z * x
                probed[t, m] += w * x


@_kernel
def _accumulate(decay: Array, steps: Array) -> None:
    for t in range(1, steps.shape[0]):
        for i in range(steps.shape[1]):
            steps[t, i] += decay[t, i] * steps[t - 1, i]


@_kernel
def _gains(
    decay: Array,
    noise: Array,
    coupling: Array,
    loading: Array,
    weight: Array,
    probe: Array,
    cov: Array,
    gain: Array,
    precision: Array,
    reach: Array,
) -> None:
    """`cov` is the predicted covariance's lower half; each update is done in the next step."""
    size, last, before = cov.shape[0], 0.0, 0
    for t in range(decay.shape[0]):
        variance = 0.0
        for i in range(size):
            a, z, taken, total = decay[t, i], loading[t, i], last * gain[before, i], 0.0
            for j in range(i):
                value = a * decay[t, j] * (cov[i, j] - taken * gain[before, j])
                cov[i, j] = value
                total += value * loading[t, j]
                gain[t, j] += value * z
            cov[i, i] = a * a * (cov[i, i] - taken * gain[before, i]) + noise[t, i]
            gain[t, i] = total + cov[i, i] * z
            if i > 0:
                cov[i, i - 1] += coupling[t, i - 1]
                gain[t, i] += coupling[t, i - 1] * loading[t, i - 1]
                gain[t, i - 1] += coupling[t, i - 1] * z
        for i in range(size):
            variance += gain[t, i] * loading[t, i]
        last, before = weight[t] / (1 + weight[t] * variance), t
        precision[t] = last
        if probe.shape[0]:
            for i in range(size):
                reach[t, i] += cov[i, i] * probe[t, i]
                for j in range(i):
                    reach[t, i] += cov[i, j] * probe[t, j]
                    reach[t, j] += cov[i, j] * probe[t, i]


@_kernel
def _forward(
    decay: Array, loading: Array, gain: Array, probe: Array, y: Array, state: Array, probed: Array
) -> None:
    size, width = state.shape
    for t in range(y.shape[0]):
        for i in range(size):
            a, z = decay[t, i], loading[t, i]
            for m in range(width):
                state[i, m] *= a
                y[t, m] -= z * state[i, m]
        for i in range(size):
            if probe.shape[0] and probe[t, i] != 0:
                z = probe[t, i]
                for m in range(width):
                    probed[t, m] += z * state[i, m]
            k = gain[t, i]
            for m in range(width):
                state[i, m] += k * y[t, m]


@_kernel
def _backward(
    decay: Array,
    coupling: Array,
    loading: Array,
    gain: Array,
    reach: Array,
    r: Array,
    u: Array,
    first: Array,
    squares: Array,
    products: Array,
    correction: Array,
) -> None:
    size, width = r.shape
    n = u.shape[0]
    for t in range(n - 1, -1, -1):
        for i in range(size if t + 1 < n else 0):
            a, k = decay[t + 1, i], gain[t, i]
            for m in range(width):
                r[i, m] *= a
                u[t, m] -= k * r[i, m]
        for i in range(size):
            z, total = loading[t, i], 0.0
            for m in range(width):
                r[i, m] += z * u[t, m]
                total += r[i, m] * r[i, m]
            first[t, i], squares[t, i] = r[i, 0], total
            if i > 0 and coupling[t, i - 1] != 0:
                total = 0.0
                for m in range(width):
                    total += r[i, m] * r[i - 1, m]
                products[t, i - 1] = total
            if reach.shape[0]:
                z = reach[t, i]
                for m in range(width):
                    correction[t, m] += z * r[i, m]


@_kernel
def _information(
    decay: Array,
    loading: Array,
    gain: Array,
    reach: Array,
    held: Array,
    spent: Array,
    diagonal: Array,
    squares: Array,
    products: Array,
    variance: Array,
) -> None:
    """`held` is the lower half of the variance of r. `diagonal` starts as the precisions."""
    size, n = held.shape[0], decay.shape[0]
    for t in range(n - 1, -1, -1):
        after = t + 1 if t + 1 < n else t
        for i in range(size):
            a, k, total = decay[after, i], gain[t, i], 0.0
            for j in range(i):
                value = held[i, j] * a * decay[after, j]
                held[i, j] = value
                total += value * gain[t, j]
                spent[j] += value * k
            held[i, i] *= a * a
            spent[i] = total + held[i, i] * k
        for i in range(size):
            diagonal[t] += spent[i] * gain[t, i]
        for i in range(size):
            z = loading[t, i]
            own = diagonal[t] * z - spent[i]
            for j in range(i + 1):
                held[i, j] += own * loading[t, j] - z * spent[j]
            squares[t, i] = held[i, i]
            if i > 0:
                products[t, i - 1] = held[i, i - 1]
        if reach.shape[0]:
            for i in range(size):
                total = held[i, i] * reach[t, i]
                for j in range(i):
                    total += 2 * held[i, j] * reach[t, j]
                variance[t] -= total * reach[t, i]
