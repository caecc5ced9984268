import numpy as np
import pytest
from scipy import stats

import bayespp as bp
from bayespp.estimators import Renewal


def rate(t):
    return 10 + 6 * np.sin(t)


def test_the_purkinje_cell_has_its_known_shape_and_a_narrow_band(shared_csv):
    spikes = bp.Events(shared_csv("spikes_purkinje.csv")["time"], (0, 300))
    with pytest.warns(bp.DataWarning, match="1 silence"):
        constant = bp.fit(spikes, Renewal(rate="constant"), seed=0).summary()
    assert constant.loc["shape", "estimate"] == pytest.approx(37.03, abs=0.02)
    relative = constant.loc["rate", "sd"] / constant.loc["rate", "estimate"]
    assert relative == pytest.approx((37.03 * len(spikes)) ** -0.5, rel=0.01)
    with pytest.warns(bp.DataWarning, match="2 silences"):
        band = bp.fit(spikes, Renewal(), seed=0).band()
    assert float((band["upper"] - band["lower"]).mean()) < 0.06 * 7.5


@pytest.mark.parametrize(
    ("law", "shape", "given"),
    [
        ("gamma", 0.6, None),
        ("inverse_gaussian", 8, None),
        ("gamma", 8, bp.estimators.LogLinear(period=2 * np.pi, harmonics=3)),
    ],
)
def test_the_shape_and_a_moving_rate_are_recovered(law, shape, given):
    events = bp.simulate.renewal(rate, shape, [(0, 3), (3.5, 10)], law=law, trials=15, seed=0)
    fit, at = bp.fit(events, Renewal(law, given), seed=0), np.linspace(0, 10, 100)
    row, band = fit.summary().loc["shape"], fit.band(at, 0.99)
    assert abs(row["estimate"] - shape) < 3 * row["sd"] < 0.15 * shape
    assert ((band["lower"] < rate(at)) & (rate(at) < band["upper"])).mean() > 0.9
    assert float((band["upper"] - band["lower"]).mean()) < 7 / np.sqrt(shape)


def test_forecasts_and_tracking_know_how_long_the_silence_has_lasted():
    t = bp.simulate.renewal(1.0, 10.0, (0, 3000), seed=0).t
    end = t[-1] + 0.7
    fit = bp.fit(bp.Events(t, (0, end)), Renewal(rate="constant"), seed=0)
    level, shape = fit.summary()["estimate"]
    law = stats.gamma(shape, scale=1 / shape / level)
    assert float(fit.forecast(0.3)["probability"][0]) == pytest.approx(
        1 - law.sf(1) / law.sf(0.7), abs=0.03
    )
    soon = float(fit.forecast(0.2)["estimate"][0])
    assert soon == pytest.approx(1 - law.sf(0.9) / law.sf(0.7), abs=0.03)
    counts = fit.predict([0, 50], seed=0)
    assert float(counts.mean()) == pytest.approx(50 * level, rel=0.01)
    assert float(counts.var()) == pytest.approx(50 * level / shape + 1 / 6, rel=0.2)
    ages = np.array([0.3, 0.6])
    hazard = bp.track(fit.data, fit.method, seed=0).rate(t[-1] + ages)
    np.testing.assert_allclose(hazard, law.pdf(ages) / law.sf(ages), rtol=1e-6)


def test_ties_from_rounding_are_spread():
    t = bp.simulate.renewal(1.0, 2.0, (0, 2000), seed=0).t
    fit = bp.fit(bp.Events(np.floor(t * 10) / 10, (0, 2000)), Renewal(rate="constant"), seed=0)
    assert "spread" in fit.notes[0]
    assert fit.summary().loc["shape", "estimate"] == pytest.approx(2, rel=0.1)
