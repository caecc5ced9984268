"""How much more the data varies than a Poisson process with any rate would."""

from typing import NamedTuple

import numpy as np

from bayespp._types import Array
from bayespp.data import Cells, Events, Observations, TimeData

_BLOCKS = 15
_EVIDENCE = 3.0  # standard errors
_MATERIAL = 1.05  # a smaller excess changes no choice of fit
_MAX_CELLS = 2**18


class Dispersion(NamedTuple):
    """Variance over mean, each exactly 1 unless the excess is both clear and material."""

    cells: float  # between neighbouring cells at the data's finest resolution
    trials: float  # between the totals of trials


def measure_dispersion(data: Observations) -> Dispersion:
    # Cells of events are so fine that only batches at one instant, not the rate, can fill one.
    n = int(np.clip(64 * data.n_events, 16, _MAX_CELLS))
    cells = data.cells(n if not isinstance(data, TimeData) or isinstance(data, Events) else 2**22)
    return Dispersion(cell_dispersion(cells), _trial_dispersion(data))


def cell_dispersion(cells: Cells) -> float:
    """Compare each cell with its two neighbours, which cancels any locally linear rate.

    Given a triple's total, its middle count is binomial. Extra noise is everywhere and sharp
    features are local, so the median over stretches of the window sees only the noise.
    """
    length = cells.counts.shape[-1] // 3 * 3
    counts, exposure = (a[..., :length].reshape(-1, 3) for a in (cells.counts, cells.exposure))
    usable = (counts.sum(axis=1) > 0) & (exposure > 0).all(axis=1)
    counts, exposure = counts[usable], exposure[usable]
    if len(counts) < 4:
        return 1.0
    total, share = counts.sum(axis=1), exposure[:, 1] / exposure.sum(axis=1)
    variance = total * share * (1 - share)
    squares = (counts[:, 1] - total * share) ** 2 / variance
    spread = 2 + (1 - 6 * share * (1 - share)) / variance  # the variance of each square
    blocks = np.array_split(squares, int(np.clip(len(squares) // 8, 1, _BLOCKS)))
    typical = float(np.median([block.mean() for block in blocks]))
    return _if_clear(typical, 1.25 * np.sqrt(spread.sum()) / len(squares))


def _trial_dispersion(data: Observations) -> float:
    if data.n_trials < 2:
        return 1.0
    cells = data.cells(64, by_trial=True)
    pooled = cells.exposure.sum(axis=0)
    expected: Array = cells.exposure @ (cells.counts.sum(axis=0) / np.where(pooled > 0, pooled, 1))
    totals, expected = cells.counts.sum(axis=1)[expected > 0], expected[expected > 0]
    df = expected.size - 1
    if df < 1:
        return 1.0
    ratio = float(((totals - expected) ** 2 / expected).sum() / df)
    return _if_clear(ratio, np.sqrt(2 * df + (1 / expected).sum()) / df)


def _if_clear(ratio: float, error: float) -> float:
    # Wilson and Hilferty's cube root makes a mean of squares near normal.
    z = 3 * (np.cbrt(ratio) - 1 + error**2 / 9) / error
    return ratio if z > _EVIDENCE and ratio > _MATERIAL else 1.0
