"""Addressing and labelling a rate over time."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import MAX_CELLS, check_size, warn
from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.data._grid import midpoints
from bayespp.data._time._counts import check_edges
from bayespp.data._time._steps import Step
from bayespp.result._curve import Curve, tails
from bayespp.result._domains._base import INTERVAL, Domain
from bayespp.result._domains._default_times import default_times
from bayespp.result._domains._time_facts import time_facts, time_thumbnail
from bayespp.result._domains._time_view import gaps_of, integrals, is_outside, rate_label

_FORECAST_DRAWS = 4000  # the ends of a 95% interval are then good to 2% of its width
_REPEATED_GAPS = 2  # fewer cannot be a timetable
_REPEATS, _PHASES = 52, 2016  # the weeks looked back on, and the five minutes of each


class TimeDomain(Domain):
    data: TimeData

    def __init__(self, data: TimeData, curve: Curve, own_times: bool = False) -> None:
        super().__init__(data, curve)
        self.own_times = own_times

    @cached_property
    def _default_times(self) -> Array:
        if self.own_times:
            return midpoints(self.curve.grid[0])
        return default_times(self.data, self.curve)

    @property
    def rate_unit(self) -> str:
        return rate_label(self.data)

    def locate(self, at: Any) -> Array:
        if at is None:
            return self._default_times.copy()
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

    def expected_count(self, start: Any, end: Any, prob: float) -> xr.Dataset:
        low, high = (
            np.array([default]) if given is None else self.locate(given)
            for given, default in zip((start, end), self.data.span, strict=True)
        )
        if not np.ndim(start) and not np.ndim(end):
            return self._noted(super().expected_count(start, end, prob), low, high)
        if low.size != high.size and 1 not in (low.size, high.size):
            raise ValueError(
                f"There are {low.size} starts and {high.size} ends. Give one of each for every "
                "count, or one start or end for all."
            )
        low, high = np.broadcast_arrays(low, high)
        return self._counts_between(low, high, prob)

    def counts_per(self, per: Any, prob: float) -> xr.Dataset:
        edges = Step.of(per, self.data.clock, "per").cut(*self.data.span)
        return self._counts_between(edges[:-1], edges[1:], prob)

    def _counts_between(self, low: Array, high: Array, prob: float) -> xr.Dataset:
        clock = self.data.clock
        for i in np.flatnonzero(high < low):
            raise ValueError(
                f"The start {clock.describe(low[i])} is after the end {clock.describe(high[i])}. "
                "Swap them."
            )
        values = integrals(self.curve, low, high, prob)
        counts = xr.Dataset(
            {name: ("period", row) for name, row in zip(INTERVAL, values, strict=True)},
            {"start": ("period", clock.to_times(low)), "end": ("period", clock.to_times(high))},
        )
        return self._noted(counts, low, high)

    def _noted(self, counts: xr.Dataset, low: Array, high: Array) -> xr.Dataset:
        """Say so if the counts take in time that was not observed."""
        starts, ends = gaps_of(self.data).T
        before = np.concatenate([[0], np.cumsum(ends - starts)])
        knots = np.column_stack([starts, ends]).ravel()
        if not knots.size:
            return counts
        unobserved = np.diff(np.interp([low, high], knots, np.repeat(before, 2)[1:-1]), axis=0)[0]
        spanning = np.flatnonzero(unobserved > 1e-9 * np.ptp(self.data.span))
        if not spanning.size:
            return counts
        first = np.searchsorted(ends, low[spanning[0]], side="right")
        describe = self.data.clock.describe
        note = (
            f"{100 * unobserved.sum() / (high - low).sum():.3g}% of this time was not observed, "
            f"first from {describe(starts[first])} to {describe(ends[first])}, and the count "
            "includes the rate guessed there. To count observed time alone, pass the starts and "
            "ends of `data.window`; if nothing could happen then, record it as observed and empty."
        )
        warn(note)
        return counts.assign_attrs(note=note)

    def forecast(self, horizon: Any, step: Any, exposure: Any, prob: float, rng: Any) -> xr.Dataset:
        edges, clock = self._edges_ahead(horizon, step), self.data.clock
        if exposure is None:
            self._warn_if_never_watched(edges[0], edges[-1])
        exposure = self._exposure_ahead(exposure, edges.size - 1) * np.diff(edges)
        n = int(np.clip(MAX_CELLS // exposure.size, 400, _FORECAST_DRAWS))
        check_size(n * exposure.size, "counts", "Ask for wider bins or less far ahead.")
        counts = self.curve.sample_counts(edges, exposure, n, rng)
        lower, upper = np.quantile(counts, tails(prob), axis=0, method="inverted_cdf")
        values = self.curve.cell_means((edges,)).clip(min=0) * exposure, lower, upper
        starts, ends = clock.to_times(edges[:-1]), clock.to_times(edges[1:])
        return xr.Dataset(
            {name: ("time", row.astype(float)) for name, row in zip(INTERVAL, values, strict=True)},
            {
                "time": starts,
                "end": ("time", ends),
                "probability": ("time", (counts > 0).mean(axis=0)),
            },
        )

    def _warn_if_never_watched(self, start: float, end: float) -> None:
        """Nights or weekends that were always gaps would else be forecast as if they were open."""
        data, gaps = self.data, gaps_of(self.data)
        if not data.clock.is_datetime or len(gaps) < _REPEATED_GAPS:
            return
        week, length = data.clock.duration("7D"), start - data.span[0]
        period = week if length >= 2 * week else week / 7
        ahead = midpoints(np.linspace(0, min(end - start, period), _PHASES + 1))
        repeats = np.arange(1, min(length // period, _REPEATS) + 1)[:, None]
        never = ~is_outside(gaps, start + ahead - period * repeats).any(axis=0)
        if repeats.size > 1 and never.any():
            warn(
                f"{never.mean():.0%} of this forecast is for times of the "
                f"{'week' if period == week else 'day'} that were not observed, and it counts a "
                "guessed rate there. If nothing can happen then, record those times as observed "
                "and empty, or give their bins an `exposure` of 0."
            )

    def _edges_ahead(self, horizon: Any, step: Any) -> Array:
        data, clock = self.data, self.data.clock
        start = data.span[1]
        end = float(Step.of(horizon, clock, "horizon").after(start)[0])
        self.locate(clock.to_times(end))  # which refuses if the method does not forecast
        if step is None and isinstance(data, Counts):
            step = data.step or float(np.diff(data.native.edges)[data._seen][-1])
        return np.array([start, end]) if step is None else Step.of(step, clock).tile(start, end)

    def _exposure_ahead(self, given: Any, bins: int) -> Array:
        if given is not None:
            scale = np.asarray(given, dtype=float)
            if scale.shape not in ((), (bins,)) or not (np.isfinite(scale) & (scale >= 0)).all():
                raise ValueError(
                    f"`exposure` must be one number or {bins}, one for each bin, none negative."
                )
            return scale
        if isinstance(self.data, Counts):
            scale = np.ravel(self.data.exposure, order="F")
            if abs(np.median(scale[scale > 0]) - 1) > 1e-6:
                warn(
                    "These counts are for an exposure of 1, but the data's last bin had "
                    f"{scale[scale > 0][-1]:.6g}. Pass the exposure to come as exposure=."
                )
        return np.ones(bins)

    def _bins(self) -> Any:
        if isinstance(self.data, Counts):
            return self.data.cells(self.data.native.edges)
        return self.data.cells(int(np.clip(self.data.n_events // 8, 16, 256)))

    def predict(self, where: Any, n: int, rng: Any, exposure: Any = None) -> xr.DataArray:
        bins = self._bins()
        edges = bins.edges if where is None else check_edges(self.locate(where), self.data.clock)
        if where is None and exposure is None:
            exposure = bins.exposure / self.data.n_trials
        else:
            exposure = self._exposure_ahead(exposure, edges.size - 1) * np.diff(edges)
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
        from bayespp.result._domains._time_plot import plot_fit

        # A season is drawn by its phase, and holidays by name, unless times are asked for.
        if hasattr(self.curve, "plot") and options.keys() <= {"label", "color"}:
            return self.curve.plot(ax, prob, **options)
        return plot_fit(self, fit, ax, prob, **options)

    def facts(self, units: str | None) -> list[tuple[str, str]]:
        return time_facts(self.data, self.curve, units)

    def thumbnail(self, units: str | None) -> str:
        return time_thumbnail(self.data, self.curve, units)
