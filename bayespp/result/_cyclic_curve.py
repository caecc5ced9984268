"""What the estimated and the sampled cycle with a linear trend share."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayespp._types import Array, Axes
from bayespp.data._time._cycle import Cycle
from bayespp.result._curve import Curve
from bayespp.result._fit import Fit

if TYPE_CHECKING:
    from bayespp.data import TimeData


class CyclicCurve(Curve):
    """A subclass has these three fields."""

    cycle: Cycle
    dispersion: float
    part: str  # "rate", "cycle" or "trend"

    @property
    @abstractmethod
    def harmonics(self) -> int: ...

    @abstractmethod
    def summarise(self, phase: Array) -> tuple[Array, ...]:
        """The cycle's estimate and 95% interval at these phases, from 0 to 1."""

    @property
    def forecasts(self) -> bool:
        return True

    @property
    def count_dispersion(self) -> float:
        return self.dispersion

    @cached_property
    def grid(self) -> Axes:
        return (self.cycle.grid(0 if self.part == "trend" else self.harmonics),)

    def parts(self, data: "TimeData") -> dict[str, Any]:
        """A fit's ``details``, with one period of the cycle, and its ``terms``."""
        units = f"added {data.clock.rate_unit}"
        return {
            "details": self.cycle.shape(self.summarise, self.harmonics),
            "terms": {
                part: Fit(data, self._replace(part=part), units=units)
                for part in ("cycle", "trend")
            },
        }
