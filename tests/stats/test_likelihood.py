import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import integrate, stats

import bayespp as bp
from bayespp.stats import (
    hellinger_distance,
    log_likelihood,
    log_likelihood_ratio,
    neyman_pearson_test,
)

UNIT = bp.Events([], (0, 1))


def wave(t):
    return 3 + np.sin(t)


def test_log_likelihood_over_gaps_and_trials_matches_quadrature():
    events = bp.Events.from_trials([[1, 6.5], [2]], windows=[[(0, 2), (5, 9)], (1, 4)])
    expected = sum(integrate.quad(wave, *ends)[0] for ends in [(0, 2), (5, 9), (1, 4)])
    assert log_likelihood(events, wave) == pytest.approx(
        np.log(wave(np.array([1, 6.5, 2]))).sum() - expected, rel=1e-10
    )


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t: 1 + 99 * (t > 1 / np.pi), 100 - 99 / np.pi),
        (lambda t: 5 if t < 0.1234567 else 1, 1 + 4 * 0.1234567),
        (lambda t: 1 / (t + 1e-7), np.log1p(1e7)),
        (lambda t: 0.5 / np.sqrt(t), 1.0),
    ],
)
def test_jumps_and_peaks_are_integrated(rate, integral):
    assert -log_likelihood(UNIT, rate) == pytest.approx(integral, rel=1e-5)


def test_a_rate_too_rough_to_integrate_warns():
    with pytest.warns(bp.ConvergenceWarning, match="rough"):
        log_likelihood(UNIT, lambda t: 1 + np.sin(1e9 * t**2))


def test_log_likelihood_of_counts_is_their_log_probability():
    counts = bp.Counts([[3, np.nan, 9], [0, 4, 7]], [0, 1, 3, 4], exposure=[1, 2, 0.5])
    means = np.diff(np.array([0, 1, 3, 4]) ** 3 / 3) * [1, 2, 0.5]
    expected = np.nansum(stats.poisson.logpmf(counts.values, means))
    assert log_likelihood(counts, lambda t: t**2) == pytest.approx(expected)


def test_log_likelihood_takes_datetimes_and_fits():
    days = pd.to_datetime(["2024-03-02", "2024-03-03", "2024-03-08"]).tz_localize("Asia/Tokyo")
    events = bp.Events(days, ("2024-03-01", "2024-03-09"))
    assert log_likelihood(events, lambda t: np.where(t.day < 5, 2.0, 1.0)) == pytest.approx(
        2 * np.log(2) - 12
    )
    fit = bp.Fit.from_draws(events, [[2.0, 1.0]])
    later = bp.Events(days[2:], ("2024-03-04", "2024-03-09"))
    assert log_likelihood(later, fit) == pytest.approx(-6)
    with pytest.raises(ValueError, match="unit"):
        log_likelihood(bp.Events(days, ("2024-03-01", "2024-03-09"), unit="hour"), fit)
    with pytest.raises(ValueError, match="outside the window"):
        log_likelihood(bp.Events(days, ("2024-03-01", "2024-03-19")), fit)


def test_log_likelihood_of_points():
    points = bp.Points([(0.2, 0.3)], shapely.Polygon([(0, 0), (1, 0), (0, 1)]))
    assert log_likelihood(points, lambda x, y: 24 * x * y) == pytest.approx(
        np.log(1.44) - 1, abs=1e-4
    )
    box = bp.Points([(0.5, 0.5)], [(0, 3), (0, 2)])
    pixels = np.array([[1.0, 2], [3, 4], [5, 9]])
    raster = xr.DataArray(pixels, {"x": [0.5, 1.5, 2.5], "y": [0.5, 1.5]})
    assert log_likelihood(box, raster) == pytest.approx(-24)
    assert log_likelihood(box, bp.Fit.from_draws(box, pixels[None])) == pytest.approx(-24)


def test_likelihood_ratio_is_a_difference_and_knows_zeros():
    events = bp.simulate.poisson(wave, (0, 9), seed=0)
    assert log_likelihood_ratio(events, 3, wave) == pytest.approx(
        log_likelihood(events, wave) - log_likelihood(events, 3)
    )
    assert log_likelihood(events, 0) == log_likelihood_ratio(events, 3, 0) == -np.inf
    assert log_likelihood_ratio(events, 0, 3) == np.inf
    with pytest.raises(ValueError, match="impossible under both"):
        log_likelihood_ratio(events, 0, 0)


@pytest.mark.parametrize("rate", [-1, lambda t: t - 0.5, [1, 2], "3", None])
def test_bad_rates_are_refused(rate):
    with pytest.raises(ValueError, match="rate"):
        log_likelihood(UNIT, rate)


