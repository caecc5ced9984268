"""The product with a matrix whose columns are each zero outside one span, as wavelets are.

This module imports PyTensor, so it is itself imported only while a model is being built.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayespp._arviz import register_numba
from bayespp._numerics._compiled import compiled
from bayespp._types import Array
from bayespp.models._backend._tape import _linear as linear

# PyTensor's cache on disk does not see these kernels change: raise this number when they do.
_KERNEL_VERSION = 1


@compiled()
def _product(x: Array, entries: Array, spans: Array) -> Array:
    result, at = np.zeros(spans[:, 1].max()), 0
    for j in range(x.size):
        rows = result[spans[j, 0] : spans[j, 1]]
        column, weight = entries[at : at + rows.size], x[j]
        for i in range(rows.size):
            rows[i] += weight * column[i]
        at += rows.size
    return result


@compiled()
def _transposed_product(y: Array, entries: Array, spans: Array) -> Array:
    result, at = np.empty(len(spans)), 0
    for j in range(result.size):
        rows = y[spans[j, 0] : spans[j, 1]]
        column, whole = entries[at : at + rows.size], rows.size - rows.size % 4
        a = b = c = d = 0.0  # four sums overlap in time, and round alike in every build
        for i in range(0, whole, 4):
            a += rows[i] * column[i]
            b += rows[i + 1] * column[i + 1]
            c += rows[i + 2] * column[i + 2]
            d += rows[i + 3] * column[i + 3]
        for i in range(whole, rows.size):
            a += rows[i] * column[i]
        result[j] = a + b + c + d
        at += rows.size
    return result


class _SpanProduct(Op):
    __props__ = ("transposed",)
    gufunc_signature = "(i),(e),(j,2)->(o)"

    def __init__(self, transposed: bool) -> None:
        self.transposed = transposed

    @property
    def kernel(self) -> Any:
        return _transposed_product if self.transposed else _product

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.kernel(*inputs)

    def on_tape(self, x: Any, entries: Array, spans: Array) -> Any:
        size = len(spans) if self.transposed else int(spans[:, 1].max())
        return linear.span_product(x, entries, spans, size, self.transposed)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        spans = arguments[-2].inputs[2]  # the node comes last but one in PyTensor 2 and 3
        return [(spans.shape[0] if self.transposed else spans[:, 1].max(),)]

    def pullback(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        data = [grad_undefined(self, i, inputs[i]) for i in (1, 2)]
        return [_SpanProduct(not self.transposed)(output_grads[0], *inputs[1:]), *data]

    L_op = pullback  # its name before PyTensor 3


register_numba(_SpanProduct, lambda op: op.kernel, _KERNEL_VERSION)


def span_product(name: str, matrix: Array, coefficients: Any) -> Any:
    """``matrix @ coefficients`` in the open model, at the cost of the spans alone."""
    spans = linear.column_ends(matrix)
    spans[0] = 0, len(matrix)  # which tells the kernel the number of rows
    entries = pm.Data(f"{name}_basis", linear.span_entries(matrix, spans))
    return _SpanProduct(transposed=False)(coefficients, entries, pm.Data(f"{name}_spans", spans))
