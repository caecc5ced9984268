"""A tape laid out in memory for the interpreter."""

import ctypes
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.models._backend._tape._codes import Code
from bayespp.models._backend._tape._traced import Step, Traced, in_a_row

_ALIGNMENT = 4  # numbers in a vector register


@cache
def c_function(name: str) -> Any:
    """One of the interpreter's functions, all of whose five arguments are integers, for ctypes."""
    from numba import int64

    from bayespp.models._backend._tape import _interpreter

    function, signature = getattr(_interpreter, name), (int64,) * 5
    function.compile(signature)
    built = function.overloads[signature]
    address = built.library.get_pointer_to_function(built.fndesc.llvm_cfunc_wrapper_name)
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 5)(address)


@dataclass(frozen=True, eq=False)
class Program:
    """A function from a vector of `n_inputs` numbers to one of `n_outputs`."""

    n_inputs: int
    n_outputs: int
    instructions: Array
    constants: list[Any]  # kept alive, since the instructions hold their addresses

    def __call__(self, points: Array) -> Array:
        """The outputs for each row of inputs."""
        points = np.ascontiguousarray(points, float).reshape(-1, self.n_inputs)
        outputs = np.empty((len(points), self.n_outputs))
        run, program = c_function("run"), self.instructions.ctypes.data
        point, output = points.ctypes.data, outputs.ctypes.data
        for _ in range(len(points)):
            run(self.n_inputs, point, output + 8, output, program)
            point, output = point + 8 * self.n_inputs, output + 8 * self.n_outputs
        return outputs


def _last_uses(output: Step) -> dict[Step, Step | None]:
    """The steps that the output needs, in order, each with the last step that reads it."""
    last: dict[Step, Step | None] = {output: None}
    steps = list(output.tape.steps.values())
    for step in reversed(steps):
        if step in last:
            for operand in step.operands:
                if isinstance(operand, Traced):
                    last.setdefault(operand.step, step)
    return {step: last[step] for step in steps if step in last}


def assemble(point: Traced, output: Traced) -> Program:
    """Give each step a place in the work space, reusing places so that it stays in the cache."""
    from bayespp.models._backend._tape._interpreter import WIDTH

    def room(step: Step) -> int:
        return -(-step.size // _ALIGNMENT) * _ALIGNMENT

    output = in_a_row(output)
    last_use = _last_uses(output.step)
    offsets, used = {point.step: 0}, room(point.step)
    free: dict[int, list[int]] = defaultdict(list)
    constants, rows = list(point.step.tape.foreign), []

    def place(operand: Any) -> int:
        if isinstance(operand, Traced):
            return ~(8 * (offsets[operand.step] + operand.start))
        constants.append(operand)
        return int(operand.ctypes.data)

    for step in last_use:
        if step is point.step:
            continue
        if free[room(step)]:
            offsets[step] = free[room(step)].pop()
        else:
            offsets[step], used = used, used + room(step)
        start = offsets[step]
        if step.code == Code.JOIN:
            for part in step.operands:
                rows.append([Code.COPY, part.size, 0, ~(8 * start), place(part)])
                start += part.size
        else:
            operands = map(place, step.operands)
            rows.append([step.code, step.size, step.argument, ~(8 * start), *operands])
        for read in dict.fromkeys(x.step for x in step.operands if isinstance(x, Traced)):
            if last_use[read] is step:
                free[room(read)].append(offsets[read])
    header = [len(rows), used, offsets[output.step] + output.start, output.size]
    instructions = np.array([row + [0] * (WIDTH - len(row)) for row in (header, *rows)], np.int64)
    return Program(point.size, output.size, instructions, constants)
