"""Each section of a report, as pieces of HTML. One that does not apply has none."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.data._base import plural
from bayespp.data._grid import midpoints
from bayespp.data._time._steps import Step
from bayespp.evaluate._check._report import check
from bayespp.questions._changes import changes
from bayespp.questions._contrast import Contrast
from bayespp.questions._plot import forecast_of, plot_answer, plot_forecast, step_name
from bayespp.questions._record import counts_in, cut, round_step
from bayespp.questions._report import _html
from bayespp.questions._unusual import bins_of, unusual
from bayespp.result import Fit
from bayespp.result._domains._time_view import averaged, gaps_of, is_outside, own_period, rate_label

_LEAST_EVENTS, _LEAST_BINS = 20, 12  # to ask for changes or unusual bins
_MOST_TERMS = 10
_MOST_JUDGED = 2000  # bins; a reader wants days, not the minutes in them
_MOST_LISTED = 25
_TABLE_ROWS = 60
_FORECAST_BINS = (3, 28)


def what_was_read(fit: Fit) -> list[str]:
    data = fit.data
    if isinstance(fit, Contrast):
        return [_html.facts([("first", repr(fit.first.data)), ("second", repr(fit.second.data))])]
    if not isinstance(data, TimeData):
        return [_html.facts([("data", fit.domain.describe())])]
    read = plural(data.n_events, "event")
    if isinstance(data, Counts):
        read += f", counted in {plural(int(data.native.exposure.any(axis=0).sum()), 'bin')}"
        if data.step:
            width = step_name(data.step)
            read += f" of {width}" if width[0].isdigit() else f" of one {width}"
    unit = data.clock.zone or ("" if data.clock.is_datetime else data.unit)
    start, end = _times(data, np.array(data.span))
    pairs = [("data", read), ("window", f"{start} to {end}" + (f" ({unit})" if unit else ""))]
    if data.n_trials > 1:
        pairs.append(("trials", f"{data.n_trials:,}"))
    if len(gaps := gaps_of(data)):
        share = np.diff(gaps).sum() / np.ptp(data.span)
        pairs.append(
            ("not observed", f"{plural(len(gaps), 'gap')}, {100 * share:.3g}% of the window")
        )
    return [_html.facts(pairs)]


def _times(data: TimeData, t: Array) -> list[str]:
    if data.clock.is_datetime:
        return _html.dates(data.clock.to_times(t))
    digits = max(0, 3 - int(np.log10(np.ptp(data.span))))
    return [f"{round(value, digits + 1):.12g}" for value in t]


def _readable(data: TimeData, frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Times as text, since three figures would not do for them."""
    return frame.assign(**{c: _times(data, data.clock.to_float(frame[c])) for c in columns})


def the_rate(fit: Fit) -> list[str]:
    overview = fit._overview
    told = [pair for pair in overview.facts if pair[0] not in ("data", "first", "second", "terms")]
    parts = [_html.facts(pair for pair in told if pair[0] != "note")]
    parts.append(_html.picture(fit.plot, "The estimate and its 95% band"))
    parts += [_html.note(text) for label, text in told if label == "note"]
    if isinstance(fit, Contrast) and len(overview.table):
        parts.append(_html.table(_readable(fit.data, overview.table, "start", "end")))
    elif len(overview.table):
        parts.append(_html.table(overview.table.rename_axis("parameter").reset_index()))
    return parts


def its_parts(fit: Fit) -> list[str]:
    parts = []
    for name in list(fit.terms)[:_MOST_TERMS]:
        term, options = fit.terms[name], {}
        if period := _period_of(fit, name):
            start, end = term.data.observed[0, 0], term.data.observed[-1, 1]
            since = max(start, end - period * (1.5 if name == "day" else 1))
            options = {"since": term.data.clock.to_times(since)[0], "show_data": False}
        draw = partial(term.plot, **options)
        parts.append(_html.heading(f"{name}, in its last cycle" if period else str(name)))
        parts.append(_html.picture(draw, f"The part {name}", height=3 if period else None))
    if len(fit.terms) > _MOST_TERMS:
        parts.append(_html.note(f"These are the first {_MOST_TERMS} parts of {len(fit.terms)}."))
    return parts


