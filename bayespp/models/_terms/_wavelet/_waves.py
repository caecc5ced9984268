"""Finding a steady oscillation that a pilot fit has smoothed away.

With few events each swing is too faint for a local function to keep, yet together they are plain.
"""

import numpy as np
from scipy import fft

from bayespp._types import Array

# Of a cosine and a sine, and of their drift across the window, which frees frequency and height.
WAVE_SD = np.array([1.0, 1.0, 0.7, 0.7])
_FALSE_ALARM = 0.01  # over all frequencies
_LEAST_CYCLES = 3  # splines follow fewer
_LEAST_MISSED = 1.0  # the residuals' power at the line, in units of the noise's
_OVERSAMPLING = 8
_NEIGHBOURS = 12  # cycles to either side, whose power tells a line from a rough rate's spectrum
_NEARBY_ERROR = 1.6  # about two standard errors of their median, by which noise alone may raise it


def wave_columns(cycles: float, n: int) -> Array:
    x = (np.arange(n) + 0.5) / n - 0.5
    pair = np.column_stack([np.cos(2 * np.pi * cycles * x), np.sin(2 * np.pi * cycles * x)])
    return np.hstack([pair, x[:, None] * pair])


def find_wave(curve: Array, residuals: Array, weights: Array) -> float | None:
    """The cycles in the window of a line that the fitted `curve` has not kept; None if none.

    The line is found in the curve and its residuals together, by Fisher's test.
    """
    n, total = residuals.size, max(weights.sum(), 1e-300)
    whole = residuals + weights * (curve - weights @ curve / total)
    power, missed = np.abs(fft.rfft([whole, residuals], _OVERSAMPLING * n)) ** 2 / total
    first, last = _LEAST_CYCLES * _OVERSAMPLING, n // 4 * _OVERSAMPLING
    peak = first + int((power * (missed > _LEAST_MISSED))[first:last].argmax())
    reach = _NEIGHBOURS * _OVERSAMPLING
    nearby = np.median(power[max(first, peak - reach) : peak + reach]) / np.log(2)
    usual = max(1.0, nearby / _NEARBY_ERROR)
    found = missed[peak] > _LEAST_MISSED and power[peak] / usual > np.log(n / _FALSE_ALARM)
    return peak / _OVERSAMPLING if found else None
