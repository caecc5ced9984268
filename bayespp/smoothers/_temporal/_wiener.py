"""Wavelet shrinkage, with each coefficient's prior variance taken from other smoothers."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np
import pywt
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bayespp._types import Array
from bayespp.smoothers._core._base import Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._temporal._tree import HaarTree
from bayespp.smoothers._temporal._walk import RandomWalk

_MAX_LEVELS = 12
_PILOTS = (HaarTree(), RandomWalk(adaptive=True))


@dataclass(frozen=True, repr=False)
class WaveletWiener(Smoother, tag="smoothers.WaveletWiener"):
    """Keep each wavelet coefficient of the data as far as pilot fits say that it is signal.

    The pilots give the uncertainty too: a draw is a pilot's, moved to this estimate.

    Parameters
    ----------
    wavelet : str
        An orthogonal wavelet of PyWavelets.
    pilots : sequence of smoothers
        Their mean is the first estimate.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 1000 + 4000 * t, (0, 1), seed=0)
    >>> 2700 < float(bp.fit(events, bp.smoothers.WaveletWiener()).rate(0.5)) < 3300
    True
    """

    wavelet: str = "sym6"
    _: KW_ONLY
    pilots: tuple[Smoother, ...] = _PILOTS

    def __post_init__(self) -> None:
        known = self.wavelet in pywt.wavelist(kind="discrete")
        if not known or not pywt.Wavelet(self.wavelet).orthogonal:
            raise ValueError(
                f"wavelet={self.wavelet!r} is not an orthogonal wavelet. Use one such as 'haar', "
                "'db4' or 'sym6'."
            )
        pilots = tuple(self.pilots) if isinstance(self.pilots, list | tuple) else ()
        if not pilots or not all(isinstance(pilot, Smoother) for pilot in pilots):
            raise ValueError(f"pilots={self.pilots!r} must list smoothers, such as [HaarTree()].")
        object.__setattr__(self, "pilots", pilots)

    def smooth(self, series: Series) -> "RecentredCurve":
        pilots = tuple(pilot.posterior(series) for pilot in self.pilots)
        if any(pilot.level.size != series.counts.size for pilot in pilots):
            raise ValueError("Seasonal has cells of its own, so it cannot be a pilot. Use another.")
        guess = np.mean([pilot.level for pilot in pilots], axis=0) / series.mean_rate
        spread = np.mean([pilot.variance / pilot.level**2 for pilot in pilots], axis=0)
        expected = series.exposure * series.mean_rate
        # Dividing by the exposure around a cell leaves the pilot where little was seen.
        around = np.maximum(uniform_filter1d(expected, 9), expected / 2).clip(
            min=1e-9 * expected.max()
        )
        root = np.sqrt(guess)
        # The square root of the counts, linearised at the pilot, has a known variance.
        data = root + (series.counts - expected * guess) / (2 * root * around)
        shrunk = _shrink(data, root, expected / (4 * around**2), self.wavelet)
        level = np.maximum(shrunk, 0.5 * root) ** 2
        return RecentredCurve(*series.law(level, spread), pilots)


@dataclass(frozen=True, eq=False)
class RecentredCurve(CellCurve, tag="smoothers.RecentredCurve"):
    pilots: tuple[CellCurve, ...]

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        values = np.empty((n, self.level.size))
        picked = rng.integers(len(self.pilots), size=n)
        for k in np.unique(picked):
            rows, pilot = np.flatnonzero(picked == k), self.pilots[k]
            values[rows] = pilot.shapes(rows.size, rng) * (self.level / pilot.level)
        return values


def _shrink(data: Array, pilot: Array, variance: Array, wavelet: str) -> Array:
    """Wiener's filter on the undecimated transform of the mirrored series."""
    n = data.size
    size = fft.next_fast_len(min(2 * n, n + 2 ** (_MAX_LEVELS + 3)), real=True)
    before = (size - n) // 2
    padded = np.pad(
        np.array([data, pilot, variance]), [(0, 0), (before, size - n - before)], "symmetric"
    )
    spectra = fft.rfft(padded)
    even = np.ptp(variance) <= 1e-6 * variance.max()
    result = spectra[0].copy()
    for response, squared in (_few_filters if size <= 2**14 else _filters)(wavelet, size):
        observed, signal = fft.irfft(spectra[:2] * response, size)
        noise = variance[0] * squared[0].real if even else fft.irfft(spectra[2] * squared, size)
        noise = np.maximum(noise, 1e-300)
        result -= fft.rfft(observed * (noise / (signal**2 + noise))) * response.conj()
    return np.asarray(fft.irfft(result, size)[before : before + n])


def _filters(wavelet: str, size: int) -> Iterator[tuple[Array, Array]]:
    """The spectrum of each level's filter in a tight frame, and of that filter's square."""
    bank = pywt.Wavelet(wavelet)
    low, high = (
        fft.fft(np.bincount(np.arange(len(taps)) % size, taps, size)) / np.sqrt(2)
        for taps in (bank.dec_lo, bank.dec_hi)
    )
    passed = np.ones(size // 2 + 1)
    for level in range(min(int(np.log2(size)), _MAX_LEVELS)):
        index = (np.arange(passed.size) << level) % size
        response, passed = passed * high[index], passed * low[index]
        yield response, fft.rfft(fft.irfft(response, size) ** 2)


@lru_cache(maxsize=8)
def _few_filters(wavelet: str, size: int) -> tuple[tuple[Array, Array], ...]:
    return tuple(_filters(wavelet, size))
