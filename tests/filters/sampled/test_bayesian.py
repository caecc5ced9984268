import pickle

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayespp as bp
from bayespp._arviz import arviz
from bayespp.filters._sampled._forms import form_of
from bayespp.models._backend._graph import density_program

F = bp.filters
QUICK = {"draws": 300, "tune": 150, "chains": 2, "progressbar": False}
GENERATOR = [[-0.1, 0.1], [0.1, -0.1]]
pytestmark = pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")


@pytest.fixture(scope="module")
def events():
    return bp.simulate.markov_switching([1, 5], GENERATOR, [(0, 30), (35, 60)], seed=1)[0]


@pytest.fixture(scope="module")
def switching(events):
    return bp.fit(events, F.Bayesian(F.MarkovSwitching(), **QUICK), seed=0)


def test_the_switching_posterior_agrees_with_importance_sampling(events, switching):
    rng, t = np.random.default_rng(0), [5, 20, 32, 50, 70]
    logs = np.log(
        np.hstack([np.vstack(switching.idata.posterior[n]) for n in ("rates", "switching")])
    )
    proposal = stats.multivariate_t(logs.mean(axis=0), 1.5 * np.cov(logs.T), df=5)
    logs = proposal.rvs(700, random_state=rng)
    logs = logs[logs[:, 0] < logs[:, 1]]
    centres = np.log(np.repeat([(len(events) + 0.5) / 55, 5 / 60], 2))
    weights, rates = stats.norm.logpdf(logs, centres, 2).sum(axis=1) - proposal.logpdf(logs), []
    for i, (low, high, up, down) in enumerate(np.exp(logs)):
        fit = bp.fit(events, F.MarkovSwitching([low, high], [[-up, up], [down, -down]]))
        weights[i] += fit.details["log_likelihood"].item()
        rates.append(fit.curve.mean(np.array(t, dtype=float)))
    weights, table = special.softmax(weights), switching.summary()
    assert (abs(table["estimate"] - weights @ np.exp(logs)) < 0.25 * table["sd"]).all()
    assert switching.rate(t).values == pytest.approx(weights @ rates, rel=0.08)


def test_the_log_gaussian_posterior_agrees_with_quadrature():
    """In one bin, the log rate is normal about the level's log, and both can be summed out."""
    filter = F.LogGaussian(sd=0.5, timescale=100)
    method = F.Bayesian(filter, priors={"level": stats.lognorm(1, scale=3)}, **QUICK)
    fit = bp.fit(bp.Counts([9]), method, seed=0)
    level, x = np.meshgrid(np.linspace(-4, 6, 400), np.linspace(-3, 3, 400))
    weights = stats.norm.pdf(level, np.log(3)) * stats.norm.pdf(x, 0, 0.5)
    weights *= stats.poisson.pmf(9, np.exp(level + x))
    drawn = np.log(fit.idata.posterior["level"].values)
    assert drawn.mean() == pytest.approx(np.average(level, weights=weights), abs=0.12)
    rate = np.average(np.exp(level + x), weights=weights)
    assert float(fit.rate(0.5)) == pytest.approx(rate, rel=0.06)
    now, soon = fit.draws([1, 1.01]).values.reshape(-1, 2).T
    assert np.corrcoef(now, soon)[0, 1] > 0.99


def test_tracking_mixes_the_filter_over_the_parameters(events):
    fit = bp.track(events, F.Bayesian(F.MarkovSwitching(), **QUICK | {"draws": 900}), seed=0)
    starts, posterior = fit.curve.edges[:-1:50], fit.idata.posterior
    pairs = zip(*(np.vstack(posterior[name])[::4] for name in ("rates", "switching")), strict=True)
    filters = [F.MarkovSwitching(rates, [[-a, a], [b, -b]]) for rates, (a, b) in pairs]
    expected = np.mean([bp.track(events, filter).rate(starts) for filter in filters], axis=0)
    assert fit.rate(starts).values == pytest.approx(expected, abs=0.3)
    assert "learned from all the data" in fit.notes[0]


