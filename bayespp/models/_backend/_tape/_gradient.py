"""Reverse-mode differentiation, which adds the gradient's steps to the tape."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from bayespp.models._backend._tape._arithmetic import (
    add,
    chain,
    chain_divide,
    equal,
    exp,
    log,
    multiply,
    negative,
    power,
    subtract,
    unary,
    where,
)
from bayespp.models._backend._tape._codes import Code
from bayespp.models._backend._tape._linear import (
    convolve,
    correlate,
    cumulative_sum,
    factors,
    matmul,
    scatter,
    span_product,
    total,
)
from bayespp.models._backend._tape._traced import Step, Traced, broadcast, join


def _erf_derivative(x: Any) -> Any:
    return multiply(exp(negative(multiply(x, x))), 2 / np.sqrt(np.pi))


def _of_rows(values: Any, a: Any) -> Any:
    return broadcast(values[:, None], (values.size, a.size // values.size))


def _of_max(g: Any, y: Any, a: Any) -> Any:
    highest = equal(a.reshape((y.size, -1)), y[:, None])
    return chain(highest, chain_divide(g, total(highest, [1]))[:, None])


def _of_spans(g: Any, y: Any, a: Any, entries: Any, ends: Any) -> Any:
    transposed = y.step.code == Code.SPAN_SUM
    return span_product(join([g], y.step.tape), entries, ends.reshape(-1, 2), a.size, transposed)


def _of_factor(second: bool) -> Callable[..., Any]:
    def pullback(g: Any, y: Any, *operands: Any) -> Any:
        a, b = factors(*operands)
        g = g.reshape((a.shape[0], b.shape[1]))
        left, right = (a.transpose(), g) if second else (g, b.transpose())
        stored_transposed = operands[2][0 if second else 1] == ord("T")
        if stored_transposed:
            left, right = right.transpose(), left.transpose()
        return matmul(left, right)

    return pullback


# For each operand, its gradient from that of the result (g), the result (y) and the operands.
_PULLBACKS: dict[Code, tuple[Callable[..., Any] | None, ...]] = {
    Code.FILL: (lambda g, y, a: total(g),),
    Code.GATHER: (lambda g, y, a, places: scatter(g, places, a.size),),
    Code.SCATTER: (lambda g, y, a, places: g[places],),
    Code.AFFINE: (
        lambda g, y, a, scale, shift: chain(g, scale),
        lambda g, y, a, scale, shift: total(chain(g, a)),
        lambda g, *_: total(g),
    ),
    Code.ADD: (lambda g, *_: g, lambda g, *_: g),
    Code.SUBTRACT: (lambda g, *_: g, lambda g, *_: negative(g)),
    Code.MULTIPLY: (lambda g, y, a, b: chain(g, b), lambda g, y, a, b: chain(g, a)),
    Code.DIVIDE: (
        lambda g, y, a, b: chain_divide(g, b),
        lambda g, y, a, b: negative(chain(chain_divide(g, b), y)),
    ),
    Code.LESS: (None, None),
    Code.LESS_EQUAL: (None, None),
    Code.EQUAL: (None, None),
    Code.SHIFT: (None,),
    Code.WHERE: (
        None,
        lambda g, y, condition, *_: where(condition, g, 0),
        lambda g, y, condition, *_: where(condition, 0, g),
    ),
    Code.SQRT: (lambda g, y, a: multiply(chain_divide(g, y), 0.5),),
    Code.EXP: (lambda g, y, a: chain(g, y),),
    Code.LOG: (lambda g, y, a: chain_divide(g, a),),
    Code.LOG1P: (lambda g, y, a: chain_divide(g, add(a, 1)),),
    Code.LOG_GAMMA: (lambda g, y, a: chain(g, unary(Code.DIGAMMA, a)),),
    Code.SUM: (lambda g, y, a: _of_rows(g, a),),
    Code.MAX: (_of_max,),
    Code.CUMSUM: (
        lambda g, y, a: cumulative_sum(g.reshape((-1, y.step.argument))[:, ::-1], 1)[:, ::-1],
    ),
    Code.CORRELATE: (
        lambda g, y, a, b: chain(g, b) if g.size == 1 else convolve(g, b, full=True),
        lambda g, y, a, b: chain(g, a) if g.size == 1 else correlate(a, g),
    ),
    Code.SPAN_DOTS: (_of_spans,),
    Code.SPAN_SUM: (_of_spans,),
    Code.MATMUL: (_of_factor(second=False), _of_factor(second=True)),
    Code.KERNEL: (lambda g, y, *_: chain(g[0], y[1:]),),
    Code.POWER: (
        lambda g, y, a, b: chain(chain(g, b), power(a, subtract(b, 1))),
        lambda g, y, a, b: chain(chain(g, y), log(a)),
    ),
    Code.EXPM1: (lambda g, y, a: chain(g, exp(a)),),
    Code.SIGMOID: (lambda g, y, a: chain(g, multiply(y, unary(Code.SIGMOID, negative(a)))),),
    Code.SOFTPLUS: (lambda g, y, a: chain(g, unary(Code.SIGMOID, a)),),
    Code.SIN: (lambda g, y, a: chain(g, unary(Code.COS, a)),),
    Code.COS: (lambda g, y, a: negative(chain(g, unary(Code.SIN, a))),),
    Code.TANH: (lambda g, y, a: chain(g, subtract(1, multiply(y, y))),),
    Code.ERF: (lambda g, y, a: chain(g, _erf_derivative(a)),),
    Code.ERFC: (lambda g, y, a: negative(chain(g, _erf_derivative(a))),),
}


def _add_up(size: int, parts: list[tuple[int, Any]]) -> Any:
    """The sum of vectors, each of which starts somewhere in one of this size."""
    alike = defaultdict(list)
    for start, part in parts:
        alike[start, start + part.size].append(part)
    layers: list[tuple[int, list[Any]]] = []  # of parts that do not overlap, and where each ends
    for (start, end), own in sorted(alike.items(), key=lambda item: item[0]):
        free = next((i for i, (filled, _) in enumerate(layers) if filled <= start), None)
        filled, pieces = (0, []) if free is None else layers.pop(free)
        own.sort(key=lambda part: isinstance(part, Traced))  # constants add up at no cost
        layers.append((end, [*pieces, np.zeros(start - filled), reduce(add, own)]))
    return reduce(add, (join([*pieces, np.zeros(size - end)]) for end, pieces in layers))


def gradient(value: Any, point: Traced) -> Any:
    """The gradient of a traced scalar with respect to the tape's input."""
    if not isinstance(value, Traced):
        return np.zeros(point.size)
    received: dict[Step, list[tuple[int, Any]]] = defaultdict(list)
    received[value.step].append((value.start, np.ones(1)))
    tape = value.step.tape
    for step in reversed(list(tape.steps.values())):
        if step not in received or step is point.step:
            continue
        g, y = _add_up(step.size, received.pop(step)), Traced(step, tape.positions(step.size))
        if not isinstance(g, Traced) and not g.any():
            continue
        start = 0
        for i, operand in enumerate(step.operands):
            if isinstance(operand, Traced):
                if step.code == Code.JOIN:
                    received[operand.step].append((operand.start, g[start : start + operand.size]))
                elif pullback := _PULLBACKS[step.code][i]:
                    part = pullback(g, y, *step.operands).reshape(-1)
                    received[operand.step].append((operand.start, part))
            start += operand.size
    return _add_up(point.size, received[point.step] or [(0, np.zeros(1))])
