"""A Poisson count as a Gaussian site, exp(shift x - precision x² / 2), on its log rate x."""

import math

import numpy as np

from bayespp._numerics._compiled import kernel
from bayespp._numerics._quadrature import normal_rule
from bayespp._types import Array

# The positive halves of two rules. Below `_NARROW`, a posterior sd, the shorter is good to 1e-7.
_NODES, _WEIGHTS = np.hstack([np.array(normal_rule(2 * half))[:, half:] for half in (8, 4)])
_NARROW = 0.15


@kernel
def poisson_site(
    centre: float, variance: float, count: float, expected: float
) -> tuple[float, float, float]:
    """The precision and shift that match a count's effect on a normal x, and its log evidence.

    The count's mean is ``expected * exp(x)``, and the evidence leaves out what depends on `count`
    and `expected` alone. The moments come from Gauss-Hermite quadrature about the mode.
    """
    if expected == 0:
        return 0.0, count, count * (centre + count * variance / 2)
    # Newton's method falls steadily to the mode from above it.
    mode = min(centre + count * variance, max(centre, math.log((count + 1e-300) / expected)))
    mean = 0.0
    for _ in range(200):
        mean = expected * math.exp(mode)
        step = (count - mean - (mode - centre) / variance) / (mean + 1 / variance)
        mode += step
        if abs(step) < 1e-4:  # and the next would be its square
            mean *= 1 + step * (1 + step / 2)
            break
    width, gradient = 1 / math.sqrt(mean + 1 / variance), count - (mode - centre) / variance
    mass = first = second = 0.0
    for i in range(8, 12) if width < _NARROW else range(8):
        x = width * _NODES[i]
        factor, square = math.exp(x), 1 + x * x / 2
        above = _WEIGHTS[i] * math.exp(gradient * x - mean * (factor - square))
        below = _WEIGHTS[i] * math.exp(-gradient * x - mean * (1 / factor - square))
        mass, first = mass + above + below, first + (above - below) * x
        second += (above + below) * x * x
    offset = first / mass
    precision = max(0.0, 1 / (second / mass - offset * offset) - 1 / variance)
    shift = (mode + offset) * precision + (mode + offset - centre) / variance
    peak = count * mode - mean - (mode - centre) * (mode - centre) / (2 * variance)
    return precision, shift, peak + math.log(mass * width / math.sqrt(variance))


@kernel
def _each_site(centre: Array, variance: Array, counts: Array, expected: Array, out: Array) -> None:
    for k in range(centre.size):
        out[0, k], out[1, k], out[2, k] = poisson_site(
            centre[k], variance[k], counts[k], expected[k]
        )


def poisson_sites(centre: Array, variance: Array, counts: Array, expected: Array) -> Array:
    """Rows of the precision, shift and log evidence of many counts."""
    out = np.empty((3, centre.size))
    _each_site(*(np.array(a, dtype=float) for a in (centre, variance, counts, expected)), out)
    return out
