"""Tails of a compound Poisson law, by Fourier inversion on a fine lattice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, optimize

from bayespp._types import Array

_NEGLIGIBLE = 1e-17  # expected events, or probability
_MAX_EXPONENT = 600.0


def _reach(jumps: Array, mass: Array) -> float:
    """How far above its mean the sum lies with chance ``exp(-30)`` at most, by Chernoff's bound."""
    scale = max(np.sqrt(mass @ jumps**2), np.abs(jumps).max())
    tilts = 2.0 ** np.arange(-1, 6.5, 0.5) / scale
    exponents = np.outer(tilts, jumps)
    return float((((np.expm1(exponents) - exponents) @ mass + 30) / tilts).min())


@dataclass(frozen=True)
class _Lattice:
    """``P(sum >= values[i]) = tail[i]``, around the values that were asked about."""

    values: Array
    tail: Array
    slack: float  # how far placing the jumps on the lattice can move an atom of the law

    def at_least(self, x: float) -> float:
        first = int(np.searchsorted(self.values, x))
        return float(self.tail[first]) if first < self.tail.size else 0.0


@dataclass(frozen=True)
class CompoundPoisson:
    """The law of the sum of finite `jumps`, each taken Poisson(`mass`) times."""

    jumps: Array
    mass: Array

    @classmethod
    def of(cls, jumps: Array, mass: Array) -> "CompoundPoisson":
        """Pool jumps that are equal but for rounding, and drop those that add nothing."""
        used = (mass > 0) & (np.abs(jumps) > 1e-13)
        fraction, power = np.frexp(jumps[used])
        _, first, which = np.unique(
            np.ldexp(fraction.round(11), power), return_index=True, return_inverse=True
        )
        return cls(jumps[used][first], np.bincount(which, mass[used], first.size))

    def at_least(self, x: float) -> float:
        """``P(sum >= x)``, to a small relative error however far out x is."""
        if x == -np.inf:
            return 1.0
        if not (self.jumps > 0).any() and x >= -1e-13:
            return float(np.exp(-self.mass.sum())) if x <= 1e-13 else 0.0
        if not self.jumps.size:
            return 1.0
        if x == np.inf:
            return 0.0
        tilt = self._tilt(x)
        lattice = self._lattice(tilt) if tilt else self._plain
        return lattice.at_least(x - lattice.slack)

    def above(self, x: float) -> float:
        """``P(sum > x)``, to a small absolute error."""
        return self._plain.at_least(np.nextafter(x, np.inf)) if self.jumps.size else float(x < 0)

    def critical_value(self, alpha: float) -> float:
        """The least c with ``P(sum > c) <= alpha``, moved just clear of any atom there."""
        if not self.jumps.size:
            return 0.0
        lattice = self._plain
        return float(lattice.values[np.argmax(lattice.tail <= alpha) - 1] + lattice.slack)

    def _tilt(self, x: float) -> float:
        """The exponential tilt that moves the law's mean up to x."""

        def excess(tilt: float) -> float:
            return float(self.mass * np.exp(tilt * self.jumps) @ self.jumps - x)

        if excess(0) >= 0:
            return 0.0
        most = _MAX_EXPONENT / (self.jumps.max() if self.jumps.max() > 0 else -self.jumps.max())
        high = min(most, 1 / np.abs(self.jumps).max())
        while excess(high) < 0 and high < most:
            high = min(2 * high, most)
        return high if excess(high) < 0 else optimize.brentq(excess, 0, high, xtol=1e-12 * high)

    @cached_property
    def _plain(self) -> _Lattice:
        return self._lattice(0.0)

    def _lattice(self, tilt: float) -> _Lattice:
        mass = self.mass * np.exp(tilt * self.jumps)
        matter = mass >= min(_NEGLIGIBLE, mass.max())
        jumps, mass = self.jumps[matter], mass[matter]
        # A law has atoms if hardly any events are expected off its few heavy jumps.
        atoms = mass[mass < 1e-3 * mass.sum()].sum() < 15 and mass.max() >= 1e-3 * mass.sum()
        power = np.clip(np.ceil(np.log2(mass.sum()) / 2) + (15 if atoms else 12), 16, 20)
        size, largest = 2 ** int(power), np.abs(jumps).max()
        reach = max(_reach(jumps, mass), _reach(-jumps, mass))
        step, heaviest = 2 * reach / size, abs(jumps[mass.argmax()])
        if heaviest > step:  # put on the lattice, which makes a single jump's law exact
            step = heaviest / np.floor(heaviest / step)
        below = np.floor(jumps / step + 1e-9)
        upper = (jumps / step - below).clip(min=0)  # a split that keeps each jump's mean
        places, shares = np.concatenate([below, below + 1]), np.concatenate([1 - upper, upper])
        original = np.tile(self.mass[matter], 2) * shares
        tilted = original * np.exp(tilt * step * places)
        spectrum = fft.rfft(np.bincount(places.astype(np.int64) % size, tilted, size))
        first = int(tilted @ places) - size // 2
        law = np.roll(fft.irfft(np.exp(spectrum - spectrum[0]), size), -first % size).clip(min=0)
        values = step * (first + np.arange(size))
        cumulant = original @ np.expm1(tilt * step * places) - self.mass[~matter].sum()
        # Far below the tilted mean the factor is huge, but no tail there is asked for.
        terms = law * np.exp((cumulant - tilt * values).clip(max=50))
        noise = step * np.sqrt(mass @ (upper * (1 - upper)))
        slack = min(5 * noise + 2 * step, largest / 2) if atoms else step / 2
        return _Lattice(values, np.cumsum(terms[::-1])[::-1].clip(max=1), slack)
