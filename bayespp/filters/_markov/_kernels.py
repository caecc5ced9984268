"""Exact passes over a Markov-modulated Poisson process.

Between events a row vector moves by exp((Q - level diag(rates)) t). Shifting the diagonal makes
that matrix non-negative, so its series and its squarings never subtract: every entry keeps its
relative precision, whatever the eigenvalues and however long the silence.
"""

import numpy as np

from bayespp._numerics._compiled import inlined, kernel
from bayespp._types import Array

_LONGEST = 8.0  # the largest norm of an exponent that is summed; a longer wait is halved first
_TERMS = 96
_MARKS = 2048  # waits up to the longest at which a long pass tabulates the exponential
_RECIPROCALS = 1 / np.arange(1.0, _TERMS + 2)


@kernel
def _shifted(generator: Array, rates: Array, level: float, out: Array) -> tuple[float, float]:
    """Write the non-negative matrix; return its shift and a bound on its spectral radius."""
    shift = 0.0
    for i in range(rates.size):
        shift = max(shift, level * rates[i] - generator[i, i])
    for i in range(rates.size):
        for j in range(rates.size):
            out[i, j] = generator[i, j]
        out[i, i] = shift - (level * rates[i] - generator[i, i])
    return shift, max(0.0, shift - level * rates.min())


@inlined
def _series(v: Array, matrix: Array, norm: float, wait: float, terms: Array) -> int:
    """v <- v exp(matrix wait), leaving the terms in `terms`; return the last one's index."""
    size, k, bound = v.size, 0, 1.0
    for j in range(size):
        terms[0, j] = v[j]
    while bound > 1e-14 or k < size:
        step = wait * _RECIPROCALS[k]
        bound *= norm * step
        for j in range(size):
            total = 0.0
            for i in range(size):
                total += terms[k, i] * matrix[i, j]
            terms[k + 1, j] = total * step
            v[j] += total * step
        k += 1
    return k


@kernel
def _product(a: Array, b: Array) -> Array:
    out = np.zeros_like(a)
    for i in range(len(a)):
        for k in range(len(a)):
            for j in range(len(a)):
                out[i, j] += a[i, k] * b[k, j]
    return out


@kernel
def _short_exponential(matrix: Array, norm: float, wait: float, terms: Array) -> tuple[Array, int]:
    """The exponential for a wait that was halved until short, and the number of halvings."""
    halvings = max(0, int(np.ceil(np.log2(norm * wait))))
    power = np.eye(len(matrix))
    for i in range(len(matrix)):
        _series(power[i], matrix, norm, wait * 0.5**halvings, terms)
    return power, halvings


@kernel
def _wait_long(
    v: Array, matrix: Array, shift: float, norm: float, wait: float, terms: Array
) -> float:
    power, halvings = _short_exponential(matrix, norm, wait, terms)
    scale = -shift * wait * 0.5**halvings
    for _ in range(halvings):
        power = _product(power, power)
        largest = power.max()
        power /= largest
        scale = 2 * scale + np.log(largest)
    before = v.copy()
    for j in range(v.size):
        v[j] = 0.0
        for i in range(v.size):
            v[j] += before[i] * power[i, j]
    return scale


@inlined
def _wait(v: Array, matrix: Array, shift: float, norm: float, wait: float, terms: Array) -> float:
    """Move v over a wait with no event, up to a factor whose logarithm is returned."""
    if v.size == 2:
        half, cross = (matrix[0, 0] - matrix[1, 1]) / 2, matrix[0, 1] * matrix[1, 0]
        root = np.sqrt(half * half + cross)
        large = root + abs(half)
        first, second = (large, cross / large) if half > 0 else (cross / large, large)
        x = 2 * root * wait
        left = np.exp(-x)
        gone = 1 - left if x > 1e-3 else -np.expm1(-x)
        a, b = v[0] / (2 * root), v[1] / (2 * root)
        v[0] = a * (first + second * left) + b * matrix[1, 0] * gone
        v[1] = b * (second + first * left) + a * matrix[0, 1] * gone
        return ((matrix[0, 0] + matrix[1, 1]) / 2 + root - shift) * wait
    if norm * wait > _LONGEST:
        return _wait_long(v, matrix, shift, norm, wait, terms)
    _series(v, matrix, norm, wait, terms)
    return -shift * wait


