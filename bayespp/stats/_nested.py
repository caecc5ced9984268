"""The likelihood-ratio test of one log-linear form within another."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from bayespp.data._grid import cell_centres
from bayespp.stats._result import TestResult

_PROBES = 4000


def nested_test(smaller: Any, larger: Any) -> TestResult:
    """Test whether the further terms of a log-linear fit are needed.

    The statistic is twice the gain in log likelihood, and the p-value is from its chi-squared law.

    Parameters
    ----------
    smaller, larger : Fit
        Fits of the same data by `estimators.LogLinear`. The larger form must contain the smaller.

    See Also
    --------
    bayespp.estimators.LogLinear, bayespp.compare

    References
    ----------
    Krickeberg, "Statistical problems on point processes", chapter 2.

    Examples
    --------
    >>> import bayespp as bp
    >>> counts = bp.Counts([10, 20, 40, 80])
    >>> constant, trend = (bp.fit(counts, bp.estimators.LogLinear(degree)) for degree in (0, 1))
    >>> test = bp.stats.nested_test(constant, trend)
    >>> test.df, test.pvalue < 0.001
    (1, True)
    """
    for fit in (smaller, larger):
        if not hasattr(getattr(fit, "curve", None), "form"):
            given = getattr(fit, "method", fit)
            raise ValueError(
                f"nested_test takes two results of bp.fit(data, LogLinear(...)), not {given!r}. "
                "bp.compare ranks any methods."
            )
    if not _same(smaller.data, larger.data):
        raise ValueError("The two fits are of different data. Fit both forms to the same.")
    small, large = smaller.curve.form, larger.curve.form
    if large.size <= small.size:
        raise ValueError(
            f"The second form has {large.size} coefficients and the first {small.size}. Give the "
            "smaller form first; compare forms of one size by details['aic']."
        )
    places = np.random.default_rng(0).choice(cell_centres(larger.curve.grid), _PROBES)
    inner, outer = small.columns(places), large.columns(places)
    outer = outer / np.linalg.norm(outer, axis=0).clip(min=1e-300)
    left = inner - outer @ np.linalg.lstsq(outer, inner)[0]
    gain = float(larger.details["log_likelihood"] - smaller.details["log_likelihood"])
    if gain < -1e-3 or (np.linalg.norm(left, axis=0) > 1e-3 * np.linalg.norm(inner, axis=0)).any():
        raise ValueError(
            "The forms are not nested: the first has a term that the second lacks. Add it to the "
            "second, or compare them by details['aic']."
        )
    statistic, df = max(0.0, 2 * gain), large.size - small.size
    return TestResult(statistic, float(chdtrc(df, statistic)), df, "likelihood ratio, chi-squared")


def _same(a: Any, b: Any) -> bool:
    return a is b or (
        type(a) is type(b)
        and a.bounds == b.bounds
        and bool(np.isclose(a.total_exposure, b.total_exposure, rtol=1e-12, atol=0))
        and all(map(np.array_equal, a.atoms(), b.atoms()))
    )
