"""Finding the grid to which event times were rounded."""

from typing import NamedTuple

import numpy as np

from bayespp._types import Array

_SAMPLE = 20_000
_SLACK = 0.1  # of a step: room for printed decimals, and for local midnights as clocks change


class Rounding(NamedTuple):
    """Every time lies from ``origin + k * step`` to `slack` above it, for a whole k."""

    step: float
    origin: float
    slack: float


def find_rounding(t: Array) -> Rounding | None:
    """The grid of sorted times, if some lie on neighbouring marks; a finer one does no harm."""
    middle = t[max(0, (t.size - _SAMPLE) // 2) :][:_SAMPLE]
    marks = np.unique(np.concatenate([middle, t[:: max(1, t.size // _SAMPLE)], t[-1:]]))
    if marks.size < 3:
        return None
    gaps = np.diff(marks)
    noise = 8 * np.spacing(np.abs(marks).max())
    gaps = gaps[gaps > noise]
    if gaps.size < 2 or gaps.min() < 8 * noise:
        return None
    step = float(np.median(gaps[gaps < 1.3 * gaps.min()]))
    for reach in (1.5, 4.5, 16.5, 128.5, 1024.5, np.inf):  # each estimate can count longer gaps
        near = gaps[gaps < reach * step]
        step = near.sum() / np.rint(near / step).sum()
    position = (marks - marks[0]) / step
    whole = np.rint(position)
    step *= np.polyfit(whole, position, 1)[0]
    residual = (marks - marks[0]) - whole * step
    slack = float(np.ptp(residual))
    # A few marks fit a grid by chance unless they fit exactly and hold ties.
    exact = slack < 1e-6 * step + noise and t.size > 2 * marks.size
    if slack > _SLACK * step or not (marks.size >= 12 or exact):
        return None
    margin = noise + 1e-9 * step
    return Rounding(float(step), float(marks[0] + residual.min() - margin), slack + 2 * margin)


def aligned_edges(rounding: Rounding, span: tuple[float, float], last: float, n: int) -> Array:
    """At most about `n` cells across the span that each hold the same number of marks.

    Times are taken as cut down to their mark, as clocks and calendars do, if the window starts on
    a mark and no event lies on its end; otherwise as rounded to the nearest.
    """
    step, origin, slack = rounding
    low, high = span
    starts_on_mark = (low - origin + slack) % step <= 3 * slack
    if not starts_on_mark or high - last < step / 2:
        origin += (slack - step) / 2
    width = step * max(1, np.ceil((high - low) / step / n - 1e-6))
    first = origin + step * np.floor((low - origin + 2 * slack) / step)
    inner = first + width * np.arange(1, np.ceil((high - first) / width))
    least = max(3 * slack, width / 4)  # one event in a sliver at the end would look like a spike
    return np.concatenate([[low], inner[inner < high - least], [high]])
