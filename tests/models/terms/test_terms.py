"""How terms add up, choose their sizes and refuse, before any sampling."""

import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayespp as bp
from bayespp import models
from bayespp.models._backend._graph import interpreted

EVENTS = bp.simulate.poisson(10.0, (0, 20), seed=0)
POINTS = bp.Points([(0.2, 0.3), (0.8, 0.1)], [(0, 1), (0, 1)])


def shaped(name, size):
    return bp.simulate.poisson(lambda t: size * bp.simulate.shapes[name](t), (0, 1), seed=0)


def test_a_sum_takes_the_settings_of_any_term():
    model = models.Wavelet(draws=50) + models.Fourier(24, priors={"intercept": stats.norm(1, 2)})
    model += models.Trend(chains=2)
    assert (model.draws, model.chains, len(model.terms)) == (50, 2, 3)
    assert model.priors == {"intercept": models.Prior("Normal", mu=1, sigma=2)}
    assert pickle.loads(pickle.dumps(model)) == model
    assert sum(model.terms) == model
    assert repr(model) == " + ".join(map(repr, model.terms))
    assert "tune=9" in repr(models.Sum(model.terms, tune=9))


def test_a_sums_own_setting_wins_even_at_its_default_and_the_loser_is_named():
    with pytest.warns(UserWarning, match="chains=1.* uses 4"):
        model = models.Sum([models.Wavelet(chains=1), models.Trend()], chains=4)
    assert model.chains == (model + models.Fourier(5)).chains == 4
    assert repr(model).startswith("models.Sum(")
    with pytest.warns(UserWarning, match="draws=1000.* uses 20"):
        assert (models.Wavelet(draws=1000) + models.Trend(draws=20)).draws == 20
    with pytest.warns(UserWarning, match="intercept"):
        model = models.Sum([models.Trend(priors={"intercept": 1})], priors={"intercept": 2})
    assert model.priors == {"intercept": 2}


@pytest.mark.filterwarnings("error")
def test_settings_that_nobody_chose_draw_no_warning():
    copy = dataclasses.replace(models.Wavelet(), resolution=4)
    assert (copy + models.Trend(draws=20)).draws == 20
    assert models.Sum([models.Trend(bins=9)], bins=None).bins == 9
    assert "wavelet" in inspect.signature(models.Wavelet).parameters


def test_wavelets_have_the_names_that_the_estimators_take():
    assert models.Wavelet("D4") == models.Wavelet("db2")
    assert models.Wavelet("Haar") == models.Wavelet("haar")


def test_a_sum_has_one_intercept_and_a_name_for_each_term():
    model = models.GaussianProcess() + models.GaussianProcess() + models.Fourier(5, name="week")
    assert list(model.named()) == ["gp", "gp_2", "week"]
    assert [v.name for v in model.build(EVENTS).free_RVs].count("intercept") == 1


def test_the_resolution_follows_the_data():
    flat, jumps = (models.Wavelet("sym4").plan(shaped(name, 20_000)) for name in ("flat", "blocks"))
    assert flat.terms["wavelet"].resolution + 3 <= jumps.terms["wavelet"].resolution


def test_at_a_fixed_resolution_the_model_does_not_grow_with_the_events():
    few, many = (models.Wavelet(resolution=6).plan(shaped("bumps", n)) for n in (100, 100_000))
    assert few.grid.counts.size == many.grid.counts.size
    assert few.designs["wavelet"].size == many.designs["wavelet"].size == 64


def test_a_season_follows_the_local_clock_across_a_change_of_the_clocks():
    noons = pd.date_range("2024-03-25 12:00", "2024-04-05 12:00", tz="Europe/Paris")
    events = bp.Events(noons[:1], ("2024-03-25", "2024-04-06"))
    basis = models.Fourier("1D", harmonics=3).plan(events).bases["fourier_1D"]
    phases = basis.position(0, events.clock.to_float(noons))
    assert phases == pytest.approx(0.5)


def test_a_longer_season_leaves_shared_harmonics_to_the_shorter():
    plan = (models.Fourier(1, harmonics=2) + models.Fourier(7, harmonics=15)).plan(EVENTS)
    assert set(range(1, 16)) - set(plan.bases["fourier_7"].functions.level) == {7, 14}


def test_cells_are_cut_where_a_covariate_changes():
    plan = models.Covariates(pd.Series([0, 1, 0], [0, 6.14, 6.64], name="odour")).plan(EVENTS)
    assert plan.grid.exposure == pytest.approx([6.14, 0.5, 13.36])


def test_overdispersion_is_allowed_for_where_counts_need_it():
    rng = np.random.default_rng(0)
    assert models.Trend().plan(bp.Counts(rng.negative_binomial(10, 1 / 3, 300))).overdispersed
    assert not models.Trend().plan(bp.Counts(rng.poisson(20, 300))).overdispersed


@pytest.mark.parametrize("seed", range(3))
def test_extra_noise_is_not_missed_in_ten_bins(seed):
    rng = np.random.default_rng(seed)
    assert models.Trend().plan(bp.Counts(rng.negative_binomial(20, 20 / 520, 10))).overdispersed
    assert not models.Trend().plan(bp.Counts(np.rint(np.linspace(480, 520, 10)))).overdispersed


