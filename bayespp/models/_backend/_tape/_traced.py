"""Arrays that depend on the point, as records of the steps that compute them.

Shapes and data are known while recording. So all that depends on data alone is a NumPy array, and
indexing, reshaping and broadcasting move only positions, until arithmetic needs entries in a row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.models._backend._tape._codes import Code

_MOST_COMPARED = 2**16  # entries of a constant that is recognised by value; larger ones by identity


@dataclass(eq=False)
class Step:
    """One instruction and the flat vector that it yields."""

    tape: "Tape"
    order: int
    code: Code
    size: int
    operands: tuple[Any, ...]  # each an array, or traced entries that lie in a row
    argument: int = 0
    positive: bool = False  # above zero, but for underflow


@dataclass(eq=False)
class Tape:
    """The steps so far, in order. A step that is asked for twice is recorded once."""

    steps: dict[Any, Step] = field(default_factory=dict)
    foreign: list[Any] = field(default_factory=list)  # functions whose addresses steps hold
    _counting: Array = field(default_factory=lambda: np.arange(0))

    def positions(self, size: int) -> Array:
        if size > self._counting.size:
            self._counting = np.arange(2 * size)
        return self._counting[:size]

    def record(
        self, code: Code, size: int, *operands: Any, argument: int = 0, positive: bool = False
    ) -> "Traced":
        operands = tuple(map(in_a_row, operands))
        key = (code, size, argument, *map(_identity, operands))
        if key not in self.steps:
            self.steps[key] = Step(self, len(self.steps), code, size, operands, argument, positive)
        return Traced(self.steps[key], self.positions(size))


@dataclass(frozen=True, eq=False)
class Traced:
    """The entries of a step's result at the positions `index`, whose shape is this array's."""

    step: Step
    index: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def size(self) -> int:
        return self.index.size

    @property
    def ndim(self) -> int:
        return self.index.ndim

    @property
    def start(self) -> int:
        return int(self.index.flat[0])

    def __getitem__(self, where: Any) -> Any:
        return moved(self, lambda index: index[where])

    def reshape(self, shape: Any) -> Any:
        return Traced(self.step, self.index.reshape(shape))

    def transpose(self, axes: Any = None) -> Any:
        return Traced(self.step, self.index.transpose(axes))


def _identity(operand: Any) -> Any:
    if isinstance(operand, Traced):
        return operand.step, operand.start, operand.size
    return (operand.dtype, operand.tobytes()) if operand.size <= _MOST_COMPARED else id(operand)


def tape_of(*arrays: Any) -> Tape | None:
    """None if all are constants."""
    return next((x.step.tape for x in arrays if isinstance(x, Traced)), None)


def moved(x: Any, move: Callable[[Array], Array]) -> Any:
    """The result of a function that only picks, repeats or rearranges entries."""
    if not isinstance(x, Traced):
        return move(x)
    index = np.asarray(move(x.index))
    return Traced(x.step, index) if index.size else np.zeros(index.shape)


def broadcast(x: Any, shape: tuple[int, ...]) -> Any:
    return x if x.shape == shape else moved(x, lambda entries: np.broadcast_to(entries, shape))


def single(x: Any) -> Any:
    """The one value that fills an array, or None if there are several."""
    entries = x.index if isinstance(x, Traced) else x
    if entries.size > 1 and any(entries.strides):
        first = entries.flat[0]
        if entries.flat[-1] != first or (entries != first).any():
            return None
    return moved(x, lambda entries: np.asarray(entries.flat[0])) if entries.size else None


def lies_in_a_row(x: Traced) -> bool:
    index, start = x.index.ravel(), x.start
    if index[-1] != start + index.size - 1:
        return False
    return index.size < 3 or bool(
        (index == x.step.tape.positions(x.step.size)[start:][: x.size]).all()
    )


def in_a_row(x: Any) -> Any:
    """The flat entries, next to each other in memory."""
    if not isinstance(x, Traced):
        return np.ascontiguousarray(x).reshape(-1)
    if lies_in_a_row(x):
        return x.reshape(-1)
    tape, low, high = x.step.tape, int(x.index.min()), int(x.index.max())
    source = Traced(x.step, tape.positions(high + 1)[low:])
    if low == high:
        return tape.record(Code.FILL, x.size, source, positive=x.step.positive)
    places = (x.index - low).astype(np.int64)
    return tape.record(Code.GATHER, x.size, source, places, positive=x.step.positive)


def made_by(x: Any, code: Code) -> list[Any] | None:
    """If an operation on single entries made x, its operands, arranged as x is."""
    if not isinstance(x, Traced):
        return None
    step = x.step
    if step.code == Code.GATHER:
        return made_by(step.operands[0][step.operands[1][x.index]], code)
    if step.code != code:
        return None
    return [
        operand[x.index] if operand.size == step.size else broadcast(operand[0], x.shape)
        for operand in step.operands
    ]


def is_positive(x: Any) -> bool:
    return x.step.positive if isinstance(x, Traced) else bool((x > 0).all())


def join(parts: Sequence[Any], tape: Tape | None = None) -> Any:
    """All the entries in one vector. Given a tape, the result is traced even if constant."""
    parts = [x if isinstance(x, Traced) else np.asarray(x, float) for x in parts if np.size(x)]
    tape = tape or tape_of(*parts)
    if tape is None:
        return np.concatenate([np.empty(0), *(x.ravel() for x in parts)])
    if all(isinstance(x, Traced) and x.step is parts[0].step for x in parts):
        return Traced(parts[0].step, np.concatenate([x.index.ravel() for x in parts]))
    size = sum(x.size for x in parts)
    return tape.record(Code.JOIN, size, *parts, positive=all(map(is_positive, parts)))


def mixed(parts: Sequence[Any], move: Callable[..., Array]) -> Any:
    """As `moved`, for a function of several arrays."""
    ends = np.cumsum([0, *(x.size for x in parts)])
    places = [np.arange(x.size).reshape(x.shape) + end for x, end in zip(parts, ends, strict=False)]
    return join(parts)[np.asarray(move(*places))]
