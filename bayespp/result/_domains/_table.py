"""Addressing and labelling a rate over the rows of a table."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

from bayespp._checks import check_size
from bayespp._types import Array, Axes
from bayespp.data._base import plural
from bayespp.data._formula._coding import Coding, Design
from bayespp.data._formula._values import as_table, take_columns
from bayespp.result._curve import Curve
from bayespp.result._domains._base import Domain

MAX_MEAN = 1e18  # NumPy draws no Poisson count with a larger mean


class TableCurve(Curve):
    """A rate over rows, whose `points` are those of `Coding.points`.

    A subclass has the field ``design``.
    """

    design: Design

    @property
    def grid(self) -> Axes:
        return ()

    def draw_counts(self, points: Array, exposure: Array, n: int, rng: Any) -> Array:
        """`n` rows of predictive counts."""
        expected = (self.draws(points, n, rng) * exposure).clip(0, MAX_MEAN)
        extra = self.count_dispersion - 1
        return rng.poisson(rng.gamma(expected / extra, extra) if extra > 0 else expected)

    def log_predictive(self, points: Array, counts: Array, exposure: Array) -> Array:
        """The log probability of each count, averaged over the rate's uncertainty."""
        extra, sums, n = self.count_dispersion - 1, [], 0
        for batch in self.batches(points):
            expected = (batch * exposure).clip(1e-300, MAX_MEAN)
            law = (
                stats.nbinom(expected / extra, 1 / (1 + extra))
                if extra > 0
                else stats.poisson(expected)
            )
            sums.append(logsumexp(law.logpmf(counts), axis=0))
            n += len(batch)
        return logsumexp(sums, axis=0) - np.log(n)


class TableDomain(Domain):
    data: pd.DataFrame
    curve: TableCurve

    @property
    def design(self) -> Design:
        return self.curve.design

    @property
    def rate_unit(self) -> str:
        formula = self.design.coding.formula
        if isinstance(formula.exposure, str) and not formula.parts.offsets:
            return f"{formula.parts.response} per unit of {formula.exposure}"
        has_exposure = formula.exposure is not None or formula.parts.offsets
        return f"{formula.parts.response} per {'unit of exposure' if has_exposure else 'row'}"

    def describe(self) -> str:
        events = plural(int(self.design.counts.sum()), "event")
        return f"a table of {plural(len(self.data), 'row')} with {events}"

    def locate(self, at: Any) -> Array:
        return self.design.points if at is None else self._reusable_coding.points(as_table(at))

    @cached_property
    def _reusable_coding(self) -> Coding:
        self.design.coding.check_row_by_row(self.data, self.design.points)
        return self.design.coding

    def label(
        self, values: Array, at: Any, points: Any, leading: tuple[str, ...] = ()
    ) -> xr.DataArray:
        index = (self.data if at is None else as_table(at)).index
        rows = index.map(str) if isinstance(index, pd.MultiIndex) else index
        return xr.DataArray(values, dims=(*leading, "row"), coords={"row": rows.rename("row")})

    def _exposure(self, at: Any) -> Array:
        if at is None:
            return self.design.exposure
        return self.design.coding.formula.exposures(as_table(at))

    def quadrature(self, start: Any, end: Any) -> tuple[Array, Array]:
        if end is not None:
            raise ValueError(
                "A table has no start and end. Give the rows whose counts are to be added up, "
                "with their exposure, or nothing for the fitted rows."
            )
        return self.locate(start), self._exposure(start)

    def predict(self, where: Any, n: int, rng: Any) -> xr.DataArray:
        points = self.locate(where)
        check_size(n * len(points), "counts", "Ask for fewer draws or rows.")
        counts = self.curve.draw_counts(points, self._exposure(where), n, rng)
        return self.label(counts, where, points, ("draw",))

    def log_predictive(self, rows: pd.DataFrame) -> Array:
        """The log predictive probability of each row's count; 0 for a row with no exposure."""
        counts, exposure = self.design.coding.formula.observed(rows)
        seen, scores = exposure > 0, np.zeros(len(rows))
        if seen.any():
            points = self.locate(rows[seen])
            scores[seen] = self.curve.log_predictive(points, counts[seen], exposure[seen])
        return scores

    def observed(self) -> xr.Dataset:
        columns = {"counts": self.design.counts, "exposure": self.design.exposure}
        return xr.Dataset({name: self.label(v, None, None) for name, v in columns.items()})

    def plot(self, fit: Any, ax: Any, prob: float, **options: Any) -> Any:
        """Draw the fitted rows, against the column `x` if one is given or stands out."""
        from bayespp.plots._table import plot_rows

        design, x = self.design, options.pop("x", None)
        band = fit.band(None, prob, simultaneous=options.pop("simultaneous", False))
        rows = band.assign(
            rate=fit.rate(), counts=("row", design.counts), exposure=("row", design.exposure)
        )
        names = [*design.coding.variables, *([] if x is None else [x])]
        covariates = take_columns(self.data, names)
        for name in covariates:
            as_factor = (f"factor({name}", f"C({name}")
            if name in design.coding.groups or any(
                factor.startswith(tuple(start + end for start in as_factor for end in ",)"))
                for factor in design.coding.levels
            ):
                covariates[name] = covariates[name].astype("category")
        if not fit.is_rate:
            options["show_data"] = False
        return plot_rows(rows, covariates, x, ax, **options)
