"""Where two conditions differ, and by how much."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import check_choice, check_probability
from bayespp._types import Array
from bayespp.data import Clock, Counts, Events, TimeData
from bayespp.data._time._windows import Windows
from bayespp.evaluate._methods import same_record
from bayespp.questions._contrast_curve import ContrastCurve
from bayespp.questions._record import TRIAL_VALUES, round_times
from bayespp.questions._stretches import Stretches
from bayespp.questions._two_samples import TwoSamples
from bayespp.result import Fit, SampledCurve
from bayespp.result._overview import Overview

_CELLS = 1024  # to which a stretch's ends are known


def contrast(first: Fit, second: Fit, kind: str = "ratio") -> Fit:
    """Compare the rates of two conditions, over the time that both were watched.

    Parameters
    ----------
    first, second : Fit
        Of events or counts, by any methods, each on its own data.
    kind : {"ratio", "difference"}
        The first over the second, or the first less the second.

    Returns
    -------
    Fit
        Its `rate`, `band`, `draws` and `plot` are of the contrast. Its ``summary(prob=0.95)`` has
        a row for each stretch where the two differ: ``start``, ``end``, and the contrast of their
        mean rates there as ``estimate``, ``lower`` and ``upper``. If the rates are equal, there
        is no row at all with probability about `prob`, or more.

    See Also
    --------
    Events.align : Cuts the trials of a condition from one record.
    plot_fits : Draws the two rates together.

    Examples
    --------
    >>> import bayespp as bp
    >>> odour = bp.simulate.poisson(lambda t: 10 + 40 * (abs(t - 3) < 1), (0, 9), trials=20, seed=0)
    >>> air = bp.simulate.poisson(10.0, (0, 9), trials=20, seed=1)
    >>> ratio = bp.contrast(bp.fit(odour, seed=0), bp.fit(air, seed=0))
    >>> ratio.summary()[["start", "end", "estimate"]].round().values.tolist()
    [[2.0, 4.0, 5.0]]
    """
    check_choice("kind", kind, ("ratio", "difference"))
    for fit in (first, second):
        if not isinstance(fit, Fit):
            raise ValueError(f"contrast takes fits, not {type(fit).__name__}. Call bp.fit on each.")
        if not isinstance(fit.data, TimeData):
            raise ValueError(
                "contrast compares rates in time. For maps or tables, subtract the fits' draws."
            )
    if first.units != second.units:
        raise ValueError(
            f"One curve is in {first.units or 'events'} and the other in "
            f"{second.units or 'events'}. Contrast two rates, or the same term of two fits."
        )
    shift, scale = _conversion(first.data.clock, second.data.clock)
    shared = _shared_window(first.data, second.data, shift, scale)
    edges = np.union1d(first.curve.grid[0], (second.curve.grid[0] - shift) / scale)
    least = 1e-3 / first.data.total_exposure if first.is_rate else 1e-9
    curve = ContrastCurve(
        first.curve, second.curve, kind, _within(edges, shared.span), shift, scale,
        scale if first.is_rate else 1.0, least, _share_a_posterior(first, second),
    )  # fmt: skip
    in_units = first.units or first.data.clock.rate_unit
    units = "ratio, first / second" if kind == "ratio" else f"first - second, {in_units}"
    return Contrast(shared, curve=curve, units=units, first=first, second=second)


def _conversion(first: Clock, second: Clock) -> tuple[float, float]:
    """The shift and scale that turn a time on the first clock into one on the second."""
    if first.is_datetime != second.is_datetime or (first.zone is None) != (second.zone is None):
        raise ValueError(
            "The two fits have different kinds of time: numbers, datetimes, or datetimes with a "
            "zone. Give both the same kind."
        )
    seconds = first.unit_seconds, second.unit_seconds
    if seconds[0] and seconds[1]:
        return ((first.origin or 0) - (second.origin or 0)) / seconds[1], seconds[0] / seconds[1]
    if first.unit and second.unit and first.unit != second.unit:
        raise ValueError(
            f"One fit's unit of time is {first.unit!r} and the other's {second.unit!r}. Give both "
            "the same."
        )
    return 0.0, 1.0


def _shared_window(first: TimeData, second: TimeData, shift: float, scale: float) -> Events:
    """A record with no events, watched when both were."""
    rows = Windows.of_trials([first.observed]).within((second.observed - shift) / scale).rows
    rows = rows[rows[:, 1] - rows[:, 0] > 1e-9 * np.ptp(first.span)]
    if not rows.size:
        raise ValueError(
            f"The two were never watched at the same time: {first!r} and {second!r}. Count times "
            "from a common onset, as Events.align does, or use bp.effect for before and after."
        )
    span = (float(rows[0, 0]), float(rows[-1, 1]))
    empty: Events = Events([], span)._replace(clock=first.clock, windows=Windows.of_trials([rows]))
    return empty


def _within(edges: Array, span: tuple[float, float]) -> Array:
    """The edges inside a span with its ends, less any that differ only by rounding."""
    slack = 1e-9 * (span[1] - span[0])
    inner = edges[(edges > span[0] + slack) & (edges < span[1] - slack)]
    return np.concatenate([[span[0]], inner[np.diff(inner, prepend=-np.inf) > slack], [span[1]]])


def _share_a_posterior(first: Fit, second: Fit) -> bool:
    """Whether both came from one run of a sampler, as two groups of one model do."""
    curves = first.curve, second.curve
    shapes = [curve.sample_shape for curve in curves if isinstance(curve, SampledCurve)]
    same_run = bool(first.diagnostics) and first.diagnostics == second.diagnostics
    return same_run and len(shapes) == 2 and shapes[0] == shapes[1]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contrast(Fit, tag="questions.Contrast"):
    """A fit whose data is only a window, and whose summary lists stretches of time."""

    curve: ContrastCurve
    first: Fit
    second: Fit

    @cached_property
    def _stretches(self) -> Stretches:
        curve, records = self.curve, (self.first.data, self.second.data)
        n = int(np.clip(TRIAL_VALUES // max(data.n_trials for data in records), 16, _CELLS))
        clocks = (0.0, 1.0), (curve.shift, curve.scale)
        grids = []
        for data, (shift, scale) in zip(records, clocks, strict=True):
            share = np.ptp(self.data.span) * scale / np.ptp(data.span)
            own = data.grid(int(min(n / share, 2**20)))[0]
            grids.append(
                (not isinstance(data, Counts), _within((own - shift) / scale, self.data.span))
            )
        # Bins cannot be cut, so theirs is the grid; of two alike, the coarser.
        edges = min(grids, key=lambda grid: (grid[0], grid[1].size))[1]
        samples = None
        if self.first.is_rate and not same_record(*records):
            samples = TwoSamples(
                (self.first, self.second), (edges, curve.shift + curve.scale * edges)
            )
        return Stretches(curve, edges, self.data.cells(edges).exposure > 0, samples)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each stretch where the two differ."""
        prob, stretches = check_probability("prob", prob), self._stretches
        rows = [stretches.describe(run, prob) for run in stretches.find(prob)]
        table = pd.DataFrame(
            np.reshape(rows, (-1, 5)), columns=["start", "end", "estimate", "lower", "upper"]
        )
        width = float(np.median(np.diff(stretches.edges)))
        record = self.first.data if isinstance(self.first.data, Counts) else self.data
        ends = {end: round_times(record, table[end].to_numpy(), width) for end in ("start", "end")}
        return table.assign(**ends)

    def plot(self, ax: Any = None, *, prob: float = 0.95, **options: Any) -> Any:
        """Draw the contrast and its band, and shade the stretches where the two differ."""
        from bayespp.plots._answers import mark_stretches

        scale = {"scale": "log"} if self.curve.kind == "ratio" else {}
        ax = super().plot(ax, prob=prob, **scale | options)
        return mark_stretches(ax, self.summary(prob), self.curve.null)

    @cached_property
    def _overview(self) -> Overview:
        table, samples = self.summary(), self._stretches.samples
        facts = [("first", repr(self.first.data)), ("second", repr(self.second.data))]
        if samples and samples.is_noisy:
            note = (
                "Both records have noise beyond Poisson's. The stretches allow for its being "
                "correlated; the band does so only as far as the fits do."
            )
            facts.append(("note", note))
        where = {0: "nowhere beyond chance", 1: "in one stretch"}
        facts.append(("they differ", where.get(len(table), f"in {len(table)} stretches")))
        return Overview(f"Contrast: {self.units}", facts, table)
