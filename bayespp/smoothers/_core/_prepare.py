"""From real data, with its heaps, batches and extra noise, to counts that weigh as Poisson's."""

from typing import NamedTuple

import numpy as np

from bayespp._checks import warn
from bayespp._types import Array
from bayespp.data import Cells, Events, TimeData
from bayespp.holdout._anomalies import describe_anomalies
from bayespp.holdout._dependence import dependence_note
from bayespp.holdout._dispersion import trial_dispersion
from bayespp.holdout._heaping import Heaping, find_batches, find_heaping
from bayespp.holdout._noise import Noise
from bayespp.holdout._placeholders import find_placeholders, impute_times
from bayespp.smoothers._core._curves import MomentCurve, Product
from bayespp.smoothers._core._discount import Repeating, discount
from bayespp.smoothers._core._noisy import NoisyCurve
from bayespp.smoothers._core._resolution import finest_cells
from bayespp.smoothers._core._series import Series, discounted, merge
from bayespp.smoothers._core._walk import fit_walk
from bayespp.smoothers._core._widening import gap_factor, trial_factor

_NOTED_WIDTH = 1.5  # times Poisson's: a band that doubt about the noise widens so far gets a note


class Prepared(NamedTuple):
    """The rate is that of `series` times each of `factors`."""

    series: Series
    factors: tuple[MomentCurve, ...]
    noise: Noise  # of the original counts
    notes: tuple[str, ...]

    def finish(self, curve: MomentCurve) -> MomentCurve:
        """From the posterior of `series` to that of the data."""
        noise = self.noise
        if self.factors or noise.ratio > 1:
            curve = Product((curve, *self.factors), noise.ratio)
        if not noise.quadratic and noise.widening == 1:
            return curve
        widening = np.maximum(noise.widening * np.array(noise.by_bin or [1.0]), 1)
        bins = self.series.fine.edges if noise.quadratic or noise.by_bin else None
        return NoisyCurve(curve, widening, noise.quadratic, bins, self.series.source.n_trials)

    @property
    def parameters(self) -> dict[str, float]:
        rows = {"dispersion": self.noise.ratio} if self.noise.ratio > 1 else {}
        return rows | ({"quadratic": self.noise.quadratic} if self.noise.quadratic else {})


def prepare(
    data: TimeData, repeating: Repeating, rng: np.random.Generator, quiet: bool = False
) -> Prepared:
    if not data.total_exposure > 0:
        raise ValueError("Nothing was observed in this data. Give it a window with some exposure.")
    notes = []
    if isinstance(data, Events) and (placeholders := find_placeholders(data)):
        data, untimed = impute_times(data, placeholders, rng), placeholders.widening
        notes.append(placeholders.message)
    else:
        untimed = 1.0
    original, heaping = data, find_heaping(data)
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
    series, noise = discount(data, cells, repeating)
    if noise.ratio > 1:
        series.scheme = "bins"
    notes += _describe_noise(noise, int(np.count_nonzero(cells.exposure)))
    if between_trials := trial_factor(data, series, trial_dispersion(data)):
        series.scheme = "trials"
        notes.append(
            "The trials differ by more than chance. The band is for their mean rate, and is "
            "wider to match."
        )
    if not quiet:

        def cycles() -> Array | None:
            return found.factor if (found := repeating(series)) else None

        notes += describe_anomalies(data, cells, noise, cycles)
        notes += dependence_note(data, cells.edges, cycles)
    factors: list[MomentCurve | None] = [between_trials, gap_factor(series)]
    noise = noise._replace(widening=noise.widening * untimed)
    if batches and data is not original:
        factors.append(_batch_size(original, series, batches.dispersion))
        noise = noise._replace(ratio=noise.ratio * batches.dispersion, quadratic=0.0)
    return Prepared(series, tuple(filter(None, factors)), noise, tuple(notes))


def _describe_noise(noise: Noise, bins: int) -> list[str]:
    effect = "The fit is smoother and its band wider to match."
    if noise.quadratic:
        return [
            "The counts are overdispersed, the more so where they are high: a count with mean m "
            f"has variance m + {noise.quadratic:.2g} m^2, which is {noise.ratio:,.1f} times the "
            f"Poisson variance at the mean count. {effect}"
        ]
    if noise.ratio > 1:
        return [
            f"The counts are overdispersed, with {noise.ratio:.2f} times the Poisson variance. "
            f"{effect}"
        ]
    if (width := np.sqrt(noise.widening)) > _NOTED_WIDTH:
        return [
            f"These {bins} bins leave it open whether the counts are overdispersed, so the band "
            f"is {'up to ' * bool(noise.by_bin)}{width:.1f} times as wide as for Poisson counts."
        ]
    return []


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
    return fit_walk(Series(original, sizes, edges), 1)
