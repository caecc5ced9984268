"""The one compiled function that runs every model's tape. Importing this imports numba.

numba's cache does not see `_codes.py` change: after an edit there, touch this file too.
"""

import math
from typing import Any

import numba
import numpy as np

from bayespp._numerics._compiled import compiled
from bayespp.models._backend._tape._codes import Code
from bayespp.models._backend._tape._elementary import digamma, exp, log, log1p, log_gamma
from bayespp.models._backend._tape._intrinsics import (
    call_fortran,
    call_kernel,
    floats_at,
    integers_at,
)

WIDTH = 8  # of an instruction: code, n, m, and the places of the result and four operands
NOT_FINITE = 3  # a status that nutpie takes as a divergence

# Helpers are not cached apart, so that new and cached code round alike and a seed repeats a run.
_helper: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
}


@numba.njit(fastmath={"reassoc", "contract"}, **_helper)
def _dot(a: Any, i: int, b: Any, j: int, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += a[i + k] * b[j + k]
    return total


@numba.njit(fastmath={"reassoc"}, **_helper)
def _sum(a: Any, i: int, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += a[i + k]
    return total


@numba.njit(**_helper)
def _rare(code: int, x: float) -> float:
    if code == Code.EXPM1:
        return math.expm1(x)
    if code == Code.SIGMOID:
        return 1.0 / (1.0 + math.exp(-x))
    if code == Code.SOFTPLUS:
        return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))
    if code == Code.SIN:
        return math.sin(x)
    if code == Code.COS:
        return math.cos(x)
    if code == Code.TANH:
        return math.tanh(x)
    return math.erf(x) if code == Code.ERF else math.erfc(x)


@numba.njit(forceinline=True, **_helper)
def _address(place: int, work: int) -> int:
    """A constant's place is its address. Any other is the complement of an offset into `work`."""
    return place if place >= 0 else work + ~place


