import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayespp as bp
from bayespp._arviz import to_groups
from bayespp.models import Deconvolution
from bayespp.models._backend._graph import evaluate, interpreted

LATE = stats.gamma(4, -0.04, 0.025)
T = (np.arange(100) + 0.5) / 100
QUICK = {"chains": 2, "draws": 200, "tune": 200, "target_accept": 0.95, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")


def peak(t):
    return 0.5 + 3 * np.exp(-(((t - 0.4) / 0.07) ** 2))


def simulate(n, **settings):
    return bp.simulate.noisy(lambda t: n * peak(t), LATE, seed=0, **settings)


def at_a_point(model, outputs, seed=0):
    """Graphs of a model's variables, at a random point of the sampler's space."""
    rng = np.random.default_rng(seed)
    with interpreted():
        point = {k: v + rng.normal(0, 0.3, np.shape(v)) for k, v in model.initial_point(0).items()}
        outputs = model.replace_rvs_by_values(outputs)
        return model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")(point)


@pytest.mark.parametrize("shift", ["event", "trial"])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("noisy", [False, True])
def test_likelihood_matches_quadrature(shift, boundary, noisy):
    edges = np.array([0, 0.13, 0.3, 0.38, 0.5, 0.77, 1])
    exposure = np.array([[1.0] * 6, [2, 0, 1, 1, 0.5, 1], [1] * 6])
    counts = np.random.default_rng(0).poisson(40 * np.diff(edges) * exposure * peak(edges[1:]))
    data = bp.Counts(counts, edges, exposure=exposure)
    method = Deconvolution(LATE, shift, boundary, harmonics=3, overdispersion=noisy)
    model, plan = method.build(data), method._plan(data)
    extra = model["overdispersion"] if noisy else 0 * model["intercept"]
    growth = model["dispersion_growth"] if noisy and shift == "event" else 0 * extra
    found, coefficients, intercept, extra, growth = at_a_point(
        model, [model.observedlogp, model["coefficient"], model["intercept"], extra, growth]
    )
    fine = (np.arange(400) + 0.5) / 400
    sources = edges[:-1, None] + np.diff(edges)[:, None] * T - LATE.ppf(fine)[:, None, None]
    shape = np.exp(plan.basis.functions.evaluate(coefficients, sources.ravel()))
    sizes = exposure * np.diff(edges)
    means = shape.reshape(sources.shape).mean(axis=2)[:, None] * sizes  # by shift, trial and bin
    means *= np.exp(intercept) * sizes.sum() / means.mean(axis=0).sum()
    usual = sizes * (counts.sum() + 0.5) / sizes.sum()
    if shift == "event":
        counts, means = counts.sum(axis=0), means.mean(axis=0).sum(axis=0)
        usual = means / (1 - growth + growth * means * counts.size / (counts.sum() + 0.5))
    with np.errstate(all="ignore"):
        law = (
            stats.nbinom(usual / extra, usual / (usual + extra * means))
            if noisy
            else stats.poisson(means)
        )
        scores = np.where(means > 0, law.logpmf(counts), 0)
    if shift == "trial":
        scores = special.logsumexp(scores.sum(axis=2), axis=0) - np.log(400)
    assert found == pytest.approx(scores.sum(), abs=0.05)
    rate = np.exp(plan.design @ coefficients)
    rate *= np.exp(intercept) / (plan.counts.visibility @ rate) * sizes.sum() / (counts.sum() + 0.5)
    law, rng = plan.counts.blur.taps[0], np.random.default_rng(0)
    after = plan.counts.pointwise(rate, law, extra, rng, growth)
    assert after["log_likelihood"].sum() == pytest.approx(found, abs=1e-4)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_change_of_variables_is_exact(boundary):
    events = simulate(300, shift="trial", trials=6, boundary=boundary)
    model = Deconvolution(LATE.rvs(50, 0), "trial", boundary, harmonics=4).build(events)
    variable = model["coefficient"]
    transform = model.rvs_to_transforms[variable]
    given = list(map(pt.as_tensor, at_a_point(model, list(variable.owner.inputs[-13:]))))
    z = np.random.default_rng(0).normal(0, 2, given[0].data.size)
    steps = 1e-5 * np.eye(z.size)

    def value(z):
        return evaluate(transform.backward(z, *given))

    with interpreted():
        jacobian = np.array([value(z + step) - value(z - step) for step in steps]) / 2e-5
        assert np.abs(value(z) + value(-z) - 2 * value(0 * z)).max() > 1e-3  # it does bend
        np.testing.assert_allclose(transform.forward(value(z), *given).eval(), z, atol=1e-8)
        stated = transform.log_jac_det(z, *given).eval()
    assert stated == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


def check_recovery(fit, truth):
    blurred = bp.fit(fit.data, bp.estimators.Projection())
    assert ((fit.rate(T) - truth) ** 2).mean() < 0.15 * ((blurred.rate(T) - truth) ** 2).mean()
    band = fit.band(T)
    assert ((band["lower"] < truth) & (truth < band["upper"])).mean() > 0.9


def test_event_shifts_with_a_sample_of_durations_a_gap_and_datetimes(tmp_path):
    import arviz as az

    events, sample = simulate(4000, window=[(0, 0.7), (0.8, 1)]), LATE.rvs(500, 0)
    plain = bp.fit(events, Deconvolution(sample, **QUICK), seed=0)
    check_recovery(plain, 4000 * peak(T))
    seen = T[(T < 0.7) | (T > 0.8)]
    blurred = np.mean([peak(seen - error) for error in LATE.ppf(T)], axis=0)
    draws = plain.curve.recorded().draws(seen, 400, np.random.default_rng(0)) / 4000
    assert np.abs((draws.mean(axis=0) - blurred) / draws.std(axis=0)).max() < 4
    assert np.median(draws.std(axis=0) / blurred) < 0.1
    start = pd.Timestamp("2024-05-01", tz="Europe/Paris")
    window = [tuple(start + pd.to_timedelta(ends, "D")) for ends in events.window]
    dated = bp.Events(start + pd.to_timedelta(events.times, "D"), window)
    fit = bp.fit(dated, Deconvolution(pd.to_timedelta(sample, "D"), **QUICK), seed=0)
    np.testing.assert_allclose(fit.rate(start + pd.to_timedelta(T, "D")), plain.rate(T), rtol=0.1)
    assert az.loo(fit.idata, pointwise=True).pareto_k.dims == ("bin",)
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").band().equals(fit.band())


def test_trial_shifts_are_recovered():
    rng = np.random.default_rng(0)
    shifts = LATE.rvs(30, rng)
    trials = [bp.simulate.poisson(lambda t, s=s: 80 * peak(t - s), seed=rng).times for s in shifts]
    fit = bp.fit(
        bp.Events.from_trials(trials, (0, 1)), Deconvolution(LATE, "trial", **QUICK), seed=0
    )
    check_recovery(fit, 80 * peak(T))
    found = fit.details
    assert np.corrcoef(found["trial_shift"], shifts)[0, 1] > 0.95
    assert (
        (found["trial_shift_lower"] <= shifts) & (shifts <= found["trial_shift_upper"])
    ).mean() > 0.85
    assert fit.groups["log_likelihood"]["counts"].dims == ("chain", "draw", "trial")
    assert fit.groups["posterior_predictive"]["counts"].dims == ("chain", "draw", "trial", "bin")


@pytest.mark.parametrize("shift", ["event", "trial"])
@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_prior_draws_are_plausible_in_any_unit(shift, scale):
    events = simulate(100, trials=2)
    events = bp.Events.from_trials([scale * events.of_trial(i) for i in range(2)], (0, scale))
    draws = Deconvolution(stats.norm(0, 0.05 * scale), shift).prior_predictive(events, n=40, seed=0)
    totals = to_groups(draws)["prior_predictive"]["counts"].to_numpy().reshape(40, -1).sum(axis=1)
    assert 0.4 < np.median(totals) / len(events) < 2.5


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: bp.fit(simulate(50), Deconvolution(LATE, "trial")), "several trials"),
        (lambda: bp.fit(simulate(50), Deconvolution(stats.norm(0, 60))), "data's unit"),
        (lambda: bp.fit(bp.Points([(0, 0)], [(0, 1)] * 2), Deconvolution(LATE)), "time alone"),
        (lambda: Deconvolution(LATE, priors={"slope": 1}), "no prior 'slope'"),
        (lambda: Deconvolution(LATE, harmonics=10**6), "harmonics"),
        (lambda: bp.models.Trend() + Deconvolution(LATE), "term"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