def _period_of(fit: Fit, name: str) -> float | None:
    if not isinstance(fit.data, TimeData):
        return None
    if fit.data.clock.is_datetime and name in ("day", "week", "year"):
        return fit.data.clock.duration(name)
    number = str(name).removeprefix("period ")
    return float(number) if number != name and number.replace(".", "").isdigit() else None


def _is_long_record(fit: Fit) -> bool:
    data = fit.data
    if not (isinstance(data, TimeData) and fit.is_rate and data.n_events >= _LEAST_EVENTS):
        return False
    return (
        not isinstance(data, Counts) or int(data.native.exposure.any(axis=0).sum()) >= _LEAST_BINS
    )


def lasting_changes(fit: Fit) -> list[str]:
    if not _is_long_record(fit):
        return []
    found = changes(fit.data, seed=0)
    rule = (
        f"A new level counts if it holds for about {found.attrs['lasting']} or more. Seasons, a "
        "smooth trend and bursts do not."
    )
    if not len(found):
        return [_html.paragraph(f"No lasting change was found. {rule}")]
    said = f"Found {plural(len(found), 'lasting change')}"
    shown = _readable(fit.data, found, "time", "lower", "upper")
    shown.columns = ["time", "earliest", "latest", "chance", "ratio"]
    return [
        _html.paragraph(f"{said}, each with the ratio of the new level to the old. {rule}"),
        _html.picture(partial(plot_answer, fit.data, found), "The changes, over the data"),
        _html.table(shown),
    ]


def unusual_bins(fit: Fit) -> list[str]:
    data = fit.data
    if not _is_long_record(fit) or data.n_trials > 1:
        return []
    per = None
    if isinstance(data, Counts) and data.lattice.size > _MOST_JUDGED:
        least, day = np.ptp(data.span) / _MOST_JUDGED, _day(data)
        per = round_step(data, day if np.ptp(data.span) > 28 * day else least)
    if np.count_nonzero(counts_in(data, bins_of(data, per)).exposure) < _LEAST_BINS:
        return []
    found = unusual(data, per=per, seed=0)
    judged = f"of {found.attrs['bins']:,} bins, each predicted from the others"
    if not len(found):
        return [_html.paragraph(f"None {judged}, is unusual.")]
    listed = found.nsmallest(_MOST_LISTED, "p_value").sort_index()
    said = f"{len(found):,} {judged}, stand{'s' * (len(found) == 1)} out. "
    said += "No more than about 1 in 20 of such findings is chance."
    said += f" The {_MOST_LISTED} clearest are listed." * (len(found) > _MOST_LISTED)
    shown = _readable(data, listed, "start", "end")
    shown["p_value"] = [f"{p:.1g}" if p >= 1e-4 else "< 0.0001" for p in listed["p_value"]]
    return [
        _html.paragraph(said),
        _html.picture(partial(plot_answer, data, found), "The unusual bins, over the data"),
        _html.table(shown.rename(columns={"p_value": "p"})),
    ]


def _day(data: TimeData) -> float:
    return data.clock.duration("day") if data.clock.is_datetime else np.inf


