"""Wavelet shrinkage, with each coefficient's prior variance taken from other smoothers."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pywt
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bayespp._types import Array
from bayespp.basis._wavelet import wavelet_name
from bayespp.smoothers._core._base import Smoother
from bayespp.smoothers._core._curves import CellCurve
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._temporal._tree import HaarTree
from bayespp.smoothers._temporal._walk import RandomWalk

_MAX_LEVELS = 12  # bounds the cost; what is slower than 4,096 cells is kept as the data has it
_BATCH = 2**18  # values transformed at once: all levels of a short series, or one of a long one
_PILOTS = (HaarTree(), RandomWalk(adaptive=True))


@dataclass(frozen=True, repr=False)
class WaveletWiener(Smoother, tag="smoothers.WaveletWiener"):
    """Keep each wavelet coefficient of the data as far as pilot fits say that it is signal.

    The pilots give the uncertainty too: a draw is a pilot's, moved to this estimate.

    Parameters
    ----------
    wavelet : str
        An orthogonal wavelet: ``"haar"``, ``"D4"``, or a name of PyWavelets such as ``"sym6"``.
    pilots : sequence of smoothers
        Their mean is the first estimate.

    See Also
    --------
    bayespp.estimators.Wavelet : Thresholding, with frequentist bands.

    References
    ----------
    Ghael, Sayeed and Baraniuk (1997), Improved wavelet denoising via empirical Wiener filtering.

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
        if self.wavelet != "dmey":  # Meyer's has no compact support, which only estimators need
            wavelet_name(self.wavelet)
        pilots = tuple(self.pilots) if isinstance(self.pilots, list | tuple) else ()
        if not pilots or not all(isinstance(pilot, Smoother) for pilot in pilots):
            raise ValueError(f"pilots={self.pilots!r} must list smoothers, such as [HaarTree()].")
        object.__setattr__(self, "pilots", pilots)

    def smooth(self, series: Series) -> "RecentredCurve":
        pilots = tuple(pilot.posterior(series) for pilot in self.pilots)
        if any(pilot.level.size != series.counts.size for pilot in pilots):
            raise ValueError("Seasonal has cells of its own, so it cannot be a pilot. Use another.")
        guess = sum(pilot.level for pilot in pilots) / (len(pilots) * series.mean_rate)
        spread = np.asarray(sum(p.variance / p.level**2 for p in pilots)) / len(pilots)
        expected = series.expected
        # Dividing by the exposure around a cell leaves the pilot where little was seen.
        around = np.maximum(
            uniform_filter1d(expected, 9, output=np.empty(expected.size)), expected / 2
        ).clip(min=1e-9 * expected.max())
        root = np.sqrt(guess)
        # The square root of the counts, linearised at the pilot, has a known variance.
        data = root + (series.counts - expected * guess) / (2 * root * around)
        shrunk = _shrink(data, root, expected / (4 * around**2), self.wavelet)
        level = np.maximum(shrunk, 0.5 * root) ** 2
        return RecentredCurve(*series.law(level, spread), pilots)


@dataclass(frozen=True, eq=False)
class RecentredCurve(CellCurve, tag="smoothers.RecentredCurve"):
    pilots: tuple[CellCurve, ...]

    def _parts_for_draws(self, done: dict[int, CellCurve]) -> dict[str, Any]:
        return {"pilots": tuple(pilot._for_draws(done) for pilot in self.pilots)}

    def shapes(self, n: int, rng: np.random.Generator) -> Array:
        values = np.empty((n, self.level.size))
        picked = rng.integers(len(self.pilots), size=n)
        for k in np.unique(picked):
            rows, pilot = np.flatnonzero(picked == k), self.pilots[k]
            values[rows] = pilot.shapes(rows.size, rng) * (self.level / pilot.level)
        return values


def _shrink(data: Array, pilot: Array, variance: Array, wavelet: str) -> Array:
    """Wiener's filter on the undecimated transform of the mirrored series.

    What is taken off is as small as the noise, so single precision serves to find it.
    """
    n = data.size
    size = fft.next_fast_len(min(2 * n, n + 2 ** (_MAX_LEVELS + 3)), real=True)
    before = (size - n) // 2
    mirrored = np.arange(-before, size - before) % (2 * n)
    mirrored = np.minimum(mirrored, 2 * n - 1 - mirrored)
    spectra = fft.rfft([data[mirrored], pilot[mirrored]]).astype(np.complex64)[:, None]
    even = np.ptp(variance) <= 1e-6 * variance.max()
    noise_spectrum = None if even else fft.rfft(variance[mirrored])
    removed = np.zeros(size // 2 + 1, np.complex64)
    for response, squared in (_few_filters if size <= 2**14 else _filters)(wavelet, size, even):
        observed, signal = fft.irfft(spectra * response, size)
        noise = variance[0] * squared if even else fft.irfft(noise_spectrum * squared, size)
        noise = np.maximum(noise, 1e-30).astype(np.float32)
        observed *= noise / (signal**2 + noise)
        removed += (fft.rfft(observed) * response.conj()).sum(axis=0)
    return np.asarray(data - fft.irfft(removed, size)[before : before + n])


def _filters(wavelet: str, size: int, even: bool) -> Iterator[tuple[Array, Array]]:
    """In batches of levels, the spectrum of each filter in a tight frame and that of its square.

    For `even` noise the sum of the square is enough.
    """
    bank = pywt.Wavelet(wavelet if wavelet == "dmey" else wavelet_name(wavelet))
    low, high = (
        fft.fft(np.bincount(np.arange(len(taps)) % size, taps, size)) / np.sqrt(2)
        for taps in (bank.dec_lo, bank.dec_hi)
    )
    levels, rows = min(int(np.log2(size)), _MAX_LEVELS), max(1, _BATCH // size)
    passed = np.ones(size // 2 + 1)
    for first in range(0, levels, rows):
        responses = np.empty((min(rows, levels - first), passed.size), complex)
        for level, response in enumerate(responses, first):
            index = (np.arange(passed.size) << level) % size
            response[:], passed = passed * high[index], passed * low[index]
        squares = fft.irfft(responses, size) ** 2
        squared = squares.sum(axis=1, keepdims=True) if even else fft.rfft(squares)
        yield responses.astype(np.complex64), squared


@lru_cache(maxsize=8)
def _few_filters(wavelet: str, size: int, even: bool) -> tuple[tuple[Array, Array], ...]:
    return tuple(_filters(wavelet, size, even))
