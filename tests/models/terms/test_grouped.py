"""Groups that are pooled: against separate and pooled fits, dense algebra and known truth."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespp as bp
from bayespp import models

pytestmark = pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")
SHORT = {"chains": 1, "tune": 150, "draws": 300, "target_accept": 0.8, "progressbar": False}
T = np.arange(32) + 0.5
TRIALS = bp.simulate.poisson(20.0, (0, 1), trials=4, seed=0)


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    deviations = rng.normal(0, 0.5, (30, 1)) + rng.normal(0, 0.5, (30, 1)) * np.cos(np.pi * T / 32)
    return 1.5 * np.exp(np.sin(T / 3) + deviations)


@pytest.fixture(scope="module")
def fit(truth):
    counts = bp.Counts(np.random.default_rng(1).poisson(truth))
    model = models.Fourier(harmonics=12, overdispersion=False, **SHORT)
    return bp.fit(counts, model + models.Grouped(models.Fourier()), seed=0)


def test_pooling_beats_both_separate_and_fully_pooled_fits(fit, truth):
    groups = [fit.for_group(i) for i in range(30)]
    error = np.mean(([own.rate(T) for own in groups] - truth) ** 2)
    separate = [bp.fit(own.data, bp.smoothers.RandomWalk(), seed=0).rate(T) for own in groups]
    assert error < 0.6 * np.mean((separate - truth) ** 2)
    assert error < 0.6 * np.mean((truth.mean(axis=0) - truth) ** 2)
    lower, upper = np.swapaxes([own.band(T, 0.9).to_dataarray() for own in groups], 0, 1)
    assert 0.8 < np.mean((lower < truth) & (truth < upper)) < 0.98
    assert fit.summary().loc["group_level_sd", "estimate"] == pytest.approx(0.45, abs=0.15)


def test_the_rate_is_the_mean_of_the_groups_and_arviz_has_each(fit):
    each = np.array([fit.for_group(i).draws(T) for i in range(30)])
    np.testing.assert_allclose(fit.draws(T), each.mean(axis=0))
    rate = fit.idata["posterior"]["rate"]
    assert rate.dims == ("chain", "draw", "group", "bin")
    np.testing.assert_allclose(rate.transpose("group", ...), each, rtol=1e-6)
    assert fit.details["group_level"].dims == ("group",)


def test_a_new_group_varies_as_the_groups_do(fit, truth):
    halves = np.log(truth.reshape(30, 2, 16).sum(axis=2))
    predicted = np.log(fit.predict([0, 16, 32], seed=0).values + 0.5)
    for measure in ([0.5, 0.5], [1, -1]):  # the level, and the tilt
        noise = np.mean(np.exp(-halves) @ np.square(measure))
        spread = np.sqrt(np.var(halves @ measure) + noise)
        assert np.std(predicted @ measure) == pytest.approx(spread, rel=0.25)
    band = fit.for_group(None).band(T, 0.9)
    assert 0.82 < np.mean((band["lower"].values < truth) & (truth < band["upper"].values)) < 0.98


def test_a_grouped_fit_is_saved_and_checked(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.method == fit.method
    for label in (7, None):
        xr.testing.assert_allclose(loaded.for_group(label).band(), fit.for_group(label).band())
    for own in (fit, fit.for_group(7)):
        assert "FAIL  " not in str(bp.check(own, seed=0)).replace("FAIL  sampler", "")


def test_groups_are_drawn_as_small_multiples(fit):
    assert len(fit.plot(groups=[4, None])) == 2
    first = plt.gcf().axes[0]
    assert first.get_title() == "4"
    x, y = first.lines[0].get_data()
    assert y == pytest.approx(fit.for_group(4).rate(x).values)
    assert len(fit.plot(groups=False).figure.axes) == 1
    assert len(bp.plot_fits({"all": fit, "again": fit}).get_legend().get_texts()) >= 2
    plt.close("all")


def test_trials_share_a_group_with_gains_gaps_and_a_forecast():
    rng = np.random.default_rng(0)
    slopes, sites = {"a": -0.05, "b": 0.0, "c": 0.06}, list("abcabcabc")
    mean = np.array([30 * rng.gamma(30, 1 / 30) * np.exp(slopes[s] * (T - 16)) for s in sites])
    counts = rng.poisson(mean).astype(float)
    counts[::3, 20:] = np.nan
    model = models.Grouped(models.Trend(overdispersion=False, **SHORT), by=sites)
    fit = bp.fit(bp.Counts(counts), model + models.GammaMixed(), seed=0)
    for site, slope in slopes.items():
        own = fit.for_group(site)
        assert own.data.n_trials == 3
        assert np.diff(np.log(own.rate([30, 40]))) == pytest.approx(10 * slope, abs=0.15)
    with pytest.raises(ValueError, match=r"no group 'd'.*'a', 'b', 'c'"):
        fit.for_group("d")


def test_the_pilot_is_the_dense_laplace_approximation():
    plan = (models.Trend() + models.Grouped(models.Fourier(harmonics=2))).plan(TRIALS)
    pilot, table = plan.group_pilot, plan.table
    shared = np.column_stack([np.ones(256), plan.designs["trend"].dense()])
    own = np.column_stack([np.ones(256), plan.functions["grouped_fourier"]])
    design = np.hstack([np.tile(shared, (4, 1)), np.kron(np.eye(4), own)])
    mode = np.concatenate([[pilot.intercept], pilot.guides[0].mode, pilot.mode.ravel()])
    sd = np.concatenate([[10], pilot.guides[0].sd, np.tile(pilot.sd, 4)])
    expected = table.exposure.ravel() * np.exp(design @ mode)
    precision = design.T * expected @ design + np.diag(sd**-2.0)
    covariance, within = np.linalg.inv(precision), np.linalg.inv(precision[2:, 2:])
    assert pilot.guides[0].root[0, 0] ** 2 == pytest.approx(covariance[1, 1], rel=0.05)
    assert pilot.intercept_information == pytest.approx(
        np.linalg.inv(covariance[:2, :2])[0, 0], rel=0.05
    )
    assert pilot.root[1] @ pilot.root[1].T == pytest.approx(within[3:6, 3:6], rel=0.1, abs=5e-4)
    assert pilot.regression.reshape(12, 2) == pytest.approx(-within @ precision[2:, :2], abs=0.02)


def test_the_graph_does_not_grow_with_the_groups():
    from pytensor.graph import ancestors

    model = models.Fourier(harmonics=4) + models.Grouped(models.Fourier(harmonics=2))
    sizes = {
        len(list(ancestors(model.build(bp.simulate.poisson(8.0, trials=n, seed=0)).basic_RVs)))
        for n in (5, 200)
    }
    assert len(sizes) == 1


@pytest.mark.parametrize(
    "by",
    [
        ["x", "y", "y", "x"],
        np.array(["x", "y", "y", "x"]),
        {3: "x", 2: "y", 1: "y", 0: "x", 9: "z"},
        pd.Series(list("xyyxx"), index=[3, 2, 1, 0, 0]),
        lambda trial: "xyyx"[trial],
    ],
)
def test_every_way_to_give_the_groups_agrees(by):
    table = models.Grouped(models.Trend(), by).plan(TRIALS).table
    assert table.labels == ("x", "y")
    assert table.counts[1].sum() == len(TRIALS.keep_trials(np.array([1, 2])))


def test_a_fold_of_trials_keeps_their_groups():
    plan = models.Grouped(models.Trend(), list("xyzx")).plan(TRIALS)
    assert plan.on(TRIALS.keep_trials(np.array([2, 3]))).table.labels == ("z", "x")


@pytest.mark.parametrize(
    "term",
    [
        models.Wavelet(),
        models.GaussianProcess(),
        models.Fourier(0.5),
        models.Covariates(pd.Series([0, 1], [0, 0.4], name="x")),
    ],
)
def test_any_curve_can_be_grouped(term):
    prior = (term + models.Grouped(term)).prior_predictive(TRIALS, n=5, seed=0)["prior"]
    rates = np.log(prior["rate"].values[0])
    assert rates.shape[:2] == (5, 4)
    assert np.all(np.ptp(rates[:, 0] - rates[:, 1], axis=1) > 0)


def test_settings_pass_through_to_the_model():
    model = models.Trend() + models.Grouped(models.Trend(draws=7), priors={"group_level_sd": 0.3})
    assert (model.draws, model.priors) == (7, {"group_level_sd": 0.3})
    assert repr(models.Grouped(models.Trend(), range(9))) == (
        "models.Grouped(models.Trend(), by=<9 trials>)"
    )


def grouped(by=None):
    return models.Grouped(models.Trend(), by)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: models.Grouped(models.GammaMixed()), "cannot be grouped"),
        (lambda: models.Grouped(grouped()), "cannot be grouped"),
        (lambda: grouped("site"), "does not map trials"),
        (lambda: grouped([1, np.nan]), "no group at position 1"),
        (lambda: grouped(pd.Series([1, 2], [0, 0])), "two groups"),
        (lambda: grouped([1, 2]).plan(TRIALS), "2 entries for 4 trials"),
        (lambda: grouped({0: 1}).plan(TRIALS), "no group for the trial 1"),
        (lambda: grouped([1, 1, 1, 1]).plan(TRIALS), "two groups or more"),
        (lambda: (grouped() + grouped([1, 1, 2, 2])).plan(TRIALS), "one `by`"),
        (lambda: (grouped() + models.GammaMixed()).plan(TRIALS), "Leave GammaMixed out"),
        (lambda: models.Trend(priors={"group_level_sd": 1}).plan(TRIALS), "with Grouped"),
        (lambda: models.PointProcess(TRIALS).log_rate(grouped()), "no groups"),
        (lambda: bp.fit(TRIALS, bp.smoothers.RandomWalk()).for_group(0), "no groups"),
    ],
)
def test_what_cannot_be_grouped_is_refused_with_a_remedy(make, words):
    with pytest.raises(ValueError, match=words):
        make()
