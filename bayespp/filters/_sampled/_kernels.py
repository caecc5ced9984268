"""The filters' log likelihoods with their gradients, as kernels for `log_likelihood`."""

import numpy as np

from bayespp._numerics._compiled import compiled, kernel
from bayespp._numerics._quadrature import normal_rule
from bayespp._types import Array
from bayespp.filters._markov._kernels import advance, forward, overlaps
from bayespp.models._backend._tape._elementary import exp, log

# Beyond it a trajectory has flown off, and a pass would take long to say so.
_LARGEST = 1e80
_NUDGE = 1e-6  # an error in the gradient only slows NUTS, which accepts by the value
_NODES, _WEIGHTS = normal_rule(16)  # as in the filter


@compiled()
def switching_likelihood(x: Array, table: Array, settings: Array, gradient: Array) -> float:
    """x holds the rates, the first state's law and the generator's rows.

    The table's rows are the `Steps`, and then the same for the record in reverse. The gradient is
    the complete data's, averaged over paths: Fisher's identity.
    """
    size, n = int(settings[0]), table.shape[1]
    for value in x:
        if not abs(value) < _LARGEST:
            return -np.inf
    rates, first, generator = x[:size], x[size : 2 * size], x[2 * size :].reshape((size, size))
    waits, level, counts, lump = table[0], table[1], table[2], table[3]
    never, reverse = np.empty(0, np.int64), np.empty((size, size))
    for i in range(size):
        for j in range(size):
            reverse[i, j] = generator[j, i]
    before, scales = forward(first, generator, rates, waits, level, counts, lump, never)
    turned = forward(np.ones(size), reverse, rates, table[4], table[5], table[6], table[7], never)[
        0
    ]
    after = np.empty((n, size))
    for k in range(n):
        for i in range(size):
            after[k, i] = turned[n - k, i]
    overlap, exposure = overlaps(before, after, generator, rates, waits, level)
    pulled = advance(after[:1], reverse, rates, waits[:1], level[:1])[0]
    evidence = 0.0
    for i in range(size):
        evidence += first[i] * pulled[i]
    for i in range(size):
        gradient[i], gradient[size + i] = -exposure[i], pulled[i] / evidence
        for j in range(size):
            gradient[(2 + i) * size + j] = overlap[i, j]
    predicted = advance(before[:n], generator, rates, waits, level)
    for k in range(n):
        total = 0.0
        for i in range(size):
            total += after[k, i] * predicted[k, i]
        for i in range(size):
            residual = (counts[k] / rates[i] if counts[k] else 0.0) - lump[k]
            gradient[i] += residual * after[k, i] * predicted[k, i] / total
    return scales[n]


@kernel
def _tilted(centre: float, variance: float, count: float, expected: float, out: Array) -> float:
    """A count's log evidence. `out` gets four moments of the signal about `centre`, given it.

    As in the filter's `site`, by quadrature about the mode.
    """
    mode = centre + count * variance
    if expected > 0 and count > 0:
        mode = min(mode, max(centre, log(count / expected)))
    pull = 0.0
    for _ in range(200):
        pull = expected * exp(mode) if expected > 0 else 0.0
        step = (count - pull - (mode - centre) / variance) / (pull + 1 / variance)
        if abs(step) < 1e-5:  # the nodes need only be near the mode
            break
        mode += step
    width, slope = 1 / np.sqrt(pull + 1 / variance), count - (mode - centre) / variance
    for i in range(out.size):
        x = width * _NODES[i]
        out[i] = _WEIGHTS[i] * exp(slope * x - pull * (exp(x) - 1 - x * x / 2))
    mass = first = second = third = fourth = 0.0
    for i in range(out.size):
        x, weight = mode - centre + width * _NODES[i], out[i]
        mass, first, second = mass + weight, first + weight * x, second + weight * x**2
        third, fourth = third + weight * x**3, fourth + weight * x**4
    out[0], out[1], out[2], out[3] = first / mass, second / mass, third / mass, fourth / mass
    peak = count * mode - pull - (mode - centre) ** 2 / (2 * variance)
    return peak + log(mass * width / np.sqrt(variance))


