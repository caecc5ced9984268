"""What all smoothers of time share: from data to a series, and from a posterior to a fit."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayespp._checks import warn
from bayespp.data import TimeData
from bayespp.result import BaseMethod, Fit, parameter_table
from bayespp.smoothers._core._curves import CellCurve, MomentCurve
from bayespp.smoothers._core._discount import Repeats
from bayespp.smoothers._core._prepare import prepare
from bayespp.smoothers._core._series import Series


class Report(NamedTuple):
    """What a method has to say besides its curve."""

    parameters: dict[str, Any]
    details: xr.Dataset | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # which become notes too


class SeriesMethod(BaseMethod):
    """A method that works on a `Series`, and leaves the faults of real data to `prepare`."""

    @abstractmethod
    def fit_series(self, series: Series, rng: np.random.Generator) -> tuple[MomentCurve, Report]:
        """The posterior for Poisson counts."""

    def repeating(self, series: Series) -> Repeats | None:
        """The part of the rate that this method explains by cycles."""
        return None

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        return self._fit_time(data, rng, quiet=False)

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        # What is odd about the data is said once, when the whole is fitted.
        return (self._fit_time(d, rng, quiet=True) for d, rng in zip(folds, rngs, strict=True))

    def _fit_time(self, data: Any, rng: np.random.Generator, quiet: bool) -> Fit:
        prepared = prepare(self.require(data, TimeData), self.repeating, rng, quiet)  # type: ignore[type-abstract]
        curve, report = self.fit_series(prepared.series, rng)
        for message in () if quiet else report.warnings:
            warn(message)
        return Fit(
            data,
            prepared.finish(curve),
            method=self,
            parameters=parameter_table(report.parameters | prepared.parameters),
            details=xr.Dataset() if report.details is None else report.details,
            notes=prepared.notes + report.notes + report.warnings,
        )


class Smoother(SeriesMethod):
    """A posterior for the rate on cells that needs no random numbers."""

    @abstractmethod
    def smooth(self, series: Series) -> CellCurve: ...

    def report(self, series: Series, curve: CellCurve) -> Report:
        return Report({})

    def applies(self, series: Series) -> bool:
        """Whether this smoother has anything to add to a stack."""
        return True

    def posterior(self, series: Series) -> CellCurve:
        """`smooth`, done once however many smoothers build on it."""
        return series.once(self, lambda: self.smooth(series))

    def fit_series(self, series: Series, rng: np.random.Generator) -> tuple[MomentCurve, Report]:
        curve = self.posterior(series)
        return curve, self.report(series, curve)
