import numpy as np
import pytest
from scipy import integrate, stats
from statsmodels.stats import rates

import bayespp as bp
from bayespp.stats import (
    line_directions,
    rate_interval,
    rate_test,
    stopped_rate,
    trend_test,
    two_rate_test,
)

SIDES = {"two-sided": "two-sided", "greater": "larger", "less": "smaller"}


@pytest.mark.parametrize("count", [0, 1, 15, 4000])
def test_interval_and_test_match_statsmodels(count):
    expected = rates.confint_poisson(count, 7.5, method="exact-c", alpha=0.1)
    assert rate_interval((count, 7.5), 0.9)[1:] == pytest.approx(expected)
    for ours, theirs in SIDES.items():
        other = rates.test_poisson(count, 7.5, 1.2, method="exact-c", alternative=theirs)
        assert rate_test((count, 7.5), 1.2, alternative=ours).pvalue == pytest.approx(other.pvalue)


def test_one_sided_bounds_invert_the_tests():
    _, lower, upper = rate_interval((6, 2), alternative="greater")
    assert upper == np.inf
    assert rate_test((6, 2), lower, alternative="greater").pvalue == pytest.approx(0.05)
    assert rate_interval((0, 1), alternative="less") == pytest.approx((0, 0, -np.log(0.05)))


@pytest.mark.parametrize("mean", [0.5, 3, 20, 150])
def test_exact_size_and_coverage(mean):
    counts = np.arange(300)
    chance = stats.poisson.pmf(counts, mean)
    for side in SIDES:
        assert (
            chance @ [rate_test((n, 1), mean, alternative=side).pvalue <= 0.05 for n in counts]
            <= 0.05
        )
    _, lower, upper = np.transpose([rate_interval((n, 1)) for n in counts])
    assert chance @ ((lower <= mean) & (mean <= upper)) >= 0.95


def test_all_kinds_of_data_bring_their_exposure():
    for data in (
        bp.Events.from_trials([[1, 5], [0.5]], windows=[[(0, 2), (4, 6)], (0, 2)]),
        bp.Counts([1, np.nan, 2], exposure=3),
        bp.Points([(1, 1)] * 3, [(0, 2), (0, 3)]),
    ):
        assert rate_interval(data) == pytest.approx(rate_interval((3, 6)))


def test_stopped_rate_is_unbiased_and_covers():
    rng, windows = np.random.default_rng(0), [[(0, 0.3), (1, 9)], (0, 9)]
    empty, rows = bp.Events.from_trials([[], []], windows=windows), []
    for _ in range(600):
        first = rng.uniform(0, 9, rng.poisson(45))
        trials = [first[(first < 0.3) | (first > 1)], rng.uniform(0, 9, rng.poisson(45))]
        events = bp.Events.from_trials(trials, windows=windows)
        rows.append(stopped_rate(events, 6, 0.8, unbiased=True))
    estimate, lower, upper = np.transpose(rows)
    assert estimate.mean() == pytest.approx(5, abs=0.3)
    assert np.mean((lower < 5) & (upper > 5)) == pytest.approx(0.8, abs=0.05)
    with pytest.raises(ValueError, match="more than the 0 events"):
        stopped_rate(empty, 1)
    with pytest.raises(ValueError, match="very start"):
        stopped_rate(bp.Events([0], (0, 1)), 1)


@pytest.mark.parametrize("counts", [(11, 23), (0, 5), (5, 0), (3000, 9000)])
@pytest.mark.parametrize("side", SIDES)
def test_two_rates_match_the_binomial_test(counts, side):
    result = two_rate_test((counts[0], 2.0), (counts[1], 9.0), 1.5, alternative=side)
    tests = {s: stats.binomtest(counts[0], sum(counts), 3 / 12, s) for s in SIDES}
    doubled = min(1, 2 * tests["less"].pvalue, 2 * tests["greater"].pvalue)
    assert result.pvalue == pytest.approx(doubled if side == "two-sided" else tests[side].pvalue)
    share = np.array(tests[side].proportion_ci())
    with np.errstate(divide="ignore"):
        assert [result.lower, result.upper] == pytest.approx(4.5 * share / (1 - share))


def test_two_rates_with_no_events_say_nothing():
    result = two_rate_test((0, 1), (0, 2))
    assert np.isnan(result.statistic)
    assert (result.pvalue, result.lower, result.upper) == (1, 0, np.inf)


@pytest.mark.filterwarnings("ignore:The counts vary")
def test_trend_statistics_match_their_formulas(coal):
    t, length = coal.times - coal.span[0], np.ptp(coal.span)
    laplace = (t.mean() - length / 2) / (length / np.sqrt(12 * t.size))
    assert tuple(trend_test(coal)) == pytest.approx((laplace, 2 * stats.norm.cdf(laplace)))
    assert trend_test(coal, alternative="greater").pvalue > 0.999
    krickeberg = (t.sum() - length**2 / 2) / np.sqrt(length**3 / 3)
    assert trend_test(coal, rate=1).statistic == pytest.approx(krickeberg)
    seconds = bp.Events(1.7e9 + 60 * t, (1.7e9, 1.7e9 + 60 * length))
    assert trend_test(seconds).statistic == pytest.approx(laplace)


