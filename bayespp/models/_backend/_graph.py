"""Reading and running PyTensor graphs without the seconds that compiling one takes."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayespp._types import Array

# PyTensor's settings are global, so threads that change them must take turns.
_lock = threading.RLock()


@contextmanager
def interpreted() -> Iterator[None]:
    """A context for one thread at a time, in which PyTensor's functions run in NumPy."""
    import pytensor

    with _lock, pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def evaluate(outputs: Any) -> Any:
    import pytensor

    with interpreted():
        return pytensor.function([], outputs)()


def over_draws(outputs: Sequence[Any], draws: Mapping[Any, Array]) -> list[Array]:
    """The outputs at each row of draws of some variables of their graph."""
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.replace import vectorize_graph
    from pytensor.graph.traversal import ancestors

    needed = set(ancestors(outputs, blockers=list(draws)))
    rows = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in draws if v in needed}
    # Cutting the graph first keeps a variable's parents from being drawn or vectorised in vain.
    cut = {v: v.type() for v in rows}
    apart = pytensor.graph.replace.clone_replace(list(outputs), cut)
    batched = vectorize_graph(apart, {cut[v]: row for v, row in rows.items()})
    with interpreted():
        run = pytensor.function(list(rows.values()), batched, on_unused_input="ignore")
    n = len(next(iter(draws.values())))
    values = run(*(draws[v].astype(v.dtype) for v in rows))
    return [
        np.broadcast_to(value, (n, *value.shape[value.ndim - output.ndim :]))
        for value, output in zip(values, outputs, strict=True)
    ]


def structure(outputs: Sequence[Any]) -> tuple[tuple[Any, ...], dict[str, Array]]:
    """What identifies a graph up to the values of its data, and those values by name."""
    from pytensor.compile import SharedVariable
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import toposort

    position: dict[Any, Any] = {}
    data: dict[str, Array] = {}

    def identify(variable: Any) -> Any:
        if variable in position:
            return position[variable]
        if isinstance(variable, Constant):
            value = variable.data
            if isinstance(value, np.ndarray | np.generic):
                return variable.type, value.shape, value.tobytes()
            return variable.type, repr(value) if value is None else id(variable)
        if isinstance(variable, SharedVariable):
            if variable.name is None:
                return variable  # it cannot be swapped, so it matches only itself
            data[variable.name] = variable.get_value(borrow=True)
        return variable.type, variable.name

    steps = []
    for i, node in enumerate(toposort(outputs)):
        steps.append((node.op, *map(identify, node.inputs)))
        position |= {output: (i, j) for j, output in enumerate(node.outputs)}
    return (*steps, *map(identify, outputs)), data
