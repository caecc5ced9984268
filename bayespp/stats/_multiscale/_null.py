"""The likelihood ratio for equal rates within groups of cells, and its null law."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayespp._checks import check_size
from bayespp._types import Array, Seed

_ENOUGH_EVENTS = 100  # expected in each cell: Taleb and Cohen's condition
_ENOUGH_FOR_ONE_DF = 1000  # below this the binomial's steps move the size by over 0.004
_MAX_SHIFT = 0.02  # of the statistic's mean, in standard deviations
_BREAK_TIES_FROM = 30  # events
_ENOUGH_BEYOND = 500  # simulated statistics above the data's: they fix a p-value to 5%
_BATCH_VALUES = 2**20
_WORK = 2**25  # random numbers that the default number of resamples may cost
_MAX_WORK = 2**33


def binomial_cdf(k: Any, total: Any, share: Any) -> Array:
    """Unlike `scipy.special.bdtr`, this stays accurate for billions of events."""
    return np.where(k < total, special.betaincc(k + 1, np.maximum(total - k, 1), share), 1.0)


def binomial_pvalues(left: Array, total: Array, share: Array) -> Array:
    """Exact two-sided p-values, as twice the smaller tail."""
    below = binomial_cdf(left, total, share)
    above = binomial_cdf(total - left, total, 1 - share)
    return np.minimum(1, 2 * np.minimum(below, above))


@dataclass(frozen=True)
class Groups:
    """Rows of observed cells. Given its total, each row is multinomial under the null.

    There is one row of any length, or any number of pairs.
    """

    counts: Array
    exposure: Array

    @cached_property
    def totals(self) -> Array:
        return self.counts.sum(axis=1)

    @cached_property
    def shares(self) -> Array:
        return self.exposure / self.exposure.sum(axis=1, keepdims=True)

    @cached_property
    def expected(self) -> Array:
        return self.totals[:, None] * self.shares

    @property
    def df(self) -> int:
        return self.counts.size - len(self.counts)

    @cached_property
    def statistic(self) -> float:
        return max(0.0, 2 * float(special.rel_entr(self.counts, self.expected).sum()))

    @property
    def suits_chi2(self) -> bool:
        # Each cell raises the mean by 1 / (6 * expected), which adds up over many cells.
        shift = (1 / self.expected).sum() / 6 / np.sqrt(2 * self.df)
        smooth = self.df > 1 or self.totals.sum() >= _ENOUGH_FOR_ONE_DF
        return bool(self.expected.min() >= _ENOUGH_EVENTS - 1e-6 and shift < _MAX_SHIFT and smooth)

    def exact_pvalue(self, resamples: int | None, seed: Seed) -> tuple[float, str]:
        """The p-value given the totals, and how it was found."""
        if self.df == 1:
            return self._binomial_pvalue(), "exact binomial null"
        cost = int(min(self.counts.size, 2 * self.totals.sum()))
        enough = np.inf if resamples else _ENOUGH_BEYOND
        resamples = resamples or int(np.clip(_WORK // cost, 999, 9999))
        if self.tail_bound < 1 / (resamples + 1):  # less than any simulation could show
            return self.tail_bound, "an upper bound under the exact conditional null"
        check_size(cost * resamples, "random numbers", "Use a lower level.", _MAX_WORK)
        # A fixed seed would give every data set of one size the same Monte Carlo error.
        digest = zlib.crc32(np.ascontiguousarray(self.counts, dtype=np.int64).tobytes())
        rng = np.random.default_rng(digest if seed is None else seed)
        rows, beyond = int(np.clip(_BATCH_VALUES // cost, 1, _ENOUGH_BEYOND)), 0
        for done in range(0, resamples, rows):
            running = beyond + np.cumsum(self._exceed(min(rows, resamples - done), rng))
            beyond = int(running[-1])
            if beyond >= enough:  # Besag and Clifford's stopping rule keeps the p-value exact
                used = done + int(np.argmax(running >= enough)) + 1
                return enough / used, f"exact conditional null, by {used:,} simulations"
        pvalue = (beyond + 1) / (resamples + 1)
        return pvalue, f"exact conditional null, by {resamples:,} simulations"

    def _exceed(self, n: int, rng: np.random.Generator) -> Array:
        """Whether each of `n` simulated records is at least as extreme as the data."""
        statistic, moment = self._simulate(n, rng)
        slack = 1e-9 * max(1, self.statistic)
        tied = statistic >= self.statistic - slack
        # Sparse counts give few distinct values. Ranking ties by a trend keeps the test exact.
        if self.totals.sum() >= _BREAK_TIES_FROM:
            own = self.counts.sum(axis=0) @ np.arange(self.counts.shape[1])
            tied &= self._lean(moment) >= self._lean(own) - 1e-6
        return tied | (statistic > self.statistic + slack)

    @property
    def tail_bound(self) -> float:
        """Agrawal's bound on the p-value, which holds for any number of events."""
        excess = max(1.0, self.statistic / 2 / self.df)
        return float(np.exp(self.df * (1 + np.log(excess) - excess)))

    def _lean(self, moment: Array) -> Array:
        return np.abs(moment - self.expected.sum(axis=0) @ np.arange(self.counts.shape[1]))

    def _binomial_pvalue(self) -> float:
        total, share = int(self.totals[0]), self.shares[0, 0]
        # No count further out than this has any probability in floating point.
        reach = 40 * np.sqrt(total * share * (1 - share)) + 800
        left = np.arange(
            int(max(0, total * share - reach)), int(min(total, total * share + reach)) + 1
        )
        both = np.column_stack([left, total - left])
        deviance = 2 * special.rel_entr(both, self.expected).sum(axis=1)
        mild = left[deviance < self.statistic - 1e-9 * max(1, self.statistic)]
        if not mild.size:
            return 1.0
        tails = [(mild[0] - 1, share), (total - mild[-1] - 1, 1 - share)]
        return float(sum(binomial_cdf(k, total, p) for k, p in tails if k >= 0))

    def _simulate(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Null statistics, and the sum of the events' column numbers."""
        total, (groups, width) = int(self.totals.sum()), self.counts.shape
        if groups == 1 and 2 * total < width:  # placing events is cheaper than filling cells
            cell = np.searchsorted(np.cumsum(self.shares[0, :-1]), np.sort(rng.random((n, total))))
            order = np.arange(total)
            starts = np.where(np.diff(cell, prepend=-1) > 0, order, 0)
            gains = np.diff(special.xlogy(np.arange(total + 1), np.arange(total + 1)))
            terms = gains[order - np.maximum.accumulate(starts, axis=1)]
            return 2 * (terms - np.log(self.expected[0])[cell]).sum(axis=1), cell.sum(axis=1)
        counts = rng.multinomial(self.totals, self.shares, size=(n, groups))
        statistic = 2 * special.rel_entr(counts, self.expected).sum(axis=(1, 2))
        return statistic, counts.sum(axis=1) @ np.arange(width)