@pytest.mark.parametrize(("slope", "power"), [(0.4, 1), (0, 2), (-0.3, 0.25)])
def test_other_slopes_and_powers_match_quadrature(slope, power):
    window = [(2, 5), (6, 11)]
    events = bp.simulate.poisson(lambda t: 9 * np.exp(slope * (t - 2)), window, seed=0)
    mass, first, second = (
        sum(
            integrate.quad(lambda x, k=k: x ** (k * power) * np.exp(slope * x), a - 2, b - 2)[0]
            for a, b in window
        )
        for k in range(3)
    )
    total, n = ((events.times - 2) ** power).sum(), len(events)
    known = trend_test(events, rate=9, slope=slope, power=power)
    assert known.statistic == pytest.approx((total - 9 * first) / np.sqrt(9 * second), abs=1e-5)
    given_n = (total - n * first / mass) / np.sqrt(n * (second / mass - (first / mass) ** 2))
    assert trend_test(events, slope=slope, power=power).statistic == pytest.approx(
        given_n, abs=1e-5
    )


@pytest.mark.filterwarnings("ignore:The counts vary")
def test_counts_on_the_null_trend_have_a_statistic_of_zero():
    edges = np.array([0, 1, 3, 4, 7])
    counts = bp.Counts(1000 * np.diff(2**edges), edges)
    for rate in None, 1000 * np.log(2):
        assert trend_test(counts, rate=rate, slope=np.log(2)).statistic == pytest.approx(
            0, abs=1e-8
        )
    assert trend_test(counts, slope=0.6).statistic > 5


def test_trend_in_counts_is_the_score_test():
    counts, exposure, x = np.array([5, 9, 4, 20]), np.array([1, 2, 0.5, 3]), np.arange(4)
    expected = counts.sum() * exposure / exposure.sum()
    score = (counts - expected) @ x / np.sqrt(counts.sum() * np.cov(x, aweights=exposure, ddof=0))
    assert trend_test(bp.Counts(counts, exposure=exposure)).statistic == pytest.approx(score)
    assert trend_test(bp.Counts([7])).pvalue == trend_test(bp.Events([], (0, 1))).pvalue == 1


@pytest.mark.filterwarnings("ignore:The counts vary")
@pytest.mark.parametrize("case", ["gaps", "rounded"])
def test_trend_test_holds_its_size(case):
    rng, z = np.random.default_rng(1), []
    for _ in range(500):
        if case == "gaps":
            events = bp.Events(rng.uniform(0, 9, 60), [(0, 3), (8, 9)], outside="drop")
        else:
            events = bp.Events(rng.integers(0, 20, 1000), (0, 20))
        z.append(trend_test(events).statistic)
    assert (np.mean(z), np.std(z)) == pytest.approx((0, 1), abs=0.13)


def test_line_directions_are_unbiased_with_the_stated_variance():
    rng, radius, rows = np.random.default_rng(0), 5.0, []
    for _ in range(1500):  # a total mass of 3, in a von Mises law
        n = rng.poisson(3 * 2 * 8)
        distances, angles = rng.uniform(-8, 8, n), rng.vonmises(0, 2, n)
        lines = line_directions(distances, angles, radius=radius)
        rows.append((*lines.integral(np.cos), 1 / line_directions(distances, angles, n=10).total))
    estimate, error, reciprocal = np.transpose(rows)
    law = stats.vonmises(2)
    assert estimate.mean() == pytest.approx(3 * law.expect(np.cos), rel=0.02)
    variance = 3 * law.expect(lambda a: np.cos(a) ** 2) / (2 * radius)
    assert (estimate.var(), np.mean(error**2)) == pytest.approx((variance, variance), rel=0.1)
    assert reciprocal.mean() == pytest.approx(1 / 3, rel=0.03)
    assert lines.sectors(7)["estimate"].sum() == pytest.approx(lines.total)
    assert lines.sectors([-1, 1])["count"][0] == (np.cos(lines.angles) > np.cos(1)).sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rate_interval([1.0, 2.0]), "no exposure"),
        (lambda: rate_interval((1.5, 2)), "whole number"),
        (lambda: rate_test((1, 2), 1, alternative="up"), "alternative"),
        (lambda: stopped_rate(bp.Counts([3]), 1), "Events"),
        (lambda: two_rate_test(bp.Counts([1], unit="s"), bp.Counts([1], unit="h")), "unit"),
        (lambda: trend_test(bp.Points([], [(0, 1), (0, 1)])), "time alone"),
        (lambda: trend_test(bp.Counts([1, 2]), slope=1e4), "slope"),
        (lambda: trend_test(bp.Counts([1, 2]), power=0), "power"),
        (lambda: line_directions([1], [90], radius=2), "radians"),
        (lambda: line_directions([1], [1]), "radius"),
        (lambda: line_directions([1], [1, 2], n=1), "each line"),
        (lambda: line_directions([1], [1], n=1).sectors([0, 9]), "one turn"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
