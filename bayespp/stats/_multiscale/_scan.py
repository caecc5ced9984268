"""The multiscale tests at every level at once, and where in time the rate changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespp._checks import check_choice, check_probability
from bayespp._types import Array, Seed
from bayespp.data._base import Observations, TimeData, plural
from bayespp.data._time._counts import Counts
from bayespp.stats._multiscale._lattice import check_level
from bayespp.stats._multiscale._multiplicity import holm
from bayespp.stats._multiscale._null import binomial_pvalues
from bayespp.stats._multiscale._tests import aligned_cells, homogeneity_test, innovation_test
from bayespp.stats._result import require

_MAX_PARTS = 2**12
_EVENTS_A_PART = 2  # on average at the last level; finer parts are mostly empty
_PAIR_COLUMNS = ["level", "start", "middle", "end", "before", "after", "z", "pvalue", "adjusted"]


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """What `multiscale_scan` found.

    Attributes
    ----------
    levels : pandas.DataFrame
        A row for each level: ``statistic``, ``df``, ``pvalue``, Holm's ``adjusted`` p-value,
        ``rejected`` and ``method``.
    pairs : pandas.DataFrame
        In time, a row for each stretch whose halves were compared: its ``level``, ``start``,
        ``middle`` and ``end``, the rates ``before`` and ``after`` the middle, the signed root ``z``
        of the likelihood ratio statistic, and the exact ``pvalue`` and its ``adjusted`` value.
    alpha : float
    unit : str or None
        The unit of time.

    Examples
    --------
    >>> import bayespp as bp
    >>> bp.stats.multiscale_scan(bp.Counts([50, 52, 20, 90])).levels["rejected"].tolist()
    [False, True]
    """

    levels: pd.DataFrame
    pairs: pd.DataFrame
    alpha: float
    unit: str | None

    @property
    def pvalue(self) -> float:
        """The p-value of a constant rate: the least adjusted one over the levels."""
        return float(self.levels["adjusted"].min())

    @property
    def changes(self) -> pd.DataFrame:
        """The `pairs` whose halves differ. The chance that any is false is at most `alpha`."""
        return self.pairs[self.pairs["adjusted"] <= self.alpha]

    def plot(self, ax: Any = None) -> Any:
        """Draw rises and falls by time and scale, outline the `changes`, and return the axes.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.stats.multiscale_scan(bp.Counts([50, 52, 20, 90])).plot().get_ylabel()
        'level (length compared)'
        """
        from bayespp.plots._scan import plot_scan

        if self.pairs.empty:
            raise ValueError(
                "There are no stretches of time to draw. For Points, read `levels`, or map the "
                "rate with bp.fit(points).plot()."
            )
        return plot_scan(self.pairs, self.alpha, ax, self.unit)

    def __repr__(self) -> str:
        found = "" if self.pairs.empty else f", {plural(len(self.changes), 'change')} located"
        table = self.levels.drop(columns="method").to_string(float_format="{:.4g}".format)
        return f"Scan: p = {self.pvalue:.3g} for a constant rate{found}\n{table}"


def multiscale_scan(
    data: Any,
    max_level: int | None = None,
    *,
    test: str | None = None,
    alpha: float = 0.05,
    seed: Seed = None,
) -> Scan:
    """Test every level, correct for their number, and locate the changes in a Poisson rate.

    Parameters
    ----------
    data : Events, Counts or Points
    max_level : int, optional
        By default the finest parts hold about two events each, number at most 4,096, and are no
        finer than the data's bins or rounding. Levels with nothing to compare are left out.
    test : {"innovation", "homogeneity"}, optional
        `innovation_test` from level 0, the default in time, or `homogeneity_test` from level 1.
    alpha : float
        The most that the chance of any false rejection may be: among the levels, and separately
        among the located changes.
    seed : int, optional
        As for `homogeneity_test`.

    Returns
    -------
    Scan
        With ``pvalue``, the tables ``levels``, ``pairs`` and ``changes``, and ``plot()``.

    See Also
    --------
    homogeneity_test, innovation_test

    References
    ----------
    Taleb and Cohen, "Multiresolution analysis of point processes and statistical thresholding for
    wavelet-based intensity estimation", section 3.

    Examples
    --------
    >>> import bayespp as bp
    >>> scan = bp.stats.multiscale_scan(bp.Counts([50, 52, 20, 90]))
    >>> scan.changes[["level", "middle", "before", "after"]].values
    array([[ 1.,  3., 20., 90.]])
    """
    require(data, Observations, "multiscale_scan takes Events, Counts or Points")
    in_time, alpha = isinstance(data, TimeData), check_probability("alpha", alpha)
    test = test or ("innovation" if in_time else "homogeneity")
    check_choice("test", test, ("innovation", "homogeneity"))
    first = int(test == "homogeneity")  # innovation at level L cuts as homogeneity at L + 1 does
    depth = _depth(data) if max_level is None else check_level("max_level", max_level) + 1 - first
    if depth == 0:
        raise ValueError("Every rate is homogeneous at level 0. Give a max_level of at least 1.")
    if not in_time and not first:
        raise ValueError("The innovation test is for time alone. Use test='homogeneity'.")
    pairs = _located(data, depth) if in_time else pd.DataFrame(columns=_PAIR_COLUMNS)
    rng = None if seed is None else np.random.default_rng(seed)
    if first:
        results = {level: homogeneity_test(data, level, seed=rng) for level in range(1, depth + 1)}
    else:
        results = {
            level: innovation_test(data, level, seed=rng) for level in pairs["level"].unique()
        }
    if not results:
        raise ValueError(
            "No stretch was observed in both halves, so there is nothing to compare. Give at "
            "least two bins, or a higher max_level."
        )
    table = pd.DataFrame(map(vars, results.values()), index=pd.Index(list(results), name="level"))
    table["adjusted"] = holm(table["pvalue"].to_numpy())
    table["rejected"] = table["adjusted"] <= alpha
    columns = ["statistic", "df", "pvalue", "adjusted", "rejected", "method"]
    return Scan(table[columns], pairs, alpha, data.unit)


def _depth(data: Any) -> int:
    """How many times each axis is halved by default."""
    side = min(data.n_events / _EVENTS_A_PART, _MAX_PARTS) ** (1 / len(data.bounds))
    if isinstance(data, Counts):
        side = min(side, 2 * data.lattice.size - 3)
    elif isinstance(data, TimeData) and data.rounding:  # type: ignore[attr-defined]
        side = min(side, 2 * np.ptp(data.span) / data.rounding.step - 1)  # type: ignore[attr-defined]
    return int(np.log2(max(side, 2)) + 1e-9)


def _located(data: TimeData, depth: int) -> pd.DataFrame:
    levels = [_compare_halves(data, level) for level in range(depth)]
    pairs = pd.DataFrame({name: np.concatenate([p[name] for p in levels]) for name in levels[0]})
    # Each level gets an equal share of alpha, so that the many fine pairs do not drown the few.
    pairs["adjusted"] = (pairs["adjusted"] * pairs["level"].nunique()).clip(upper=1)
    times = {name: data.clock.to_times(pairs[name]) for name in ("start", "middle", "end")}
    return pairs.assign(**times)


def _compare_halves(data: TimeData, level: int) -> dict[str, Array]:
    cells = aligned_cells(data, level + 1)
    observed = (cells.exposure.reshape(-1, 2) > 0).all(axis=1)
    counts, exposure = (
        values.reshape(-1, 2)[observed] for values in (cells.counts, cells.exposure)
    )
    total, shares = counts.sum(axis=1), exposure / exposure.sum(axis=1, keepdims=True)
    before, after = (counts / exposure).T
    deviance = 2 * special.rel_entr(counts, total[:, None] * shares).sum(axis=1)
    pvalues, adjusted = binomial_pvalues(counts[:, 0], total, shares[:, 0]), np.ones(total.size)
    adjusted[total > 0] = holm(pvalues[total > 0])  # given the totals, an empty pair is no test
    values = (
        np.full(total.size, level),
        *(edges[observed] for edges in (cells.edges[:-1:2], cells.edges[1::2], cells.edges[2::2])),
        before,
        after,
        np.sign(after - before) * np.sqrt(deviance.clip(min=0)),
        pvalues,
        adjusted,
    )
    return dict(zip(_PAIR_COLUMNS, values, strict=True))
