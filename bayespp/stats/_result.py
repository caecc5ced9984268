"""What every hypothesis test returns, and the check of what it is given."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bayespp._checks import check_choice


@dataclass(frozen=True)
class TestResult:
    """The outcome of a test. Like SciPy's results, it unpacks to ``statistic, pvalue``.

    Attributes
    ----------
    statistic, pvalue : float
    df : int or None
        The degrees of freedom of the statistic's large-sample law, if that has any.
    method : str
        The test, and the null law that gave the p-value.

    See Also
    --------
    rate_test, trend_test, homogeneity_test

    Examples
    --------
    >>> import bayespp as bp
    >>> statistic, pvalue = bp.stats.homogeneity_test(bp.Counts([9, 1]), 1)
    >>> round(pvalue, 4)
    0.0215
    """

    __test__ = False  # pytest would collect it by its name

    statistic: float
    pvalue: float
    df: int | None = None
    method: str = ""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))


def require(data: Any, kind: type, wanted: str) -> None:
    if not isinstance(data, kind):
        remedy = " Wrap it in bp.Counts.from_series or bp.Events." * hasattr(data, "iloc")
        raise ValueError(f"{wanted}, not {type(data).__name__}.{remedy}")


def pvalue_of(at_most: Any, at_least: Any, alternative: str) -> float:
    """The two-sided value is twice the smaller tail, so it agrees with the central interval."""
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    both = min(1.0, 2 * at_most, 2 * at_least)
    return float({"less": at_most, "greater": at_least}.get(alternative, both))
