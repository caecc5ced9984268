"""A log likelihood that code of our own computes, as a term of a PyMC model.

This module imports PyTensor, so it is itself imported only while a model is being built.
"""

import ctypes
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayespp._numerics._compiled import compiled
from bayespp._types import Array
from bayespp.models._backend._tape import _linear as linear
from bayespp.models._backend._tape._intrinsics import call_fortran, to_bits

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


@compiled()
def _call_back(x: Array, table: Array, settings: Array, gradient: Array) -> float:
    """A kernel that calls Python, at the address whose bits `settings` holds."""
    found = np.empty(x.size + 1)
    found[0] = np.nan
    call_fortran(to_bits(settings[0]), (np.int64(x.ctypes.data), np.int64(found.ctypes.data)))
    for i in range(x.size):
        gradient[i] = found[i + 1]
    return found[0]


class _ValueAndGradient(Op):
    def __init__(self, function: Any) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dvector()])

    def run(self, x: Array, table: Array, settings: Array) -> Array:
        """Where a trajectory flies off, the likelihood is 0."""
        x, found = np.array(x, float), np.full(x.size + 1, np.nan)
        try:
            if numba.extending.is_jitted(self.function):
                data = (np.array(array, float, order="C") for array in (table, settings))
                found[0] = self.function(x, *data, found[1:])
            else:
                with np.errstate(all="ignore"):
                    found[0], found[1:] = self.function(x)
        except (ArithmeticError, np.linalg.LinAlgError):
            pass
        return found if np.isfinite(found).all() else np.append(-np.inf, np.zeros(x.size))

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.run(*inputs)

    def on_tape(self, x: Any, table: Array, settings: Array) -> Any:
        if numba.extending.is_jitted(self.function):
            return linear.call(self.function, x, table, settings)
        given, wanted = ctypes.c_double * x.size, ctypes.c_double * (x.size + 1)

        @_Callback
        def callback(point: int, found: int) -> None:
            values = self.run(np.frombuffer(given.from_address(point)), table, settings)
            np.frombuffer(wanted.from_address(found))[:] = values

        x.step.tape.foreign.append(callback)
        address = np.array([ctypes.cast(callback, ctypes.c_void_p).value], np.int64)
        return linear.call(_call_back, x, table, address.view(float))

    def pullback(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        """Only the value, the first entry, enters a model."""
        data = [grad_undefined(self, i, inputs[i]) for i in (1, 2)]
        return [output_grads[0][0] * outputs[0][1:], *data]

    L_op = pullback  # its name before PyTensor 3


@numba_funcify.register(_ValueAndGradient)
def _compile(op: _ValueAndGradient, **_: Any) -> Any:
    """For a user who samples the built model with PyMC or nutpie."""
    run = op.run

    @numba.njit
    def call(x: Array, table: Array, settings: Array) -> Array:
        with numba.objmode(found="float64[::1]"):
            found = run(x, table, settings)
        return found

    return call


def log_likelihood(function: Any, x: Any, table: Any = None, settings: Any = None) -> Any:
    """The scalar that `function` computes from the vector x.

    A numba function is called as ``function(x, table, settings, gradient)``, on a matrix and a
    vector of data. It returns the value and fills the gradient in x, and chains run it at once.
    Any other is called as ``function(x)`` and returns both, under Python's lock.
    """
    table = np.zeros((1, 1)) if table is None else table
    settings = np.zeros(1) if settings is None else settings
    found: Any = _ValueAndGradient(function)(x, table, settings)
    return found[0]
