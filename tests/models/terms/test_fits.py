"""Sampled fits against known answers."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp import models
from bayespp.models._backend._graph import interpreted

pytestmark = pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")
SHORT = {"chains": 2, "tune": 200, "draws": 300, "target_accept": 0.9, "progressbar": False}
TINY = SHORT | {"chains": 1, "tune": 100, "draws": 100}
BUGS = {"shape": stats.expon(), "rate": models.Prior("Gamma", alpha=0.1, beta=1)}


@pytest.fixture(scope="module")
def coal_fit(coal):
    # The largest of 255 Pareto shapes is too noisy in a short chain to be held under 1.
    # At the default step size, a run that diverges by chance is repeated.
    return bp.fit(coal, models.Wavelet(**SHORT | {"draws": 2000, "target_accept": None}), seed=0)


@pytest.fixture(scope="module")
def pumps(shared_csv):
    table = shared_csv("pumps.csv")
    return bp.Counts(table["failures"], exposure=table["thousand_hours_rounded"])


def assert_survives_saving(fit, at, folder):
    fit.save(folder / "fit.nc")
    for copy in (bp.load(folder / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        xr.testing.assert_allclose(copy.band(at), fit.band(at))
        assert repr(copy) == repr(fit)


def test_the_coal_explosions_fall_from_three_a_year_to_one(coal_fit, tmp_path):
    assert coal_fit.rate(np.arange(1852, 1885)).mean() == pytest.approx(3.2, abs=0.25)
    assert coal_fit.rate(np.arange(1900, 1962)).mean() == pytest.approx(0.9, abs=0.12)
    assert coal_fit.expected_count()["estimate"] == pytest.approx(191, rel=0.03)
    assert coal_fit.diagnostics["divergences"] == 0
    with pytest.raises(ValueError, match="does not forecast"):
        coal_fit.rate(1970)
    assert_survives_saving(coal_fit, [1860, 1950], tmp_path)


def test_arviz_takes_the_fit_as_it_is(coal_fit):
    idata = coal_fit.idata
    assert idata["posterior"]["wavelet_coefficient"].dims == ("chain", "draw", "wavelet_function")
    assert idata["log_likelihood"]["counts"].dims == ("chain", "draw", "bin")
    assert idata["observed_data"]["counts"].sum() == 191
    assert idata["posterior_predictive"]["counts"].sum("bin").mean() == pytest.approx(191, rel=0.03)
    rate = idata["posterior"]["rate"]
    assert rate.dims == ("chain", "draw", "bin")
    np.testing.assert_allclose(rate, coal_fit.draws(rate["bin"].values))
    for name in ("scale", "decay", "slab", "local"):
        assert f"wavelet_{name}" in idata["posterior"]
    assert "intercept" in az.summary(idata, var_names=["intercept"]).index
    assert np.all(az.loo(idata, pointwise=True).pareto_k < 1)
    az.plot_trace(idata, var_names=["intercept"])


def test_pymc_predicts_from_the_fit_with_the_built_model(coal, coal_fit):
    few = coal_fit.idata.isel(draw=slice(20))
    with interpreted(), models.Wavelet().build(coal):
        counts = pm.sample_posterior_predictive(few, random_seed=0, progressbar=False)
    totals = counts["posterior_predictive"]["counts"].sum("bin")
    assert np.all(np.abs(totals - 191) < 80)


def test_a_note_tells_of_counts_that_scatter_too_widely(coal_fit):
    counts = bp.Counts(np.random.default_rng(0).negative_binomial(10, 1 / 4, 256))
    fit = bp.fit(counts, models.Wavelet(resolution=6, overdispersion=False, **TINY), seed=0)
    assert any("scatter about the fit" in note for note in fit.notes)
    assert not any("scatter" in note for note in coal_fit.notes)


def test_a_short_run_warns_and_a_seed_repeats_it(coal):
    with pytest.warns(bp.ConvergenceWarning, match="try draws="):
        first, second = (bp.fit(coal, models.Wavelet(**TINY), seed=3) for _ in range(2))
    xr.testing.assert_identical(first.rate(), second.rate())


def test_a_comparison_reports_the_ess(coal):
    methods = {"wavelet": models.Wavelet(**TINY)}
    for holdout in ("events", "bins"):
        result = bp.compare(coal, methods, folds=2, holdout=holdout, seed=0, progress=False)
        assert result["error"].item() == ""
        assert result["ess"] > 0


def test_a_wavelet_fit_follows_a_jump_through_gaps_and_trials_without_wrapping_round():
    events = bp.simulate.poisson(
        lambda t: np.where(t < 7, 20, 200), [(0, 3), (4, 10)], trials=5, seed=0
    )
    fit = bp.fit(events, models.Wavelet(resolution=6, **TINY), seed=0)
    assert fit.rate([0.1, 2, 6, 8, 9.9]).values == pytest.approx([20, 20, 20, 200, 200], rel=0.35)
    width = fit.band([2, 3.5]).to_dataarray().diff("variable").values[0]
    assert width[1] > width[0]


@pytest.mark.parametrize("times", [[], [4.0]])
def test_hardly_any_events_give_a_low_rate(times):
    fit = bp.fit(bp.Events(times, (0, 10)), models.Wavelet(**TINY | {"draws": 1000}), seed=0)
    count = fit.expected_count()
    assert count["lower"] < len(times) + 0.5
    jeffreys, exact = stats.gamma(len(times) + np.array([0.5, 1])).ppf(0.975)
    assert 0.9 * jeffreys < count["upper"] < 1.15 * exact


def test_the_pumps_give_the_answer_of_quadrature(pumps, tmp_path):
    fit = bp.fit(pumps, models.GammaMixed(priors=BUGS, **SHORT | {"draws": 4000}), seed=0)
    assert fit.summary().loc[["shape", "rate"], "estimate"].values == pytest.approx(
        [0.6972, 0.9268], rel=0.04
    )
    assert fit.rate([0.5, 9.5]).values == pytest.approx([0.0598, 1.9898], rel=0.02)
    assert fit.idata["log_likelihood"]["counts"].shape == (2, 4000, 10)
    assert any("LOO leaves out one bin" in note for note in fit.notes)
    assert_survives_saving(fit, [0.5], tmp_path)


def test_pymcs_own_sampler_agrees(pumps):
    model = models.GammaMixed(priors=BUGS, sampler="pymc", **SHORT | {"chains": 1})
    assert bp.fit(pumps, model, seed=0).summary().loc["shape", "estimate"] == pytest.approx(
        0.6972, abs=0.15
    )


def test_empty_trials_are_units_too():
    events = bp.Events.from_trials({"a": [1, 2, 3, 4], "b": [], "c": [5]}, (0, 10))
    fit = bp.fit(events, models.GammaMixed(priors=BUGS, **TINY), seed=0)
    level = fit.details["level"]
    assert level.sel(trial="b") < level.sel(trial="c") < level.sel(trial="a")


def test_a_sum_recovers_its_terms_and_gains_and_forecasts(tmp_path):
    rng = np.random.default_rng(0)
    starts, hours = pd.date_range("2024-03-04", periods=120, freq="h"), np.arange(120) + 0.5
    season, gain = 0.8 * np.sin(2 * np.pi * hours / 24), rng.gamma(4, 1 / 4, 30)
    rate = 240 * np.exp(season + 0.1 * (hours - 48) / 24)
    counts = rng.poisson(np.outer(gain, rate[:96] / 24))
    model = models.Fourier("1D", harmonics=3, **SHORT) + models.Trend() + models.GammaMixed()
    fit = bp.fit(bp.Counts(counts, starts=starts[:96], width="1h"), model, seed=0)
    table, middles = fit.summary(), starts + pd.Timedelta("30min")
    assert table.loc["slope", "estimate"] == pytest.approx(0.1, abs=0.015)
    assert table.loc["gain_shape", "lower"] < 4 < table.loc["gain_shape", "upper"]
    assert np.corrcoef(fit.details["gain"], gain)[0, 1] > 0.99
    assert fit.terms["fourier_1D"].rate(middles).values == pytest.approx(np.exp(season), rel=0.05)
    assert fit.rate(middles[96:]).values == pytest.approx(gain.mean() * rate[96:], rel=0.1)
    assert fit.idata["log_likelihood"]["counts"].dims == ("chain", "draw", "trial")
    tomorrow = fit.predict(["2024-03-08", "2024-03-09"], seed=0)
    assert tomorrow.std() / tomorrow.mean() == pytest.approx(0.5, abs=0.15)
    assert_survives_saving(fit, middles[-3:], tmp_path)


def test_covariates_in_time_with_overdispersion():
    rng = np.random.default_rng(0)
    x = pd.Series(rng.normal(20, 3, 410), name="heat")
    counts = rng.poisson(rng.gamma(np.exp(1 + 0.1 * x[:400]) / 3, 3))
    fit = bp.fit(bp.Counts(counts), models.Covariates(x, overdispersion=True, **SHORT), seed=0)
    for name, truth in {"intercept": 1, "heat": 0.1, "dispersion": 4}.items():
        assert abs(fit.summary().loc[name, "estimate"] - truth) < 3 * fit.summary().loc[name, "sd"]
    ahead = fit.predict([405, 406], n=4000, seed=0)
    assert ahead.mean() == pytest.approx(np.exp(1 + 0.1 * x[405]), rel=0.1)
    assert ahead.var() / ahead.mean() == pytest.approx(4, rel=0.3)
    with pytest.raises(ValueError, match="needs its future"):
        fit.rate(500)


@pytest.mark.parametrize("law", ["ratio", "quadratic"])
def test_the_law_of_the_noise_is_learned(law):
    mean = np.geomspace(5, 500, 400)
    variance = 6 * mean if law == "ratio" else mean + 0.05 * mean**2
    counts = np.random.default_rng(0).negative_binomial(
        mean**2 / (variance - mean), mean / variance
    )
    fit = bp.fit(bp.Counts(counts), models.Trend(**TINY | {"draws": 300}), seed=0)
    assert fit.curve.count_variance(mean[[100, -1]]) == pytest.approx(variance[[100, -1]], rel=0.35)
    drawn = fit.predict([100, 101, 395, 400], n=4000, seed=0)[:, [0, 2]]
    assert drawn.var("draw").values == pytest.approx([variance[100], variance[395:].sum()], rel=0.4)
    assert any("more at higher levels" in note for note in fit.notes) == (law == "quadratic")


def test_the_default_keeps_a_jump_sharp_and_covers_an_on_off_rate():
    t = np.arange(256) + 0.5
    truth = np.where((t > 70) & (t < 181), 60.0, 4.0)
    counts = np.random.default_rng(0).poisson(truth)
    fit = bp.fit(bp.Counts(counts), models.Wavelet(**TINY | {"draws": 300}), seed=0)
    assert "2 jumps" in fit.notes[0]
    assert fit.rate(t).values == pytest.approx(truth, abs=6)
    band = fit.band(t)
    assert np.mean((band["lower"] < truth) & (truth < band["upper"])) > 0.85


def test_rasters_give_the_pixel_likelihoods_answer_on_the_bei_trees(shared_csv, tmp_path):
    trees = bp.Points(shared_csv("bei_trees.csv"), [(0, 1000), (0, 500)])
    terrain = shared_csv("bei_covariates.csv").set_index(["x", "y"]).to_xarray()
    fit = bp.fit(trees, models.Covariates(terrain, **TINY | {"draws": 200}), seed=0)
    table = fit.summary().loc[["intercept", "elev", "grad"]]
    errors = np.array([0.341224, 0.002289, 0.255803])
    assert np.all(np.abs(table["estimate"] - [-8.568710, 0.021473, 5.852004]) < 0.35 * errors)
    assert table["sd"].values == pytest.approx(errors, rel=0.25)


def test_a_process_checks_its_basis_and_forecasts_with_a_widening_band():
    events = bp.simulate.poisson(lambda t: 100 * np.exp(np.sin(t)), (0, 30), seed=0)
    fit = bp.fit(events, models.GaussianProcess(size=64, boundary=1.3, **TINY), seed=0)
    t = np.linspace(1, 29, 20)
    assert np.abs(np.log(fit.rate(t) / 100) - np.sin(t)).mean() < 0.12
    band = fit.band([29, 30.5, 40])
    assert np.all(np.diff(band["upper"] / band["lower"]) > 0)
    with pytest.warns(bp.ConvergenceWarning, match="too small for its length scale"):
        bp.fit(events, models.GaussianProcess(size=64, boundary=1.02, **TINY), seed=0)
