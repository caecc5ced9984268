"""Finding a steady oscillation, which local functions follow badly.

With few events each swing is too faint for one of them to keep, yet together they are plain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.models._terms._wavelet._jumps import JumpSearch

_MOST_HARMONICS = 13
_EDGED = 0.7  # the k-th harmonic of a sawtooth is the first over k, shared by a cosine and a sine
_DRIFT_SD = 0.7  # of the change across the window, which frees frequency and height
_MOST_RATIO = 0.9  # of a harmonic to the one before
_PLAIN = 12.0  # the power in one cycle at which it shows by itself; set by trial on square waves
_FALSE_ALARM = 0.01  # over all frequencies
_LEAST_CYCLES = 3  # splines follow fewer
_OVERSAMPLING = 8
_NEIGHBOURS = 12  # cycles to either side, whose power tells a line from a rough rate's spectrum
_NEARBY_ERROR = 1.6  # about two standard errors of their median, by which noise alone may raise it


@dataclass(frozen=True, eq=False)
class Wave(Stored, tag="models.Wave"):
    """A line's cycles in the window, and the prior sd of each of its harmonics."""

    cycles: float
    harmonics: Array

    def columns(self, n: int) -> Array:
        """The drift of a cosine and a sine, and then those two and their harmonics."""
        x = (np.arange(n) + 0.5) / n - 0.5
        angles = 2 * np.pi * self.cycles * np.outer(x, np.arange(self.harmonics.size) + 1)
        pairs = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(n, -1)
        return np.hstack([x[:, None] * pairs[:, :2], pairs])

    @property
    def sd(self) -> Array:
        return np.repeat([_DRIFT_SD, *self.harmonics], 2)


def _shapes(cycles: float, amplitude: float, n: int) -> tuple[Wave, Wave]:
    """Harmonics as large as in the log of a sinusoidal rate, and as in a rate with edges."""
    order = np.arange(2, min(_MOST_HARMONICS, n / 2 / cycles))
    smooth = 2 * min(amplitude / 2, _MOST_RATIO) ** order[:3] / order[:3]
    edged = _EDGED * amplitude / order
    return Wave(cycles, np.append(1.0, smooth)), Wave(cycles, np.append(1.0, edged))


def _regress(wave: Wave, whole: Array, weights: Array) -> tuple[float, float, Array]:
    """Minus twice the log evidence, the prior's part in that, and the coefficients."""
    columns = wave.columns(whole.size) * wave.sd
    columns = columns - weights @ columns / weights.sum()
    precision = np.eye(wave.sd.size) + columns.T @ (weights[:, None] * columns)
    z, occam = np.linalg.solve(precision, whole @ columns), np.linalg.slogdet(precision)[1]
    return occam - whole @ columns @ z, occam + z @ z, wave.sd * z


def find_wave(curve: Array, residuals: Array, weights: Array, rival: float) -> Wave | None:
    """A line that passes Fisher's test, and has less loss than the `rival` fit without it.

    `curve` is a fitted log rate, with the log likelihood's gradient and curvature there.
    """
    n, total = residuals.size, max(weights.sum(), 1e-300)
    whole = residuals + weights * (curve - weights @ curve / total)
    power = np.abs(fft.rfft(whole, _OVERSAMPLING * n)) ** 2 / total
    first, last = _LEAST_CYCLES * _OVERSAMPLING, n // 4 * _OVERSAMPLING
    peak = first + int(power[first:last].argmax())
    reach = _NEIGHBOURS * _OVERSAMPLING
    nearby = np.median(power[max(first, peak - reach) : peak + reach]) / np.log(2)
    if power[peak] / max(1.0, nearby / _NEARBY_ERROR) <= np.log(n / _FALSE_ALARM):
        return None

    line = Wave(peak / _OVERSAMPLING, np.ones(1))
    amplitude = float(np.hypot(*_regress(line, whole, weights)[2][2:]))
    smooth, edged = _shapes(line.cycles, amplitude, n)
    wave = min(smooth, edged, key=lambda shape: _regress(shape, whole, weights)[0])
    in_counts = np.abs(fft.rfft(weights + residuals, _OVERSAMPLING * n)[peak]) ** 2 / total
    if wave is edged and in_counts / line.cycles > _PLAIN:
        return None  # harmonics would ring at edges that local functions can see
    _, cost, coefficients = _regress(wave, whole, weights)
    rest = JumpSearch.about(curve - wave.columns(n) @ coefficients, residuals, weights)
    return wave if rest.fit(np.empty(0, int)).loss + cost < rival else None
