import itertools

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.multivariate import test_mvmean as hotelling

import bayespp as bp
from bayespp.basis._wavelet import tables
from bayespp.stats import homogeneity_test, innovation_test, multiscale_scan
from bayespp.stats._multiscale._multiplicity import holm, yekutieli


def g_test(counts, exposure=None):
    exposure = np.ones(len(counts)) if exposure is None else np.asarray(exposure)
    return stats.power_divergence(counts, np.sum(counts) * exposure / exposure.sum(), lambda_=0)


def uniform(rng, mean, window=(0, 1)):
    return bp.Events(rng.random(rng.poisson(mean)), window, outside="drop")


def test_homogeneity_is_the_g_test_with_each_part_its_own_exposure():
    events = bp.simulate.poisson(900, [(0, 0.5), (1.25, 2), (3, 4)], trials=2, seed=0)
    counts = np.histogram(events.times, 4, (0, 4))[0][[0, 1, 3]]
    result = homogeneity_test(events, 2)
    assert tuple(result) == pytest.approx(tuple(g_test(counts, [0.5, 0.75, 1])))
    assert result.df == 2
    assert "chi-squared" in result.method


def test_innovation_sums_the_pairs_and_ignores_coarser_changes():
    events = bp.simulate.poisson(lambda t: 2000 + 9000 * (t > 0.25), seed=1)
    pairs = np.histogram(events.times, 8, (0, 1))[0].reshape(4, 2)
    statistic = sum(g_test(pair).statistic for pair in pairs)
    assert tuple(innovation_test(events, 2)) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 4))
    )
    assert innovation_test(events, 1).pvalue < 1e-50


def test_trials_pool_and_time_may_be_shifted_and_rescaled():
    trials = bp.simulate.poisson(lambda t: 30 + 20 * t, trials=3, seed=2)
    start = pd.Timestamp("2024-05-01", tz="UTC")
    dated = bp.Events(start + pd.to_timedelta(trials.times[::-1], "D"), (start, "2024-05-02"))
    for test in (homogeneity_test, innovation_test):
        assert tuple(test(trials, 3)) == pytest.approx(tuple(test(dated, 3)))
        assert tuple(test(trials, 3)) == pytest.approx(tuple(test(trials.bin(16), 3)))


@pytest.mark.parametrize(("empty", "df"), [("keep", 8), ("half", 6), ("drop", 5)])
def test_three_choices_for_empty_pairs(empty, df):
    counts = bp.Counts([0] * 6 + [500, 540, 480, 500, 520, 470, 510, 500, 460, 515])
    result = innovation_test(counts, 3, empty=empty)
    assert result.df == df
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, df))


def test_low_counts_get_the_exact_conditional_null():
    counts, exposure = [6, 1, 0, 2], np.array([1, 2, 1, 1.0])
    tables_ = [c for c in itertools.product(range(10), repeat=4) if sum(c) == 9]
    result = homogeneity_test(bp.Counts(counts, exposure=exposure), 2, resamples=200_000)
    beyond = [c for c in tables_ if g_test(c, exposure).statistic >= result.statistic - 1e-9]
    exact = stats.multinomial.pmf(beyond, 9, exposure / 5).sum()
    assert result.pvalue == pytest.approx(exact, rel=0.1)
    assert "exact" in result.method
    assert homogeneity_test(bp.Counts([14, 5]), 1).pvalue == pytest.approx(
        stats.binomtest(5, 19).pvalue
    )
    assert innovation_test(bp.Counts([4, 0, 0, 3]), 1).pvalue == pytest.approx(1 / 32, rel=0.2)


def test_the_bound_for_tiny_pvalues_is_above_the_truth():
    result = innovation_test(bp.Counts([20, 0, 0, 20]), 1)
    assert 4 * 0.5**40 <= result.pvalue < 1 / 9999


@pytest.mark.parametrize(
    ("test", "level", "mean"),
    [(homogeneity_test, 5, 50), (innovation_test, 4, 50), (innovation_test, 9, 100)],
)
def test_size_at_low_counts(test, level, mean):
    rng, window = np.random.default_rng(0), [(0, 0.41), (0.47, 1)]
    pvalues = [test(uniform(rng, mean, window), level, resamples=39).pvalue for _ in range(700)]
    assert 0.025 <= np.mean(np.array(pvalues) <= 0.05) <= 0.075


