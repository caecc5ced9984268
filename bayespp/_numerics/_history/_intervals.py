"""Laws of the intervals of a renewal process, with mean 1 and variance 1 / shape."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import digamma, gammaincc, gammaln, log_ndtr, zeta

from bayespp._types import Array

_BISECTIONS = 60


class IntervalLaw(ABC):
    @abstractmethod
    def log_density(self, z: Any, shape: Any) -> Array: ...

    @abstractmethod
    def derivatives(self, z: Array, shape: float) -> Array:
        """Of the log density in u = log z and k = log shape: rows for u, k, uu, uk and kk."""

    @abstractmethod
    def log_survival(self, z: Any, shape: Any) -> Array: ...

    @abstractmethod
    def mean_wait(self, z: Any, shape: Any) -> Array:
        """The mean of what is left of an interval that has lasted `z`."""

    @abstractmethod
    def draw(self, shape: Any, size: Any, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def draw_covering(self, shape: Array, rng: np.random.Generator) -> Array:
        """The interval that covers a fixed time, which is picked in proportion to its length."""

    def log_silence(self, z: Any, shape: Any) -> Array:
        """The log chance of no event for `z` after a time that has nothing to do with events."""
        return self.log_survival(z, shape) + np.log(np.maximum(self.mean_wait(z, shape), 1e-300))

    def draw_wait(self, age: Any, renewed: Any, shape: Array, rng: np.random.Generator) -> Array:
        """The time to the next event, after a silence since an event or since watching began."""

        def log_tail(z: Array) -> Array:
            return np.where(renewed, self.log_survival(z, shape), self.log_silence(z, shape))

        age = np.maximum(age, 1e-300)
        target = log_tail(age) - rng.exponential(size=shape.size)
        low, high = np.full(shape.size, -30.0), np.log(50 + 100 / shape)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            beyond = log_tail(age + np.exp(middle)) > target
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        return np.exp(low)

    def arrivals(
        self, first: Array, shape: Array, length: float, rng: np.random.Generator
    ) -> Array:
        """Rows of event times that start at `first` and run past `length`."""
        parts = [first[:, None]]
        while (left := length - parts[-1][:, -1].min()) >= 0:
            size = (first.size, int(1.1 * left) + 16)
            parts.append(parts[-1][:, -1:] + self.draw(shape[:, None], size, rng).cumsum(axis=1))
        return np.hstack(parts)


class Gamma(IntervalLaw):
    def log_density(self, z: Any, shape: Any) -> Array:
        return shape * (np.log(shape) - z) + (shape - 1) * np.log(z) - gammaln(shape)

    def derivatives(self, z: Array, shape: float) -> Array:
        in_shape = shape * (np.log(z) - z + (np.log(shape) + 1 - digamma(shape)))
        curved = in_shape + (shape - shape**2 * zeta(2, shape))
        return np.array([shape * (1 - z) - 1, in_shape, -shape * z, shape * (1 - z), curved])

    def log_survival(self, z: Any, shape: Any) -> Array:
        chance = gammaincc(shape, shape * z)
        if chance.min(initial=1) > 1e-280:
            return np.log(chance)
        hazard = np.maximum(shape - (shape - 1) / np.maximum(z, 1), 1e-300)  # far in the tail
        far = self.log_density(z, shape) - np.log(hazard)
        return np.where(chance > 1e-280, np.log(np.maximum(chance, 1e-280)), far)

    def mean_wait(self, z: Any, shape: Any) -> Array:
        log_survival = self.log_survival(z, shape)
        hazard = np.exp(self.log_density(z, shape) - log_survival)
        return np.where(
            log_survival > -600, 1 - z + z * hazard / shape, 1 / hazard.clip(min=1e-300)
        )

    def draw(self, shape: Any, size: Any, rng: np.random.Generator) -> Array:
        return rng.gamma(shape, 1 / shape, size)

    def draw_covering(self, shape: Array, rng: np.random.Generator) -> Array:
        return rng.gamma(shape + 1, 1 / shape)


class InverseGaussian(IntervalLaw):
    def log_density(self, z: Any, shape: Any) -> Array:
        return 0.5 * (np.log(shape / (2 * np.pi)) - 3 * np.log(z) - shape * (z - 1) ** 2 / z)

    def derivatives(self, z: Array, shape: float) -> Array:
        odd, even = shape * (1 / z - z) / 2, -shape * (1 / z + z) / 2
        return np.array([odd - 1.5, even + shape + 0.5, even, odd, even + shape])

    def _tails(self, z: Any, shape: Any) -> tuple[Array, Array]:
        """The survival function is a difference: its first term's log, and the second's ratio."""
        scale = np.sqrt(shape / np.maximum(z, 1e-200))
        first = log_ndtr(scale * (1 - z))
        return first, np.exp(2 * shape + log_ndtr(-scale * (1 + z)) - first).clip(max=1 - 1e-16)

    def log_survival(self, z: Any, shape: Any) -> Array:
        first, ratio = self._tails(z, shape)
        return first + np.log1p(-ratio)

    def mean_wait(self, z: Any, shape: Any) -> Array:
        first, ratio = self._tails(z, shape)
        return np.where(first > -1e4, (1 - z + (1 + z) * ratio) / (1 - ratio), 2 / shape)

    def draw(self, shape: Any, size: Any, rng: np.random.Generator) -> Array:
        return rng.wald(1.0, shape, size)

    def draw_covering(self, shape: Array, rng: np.random.Generator) -> Array:
        return 1 / rng.wald(1.0, shape)


LAWS: dict[str, IntervalLaw] = {"gamma": Gamma(), "inverse_gaussian": InverseGaussian()}
