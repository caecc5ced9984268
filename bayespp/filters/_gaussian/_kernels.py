"""Kalman passes for a Gaussian state that is seen through counts.

The state is a Matérn process with its derivatives, and then a constant offset. The signal is the
first part plus the last: the log of the rate's factor or, if `linear`, a relative change of it.
A count enters as a Gaussian site exp(shift x - precision x² / 2) on the signal.
"""

import numpy as np

from bayespp._numerics._compiled import inlined, kernel
from bayespp._numerics._sites import poisson_site
from bayespp._types import Array


@inlined
def _multiply(a: Array, b: Array, out: Array) -> None:
    for i in range(len(a)):
        for j in range(len(a)):
            total = 0.0
            for k in range(len(a)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@kernel
def _transition(system: Array, u: float, out: Array) -> None:
    """`system` stacks the nilpotent N, half its square, and the stationary covariance."""
    fade, size = np.exp(-u), len(out)
    for i in range(size):
        for j in range(size):
            out[i, j] = fade * ((i == j) + u * (system[0, i, j] + u * system[1, i, j]))
    out[size - 1, size - 1] = 1.0


@kernel
def _predict(mean: Array, cov: Array, move: Array, system: Array, work: Array) -> None:
    size = mean.size
    for i in range(size):
        total = 0.0
        for k in range(size):
            total += move[i, k] * mean[k]
        work[0, i] = total
    for i in range(size):
        mean[i] = work[0, i]
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += move[i, k] * (cov[k, j] - system[2, k, j])
            work[i, j] = total
    for i in range(size):
        for j in range(i + 1):
            total = system[2, i, j]
            for k in range(size):
                total += work[i, k] * move[j, k]
            cov[i, j] = cov[j, i] = total


@inlined
def _signal(mean: Array, cov: Array) -> tuple[float, float]:
    last = mean.size - 1
    return mean[0] + mean[last], cov[0, 0] + 2 * cov[0, last] + cov[last, last]


@kernel
def _update(mean: Array, cov: Array, precision: float, shift: float, gain: Array) -> None:
    centre, variance = _signal(mean, cov)
    size, shrink = mean.size, 1 / (1 + precision * variance)
    for i in range(size):
        gain[i] = cov[i, 0] + cov[i, size - 1]
    for i in range(size):
        mean[i] += gain[i] * (shift - precision * centre) * shrink
        for j in range(size):
            cov[i, j] -= gain[i] * gain[j] * precision * shrink


@inlined
def _linear_site(
    centre: float, variance: float, count: float, expected: float
) -> tuple[float, float, float]:
    """The site of a rate that is linear in the signal, and the count's log evidence."""
    shift, spread = count - expected, 1 + expected * variance
    gained = variance * shift**2 + 2 * shift * centre - expected * centre**2
    return expected, shift, (gained / spread - np.log(spread)) / 2


@kernel
def absorb(
    means: Array,
    covs: Array,
    system: Array,
    widths: Array,
    counts: Array,
    expected: Array,
    linear: bool,
    chained: bool,
) -> Array:
    """Move rows over cells whose counts are seen at their middles, in place.

    If `chained`, row k + 1 becomes row k after cell k; otherwise each row passes its own cell.
    Returns each cell's precision, shift and log evidence.
    """
    size, found = means.shape[1], np.zeros((3, widths.size))
    move, work, gain = np.empty((size, size)), np.empty((size, size)), np.empty(size)
    for k in range(widths.size):
        mean, cov = means[k + chained], covs[k + chained]
        for i in range(size):
            mean[i] = means[k, i]
            for j in range(size):
                cov[i, j] = covs[k, i, j]
        _transition(system, widths[k] / 2, move)
        _predict(mean, cov, move, system, work)
        if counts[k] > 0 or expected[k] > 0:
            centre, variance = _signal(mean, cov)
            found[0, k], found[1, k], found[2, k] = (
                _linear_site(centre, variance, counts[k], expected[k])
                if linear
                else poisson_site(centre, variance, counts[k], expected[k])
            )
            _update(mean, cov, found[0, k], found[1, k], gain)
        _predict(mean, cov, move, system, work)
    return found


@kernel
def rough_evidence(
    variance: float, offset_variance: float, waits: Array, counts: Array, expected: Array
) -> Array:
    """The log evidences of `absorb` for an Ornstein-Uhlenbeck state, held in five numbers.

    Cell k's middle comes `waits[k]` after the one before.
    """
    evidence = np.zeros(waits.size)
    mean = offset = shared = wait = 0.0
    own, fixed, fade = variance, offset_variance, 1.0
    for k in range(waits.size):
        if abs(waits[k] - wait) > 1e-10 * wait:
            wait, fade = waits[k], np.exp(-waits[k])
        mean, shared, own = fade * mean, fade * shared, variance + fade * fade * (own - variance)
        if counts[k] > 0 or expected[k] > 0:
            centre, first, second = mean + offset, own + shared, shared + fixed
            precision, shift, evidence[k] = poisson_site(
                centre, first + second, counts[k], expected[k]
            )
            shrink = 1 / (1 + precision * (first + second))
            residual, weight = (shift - precision * centre) * shrink, precision * shrink
            mean, offset = mean + first * residual, offset + second * residual
            own, fixed = own - weight * first * first, fixed - weight * second * second
            shared -= weight * first * second
    return evidence


@kernel
def smooth(
    first_mean: Array, first_cov: Array, system: Array, waits: Array, sites: Array, marks: Array
) -> tuple[Array, Array, Array]:
    """At marked knots, the means, covariances, and each one's covariance with the next.

    Knot k comes `waits[k]` after the one before. The backward pass is Bryson and Frazier's, which
    inverts nothing, so parts of the state that have no variance do no harm.
    """
    n, size = waits.size, first_mean.size
    means, covs = np.empty((n, size)), np.empty((n, size, size))
    mean, cov, gain = first_mean.copy(), first_cov.copy(), np.empty(size)
    move, work = np.empty((size, size)), np.empty((size, size))
    for k in range(n):
        _transition(system, waits[k], move)
        _predict(mean, cov, move, system, work)
        for i in range(size):
            means[k, i] = mean[i]
            for j in range(size):
                covs[k, i, j] = cov[i, j]
        _update(mean, cov, sites[0, k], sites[1, k], gain)
    m, last = marks.size - 1, size - 1
    out_means, out_covs = np.empty((m + 1, size)), np.empty((m + 1, size, size))
    crosses = np.zeros((m + 1, size, size))
    adjoint, information, link = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    for k in range(n - 1, marks[0] - 1, -1):
        cov, (centre, variance) = covs[k], _signal(means[k], covs[k])
        weight = sites[0, k] / (1 + sites[0, k] * variance)
        residual = (sites[1, k] - sites[0, k] * centre) / (1 + sites[0, k] * variance)
        _transition(system, waits[k + 1] if k + 1 < n else 0.0, move)
        for i in range(size):  # the map of this knot's prediction error to the next one's
            taken = 0.0
            for j in range(size):
                taken += move[i, j] * (cov[j, 0] + cov[j, last]) * weight
            move[i, 0] -= taken
            move[i, last] -= taken
        _multiply(information, move, work)
        _multiply(move.T, work, information)
        _multiply(move.T, link, work)
        link, work = work, link
        for i in range(size):
            gain[i] = 0.0
            for j in range(size):
                gain[i] += move[j, i] * adjoint[j]
        adjoint, gain = gain, adjoint
        for i in (0, last):
            adjoint[i] += residual
            for j in (0, last):
                information[i, j] += weight
        if k == marks[m]:
            _multiply(cov, link, crosses[m])
            _multiply(information, cov, link)
            for i in range(size):
                out_means[m, i] = means[k, i]
                for j in range(size):
                    out_means[m, i] += cov[i, j] * adjoint[j]
                    link[i, j] = (i == j) - link[i, j]
            _multiply(cov, link, out_covs[m])
            m -= 1
    return out_means, out_covs, crosses


@kernel
def _factorise(matrix: Array) -> None:
    """Cholesky's lower factor in place, with a column of zeros where no variance is left."""
    for j in range(len(matrix)):
        whole = left = matrix[j, j]
        for k in range(j):
            left -= matrix[j, k] ** 2
        pivot = np.sqrt(left) if left > 1e-12 * abs(whole) else 0.0
        matrix[j, j] = pivot
        for i in range(j + 1, len(matrix)):
            for k in range(j):
                matrix[i, j] -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = matrix[i, j] / pivot if pivot else 0.0


@kernel
def draw(
    means: Array, covs: Array, crosses: Array, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """`n` rows of signals along a chain that `smooth` describes, and each one's last state."""
    length, size = means.shape
    signals, away = np.empty((n, length)), np.zeros((n, size))
    joint, noise = np.zeros((2 * size, 2 * size)), np.zeros(2 * size)
    for k in range(length):
        for i in range(size):
            for j in range(size):
                joint[size + i, size + j] = covs[k, i, j]
                if k:
                    joint[i, j], joint[size + i, j] = covs[k - 1, i, j], crosses[k - 1, j, i]
        _factorise(joint)
        for row in range(n):
            for i in range(size):  # the noise that explains the state before, and then fresh noise
                left = away[row, i]
                for j in range(i):
                    left -= joint[i, j] * noise[j]
                noise[i] = left / joint[i, i] if joint[i, i] else 0.0
                noise[size + i] = rng.standard_normal()
            for i in range(size):
                away[row, i] = 0.0
                for j in range(size + i + 1):
                    away[row, i] += joint[size + i, j] * noise[j]
            signals[row, k] = means[k, 0] + away[row, 0] + means[k, -1] + away[row, -1]
    for row in range(n):
        for i in range(size):
            away[row, i] += means[-1, i]
    return signals, away