@pytest.mark.parametrize(
    ("count", "null", "alternative"),
    [
        (0, 2, 3),
        (7, 2, 3),
        (150, 10, 20),
        (0, 5, 2),
        (3, 9, 2),
        (40, 9, 2),
        (1_003_000, 1e6, 1.002e6),
    ],
)
def test_neyman_pearson_between_constants_is_the_poisson_test(count, null, alternative):
    result = neyman_pearson_test(bp.Counts([count]), null, alternative)
    under_null, under_other = stats.poisson(null), stats.poisson(alternative)
    if alternative > null:
        last = under_null.isf(0.05)
        expected = under_null.sf(count - 1), under_null.sf(last), under_other.sf(last)
    else:
        last = under_null.ppf(0.05) - 1
        expected = under_null.cdf(count), under_null.cdf(last), under_other.cdf(last)
    assert (result.pvalue, result.size, result.power) == pytest.approx(expected, rel=1e-5, abs=0)
    assert (result.statistic > result.critical_value) == (result.pvalue <= 0.05)


def test_neyman_pearson_for_steps_matches_enumeration():
    null, alternative = np.array([4.0, 6, 3]), np.array([7.0, 5, 3.5])
    grid = np.indices((40, 40, 40)).reshape(3, -1).T
    statistic = grid @ np.log(alternative / null)
    chance, other = (stats.poisson.pmf(grid, mean).prod(axis=1) for mean in (null, alternative))
    for counts in ([4, 6, 3], [8, 4, 3], [0, 0, 0], [19, 1, 9], [1, 9, 0]):
        result = neyman_pearson_test(
            bp.Counts(counts), lambda t: null[t.astype(int)], lambda t: alternative[t.astype(int)]
        )
        exact = chance[statistic >= result.statistic - 1e-9].sum()
        assert exact * (1 - 1e-6) <= result.pvalue <= 1.02 * exact
    rejects = statistic > result.critical_value
    assert 0.048 < chance[rejects].sum() <= 0.05
    assert (result.size, result.power) == pytest.approx(
        (chance[rejects].sum(), other[rejects].sum()), abs=1e-3
    )


@pytest.mark.parametrize("mean", [1, 8, 3000])
def test_neyman_pearson_for_a_ramp_matches_its_gamma_mixture(mean):
    # Under the null each log(2 t) is log 2 less an exponential; under the other, less half of one.
    events = bp.simulate.poisson(lambda t: mean * (0.98 + 0.04 * t), seed=3)
    result = neyman_pearson_test(events, mean, lambda t: 2 * mean * t)
    n = np.arange(1, 2 * mean + 40)

    def beyond(x, scale):
        some = stats.poisson.pmf(n, mean) @ stats.gamma.cdf(n * np.log(2) - x, n, scale=scale)
        return some + np.exp(-mean) * (x <= 0)

    assert result.statistic == pytest.approx(np.log(2 * events.times).sum())
    assert result.pvalue == pytest.approx(beyond(result.statistic, 1), abs=1e-3)
    assert beyond(result.critical_value, 1) == pytest.approx(0.05, abs=5e-4)
    assert result.power == pytest.approx(beyond(result.critical_value, 0.5), abs=2e-3)


def test_neyman_pearson_where_one_rate_vanishes():
    def late(t):
        return 4.0 * (t > 0.5)

    result = neyman_pearson_test(bp.Events([0.6, 0.7, 0.9], (0, 1)), 2, late)
    assert result.pvalue == pytest.approx(np.exp(-1) * stats.poisson.sf(2, 1))
    assert result.power == pytest.approx(stats.poisson.sf(2, 2))
    assert neyman_pearson_test(bp.Events([0.1], (0, 1)), 2, late).pvalue == 1
    reverse = neyman_pearson_test(bp.Events([0.1], (0, 1)), late, 4)
    assert (reverse.pvalue, reverse.size) == (0, 0)
    assert reverse.power == pytest.approx(1 - np.exp(-2))
    sure = neyman_pearson_test(UNIT, 10, lambda t: 10.0 * (t > 0.5))
    assert (sure.pvalue, sure.size, sure.power) == pytest.approx((np.exp(-5), np.exp(-5), 1))
    same = neyman_pearson_test(bp.Events([0.1], (0, 1)), 3, 3)
    assert (same.pvalue, same.size, same.power) == (1, 0, 0)


def test_hellinger_distance_is_that_between_the_laws():
    counts = np.arange(100)
    affinity = np.sqrt(stats.poisson.pmf(counts, 6) * stats.poisson.pmf(counts, 10)).sum()
    assert hellinger_distance(3, 5, (0, 2)).distance == pytest.approx(np.sqrt(1 - affinity))
    trials = bp.Events.from_trials([[], []], (0, 1))
    assert hellinger_distance(3, 5, trials) == pytest.approx(hellinger_distance(3, 5, (0, 2)))
    assert hellinger_distance(wave, wave, [(0, 1), (2, 3)]) == (0, 0)


@pytest.mark.parametrize(
    ("first", "second", "integral"),
    [
        (lambda t: np.exp(-t), lambda t: np.exp(-3 * t), 1 + 1 / 3 - 1),
        (lambda t: np.exp(-t), 1, np.inf),
        (lambda t: np.exp(0.1 * t), lambda t: np.exp(0.2 * t), np.inf),
        (0, lambda t: (1 + t) ** -1.25, 4),
        (0, lambda t: 1 / (1 + t), np.inf),
        (3, wave, np.inf),
    ],
)
def test_singularity_on_the_half_line(first, second, integral):
    assert hellinger_distance(first, second, (0, np.inf)).integral == pytest.approx(integral)
