"""Recording a PyTensor graph on a tape. Ops are known by their classes' names, which outlast the
modules that hold them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from bayespp.models._backend._tape import _linear as linear
from bayespp.models._backend._tape._arithmetic import (
    add,
    divide,
    equal,
    exp,
    less,
    less_equal,
    log,
    log1p,
    log_add_exp,
    multiply,
    negative,
    power,
    subtract,
    unary,
    where,
)
from bayespp.models._backend._tape._codes import Code
from bayespp.models._backend._tape._traced import Traced, broadcast, join, mixed, tape_of


class UnknownOperation(NotImplementedError):
    """The graph has an operation that the tape lacks."""


def _not(x: Any) -> Any:
    return equal(x, 0)


def _times_log(logarithm: Callable[[Any], Any], x: Any, y: Any) -> Any:
    return where(equal(x, 0), 0, multiply(x, logarithm(y)))


def _erfcx(x: Any) -> Any:
    """Far out, where the product would overflow, by the asymptotic series."""
    square = multiply(x, x)
    series: Any = 1.0
    for k in (11, 9, 7, 5, 3, 1):
        series = subtract(1, multiply(divide(k / 2, square), series))
    far = divide(series, multiply(x, np.sqrt(np.pi)))
    return where(less(x, 25), multiply(exp(square), unary(Code.ERFC, x)), far)


_ON_ENTRIES: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(add, terms),
    "Mul": lambda *factors: reduce(multiply, factors),
    "Sub": subtract,
    "TrueDiv": divide,
    "Neg": negative,
    "Reciprocal": partial(divide, 1),
    "Pow": power,
    "Sqr": lambda x: multiply(x, x),
    "Identity": lambda x: x,
    "Second": lambda like, x: broadcast(x, np.broadcast_shapes(like.shape, x.shape)),
    "Exp": exp,
    "Log": log,
    "Log1p": log1p,
    "Log1mexp": lambda x: log(negative(unary(Code.EXPM1, x))),
    "Abs": lambda x: where(less(x, 0), negative(x), x),
    "Sign": lambda x: subtract(less(0, x), less(x, 0)),
    "Maximum": lambda a, b: where(less(a, b), b, a),
    "Minimum": lambda a, b: where(less(b, a), b, a),
    "Clip": lambda x, low, high: where(less(x, low), low, where(less(high, x), high, x)),
    "Switch": where,
    "LT": less,
    "LE": less_equal,
    "GT": lambda a, b: less(b, a),
    "GE": lambda a, b: less_equal(b, a),
    "EQ": equal,
    "NEQ": lambda a, b: _not(equal(a, b)),
    "IsNan": lambda x: _not(equal(x, x)),
    "IsInf": lambda x: add(equal(x, np.inf), equal(x, -np.inf)),
    "Erfcx": _erfcx,
    "XLogY": partial(_times_log, log),
    "XLog1PY": partial(_times_log, log1p),
    "LogAddExp": lambda *terms: reduce(log_add_exp, terms),
    "GammaLn": partial(unary, Code.LOG_GAMMA),
} | {
    name: partial(unary, Code[name.upper()])
    for name in ("Sqrt", "Expm1", "Sigmoid", "Softplus", "Sin", "Cos", "Tanh", "Erf", "Erfc")
}
_ON_ENTRIES |= {f"Scalar{name}": _ON_ENTRIES[name] for name in ("Maximum", "Minimum")}
_ON_TRUTHS: dict[str, Callable[..., Any]] = {
    "AND": multiply,
    "OR": lambda a, b: less(0, add(a, b)) if tape_of(a) and tape_of(b) else _either(a, b),
    "Invert": _not,
}


def _either(a: Any, b: Any) -> Any:
    constant, other = (b, a) if isinstance(a, Traced) else (a, b)
    return where(constant, 1, other)


def _perform(op: Any, node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def _require_constant(op: Any, *inputs: Any) -> None:
    if tape_of(*inputs):
        raise UnknownOperation(f"{op} with an index or size that depends on the parameters")


def _on_entries(op: Any, node: Any, *inputs: Any) -> Any:
    name, dtype = type(getattr(op, "scalar_op", op)).__name__, node.outputs[0].dtype
    if name == "Cast" and dtype == "bool":
        return _not(_not(inputs[0]))
    if name == "Cast" and ("float" in dtype or "float" not in node.inputs[0].dtype):
        return inputs[0]
    function = _ON_ENTRIES.get(name) or (dtype == "bool" and _ON_TRUTHS.get(name))
    if not function:
        raise UnknownOperation(name)
    return function(*inputs)


def _rearrange(op: Any, node: Any, x: Any, *given: Any) -> Any:
    _require_constant(op, *given)
    entries = x.reshape(-1)
    results = _perform(op, node, [np.arange(x.size).reshape(x.shape), *given])
    return [entries[places] for places in results]


def _update(op: Any, node: Any, x: Any, values: Any, *indices: Any) -> Any:
    from pytensor.tensor import subtensor

    _require_constant(op, *indices)
    if op.set_instead_of_inc:
        return mixed([x, values], lambda *places: _perform(op, node, [*places, *indices])[0])
    if getattr(op, "ignore_duplicates", False):
        raise UnknownOperation(f"{op} that ignores duplicates")
    places = np.arange(x.size).reshape(x.shape)
    if type(op).__name__ == "AdvancedIncSubtensor1":
        places = places[indices[0]]
    else:
        reader = getattr(subtensor, type(op).__name__.replace("Inc", ""))
        reader = reader(op.idx_list) if hasattr(op, "idx_list") else reader()
        places = np.asarray(_perform(reader, node, [places, *indices])[0])
    return add(x, linear.scatter(broadcast(values, places.shape), places, x.size).reshape(x.shape))


def _join(op: Any, node: Any, *parts: Any) -> Any:
    axis, parts = (op.axis, parts) if hasattr(op, "axis") else (int(parts[0]), parts[1:])
    return mixed(parts, lambda *places: np.concatenate(places, axis))


def _all(x: Any, axes: Any) -> Any:
    return _not(linear.total(_not(x), axes))


def _product(op: Any, node: Any, x: Any) -> Any:
    axes = range(x.ndim) if op.axis is None else op.axis
    kept = [axis for axis in range(x.ndim) if axis not in axes]
    rows = x.transpose([*axes, *kept]).reshape((-1, *(x.shape[axis] for axis in kept)))
    while (half := rows.shape[0] // 2) > 0:
        pairs = multiply(rows[:half], rows[half : 2 * half])
        rows = mixed([pairs, rows[2 * half :]], lambda *places: np.concatenate(places))
    return rows[0]


def _cumulative(op: Any, node: Any, x: Any) -> Any:
    if op.mode != "add":
        raise UnknownOperation(str(op))
    return linear.cumulative_sum(*((x.reshape(-1), 0) if op.axis is None else (x, op.axis)))


def _dot(op: Any, node: Any, a: Any, b: Any) -> Any:
    product = linear.matmul(a if a.ndim == 2 else a[None], b if b.ndim == 2 else b[:, None])
    return product.reshape(a.shape[:-1] + b.shape[1:])


def _convolve(op: Any, node: Any, a: Any, b: Any, full: Any = None) -> Any:
    return linear.convolve(a, b, op.mode == "full" if full is None else bool(full))


def _batched(op: Any, node: Any, *inputs: Any) -> Any:
    batch_ndim, core = op.batch_ndim(node), op.core_op
    batch = np.broadcast_shapes(*(x.shape[:batch_ndim] for x in inputs))
    if type(core).__name__ == "Dot" and all(x.ndim == batch_ndim + 2 for x in inputs):
        a, b = inputs
        if b.size == np.prod(b.shape[-2:]):  # one product serves the whole batch
            product = linear.matmul(a.reshape((-1, a.shape[-1])), b.reshape(b.shape[-2:]))
            return product.reshape((*a.shape[:-1], -1))
    inner = op._create_dummy_core_node(node.inputs)
    inputs = tuple(broadcast(x, batch + x.shape[batch_ndim:]) for x in inputs)
    each = [_apply(core, inner, [x[(*i, ...)] for x in inputs], False) for i in np.ndindex(batch)]
    return [join(parts).reshape(batch + parts[0].shape) for parts in zip(*each, strict=True)]


_REARRANGING = (
    "DimShuffle Reshape SpecifyShape Subtensor AdvancedSubtensor AdvancedSubtensor1 ExtractDiag "
    "Split Repeat"
)
_UNCHANGING = "TypeCastingOp ViewOp DeepCopyOp ScalarFromTensor TensorFromScalar Unbroadcast"
_RULES: dict[str, Any] = {
    **dict.fromkeys(_REARRANGING.split(), _rearrange),
    **dict.fromkeys(_UNCHANGING.split(), lambda op, node, x, *_: x),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"), _update),
    **dict.fromkeys(("Elemwise", "ScalarOp", "XLogY", "XLog1PY", "LogAddExp"), _on_entries),
    "Shape": lambda op, node, x: np.array(x.shape),
    "Shape_i": lambda op, node, x: np.array(x.shape[op.i]),
    "Alloc": lambda op, node, x, *shape: broadcast(x, tuple(map(int, shape))),
    "MakeVector": lambda op, node, *parts: join(parts),
    "Join": _join,
    "Sum": lambda op, node, x: linear.total(x, op.axis),
    "Mean": lambda op, node, x: divide(*(linear.total(y, op.axis) for y in (x, np.ones(x.shape)))),
    "Max": lambda op, node, x: linear.reduce_axes(Code.MAX, x, op.axis),
    "Min": lambda op, node, x: negative(linear.reduce_axes(Code.MAX, negative(x), op.axis)),
    "All": lambda op, node, x: _all(x, op.axis),
    "Any": lambda op, node, x: _not(_all(_not(x), op.axis)),
    "LogSumExp": lambda op, node, x: log(linear.total(exp(x), op.axis)),
    "Prod": _product,
    "CumOp": _cumulative,
    "Dot": _dot,
    "Convolve1d": _convolve,
    "Conv1d": _convolve,
    "Blockwise": _batched,
}


def _apply(op: Any, node: Any, inputs: list[Any], strict: bool) -> list[Any]:
    names = [kind.__name__ for kind in type(op).__mro__]
    rule = next((_RULES[name] for name in names if name in _RULES), None)
    traced = tape_of(*inputs) is not None
    if ("CheckParameterValue" in names and not strict) or ("CheckAndRaise" in names and traced):
        # As in PyMC's own samplers, a parameter out of range gives a density of zero.
        failed = [where(_all(x, None), 0, -np.inf) for x in inputs[1:]]
        return [reduce(add, failed, inputs[0])]
    if "OpFromGraph" in names and not (traced and rule):
        inner = dict(zip(op.inner_inputs, inputs, strict=True))
        return translate(op.inner_outputs, inner, strict=strict)
    if not traced and "HasInnerGraph" not in names:
        if "Elemwise" in names and node.outputs[0].dtype.startswith("float"):
            inputs = [x.astype(float) for x in inputs]  # NumPy's log of an int8 has 3 digits
        return _perform(op, node, inputs)
    if hasattr(op, "on_tape"):
        return [op.on_tape(*inputs)]
    if rule is None:
        raise UnknownOperation(str(op))
    results = rule(op, node, *inputs)
    return results if isinstance(results, list) else [results]


def _typed(value: Any, variable: Any) -> Any:
    """A constant as the array that ops expect. Floats keep double precision."""
    dtype = getattr(variable.type, "dtype", None)
    if isinstance(value, Traced) or dtype is None:
        return value
    return np.asarray(value, "float64" if dtype.startswith("float") else dtype)


def translate(outputs: Sequence[Any], given: Mapping[Any, Any], *, strict: bool) -> list[Any]:
    """Each output as a traced array, or as a NumPy array if no traced input bears on it.

    If `strict`, a constant that fails one of PyMC's checks raises its error.
    """
    from pytensor.graph.basic import Constant

    values = dict(given)
    pending = list(outputs)
    while pending:
        variable = pending[-1]
        node = variable.owner
        if variable in values:
            pending.pop()
        elif node is None:
            if not isinstance(variable, Constant) and not hasattr(variable, "get_value"):
                raise UnknownOperation(f"the unset input {variable}")
            data = (
                variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)
            )
            values[variable] = _typed(data, variable)
        elif missing := [x for x in node.inputs if x not in values]:
            pending += missing
        else:
            with np.errstate(all="ignore"):
                results = _apply(node.op, node, [values[x] for x in node.inputs], strict)
                for output, result in zip(node.outputs, results, strict=True):
                    values.setdefault(output, _typed(result, output))
    return [values[output] for output in outputs]
