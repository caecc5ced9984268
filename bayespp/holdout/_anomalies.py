"""Pointing out counts that look like faults of the record: outages and slipped digits."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter

from bayespp._types import Array
from bayespp.data import Cells, Counts, TimeData
from bayespp.data._base import runs
from bayespp.holdout._noise import Noise

_FALSE_ALARM = 1e-3  # the chance of a note on a record with no fault, for each kind of fault
_FLANK_EVENTS, _FLANK_BINS = 20, 3  # at least, to tell the rate beside a run of zeros within 25%
_GROSS = 4.0  # times the counts around: well under a slipped digit's 10, and over a busy day's 2
_GROSS_Z = 6.0  # standard errors, which leaves room for noise with long tails
_NAMED = 3  # faults of one kind that a note lists
_MOST = 0.05  # of the bins: what happens more often is how this rate behaves


def describe_anomalies(
    data: TimeData, cells: Cells, noise: Noise, cycles: Callable[[], Array | None]
) -> list[str]:
    """Notes on the data's finest `cells`. `cycles` gives the rate's repeating factor, if any."""
    binned, observed = isinstance(data, Counts), np.flatnonzero(cells.exposure > 0)
    if observed.size < 5 or not (binned or data.clock.is_datetime):
        return []
    counts, exposure = cells.counts[observed].astype(float), cells.exposure[observed]
    outages = _outages(counts, exposure, noise)
    outliers = _outliers(counts, exposure, noise) if binned else {}
    if (outages or outliers) and (factor := cycles()) is not None:
        exposure = exposure * factor[observed]
        outages = {k: v for k, v in _outages(counts, exposure, noise).items() if k in outages}
        outliers = {k: v for k, v in _outliers(counts, exposure, noise).items() if k in outliers}
    outliers = {k: v for k, v in outliers.items() if counts[k] > 0}  # a zero is an outage

    def when(cell: int, side: int = 0) -> str:
        return data.clock.describe(cells.edges[observed[cell] + side]).replace(" 00:00:00", "")

    def stretch(first: int, stop: int) -> str:
        if not binned:
            return f"from {when(first)} to {when(stop - 1, 1)}"
        if stop - first == 1:
            return f"in the bin of {when(first)}"
        return f"in the {stop - first:,} bins from {when(first)} to {when(stop - 1)}"

    notes, most = [], max(_NAMED, _MOST * observed.size) if binned else _NAMED
    if 0 < len(outages) <= most:
        listed = [
            f"{stretch(*run)}, where about {_round(outages[run])} were to be expected"
            for run in sorted(outages, key=lambda run: -outages[run])
        ]
        remedy = "set those counts to NaN" if binned else "leave that time out of `window`"
        notes.append(
            f"There are no events {_join(listed)}. The fit takes that as a fall in the rate. If it "
            f"was an outage, with nothing recorded, {remedy}, which marks it as unobserved."
        )
    if 0 < len(outliers) <= most:
        listed = [
            f"{counts[k]:,.0f} {stretch(k, k + 1)}, beside about {_round(outliers[k])}"
            for k in sorted(outliers, key=lambda k: -abs(counts[k] - outliers[k]))
        ]
        notes.append(
            f"A count is an outlier, far from those around it: {_join(listed)}. The fit takes it "
            "as real. If it is a slip, correct it, or set it to NaN."
        )
    return notes


def _round(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.10g}"


def _join(listed: list[str]) -> str:
    more = f"; and {len(listed) - _NAMED:,} more like these" if len(listed) > _NAMED else ""
    return "; ".join(listed[:_NAMED]) + more


def _outages(counts: Array, exposure: Array, noise: Noise) -> dict[tuple[int, int], float]:
    """Runs of zeros that start and end abruptly and are too long for chance, and their loss."""
    n = counts.size
    first, stop = runs(np.arange(n + 1), counts == 0).T
    events, watched = (np.append(0, a.cumsum()) for a in (counts, exposure))

    def flank(edge: Array, side: int) -> tuple[Array, Array]:
        """The far edge of enough bins on one side, and their rate: NaN if they are too few."""
        if side > 0:
            far = np.maximum(events.searchsorted(events[edge] + _FLANK_EVENTS), edge + _FLANK_BINS)
        else:
            far = events.searchsorted(events[edge] - _FLANK_EVENTS, side="right") - 1
            far = np.minimum(far, edge - _FLANK_BINS)
        whole, far = (far >= 0) & (far <= n), far.clip(0, n)
        length = np.where(whole, watched[far] - watched[edge], np.nan)
        return far, (events[far] - events[edge]) / length

    rate, abrupt = np.full(first.size, np.nan), np.ones(first.size, dtype=bool)
    for edge, side in ((first, -1), (stop, 1)):
        far, near_rate = flank(edge, side)
        far_rate = flank(far, side)[1]
        abrupt &= ~(near_rate < far_rate / 2.5)  # a rate that fades out is no outage
        rate = np.fmin(rate, np.fmin(near_rate, far_rate))
    lost = np.nan_to_num(rate * (watched[stop] - watched[first]))
    extra = noise.quadratic * lost / (stop - first) if noise.quadratic else noise.ratio - 1
    extra = np.maximum(extra, 1e-9)
    log_chance = -lost * np.log1p(extra) / extra  # of a negative binomial zero
    clear = abrupt & (log_chance < np.log(_FALSE_ALARM / n))
    return {(int(first[k]), int(stop[k])): float(lost[k]) for k in np.flatnonzero(clear)}


def _outliers(counts: Array, exposure: Array, noise: Noise) -> dict[int, float]:
    """Bins that stand alone, far above or below their neighbours, and the count of those."""
    rates = counts / exposure
    expected = median_filter(rates, 7, mode="mirror") * exposure
    ratio = (counts + 1) / (expected + 1)
    found = np.flatnonzero((ratio > _GROSS) | (ratio < 1 / _GROSS))
    count, expected = counts[found], expected[found]
    # The flanks of a real peak or dip lean towards it.
    padded = np.pad(rates, 1, mode="reflect")
    beside = np.array([padded[found], padded[found + 2]]) * exposure[found]
    apart = (count + 1) / (beside + 1)
    alone = (apart.min(axis=0) > _GROSS * 0.75) | (apart.max(axis=0) < 1 / (_GROSS * 0.75))
    if noise.quadratic:  # on the scale that evens the law's variance
        root = np.sqrt(noise.quadratic)
        z = (
            2
            * (np.arcsinh(root * np.sqrt(count)) - np.arcsinh(root * np.sqrt(expected + 1)))
            / root
        )
    else:
        z = 2 * (np.sqrt(count) - np.sqrt(expected + 1)) / np.sqrt(noise.ratio)
    clear = alone & (np.abs(z) > _GROSS_Z)
    return dict(zip(found[clear].tolist(), expected[clear].tolist(), strict=True))
