"""Addressing and labelling a rate over time."""

from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.data import Counts, Events, TimeData
from bayespp.data._grid import midpoints
from bayespp.data._time._counts import check_edges
from bayespp.result._domains._base import Domain

_RUG_EVENTS = 1000


class TimeDomain(Domain):
    data: TimeData

    @property
    def rate_unit(self) -> str:
        return self.data.clock.rate_unit + (" per trial" if self.data.n_trials > 1 else "")

    def locate(self, at: Any) -> Array:
        if at is None:
            return midpoints(self.curve.grid[0])
        clock, (low, high) = self.data.clock, self.data.span
        t = clock.to_float(at)
        if not t.size:
            raise ValueError("No time was given. Give at least one, or leave `at` out.")
        # Ends that went through float32, or through a datetime's microseconds, are still ends.
        precision = np.float32 if getattr(at, "dtype", None) == np.float32 else np.float64
        slack = 1e-9 * (high - low) + 2 * float(np.spacing(precision(max(abs(low), abs(high)))))
        last = np.inf if self.curve.forecasts else high
        for stray in t[(t < low - slack) | (t > last + slack)][:1]:
            remedy = (
                "Ask for a time inside it."
                if stray < low
                else "This method does not forecast: ask for a time inside it, or use a filter "
                "or a seasonal, trend or Gaussian-process model."
            )
            raise ValueError(
                f"The time {clock.describe(stray)} is outside the window, {clock.describe(low)} "
                f"to {clock.describe(high)}. {remedy}"
            )
        return t.clip(low, last)

    def label(
        self, values: Array, at: Any, points: Any, leading: tuple[str, ...] = ()
    ) -> xr.DataArray:
        times = self.data.clock.to_times(points)
        labelled = xr.DataArray(values, dims=(*leading, "time"), coords={"time": times})
        return labelled.isel(time=0) if at is not None and np.ndim(at) == 0 else labelled

    def quadrature(self, start: Any, end: Any) -> tuple[Array, Array]:
        low, high = (
            default if given is None else self.locate(given).item()
            for given, default in zip((start, end), self.data.span, strict=True)
        )
        if high < low:
            raise ValueError(f"The start {start!r} is after the end {end!r}. Swap them.")
        if high == low:
            return np.array([low]), np.zeros(1)
        (edges,) = self.curve.refine((np.array([low, high]),))
        return midpoints(edges), np.diff(edges)

    def _bins(self) -> Any:
        if isinstance(self.data, Counts):
            return self.data.cells(self.data.native.edges)
        return self.data.cells(int(np.clip(self.data.n_events // 8, 16, 256)))

    def predict(self, where: Any, n: int, rng: Any) -> xr.DataArray:
        if where is None:
            bins = self._bins()
            edges, exposure = bins.edges, bins.exposure / self.data.n_trials
        else:
            edges = check_edges(self.locate(where), self.data.clock)
            exposure = np.diff(edges)
        check_size(n * exposure.size, "counts", "Ask for fewer draws or bins.")
        counts = self.curve.sample_counts(edges, exposure, n, rng)
        labelled = self.label(counts, None, edges[:-1], ("draw",))
        return labelled.assign_coords(end=("time", self.data.clock.to_times(edges[1:])))

    def observed(self) -> xr.Dataset:
        bins = self._bins()
        return xr.Dataset(
            {"counts": ("bin", bins.counts), "exposure": ("bin", bins.exposure)},
            coords={"bin": self.data.clock.to_times(bins.centres)},
        )

    def plot(self, fit: Any, ax: Any, prob: float, **options: Any) -> Any:
        from bayespp.plots._rate import plot_rate

        data, clock = self.data, self.data.clock
        until = options.pop("until", None)
        (edges,) = self.curve.grid
        if until is not None:
            (edges,) = self.curve.refine((np.array([edges[0], self.locate(until).item()]),))
        if edges.size < 1000:  # so that steps are drawn as steps
            edges = np.union1d(edges, np.linspace(edges[0], edges[-1], 1001))
        t = midpoints(edges)
        band = fit.band(clock.to_times(t), prob, simultaneous=options.pop("simultaneous", False))
        curve = band.assign(rate=("time", self.curve.mean(t)))
        gaps = np.concatenate([[data.span[0]], data.observed.ravel(), [data.span[1]]]).reshape(
            -1, 2
        )
        gaps = gaps[gaps[:, 1] > gaps[:, 0]]
        watched = (np.searchsorted(gaps.ravel(), t) % 2) == 0
        shown: dict[str, Any] = {}
        if fit.is_rate and isinstance(data, Events) and len(data) <= _RUG_EVENTS:
            shown["rug"] = data.times
        elif fit.is_rate:
            cells = data.cells(2000 if isinstance(data, Counts) else min(400, data.n_events // 10))
            rate = cells.counts / np.where(cells.exposure > 0, cells.exposure, np.nan)
            shown["histogram"] = (clock.to_times(cells.edges), rate)
        return plot_rate(
            curve.assign(watched=("time", watched)),
            ax,
            gaps=(clock.to_times(gaps[:, 0]), clock.to_times(gaps[:, 1])),
            time_unit=None if clock.is_datetime else clock.unit,
            **shown,
            **options,
        )