@compiled(fastmath={"contract"})
def run(size: int, point: int, rest: int, first: int, program: int) -> int:
    """Read `size` numbers at `point`; write the first output at `first` and the others at `rest`.

    All but `size` are addresses, so this has the signature of nutpie's log density. Threads may
    share a program, as each call has its own work space.
    """
    tape = integers_at(program)
    space = np.empty(tape[1])
    work = np.int64(space.ctypes.data)
    for i in range(size):
        space[i] = floats_at(point)[i]
    for at in range(WIDTH, WIDTH * (tape[0] + 1), WIDTH):
        code, n, m = tape[at], tape[at + 1], tape[at + 2]
        at_y, at_a = _address(tape[at + 3], work), _address(tape[at + 4], work)
        at_b, at_c = _address(tape[at + 5], work), _address(tape[at + 6], work)
        y, a, b, c = floats_at(at_y), floats_at(at_a), floats_at(at_b), floats_at(at_c)
        if code == Code.AFFINE:
            scale, shift = b[0], c[0]
            for i in range(n):
                y[i] = a[i] * scale + shift
        elif code == Code.ADD:
            for i in range(n):
                y[i] = a[i] + b[i]
        elif code == Code.SUBTRACT:
            for i in range(n):
                y[i] = a[i] - b[i]
        elif code == Code.MULTIPLY:
            for i in range(n):
                y[i] = a[i] * b[i]
        elif code == Code.DIVIDE:
            for i in range(n):
                y[i] = a[i] / b[i]
        elif code == Code.CHAIN:
            for i in range(n):
                value = a[i] * b[i]
                y[i] = 0.0 if a[i] == 0.0 else value
        elif code == Code.CHAIN_SCALAR:
            scale = b[0]
            for i in range(n):
                y[i] = 0.0 if (a[i] == 0.0) | (scale == 0.0) else a[i] * scale
        elif code == Code.CHAIN_DIVIDE:
            for i in range(n):
                value = a[i] / b[i]
                y[i] = 0.0 if a[i] == 0.0 else value
        elif code == Code.COPY:
            for i in range(n):
                y[i] = a[i]
        elif code == Code.FILL:
            value = a[0]
            for i in range(n):
                y[i] = value
        elif code == Code.GATHER:
            for i in range(n):
                y[i] = a[integers_at(at_b)[i]]
        elif code == Code.SCATTER:
            for i in range(n):
                y[i] = 0.0
            for i in range(m):
                y[integers_at(at_b)[i]] += a[i]
        elif code == Code.LESS:
            for i in range(n):
                y[i] = 1.0 if a[i] < b[i] else 0.0
        elif code == Code.LESS_EQUAL:
            for i in range(n):
                y[i] = 1.0 if a[i] <= b[i] else 0.0
        elif code == Code.EQUAL:
            for i in range(n):
                y[i] = 1.0 if a[i] == b[i] else 0.0
        elif code == Code.WHERE:
            for i in range(n):
                value, other = b[i], c[i]
                y[i] = other if a[i] == 0.0 else value
        elif code == Code.SQRT:
            for i in range(n):
                y[i] = math.sqrt(a[i])
        elif code == Code.EXP:
            for i in range(n):
                y[i] = exp(a[i])
        elif code == Code.LOG:
            for i in range(n):
                y[i] = log(a[i])
        elif code == Code.LOG1P:
            for i in range(n):
                y[i] = log1p(a[i])
        elif code == Code.LOG_GAMMA:
            for i in range(n):
                y[i] = log_gamma(a[i])
        elif code == Code.DIGAMMA:
            for i in range(n):
                y[i] = digamma(a[i])
        elif code == Code.SUM:
            for i in range(n):
                y[i] = _sum(a, i * m, m)
        elif (code == Code.MAX) | (code == Code.SHIFT):
            for i in range(n):
                value = -math.inf if code == Code.MAX else -1e300
                for j in range(i * m, i * m + m):
                    value = a[j] if a[j] > value else value
                y[i] = value
        elif code == Code.CUMSUM:
            for i in range(n // m):
                value = 0.0
                for j in range(i * m, i * m + m):
                    value += a[j]
                    y[j] = value
        elif code == Code.CORRELATE:
            for i in range(n):
                y[i] = _dot(a, i, b, np.int64(0), m)
        elif code == Code.SPAN_DOTS:
            ends, entry = integers_at(at_c), np.int64(0)
            for i in range(n):
                start, length = ends[2 * i], ends[2 * i + 1] - ends[2 * i]
                y[i] = _dot(a, start, b, entry, length)
                entry += length
        elif code == Code.SPAN_SUM:
            ends, entry = integers_at(at_c), np.int64(0)
            for i in range(n):
                y[i] = 0.0
            for j in range(m):
                start, length, value = ends[2 * j], ends[2 * j + 1] - ends[2 * j], a[j]
                for i in range(length):
                    y[start + i] += value * b[entry + i]
                entry += length
        elif code == Code.MATMUL:
            sizes = (at_c, at_c + 8, at_c + 16, at_c + 24, at_c + 32, at_c + 40)
            call_fortran(m, (*sizes, at_b, at_c + 48, at_a, at_c + 56, at_c + 64, at_y, at_c + 72))
        elif code == Code.KERNEL:
            shapes = integers_at(tape[at + 7])
            y[0] = call_kernel(
                m,
                numba.carray(a, (n - 1,)),
                numba.carray(b, (shapes[0], shapes[1])),
                numba.carray(c, (shapes[2],)),
                numba.carray(floats_at(at_y + 8), (n - 1,)),
            )
        elif code == Code.POWER:
            for i in range(n):
                y[i] = a[i] ** b[i]
        else:
            for i in range(n):
                y[i] = _rare(code, a[i])
    start = tape[2]
    floats_at(first)[0] = space[start]
    finite = abs(space[start]) < math.inf
    for i in range(tape[3] - 1):
        value = space[np.uint64(start + 1 + i)]
        floats_at(rest)[i] = value
        finite &= abs(value) < math.inf
    return 0 if finite else NOT_FINITE


@compiled()
def copy(size: int, _: int, point: int, record: int, program: int) -> int:
    """The function with which nutpie records a point, as it is."""
    for i in range(size):
        floats_at(record)[i] = floats_at(point)[i]
    return 0
