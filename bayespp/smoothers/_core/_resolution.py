"""Choosing cells as fine as the data can fill, and no finer."""

import numpy as np
from scipy.special import xlogy

from bayespp._types import Array
from bayespp.data import Cells, Counts, Events, TimeData

_BASE_CELLS = 1024  # up to twice this many cells are never merged
_MAX_FINE = 2**17  # even cells for events, which bounds the cost: 15 years of hours
_MARGIN = 3  # halvings below the finest scale that shows structure, so that steps stay unseen
_EVIDENCE = 4.0  # standard errors; strict by judgement, since each false find doubles the cost


def finest_cells(data: TimeData) -> Cells:
    """The bins of counts; for events, even cells with the crowded ones split further."""
    if isinstance(data, Counts):
        return data.cells(data.lattice)
    assert isinstance(data, Events)
    wanted = max(512, 16 * len(data))
    if data.clock.is_datetime and len(data) >= 30:  # hours, so that a daily cycle can show
        wanted = max(wanted, int((data.span[1] - data.span[0]) / data.clock.duration("1h")))
    cells = data.cells(min(2 ** int(np.ceil(np.log2(wanted))), _MAX_FINE))
    edges, counts = cells.edges, cells.counts
    crowd = max(8, len(data) / 2048)
    step = data.rounding.step if data.rounding else 64 * np.spacing(np.abs(edges).max())
    for _ in range(40):
        marks = np.rint(np.diff(edges) / step)
        split = np.flatnonzero((counts > crowd) & (marks >= 2))
        first = np.searchsorted(data.pooled, edges[split])
        last = np.minimum(first + counts[split], len(data)) - 1
        apart = data.pooled[first.clip(max=last)] < data.pooled[last]  # ties cannot be parted
        split = split[apart]
        if not split.size:
            break
        edges = np.insert(edges, split + 1, edges[split + 1] - marks[split] // 2 * step)
        counts = np.diff(np.append(np.searchsorted(data.pooled, edges[:-1]), len(data)))
    return cells if edges is cells.edges else data.cells(edges)


def supported_edges(fine: Cells) -> Array:
    """Merge cells in powers of two, except where the halves of a merged cell would differ.

    Differences spread over the window set the resolution everywhere. One that stands out by
    itself, at a spike or a jump, sets it there.
    """
    n = fine.counts.size
    base = min(2 * _BASE_CELLS - 1, max(512, int(8 * fine.counts.sum())))
    if n <= 2 * _BASE_CELLS:
        return fine.edges
    coarsest = int(np.ceil(np.log2(n / base)))
    # More cells than a few for each event could show nothing more.
    finest = max(0, int(np.log2(n / max(base, 4 * fine.counts.sum()))))
    depth = np.full(n, coarsest)  # a cell may be merged into a run of 2**depth
    counts, exposure = fine.counts, fine.exposure
    for level in range(coarsest + _MARGIN):
        counts, exposure = (
            np.append(a, [0] * (a.size % 2)).reshape(-1, 2) for a in (counts, exposure)
        )
        everywhere, outstanding = _test_halves(counts, exposure)
        needed = max(0, level - _MARGIN)
        if everywhere:
            np.minimum(depth, max(needed, finest), out=depth)
        if outstanding.any():
            around = np.convolve(outstanding, np.ones(3))[1:-1] > 0
            depth[np.repeat(around, 2 << level)[:n] & (depth > needed)] = needed
        counts, exposure = counts.sum(axis=1), exposure.sum(axis=1)
    keep = np.arange(n) % (1 << depth) == 0
    # Cells that were split for being crowded are few, and a run of cells may be long in time.
    widths = np.diff(fine.edges)
    keep |= widths < 0.3 * np.median(widths)
    return np.append(fine.edges[:-1][keep], fine.edges[-1])


def _test_halves(counts: Array, exposure: Array) -> tuple[bool, Array]:
    """Whether the pairs differ on the whole, and which differ beyond chance."""
    outstanding = np.zeros(len(counts), dtype=bool)
    total = counts[:, 0] + counts[:, 1]
    usable = np.flatnonzero((total > 1) & (exposure[:, 0] > 0) & (exposure[:, 1] > 0))
    if not usable.size:
        return False, outstanding
    (left, right), total = counts[usable].T, total[usable]
    share = exposure[usable, 0] / (exposure[usable, 0] + exposure[usable, 1])
    deviance = 2 * (
        xlogy(left, left / (total * share)) + xlogy(right, right / (total * (1 - share)))
    )
    outstanding[usable] = deviance > 2 * np.log(usable.size) + 6
    squares = ((left - total * share) ** 2 / (total * share * (1 - share))).clip(max=12)
    return bool((squares - 1).sum() > _EVIDENCE * np.sqrt(2 * usable.size) + 50), outstanding