def test_noise_that_five_bins_leave_in_doubt_is_learned():
    assert models.Trend().plan(bp.Counts([50, 64, 43, 57, 36])).overdispersed


def test_a_prior_may_be_a_variable_of_a_users_model_and_nowhere_else():
    first, second = (models.PointProcess(EVENTS, 16, name=name) for name in "ab")
    with pm.Model() as model:
        scale, slope = pm.HalfNormal("scale"), pm.Normal("slope")
        terms = models.Fourier(harmonics=2, priors={"scale": scale, "decay": 1})
        terms += models.Trend(priors={"slope": slope, "intercept": 2 * slope})
        log_rates = [process.log_rate(terms) for process in (first, second)]
    names = ["scale", "slope", "a_fourier_coefficient", "b_fourier_coefficient"]
    assert [v.name for v in model.free_RVs] == names
    with interpreted():
        values = log_rates[1].eval({slope: 0.5, model[names[-1]]: np.zeros(2)})
    assert values == pytest.approx(1 + 0.5 * (second.centres - 10))
    with pytest.raises(ValueError, match="inside your own model"):
        bp.fit(EVENTS, terms)


def test_two_processes_share_a_users_model():
    first, second = (models.PointProcess(EVENTS, n, name=name) for n, name in ((8, "a"), (9, "b")))
    with pm.Model() as model:
        first.observe(first.log_rate(models.Trend()))
        second.observe(model["a_intercept"] + second.log_rate(models.Trend(), intercept=False))
    assert [v.name for v in model.free_RVs] == ["a_trend_slope", "a_intercept", "b_trend_slope"]
    assert first.counts.sum() == len(EVENTS)
    assert first.exposure.sum() == pytest.approx(20)


@pytest.mark.parametrize("model", [models.Trend(overdispersion=False), models.GammaMixed()])
def test_huge_counts_are_kept_whole(model):
    draws = model.prior_predictive(bp.Counts([5e9, 6e9]), n=2, seed=0)
    assert draws["observed_data"]["counts"].values.tolist() == [5e9, 6e9]


def series(*values):
    return pd.Series(values, index=np.linspace(0, 15, len(values)), name="x")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: models.Wavelet("bior2.2"), "orthogonal wavelet"),
        (lambda: models.Wavelet(prior="ridge"), "must be one of"),
        (lambda: models.Wavelet(priors={"slope": 1}), "has no prior 'slope'"),
        (lambda: models.Wavelet(priors={"scale": stats.norm()}).build(EVENTS), "above zero"),
        (lambda: models.Wavelet(resolution=12).build(POINTS), "lower `resolution`"),
        (lambda: models.Wavelet(draws=10) + models.Trend(draws=20), "disagree on draws"),
        (lambda: models.Trend(priors={"dispersion_growth": 2}).build(EVENTS), "from 0 to 1"),
        (lambda: models.Wavelet() + 1, "not a term"),
        (lambda: models.Wavelet() + models.CyclicTrend(5), "not a term"),
        (lambda: models.Wavelet(name="a") + models.Trend(name="a"), "Two terms are named"),
        (lambda: models.GammaMixed() + models.GammaMixed(), "one GammaMixed"),
        (lambda: models.GammaMixed(per="bin").build(EVENTS), "needs bins"),
        (lambda: models.GammaMixed(overdispersion=True).build(EVENTS), "Leave out"),
        (lambda: bp.fit(EVENTS, models.GammaMixed()), "two units or more"),
        (lambda: models.GammaMixed().build(POINTS), "time alone"),
        (lambda: models.Fourier().build(POINTS), "time alone"),
        (lambda: models.Fourier("fortnight"), "not a duration"),
        (lambda: models.Fourier(1).build(bp.Counts([1, 2, 3])), "shorter than two"),
        (lambda: (models.Fourier(5) + models.Fourier(5)).build(EVENTS), "Two terms have"),
        (lambda: models.GaussianProcess(boundary=1), "above 1"),
        (lambda: models.Covariates(series(1, 1, 1)).build(EVENTS), "is the same wherever"),
        (lambda: models.Covariates(series(1, np.nan, 2)).build(EVENTS), "missing"),
        (lambda: models.Covariates({"rate": series(1, 2)}).build(EVENTS), "Rename"),
        (lambda: models.Covariates([1, 2]), "Give a DataFrame"),
        (lambda: models.Trend().build(pd.DataFrame({"y": [1]})), "takes Events or Counts"),
        (lambda: models.Trend(priors={"slope": models.Prior("Nomal")}).build(EVENTS), "no contin"),
        (lambda: models.PointProcess(EVENTS, 8).observe(np.zeros(3)), "each of the 8"),
        (lambda: models.PointProcess(EVENTS).log_rate(models.GammaMixed()), "gain="),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_remedy(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_too_many_draws_are_refused_before_sampling():
    with pytest.raises(ValueError, match="fewer `draws`"):
        bp.fit(bp.Counts(np.arange(64)), models.Wavelet(draws=10**7))
