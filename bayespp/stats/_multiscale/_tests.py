"""Taleb and Cohen's tests of homogeneity and of innovation at one scale."""

from typing import Any

import numpy as np
from scipy import special

from bayespp._checks import check_choice, check_integer
from bayespp._types import Seed
from bayespp.basis._wavelet import wavelet_name
from bayespp.basis._wavelet_pyramid import analyse
from bayespp.data._base import Observations, TimeData
from bayespp.data._grid import Cells
from bayespp.data._time._events import Events
from bayespp.stats._multiscale._lattice import (
    DyadicGrid,
    aliasing,
    check_level,
    dyadic_cells,
    on_marks,
)
from bayespp.stats._multiscale._null import Groups
from bayespp.stats._multiscale._wald import joint_test
from bayespp.stats._result import TestResult, require

_EMPTY_SHARE = {"drop": 1.0, "half": 0.5, "keep": 0.0}  # of empty pairs, taken off the df
_ALIASING = 0.02  # of the statistic's standard deviation


def homogeneity_test(
    data: Any, level: int, *, null: str = "auto", resamples: int | None = None, seed: Seed = None
) -> TestResult:
    """Test whether a Poisson process has one mean rate in all ``2**level`` parts of its window.

    The statistic is twice the log likelihood ratio, with each part's own exposure.

    Parameters
    ----------
    data : Events, Counts or Points
        One record or many. `Points` are cut into ``2**level`` parts along each axis.
    level : int
    null : {"auto", "chi2", "exact"}
        The law of the statistic. By default it is chi-squared where counts are high enough
        (100 a part, at the least), and otherwise the exact law given the number of events.
    resamples : int, optional
        Simulations of the exact law. By default there are up to 9,999 (999 for very many parts),
        and they stop once 500 have exceeded the statistic.
    seed : int, optional
        For those simulations. Left out, the same data gives the same p-value.

    Returns
    -------
    TestResult
        With ``statistic``, ``df``, ``pvalue``, and a ``method`` that names the law used.

    See Also
    --------
    innovation_test, multiscale_scan

    References
    ----------
    Taleb and Cohen, "Multiresolution analysis of point processes and statistical thresholding for
    wavelet-based intensity estimation", section 3.2.

    Examples
    --------
    >>> import bayespp as bp
    >>> result = bp.stats.homogeneity_test(bp.Counts([110, 95, 160, 105]), level=2)
    >>> round(result.statistic, 2), result.df, round(result.pvalue, 4)
    (20.28, 3, 0.0001)
    """
    require(data, Observations, "homogeneity_test takes Events, Counts or Points")
    cells = aligned_cells(data, check_level("level", level))
    observed = cells.exposure > 0
    groups = Groups(cells.counts[observed][None], cells.exposure[observed][None])
    name = f"likelihood ratio for homogeneity at level {level}"
    return _conclude(groups, groups.df, name, null, resamples, seed)