@inlined
def _observe(v: Array, rates: Array, count: float, lump: float) -> float:
    """Weigh v by a count's likelihood and make it sum to 1; return the log of the factor."""
    scale = 0.0
    if count == 1 and lump == 0:
        for i in range(v.size):
            v[i] *= rates[i]
    elif count > 0 or lump > 0:
        scale = -1e300
        for i in range(v.size):
            v[i] = np.log(v[i]) + (count * np.log(rates[i]) if count else 0.0) - lump * rates[i]
            scale = max(scale, v[i])
        for i in range(v.size):
            v[i] = np.exp(v[i] - scale)
    total = 0.0
    for i in range(v.size):
        total += v[i]
    if total > 0:
        for i in range(v.size):
            v[i] /= total
    return scale + np.log(total)


@kernel
def _tabulate(matrix: Array, norm: float, terms: Array) -> Array:
    table = np.zeros((_MARKS + 1, len(matrix), len(matrix)))
    for mark in range(_MARKS + 1):
        for i in range(len(matrix)):
            table[mark, i, i] = 1.0
            _series(table[mark, i], matrix, norm, mark * _LONGEST / _MARKS / norm, terms)
    return table


@kernel
def forward(
    first: Array,
    generator: Array,
    rates: Array,
    waits: Array,
    level: Array,
    counts: Array,
    lump: Array,
    restart: Array,
) -> tuple[Array, Array]:
    """The normalised vector at each knot, and the log of the factors taken out so far.

    After each knot listed in `restart`, the pass begins again from `first`.
    """
    size = rates.size
    vectors, scales = np.empty((waits.size + 1, size)), np.zeros(waits.size + 1)
    matrix, terms = np.empty((size, size)), np.empty((_TERMS + 1, size))
    v, current, shift, norm, scale, r = first.copy(), -1.0, 0.0, 0.0, 0.0, 0
    for i in range(size):
        vectors[0, i] = v[i]
    # At a long record's usual level, a table leaves the series only a sliver of each wait.
    usual, spacing, table = -1.0, 0.0, np.empty((0, size, size))
    if size > 2 and waits.size > 2 * _MARKS * size:
        usual = level[waits.size // 2]
        norm = _shifted(generator, rates, usual, matrix)[1]
        spacing, table = _LONGEST / _MARKS / norm, _tabulate(matrix, norm, terms)
    for k in range(waits.size):
        if r < restart.size and restart[r] == k:
            scale, r = 0.0, r + 1
            for i in range(size):
                v[i] = first[i]
        if level[k] != current:
            current = level[k]
            shift, norm = _shifted(generator, rates, current, matrix)
        if current == usual and waits[k] < _MARKS * spacing:
            mark = int(waits[k] / spacing)
            left = max(0.0, waits[k] - mark * spacing)
            for j in range(size):
                total = 0.0
                for i in range(size):
                    total += v[i] * table[mark, i, j]
                terms[0, j] = total
            for j in range(size):
                v[j] = terms[0, j]
            _series(v, matrix, norm, left, terms)
            scale -= shift * waits[k]
        else:
            scale += _wait(v, matrix, shift, norm, waits[k], terms)
        scale += _observe(v, rates, counts[k], lump[k])
        scales[k + 1] = scale
        for i in range(size):
            vectors[k + 1, i] = v[i]
    return vectors, scales


@kernel
def advance(vectors: Array, generator: Array, rates: Array, waits: Array, level: Array) -> Array:
    """Move each row over its own wait, in which there was no event."""
    out, size = vectors.copy(), rates.size
    matrix, terms = np.empty((size, size)), np.empty((_TERMS + 1, size))
    v, current, shift, norm = np.empty(size), -1.0, 0.0, 0.0
    for k in range(waits.size):
        if level[k] != current:
            current = level[k]
            shift, norm = _shifted(generator, rates, current, matrix)
        for i in range(size):
            v[i] = out[k, i]
        _wait(v, matrix, shift, norm, waits[k], terms)
        _observe(v, rates, 0.0, 0.0)
        for i in range(size):
            out[k, i] = v[i]
    return out


@kernel
def overlaps(
    before: Array, after: Array, generator: Array, rates: Array, waits: Array, level: Array
) -> tuple[Array, Array]:
    """The integral over time of forward[i] backward[j], and the expected exposure of each state.

    Its diagonal is the expected time in each state, and generator[i, j] times an entry off it the
    expected number of jumps. `before` and `after` are the two vectors at each wait's two ends.
    """
    size = rates.size
    total, exposure, part = np.zeros((size, size)), np.zeros(size), np.empty((size, size))
    matrix, terms = np.empty((size, size)), np.empty((_TERMS + 1, size))
    v, tail, moved = np.empty(size), np.empty(size), np.empty(size)
    current, norm = -1.0, 0.0
    for k in range(waits.size):
        wait, halvings, power = waits[k], 0, matrix
        if wait == 0:
            continue
        if level[k] != current:
            current = level[k]
            norm = _shifted(generator, rates, current, matrix)[1]
        if norm * wait > _LONGEST:
            power, halvings = _short_exponential(matrix, norm, wait, terms)
            wait *= 0.5**halvings
        for i in range(size):
            v[i], tail[i] = before[k, i], 0.0
            for j in range(size):
                part[i, j] = 0.0
        # Term a of the forward series meets the sum over b of a! (M t)^b after / (a + b + 1)!.
        for a in range(_series(v, matrix, norm, wait, terms), -1, -1):
            for i in range(size):
                pushed = 0.0
                for j in range(size):
                    pushed += matrix[i, j] * tail[j]
                moved[i] = (after[k, i] + wait * pushed) * _RECIPROCALS[a]
            for j in range(size):
                tail[j] = moved[j]
                for i in range(size):
                    part[j, i] += moved[j] * terms[a, i]
        for _ in range(halvings):
            part = _product(power, part) + _product(part, power)
            part /= part.max()
            power = _product(power, power)
            power /= power.max()
        trace = 0.0
        for i in range(size):
            trace += part[i, i]
        weight = waits[k] / trace
        for i in range(size):
            exposure[i] += current * part[i, i] * weight
            for j in range(size):
                total[i, j] += part[j, i] * weight
    return total, exposure


@kernel
def likeliest(first: Array, moves: Array) -> Array:
    """Viterbi's path through log weights `moves[step, from, to]`."""
    n, size = moves.shape[0], first.size
    origin, path = np.zeros((n, size), dtype=np.int8), np.empty(n + 1, dtype=np.int64)
    best, ahead = first.copy(), first.copy()
    for k in range(n):
        for j in range(size):
            ahead[j] = -np.inf
            for i in range(size):
                if best[i] + moves[k, i, j] > ahead[j]:
                    ahead[j], origin[k, j] = best[i] + moves[k, i, j], i
        best, ahead = ahead, best
    path[n] = best.argmax()
    for k in range(n - 1, -1, -1):
        path[k] = origin[k, path[k + 1]]
    return path


@kernel
def walk(first: Array, cumulative: Array, uniform: Array) -> Array:
    """Chains from `first` through distribution functions `cumulative[step, from]`, a row each."""
    chains = np.empty(uniform.shape, dtype=np.int8)
    for row in range(first.size):
        state = first[row]
        for k in range(uniform.shape[1]):
            target = 0
            while (
                target < cumulative.shape[2] - 1 and uniform[row, k] > cumulative[k, state, target]
            ):
                target += 1
            chains[row, k] = state = target
    return chains
