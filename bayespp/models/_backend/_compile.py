"""A PyMC model's density as machine code, made once in a process for each structure of model.

nutpie's own `compile_pymc_model` spends over half a second on every ``pm.Data`` in wrappers that
cannot be cached. With the thin wrapper here, PyTensor's cache on disk holds nearly all the work.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.models._backend._graph import interpreted, structure

_KEPT_MODELS = 24
_STARTS = "starts of the variables in the point"
_compiled: dict[Any, "Compiled"] = {}

# The arrays are spelt out because numba unpacks a tuple of unlike ones very slowly.
_DENSITY = """
@njit
def with_data(point, table):
    return inner(point, {arrays})

def density(n, point, gradient, value, addresses):
    try:
        logp, slope = with_data(carray(point, (n,)), carray(addresses, ({entries},), np.int64))
    except Exception:
        return 1
    value[0] = logp.item()
    for i in range(n):
        gradient[i] = slope[i]
        if not np.isfinite(slope[i]):
            return 3
    return 0 if np.isfinite(value[0]) else 4
"""


@dataclass(frozen=True, eq=False)
class Compiled:
    """The log density and its gradient, from the flat point and the data that `names` lists."""

    density: Any
    names: tuple[str, ...]
    kinds: tuple[tuple[str, int], ...]  # each array's dtype and number of axes

    def arrays(self, data: dict[str, Array]) -> list[Array]:
        pairs = zip(self.names, self.kinds, strict=True)
        return [np.array(data[name], dtype, order="C") for name, (dtype, _) in pairs]

    @cached_property
    def native_density(self) -> Any:
        """`density` as the C function that nutpie calls, with an `address_table` for its data."""
        import numba
        from numba import types

        arrays, at = [], 0
        for dtype, ndim in self.kinds:
            shape = "".join(f"table[{at + 1 + axis}], " for axis in range(ndim))
            name = "bool_" if dtype == "bool" else dtype
            arrays.append(f"carray(pointer(table[{at}]), ({shape}), np.{name})")
            at += 1 + ndim
        space = {"carray": numba.carray, "njit": numba.njit, "np": np, "pointer": _pointer()}
        space["inner"] = self.density
        exec(_DENSITY.format(entries=at, arrays=", ".join(arrays)), space)
        vector = types.CPointer(types.double)
        signature = types.int64(types.int64, vector, vector, vector, types.voidptr)
        with warnings.catch_warnings():  # about PyTensor's code, which a user cannot change
            warnings.simplefilter("ignore", numba.NumbaPerformanceWarning)
            return numba.cfunc(signature)(space["density"])


def address_table(arrays: Sequence[Array]) -> Array:
    """Each array's address and shape. The caller must keep the arrays alive."""
    return np.array([n for a in arrays for n in (a.ctypes.data, *a.shape)], np.int64)


@cache
def _pointer() -> Any:
    from numba import types
    from numba.extending import intrinsic

    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def cast(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

        return types.voidptr(address), cast

    return pointer


@cache
def native_copy() -> Any:
    """The C function with which nutpie records a point, as it is."""
    import numba
    from numba import types

    vector = types.CPointer(types.double)

    @numba.cfunc(types.int64(types.int64, types.int64, vector, vector, types.voidptr))
    def copy(n: int, _: int, point: Any, record: Any, addresses: Any) -> int:
        for i in range(n):
            record[i] = point[i]
        return 0

    return copy


def _compile(model: Any, logp: Any, shapes: Sequence[Any]) -> Compiled:
    import pytensor
    import pytensor.tensor as pt
    from pymc.pytensorf import compile as compile_function
    from pytensor.compile import SharedVariable
    from pytensor.graph import clone_replace, rewrite_graph
    from pytensor.graph.traversal import graph_inputs

    point, starts = pt.dvector("point"), pt.lvector(_STARTS)
    pieces = {}
    for i, (value, shape) in enumerate(zip(model.value_vars, shapes, strict=True)):
        piece = point[starts[i] : starts[i + 1]] if value.ndim else point[starts[i]]
        pieces[value] = piece.reshape(shape) if shape else piece
    shared: list[Any] = [v for v in graph_inputs([logp]) if isinstance(v, SharedVariable)]
    data = {v: v.type() for v in shared if v.name is not None}
    logp = rewrite_graph(logp, include=("canonicalize", "stabilize"))
    slopes: Any = pt.grad(logp, model.value_vars, disconnected_inputs="ignore")
    # A shared variable with no name is part of the model's structure, and so a constant.
    fixed = {v: pt.constant(v.get_value()) for v in shared if v.name is None}
    gradient = pt.concatenate([slope.ravel() for slope in slopes])
    outputs = clone_replace([logp, gradient], pieces | data | fixed)
    inputs = [point, starts, *data.values()]
    # Fast maths rounds differently in new and cached code, so a seed would not repeat a run.
    with model, pytensor.config.change_flags(numba__fastmath=False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")  # harmless, if there is no g++
        warnings.filterwarnings("ignore", "PyTensor could not link")  # numba has its own BLAS
        density = compile_function(
            inputs, outputs, mode="NUMBA", on_unused_input="ignore"
        ).vm.jit_fn
    names = (_STARTS, *(v.name for v in data))
    kinds = tuple((v.dtype, v.ndim) for v in (starts, *data))
    return Compiled(density, names, kinds)


def compile_model(model: Any, shapes: Sequence[Any]) -> tuple[Compiled, list[Array]]:
    """The code and its data. A model that differs only in its ``pm.Data`` is not compiled again.

    `shapes` are those of the model's value variables.
    """
    starts = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
    # A vector whose length the graph leaves open may have another length next time.
    pairs = zip(model.value_vars, shapes, strict=True)
    shapes = [None if value.type.shape == (None,) else shape for value, shape in pairs]
    with interpreted():
        logp = model.logp()
        graph, data = structure([logp])
        key = (graph, *(value.name for value in model.value_vars), *shapes, model.check_bounds)
        compiled = _compiled.pop(key, None) or _compile(model, logp, shapes)
        _compiled[key] = compiled
        if len(_compiled) > _KEPT_MODELS:
            del _compiled[next(iter(_compiled))]
    return compiled, compiled.arrays(data | {_STARTS: starts})
