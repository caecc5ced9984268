"""A log likelihood that NumPy code computes, as a term of a PyMC model. This imports PyTensor."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayespp._types import Array

Likelihood = Callable[[Array, Array, Array], Array]
_LARGEST_LOG = 200.0


class _ValueAndScore(Op):
    """The data are inputs and not part of the operation, so one compiled model serves all data."""

    __props__ = ("function",)

    def __init__(self, function: Likelihood) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dvector()])

    def run(self, logs: Array, table: Array, settings: Array) -> Array:
        """Where a trajectory flies off, the likelihood is 0."""
        if np.abs(logs).max() < _LARGEST_LOG:
            try:
                with np.errstate(all="ignore"):
                    found = self.function(logs, np.array(table, order="C"), np.array(settings))
                if np.isfinite(found).all():
                    return found
            except np.linalg.LinAlgError:
                pass
        return np.append(-np.inf, np.zeros(logs.size))

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.run(*inputs)

    def pullback(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        """Only the value, the first entry, enters a model."""
        data = [grad_undefined(self, i, inputs[i]) for i in (1, 2)]
        return [output_grads[0][0] * outputs[0][1:], *data]

    L_op = pullback  # its name before PyTensor 3


@numba_funcify.register(_ValueAndScore)
def _compile(op: _ValueAndScore, **_: Any) -> Any:
    run = op.run

    @numba.njit
    def call(logs: Array, table: Array, settings: Array) -> Array:
        with numba.objmode(found="float64[::1]"):
            found = run(logs, table, settings)
        return found

    return call


def log_likelihood(function: Likelihood, logs: Any, table: Any, settings: Any) -> Any:
    """`function(logs, table, settings)` gives the value, followed by its gradient in `logs`."""
    found: Any = _ValueAndScore(function)(logs, table, settings)
    return found[0]
