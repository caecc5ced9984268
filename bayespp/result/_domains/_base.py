"""The edge between a user's times, places or rows and a curve's bare points."""

from abc import ABC, abstractmethod
from typing import Any

import xarray as xr

from bayespp._types import Array
from bayespp.result._curve import Curve

INTERVAL = ("estimate", "lower", "upper")


class Domain(ABC):
    """How one kind of data is addressed, labelled and drawn."""

    def __init__(self, data: Any, curve: Curve) -> None:
        self.data = data
        self.curve = curve

    @property
    @abstractmethod
    def rate_unit(self) -> str: ...

    @abstractmethod
    def locate(self, at: Any) -> Any:
        """Checked points for the curve; its own grid or the fitted rows if `at` is None."""

    @abstractmethod
    def label(
        self, values: Array, at: Any, points: Any, leading: tuple[str, ...] = ()
    ) -> xr.DataArray:
        """Put dims and coords on values whose last axis runs over ``points = locate(at)``."""

    @abstractmethod
    def quadrature(self, start: Any, end: Any) -> tuple[Any, Array]:
        """Points and weights that integrate the rate over what `expected_count` was given."""

    def expected_count(self, start: Any, end: Any, prob: float) -> xr.Dataset:
        values = self.curve.total(*self.quadrature(start, end), prob)
        return xr.Dataset(dict(zip(INTERVAL, values, strict=True)))

    @abstractmethod
    def predict(self, where: Any, n: int, rng: Any) -> xr.DataArray:
        """Predictive counts over ``draw`` and the bins or rows of `where`."""

    @abstractmethod
    def observed(self) -> xr.Dataset:
        """The data as ArviZ's ``observed_data`` group."""

    @abstractmethod
    def plot(self, fit: Any, ax: Any, prob: float, **options: Any) -> Any: ...

    def describe(self) -> str:
        return repr(self.data)

    def facts(self, units: str | None) -> list[tuple[str, str]]:
        """What a printed fit says of its curve, which is the rate unless it has `units`."""
        kind = f"{units or self.rate_unit}, with {self.curve.band_kind} bands"
        return [("curve" if units else "rate", kind)]

    def thumbnail(self, units: str | None) -> str:
        return ""
