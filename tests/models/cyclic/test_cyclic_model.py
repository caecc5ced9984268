import pickle

import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.data._time._cycle import Cycle
from bayespp.models._cyclic._pilot import Pools

CyclicTrend = bp.models.CyclicTrend


def mangku(t):
    return 2 * np.exp(np.cos(2 * np.pi * t / 5)) + 0.05 * t


@pytest.fixture(scope="module")
def fit():
    events = bp.simulate.poisson(mangku, (0, 400), seed=0)
    data = bp.Events(events.t, [(0, 151.5), (180, 400)], outside="drop")
    return bp.fit(data, CyclicTrend(5, progressbar=False), seed=0)


def test_theta_and_slope_agree_with_the_truth_and_the_likelihood(fit):
    table = fit.summary().loc[["theta", "slope"]]
    best = bp.fit(fit.data, bp.estimators.CyclicTrend(5)).summary()
    assert (abs(table["estimate"] - [2.5322, 0.05]) < 3 * table["sd"]).all()
    assert (abs(table["estimate"] - best["estimate"]) < 0.5 * table["sd"]).all()
    np.testing.assert_allclose(table["sd"], best["sd"], rtol=0.1)
    assert fit.diagnostics["r_hat"] <= 1.01
    assert fit.diagnostics["ess"] >= 400
    assert fit.diagnostics["divergences"] == 0


def test_the_curve_is_the_sum_of_its_terms_and_forecasts(fit):
    at = np.linspace(0, 500, 61)
    np.testing.assert_allclose(sum(term.rate(at) for term in fit.terms.values()), fit.rate(at))
    band = fit.band(at, 0.999)
    assert ((band["lower"] < mangku(at)) & (mangku(at) < band["upper"])).all()
    assert float(fit.details["cycle"].mean()) == pytest.approx(fit.summary().iloc[0, 0])
    assert float(fit.predict([400, 410], seed=0).mean()) == pytest.approx(227.8, rel=0.05)
    many = np.linspace(0, 400, 10_001)
    np.testing.assert_allclose(fit.rate(many)[::97], fit.rate(many[::97]), rtol=1e-5)


def test_the_fitted_total_is_the_count(fit):
    total = sum(float(fit.expected_count(*ends)["estimate"]) for ends in fit.data.window)
    assert total == pytest.approx(len(fit.data), rel=2e-3)
    predicted = fit.groups["posterior_predictive"]["counts"].sum("pool").mean()
    assert float(predicted) == pytest.approx(total, rel=2e-3)


def test_survives_saving_and_pickling(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for copy in (bp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.band([3, 450]).equals(fit.band([3, 450]))


@pytest.mark.parametrize("edges", [np.arange(29.0), np.cumsum(np.linspace(0.3, 2.5, 30))])
def test_wide_bins_get_the_integral_of_the_rate(edges):
    data = bp.Counts(np.ones(edges.size - 1), edges)
    cycle, coefficients = Cycle.of(data, 7), np.array([0.8, -0.3, 0.2, 0.4])
    mean, _ = Pools.of(data, cycle, 2).expected(3.0, -0.4, coefficients)
    t = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(0.5, 200) / 200
    shape = np.exp(cycle.design(t.ravel(), 2)[:, 2:] @ coefficients).reshape(t.shape).mean(axis=1)
    shape /= np.average(shape, weights=np.diff(edges))
    rate = 3 * (0.6 * shape + 0.4 - 0.8 * (t.mean(axis=1) - cycle.middle) / cycle.length)
    np.testing.assert_allclose(mean, rate * np.diff(edges), rtol=2e-3)


def test_prior_draws_follow_the_units_and_keep_the_rate_positive():
    days = pd.date_range("2024-01-01", periods=29, tz="Asia/Tokyo")
    data = bp.Counts(np.full(28, 864), days, unit="s")
    prior = CyclicTrend("7D").prior_predictive(data, n=300, seed=0)["prior"]
    assert 0.005 < prior["theta"].median() < 0.02
    assert (prior["theta"] + prior["slope"] * 28 * 86400 > 0).all()


def test_overdispersion_is_on_where_the_counts_need_it():
    rng = np.random.default_rng(0)
    for mean, noisy in ((np.full(400, 30), False), (rng.gamma(10, 3, 400), True)):
        model = CyclicTrend(20).build(bp.Counts(rng.poisson(mean)))
        assert ("dispersion" in model.named_vars) == noisy


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CyclicTrend(None), "Give a `period`"),
        (lambda: CyclicTrend(4) + bp.models.Trend(), "rate scale"),
        (lambda: CyclicTrend(4, priors={"theta": 1}), "no prior 'theta'"),
        (lambda: CyclicTrend(4, priors={"tilt": bp.models.Prior("Normal")}), "from -1 to 1"),
        (lambda: CyclicTrend(4, harmonics=3), "Ask for fewer"),
        (lambda: CyclicTrend(40), "longer than the window"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make().build(bp.Counts(np.arange(12)))


@pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")
def test_noise_that_grows_with_the_level_is_learned_and_forecast():
    rng, mean = (
        np.random.default_rng(0),
        40 * np.exp(1.5 * np.sin(np.pi * (np.arange(480) + 0.5) / 6)),
    )
    counts = bp.Counts(rng.poisson(mean * rng.gamma(10, 0.1, mean.size)))
    method = CyclicTrend(12, harmonics=1, chains=1, tune=150, draws=300, progressbar=False)
    fit = bp.fit(counts, method, seed=0)
    assert fit.summary().loc["dispersion_growth", "estimate"] > 0.75
    predicted = fit.curve.sample_counts(np.arange(480.0, 493), np.ones(12), 2000, rng)
    wanted = (mean + mean**2 / 10)[:12]
    assert predicted.var(axis=0) == pytest.approx(wanted, rel=0.6)
    assert fit.curve.count_variance(mean[:12]) == pytest.approx(wanted, rel=0.6)