def test_early_stopping_keeps_pvalues_uniform():
    rng = np.random.default_rng(0)
    pvalues = [homogeneity_test(uniform(rng, 200), 3).pvalue for _ in range(300)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_rounding_does_not_pass_for_a_change():
    events = bp.Events(np.random.default_rng(0).integers(0, 100, 50_000), (0, 100))
    assert homogeneity_test(events, 6).pvalue > 0.01
    assert innovation_test(events, 5).pvalue > 0.01
    assert innovation_test(events, 3, wavelet="D4").pvalue > 0.01
    assert multiscale_scan(events).pvalue > 0.01


def test_points_are_cut_along_each_axis_with_exact_areas():
    triangle = shapely.Polygon([(0, 0), (2, 0), (0, 2)])
    points = bp.simulate.points(700, triangle, seed=0)
    counts = np.histogram2d(*points.xy.T, 2, [(0, 2), (0, 2)])[0].ravel()[:3]
    assert tuple(homogeneity_test(points, 1)) == pytest.approx(tuple(g_test(counts, [2, 1, 1])))
    solid = bp.simulate.points(lambda x, y, z: 400 * z, [(0, 1)] * 3, seed=0)
    assert homogeneity_test(solid, 2).df == 63
    assert multiscale_scan(solid).levels["rejected"].all()


def d4_sums(times, level):
    """The D4 wavelets that lie inside [0, 1], at each time."""
    x = 3 * 2**level * times[:, None] - np.arange(3 * 2**level - 2)
    mother = tables("db2")[1]
    return np.interp(x, np.linspace(0, 3, mother.size), mother, 0, 0)


def test_d4_gets_wald_for_one_record_and_hotelling_for_many():
    events = bp.simulate.poisson(lambda t: 90 + 20 * np.sin(20 * t), trials=12, seed=0)
    rows = d4_sums(events.times, 1)
    wald = rows.sum(axis=0) @ np.linalg.solve(rows.T @ rows, rows.sum(axis=0))
    result = innovation_test(bp.Events(events.times, (0, 1)), 1, wavelet="D4")
    assert (result.statistic, result.df) == pytest.approx((wald, 4), rel=1e-4)
    expected = hotelling(np.array([d4_sums(events.of_trial(i), 1).sum(axis=0) for i in range(12)]))
    result = innovation_test(events, 1, wavelet="D4")
    assert tuple(result) == pytest.approx((expected.t2, expected.pvalue), rel=1e-4)
    assert "Hotelling" in result.method
    assert "Wald" in innovation_test(events, 3, wavelet="D4").method


@pytest.mark.parametrize("times", [[], [0.3]])
def test_no_evidence_gives_a_pvalue_of_one(times):
    events = bp.Events(times, (0, 1))
    assert homogeneity_test(events, 3).pvalue == innovation_test(events, 3).pvalue == 1
    assert homogeneity_test(events, 0).pvalue == multiscale_scan(events).pvalue == 1


def test_adjustments_match_statsmodels():
    pvalues = np.random.default_rng(0).random(12) ** 4
    assert holm(pvalues) == pytest.approx(multipletests(pvalues, method="holm")[1])
    assert yekutieli(pvalues) == pytest.approx(multipletests(pvalues, method="fdr_by")[1])


def test_scan_finds_the_level_and_the_place_of_a_change():
    def rate(t):
        return 3000 + 1500 * ((t > 10) & (t < 11)) - 1500 * ((t >= 11) & (t < 12))

    scan = multiscale_scan(bp.simulate.poisson(rate, (0, 16), seed=0), 6)
    assert scan.levels.index[scan.levels["rejected"]].tolist() == [3]
    ((level, start, middle, end, before, after),) = scan.changes.iloc[:, :6].to_numpy()
    assert (level, start, middle, end) == (3, 10, 11, 12)
    assert (before, after) == pytest.approx((4500, 1500), rel=0.1)
    tiles, outlines = scan.plot().collections
    assert (len(tiles.get_paths()), len(outlines.get_paths())) == (127, 1)
    assert tiles.get_array().min() == scan.changes["z"].item()


def test_scan_controls_false_alarms():
    rng = np.random.default_rng(0)
    scans = [multiscale_scan(uniform(rng, 100), 3, alpha=0.2) for _ in range(100)]
    assert np.mean([scan.pvalue <= 0.2 for scan in scans]) < 0.28
    assert np.mean([len(scan.changes) > 0 for scan in scans]) < 0.28


def test_scan_of_dated_counts_with_a_gap():
    days = pd.date_range("2024-03-01", periods=12, tz="Europe/Paris").delete([4, 5])
    scan = multiscale_scan(
        bp.Counts([9] * 4 + [60] * 6, starts=days, width="1D"), test="homogeneity"
    )
    assert scan.levels.index[0] == 1
    assert scan.changes["middle"].iloc[0] == pd.Timestamp("2024-03-07", tz="Europe/Paris")
    assert "Paris" in scan.plot().get_xlabel()
    assert "located" in repr(scan)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: homogeneity_test([0.1, 0.2], 1), "takes Events"),
        (lambda: homogeneity_test(bp.Counts([1, 2]), -1), "level"),
        (lambda: homogeneity_test(bp.Points([], [(0, 1), (0, 1)]), 20), "lower level"),
        (lambda: innovation_test(bp.Points([], [(0, 1), (0, 1)]), 1), "time alone"),
        (lambda: innovation_test(bp.Counts([1, 2]), 4), "both halves"),
        (lambda: innovation_test(bp.Counts([1, 2]), 0, empty="none"), "empty"),
        (lambda: multiscale_scan(bp.Counts([5])), "nothing to compare"),
        (lambda: multiscale_scan(bp.Points([], [(0, 1), (0, 1)])).plot(), "no stretches"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
