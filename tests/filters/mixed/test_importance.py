import numpy as np
import pytest
from scipy import special, stats

import bayespp as bp

Importance = bp.filters.Importance
EVENTS = bp.Events([0.6, 0.8, 0.9, 1.9], window=(0, 2))


def test_listed_rates_get_the_weights_of_3_3():
    fit = bp.fit(EVENTS, Importance([3.0, lambda t: 2 * t, np.exp], weights=[1, 2, 3]))
    t = EVENTS.times
    joint = np.array(
        [3**4 * np.exp(-6), np.prod(2 * t) * np.exp(-4), np.exp(t.sum() + 1 - np.e**2)]
    )
    joint *= np.array([1, 2, 3]) / 6
    assert fit.details["weight"].values == pytest.approx(joint / joint.sum(), rel=1e-4)
    assert float(fit.details["log_evidence"]) == pytest.approx(np.log(joint.sum()), rel=1e-5)
    assert float(fit.rate(1)) == pytest.approx(joint @ [3, 2, np.e] / joint.sum(), rel=1e-4)


def test_bins_are_weighed_by_their_integrals():
    fit = bp.fit(bp.Counts([1, 5]), Importance([3.0, lambda t: 3 * t**2]))
    logs = stats.poisson.logpmf([1, 5], [[3, 3], [1, 7]]).sum(axis=1)
    assert fit.details["weight"].values == pytest.approx(special.softmax(logs), rel=1e-4)


@pytest.mark.parametrize("use", [bp.fit, bp.track])
@pytest.mark.parametrize("prior", [stats.gamma(3, scale=0.5), lambda rng: rng.gamma(3, 0.5)])
def test_a_simulated_gamma_prior_gives_the_closed_form(use, prior):
    found = use(EVENTS, Importance(prior, draws=20_000), seed=0)
    exact, t = use(EVENTS, bp.filters.GammaPoisson(3, 2)), [0.1, 1, 2]
    assert found.rate(t).values == pytest.approx(exact.rate(t).values, rel=0.02)
    assert found.band(t).to_dataarray().values == pytest.approx(
        exact.band(t).to_dataarray(), rel=0.05
    )


def test_a_small_effective_sample_warns():
    filter, t = Importance(stats.expon(), draws=500), np.linspace(0, 10, 200)
    with pytest.warns(bp.ConvergenceWarning, match="effective sample size"):
        assert "effective" in bp.fit(bp.Events(t, (0, 10)), filter, seed=0).notes[0]
    with pytest.warns(bp.ConvergenceWarning, match="effective sample size") as caught:
        filter.stream(0).update(t[:100]).update(t[100:])
    assert len(caught) == 1


def test_functions_reach_only_as_far_as_asked():
    with pytest.raises(ValueError, match="outside the window"):
        bp.fit(EVENTS, Importance([np.exp])).rate(3)
    fit = bp.fit(EVENTS, Importance([np.exp], until=4))
    assert float(fit.rate(3)) == pytest.approx(np.e**3, rel=1e-4)
    with pytest.raises(ValueError, match="later `until`"):
        fit.rate(5)


@pytest.mark.parametrize(
    ("prior", "message"),
    [([0.0], "none could give"), ([-1.0], "at least 0"), ("gamma", "list of rates")],
)
def test_bad_priors_are_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        bp.fit(EVENTS, Importance(prior))
