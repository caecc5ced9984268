"""The first two moments of a hidden rate, and of the counts that it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import correlate

from bayespp._aliases import accepts
from bayespp._checks import check_integer, check_positive, check_size
from bayespp._io._stored import Stored
from bayespp._numerics._quadrature import uniform_rule
from bayespp._types import Array
from bayespp.data import Clock, TimeData
from bayespp.data._clock import as_times
from bayespp.data._time._counts import check_edges
from bayespp.simulate._dynamics import check_duration
from bayespp.simulate._poisson import rate_at
from bayespp.stats._pairs import at_pairs

MAX_DENSE_CELLS = 4096


def check_variance(name: str, value: Any) -> float:
    return 0.0 if np.isscalar(value) and value == 0 else check_positive(name, value)


@dataclass(frozen=True)
class ExponentialCovariance(Stored, tag="filters.ExponentialCovariance"):
    """The covariance level_variance + variance × exp(-|s - t| / timescale), for `BestLinear`.

    With it the filter is recursive, so it streams and takes records of any length. For `Points`,
    |s - t| is the distance and `timescale` a length.

    See Also
    --------
    BestLinear

    Examples
    --------
    >>> import bayespp as bp
    >>> best = bp.filters.BestLinear(10, bp.filters.ExponentialCovariance(4, timescale=5))
    >>> float(best.stream(0).rate())
    10.0
    """

    variance: float
    timescale: Any
    level_variance: float = 0.0

    def __post_init__(self) -> None:
        check_variance("variance", self.variance)
        check_variance("level_variance", self.level_variance)
        check_duration("timescale", self.timescale)


def covariance_function(covariance: Any, clock: Clock) -> Callable[[Array, Array], Array]:
    """Any covariance as a function from two arrays of floats to the matrix between them."""

    def between(s: Array, t: Array) -> Array:
        if isinstance(covariance, ExponentialCovariance):
            lags = np.abs(s[:, None] - t) / clock.duration(covariance.timescale, "timescale")
            return covariance.level_variance + covariance.variance * np.exp(-lags)
        if not callable(covariance):
            return np.full((s.size, t.size), check_variance("covariance", covariance))
        return at_pairs(covariance, s[:, None], t[None], clock, "covariance")

    return between


def gauss_nodes(edges: Array) -> Array:
    """Two points in each cell, whose plain average integrates cubics exactly."""
    return (edges[:-1, None] + np.diff(edges)[:, None] * uniform_rule(2)[0]).ravel()


def pair_means(values: Array) -> Array:
    """Averages over cells, from values at `gauss_nodes` along the first axis."""
    return (values[::2] + values[1::2]) / 2


def check_symmetric(matrix: Array) -> None:
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise ValueError("The covariance differs at (s, t) and (t, s). Make it symmetric.")


def cell_moments(mean: Any, covariance: Any, edges: Array, clock: Clock) -> tuple[Array, ...]:
    """The means and covariance of the rate's averages over cells, and its own variance in each."""
    check_size(edges.size - 1, "cells", "Use fewer.", MAX_DENSE_CELLS)
    nodes = gauss_nodes(edges)
    fine = covariance_function(covariance, clock)(nodes, nodes)
    matrix = pair_means(pair_means(fine).T)
    check_symmetric(matrix)
    return pair_means(rate_at(mean, nodes, clock)), matrix, pair_means(np.diag(fine))


