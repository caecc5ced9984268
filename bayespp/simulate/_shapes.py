"""Standard test shapes on [0, 1]."""

from collections.abc import Callable
from functools import cache, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from bayespp._types import Array

# Donoho and Johnstone, "Ideal spatial adaptation by wavelet shrinkage", table 1.
_PLACES = np.array([0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81])
_JUMPS = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
_PEAKS = np.array([4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2])
_WIDTHS = np.array([0.005, 0.005, 0.006, 0.01, 0.01, 0.03, 0.01, 0.01, 0.005, 0.008, 0.005])
_SPIKES = ((1, 0.23, 500), (2, 0.33, 2000), (4, 0.47, 8000), (3, 0.69, 16000), (1, 0.83, 32000))


def blocks(t: Array) -> Array:
    return np.sum([h * (1 + np.sign(t - at)) / 2 for at, h in zip(_PLACES, _JUMPS, strict=True)], 0)


def bumps(t: Array) -> Array:
    parts = zip(_PLACES, _PEAKS, _WIDTHS, strict=True)
    return np.sum([h * (1 + np.abs(t - at) / w) ** -4 for at, h, w in parts], axis=0)


_SIGNALS: dict[str, Callable[[Array], Array]] = {
    "flat": np.ones_like,
    "smooth": lambda t: np.exp(np.sin(2 * np.pi * t) + t),
    "cyclic": lambda t: np.exp(np.cos(16 * np.pi * t)),
    "blocks": blocks,
    "bumps": bumps,
    "heavisine": lambda t: 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t),
    "doppler": lambda t: np.sqrt(np.abs(t * (1 - t))) * np.sin(2.1 * np.pi / (t + 0.05)),
    "spikes": lambda t: np.sum([h * np.exp(-k * (t - at) ** 2) for h, at, k in _SPIKES], axis=0),
    "bursts": lambda t: np.sum(
        [
            h * (t >= at) * np.exp(-np.abs(t - at) / 0.03)
            for at, h in ((0.2, 4), (0.3, 3), (0.7, 5))
        ],
        axis=0,
    ),
}


@cache
def _offset_and_mass(name: str) -> tuple[float, float]:
    values = _SIGNALS[name]((np.arange(200_000) + 0.5) / 200_000)
    offset = max(0.0, 0.1 * np.ptp(values) - values.min())
    return offset, values.mean() + offset


def _shape(name: str, t: Any) -> Array:
    offset, mass = _offset_and_mass(name)
    return (_SIGNALS[name](np.asarray(t, dtype=float)) + offset) / mass


shapes = MappingProxyType({name: partial(_shape, name) for name in _SIGNALS})
"""Test shapes by name: positive functions on [0, 1] that integrate to 1.

Examples
--------
>>> import bayespp as bp
>>> blocks = bp.simulate.shapes["blocks"]
>>> events = bp.simulate.poisson(lambda t: 500 * blocks(t), seed=0)
"""