def forecast(fit: Fit) -> list[str]:
    data = fit.data
    if (
        not (isinstance(data, TimeData) and fit.is_rate and fit.domain.curve.forecasts)
        or data.n_trials > 1
    ):
        return []
    length, start = np.ptp(data.span), data.span[1]
    least = length / np.clip(data.n_events / 5, 10, 200)
    if isinstance(data, Counts):
        least = length / 200
    if data.clock.is_datetime and data.n_events > 2 * length / _day(data):  # days show the week
        least = min(least, _day(data))
    step = round_step(data, least)
    bins = int(np.clip(length / step.length / 8, *_FORECAST_BINS))
    if data.clock.is_datetime and not (isinstance(data, Counts) and step == round_step(data, 0)):
        start = step.cut(start - 1e-3 * step.length, start + 2 * step.length)[1]  # a whole period
    edges = step.after(start, np.arange(bins + 1))
    fine, exposure, words = _exposure_ahead(data, step, edges)
    counts = fit.domain.curve.sample_counts(fine, exposure, 2000, np.random.default_rng(0))
    counts = np.add.reduceat(counts, np.searchsorted(midpoints(fine), edges[:-1]), axis=1)
    ahead = forecast_of(data, edges, counts, 0.95)
    total = np.quantile(counts.sum(axis=1), [0.5, 0.025, 0.975], method="inverted_cdf")
    said = (
        "From {} to {}, expect about {:,} events, and 19 times in 20 between {:,} and {:,}.".format(
            *_times(data, edges[[0, -1]]), *total.astype(int)
        )
    )
    frame = ahead.to_dataframe().reset_index()[["time", "estimate", "lower", "upper"]]
    watched = np.histogram(midpoints(fine), edges, weights=exposure)[0] > 0
    frame = frame[watched].astype(dict.fromkeys(["estimate", "lower", "upper"], int))
    frame = _readable(data, frame, "time").rename(columns={"time": "from", "estimate": "median"})
    return [
        _html.paragraph(f"{said} That holds if the future is like the past.{words}"),
        _html.picture(partial(plot_forecast, data, ahead, "forecast", None), "The forecast"),
        _html.table(frame),
    ]


def _exposure_ahead(data: TimeData, step: Step, edges: Array) -> tuple[Array, Array, str]:
    """Cells, their exposures, and words on them: the future is watched as the past was."""
    gaps, words, scale = gaps_of(data), "", 1.0
    if isinstance(data, Counts):
        scale = data.exposure[data.exposure > 0][-1]
        words = f" The exposure is held at its last value, {scale:.6g}." * bool(
            abs(scale - 1) > 1e-6
        )
    if not data.clock.is_datetime or len(gaps) < 4 or np.ptp(data.span) < 14 * _day(data):
        return edges, scale * np.diff(edges), words
    week = Step.of("week", data.clock)
    own = round_step(data, min(step.length, _day(data) / 288))
    fine = own.tile(edges[0], edges[-1])
    t = midpoints(fine)
    back = np.ceil((t - data.span[1]) / week.length).astype(int)
    earlier = (week.after(t, -back - k) for k in range(4))
    watched = np.any([is_outside(gaps, then) & (then > data.span[0]) for then in earlier], axis=0)
    if watched.all():
        return edges, scale * np.diff(edges), words
    words += " Only the times of the week that were observed in the last four weeks are counted."
    return fine, scale * np.diff(fine) * watched, words


def checks(fit: Fit) -> list[str]:
    if not fit.is_rate:
        return []
    found = check(fit)
    rows = [
        (name, f"{'FAILED' if failed else 'Passed'}. {message}{pvalue}")
        for name, failed, message, pvalue in found._rows()
    ]
    return [_html.paragraph(found._verdict()), _html.facts(rows)]


def the_table(fit: Fit) -> list[str]:
    data: Any = fit.data
    if isinstance(data, pd.DataFrame):
        return [_html.table(fit.to_frame().rename_axis("row").reset_index())]
    if not isinstance(data, TimeData):
        return []
    step = round_step(data, np.ptp(data.span) / _TABLE_ROWS)
    edges, per = cut(data, step), own_period(data) if fit.is_rate else None
    values = averaged(fit.curve, gaps_of(data), edges, 0.95) * (per.length if per else 1)
    frame = pd.DataFrame({"from": _times(data, edges[:-1])})
    if fit.is_rate:
        frame["events"] = counts_in(data, edges).counts
    frame[["rate" if fit.is_rate else "estimate", "lower", "upper"]] = values.T
    while_observed = " while observed" * bool(len(gaps_of(data)))
    each = "period of " * step_name(step)[0].isdigit() + step_name(step)
    said = f"The mean in each {each}{while_observed}, with its 95% interval"
    return [
        _html.paragraph(f"{said}: {fit.units or rate_label(data, per)}."),
        _html.table(frame.dropna()),
    ]
