"""Orthogonal wavelets as functions of a continuous argument, in any number of dimensions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pywt
from scipy import sparse

from bayespp._io._stored import Stored
from bayespp._types import Array

_DEPTH = 14  # functions are tabulated at multiples of 2 ** -_DEPTH
_CHUNK_VALUES = 2**21
_ALIASES = {"db1": "haar"} | {f"d{2 * q}": f"db{q}" if q > 1 else "haar" for q in range(1, 39)}


def wavelet_name(wavelet: Any) -> str:
    """PyWavelets' name. Daubechies' own count taps, so D4 is ``"db2"``."""
    name = _ALIASES.get(wavelet.lower(), wavelet.lower()) if isinstance(wavelet, str) else None
    if not any(name in pywt.wavelist(family) for family in ("haar", "db", "sym", "coif")):
        raise ValueError(
            f"wavelet={wavelet!r} is not a compactly supported orthogonal wavelet. Use 'haar', "
            "'D4' (which is 'db2'), or another of PyWavelets' 'db', 'sym' or 'coif' names."
        )
    return str(name)


@cache
def support_length(wavelet: str) -> int:
    return int(pywt.Wavelet(wavelet).rec_len) - 1


def orientations(ndim: int) -> list[tuple[int, ...]]:
    """Which axes take the mother wavelet; the first, with none, is the scaling function."""
    return list(product((0, 1), repeat=ndim))


@cache
def tables(wavelet: str) -> Array:
    """Father and mother across their support, exact at the dyadic points.

    PyWavelets' cascade only converges to these values, and a flat rate must give zero details.
    """
    if wavelet == "haar":
        x = np.arange(2**_DEPTH + 1) / 2**_DEPTH
        return np.array([np.ones_like(x), np.where(x < 0.5, 1.0, -1.0)])
    filters = np.sqrt(2) * np.array(pywt.Wavelet(wavelet).filter_bank[2:])
    length = support_length(wavelet)
    # At the integers, the dilation equation is an eigenvector problem.
    taps = 2 * np.arange(length + 1)[:, None] - np.arange(length + 1)
    dilation = np.where((taps >= 0) & (taps <= length), filters[0][taps.clip(0, length)], 0)
    system = np.vstack([dilation - np.eye(length + 1), np.ones(length + 1)])
    father = np.linalg.lstsq(system, np.eye(length + 2)[-1])[0]
    for depth in range(_DEPTH):
        both = np.zeros((2, 2 * father.size - 1))
        for k in range(length + 1):
            both[:, k << depth : (k << depth) + father.size] += filters[:, k, None] * father
        father = both[0]
    return both


@cache
def _integrals(wavelet: str) -> Array:
    values = tables(wavelet)
    return (np.cumsum(values, axis=1) - (values + values[:, :1]) / 2) / 2**_DEPTH


@cache
def cell_energies(wavelet: str) -> Array:
    """The integrals of the squared father and mother over each unit of their support."""
    squares = tables(wavelet)[:, :-1].reshape(2, support_length(wavelet), -1) ** 2
    return squares.sum(axis=2) / squares.sum(axis=(1, 2))[:, None]


def _interpolate(table: Array, x: Array) -> Array:
    position = x * 2**_DEPTH
    left = position.astype(np.intp).clip(0, table.size - 2)
    low = table[left]
    return low + (position - left) * (table[left + 1] - low)


def _values(wavelet: str, mother: int, x: Array, width: float) -> Array:
    if wavelet == "haar":
        return np.where(x < 0.5, 1.0, -1.0) if mother else np.ones_like(x)
    if not width:
        return _interpolate(tables(wavelet)[mother], x)
    area = _integrals(wavelet)[mother]
    return (_interpolate(area, x + width / 2) - _interpolate(area, x - width / 2)) / width


@dataclass(frozen=True)
class Lattice(Stored, tag="basis.Lattice"):
    """The translates that meet the unit box, which level 0's support spans.

    Level j cuts each axis into ``support * 2**j`` cells. A shifted lattice starts `offsets`
    level-0 cells before the box, and has one more of them. Functions are not normalised, so a
    scaling coefficient is on the scale of the curve.
    """

    wavelet: str
    offsets: tuple[float, ...]

    @property
    def ndim(self) -> int:
        return len(self.offsets)

    @property
    def support(self) -> int:
        return support_length(self.wavelet)

    def cell_shape(self, level: int) -> tuple[int, ...]:
        return tuple((self.support + (offset > 0)) << level for offset in self.offsets)

    def shape(self, level: int) -> tuple[int, ...]:
        """Index i is the translate whose support ends with cell i."""
        return tuple(n + self.support - 1 for n in self.cell_shape(level))

    def _place(self, points: Array, level: int) -> tuple[Array, Array]:
        position = (points.clip(0, 1 - 1e-12) * self.support + self.offsets) * 2**level
        cell = position.astype(np.intp)
        return cell, position - cell

    def cell_of(self, points: Array, level: int) -> Array:
        return np.ravel_multi_index(tuple(self._place(points, level)[0].T), self.cell_shape(level))

    def design(
        self, points: Array, level: int, orientation: tuple[int, ...] = (), width: float = 0.0
    ) -> sparse.csr_array:
        """Each function's value at each point, or its mean over a box of that width about it.

        A row stores every translate whose support holds the point, zeros too.
        """
        n, shape, steps = len(points), self.shape(level), np.arange(self.support)
        cell, within = self._place(points, level)
        values, index = np.ones((n, 1)), np.zeros((n, 1), dtype=np.intp)
        for axis, mother in enumerate(orientation or (0,) * self.ndim):
            x = within[:, axis, None] + steps[::-1]
            factor = _values(self.wavelet, mother, x, width * self.support * 2**level)
            row = (n, self.support ** (axis + 1))
            values = (values[:, :, None] * factor[:, None]).reshape(row)
            along = cell[:, axis, None] + steps
            index = (index[:, :, None] * shape[axis] + along[:, None]).reshape(row)
        starts = np.arange(n + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), index.ravel(), starts), (n, int(np.prod(shape))))

    def chunks(self, n: int) -> Iterator[slice]:
        """Runs of points whose design is of a modest size."""
        step = max(1, _CHUNK_VALUES // self.support**self.ndim)
        return (slice(start, start + step) for start in range(0, max(n, 1), step))

    def evaluate(self, coefficients: Array, points: Array, level: int) -> Array:
        """Curves at points, from a batch of scaling coefficients."""
        columns = np.ascontiguousarray(coefficients.reshape(len(coefficients), -1).T)
        parts = [self.design(points[part], level) @ columns for part in self.chunks(len(points))]
        return np.concatenate(parts).T

    def split(self, coefficients: Array) -> Array:
        """One step of analysis: (batch, *shape) to (batch, orientation, *coarser shape)."""
        parts = pywt.dwtn(coefficients, self.wavelet, "zero", range(1, self.ndim + 1))
        return np.stack([parts[key] for key in sorted(parts)], axis=1) / 2 ** (self.ndim / 2)

    def merge(self, parts: Array) -> Array:
        """The inverse of `split`. Orientations left off the end are zero."""
        keys = ("".join(key) for key in product("ad", repeat=self.ndim))
        named = dict(zip(keys, np.moveaxis(parts, 1, 0) * 2 ** (self.ndim / 2), strict=False))
        return pywt.idwtn(named, self.wavelet, "zero", range(1, self.ndim + 1))
