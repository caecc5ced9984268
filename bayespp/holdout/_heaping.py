"""Finding event times that pile up on round values, or that come in batches."""

import itertools
from typing import NamedTuple

import numpy as np

from bayespp._types import Array
from bayespp.data import Events, Observations

SAMPLE = 20_000  # events looked at, which tell a share to within half a percent
_CHUNK = 2048  # consecutive events in which ties are counted
EVIDENCE = 4.0  # standard errors: dozens of steps are tried, and a false find moves the data
_MATERIAL = 0.05  # a smaller share of events hardly shows in a fit; set by judgement
_CLOCK_STEPS = {
    1: "whole seconds",
    60: "whole minutes",
    300: "five-minute marks",
    600: "ten-minute marks",
    900: "quarter hours",
    1800: "half hours",
    3600: "round hours",
    10800: "every third hour",
    21600: "every sixth hour",
    43200: "noon and midnight",
    86400: "midnight",
}


class Heaping(NamedTuple):
    """Too many times lie on the multiples of `step`, the coarsest step for which that is so."""

    step: float
    share: float  # of all events, on those marks
    finest: float  # the finest heaped step
    message: str


class Batches(NamedTuple):
    """More events share an instant than the times' rounding explains."""

    dispersion: float  # the variance of a count over its mean that this causes
    largest: int
    message: str


def find_heaping(data: Observations) -> Heaping | None:
    """Compare round marks with the marks beside them, which a real peak would fill as well."""
    if not isinstance(data, Events) or len(data) < 10:
        return None
    t = data.clock.wall_time(data.pooled[:: max(1, len(data) // SAMPLE)])
    beside = data.rounding.step if data.rounding else 0.0
    finer = [beside] if beside else []
    heaped: list[tuple[float, float, str]] = []
    for step, name in _round_steps(data):
        if step < 1.5 * beside:
            continue
        slack = mark_slack(data, step)
        on = on_marks(t, step, slack)
        count = int(on.sum())
        if count == t.size:  # plain rounding
            finer.append(beside := step)
            continue
        if count < _MATERIAL * t.size or np.unique(np.rint(t[on] / step)).size < 3:
            continue
        offsets = [f for f in finer if abs(step / f - round(step / f)) < 0.01]
        if offsets:
            rival = max(on_marks(t + s * f, step, slack).sum() for f in offsets for s in (-1, 1))
        else:  # no mark is known to lie beside these, so take the fullest other phase
            phase = np.sort(t[~on] % step)
            rival = (np.searchsorted(phase, phase + 2 * slack) - np.arange(phase.size)).max()
        if count > 1.5 * rival and count - rival > EVIDENCE * np.sqrt(count + rival):
            heaped.append((step, count / t.size, name))
            finer.append(step)
    if not heaped:
        return None
    step, share, name = heaped[-1]
    message = (
        f"The times are heaped on {name}: {share:.0%} of events lie exactly on such round marks."
    )
    return Heaping(step, share, heaped[0][0], message)


def find_batches(data: Observations, heaping: Heaping | None = None) -> Batches | None:
    """Compare pairs of events at one instant with pairs one mark apart, within trials.

    Poisson events make half as many of the first as of the second. Ties on the marks of
    `heaping` are left out. Where rounding makes ties common anyway, batches cannot be told from
    other extra noise, and `measure_dispersion` reports them.
    """
    if not isinstance(data, Events):
        return None
    stride = _CHUNK * max(1, len(data) // (10 * SAMPLE))  # a long record is sampled
    chunks = [
        data.t[first : min(first + _CHUNK, end)]
        for start, end in itertools.pairwise(data.offsets)
        for first in range(start, end, stride)
    ]
    if not any((t[1:] == t[:-1]).any() for t in chunks):
        return None
    events = tied = near = 0.0
    largest = 1
    for t in chunks:
        if heaping:
            t = t[
                ~on_marks(data.clock.wall_time(t), heaping.finest, mark_slack(data, heaping.finest))
            ]
        marks, sizes = np.unique(t, return_counts=True)
        gaps = np.diff(marks)
        if data.rounding and marks.size < 3 and t.size == _CHUNK:
            return None  # marks so coarse that one fills a chunk
        step = data.rounding.step if data.rounding else gaps.min(initial=np.inf)
        events += t.size
        tied += float(sizes @ (sizes - 1)) / 2
        near += float((sizes[1:] * sizes[:-1])[gaps < 1.5 * step].sum()) / 2
        largest = max(largest, int(sizes.max(initial=1)))
    excess = 2 * (tied - near) / max(events, 1)
    clear = tied - near > EVIDENCE * np.sqrt(1.5 * near + 1) and tied > 3 * near
    # Lesser heaps, too small to be found, leave some ties of their own.
    if not clear or excess < (1 if heaping else _MATERIAL) or 2 * near > events:
        return None
    message = (
        f"Events come in batches: up to {largest:,} are tied at one instant, which gives counts "
        f"{1 + excess:.1f} times the Poisson variance."
    )
    return Batches(1 + excess, largest, message)


def _round_steps(data: Events) -> list[tuple[float, str]]:
    length = data.span[1] - data.span[0]
    seconds = data.clock.unit_seconds
    named: dict[float, str] = {}
    if not data.clock.is_datetime:
        top = int(np.floor(np.log10(length)))
        steps = [m * 10.0**p for p in range(top - 6, top + 1) for m in (1, 2.5, 5)]
        steps += [15.0, 30.0, *_CLOCK_STEPS]  # minutes or seconds, with no unit given
        named = {step: f"multiples of {step:g}" for step in steps}
    if seconds:
        named |= {step / seconds: name for step, name in _CLOCK_STEPS.items()}
    return sorted(
        (s, name) for s, name in named.items() if 20 * mark_slack(data, s) < s <= length / 3
    )


def mark_slack(data: Events, step: float) -> float:
    """How near a mark counts as on it: datetimes pass through microseconds."""
    floor = 4 * float(np.spacing(np.abs(data.span).max()))
    if data.clock.is_datetime:
        floor = 2e-6 / (data.clock.unit_seconds or 1)
    return max(floor, 0.1 * min(data.rounding.step, step / 4) if data.rounding else 1e-9 * step)


def on_marks(t: Array, step: float, slack: float) -> Array:
    return np.asarray(np.abs(t - step * np.rint(t / step)) <= slack)
