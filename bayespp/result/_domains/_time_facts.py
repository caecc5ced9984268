"""What a printed fit says of a rate over time, and its small picture."""

import numpy as np
from scipy.special import gammaincinv

from bayespp._types import Array
from bayespp.data import Clock, TimeData
from bayespp.data._grid import midpoints
from bayespp.plots._thumbnail import thumbnail
from bayespp.result._curve import Curve, tails
from bayespp.result._domains._time_view import (
    Trace,
    choose_average,
    choose_scale,
    gaps_of,
    is_outside,
    own_period,
    rate_label,
)
from bayespp.result._overview import figure, overall_rate

_MOST_DRAWN_CELLS = 2**13  # printing must not wait for draws of a longer curve
_PICTURE_POINTS = 400
_PICTURE_BINS = 250


def _shown_per(data: TimeData, units: str | None) -> tuple[float, str]:
    per = None if units else own_period(data)
    return 1.0 if per is None else per.length, units or rate_label(data, per)


def time_facts(data: TimeData, curve: Curve, units: str | None) -> list[tuple[str, str]]:
    trace = Trace.of(curve, gaps_of(data), np.array(data.span))
    factor, label = _shown_per(data, units)
    t, rate = midpoints(trace.edges)[trace.observed], factor * trace.mean[trace.observed]
    if not t.size:
        return []
    if units:
        facts = [("curve", f"{units}, with {curve.band_kind} bands")]
    else:
        label += " while observed," * (len(data.observed) > 1)
        facts = [overall_rate(factor * _overall(data, curve, trace), label, curve)]
    if figure(rate.min()) != figure(rate.max()):
        width = np.diff(trace.edges)[trace.observed]
        ends = [
            f"{figure(rate[i])} at {_moment(data.clock, t[i], width[i])}"
            for i in (rate.argmin(), rate.argmax())
        ]
        facts.append(("range", f"from {ends[0]} to {ends[1]}"))
    return facts


def _overall(data: TimeData, curve: Curve, trace: Trace) -> Array:
    """The mean rate over the observed time, and its interval."""
    t, length = midpoints(trace.edges)[trace.observed], trace.length[trace.observed]
    if t.size <= _MOST_DRAWN_CELLS or curve.band_kind != "credible" or data.n_trials > 1:
        return np.divide(curve.total(t, length, 0.95), length.sum())
    # An average over all that was observed is as sure as the counts' own total.
    breaks, level = data.exposure_steps()
    exposure = level[np.searchsorted(breaks, t) - 1]
    expected = trace.mean[trace.observed] * length * exposure
    total = (expected / exposure).sum()
    shape = total**2 / (curve.count_variance(expected) / exposure**2).sum()
    return total / length.sum() * np.array([1, *gammaincinv(shape, tails(0.95)) / shape])


def _moment(clock: Clock, t: float, width: float) -> str:
    """A time, to no more digits than a cell of this width deserves."""
    if not clock.is_datetime:
        return f"{round(t, int(np.ceil(-np.log10(width)))):.12g}"
    days = width / clock.duration("day")
    length = next(n for least, n in _DATE_LENGTHS if days >= least)
    return clock.describe(t)[:length]


_DATE_LENGTHS = ((360, 4), (27, 7), (0.9, 10), (1 / 1500, 16), (1 / 90_000, 19), (0, 26))


def time_thumbnail(data: TimeData, curve: Curve, units: str | None) -> str:
    """An averaged curve is drawn with no band, since that would need draws."""
    gaps, span = gaps_of(data), np.array(data.span)
    trace = Trace.of(curve, gaps, span)
    factor, caption = _shown_per(data, units)
    step = choose_average(data, trace, (), _PICTURE_BINS)
    if step is None:
        t = midpoints(np.linspace(span[0], span[1], _PICTURE_POINTS + 1))
        values = np.array([curve.mean(t), *curve.interval(t, 0.95)])
        values[:, ~is_outside(gaps, t)] = np.nan
    else:
        edges = step.cut(*span)
        t = trace._replace(mean=midpoints(trace.edges)).averages(edges)
        values = np.tile(trace.averages(edges), (3, 1))
        caption += f", averaged by {step.name}"
    values *= factor
    if np.isfinite(values).all(axis=0).sum() < 2:
        return ""
    root = choose_scale(values[0]) != "linear"
    low = 0.0 if np.nanmin(values[0]) >= 0 else np.nanmin(values)
    high = max(np.nanmax(values), low + 1e-300)
    return thumbnail(
        t,
        ((values - low) / (high - low)).clip(0, 1),
        root=root,
        x_labels=[_moment(data.clock, end, np.ptp(span) / _PICTURE_POINTS) for end in span],
        y_labels=[figure(low), figure(high)],
        caption=caption + (", on a square-root scale" if root else ""),
    )