def innovation_test(
    data: Any,
    level: int,
    *,
    wavelet: str = "haar",
    empty: str = "drop",
    null: str = "auto",
    resamples: int | None = None,
    seed: Seed = None,
) -> TestResult:
    """Test whether a Poisson process's rate has any detail at one scale.

    For Haar's wavelet the null is that each of ``2**level`` parts of the window has the same mean
    rate in its two halves. The parts may differ from each other.

    Parameters
    ----------
    data : Events or Counts
        One record or many.
    level : int
    wavelet : str
        With another than ``"haar"``, the wavelets that lie inside the window get Hotelling's test
        if like trials outnumber them, and otherwise Wald's. Both are large-sample tests.
    empty : {"drop", "half", "keep"}
        Whether none, half or all of the pairs without events count in ``df``: the likeliest, the
        intermediate and the conservative choice. The exact law does not depend on it.
    null, resamples, seed
        As for `homogeneity_test`. The exact law is that given each pair's total.

    Returns
    -------
    TestResult

    See Also
    --------
    homogeneity_test, multiscale_scan

    References
    ----------
    Taleb and Cohen, "Multiresolution analysis of point processes and statistical thresholding for
    wavelet-based intensity estimation", section 3.4.

    Examples
    --------
    >>> import bayespp as bp
    >>> steps = bp.Counts([200, 210, 900, 880])
    >>> [bp.stats.innovation_test(steps, level).pvalue < 0.05 for level in (0, 1)]
    [True, False]
    """
    require(data, TimeData, "innovation_test is for time alone: it takes Events or Counts")
    level, wavelet = check_level("level", level), wavelet_name(wavelet)
    check_choice("empty", empty, _EMPTY_SHARE)
    if wavelet != "haar":
        check_choice(f"with wavelet={wavelet!r}, null", null, ("auto",))
        return _overlapping_test(data, wavelet, level, _EMPTY_SHARE[empty])
    cells = aligned_cells(data, level + 1)
    counts, exposure = cells.counts.reshape(-1, 2), cells.exposure.reshape(-1, 2)
    observed = (exposure > 0).all(axis=1)
    if not observed.any():
        raise ValueError(
            f"At level={level} no part of the window was observed in both halves, as the bins, "
            "the rounding or the gaps are too wide. Use another level."
        )
    filled = observed & counts.any(axis=1)
    df = int(observed.sum() - np.ceil(_EMPTY_SHARE[empty] * (observed.sum() - filled.sum())))
    name = f"likelihood ratio for innovation at level {level}"
    return _conclude(Groups(counts[filled], exposure[filled]), df, name, null, resamples, seed)


def _is_aliased(data: Observations, n: int) -> bool:
    return aliasing(data, n) > _ALIASING * np.sqrt(2.0 * n ** len(data.bounds))


def aligned_cells(data: Any, level: int) -> Cells:
    """Dyadic cells, moved to the marks of rounded data if that would pass for a change in rate."""
    if not _is_aliased(data, 2**level):
        return dyadic_cells(data, level)
    if isinstance(data, Events):
        return dyadic_cells(on_marks(data), level)
    return data.cells(tuple(data.axis_edges(axis, 2**level) for axis in range(data.ndim)))


def _conclude(
    groups: Groups, df: int, name: str, null: str, resamples: int | None, seed: Seed
) -> TestResult:
    check_choice("null", null, ("auto", "chi2", "exact"))
    if resamples is not None:
        resamples = check_integer("resamples", resamples, 19)
    if groups.df == 0 or not groups.counts.any():
        return TestResult(0.0, 1.0, df, f"{name}; nothing to compare")
    if null == "chi2" or (null == "auto" and groups.suits_chi2):
        pvalue, law = float(special.chdtrc(df, groups.statistic)), "chi-squared law"
    else:
        pvalue, law = groups.exact_pvalue(resamples, seed)
        law += ", as counts are too low for the large-sample law" if null == "auto" else ""
    return TestResult(groups.statistic, pvalue, df, f"{name}; {law}")


def _overlapping_test(data: TimeData, wavelet: str, level: int, empty_share: float) -> TestResult:
    dyadic = DyadicGrid.over(data, wavelet, level)
    if isinstance(data, Events) and _is_aliased(data, dyadic.side // dyadic.subcells):
        dyadic = DyadicGrid.over(on_marks(data), wavelet, level)
    details = analyse(dyadic.coverage[0], dyadic.events).details[level]
    reach = dyadic.lattices[0].support - 1
    inside = np.arange(details.norm.size)[reach:-reach]
    inside = inside[details.norm.ravel()[inside] > 0]
    chosen = inside[details.null_variance.ravel()[inside] > 0]
    df = int(inside.size - np.ceil(empty_share * (inside.size - chosen.size)))
    name = f"test for {wavelet} innovation at level {level}"
    if not chosen.size:
        return TestResult(0.0, 1.0, df, f"{name}; nothing to compare")
    test = joint_test(dyadic, details, chosen)
    (statistic,), (pvalue,) = (values.tolist() for values in test.nested(1))
    if test.trials is None:
        pvalue = float(special.chdtrc(df, statistic))
        return TestResult(statistic, pvalue, df, f"Wald's {name}; chi-squared law")
    law = f"F law on {chosen.size} and {test.trials - chosen.size} degrees of freedom"
    return TestResult(statistic, pvalue, chosen.size, f"Hotelling's {name}; {law}")
