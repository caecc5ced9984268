"""Sums, products of matrices and foreign kernels, on traced arrays."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.models._backend._tape._arithmetic import add, multiply
from bayespp.models._backend._tape._codes import Code
from bayespp.models._backend._tape._traced import (
    Traced,
    is_positive,
    join,
    lies_in_a_row,
    tape_of,
)

_SPAN_OVERHEAD = 16  # about as many entries cost as much as starting a loop


def reduce_axes(code: Code, x: Any, axes: Sequence[int] | None = None) -> Any:
    """The SUM or MAX over these axes, by default all."""
    axes = range(x.ndim) if axes is None else [axis % x.ndim for axis in axes]
    if not isinstance(x, Traced):
        return np.asarray(x.sum(tuple(axes)) if code == Code.SUM else x.max(tuple(axes)))
    kept = [axis for axis in range(x.ndim) if axis not in axes]
    shape = tuple(x.shape[axis] for axis in kept)
    n = int(np.prod(shape))
    rows, m = x.transpose([*kept, *axes]), x.size // n
    if m == 1:
        return rows.reshape(shape)
    if code == Code.SUM and m == 2:
        return add(*(rows.reshape((n, 2))[:, j] for j in (0, 1))).reshape(shape)
    return x.step.tape.record(code, n, rows, argument=m, positive=is_positive(x)).reshape(shape)


def total(x: Any, axes: Sequence[int] | None = None) -> Any:
    return reduce_axes(Code.SUM, x, axes)


def cumulative_sum(x: Any, axis: int) -> Any:
    if not isinstance(x, Traced):
        return np.cumsum(x, axis)
    order = np.arange(x.ndim)
    order[[axis, -1]] = order[[-1, axis]]
    rows = x.transpose(order)
    sums = x.step.tape.record(Code.CUMSUM, x.size, rows, argument=rows.shape[-1])
    return sums.reshape(rows.shape).transpose(order)


def scatter(values: Any, places: Array, size: int) -> Any:
    """A vector in which each of the values is added at its place."""
    places = places.ravel().astype(np.int64)
    if not isinstance(values, Traced):
        return np.bincount(places, values.ravel(), size)
    return values.step.tape.record(Code.SCATTER, size, values, places, argument=places.size)


def correlate(signal: Any, taps: Any) -> Any:
    """As ``np.correlate(signal, taps, "valid")``, where the signal is the longer."""
    tape = tape_of(signal, taps)
    if tape is None:
        return np.correlate(signal, taps)
    size = signal.size - taps.size + 1
    return tape.record(Code.CORRELATE, size, _floats(signal), _floats(taps), argument=taps.size)


def convolve(a: Any, b: Any, full: bool) -> Any:
    longer, shorter = (a, b) if a.size >= b.size else (b, a)
    margin = np.zeros((shorter.size - 1) * full)
    return correlate(join([margin, longer, margin]), shorter[::-1])


def _floats(x: Any) -> Any:
    return x if isinstance(x, Traced) else np.asarray(x, float)


def column_ends(matrix: Array) -> Array:
    """For each column, the first row that is not zero and the row after the last."""
    used = matrix != 0
    ends = np.column_stack([used.argmax(axis=0), len(matrix) - used[::-1].argmax(axis=0)])
    return (ends * used.any(axis=0)[:, None]).astype(np.int64)


def span_entries(matrix: Array, ends: Array) -> Array:
    """Each column's entries between its ends, one column after another."""
    rows = np.arange(len(matrix))
    return matrix.T[(rows >= ends[:, :1]) & (rows < ends[:, 1:])]


def span_product(x: Traced, entries: Array, ends: Array, size: int, transposed: bool) -> Any:
    """The product with the matrix that has these spans as columns, or with its transpose."""
    code, given = Code.SPAN_DOTS if transposed else Code.SPAN_SUM, (entries, ends.astype(np.int64))
    return x.step.tape.record(code, size, x, *given, argument=len(ends))


def _constant_times(matrix: Array, x: Traced) -> Any:
    """By the spans of the columns or of the rows, whichever cost less."""
    options = [(own, column_ends(own)) for own in (matrix, matrix.T)]
    costs = [np.diff(ends).sum() + _SPAN_OVERHEAD * len(ends) for _, ends in options]
    by_rows = bool(costs[1] < costs[0])
    own, ends = options[by_rows]
    return span_product(x, span_entries(own, ends), ends, len(matrix), by_rows)


@cache
def _dgemm() -> int:
    from numba.extending import get_cython_function_address

    return get_cython_function_address("scipy.linalg.cython_blas", "dgemm")


def _is_transposed(x: Any) -> bool:
    if isinstance(x, Traced):
        return not lies_in_a_row(x) and lies_in_a_row(x.transpose())
    return x.flags.f_contiguous and not x.flags.c_contiguous


def matmul(a: Any, b: Any) -> Any:
    """The product of two matrices."""
    a, b, tape = _floats(a), _floats(b), tape_of(a, b)
    (n, k), m = a.shape, b.shape[1]
    if tape is None:
        return a @ b
    if not n * k * m:
        return np.zeros((n, m))
    if k == 1:
        return multiply(a, b)
    if m == 1 and not isinstance(a, Traced):
        return _constant_times(a, b).reshape((n, 1))
    if n == 1 and not isinstance(b, Traced):
        return _constant_times(b.T, a).reshape((1, m))
    if n == m == 1:
        return correlate(a.reshape(-1), b.reshape(-1)).reshape((1, 1))
    # BLAS reads by columns, so it is asked for the transposed product.
    flip_a, flip_b = _is_transposed(a), _is_transposed(b)
    sizes = [ord("NT"[flip_b]), ord("NT"[flip_a]), m, n, k, 0, k if flip_b else m]
    arguments = np.array([*sizes, n if flip_a else k, 0, m], np.int64)
    arguments.view(float)[[5, 8]] = 1.0, 0.0  # alpha and beta
    stored = (x.transpose() if flip else x for x, flip in ((a, flip_a), (b, flip_b)))
    return tape.record(Code.MATMUL, n * m, *stored, arguments, argument=_dgemm()).reshape((n, m))


def factors(a: Any, b: Any, arguments: Array) -> tuple[Any, Any]:
    """The matrices that `matmul` multiplied, from its step's operands."""
    flip_b, flip_a, m, n, k = arguments[:5]
    return tuple(
        x.reshape(shape[::-1]).transpose() if flip == ord("T") else x.reshape(shape)
        for x, shape, flip in ((a, (n, k), flip_a), (b, (k, m), flip_b))
    )


def call(kernel: Any, x: Traced, table: Array, settings: Array) -> Any:
    """The value of a numba function of `KERNEL_SIGNATURE`, followed by its gradient in x."""
    from bayespp.models._backend._tape._intrinsics import KERNEL_SIGNATURE

    kernel.compile(KERNEL_SIGNATURE.args)
    built = kernel.overloads[KERNEL_SIGNATURE.args]
    if built.signature.return_type != KERNEL_SIGNATURE.return_type:
        raise TypeError(f"{kernel.__name__} must return a float.")
    address = built.library.get_pointer_to_function(built.fndesc.llvm_func_name)
    shapes = np.array([*table.shape, settings.size], np.int64)
    given = (x, _floats(table), _floats(settings), shapes)
    return x.step.tape.record(Code.KERNEL, x.size + 1, *given, argument=address)
