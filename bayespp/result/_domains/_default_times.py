"""The times at which a fit is given when none are asked for.

They depend on the window, or on the bins of counts, and on a level of detail. Each level holds
all the times of the coarser ones, to the last bit, so xarray aligns any two fits on one window.
"""

from collections.abc import Iterator

import numpy as np

from bayespp._types import Array
from bayespp.data import Counts, TimeData
from bayespp.data._grid import midpoints
from bayespp.result._curve import Curve

_FEWEST_HALVINGS = 11  # of a window, whose times then hold the centres of up to 1,024 Haar cells
_ENOUGH = 0.75  # times for each of the curve's cells
_MOST = 16  # times for each, at which a narrow feature gets times of its own instead
_MISSED = 0.25  # the share by which a cell's rate stands out from the times around it
# Seconds, from half a day down. Each divides the one before.
_CLOCK_STEPS = (43200, 21600, 10800, 3600, 1800, 900, 300, 60, 30, 15, 5, 1)


def default_times(data: TimeData, curve: Curve) -> Array:
    """The coarsest level that shows all that the curve's own cells do."""
    (edges,) = curve.grid
    own, widths = midpoints(edges), np.diff(edges)
    if curve.shows_cells:
        return _snapped(own, data.span)
    if isinstance(data, Counts) and np.array_equal(edges, data.lattice):
        return own
    fallback = None
    for times in _of_bins(data.lattice) if isinstance(data, Counts) else _of_window(data):
        if times.size < _ENOUGH * own.size:
            continue
        if fallback is not None and times.size > _MOST * own.size:
            break
        spacing = (edges[-1] - edges[0]) / times.size
        if not (missed := _missed(curve, own[widths < spacing / 2], times)).size:
            return times
        fallback = np.union1d(times, missed) if fallback is None else fallback
    return own if fallback is None else fallback


def _missed(curve: Curve, narrow: Array, times: Array) -> Array:
    """The centres of narrow cells that stand out above or below the times on both sides."""
    if not narrow.size:
        return narrow
    after = np.searchsorted(times, narrow)
    around = times[np.clip([after - 1, after], 0, times.size - 1)]
    rate, *sides = curve.mean(np.append(narrow, around)).reshape(3, -1)
    beyond = np.maximum(rate - np.maximum(*sides), np.minimum(*sides) - rate)
    return np.asarray(narrow[beyond > _MISSED * np.abs(sides).max(axis=0)])


def _of_bins(edges: Array) -> Iterator[Array]:
    """The centres of ever more of the bins, and then the points that halve them again and again."""
    centres, widths = midpoints(edges), np.diff(edges)[:, None]
    for halvings in range(int(np.log2(centres.size)), -1, -1):
        yield centres[:: 2**halvings]
    for halvings in range(2, 20):
        yield (edges[:-1, None] + widths * (np.arange(2**halvings) / 2**halvings)).ravel()[1:]


def _of_window(data: TimeData) -> Iterator[Array]:
    low, high = data.span
    unit = data.clock.unit_seconds if data.clock.is_datetime else None
    if unit is None:
        for halvings in range(_FEWEST_HALVINGS, 30):
            yield np.unique(low + (high - low) * (np.arange(1, 2**halvings) / 2**halvings))
        return
    length = (high - low) * unit
    for days in 3 ** np.arange(8, -1, -1):  # noons, if the window starts at a midnight
        yield low + np.arange(43200 * days, length, 86400 * days) / unit
    for step in _CLOCK_STEPS:
        yield low + np.arange(step, length - 1e-6, step) / unit
    for parts in (2, 10, 20, 100, 200, 1000, 2000, 10**4, 10**5, 10**6):  # of a second
        yield low + np.arange(1, length * parts - 1e-3) / parts / unit


def _snapped(centres: Array, span: tuple[float, float]) -> Array:
    """The centres of cells that halve the window, rounded as the shared times are."""
    shared = span[0] + (span[1] - span[0]) * ((np.arange(centres.size) + 0.5) / centres.size)
    return shared if np.allclose(centres, shared, 0, 1e-9 * (span[1] - span[0])) else centres