def test_arviz_gets_parameters_paths_and_checks(switching):
    idata = switching.idata
    assert len(arviz().summary(idata, var_names=["rates", "switching"])) == 4
    assert idata.posterior["rate"].dims == ("chain", "draw", "time")
    assert (idata.posterior["rates"].diff("state") > 0).all()
    predicted = idata.posterior_predictive["counts"].sum("bin").mean()
    assert float(predicted) == pytest.approx(float(idata.observed_data["counts"].sum()), rel=0.03)
    assert np.isfinite(idata.log_likelihood["counts"]).all()
    assert switching.details["probability"].sum("state").values == pytest.approx(1)


def test_a_saved_fit_has_the_same_past_and_future(switching, tmp_path):
    switching.save(tmp_path / "fit.nc")
    for copy in (bp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(switching._replace()))):
        assert copy.method == switching.method
        assert copy.draws([10, 70]).equals(switching.draws([10, 70, 90]).isel(time=[0, 1]))


def test_many_events_are_binned_for_the_sampler():
    many, _ = bp.simulate.markov_switching([500, 900], GENERATOR, (0, 100), seed=0)
    model = F.Bayesian(F.MarkovSwitching()).build(many)
    assert model["record"].get_value().shape[1] < len(many) / 20


@pytest.mark.parametrize(
    ("filter", "priors", "message"),
    [
        (F.GammaPoisson(1, 1), None, "no sampled form"),
        (F.LogGaussian(1, 1, 1), None, "nothing to sample"),
        (F.LogGaussian(1, 1), {"timescale": 3}, "nothing to sample"),
        (F.LogGaussian(sd=1), {"sd": stats.expon()}, "no prior 'sd'"),
    ],
)
def test_bad_settings_are_refused(filter, priors, message):
    with pytest.raises(ValueError, match=message):
        F.Bayesian(filter, priors=priors)


@pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")
def test_paths_hold_a_burst_shorter_than_their_usual_cells():
    rng = np.random.default_rng(0)
    times = np.append(rng.uniform(0, 1000, 100), rng.uniform(400.3, 400.32, 400))
    short = {"draws": 50, "tune": 100, "chains": 1, "progressbar": False}
    method = bp.filters.Bayesian(bp.filters.MarkovSwitching(), **short)
    count = bp.fit(bp.Events(times, (0, 1000)), method, seed=0).expected_count()
    assert float(count["estimate"]) == pytest.approx(500, rel=0.1)


def likelihood_at(filter, data, values):
    """The model's log likelihood with its gradient, and the form."""
    form = form_of(filter, data)
    with pm.Model():
        unknown = {name: pt.as_tensor(value).type() for name, value in values.items()}
        marginal = form.log_likelihood(unknown)
    program = density_program(marginal, {unknown[name]: v.shape for name, v in values.items()})
    point = np.hstack(list(values.values()))
    moved = program(point + 1e-5 * np.vstack([np.diag(point), -np.diag(point)]))[:, 0]
    (found,) = program(point)
    differences = (moved[: point.size] - moved[point.size :]) / (2e-5 * point)
    assert found[1:] == pytest.approx(differences, rel=1e-3, abs=1e-3)
    return found[0], form


@pytest.mark.parametrize("bins", [None, 40])
def test_the_switching_kernel_is_the_filters_likelihood(events, bins):
    data = events.bin(bins) if bins else events
    values = {"rates": np.array([0.5, 2, 6.0]), "switching": np.arange(1, 7) / 20}
    found, _ = likelihood_at(F.MarkovSwitching(states=3), data, values)
    likelihood = F.MarkovSwitching(states=3).likelihood(data)
    model = likelihood.model(np.log(np.hstack(list(values.values()))))
    assert found == pytest.approx(model.expected(likelihood.steps).log_likelihood, abs=1e-9)


@pytest.mark.parametrize(("smoothness", "level_sd"), [(0.5, 0), (1.5, 0.7), (2.5, 0)])
def test_the_gaussian_kernel_is_the_filters_likelihood(events, smoothness, level_sd):
    values = {"level": np.array(2.0), "sd": np.array(1.3), "timescale": np.array(4.0)}
    filter = F.LogGaussian(smoothness=smoothness, level_sd=level_sd)
    found, form = likelihood_at(filter, events, values)
    assert found == pytest.approx(form._cells(np.log(list(values.values()))), abs=1e-5)
