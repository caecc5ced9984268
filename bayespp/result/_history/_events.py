"""From events as they were recorded to times whose intervals can be taken at their word."""

from typing import Any

import numpy as np

from bayespp._checks import warn
from bayespp._numerics._history._timeline import Timeline
from bayespp._types import Array
from bayespp.data import Counts, Events
from bayespp.data._base import plural
from bayespp.data._rounding import aligned_edges
from bayespp.result._method import BaseMethod

_FEW_TIES, _MANY_TIES = 0.01, 0.05  # shares of the events: too few to matter, and worth a warning


def require_events(method: BaseMethod, data: Any, least: int) -> Events:
    if isinstance(data, Counts):
        raise ValueError(
            f"{method._tag} takes the times of events, which Counts do not hold. For counts with "
            "a trend, seasons or noise that carries over from bin to bin, use "
            "bp.smoothers.Structural()."
        )
    events = method.require(data, Events)
    if len(events) < least:
        raise ValueError(
            f"{method._tag} needs at least {least} events, and there are {len(events)}. For so few "
            "use bp.fit(events), or bp.estimators.LogLinear(0) for a constant rate."
        )
    return events


def require_whole(method: BaseMethod, data: Any, least: int) -> Events:
    events = require_events(method, data, least)
    if events.fraction < 1:
        raise ValueError(
            f"{method._tag} takes whole records, and these events were dealt to a fold, which "
            "breaks their dependence. Use holdout='forward' or holdout='trials'."
        )
    return events


def timeline_of(events: Events, probes: Array | None = None) -> Timeline:
    trials = range(events.n_trials)
    windows = [events.windows.of(i) for i in trials]
    return Timeline.of([events.of_trial(i) for i in trials], windows, probes)


def _steps(events: Events) -> Array:
    """Between neighbouring events of one trial."""
    starts = events.offsets[(events.offsets > 0) & (events.offsets < len(events))]
    return np.delete(np.diff(events.t), starts - 1)


def mark_starts(events: Events) -> Array:
    """Where the stretch of time begins that each rounded time stands for."""
    assert events.rounding
    step = events.rounding.step
    edge = aligned_edges(events.rounding, events.span, events.pooled[-1], 4)[1]
    return edge + step * np.floor((events.t - edge) / step)


def _spread(events: Events, low: Array, width: float, rng: np.random.Generator) -> Events:
    """Move each event to a random time in its stretch, keeping their order and their windows."""
    moved = np.empty(len(events))
    for i in range(events.n_trials):
        own, rows = slice(*events.offsets[i : i + 2]), events.windows.of(i)
        opens, closes = rows[rows[1:, 0].searchsorted(events.t[own], "right")].T
        start, end = np.maximum(low[own], opens), np.minimum(low[own] + width, closes)
        moved[own] = np.sort((start + (end - start) * rng.random(start.size)).clip(opens, closes))
    return events._replace(t=moved)


def untie(events: Events, rng: np.random.Generator, always: bool) -> tuple[Events, list[str]]:
    """Spread times that rounding has tied, or `always` any that are tied, and say what was done."""
    steps = _steps(events)
    ties, apart = np.count_nonzero(steps == 0), steps[steps > 0]
    if not ties:
        return events, []
    if not apart.size:
        raise ValueError(
            "The events of each trial are all at one instant, which says nothing of how they "
            "depend on each other. Give finer times, or use bp.fit(events)."
        )
    rounding, share = events.rounding, ties / len(events)
    # Rounding ties about as many events as its step is a share of the usual interval.
    by_rounding = rounding is not None and rounding.step > _FEW_TIES * np.median(apart)
    said = f"{plural(int(ties), 'event')} came at the same instant as the one before."
    if rounding and (always or (by_rounding and share > _FEW_TIES)):
        events = _spread(events, mark_starts(events), rounding.step, rng)
        done = f"Times are rounded to {rounding.step:.3g}, and each was spread at random over that."
    elif always:
        events = _spread(events, events.t - apart.min() / 2, apart.min(), rng)
        done = f"Each time was spread at random over the least interval, {apart.min():.3g}."
    else:
        done = "Tied events are taken not to trigger each other."
    if share > _MANY_TIES and not by_rounding:
        done += " So many are batches, which this model does not describe: keep one of each."
        warn(f"{said} {done}")
    return events, [f"{said} {done}"]


def has_gaps(events: Events) -> bool:
    return bool((np.diff(events.windows.offsets) > 1).any())
