"""Rates on [0, 1] for the accuracy benchmark.

The default's local weights and the prior of `models.Wavelet` were chosen with these in view.
"""

import numpy as np


def _bell(t, at, width):
    return np.exp(-0.5 * ((t - at) / width) ** 2)


def _flares(t):
    starts, heights = (0.12, 0.47, 0.52, 0.85), (6, 3, 9, 2)
    after = np.maximum(np.subtract.outer(t, starts), 1e-9)
    return 1 + np.exp(2 - 0.004 / after - after / 0.012) @ heights


SMOOTH = {
    "constant": np.ones_like,
    "growth": lambda t: np.exp(1.5 * t),
    "bathtub": lambda t: 0.4 + 3 * np.exp(-9 * t) + 2 * t**5,
    "two humps": lambda t: 0.3 + _bell(t, 0.3, 0.06) + 0.6 * _bell(t, 0.65, 0.12),
    "ringing": lambda t: 1 + 0.9 * np.exp(-2.5 * t) * np.cos(30 * t),
    "rush hours": lambda t: 0.3 + _bell(9 * t % 1, 0.35, 0.07) + 0.7 * _bell(9 * t % 1, 0.7, 0.1),
}
ROUGH = {
    "outage": lambda t: 1 - 0.9 * (np.abs(t - 0.63) < 0.04),
    "stairs": lambda t: 1 + np.floor(5 * t**1.5),
    "transit": lambda t: (2 + t) * (1 - 0.7 * np.sqrt(np.maximum(1 - ((t - 0.4) / 0.1) ** 2, 0))),
    "flares": _flares,
    "claw": lambda t: _bell(t, 0.5, 0.17) + sum(_bell(t, 0.33 + k / 12, 0.016) for k in range(5)),
    "fractal": lambda t: np.exp(sum(0.5 * 0.62**k * np.sin(7 * 2.1**k * t + k) for k in range(7))),
}
SHAPES = SMOOTH | ROUGH
