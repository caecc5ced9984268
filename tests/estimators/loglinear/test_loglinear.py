import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.api as sm
import xarray as xr
from scipy import integrate, optimize, stats

import bayespp as bp
from bayespp.estimators import LogLinear


def estimates(data, *args, **settings):
    return bp.fit(data, LogLinear(*args, **settings)).summary()


def test_a_constant_rate_has_the_exact_interval():
    events = bp.Events.from_trials([[1, 2, 7], [8]], window=[(0, 3), (6, 8)])
    fit = bp.fit(events, LogLinear(0))
    band = fit.band(4)
    assert float(fit.rate(100)) == pytest.approx(0.4)
    assert stats.poisson.sf(3, 10 * float(band["lower"])) == pytest.approx(0.025)
    assert stats.poisson.cdf(4, 10 * float(band["upper"])) == pytest.approx(0.025)
    assert float(fit.details["log_likelihood"]) == pytest.approx(4 * np.log(0.4) - 4)


def test_no_events_bound_a_constant_rate():
    count = bp.fit(bp.Events([], (0, 5)), LogLinear(0)).expected_count()
    assert count.to_dataarray().values == pytest.approx([0, 0, -np.log(0.025)])


def test_the_trend_solves_its_likelihood_equation(coal):
    start, end = coal.span
    t, length = coal.times - start, end - start
    slope = optimize.brentq(lambda b: length / -np.expm1(-b * length) - 1 / b - t.mean(), -1, -1e-4)
    variance = 1 / slope**2 - (length / (2 * np.sinh(slope * length / 2))) ** 2
    table = estimates(coal)
    assert table.loc["slope", "estimate"] == pytest.approx(slope, rel=1e-9)
    assert table.loc["slope", "sd"] == pytest.approx((len(t) * variance) ** -0.5, rel=1e-5)
    level = len(t) * slope / np.expm1(slope * length)
    assert table.loc["intercept", "estimate"] == pytest.approx(np.log(level))


@pytest.mark.parametrize(("shift", "scale"), [(1.7e9, 1), (1.7e9, 3e5), (-40, 1e-3)])
def test_origin_and_unit_do_not_matter(coal, shift, scale):
    start, end = coal.span
    moved = bp.Events((coal.times - start) * scale + shift, (shift, (end - start) * scale + shift))
    expected, found = estimates(coal, 5), estimates(moved, 5)
    found = found[["estimate", "sd"]].mul(scale ** np.arange(6.0), axis=0)
    found.iloc[0, 0] += np.log(scale)
    np.testing.assert_allclose(found, expected[["estimate", "sd"]], rtol=1e-5)


def test_a_cycle_over_whole_periods_is_von_mises():
    events = bp.simulate.poisson(lambda t: 9 * np.exp(np.cos(2 * np.pi * t - 1)), (0, 300), seed=0)
    kappa, place, _ = stats.vonmises.fit(2 * np.pi * (events.times % 1), fscale=1)
    table = estimates(events, period=1)
    assert list(table.index) == ["intercept", "cos[1]", "sin[1]"]
    expected = kappa * np.array([np.cos(place), np.sin(place)])
    assert table["estimate"].values[1:] == pytest.approx(expected, rel=1e-6)


def test_a_narrow_burst_is_a_normal_curve():
    times = np.random.default_rng(0).normal(700, 0.05, 300)
    fit = bp.fit(bp.Events(times, (0, 1000)), LogLinear(2))
    at = [699.9, 700, 700.05]
    assert fit.rate(at).values == pytest.approx(300 * stats.norm(times.mean(), times.std()).pdf(at))
    assert float(fit.expected_count()["estimate"]) == pytest.approx(300, rel=1e-3)


def test_a_power_law_has_its_closed_form():
    times = 50 * np.random.default_rng(0).random(400) ** (1 / 0.6)
    fit = bp.fit(bp.Events(times, (0, 50)), LogLinear(covariates={"log": np.log}))
    shape = 400 / np.log(50 / times).sum()
    assert fit.summary().loc["log", "estimate"] == pytest.approx(shape - 1, abs=1e-6)
    assert float(fit.rate(3)) == pytest.approx(400 * shape * 3 ** (shape - 1) / 50**shape, rel=1e-5)
    assert float(fit.expected_count()["estimate"]) == pytest.approx(400, rel=1e-3)


@pytest.mark.parametrize(
    "after", [lambda t: t >= 1890.123, pd.Series([0, 1], [1800, 1890.123])], ids=["f", "series"]
)
def test_a_step_gives_the_ratio_of_two_rates(coal, after):
    (start, end), late = coal.span, (coal.times >= 1890.123).sum()
    ratio = late / (end - 1890.123) / ((191 - late) / (1890.123 - start))
    fit = bp.fit(coal, LogLinear(covariates={"after": after}))
    row = fit.summary().loc["after"]
    assert row["estimate"] == pytest.approx(np.log(ratio), abs=1e-6)
    assert row["sd"] == pytest.approx(np.sqrt(1 / late + 1 / (191 - late)), rel=1e-4)
    assert float(fit.rate(1890.124) / fit.rate(1890.122)) == pytest.approx(ratio, rel=1e-5)


