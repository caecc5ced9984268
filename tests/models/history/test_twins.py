import numpy as np
import pytest
from scipy import stats

import bayespp as bp

pytestmark = pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning")  # short chains
SHORT = {"chains": 1, "tune": 120, "draws": 200, "progressbar": False}


def test_the_posterior_and_pointwise_likelihood_are_those_of_a_direct_sum():
    events = bp.simulate.hawkes(1.0, 0.5, 3.0, (0, 30), seed=1)
    t, prior = events.t, stats.uniform(0, 1.5)
    priors = {"background": 1.0, "decay": 3.0, "branching": prior}
    model = bp.models.Hawkes(background="constant", priors=priors, **SHORT | {"draws": 800})
    fit, lags = bp.fit(events, model, seed=0), np.subtract.outer(t, t)
    fading = np.exp(-3 * lags.clip(min=0))

    def pointwise(branching):
        ends = np.append(t[:-1], 30)
        spent = ends - branching * np.expm1(-3 * np.subtract.outer(ends, t).clip(min=0)).sum(axis=1)
        return np.log1p(3 * branching * (fading * (lags > 0)).sum(axis=1)) - np.diff(
            spent, prepend=0
        )

    grid = np.linspace(0, 1.5, 301)
    weights = np.exp([pointwise(x).sum() for x in grid])
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    row = fit.summary().loc["branching"]
    assert abs(row["estimate"] - mean) < 0.25 * sd and row["sd"] == pytest.approx(sd, rel=0.2)
    drawn = float(fit.groups["posterior"]["branching"][0, 7])
    np.testing.assert_allclose(fit.groups["log_likelihood"]["times"][0, 7], pointwise(drawn))


@pytest.mark.parametrize("background", [None, bp.models.Trend()])
def test_a_moving_background_is_sampled_with_the_triggering(background, tmp_path):
    events = bp.simulate.hawkes(lambda t: np.exp(t / 100 - 1), 0.4, 10.0, (0, 250), seed=0)
    fit = bp.fit(events, bp.models.Hawkes(background=background, **SHORT), seed=0)
    assert fit.summary().loc["branching", "estimate"] == pytest.approx(0.4, abs=0.1)
    at = np.array([50, 125, 200])
    np.testing.assert_allclose(fit.terms["background"].rate(at), np.exp(at / 100 - 1), rtol=0.3)
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").forecast(2).equals(fit.forecast(2))


def test_renewal_agrees_with_its_estimator():
    events = bp.simulate.renewal(
        2.0, 6.0, [(0, 20), (25, 40)], law="inverse_gaussian", trials=5, seed=0
    )
    fit = bp.fit(events, bp.models.Renewal("inverse_gaussian", "constant", **SHORT), seed=0)
    best = bp.fit(events, bp.estimators.Renewal("inverse_gaussian", "constant"), seed=0)
    table, known = fit.summary(), best.summary()
    assert (abs(table["estimate"] - known["estimate"]) < 0.6 * known["sd"]).all()
    highest = fit.groups["log_likelihood"]["times"].sum("event").max()
    assert -0.2 < float(highest - best.details["log_likelihood"]) < 1e-6


def test_the_prior_predictive_simulates_cascades():
    priors = {"background": stats.lognorm(0.01, scale=2), "branching": 0.5, "decay": 20.0}
    model = bp.models.Hawkes(background="constant", priors=priors)
    draws = model.prior_predictive(bp.simulate.poisson(1.0, (0, 50), seed=0), n=100, seed=0)
    assert float(draws["prior_predictive"]["counts"].sum("bin").mean()) == pytest.approx(
        200, rel=0.06
    )


def test_refusals():
    events = bp.simulate.poisson(50.0, seed=0)
    with pytest.raises(ValueError, match="no prior 'offset'"):
        bp.models.Hawkes(priors={"offset": 1})
    with pytest.raises(ValueError, match="GammaMixed"):
        bp.models.Hawkes(background=bp.models.Trend() + bp.models.GammaMixed()).build(events)
    with pytest.raises(ValueError, match="Structural"):
        bp.models.Renewal().build(bp.Counts([1, 2]))
