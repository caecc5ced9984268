"""Factors with mean 1 that add uncertainty which the Poisson likelihood does not see."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from bayespp._numerics._dispersion import is_clear_excess
from bayespp._types import Array, Axes
from bayespp.data import TimeData
from bayespp.data._grid import cell_index, midpoints
from bayespp.smoothers._core._curves import MomentCurve
from bayespp.smoothers._core._series import Series

_BLOCKS = 48  # of time, at most, in which trials are compared; each holds 5 events a trial
# Both were set by judgement: a gap of a fifth of the window lets the rate stray by 15%.
_GAP_SD = 0.75  # of the log rate in the middle of a gap, per share of the window that it takes
_LEAST_GAP = 0.01  # of the window: a shorter gap gets nothing


@dataclass(frozen=True, eq=False)
class LogNormalFactor(MomentCurve, tag="smoothers.LogNormalFactor"):
    """``exp(z @ loadings)`` on each cell for standard normal z, scaled to have mean 1."""

    edges: Array
    loadings: Array

    @property
    def grid(self) -> Axes:
        return (self.edges,)

    def moments(self, points: Array) -> tuple[Array, Array]:
        variance = np.expm1((self.loadings**2).sum(axis=0))
        return np.ones(len(points)), variance[cell_index(self.grid, points)]

    def draws(self, points: Array, n: int, rng: np.random.Generator) -> Array:
        logs = rng.standard_normal((n, len(self.loadings))) @ self.loadings
        logs -= (self.loadings**2).sum(axis=0) / 2
        return np.exp(logs)[:, cell_index(self.grid, points)]


def gap_factor(series: Series) -> LogNormalFactor | None:
    """Room for the rate to stray, unseen, inside each long gap.

    Evidence that the rate was steady while it was watched says little about the rest.
    """
    source, (low, high) = series.source, series.source.span
    gaps = np.concatenate([[low], source.observed.ravel(), [high]]).reshape(-1, 2)
    gaps = gaps[gaps[:, 1] - gaps[:, 0] > _LEAST_GAP * (high - low)]
    if not gaps.size:
        return None
    edges = series.edges[:: max(1, series.edges.size // 2048)]
    edges = np.append(edges[edges < high], high)
    rows = []
    for start, end in gaps:
        # A gap at an end of the window is tied down on one side only.
        start, end = (
            2 * start - end if start == low else start,
            2 * end - start if end == high else end,
        )
        inside = ((midpoints(edges) - start) / (end - start)).clip(0, 1)
        rows.append(_GAP_SD * (end - start) / (high - low) * np.sin(np.pi * inside))
    return LogNormalFactor(edges, np.array(rows))


def trial_factor(data: TimeData, series: Series, level_dispersion: float) -> LogNormalFactor | None:
    """The error of the trials' mean that comes from their differing in level or in shape.

    Each trial's departure from the pooled rate is taken over blocks of time. Directions in which
    these vary more than noise could make them are kept, less the noise's share.
    """
    if data.n_trials < 2 or series.total < 10:
        return None
    fine = series.cells
    blocks = int(np.clip(series.total / (5 * data.n_trials), 1, _BLOCKS))
    progress = (
        fine.counts.cumsum() / series.total + fine.exposure.cumsum() / fine.exposure.sum()
    ) / 2
    first = np.unique(np.searchsorted(progress, np.arange(1, blocks) / blocks))
    edges = np.unique(np.concatenate([fine.edges[[0, -1]], fine.edges[first]]))
    cells = data.cells(edges, by_trial=True)
    watched = cells.exposure.any(axis=1)
    used = cells.counts.sum(axis=0) > 0
    counts, exposure = (a[watched][:, used] for a in (cells.counts, cells.exposure))
    trials, pooled = len(counts), counts.sum(axis=0)
    if trials < 2:
        return None
    expected = exposure * pooled / exposure.sum(axis=0)
    dispersion = np.broadcast_to(series.dispersion_on(edges), used.shape)[used]
    # Rows whose squares sum to the pooled counts' covariance, in units of their noise.
    scores = (counts - expected) / np.sqrt(pooled * dispersion * (1 - 1 / trials))
    level = np.sqrt(pooled / pooled.sum())
    _, spread, directions = np.linalg.svd(scores, full_matrices=False)
    noise = (1 + np.sqrt(pooled.size / (trials - 1))) ** 2  # Marchenko and Pastur's edge
    clear = spread**2 > noise * (
        1
        + 3
        * (trials - 1) ** -0.5
        * (pooled.size**-0.5 + (trials - 1) ** -0.5) ** (1 / 3)
        / noise**0.25
    )
    rows = directions[clear] * np.sqrt(spread[clear] ** 2 - noise + 1)[:, None]
    excess = level_dispersion / (dispersion @ pooled / pooled.sum())
    if series.dispersion > 1 and not is_clear_excess(excess, np.sqrt(2 / (trials - 1))):
        excess = 1.0  # the totals differ by no more than their bins' noise explains
    missing = excess - 1 - ((rows @ level) ** 2).sum()
    if missing > 0:
        rows = np.vstack([rows, np.sqrt(missing) * level])
    if not rows.size:
        return None
    # Few trials tell their own variance poorly, as in Student's interval.
    rows *= np.sqrt(dispersion / pooled) * stdtrit(trials - 1, 0.975) / ndtri(0.975)
    rows /= np.hypot(1, np.sqrt((rows**2).sum(axis=0)))
    centres = midpoints(edges)[used]
    return LogNormalFactor(
        series.edges, np.array([np.interp(fine.centres, centres, row) for row in rows])
    )