def test_equal_bins_match_a_poisson_regression():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 3, 30)
    values = rng.poisson(exposure * np.exp(1 + 0.1 * np.arange(30)))
    peer = sm.GLM(
        values, sm.add_constant(np.arange(30.0)), sm.families.Poisson(), exposure=exposure
    ).fit()
    fit = bp.fit(bp.Counts(values, exposure=exposure), LogLinear())
    slope = fit.summary().loc["slope"]
    assert [slope["estimate"], slope["sd"]] == pytest.approx([peer.params[1], peer.bse[1]], 1e-5)
    assert float(fit.details["log_likelihood"]) == pytest.approx(peer.llf)
    flat = bp.fit(fit.data, LogLinear(0))
    test = bp.stats.nested_test(flat, fit)
    assert test.statistic == pytest.approx(peer.null_deviance - peer.deviance)


def test_wide_bins_are_integrated_over():
    edges = np.array([0, 1, 4, 5, 10])
    values = np.rint(1e7 * np.diff(np.exp(0.5 * edges)) / 0.5)
    table = estimates(bp.Counts(values, edges))
    assert table["estimate"].values == pytest.approx([np.log(1e7), 0.5])


def test_gaps_trials_and_folds_meet_the_score_equations():
    rng = np.random.default_rng(0)
    windows = [[(0, 3), (6, 10)], [(2, 7)]]
    trials = [np.r_[rng.uniform(0, 3, 60), rng.uniform(6, 10, 20)], rng.uniform(2, 7, 50)]
    fold = bp.Events.from_trials(trials, windows=windows).deal(4, rng)[0][0]
    rate = np.polynomial.Polynomial(estimates(fold, 2)["estimate"].values)
    for k in range(3):
        parts = [
            integrate.quad(lambda t, k=k: t**k * np.exp(rate(t)), *ends)[0]
            for ends in windows[0] + windows[1]
        ]
        assert 0.75 * sum(parts) == pytest.approx((fold.times**k).sum())


def test_datetimes_reach_functions_and_forecasts():
    window = pd.to_datetime(["2024-03-01", "2024-05-01"]).tz_localize("Europe/Paris")
    events = bp.simulate.poisson(lambda t: 100 + 200 * (t.day_of_week > 4), tuple(window), seed=0)
    row = estimates(events, covariates={"weekend": lambda t: t.day_of_week > 4}).loc["weekend"]
    assert abs(row["estimate"] - np.log(3)) < 3 * row["sd"]
    fit = bp.fit(events, LogLinear(period="7D", harmonics=2))
    assert fit.rate("2024-06-02") > 2 * fit.rate("2024-06-05")


def test_a_power_law_from_a_datetime():
    start, days = pd.Timestamp("2024-03-01"), np.random.default_rng(0).random(200) ** 1.5
    events = bp.Events(start + pd.to_timedelta(days, "D"), (start, "2024-03-02"))
    table = estimates(events, covariates=lambda t: np.log((t - start).total_seconds()))
    assert table["estimate"].iloc[1] == pytest.approx(-1 / np.log(days).mean() - 1, abs=1e-4)


def test_a_part_of_the_cycle_that_was_never_seen_is_named():
    events = bp.simulate.poisson(50, [(day, day + 0.6) for day in range(10)], seed=0)
    with pytest.warns(bp.DataWarning, match="40% of the cycle"):
        estimates(events, period=1)


def test_tests_hold_their_size_and_bands_their_coverage():
    rng, at, results = np.random.default_rng(0), np.linspace(0, 1, 21), []
    for _ in range(150):
        events = bp.Events(np.log1p(rng.random(rng.poisson(100 * (np.e - 1))) * (np.e - 1)), (0, 1))
        line, cubic = (bp.fit(events, LogLinear(degree)) for degree in (1, 3))
        lower, upper = cubic.curve.interval(at, 0.9)
        covered = (lower < 100 * np.exp(at)) & (100 * np.exp(at) < upper)
        results.append((bp.stats.nested_test(line, cubic).pvalue, covered.mean()))
    pvalues, coverage = np.transpose(results)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert coverage.mean() == pytest.approx(0.9, abs=0.04)


def test_the_simultaneous_band_of_a_trend_is_within_scheffes(coal):
    fit = bp.fit(coal, LogLinear())
    wide, narrow = (np.log(fit.band(simultaneous=s)["upper"] / fit.rate()) for s in (True, False))
    assert 2.3 < 1.96 * float((wide / narrow).mean()) < np.sqrt(stats.chi2.ppf(0.95, 2)) + 0.03


