"""Running PyTensor graphs without the seconds that compiling one takes."""

import functools
import gc
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ContextDecorator, contextmanager, suppress
from typing import Any

import numpy as np

from bayespp._arviz import arviz
from bayespp._types import Array
from bayespp.models._backend._tape._codes import Code
from bayespp.models._backend._tape._gradient import gradient
from bayespp.models._backend._tape._program import Program, assemble
from bayespp.models._backend._tape._traced import Tape, Traced, join
from bayespp.models._backend._tape._translate import UnknownOperation, translate

Shapes = Mapping[Any, tuple[int, ...]]

# PyTensor's settings are global, so threads that change them must take turns.
_lock = threading.RLock()


@contextmanager
def interpreted() -> Iterator[None]:
    """A context for one thread at a time, in which PyTensor's functions run in NumPy."""
    import pytensor

    with _lock, pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@functools.cache
def _import_samplers() -> None:
    """The collector would walk the growing heap again and again, for a fifth of the wait."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        arviz()
        import pymc  # noqa: F401
    finally:
        if collecting:
            gc.enable()


class _DoublePrecision(ContextDecorator):
    """Holds PyTensor's ``floatX`` at float64 while any thread is inside.

    In single precision large counts, and the pilots' factors, would be rounded.
    """

    _inside, _usual = 0, "float64"

    def __enter__(self) -> None:
        _import_samplers()
        from pytensor import config

        with _lock:
            if not self._inside:
                self._usual, config.floatX = config.floatX, "float64"
            self._inside += 1

    def __exit__(self, *_: Any) -> None:
        from pytensor import config

        with _lock:
            self._inside -= 1
            if not self._inside:
                config.floatX = self._usual


double_precision = _DoublePrecision()


def evaluate(outputs: Any) -> Any:
    """The value of a graph of constants and data, or of each in a list."""
    import pytensor

    with interpreted():
        with suppress(UnknownOperation):
            if isinstance(outputs, list):
                return [np.array(value) for value in translate(outputs, {}, strict=True)]
            return np.array(translate([outputs], {}, strict=True)[0])
        return pytensor.function([], outputs)()


def split(rows: Any, shapes: Shapes) -> dict[Any, Any]:
    """Each variable's part of the last axis, in its own shape."""
    parts, start = {}, 0
    for variable, shape in shapes.items():
        end = start + int(np.prod(shape))
        parts[variable] = rows[..., start:end].reshape((*rows.shape[:-1], *shape))
        start = end
    return parts


def _record(outputs: Sequence[Any], shapes: Shapes) -> tuple[Traced, list[Any]]:
    point = Tape().record(Code.INPUT, sum(int(np.prod(shape)) for shape in shapes.values()))
    with interpreted():
        return point, translate(outputs, split(point, shapes), strict=False)


def density_program(log_density: Any, shapes: Shapes) -> Program:
    """The log density followed by its gradient, from the flat point of these variables."""
    point, (value,) = _record([log_density], shapes)
    with np.errstate(all="ignore"):
        return assemble(point, join([value, gradient(value, point)], point.step.tape))


def over_draws(outputs: Sequence[Any], draws: Mapping[Any, Array]) -> list[Array]:
    """The outputs at each row of draws of some variables of their graph."""
    try:
        point, values = _record(outputs, {v: rows.shape[1:] for v, rows in draws.items()})
    except UnknownOperation:
        return _over_draws_in_numpy(outputs, draws)
    program = assemble(point, join(values, point.step.tape))
    table = program(np.hstack([rows.reshape(len(rows), -1) for rows in draws.values()]))
    parts = split(table, dict(enumerate(value.shape for value in values))).values()
    return [
        part if output.dtype.startswith("float") else part.astype(output.dtype)
        for part, output in zip(parts, outputs, strict=True)
    ]


def _over_draws_in_numpy(outputs: Sequence[Any], draws: Mapping[Any, Array]) -> list[Array]:
    import pytensor
    from pytensor.graph.replace import clone_replace

    # Cutting the graph keeps a variable's parents from being drawn in vain.
    cut = {v: v.type() for v in draws}
    with interpreted():
        apart = clone_replace(list(outputs), cut)
        run = pytensor.function(list(cut.values()), apart, on_unused_input="ignore")
    columns = [rows.astype(v.dtype) for v, rows in draws.items()]
    rows = [run(*values) for values in zip(*columns, strict=True)]
    return [np.array(column) for column in zip(*rows, strict=True)]