@compiled(fastmath={"contract"})
def gaussian_likelihood(x: Array, table: Array, settings: Array, gradient: Array) -> float:
    """x holds the logs of the level, sd and speed; the table, cells' waits, counts and exposures.

    `settings` holds the Matérn state's size, its `system` for an sd of 1, and `level_sd`. This is
    the filter's own pass, along with three more, each with one parameter nudged. Those take a
    count's effect to first order from the moments of the first, so the gradient costs little.
    """
    for value in x:
        if not abs(value) < np.log(_LARGEST):
            return -np.inf
    size = int(settings[0])
    system = settings[1:-1].reshape((3, size + 1, size + 1))
    last = size if settings[-1] > 0 else 0  # the place of the constant offset, if there is one
    n = max(size, last + 1)
    mean, speed, value = np.zeros((4, n)), np.empty(4), np.zeros(4)  # the value, and its changes
    cov, stationary, move = np.empty((4, n, n)), np.empty((4, n, n)), np.empty((4, n, n))
    work, gain, moments = np.empty((n, n)), np.empty(n), np.empty(_NODES.size)
    for p in range(4):
        speed[p] = np.exp(x[2] + _NUDGE * (p == 3))
        for i in range(n):
            for j in range(n):
                own = system[2, i, j] * np.exp(2 * (x[1] + _NUDGE * (p == 2)))
                cov[p, i, j] = stationary[p, i, j] = settings[-1] ** 2 if i == j == size else own
    wait, level = -1.0, np.exp(x[0])
    for k in range(table.shape[1]):
        count, expected = table[1, k], level * table[2, k]
        if abs(table[0, k] - wait) > 1e-11 * wait:
            wait = table[0, k]
            for p in range(4):
                u = speed[p] * wait
                for i in range(n):
                    for j in range(n):
                        own = np.exp(-u) * ((i == j) + u * (system[0, i, j] + u * system[1, i, j]))
                        move[p, i, j] = 1.0 if i == j == size else own
        centre = variance = evidence = 0.0
        for p in range(4):
            for i in range(n):
                gain[i] = 0.0
                for j in range(n):
                    gain[i] += move[p, i, j] * mean[p, j]
                    total = 0.0
                    for m in range(n):
                        total += move[p, i, m] * (cov[p, m, j] - stationary[p, m, j])
                    work[i, j] = total
            for i in range(n):
                mean[p, i] = gain[i]
                for j in range(n):
                    total = stationary[p, i, j]
                    for m in range(n):
                        total += work[i, m] * move[p, j, m]
                    cov[p, i, j] = total
            for i in range(n):
                gain[i] = cov[p, i, 0] + (cov[p, i, last] if last else 0.0)
            own_centre = mean[p, 0] + (mean[p, last] if last else 0.0) + _NUDGE * (p == 1)
            own_variance = gain[0] + (gain[last] if last else 0.0)
            if p == 0:
                centre, variance = own_centre, own_variance
                evidence = _tilted(centre, variance, count, expected, moments) + count * x[0]
            # The nudged prior of the signal is the first times 1 + a z + b (z² - variance).
            a, b = (own_centre - centre) / variance, (own_variance - variance) / (2 * variance**2)
            first, second, third, fourth = moments[0], moments[1], moments[2], moments[3]
            value[p] += a * first + b * (second - variance) if p else evidence
            moved = first + a * (second - first**2) + b * (third - first * second)
            spread = second + a * (third - first * second) + b * (fourth - second**2) - moved**2
            shift = (centre + moved - own_centre) / own_variance
            shrink = (own_variance - spread) / own_variance**2
            for i in range(n):
                mean[p, i] += gain[i] * shift
                for j in range(n):
                    cov[p, i, j] -= gain[i] * gain[j] * shrink
    for p in range(3):
        gradient[p] = value[p + 1] / _NUDGE
    return value[0]
