"""From real data, with its heaps, batches and extra noise, to counts that weigh as Poisson's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayespp._checks import warn
from bayespp._types import Array
from bayespp.data import Cells, Events, TimeData
from bayespp.holdout import measure_dispersion
from bayespp.holdout._dispersion import cell_dispersion, cycle_dispersion
from bayespp.holdout._heaping import Heaping, find_batches, find_heaping
from bayespp.smoothers._core._curves import MomentCurve
from bayespp.smoothers._core._resolution import finest_cells, supported_edges
from bayespp.smoothers._core._series import Series, discounted, merge
from bayespp.smoothers._core._widening import gap_factor, trial_factor
from bayespp.smoothers._temporal._walk import RandomWalk

Repeating = Callable[[Series], Array | None]
_MANY_CELLS = 4096


class Prepared(NamedTuple):
    """The rate is that of `series` times each of `factors`."""

    series: Series
    factors: tuple[MomentCurve, ...]
    dispersion: float  # of the original counts
    notes: tuple[str, ...]


def prepare(
    data: TimeData, repeating: Repeating, rng: np.random.Generator, quiet: bool = False
) -> Prepared:
    if not data.total_exposure > 0:
        raise ValueError("Nothing was observed in this data. Give it a window with some exposure.")
    original, notes = data, []
    heaping = find_heaping(data)
    batches = find_batches(data, heaping)
    if isinstance(data, Events) and heaping:
        data = original = _spread(data, heaping, rng)
        notes.append(f"{heaping.message} Each time was spread over that much, to undo the heaps.")
    elif isinstance(data, Events) and batches:
        data = _one_per_batch(data)
        notes.append(f"{batches.message} The rate is that of batches times their mean size.")
    for note in () if quiet else notes:
        warn(note)

    cells = finest_cells(data)
    noise = measure_dispersion(data, cells)
    series = _series(data, cells, noise.cells, repeating)
    noise = noise._replace(cells=series.dispersion)
    between_trials = trial_factor(data, series, noise.trials)
    if noise.cells > 1:
        series.scheme = "bins"
        notes.append(
            f"The counts are overdispersed, with {noise.cells:.2f} times the Poisson variance. "
            "The fit is smoother and its band wider to match."
        )
    if between_trials:
        series.scheme = "trials"
        notes.append(
            "The trials differ by more than chance. The band is for their mean rate, and is "
            "wider to match."
        )
    factors: list[MomentCurve | None] = [between_trials, gap_factor(series)]
    dispersion = noise.cells
    if batches and data is not original:
        factors.append(_batch_size(original, series, batches.dispersion))
        dispersion *= batches.dispersion
    return Prepared(series, tuple(filter(None, factors)), dispersion, tuple(notes))


def _series(data: TimeData, cells: Cells, dispersion: float, repeating: Repeating) -> Series:
    """What a cycle explains is not noise, and needs no fine cells from the other smoothers."""
    while True:
        fine = discounted(cells, dispersion)
        series = Series(data, fine, supported_edges(fine), dispersion)
        factor = repeating(series) if dispersion > 1 or series.counts.size > _MANY_CELLS else None
        if factor is None:
            return series
        rest = Cells(cells.axes, cells.counts, cells.exposure * factor)
        left = max(cell_dispersion(rest), cycle_dispersion(cells)) if dispersion > 1 else 1.0
        if left > 0.9 * dispersion or cell_dispersion(cells) == 1:
            break
        dispersion = left
    edges = supported_edges(discounted(rest, dispersion))
    return series.on_edges(edges) if 2 * edges.size <= series.edges.size else series


def _spread(data: Events, heaping: Heaping, rng: np.random.Generator) -> Events:
    """Move each event by up to half a step, which flattens any pattern of that period."""
    moved = data.t + heaping.step * (rng.random(len(data)) - 0.5)
    for i in range(data.n_trials):
        own, rows = slice(*data.offsets[i : i + 2]), data.windows.of(i)
        start, end = rows[np.searchsorted(rows[:, 0], data.t[own], side="right") - 1].T
        folded = np.abs((moved[own] - end) % (2 * (end - start)) - (end - start))  # reflect at ends
        moved[own] = np.sort((start + folded).clip(start, end))
    return data._replace(t=moved, marks=None)


def _one_per_batch(data: Events) -> Events:
    first = np.diff(data.t, prepend=-np.inf) != 0
    first[data.offsets[:-1][np.diff(data.offsets) > 0]] = True
    return data._subset(first)


def _batch_size(original: TimeData, batches: Series, dispersion: float) -> MomentCurve:
    """The mean size of a batch along the window: events, with the batches as their exposure."""
    edges = np.unique(
        np.append(batches.edges[:: max(1, batches.edges.size // 256)], batches.edges[-1])
    )
    events = original.cells(edges).counts
    number = merge(batches.fine, edges).counts * batches.dispersion
    # The sizes' variance over their mean.
    spread = max(dispersion - events.sum() / number.sum(), 0.1)
    sizes = discounted(Cells((edges,), events, number), spread)
    return RandomWalk(1).smooth(Series(original, sizes, edges))
