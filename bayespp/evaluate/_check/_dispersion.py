"""The variance of counts against the Poisson variance, at several scales and between trials."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.evaluate._check._finding import ENOUGH, Finding, bonferroni, lower_tail, upper_tail
from bayespp.evaluate._check._ledger import Ledger
from bayespp.evaluate._check._residuals import Residuals
from bayespp.evaluate._check._trials import trial_totals

_TOLERANCE = 1.2  # a dispersion that the fit itself estimated is known no better than this


class Scale(NamedTuple):
    """The variance of counts about the fit over the Poisson variance, in groups of one size."""

    events: float
    ratio: float
    lower: float  # and upper: where the model puts 95% of such ratios, after fitting
    upper: float
    too_high: float  # and too_low: one-sided p-values
    too_low: float = 1.0

    @property
    def pvalue(self) -> float:
        return bonferroni([self.too_high, self.too_low])


def _judge(expected: Array, allowed: float, squares: float, *moments: float) -> Scale:
    """Set a sum of squares against its mean, variance and skew under the model."""
    mean, variance, _ = moments
    lower, upper = (
        stats.gamma.ppf([0.025, 0.975], mean**2 / variance) * allowed * variance / mean**2
    )
    too_high = upper_tail(squares / (_TOLERANCE if allowed > 1 else 1), *moments)
    return Scale(float(expected.mean()), allowed * squares / mean, lower, upper, too_high)


def _plain_scale(
    counts: Array, expected: Array, variance: Array, known: int = 0, leverage: float = 0.0
) -> Scale | None:
    """Dean and Lawless's form of Pearson's sum, whose terms have variance 2 however small.

    Fitting takes `known` from the sum's mean, and from nothing to twice `leverage` more, as the
    fit shrinks or projects and as its bands are wide or exact. Each tail gets the benefit of that.
    """
    kept = expected > 0.01 * expected.mean()
    counts, expected, variance = counts[kept], expected[kept], variance[kept]
    df, allowed = counts.size - known, variance / expected
    if df < 1:
        return None
    squares = max(0.0, (1 + ((counts - expected) ** 2 - allowed * counts) / variance).sum())
    spread = 2 * df + 2 * ((allowed - 1) / expected).sum()
    skew = (8 * df + 4 * (allowed / expected).sum()) / spread**1.5
    scale = _judge(expected, float(allowed.mean()), squares, df, spread, skew)
    left = 1 - 2 * leverage / df
    scale = scale._replace(lower=scale.lower * max(left, 0))
    if allowed.mean() > 1 or left <= 0.25:
        return scale
    # Whole counts near their means give a sum of 0 far more often than a gamma law does.
    return scale._replace(too_low=lower_tail((squares + 1 / expected.mean()) / left, df, spread))


def _projected_scale(residuals: Residuals, starts: Array) -> Scale | None:
    """Pearson's sum over what the fit cannot follow, for the upper tail alone.

    An adaptive fit's draws vary most where the noise happened to be large, so the projection can
    take more from the real residuals than from the simulated ones.
    """
    _, expected, variance = residuals.ledger.sums(starts)
    # A group that expects next to nothing would rule the sum; the residual test looks at those.
    squares = (residuals.unfitted(starts) ** 2 / np.maximum(variance, 0.5)).sum(axis=1)
    null = squares[1:]
    if null.mean() < max(0.5, 0.25 * starts.size):
        return None
    allowed = variance.sum() / expected.sum()
    return _judge(expected, allowed, squares[0], null.mean(), null.var(), stats.skew(null))


def _scale_of(residuals: Residuals, n: int, starts: Array) -> Scale | None:
    ledger = residuals.ledger
    if n > ledger.resolution:
        return _plain_scale(*ledger.sums(starts), leverage=ledger.freedom)
    plain = _plain_scale(*ledger.sums(starts), leverage=ledger.leverage(starts))
    projected = _projected_scale(residuals, starts)
    if not (plain and projected):
        return plain if n == ledger.resolution else None
    # Either ratio can only be pulled down by the fit, so the larger is the nearer.
    return max(projected, plain, key=lambda scale: scale.ratio)._replace(
        lower=plain.lower, too_high=min(projected.too_high, plain.too_high), too_low=plain.too_low
    )


def _scales(residuals: Residuals) -> list[Scale]:
    """From a few large groups down to groups of about two events."""
    ledger = residuals.ledger
    finest, most = ledger.resolution, ledger.expected.sum() / 2
    sizes = [finest >> shift for shift in (8, 6, 4, 2, 0) if finest >> shift >= 2]
    sizes += [int(min(most, finest * 8**k)) for k in range(1, 9) if most > 2 * finest]
    found, previous = [], 1.0
    for n in dict.fromkeys(sizes):
        starts = ledger.groups(n)
        if starts.size > (1 if n <= finest else 1.5) * previous:
            found.append(_scale_of(residuals, n, starts))
            previous = starts.size
    return [scale for scale in found if scale]


def dispersion(residuals: Residuals) -> Finding | None:
    ledger, scales = residuals.ledger, _scales(residuals)
    if not scales:
        return None
    worst = min(scales, key=lambda scale: (scale.pvalue, scale.events))
    allowed = ledger.allowed
    said = f"Counts of about {worst.events:,.0f} have {worst.ratio:.3g} times the Poisson variance"
    if worst.too_low < worst.too_high:
        failed = f"{said}: they are underdispersed, too regular, so the bands are too wide."
    else:
        failed = (
            f"{said}{f', and the fit allows for {allowed:.3g}' if allowed > 1 else ''}: they are "
            "overdispersed. Either events cluster, or the rate is rougher than the fit."
        )
    passed = "Counts vary as Poisson counts do, at every scale."
    if allowed > 1:
        passed = (
            f"The fit takes counts as overdispersed, with {allowed:.3g} times the Poisson "
            "variance, and they show no more than that."
        )
    elif ledger.freedom > 0.5 * ledger.expected.sum() / scales[-1].events:
        passed = "Counts show no extra variance, but so flexible a fit could hide some."
    pvalues = [scale.pvalue for scale in scales]
    events, ratio, lower, upper, *_ = np.transpose(scales)
    columns = {"": ratio, "_pvalue": pvalues, "_lower": lower, "_upper": upper}
    figures: dict[str, Any] = {f"dispersion{end}": ("scale", c) for end, c in columns.items()}
    figures["scale"] = events
    fault = "regular" if worst.too_low < worst.too_high else "clustered"
    return Finding(passed, failed, worst.ratio, bonferroni(pvalues), None, figures, fault)


def between_trials(ledger: Ledger) -> Finding | None:
    """Given the total, the trials' counts are multinomial whatever the rate."""
    data, curve = ledger.fit.data, ledger.curve
    if not isinstance(data, TimeData) or not (totals := trial_totals(data, curve)):
        return None
    if curve.trial_gain_shape is not None:
        return Finding("The fit gives each trial its own level.", failed=False)
    scale = _plain_scale(*totals, 1)
    if scale is None:
        return None
    said = f"The trials' totals have {scale.ratio:.3g} times the Poisson variance"
    if scale.too_low < scale.too_high:
        failed, fault = f"{said}: they are too regular.", "regular"
    else:
        failed, fault = f"{said}: the trials differ in level, so the band is too narrow.", "trials"
        # Whatever the method, its band allows for the trials if its total is as unsure as they are.
        needed = scale.ratio / ledger.allowed
        if scale.too_high < 0.05 and ledger.total_dispersion > 1 + ENOUGH * (needed - 1):
            passed = f"{said}, and the fit's band is wider to match."
            return Finding(passed, statistic=scale.ratio, failed=False)
    passed = "The trials agree with each other."
    return Finding(passed, failed, scale.ratio, scale.pvalue, fault=fault)