def test_nested_test_refuses_what_is_not_nested(coal):
    line, cycle = bp.fit(coal, LogLinear()), bp.fit(coal, LogLinear(period=30))
    with pytest.raises(ValueError, match="not nested"):
        bp.stats.nested_test(line, cycle)
    with pytest.raises(ValueError, match="smaller form first"):
        bp.stats.nested_test(cycle, line)
    with pytest.raises(ValueError, match="different data"):
        bp.stats.nested_test(bp.fit(bp.Events([1], (0, 2)), LogLinear(0)), line)
    with pytest.raises(ValueError, match="two results"):
        bp.stats.nested_test(LogLinear(0), line)
    own = bp.fit(coal, LogLinear(covariates=[lambda t: t, lambda t: t**2]))
    quadratic = bp.stats.nested_test(line, bp.fit(coal, LogLinear(2)))
    assert tuple(bp.stats.nested_test(line, own)) == pytest.approx(tuple(quadratic), rel=1e-5)


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (bp.Events([], (0, 1)), {}, "no events"),
        (bp.Events([0.4], (0, 1)), {"degree": 2}, "no maximum"),
        (bp.Events([0, 0], (0, 1)), {}, "no maximum"),
        (bp.Events([0.1, 0.2], (0, 1)), {"covariates": lambda t: t > 0.5}, "no maximum"),
        (bp.Counts([5, 0, 0]), {}, "no maximum"),
        (bp.Counts([5, 3]), {"degree": 2}, r"'t\^2' is constant, or"),
        (bp.Counts([5, 3, 4, 6]), {"period": 1}, "is constant, or"),
        (bp.Events([0.1, 0.7], (0, 1)), {"degree": 1, "covariates": lambda t: t}, "combination"),
        (bp.Events([0, 0.7], (0, 1)), {"covariates": np.log}, "is -inf at 0"),
        (bp.Events([0.7], (0, 1)), {"covariates": {"intercept": np.sin}}, "Rename"),
        (bp.Events([0.7], (0, 1)), {"covariates": pd.Series([1, np.nan], [0, 0.5])}, "missing"),
        (bp.Events([0.7], (0, 1)), {"covariates": [1, 2]}, "dict of named"),
        (bp.Events([0.7], (0, 1)), {"harmonics": 2}, "needs a cycle"),
        (bp.Events([0.7], (0, 1)), {"degree": -1}, "whole number"),
        (bp.Points([(0.7, 0.2)], [(0, 1), (0, 1)]), {"period": 1}, "time alone"),
        (pd.DataFrame({"y": [1]}), {}, "takes Events"),
    ],
)
def test_refusals(data, settings, message):
    with pytest.raises(ValueError, match=message):
        estimates(data, **settings)


def test_a_fit_with_a_function_is_saved_and_pickled(coal, tmp_path):
    fit = bp.fit(coal, LogLinear(1, covariates={"wave": lambda t: np.sin(t / 9)}))
    fit.save(tmp_path / "fit.nc")
    for other in (bp.load(tmp_path / "fit.nc").curve, pickle.loads(pickle.dumps(fit.curve))):
        xr.testing.assert_equal(fit._replace(curve=other).band(), fit.band())
    with pytest.raises(ValueError, match="does not forecast"):
        fit.rate(2000)


@pytest.mark.parametrize("flip", [False, True])
def test_bei_gives_the_pixel_likelihood(shared_csv, flip):
    trees = bp.Points(shared_csv("bei_trees.csv"), [(0, 1000), (0, 500)])
    rasters = shared_csv("bei_covariates.csv").set_index(["x", "y"]).to_xarray()
    if flip:
        rasters = rasters.transpose().isel(y=slice(None, None, -1))
    fit = bp.fit(trees, LogLinear(covariates=rasters))
    table = fit.summary()
    assert table["estimate"].values == pytest.approx([-8.568710, 0.021473, 5.852004], abs=1e-6)
    assert table["sd"].values == pytest.approx([0.341224, 0.002289, 0.255803], abs=1e-6)
    assert float(fit.expected_count()["estimate"]) == pytest.approx(3604)
    assert "too narrow" in fit.notes[0]


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_trend_in_a_box_is_a_trend_along_each_axis(ndim):
    window = [(5e5, 5e5 + 100), (-1, 0), (0, 7)][:ndim]
    low, high = np.transpose(window)
    xy = low + (high - low) * np.random.default_rng(0).random((500, ndim)) ** 1.5
    table = estimates(bp.Points(xy, window))
    for axis, name in enumerate("xyz"[:ndim]):
        along = estimates(bp.Events(xy[:, axis], window[axis])).loc["slope"]
        assert table.loc[name].values == pytest.approx(along.values, rel=1e-5)


def test_a_function_on_a_ring_is_recovered(tmp_path):
    ring = shapely.Point(0, 0).buffer(2).difference(shapely.Point(0, 0).buffer(0.5))
    points = bp.simulate.points(lambda x, y: np.exp(9 - np.hypot(x, y) + x * y / 2), ring, seed=0)
    terms = {"distance": np.hypot, "saddle": lambda x, y: x * y}
    fit = bp.fit(points, LogLinear(covariates=terms))
    table = fit.summary()
    assert (np.abs(table["estimate"] - [9, -1, 0.5]) < 3 * table["sd"]).all()
    assert float(fit.expected_count()["estimate"]) == pytest.approx(len(points), rel=1e-3)
    assert not fit.notes
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_equal(bp.load(tmp_path / "fit.nc").rate(), fit.rate())
