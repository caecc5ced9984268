"""Whether events look clustered or regular, whatever smooth rate they have.

Between one event and the 32nd after it, a Poisson process scatters the others independently, so
their cosine coefficients have variance 1. Those whose periods are 3 to 13 mean gaps are too fast
for a rate that the data could show. Clusters raise their variance, and regular spacing lowers it.
The test cannot use the fitted rate, which may have taken each cluster for a peak.
"""

from collections.abc import Callable

import numpy as np

from bayespp._types import Array
from bayespp.data import Events, Observations

_BLOCK, _WAVES = 32, np.arange(5, 21)
_MOST_BLOCKS = 200
# No block counts for more than this many standard deviations, so that a few jumps or spikes in
# the rate cannot decide. A normal score that is cut off there has the sd beside it.
_CAP, _CAPPED_SD = 1.5, 0.882
_EVIDENCE = 2.5  # standard errors, for about 1% of false alarms
_CLUSTERED, _REGULAR = 1.2, 0.75  # the median variances that are worth a note
_EVENTS_A_CELL = 20  # of the histogram that stands for the rate that trials share


def dependence_note(
    data: Observations, edges: Array, cycles: Callable[[], Array | None]
) -> list[str]:
    """`cycles` gives any repeating factor of the rate between `edges`. It is called at need."""
    if not isinstance(data, Events) or len(data) <= 3 * _BLOCK:
        return []
    each = data.total_exposure / len(data)
    if data.rounding and data.rounding.step > each:
        return []  # the times are too coarse to show it
    if data.n_trials > 2:
        cells = data.cells(min(len(data) // _EVENTS_A_CELL, 4096))
        rate = (cells.counts + 0.5) / np.where(cells.exposure > 0, cells.exposure, np.inf)
        ratio = _clear_ratio(data, cells.edges, rate)
    else:
        ratio = _clear_ratio(data, np.array(data.span), np.ones(1))
    if ratio > 1 and (factor := cycles()) is not None:
        ratio = _clear_ratio(data, edges, factor)
    said = f"over a few events, their counts have {ratio:.2g} times the Poisson variance"
    if ratio > 1:
        return [
            f"The events look clustered: {said}. If they trigger each other, this fit mistakes "
            "clusters for changes of rate, and its band is too narrow: use bp.estimators.Hawkes()."
        ]
    if ratio < 1:
        return [
            f"The events look regular: {said}, so this band is wider than it need be. Use "
            "bp.estimators.Renewal()."
        ]
    return []


def _clear_ratio(data: Events, edges: Array, rate: Array) -> float:
    """The coefficients' variance, or exactly 1 unless it differs both clearly and materially."""
    blocks = (len(data) - 1) // _BLOCK
    first = np.unique(np.linspace(0, blocks - 1, min(blocks, _MOST_BLOCKS)).astype(int)) * _BLOCK
    times = np.sort(_rescaled(data, first[:, None] + np.arange(_BLOCK + 1), edges, rate))
    times = times[times[:, -1] > times[:, 0]]
    if not times.size:
        return 1.0
    shares = (times[:, 1:-1] - times[:, :1]) / (times[:, -1:] - times[:, :1])
    sums = np.cos(np.pi * shares[..., None] * _WAVES).sum(axis=1)
    variances = (sums**2).mean(axis=1) * 2 / (_BLOCK - 1)
    spread = 2 / (9 * _WAVES.size)  # Wilson and Hilferty: the cube root of a chi-square is normal
    scores = ((np.cbrt(variances) - 1 + spread) / np.sqrt(spread)).clip(-_CAP, _CAP)
    score = scores.sum() / (_CAPPED_SD * np.sqrt(scores.size))
    ratio = float(np.median(variances)) / (1 - spread) ** 3
    clear = (score > _EVIDENCE and ratio > _CLUSTERED) or (score < -_EVIDENCE and ratio < _REGULAR)
    return ratio if clear else 1.0


def _rescaled(data: Events, index: Array, edges: Array, rate: Array) -> Array:
    """The rate's integral up to these events, with all trials and stretches laid end to end."""
    integral = np.append(0, np.cumsum(rate * np.diff(edges)))
    opens, closes = np.interp(data.windows.rows, edges, integral).T
    t, trial = data.t[index], data.offsets.searchsorted(index, "right") - 1
    row = data.windows.offsets[trial]
    for i in np.intersect1d(np.flatnonzero(np.diff(data.windows.offsets) > 1), trial):
        row[trial == i] += data.windows.of(int(i))[1:, 0].searchsorted(t[trial == i], "right")
    if data.rounding:
        t = t + data.rounding.step * np.random.default_rng(0).random(t.shape)
    return (np.cumsum(closes - opens) - closes)[row] + np.interp(t, edges, integral)
