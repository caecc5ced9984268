"""Operations on single entries of traced arrays and constants, which broadcast as in NumPy.

Each records as few steps as it can, and the logs take the stable forms that PyTensor's rewrites
would give them. True and false are 1 and 0.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np

from bayespp.models._backend._tape._codes import Code
from bayespp.models._backend._tape._traced import (
    Traced,
    broadcast,
    is_positive,
    made_by,
    single,
    tape_of,
)


def _elementwise(of_constants: Callable[..., Any]) -> Callable[..., Any]:
    """Give a function operands of one shape, of which at least one is traced."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def apply(*given: Any) -> Any:
            operands = [x if isinstance(x, Traced) else np.asarray(x, float) for x in given]
            if tape_of(*operands) is None:
                return np.asarray(of_constants(*operands), float)
            shape = np.broadcast_shapes(*(x.shape for x in operands))
            if 0 in shape:
                return np.zeros(shape)
            singles = [single(x) for x in operands]
            if all(x is not None for x in singles):
                return broadcast(function(*singles), shape)
            return broadcast(function(*(broadcast(x, shape) for x in operands)), shape)

        return apply

    return decorate


def _step(code: Code, *operands: Any, positive: bool = False) -> Any:
    tape, like = tape_of(*operands), operands[0]
    assert tape is not None
    return tape.record(code, like.size, *operands, positive=positive).reshape(like.shape)


def _number(x: Any) -> float | None:
    """The one finite constant that fills x, if any does."""
    value = None if isinstance(x, Traced) else single(x)
    return float(value) if value is not None and np.isfinite(value) else None


def _affine(x: Any, scale: Any = 1.0, shift: Any = 0.0) -> Any:
    scale, shift = (s if isinstance(s, Traced) else np.asarray(s, float) for s in (scale, shift))
    factor, added = _number(scale), _number(shift)
    if factor is not None and added is not None:
        if factor == 0:
            return shift
        if (factor, added) == (1, 0):
            return x
        inner = made_by(x, Code.AFFINE)
        if inner and None not in (numbers := [_number(s) for s in inner[1:]]):
            return _affine(inner[0], factor * numbers[0], factor * numbers[1] + added)  # type: ignore[operator]
    positive = is_positive(x) and is_positive(scale) and (added == 0 or is_positive(shift))
    return _step(Code.AFFINE, x, scale, shift, positive=positive)


def _by_scalar(a: Any, b: Any) -> tuple[Any, Any] | None:
    """The operands of a sum or product as an array and a scalar, if one is filled with a scalar."""
    for x, other in ((a, b), (b, a)):
        if _number(other) is not None:
            return x, single(other)
    for x, other in ((a, b), (b, a)):
        if x.size > 1 and (scalar := single(other)) is not None and isinstance(scalar, Traced):
            return x, scalar
    return None


@_elementwise(np.add)
def add(a: Any, b: Any) -> Any:
    if pair := _by_scalar(a, b):
        return _affine(pair[0], shift=pair[1])
    return _step(Code.ADD, a, b, positive=is_positive(a) and is_positive(b))


@_elementwise(np.multiply)
def multiply(a: Any, b: Any) -> Any:
    if pair := _by_scalar(a, b):
        return _affine(*pair)
    return _step(Code.MULTIPLY, a, b, positive=is_positive(a) and is_positive(b))


def negative(x: Any) -> Any:
    return multiply(x, -1)


@_elementwise(np.subtract)
def subtract(a: Any, b: Any) -> Any:
    if not isinstance(b, Traced) or (b.size > 1 and single(b) is not None):
        return add(a, negative(b))
    if _number(a) is not None or (a.size > 1 and single(a) is not None):
        return _affine(b, -1, single(a))
    return _step(Code.SUBTRACT, a, b)


@_elementwise(np.divide)
def divide(a: Any, b: Any) -> Any:
    if not isinstance(b, Traced) or (b.size > 1 and single(b) is not None):
        return multiply(a, divide(1, b))
    return _step(Code.DIVIDE, a, b, positive=is_positive(a) and is_positive(b))


@_elementwise(lambda gradient, x: np.where(gradient == 0, 0, gradient * x))
def chain(gradient: Any, derivative: Any) -> Any:
    """Their product, which is zero wherever the gradient is."""
    if not isinstance(gradient, Traced):
        if np.all(gradient != 0) or _number(gradient) == 0:
            return multiply(gradient, derivative)
    elif _number(derivative) is not None:
        return multiply(gradient, derivative)
    if pair := _by_scalar(gradient, derivative):
        return _step(Code.CHAIN_SCALAR, *pair)
    return _step(Code.CHAIN, gradient, derivative)


