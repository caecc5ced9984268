"""Whether the rate after a date differs from what the past foretold."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayespp._checks import check_probability, warn
from bayespp._types import Array, Seed
from bayespp.data import Cells, Counts, Events, TimeData
from bayespp.data._time._steps import Step
from bayespp.data._time._windows import Windows
from bayespp.questions._record import as_counts, counts_in, read_record, round_step, whole_bins
from bayespp.result._curve import tails
from bayespp.smoothers._structural._method import Structural
from bayespp.smoothers._structural._posterior import Posterior

_LEAST_BINS = 4
_LEAST_DAYS = 28  # of a finer record, for it to be forecast by the day
_EVENT_BINS = 400
_DRAWS = (1000, 4000)
_DRAWN_VALUES = 2**20
# The model alone held 1 at about 80% of arbitrary dates in twelve real series, whose futures are
# often wilder than their pasts. Twice the placebos' variance gave most of what any widening did.
# Without a limit, one old shift in the past hides a plain effect, such as the seat-belt law's.
_PLACEBO, _MOST_WIDENING = 2.0, 1.5
_MANY = 1e8  # events in a bin, among which Poisson noise is nothing


def effect(
    data: Any, start: Any, end: Any = None, *, prob: float = 0.95, seed: Seed = None
) -> xr.Dataset:
    """Compare the events after a date with a forecast from the record before it.

    The forecast is that of `smoothers.Structural`, so the interval allows for seasons, for a
    drifting level and for correlated noise. It is widened if earlier dates seem to have had larger
    effects than that allows. It says whether the count departed from the past's course, and not
    why: anything else that happened then is part of the effect.

    Parameters
    ----------
    data : Events or Counts
        Trials are added up.
    start, end : time
        When the effect is measured; by default until the window's end. A bin of counts that
        either cuts in two is left out, with a warning.
    prob : float
        The probability of the interval.
    seed : int, optional

    Returns
    -------
    xarray.Dataset
        The ``observed`` count; the ``expected`` one, which is the forecast's median for its mean;
        and their ratio as ``estimate``, ``lower`` and ``upper``. Unobserved time is in neither
        count. The attrs ``start`` and ``end`` are those that were used.

    See Also
    --------
    changes : For a date that you do not know.
    contrast : For two conditions that were watched side by side.
    plot_answer : Draws the forecast over the data.

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> level = np.where(np.arange(120) < 100, 500, 400)
    >>> found = bp.effect(bp.Counts(np.random.default_rng(0).poisson(level)), 100, seed=0)
    >>> round(float(found["estimate"]), 1), bool(found["upper"] < 1)
    (0.8, True)
    """
    data, prob = read_record(data, "effect"), check_probability("prob", prob)
    rng = np.random.default_rng(seed)
    split = Split.of(data, start, end)
    observed, means = int(split.after.counts.sum()), split.means(rng).sum(axis=1)
    expected = float(np.median(means))
    # A count is at least y if a Gamma(y) time is under its mean, so this inverts the exact test.
    ratios = rng.gamma([[[observed]], [[observed + 1]]], size=(2, 8, means.size)) / means
    lower, upper = (np.quantile(own, q) for own, q in zip(ratios, tails(prob), strict=True))
    ends = split.after.edges[[0, -1]].clip(*data.span).tolist()
    start, end = map(data.clock.describe, ends) if data.clock.is_datetime else ends
    values = {"observed": observed, "expected": expected, "estimate": observed / expected}
    return xr.Dataset(
        values | {"lower": lower, "upper": upper},
        attrs={"question": "effect", "prob": prob, "start": start, "end": end},
    )


class Split(NamedTuple):
    """The record before a date, and the bins after it."""

    before: TimeData
    after: Cells

    @classmethod
    def of(cls, data: TimeData, start: Any, end: Any) -> "Split":
        past, low, high = _read_ends(data, start, end)
        if past == low and (daily := _by_day(data, low, high)):
            return daily
        edges = data.lattice if isinstance(data, Counts) else _event_edges(data, low, high)
        after = counts_in(data, edges[(edges >= low) & (edges <= high)])
        if isinstance(data, Events) and data.n_trials == 1:
            windows = Windows.of_trials([data.observed]).within(np.array([[data.span[0], past]]))
            return cls(
                data._subset(data.t < past, windows=windows, span=(data.span[0], past)), after
            )
        before = counts_in(data, edges[edges <= past])
        if (bins := np.count_nonzero(before.exposure)) < _LEAST_BINS:
            raise ValueError(
                f"There are {bins} bins before start={start}, and a forecast needs "
                f"{_LEAST_BINS}. Give a later start, or a longer record."
            )
        return cls(as_counts(data, before), after)

    def means(self, rng: np.random.Generator) -> Array:
        """Draws of each later bin's mean count, with all noise but Poisson's."""
        curve, (edges,), exposure = (
            Structural().fit(self.before).curve,
            self.after.axes,
            self.after.exposure,
        )
        (fine,) = curve.refine((edges,))
        n = int(np.clip(_DRAWN_VALUES // fine.size, *_DRAWS))
        scale = _MANY / (curve.cell_means((edges,)) * exposure).max()
        means = curve.sample_counts(edges, scale * exposure, n, rng) / scale
        errors = np.log(means.sum(axis=1) + 1 / scale)
        errors -= np.median(errors)
        length = float(np.diff(edges) @ (exposure > 0))
        shown = _PLACEBO * _placebo_variance(curve.posterior, length)  # type: ignore[attr-defined]
        widening = np.clip(np.sqrt(shown / max(errors.var(), 1e-300)), 1, _MOST_WIDENING)
        return np.asarray(means * np.exp((widening - 1) * errors)[:, None])


def _placebo_variance(posterior: Posterior, length: float) -> float:
    """The mean square effect, less Poisson noise, that dates in the past seem to have had.

    Each stretch of this length is set against the one before it, on the log scale and without its
    seasons. A past too short for that is carried on as a random walk would be.
    """
    watched = posterior.exposure > 0
    wanted = length / np.diff(posterior.edges)[watched].mean()
    cells = max(1, min(round(wanted), int(watched.sum()) // 4))
    adjusted = posterior.exposure * np.exp(posterior.log_factor())
    running = (np.append(0, a[watched].cumsum()) for a in (posterior.counts, adjusted))
    counts, exposure = (a[cells:] - a[:-cells] for a in running)
    if counts.size <= cells:
        return 0.0
    logs, poisson = np.log((counts + 0.5) / exposure.clip(min=1e-300)), 1 / (counts + 0.5)
    excess = (logs[cells:] - logs[:-cells]) ** 2 - poisson[cells:] - poisson[:-cells]
    return float(max(0.0, excess.mean()) * max(1.0, wanted / cells))


def _read_ends(data: TimeData, start: Any, end: Any) -> tuple[float, float, float]:
    """Where the past ends, and where the effect starts and ends."""
    clock, (first, last) = data.clock, data.span
    low = clock.to_float_one(start, "start")
    high = last if end is None else clock.to_float_one(end, "end")
    window = f"the window runs from {clock.describe(first)} to {clock.describe(last)}"
    if not data.observed[0, 0] < low < last:
        raise ValueError(f"start={start} must have data before and after it, but {window}.")
    # The midnight after a last day's closing time is that day's end too.
    slack = min(clock.duration("day"), last - low) if clock.is_datetime else 1e-6 * (last - low)
    if not low < high < last + slack:
        raise ValueError(f"end={end} must lie after the start and within the data: {window}.")
    past, high = low, min(high, last)
    if isinstance(data, Counts):
        edges = data.lattice
        position = np.interp([low, high], edges, np.arange(edges.size))
        whole = np.abs(position - position.round()) < 0.01
        position[whole] = position[whole].round()
        for cell in position[~whole].astype(int).tolist():
            if counts_in(data, edges[cell : cell + 2]).exposure.any():
                warn(
                    f"The bin from {clock.describe(edges[cell])} to "
                    f"{clock.describe(edges[cell + 1])} is only partly in the period, so it is "
                    "left out. Give one of those times to keep it."
                )
        past, low, high = edges[[int(position[0]), int(np.ceil(position[0])), int(position[1])]]
    if not (np.diff(data.observed.clip(low, max(low, high))) > 0).any():
        raise ValueError(
            f"No whole bin or stretch was observed from {start} to "
            f"{'the end' if end is None else repr(end)}. Give a period that has data."
        )
    return past, low, high


def _by_day(data: TimeData, low: float, high: float) -> Split | None:
    """Days from `low`, if the data is finer and all its days were watched alike.

    A day's cycle then drops out, and the forecast is far quicker.
    """
    if not data.clock.is_datetime or data.n_trials > 1:
        return None
    day = Step.of("day", data.clock)
    if isinstance(data, Counts) and round_step(data, 0).length > day.length / 2:
        return None
    back, ahead = np.ceil(np.diff([data.span[0], low, high]) / day.length - 0.05).astype(int)
    edges = day.after(low, np.arange(-back, max(ahead, 1) + 1))
    days = whole_bins(data, edges[1:-1])
    if days.size != edges.size - 2 or np.abs(days - edges[1:-1]).max(initial=0) > 1e-6 * day.length:
        return None
    cells, period = counts_in(data, edges), counts_in(data, np.array([low, high]))
    if not np.isclose(period.exposure.sum(), cells.exposure[back:].sum(), rtol=1e-6):
        return None
    usual = np.median(cells.exposure[cells.exposure > 0])
    uneven = (cells.exposure > 0) & (np.abs(cells.exposure / usual - 1) > 0.05)  # past an hour
    first = int(uneven[0])
    if uneven[1:].any() or np.count_nonzero(cells.exposure[first:back]) < _LEAST_DAYS:
        return None
    before, after = (
        Cells((edges[i : j + 1],), cells.counts[i:j], cells.exposure[i:j])
        for i, j in ((first, back), (back, edges.size - 1))
    )
    return Split(as_counts(data, before), after)


def _event_edges(data: TimeData, low: float, high: float) -> Array:
    """Round bins that meet at `low`, from the window's start to `high`."""
    first = data.span[0]
    step = round_step(data, (low - first) / np.clip(data.n_events / 10, 20, _EVENT_BINS))
    before = step.after(low, np.arange(-int((low - first) / step.length), 0))
    return np.concatenate(
        [[first], before[before > first + 1e-6 * step.length], step.tile(low, high)]
    )