def cox_moments(mean: Any, covariance: Any, edges: Any, *, unit: Any = None) -> xr.Dataset:
    """The ``mean`` and ``covariance`` of a Cox process's counts in bins: Krickeberg's (1.16).

    The covariance is that of the rate's integrals, plus the mean on the diagonal.

    Parameters
    ----------
    mean, covariance
        Those of the rate, as for `BestLinear`.
    edges : array_like
        The bins' edges.
    unit : str, optional
        As for `Events`.

    See Also
    --------
    empirical_moments, BestLinear

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 1.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.filters.cox_moments(3.0, 0.5, [0, 2, 4])["covariance"].values.round(6)
    array([[8., 2.],
           [2., 8.]])
    """
    clock = Clock.for_times(as_times(edges, "edge"), unit)
    edges = check_edges(clock.to_float(edges, "edge"), clock)
    bins = edges.size - 1
    parts = max(1, 1024 // bins)
    fine = np.interp(np.arange(bins * parts + 1) / parts, np.arange(bins + 1), edges)
    means, matrix, _ = cell_moments(mean, covariance, fine, clock)
    means = means.reshape(bins, parts).mean(axis=1) * np.diff(edges)
    matrix = matrix.reshape(bins, parts, bins, parts).mean(axis=(1, 3))
    matrix = matrix * np.outer(np.diff(edges), np.diff(edges)) + np.diag(means)
    starts = clock.to_times(edges[:-1])
    return xr.Dataset(
        {"mean": ("bin", means), "covariance": (("bin", "other"), matrix)},
        {"bin": starts, "other": starts},
    )


@accepts(bins="cells")
def empirical_moments(data: Any, cells: int = 1000) -> xr.Dataset:
    """The ``mean`` of a stationary hidden rate and its ``covariance`` by ``lag``, with no model.

    The covariance is that of the rate's averages over cells, with the Poisson noise taken out.
    One record cannot show the variance of a level that never changes, so that is left out.

    Parameters
    ----------
    data : Events or Counts
    bins : int
        About how many cells to cut the window into. Lags run to half the window. Also ``cells``.

    See Also
    --------
    cox_moments, BestLinear

    Examples
    --------
    >>> import bayespp as bp
    >>> events, _ = bp.simulate.markov_switching([1, 9], [[-1, 1], [1, -1]], (0, 5000), seed=0)
    >>> moments = bp.filters.empirical_moments(events, bins=100_000)
    >>> round(float(moments["mean"])), 14 < float(moments["covariance"][0]) < 18
    (5, True)
    """
    binned = _require_time(data).cells(check_integer("cells", cells, 2, 2**24))
    widths = np.diff(binned.edges)
    if np.ptp(widths[1:-1] if widths.size > 2 else 0) > 0.05 * np.median(widths):
        raise ValueError("Lags need bins of equal width. Use BestLinear().learn(data) instead.")
    mean = binned.counts.sum() / binned.exposure.sum()
    sums, pairs = (
        correlate(x, x)[x.size - 1 :][: x.size // 2 + 1]
        for x in (binned.counts - mean * binned.exposure, binned.exposure)
    )
    sums[0] -= binned.counts.sum()
    covariance = sums / np.where(pairs > 1e-9 * pairs[0], pairs, np.nan)
    lags = np.median(widths) * np.arange(sums.size)
    return xr.Dataset({"mean": mean, "covariance": ("lag", covariance)}, {"lag": lags})


def mixed_estimates(
    data: Any, mean: float, level_variance: float, noise_variance: float = 0.0, *, width: Any = 1.0
) -> xr.Dataset:
    """Best linear estimates for a mixed or perturbed mixed Poisson process, in closed form.

    The rate is a random level plus uncorrelated noise in each block (Krickeberg's 3.21). The
    result holds the ``level`` and each block's ``rate``, with ``level_risk`` and ``rate_risk``.

    Parameters
    ----------
    data : Events or Counts
    mean, level_variance : float
        The moments of the level.
    noise_variance : float
        The variance of the noise; 0 for a mixed Poisson process, which has one block.
    width : float or duration
        The length of the blocks, which begin at the window's start.

    See Also
    --------
    BestLinear, bayespp.simulate.perturbed_mixed

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 3.

    Examples
    --------
    >>> import bayespp as bp
    >>> round(float(bp.filters.mixed_estimates(bp.Counts([3, 9]), 4, 2, 1)["level"]), 3)
    4.889
    """
    mean, prior = check_positive("mean", mean), check_positive("level_variance", level_variance)
    noise = check_variance("noise_variance", noise_variance)
    start, end = _require_time(data).span
    width = data.clock.duration(width, "width") if noise else end - start
    blocks = max(1.0, np.ceil((end - start) / width - 1e-9))
    check_size(blocks, "blocks", "Give a larger `width`.", 2**24)
    cells = data.cells(np.append(start + width * np.arange(blocks), end))
    # Given the level, a block's count over its exposure has the variance `spread` over that.
    spread = mean + noise * cells.exposure
    risk = 1 / (1 / prior + (cells.exposure / spread).sum())
    level = risk * (mean / prior + (cells.counts / spread).sum())
    return xr.Dataset(
        {
            "level": level,
            "level_risk": risk,
            "rate": ("block", (mean * level + noise * cells.counts) / spread),
            "rate_risk": ("block", (mean / spread) ** 2 * risk + noise * mean / spread),
        },
        {"block": data.clock.to_times(cells.edges[:-1])},
    )


def _require_time(data: Any) -> TimeData:
    if not isinstance(data, TimeData):
        raise ValueError(f"This takes Events or Counts, not {type(data).__name__}. Wrap the times.")
    return data
