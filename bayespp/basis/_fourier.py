"""Cosine and trigonometric bases on a box of any dimension, with fast sums over points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import finufft
import numpy as np

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.basis._product import along_axes

_DIRECT_TERMS = 200  # up to here a matrix of values beats a transform
_CHUNK_VALUES = 2**21


def _options(reach: Any) -> dict[str, Any]:
    # Rounding in the phases limits the accuracy. One thread sums in one order, so results repeat.
    return {"isign": 1, "eps": max(1e-12, 2e-15 * max(reach)), "nthreads": 1}


def _native(values: Array, dtype: type) -> Array:
    """Older FINUFFT tests a type by identity, which one that was unpickled fails."""
    return np.ascontiguousarray(values, dtype).view(dtype)


def fourier_sums(phases: Array, weights: Array, reach: Any) -> Array:
    """Sum ``weights * exp(i m . phase)`` over rows of phases, for each m from -reach to reach.

    Leading axes of `weights` are kept. The cost is linear in points plus frequencies.
    """
    shape = tuple(2 * int(r) + 1 for r in reach)
    if not len(phases):
        return np.zeros(weights.shape[:-1] + shape, dtype=complex)
    transform = getattr(finufft, f"nufft{len(shape)}d1")
    sums = transform(*_native(phases.T, float), _native(weights, complex), shape, **_options(reach))
    return sums.reshape(weights.shape[:-1] + shape)


@dataclass(frozen=True, eq=False)
class FourierBasis(Stored, tag="basis.FourierBasis"):
    """Functions that are products over axes of ``Re(amplitude * exp(i * index * phase))``.

    Blurring, averaging over bins and differentiating change only the amplitudes. Functions are
    sorted by `level`, the lowest dimension parameter that includes them.
    """

    origin: Array
    period: Array
    index: Array  # (function, axis)
    amplitude: Array  # (function, axis), complex
    level: Array

    @classmethod
    def on_box(
        cls,
        bounds: Sequence[tuple[float, float]],
        periodic: bool,
        terms: int,
        cells: Sequence[int] | None = None,
    ) -> "FourierBasis":
        """Whole levels, of at most `terms` orthogonal functions that each have mean square 1.

        A level is a cycle across the box if periodic, and half of one otherwise. `cells` is the
        shape of a grid of square cells: no function is finer, and levels are alike in all
        directions.
        """
        low, high = np.array(bounds, dtype=float).T
        shape = np.full(low.size, terms + 1) if cells is None else np.array(cells)
        aspect = shape / shape.max()
        top = min(terms, (2 * terms / aspect.prod()) ** (1 / low.size)) / (2 if periodic else 1)
        reach = np.minimum(np.ceil(top * aspect), (shape - 1) // (2 if periodic else 1)).astype(int)
        # As in the thesis, a negative index stands for the sine.
        ranges = [np.arange(-r if periodic else 0, r + 1) for r in reach]
        signed = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, low.size)
        level = np.ceil(np.linalg.norm(signed / aspect, axis=1) - 1e-9).astype(int)
        order = np.argsort(level, kind="stable")
        if order.size > terms:
            order = order[level[order] < level[order[terms]]]
        signed = signed[order]
        amplitude = np.where(signed == 0, 1, np.sqrt(2) * np.where(signed > 0, 1, -1j))
        period = (high - low) * (1 if periodic else 2)
        return cls(low, period, np.abs(signed), amplitude, level[order])

    def __len__(self) -> int:
        return self.level.size

    @property
    def frequency(self) -> Array:
        """Radians per unit, by function and axis."""
        return 2 * np.pi * self.index / self.period

    @property
    def mean_square(self) -> Array:
        """Of each function, over a whole period."""
        return np.prod(np.abs(self.amplitude) ** 2 / np.where(self.index > 0, 2, 1), axis=1)

    def terms_to(self, level: int | Array) -> Array:
        """The number of functions up to a level."""
        return np.searchsorted(self.level, level, side="right")

    def take(self, which: slice | Array) -> "FourierBasis":
        fields = {name: getattr(self, name)[which] for name in ("index", "amplitude", "level")}
        return self._replace(**fields)

    def filtered(self, gain: Array | complex) -> "FourierBasis":
        return self._replace(amplitude=self.amplitude * gain)

    def averaged(self, widths: Array | float) -> "FourierBasis":
        """The functions' means over a cell of these widths round each point."""
        return self.filtered(np.sinc(self.index * widths / self.period))

    def derivative(self, axis: int = 0) -> "FourierBasis":
        return self.filtered(np.where(np.arange(self.origin.size) == axis, 1j * self.frequency, 1))

    def phases(self, points: Array) -> Array:
        rows = points.reshape(len(points), self.origin.size)
        return (rows - self.origin) * (2 * np.pi / self.period)

    def design(self, points: Array) -> Array:
        """The matrix of values, with a row for each point."""
        values = np.ones((len(points), len(self)))
        for phase, index, amplitude in zip(
            self.phases(points).T, self.index.T, self.amplitude.T, strict=True
        ):
            values *= np.abs(amplitude) * np.cos(np.outer(phase, index) + np.angle(amplitude))
        return values

    def _exponentials(self, half: bool = False) -> Iterator[tuple[Array, Array]]:
        """Signed indices and factors of complex exponentials that add up to the functions.

        With `half`, conjugates are left out and it is the real parts that add up.
        """
        n = self.origin.size
        for signs in list(product((1, -1), repeat=n))[: 2 ** (n - half)]:
            factors = np.where(np.array(signs) > 0, self.amplitude, self.amplitude.conj())
            yield self.index * signs, factors.prod(axis=1) / 2 ** (n - half)

    def _lattice(self, points: Array) -> tuple[list[Array], Array, Array, Array] | None:
        """For points that fill much of a grid in space, where a small matrix an axis is quickest.

        Returns those matrices, each point's flat node, and each function's flat place and size.
        """
        if self.origin.size == 1 or len(points) < 256:
            return None
        marks = [np.unique(column, return_inverse=True) for column in self.phases(points).T]
        shape = [values.size for values, _ in marks]
        if np.prod(shape, dtype=float) > 4 * len(points):
            return None
        factors, places = [], []
        for (phase, _), index, amplitude in zip(marks, self.index.T, self.amplitude.T, strict=True):
            kinds, place = np.unique(index + 1j * np.angle(amplitude), return_inverse=True)
            factors.append(np.cos(np.outer(phase, kinds.real) + kinds.imag))
            places.append(place)
        return (
            factors,
            np.ravel_multi_index([node for _, node in marks], shape),
            np.ravel_multi_index(places, [factor.shape[1] for factor in factors]),
            np.abs(self.amplitude).prod(axis=1),
        )

    def sums(self, points: Array, weights: Array) -> Array:
        """The weighted sum of each function over the points. Leading axes of weights are kept."""
        if lattice := self._lattice(points):
            factors, node, place, gain = lattice
            size = np.prod([len(factor) for factor in factors])
            rows = [np.bincount(node, row, size) for row in weights.reshape(-1, len(points))]
            sums = along_axes([factor.T for factor in factors], np.array(rows))[:, place] * gain
            return sums.reshape(*weights.shape[:-1], len(self))
        reach = self.index.max(axis=0)
        moments = fourier_sums(self.phases(points), weights, reach)
        parts = [f * moments[(..., *(m + reach).T)] for m, f in self._exponentials(half=True)]
        return np.sum(parts, axis=0).real

    def gram(self, points: Array, weights: Array, *, diagonal: bool = False) -> Array:
        """The weighted sum over the points of each product of two functions, or of each square."""
        reach = 2 * self.index.max(axis=0)
        moments = fourier_sums(self.phases(points), weights, reach)
        strides = np.array(moments.strides) // moments.itemsize
        flat, column = moments.ravel(), (slice(None) if diagonal else (slice(None), None))
        total = np.zeros((len(self),) * (1 if diagonal else 2))
        for (m, f), (n, g) in product(self._exponentials(half=True), self._exponentials()):
            total += (f[column] * g * flat[((m + reach) @ strides)[column] + n @ strides]).real
        return total

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        """Series at the points: a row of values for each row of coefficients."""
        rows = np.atleast_2d(coefficients)
        values = np.empty((len(rows), len(points)))
        if lattice := self._lattice(points):
            factors, node, place, gain = lattice
            size = np.prod([factor.shape[1] for factor in factors])
            step = max(1, _CHUNK_VALUES // max(len(points), size))
            for i in range(0, len(rows), step):
                modes = np.array(
                    [np.bincount(place, row * gain, size) for row in rows[i : i + step]]
                )
                values[i : i + step] = along_axes(factors, modes)[:, node]
        elif len(self) <= _DIRECT_TERMS and len(self) <= 30 * len(rows):
            step = _CHUNK_VALUES // len(self)
            for i in range(0, len(points), step):
                values[:, i : i + step] = rows @ self.design(points[i : i + step]).T
        else:
            reach = self.index.max(axis=0)
            transform = getattr(finufft, f"nufft{reach.size}d2")
            columns = _native(self.phases(points).T, float)
            step = max(1, _CHUNK_VALUES // max(len(points), int(np.prod(2 * reach + 1))))
            for i in range(0, len(rows), step):
                part = rows[i : i + step]
                modes = np.zeros((len(part), *(2 * reach + 1)), dtype=complex)
                for m, f in self._exponentials(half=True):
                    where: Any = (slice(None), *(m + reach).T)
                    np.add.at(modes, where, part * f)
                values[i : i + step] = transform(*columns, modes, **_options(reach)).real
        return values.reshape(*coefficients.shape[:-1], len(points))
