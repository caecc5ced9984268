"""The one verdict on whether counts vary more than Poisson counts do."""

import numpy as np

from bayespp._types import Array

_EVIDENCE = 3.0  # standard errors: a false verdict on about one Poisson record in 700
_MATERIAL = 1.05  # a smaller excess widens a band by under 2.5%, and changes no choice of fit


def is_clear_excess(ratio: float, error: float) -> bool:
    """Whether a variance ratio, which has this standard error if it is truly 1, exceeds 1."""
    if not ratio > _MATERIAL:
        return False
    # Wilson and Hilferty's cube root makes a mean of squares near normal.
    return bool(3 * (np.cbrt(ratio) - 1 + error**2 / 9) / error > _EVIDENCE)


def pearson_error(df: float, expected: Array) -> float:
    """The standard error of Pearson's statistic over `df`. Small means lengthen its tail."""
    # A count that is all but sure to be zero adds a rare huge term, not a wider bulk.
    excess = (1 / expected[expected > 0]).clip(max=expected.size).sum()
    return float(np.sqrt(2 * df + excess) / df)


def is_overdispersed(dispersion: float, df: float, expected: Array) -> bool:
    """The verdict on `dispersion`, which is Pearson's statistic about `expected` over `df`."""
    return df > 0 and is_clear_excess(dispersion, pearson_error(df, expected))
