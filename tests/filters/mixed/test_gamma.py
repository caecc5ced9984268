import numpy as np
import pytest
from scipy import stats

import bayespp as bp

GammaPoisson = bp.filters.GammaPoisson


def test_the_posterior_is_krickebergs_3_7():
    events = bp.Events.from_trials([[1, 2, 8], [], [9]], window=[(0, 3), (7, 10)])
    law, filter = stats.gamma(2.5 + 4, scale=1 / (0.5 + 18)), GammaPoisson(2.5, 0.5)
    fit = bp.fit(events, filter)
    assert fit.rate([0, 5, 99]).values == pytest.approx(law.mean())
    assert float(fit.details["median"]) == pytest.approx(law.median())
    assert fit.band(5, 0.9).to_pandas().tolist() == pytest.approx(law.interval(0.9))
    assert float(fit.expected_count(0, 4)["upper"]) == pytest.approx(4 * law.ppf(0.975))
    assert filter.posterior(events).std() == pytest.approx(law.std())
    expected = stats.nbinom.pmf(range(5), 6.5, 18.5 / 21.5)
    assert filter.predictive(events, 3).pmf(range(5)) == pytest.approx(expected)


def test_forgetting_weighs_events_and_exposure_by_age():
    t, decay = np.array([0.5, 2.0, 2.0, 7.5]), np.log(2) / 3
    fit = bp.track(bp.Events(t, (0, 10)), GammaPoisson(2, 0.5, half_life=3))
    for now in (0.2, 2.0, 5.0, 10.0):
        shape = 2 + np.exp(-decay * (now - t[t < now])).sum()
        assert float(fit.rate(now)) == pytest.approx(shape / (0.5 - np.expm1(-decay * now) / decay))


def test_bands_cover_a_drifting_level():
    filter, t = GammaPoisson(3, 0.5, half_life=2), np.linspace(0, 1500, 6000)
    events, path = bp.simulate.gamma_poisson(3, 0.5, (0, 1500), half_life=2, seed=0)
    errors = []
    for use in (bp.track, bp.fit):
        fit = use(events, filter)
        band = fit.band(t)
        assert 0.93 < ((band["lower"] <= path(t)) & (path(t) <= band["upper"])).mean() < 0.97
        errors.append(float(((fit.rate(t) - path(t)) ** 2).mean()))
    assert errors[1] < 0.8 * errors[0]


@pytest.mark.parametrize(
    "data", [bp.Events([1, 2, 2.5, 9], (0, 10)), bp.Counts([3, 9, np.nan, np.nan, 1])]
)
def test_joint_draws_have_the_stated_moments(data):
    fit, t = bp.fit(data, GammaPoisson(2, 1, half_life=2)), [0.3, 2.2, 3.7, 5, 14]
    draws = fit.draws(t, n=2000, seed=0)[0]
    assert draws.mean("draw").values == pytest.approx(fit.rate(t).values, rel=0.05)
    assert draws.quantile(0.9, "draw").values == pytest.approx(fit.band(t, 0.8)["upper"], rel=0.07)


@pytest.mark.parametrize("bad", [{"shape": 0}, {"rate": np.inf}, {"half_life": "soon"}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        GammaPoisson(**{"shape": 1, "rate": 1} | bad)
