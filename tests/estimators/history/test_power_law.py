import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.estimators import PowerLaw


def test_crow_amsaa_has_its_closed_form_and_extrapolates():
    events = bp.simulate.poisson(lambda t: 30 * (t - 5) ** -0.4, (5.0001, 105), seed=0)
    fit, n = bp.fit(bp.Events(events.t, (5, 105)), PowerLaw(), seed=0), len(events)
    beta, row = n / np.log(100 / (events.t - 5)).sum(), fit.summary().loc["exponent"]
    assert (row["estimate"] + 1, row["sd"]) == pytest.approx((beta, beta / np.sqrt(n)), rel=1e-4)
    value = n * np.log(n * beta / 100**beta) + (beta - 1) * np.log(events.t - 5).sum() - n
    assert float(fit.details["log_likelihood"]) == pytest.approx(value)
    whole = fit.expected_count()
    assert float(whole["estimate"]) == pytest.approx(n)
    assert float(whole["upper"] - whole["lower"]) == pytest.approx(3.92 * np.sqrt(n), rel=0.08)
    assert float(fit.forecast(100)["estimate"][0]) == pytest.approx(n * (2**beta - 1), rel=1e-5)
    assert float(fit.predict([105, 205], seed=0).mean()) == pytest.approx(
        n * (2**beta - 1), rel=0.02
    )


def test_valve_seats(shared_csv):
    table = shared_csv("valve_seats.csv")
    ends = {
        engine: (0, days)
        for engine, days in table.loc[table["event"] == 0, ["engine", "days"]].values
    }
    events = bp.Events.from_frame(table[table["event"] == 1], "days", trial="engine", windows=ends)
    scale, exponent, _ = bp.fit(events, PowerLaw(), seed=0).summary()["estimate"]
    beta = exponent + 1
    assert (beta, (beta / scale) ** (1 / beta)) == pytest.approx((1.39958, 553.64), rel=1e-5)


def test_ridgecrest(shared_csv):
    times = pd.to_datetime(
        shared_csv("quakes_ridgecrest_2019.csv")["time"], utc=True, format="ISO8601"
    )
    start = pd.Timestamp("2019-07-06 03:19:53", tz="UTC")
    events = bp.Events(times, (start, start + pd.Timedelta(days=7)))
    found = bp.fit(events, PowerLaw(offset=None), seed=0).summary()["estimate"]
    np.testing.assert_allclose(found, [183.43, -0.6488, 0.07396], rtol=1e-4)
    fixed = bp.fit(events, PowerLaw(pd.Timedelta(days=0.07396)), seed=0).summary()["estimate"]
    np.testing.assert_allclose(fixed, found, rtol=1e-4)


def test_intervals_of_a_learned_offset_cover_across_a_gap():
    truth, hits = np.array([60, -1.2, 0.1]), []
    for seed in range(40):
        window = [(0, 1), (3, 20)]
        events = bp.simulate.poisson(lambda t: 60 * (t + 0.1) ** -1.2, window, bound=951, seed=seed)
        table = bp.fit(events, PowerLaw(None), seed=0).summary()
        hits.append((table["estimate"] - truth) / table["sd"])
    assert np.abs(np.mean(hits, axis=0)).max() < 0.55
    np.testing.assert_allclose(np.std(hits, axis=0), 1, atol=0.35)


def test_dates_count_from_the_middle_of_their_day():
    t = 60 * np.random.default_rng(0).random(3000) ** (1 / 1.5)
    exact, dated = (PowerLaw().fit(bp.Events(x, (0, 60))).summary() for x in (t, np.floor(t)))
    assert dated["estimate"]["exponent"] == pytest.approx(exact["estimate"]["exponent"], abs=0.012)


def test_what_it_cannot_take():
    with pytest.raises(ValueError, match="window's start"):
        PowerLaw().fit(bp.Events([0, 0.31, 1.7], (0, 2)))
    with pytest.raises(ValueError, match="Structural"):
        PowerLaw().fit(bp.Counts([1, 2]))
    with pytest.raises(ValueError, match="above zero"):
        PowerLaw(-1)