@_elementwise(lambda gradient, x: np.where(gradient == 0, 0, gradient / x))
def chain_divide(gradient: Any, divisor: Any) -> Any:
    if not isinstance(divisor, Traced) or (divisor.size > 1 and single(divisor) is not None):
        return chain(gradient, divide(1, divisor))
    return _step(Code.CHAIN_DIVIDE, gradient, divisor)


def _compare(code: Code, a: Any, b: Any) -> Any:
    """Most of PyMC's checks ask whether an exponential is positive, and so cost nothing."""
    for low, high, answer in ((a, b, code != Code.EQUAL), (b, a, False)):
        if not isinstance(low, Traced) and (low <= 0).all() and is_positive(high):
            return np.asarray(float(answer))
    return _step(code, a, b)


less = _elementwise(np.less)(partial(_compare, Code.LESS))
less_equal = _elementwise(np.less_equal)(partial(_compare, Code.LESS_EQUAL))


@_elementwise(np.equal)
def equal(a: Any, b: Any) -> Any:
    return _compare(Code.EQUAL, a, b)


@_elementwise(np.where)
def where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Traced) and (condition.all() or not condition.any()):
        return a if condition.all() else b
    return _step(Code.WHERE, condition, a, b, positive=is_positive(a) and is_positive(b))


def unary(code: Code, x: Traced) -> Any:
    """The function of this code, in its plain form."""
    positive = code in (Code.EXP, Code.SIGMOID, Code.SOFTPLUS)
    positive |= code in (Code.SQRT, Code.LOG1P) and is_positive(x)
    if x.size > 1 and (scalar := single(x)) is not None:
        return broadcast(unary(code, scalar), x.shape)
    return _step(code, x, positive=positive)


@_elementwise(np.exp)
def exp(x: Any) -> Any:
    return unary(Code.EXP, x)


@_elementwise(np.log1p)
def log1p(x: Any) -> Any:
    if power := made_by(x, Code.EXP):
        return unary(Code.SOFTPLUS, power[0]) if x.size == 1 else _softplus(power[0])
    inner = made_by(x, Code.AFFINE)
    if inner and [_number(s) for s in inner[1:]] == [-1, 0]:
        if logit := made_by(inner[0], Code.SIGMOID):
            return negative(unary(Code.SOFTPLUS, logit[0]))
        if power := made_by(inner[0], Code.EXP):
            return log(negative(unary(Code.EXPM1, power[0])))
    return unary(Code.LOG1P, x)


def _softplus(x: Any) -> Any:
    """In steps that use vector instructions."""
    above = less(0, x)
    return add(where(above, x, 0), unary(Code.LOG1P, exp(where(above, negative(x), x))))


@_elementwise(np.log)
def log(x: Any) -> Any:
    if power := made_by(x, Code.EXP):
        return power[0]
    if logit := made_by(x, Code.SIGMOID):
        return negative(unary(Code.SOFTPLUS, negative(logit[0])))
    if (inner := made_by(x, Code.AFFINE)) and _number(inner[2]) == 1:
        return log1p(multiply(inner[0], inner[1]))
    if terms := made_by(x, Code.ADD):
        first, second = (made_by(term, Code.EXP) for term in terms)
        if first and second:
            return log_add_exp(first[0], second[0])
    if x.step.code == Code.SUM and (power := made_by(x.step.operands[0], Code.EXP)):
        return _log_sum_exp(power[0].reshape((x.step.size, -1)))[x.index]
    return unary(Code.LOG, x)


def log_add_exp(a: Any, b: Any) -> Any:
    larger = less(a, b)
    high, low = where(larger, b, a), where(larger, a, b)
    gap = where(equal(low, -np.inf), low, subtract(low, high))
    return add(high, log1p(exp(gap)))


def _log_sum_exp(rows: Traced) -> Any:
    tape, (n, m) = rows.step.tape, rows.shape
    top = tape.record(Code.SHIFT, n, rows, argument=m)
    total = tape.record(Code.SUM, n, exp(subtract(rows, top[:, None])), argument=m)
    return add(unary(Code.LOG, total), top)


@_elementwise(np.power)
def power(base: Any, exponent: Any) -> Any:
    number = _number(exponent)
    if number == 0:
        return np.asarray(1.0)
    if number in (-0.5, -1, -2):
        return divide(1, power(base, -number))  # type: ignore[operator]
    if number in (1, 2, 3, 4):
        return multiply(base, power(base, number - 1))  # type: ignore[operator]
    if number == 0.5:
        return unary(Code.SQRT, base)
    if is_positive(base) or (number is not None and number % 1):  # else a negative base is valid
        return exp(multiply(exponent, log(base)))
    return _step(Code.POWER, base, exponent)
