"""Finding rows whose date is known but whose time of day is a placeholder, such as midnight."""

from typing import NamedTuple

import numpy as np

from bayespp._types import Array
from bayespp.data import Events, Observations
from bayespp.holdout._heaping import EVIDENCE, SAMPLE, mark_slack, on_marks

# Seconds into the day. Forms that refuse 00:00 get the minute before or after it.
_MARKS = {0: "midnight", 43200: "noon", 60: "00:01", 86340: "23:59", 86399: "23:59:59"}
_HEAPED = 3.0  # times the count on like marks; a real peak seldom rises so far within one mark
_MOST_UNTIMED = 2 / 3  # past this share, the timed rows say too little about the others' times
_ROUNDS = (21600, 10800)  # seconds between a day's reports, as at weather stations
_ON_ROUNDS = 0.9  # of the other rows: past this, midnight and noon are rounds like the rest
_TRIES = 20  # for a time inside the window, on a day that is only partly watched


class Placeholders(NamedTuple):
    rows: Array  # of `Events.t`
    excess: Array  # for each of those, the chance that its time is not real
    day: float
    share: float  # of all events
    message: str

    @property
    def widening(self) -> float:
        """Of the rate's variance: the shape of a day rests on the timed rows alone."""
        return 1 / (1 - self.share) if self.share <= _MOST_UNTIMED else 1.0


def find_placeholders(data: Observations) -> Placeholders | None:
    """Compare each usual placeholder with the marks beside it, and an hour or a round away."""
    if not isinstance(data, Events) or len(data) < 10 or not data.clock.unit_seconds:
        return None
    second = 1 / data.clock.unit_seconds
    day, step = 86400 * second, data.rounding.step if data.rounding else 0.0
    if data.span[1] - data.span[0] < 3 * day or step > day / 12:
        return None
    slack = min(mark_slack(data, day), second / 4)
    sample = data.clock.wall_time(data.t[:: max(1, len(data) // (10 * SAMPLE))])
    others = sample[~on_marks(sample, day / 2, slack)]
    rounds = [
        gap * second
        for gap in _ROUNDS
        if on_marks(others, gap * second, slack).sum() > _ON_ROUNDS * others.size
    ]
    found, distances = {}, [max(step, second), max(step, 3600 * second), *rounds]
    for mark in _MARKS:
        on = on_marks(sample - mark * second, day, slack)
        if (count := int(on.sum())) < 5 or np.unique(sample[on] // day).size < 3:
            continue
        beside = [k * a for k in (-1, 1) for a in distances]
        beside = [a for a in beside if round(mark + a / second) % 86400 not in _MARKS]
        rival = max(int(on_marks(sample - mark * second - a, day, slack).sum()) for a in beside)
        if count > _HEAPED * rival and count - rival > EVIDENCE * np.sqrt(rival + 1):
            found[mark] = 1 - rival / count
    if not found:
        return None
    wall, excess = data.clock.wall_time(data.t), np.zeros(len(data))
    for mark, chance in found.items():
        excess[on_marks(wall - mark * second, day, slack)] = chance
    rows, share = np.flatnonzero(excess), float(excess.mean())
    if rows.size == len(data):  # plain dates
        return None
    remedy = (
        "Each kept its date and took a time of day from the other events, which were not moved."
        if share <= _MOST_UNTIMED
        else "Too few others have a time, so every event was spread over its own day."
    )
    message = (
        f"The times are heaped on {' and '.join(_MARKS[mark] for mark in found)}: {rows.size:,} "
        f"events ({rows.size / len(data):.1%}) lie exactly there, which is taken to mean that "
        f"their time of day is unknown. {remedy}"
    )
    return Placeholders(rows, excess[rows], day, share, message)


def impute_times(data: Events, found: Placeholders, rng: np.random.Generator) -> Events:
    """Give each row with a placeholder a time of day like the other rows', on its own date."""
    nudge = found.day * 1e-9  # so that a midnight a rounding error early keeps its date
    phase = (data.clock.wall_time(data.t) + nudge) % found.day - nudge
    rows = found.rows[rng.random(found.rows.size) < found.excess]
    donors, on_grid = np.sort(np.delete(phase, rows)), data.rounding is not None
    if found.share > _MOST_UNTIMED or donors.size < 2:
        rows, donors, on_grid = np.arange(len(data)), np.array([0, found.day]), False
    t = data.t.copy()
    for i in range(data.n_trials):
        start, end = data.offsets[i : i + 2]
        waiting = rows[slice(*np.searchsorted(rows, [start, end]))]
        for _ in range(_TRIES):
            # Evenly spread ranks add less noise than independent ones.
            ranks = (rng.permutation(waiting.size) + rng.random(waiting.size)) / waiting.size
            if on_grid:
                drawn = donors[(ranks * donors.size).astype(int)]
            else:
                drawn = np.interp(ranks, np.linspace(0, 1, donors.size), donors)
            moved = data.t[waiting] - phase[waiting] + drawn
            inside = np.searchsorted(data.windows.of(i).ravel(), moved, side="right") % 2 == 1
            t[waiting[inside]], waiting = moved[inside], waiting[~inside]
            if not waiting.size:
                break
        t[start:end].sort()
    return data._replace(t=t, marks=None)
