"""Wiener shrinkage in an undecimated frame of bands, by scale and by direction."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import fft

from bayespp._types import Array

_ANGLES = 8  # directions in the plane; each costs three transforms an octave
_NOISE_WEIGHT = 0.7  # below 1, since the pilot's coefficients are themselves shrunk; by judgement


def fit_wiener(counts: Array, expected: Array, pilot: Array, directed: bool) -> tuple[Array, Array]:
    """The mean and variance of counts over `expected`, sharpening a pilot estimate.

    The square root of the rate, linearised at the pilot, has the same noise everywhere. Each of its
    coefficients keeps the share that the pilot's says is signal.
    """
    full, root = expected.max(), np.sqrt(pilot)
    residual = (counts - expected * pilot) / (2 * full * root)
    margins = [(n // 8, fft.next_fast_len(n + 2 * (n // 8)) - n - n // 8) for n in counts.shape]
    inner = tuple(slice(a, a + n) for (a, _), n in zip(margins, counts.shape, strict=True))
    padded = np.pad([root, root + residual], [(0, 0), *margins], "symmetric").astype(np.float32)
    shape, axes = padded.shape[1:], tuple(range(-counts.ndim, 0))
    # Round bands have real coefficients, so half of each spectrum is enough.
    forward, back = (fft.fftn, fft.ifftn) if directed else (fft.rfftn, fft.irfftn)
    spectra = forward(padded, axes=axes)
    half, bands = spectra.shape[-1], _bands(shape, directed)
    lowest = next(bands)
    spectrum = spectra[1] * lowest[..., :half] ** 2
    variance = np.full(shape, (lowest**2).mean() / (4 * full), dtype=np.float32)
    for band in bands:
        noise = float((band**2).mean() / (4 * full))
        guide, noisy = back(spectra * band[..., :half], shape, axes)
        power = guide.real**2 + guide.imag**2
        gain = power / (power + _NOISE_WEIGHT * noise + 1e-30)
        spectrum += band[..., :half] * forward(gain * noisy)
        variance += gain * noise
    root = np.maximum(back(spectrum, shape, axes).real[inner], 0.3 * root)
    return root**2, 4 * root**2 * variance[inner] + 2 * variance[inner] ** 2


def _bands(shape: tuple[int, ...], directed: bool) -> Iterator[Array]:
    """Frequency responses, lowest first, whose squares average to 1 over opposite frequencies.

    A directed band takes one side only, so its coefficients are complex with a smooth modulus.
    """
    waves = np.array(np.meshgrid(*map(fft.fftfreq, shape), indexing="ij"), dtype=np.float32)
    radius = np.maximum(np.sqrt((waves**2).sum(axis=0)), 1e-9)
    octaves = max(1, round(np.log2(max(shape) / 2.5)))
    octave = np.log2(0.5 / radius).clip(0, octaves)
    lobes = _lobes(waves / radius) if directed else ()
    for centre in range(octaves, -1, -1):
        ring = np.sin(np.pi / 2 * (1 - np.minimum(np.abs(octave - centre), 1)))
        if directed and centre < octaves:
            yield from (ring * lobe for lobe in lobes)
        else:
            yield ring


def _lobes(headings: Array) -> Array:
    """The share of each frequency, given as a unit vector, that goes to each direction."""
    cosines = np.tensordot(_directions(len(headings)), headings, 1)
    lobes = np.maximum(np.abs(cosines), 0.3) ** (32 if len(headings) == 2 else 12)
    lobes *= np.sqrt(2 / (lobes**2).sum(axis=0))
    lobes *= np.sqrt((1 + np.sign(cosines)) / 2)
    return np.where(lobes < 1e-6, 0, lobes)


def _directions(ndim: int) -> Array:
    if ndim == 2:
        angles = np.pi * np.arange(_ANGLES) / _ANGLES
        return np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    steps = np.array([s for s in itertools.product((-1, 0, 1), repeat=3) if s > (0, 0, 0)])
    return (steps / np.linalg.norm(steps, axis=1, keepdims=True)).astype(np.float32)
