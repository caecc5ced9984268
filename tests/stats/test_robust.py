"""The tests of rates and trends on counts that vary more than Poisson counts."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import bayespp as bp
from bayespp.stats import rate_interval, rate_test, trend_test, two_rate_test

CALLS = {
    "interval": lambda data, **more: rate_interval(data, **more),
    "rate": lambda data, **more: rate_test(data, 50, **more),
    "two": lambda data, **more: two_rate_test(data, data, **more),
    "trend": trend_test,
}


def noisy(rng, bins, correlation=0.0, mean=50, sd=0.3):
    shocks = rng.standard_normal(bins + 100) * np.sqrt(1 - correlation**2)
    noise = sd * lfilter([1], [1, -correlation], shocks)[100:]
    return bp.Counts(rng.poisson(mean * np.exp(noise - sd**2 / 2)))


@pytest.mark.parametrize("name", CALLS)
def test_contradicting_counts_draw_a_warning_and_poisson_ones_none(name):
    rng = np.random.default_rng(0)
    batches = bp.Events(rng.random(100).repeat(4), (0, 1))
    gains = [rng.random(rng.poisson(50 * gain)) for gain in rng.gamma(4, 0.25, 20)]
    # So slow a drift, in such sparse bins, shows only in long stretches.
    drift = bp.Counts(rng.poisson(0.3 + 0.08 * np.cos(np.linspace(0, 4 * np.pi, 3000))))
    for data in noisy(rng, 12), batches, bp.Events.from_trials(gains, (0, 1)), drift:
        with pytest.warns(bp.DataWarning, match="robust=True"):
            CALLS[name](data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        CALLS[name](noisy(rng, 12), robust=True)
        CALLS[name](bp.simulate.poisson(50, [(0, 3), (8, 20)], seed=0))
        trend_test(bp.Counts(rng.poisson(np.geomspace(5, 5000, 40))))


@pytest.mark.parametrize(("bins", "correlation"), [(10, 0), (60, 0.75)])
def test_robust_tests_hold_their_size(bins, correlation):
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(120):
        first, second = noisy(rng, bins, correlation), noisy(rng, bins, correlation)
        tests = CALLS["rate"](first, robust=True), two_rate_test(first, second, robust=True)
        pvalues.append([test.pvalue for test in (*tests, trend_test(second, robust=True))])
    assert (np.mean(np.less(pvalues, 0.05), axis=0) < 0.12).all()
    assert (np.mean(np.less(pvalues, 0.5), axis=0) > 0.25).all()


def test_with_trials_it_is_students_test_of_their_totals():
    rng = np.random.default_rng(2)
    first, second = (rng.poisson(rng.gamma(400, 250, (trials, 3))) for trials in (6, 11))
    found = rate_interval(bp.Counts(first), robust=True)
    rates = first.mean(axis=1)
    reach = stats.t.ppf(0.975, 5) * stats.sem(rates)
    assert found.upper - found.lower == pytest.approx(2 * reach, rel=0.02)
    welch = stats.ttest_ind(rates, 1.02 * second.mean(axis=1), equal_var=False)
    result = two_rate_test(bp.Counts(first), bp.Counts(second), 1.02, robust=True)
    assert result.pvalue == pytest.approx(welch.pvalue, rel=0.12)
    rises = stats.ttest_1samp(second[:, 2] - second[:, 0], 0)
    assert trend_test(bp.Counts(second), robust=True).pvalue == pytest.approx(
        rises.pvalue, rel=0.05
    )


def test_robust_intervals_invert_their_tests_in_any_unit():
    rng = np.random.default_rng(3)
    first, second = noisy(rng, 40, 0.5), noisy(rng, 15, mean=20)
    result = two_rate_test(first, second, robust=True)
    assert result.statistic == pytest.approx(first.values.mean() / second.values.mean())
    assert result.pvalue < 0.001
    for end in result.lower, result.upper:
        assert two_rate_test(first, second, end, robust=True).pvalue == pytest.approx(0.05)
    lower = rate_interval(first, robust=True).lower
    moved = bp.Counts(first.values, 1.7e9 + 60 * np.arange(41))
    assert rate_test(moved, lower / 60, robust=True).pvalue == pytest.approx(0.05)


def test_clustered_points_and_empty_records():
    rng = np.random.default_rng(4)
    places = (rng.random((60, 1, 2)) + 0.01 * rng.standard_normal((60, 9, 2))) % 1
    points = bp.Points(places.reshape(-1, 2), [(0, 1), (0, 1)])
    with pytest.warns(bp.DataWarning, match="robust=True"):
        plain = rate_interval(points)
    robust = rate_interval(points, robust=True)
    assert 2 < (robust.upper - robust.lower) / (plain.upper - plain.lower) < 6
    empty = bp.Counts(np.zeros(10))
    assert rate_interval(empty, robust=True) == rate_interval((0, 10))
    assert two_rate_test(empty, noisy(rng, 10), robust=True).upper < 0.2
    with pytest.raises(ValueError, match="does not show"):
        rate_test((3, 1), 1, robust=True)
    with pytest.raises(ValueError, match="narrower bins"):
        trend_test(bp.Counts([3, 9]), robust=True)


def test_the_bank_calls_did_not_change_in_july(shared_csv):
    table = shared_csv("bank_calls_5min.csv", parse_dates=["start"])
    halves = [
        bp.Counts(half["calls"], starts=half["start"], width="5min")
        for _, half in table.groupby(table["start"] < "2003-07-01")
    ]
    result = two_rate_test(*halves, robust=True)
    assert 0.9 < result.lower < 1 < result.upper < 1.1
