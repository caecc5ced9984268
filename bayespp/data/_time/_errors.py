"""The law of the errors in event times, known or given as a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayespp._checks import check_choice
from bayespp._types import Array
from bayespp.data._clock import Clock, as_times

_QUANTILES = expit(np.linspace(-23, 23, 513))  # even in the log odds, so tails are resolved too
_PIECES = 64
_WANTED = (
    "Give a frozen scipy.stats distribution, such as scipy.stats.norm(0, 0.1), or a sample of "
    "at least two errors: numbers in the data's unit, or durations."
)


def check_noise(errors: Any, shift: str, boundary: str) -> Any:
    """Check the settings of noisy times. Return the law, or the sample as a fresh array."""
    check_choice("shift", shift, ("event", "trial"))
    check_choice("boundary", boundary, ("open", "periodic"))
    if hasattr(errors, "dist") and hasattr(errors, "ppf"):
        middle = errors.ppf(0.5)
        if np.ndim(middle) or not np.isfinite(middle):
            raise ValueError(
                f"The median of `errors` is {middle}. Give it one valid value for each parameter."
            )
        return errors
    if errors is None or np.isscalar(errors) or hasattr(errors, "cdf"):
        raise ValueError(f"errors={errors!r} is not a noise law. {_WANTED}")
    try:
        if np.asarray(errors).dtype.kind == "U":
            errors = pd.to_timedelta(errors)
        sample = np.array(as_times(errors, "error"))
    except (TypeError, ValueError) as error:
        raise ValueError(f"`errors` cannot be read. {_WANTED}") from error
    if sample.dtype.kind not in "fium" or sample.size < 2:
        raise ValueError(f"`errors` holds {sample.size} of type {sample.dtype}. {_WANTED}")
    for i in np.flatnonzero(~np.isfinite(sample))[:1]:
        raise ValueError(f"The error at position {i} is {sample[i]}. Correct or remove it.")
    return sample


class NoiseEquality:
    """Equality by value for a method that holds `errors`, which arrays and SciPy's laws lack."""

    errors: Any

    def _settings(self) -> dict[str, Any]:
        given = self.errors
        if isinstance(given, np.ndarray):
            given = given.dtype, given.tobytes()
        elif hasattr(given, "kwds"):
            given = given.dist.name, given.args, given.kwds, given.ppf([0.1, 0.5, 0.9]).tobytes()
        return vars(self) | {"errors": given}

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(type(self))


def sample_in_units(sample: Array, clock: Clock) -> Array:
    if sample.dtype.kind == "m":
        return sample / np.timedelta64(1, "s") * clock.duration("1s")
    return sample.astype(float)


@dataclass(frozen=True, eq=False)
class Noise:
    """Recorded time less true time, as masses at sorted values in the data's unit."""

    values: Array
    masses: Array
    sample_size: float  # infinite for a known law

    @classmethod
    def of(cls, errors: Any, clock: Clock) -> "Noise":
        """From what `check_noise` returned."""
        if isinstance(errors, np.ndarray):
            values = np.sort(sample_in_units(errors, clock))
            return cls(values, np.full(values.size, 1 / values.size), values.size)
        knots = errors.ppf(_QUANTILES)
        knots = np.unique(knots[np.isfinite(knots)])
        if hasattr(errors.dist, "pmf"):
            values = np.union1d(knots, errors.ppf(np.linspace(0, 1, 2**12)[1:-1]))
            masses = np.diff(errors.cdf(values), prepend=0)
        else:
            steps = np.arange((knots.size - 1) * _PIECES + 1) / _PIECES
            edges = np.interp(steps, np.arange(knots.size), knots)
            values, masses = (edges[1:] + edges[:-1]) / 2, np.diff(errors.cdf(edges)).clip(min=0)
        return cls(values, masses / masses.sum(), np.inf)

    @property
    def is_known(self) -> bool:
        return bool(np.isinf(self.sample_size))

    def quantile(self, prob: Any) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.masses)[:-1], prob)]

    def reach(self, length: float, tail: float) -> tuple[float, float]:
        """How early and how late an event can be recorded in a window with open ends.

        The chance `tail` is left out on each side, and so is all beyond half a window from the
        median, where the data says nothing of the rate.
        """
        if self.masses[np.abs(self.values) < length].sum() < 0.5:
            raise ValueError(
                f"Most errors are longer than the window, {length:g}, so the events seen did not "
                "happen in it. Give `errors` in the data's unit, or use boundary='periodic'."
            )
        early, middle, late = self.quantile([tail, 0.5, 1 - tail])
        return max(early, middle - length / 2), min(late, middle + length / 2)


def check_trials(shift: str, trials: int) -> None:
    if shift == "trial" and trials < 2:
        raise ValueError(
            "shift='trial' needs several trials: in one, a shift cannot be told from the rate. "
            "Use Events.from_trials, or shift='event' if each event has its own error."
        )
