"""Seasons: which a record has, and the shapes that each may take."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, null_space

from bayespp._types import Array
from bayespp.data import Clock
from bayespp.smoothers._structural._parts._effects import Effect, Prior, Times
from bayespp.smoothers._structural._parts._lattice import Lattice

CALENDAR = {"day": 1.0, "week": 7.0, "year": 365.2425}  # in days
LEAST_CYCLES = 1.5  # with fewer, a season cannot be told from the trend
_HARMONICS = {"day": 24, "year": 12}  # 22 of the year forecast real series no better
_OTHER_HARMONICS, _NESTED_HARMONICS = 24, 84
_DRIFTING_HARMONICS = 3
_WEEKDAY_HARMONICS = 4  # of the day, in which weekdays differ other than from the weekend
_DECAYS = (4.0, 1.0)  # the powers by which harmonics' variances fall: smooth and rough shapes

_WEEKEND = np.array([-2, -2, -2, -2, -2, 5, 5]) / np.sqrt(70)
_CONTRASTS = np.sqrt(7) * np.column_stack([_WEEKEND, null_space([np.ones(7), _WEEKEND])])


def waves(turns: Array, orders: Array) -> Array:
    """The cosine and sine of each harmonic, side by side."""
    if not orders.size:
        return np.empty((turns.size, 0))
    first = np.exp(2j * np.pi * (turns % 1))
    powers = np.cumprod(np.broadcast_to(first[:, None], (turns.size, orders.max())), axis=1)
    return np.ascontiguousarray(powers[:, orders - 1]).view(float)


def _falling(orders: Array, power: float) -> Array:
    """Variances of the cosines and sines, which give their sum a variance of 1."""
    variances = orders.astype(float) ** -power
    return np.repeat(variances / variances.sum(), 2)


@dataclass(frozen=True, eq=False)
class Season(Effect, tag="smoothers.Season"):
    """Harmonics of a period. Those of the calendar follow the local clock."""

    name: str
    period: float
    orders: Array

    def turns(self, times: Times) -> Array:
        if self.name in CALENDAR:
            return times.days / CALENDAR[self.name]
        return times.centres / self.period

    def columns(self, times: Times) -> Array:
        return waves(self.turns(times), self.orders)

    def prior(self) -> Prior:
        shapes = np.array([_falling(self.orders, power) for power in _DECAYS])
        return Prior(np.zeros(shapes.shape[1]), shapes)

    def drifting(self, times: Times) -> Array:
        orders = self.orders[:_DRIFTING_HARMONICS]
        return waves(self.turns(times), orders) * np.sqrt(_falling(orders, 1.0))


@dataclass(frozen=True, eq=False)
class Week(Season, tag="smoothers.Week"):
    """A level for each weekday, and `orders` of the day in which the weekdays' shapes differ.

    The weekend has variances of its own, as it mostly differs more than working days do.
    """

    def columns(self, times: Times) -> Array:
        contrasts = _CONTRASTS[np.floor(times.days).astype(int) % 7]
        shapes = waves(times.days, self.orders)
        others = contrasts[:, 1:, None] * shapes[:, None, : 2 * _WEEKDAY_HARMONICS]
        return np.hstack([contrasts, contrasts[:, :1] * shapes, others.reshape(len(shapes), -1)])

    def prior(self) -> Prior:
        blocks = [np.ones(1), np.full(5, 0.2)]
        if self.orders.size:
            others = _falling(self.orders[:_WEEKDAY_HARMONICS], 1.0)
            blocks += [_falling(self.orders, 1.5), np.tile(others / 5, 5)]
        shapes = block_diag(*blocks)
        return Prior(np.zeros(shapes.shape[1]), shapes)

    def drifting(self, times: Times) -> Array:
        contrasts = _CONTRASTS[np.floor(times.days).astype(int) % 7]
        shares = np.array([0.5] if self.orders.size else [0.5, 0.1, 0.1, 0.1, 0.1, 0.1])
        return contrasts[:, : shares.size] * np.sqrt(shares)


def calendar_periods(lattice: Lattice, watched: float) -> dict[str, float]:
    """The calendar's periods that the cells resolve and the record repeats."""
    if not lattice.clock.is_datetime:
        return {}
    day = lattice.clock.duration("1D")
    widest = {"day": day / 2, "week": day, "year": 184 * day}
    return {
        name: days * day
        for name, days in CALENDAR.items()
        if lattice.step <= 1.001 * widest[name] and watched >= LEAST_CYCLES * days * day
    }


def named(lengths: list[float], clock: Clock) -> dict[str, float]:
    """Periods by the names of their terms."""
    periods = {}
    for length in sorted(lengths):
        name = f"period {length:.4g}"
        if clock.is_datetime:
            day = clock.duration("1D")
            for word, days in CALENDAR.items():
                if abs(length / day / days - 1) < (1e-3 if word == "year" else 1e-6):
                    name, length = word, days * day
        periods[name] = length
    return periods


def make_seasons(periods: dict[str, float], lattice: Lattice) -> tuple[Season, ...]:
    seasons: list[Season] = []
    for name, period in sorted(periods.items(), key=lambda item: item[1]):
        resolved = int(period / lattice.step / 2 + 0.1)
        if resolved < 1:
            raise ValueError(
                f"The period {period:g} is under two of the data's cells, which are "
                f"{lattice.step:g} wide. Give a longer period or finer data."
            )
        if name == "week" and lattice.step <= 1.001 * period / 7:
            within = min(int(period / 7 / lattice.step / 2 + 0.1), _HARMONICS["day"])
            seasons.append(Week(name, period, np.arange(1, within + 1)))
            continue
        # A shorter season that divides this one already has some of its harmonics.
        ratios = [period / shorter.period for shorter in seasons]
        nested = [round(ratio) for ratio in ratios if abs(ratio - round(ratio)) < 1e-6]
        most = _HARMONICS.get(name, _NESTED_HARMONICS if nested else _OTHER_HARMONICS)
        orders = np.arange(1, min(resolved, most) + 1)
        for ratio in nested:
            orders = orders[orders % ratio > 0]
        if orders.size:
            seasons.append(Season(name, period, orders))
    return tuple(seasons)
