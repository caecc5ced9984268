from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import bayespp as bp
from bayespp.questions._effect import Split, _placebo_variance


def test_the_seat_belt_law_lowered_drivers_by_a_fifth(drivers):
    found = bp.effect(drivers, "1983-02-01", seed=0)
    assert found["observed"] == drivers.values[-23:].sum()
    assert 0.76 < found["estimate"] < 0.85 and found["lower"] > 0.6 and found["upper"] < 1
    assert found["estimate"] == found["observed"] / found["expected"]
    assert found.attrs["end"] == "1985-01-01 00:00:00"
    assert f"{float(found['estimate']):.3g}" in bp.plot_answer(drivers, found).texts[0].get_text()


def test_nothing_happened_to_the_bank_in_july(bank):
    found = bp.effect(bank(), "2003-07-01", seed=0)
    assert found["observed"] == 2_654_950
    assert 0.8 < found["lower"] < 1 < found["upper"] < 1.25


def test_the_interval_holds_the_true_ratio_under_correlated_noise(daily):
    rng, hits = np.random.default_rng(0), 0
    for ratio in [1, 0.6] * 6:
        data = daily(rng, np.where(np.arange(140) < 120, 1, ratio), sd=0.2, rho=0.7)
        found = bp.effect(data, data.edges[120], seed=0)
        hits += bool(found["lower"] < ratio < found["upper"])
        assert found["upper"] / found["lower"] < 4
    assert hits >= 10


@pytest.mark.filterwarnings("error::bayespp._checks.DataWarning")
def test_the_future_has_no_say_in_what_is_expected(daily):
    data = daily(np.random.default_rng(0), np.ones(100), tz="America/New_York")
    counts = data.values * np.where(np.arange(100) < 80, 1, 3)
    first, second = (
        bp.effect(d, "2022-03-24", "2022-04-03", seed=0)
        for d in (data, bp.Counts(counts, data.edges))
    )
    assert first["expected"] == second["expected"]
    assert second["observed"] == 3 * first["observed"] == counts[80:90].sum()
    assert bp.plot_answer(data, first).has_data()


@pytest.mark.parametrize("observed", [0, 4])
def test_with_a_known_mean_the_interval_is_garwoods(monkeypatch, observed):
    monkeypatch.setattr(Split, "means", lambda self, rng: np.full((4000, 1), 10.0))
    found = bp.effect(bp.Counts([10] * 5 + [observed]), 5, seed=0)
    exact = np.nan_to_num(stats.gamma.ppf([0.025, 0.975], [observed, observed + 1])) / 10
    np.testing.assert_allclose([found["lower"], found["upper"]], exact, rtol=0.04)


def test_placebos_measure_a_random_walk_and_not_seasons_or_poisson_noise():
    rng, n = np.random.default_rng(0), 20_000
    season, steps = np.resize([0.0, 1, 2], n), rng.normal(0, 0.005, n)

    def variance(level):
        past = SimpleNamespace(
            counts=rng.poisson(50 * np.exp(level + season)),
            exposure=np.ones(n),
            edges=np.arange(n + 1.0),
            log_factor=lambda: season,
        )
        return _placebo_variance(past, 20)

    assert variance(steps.cumsum()) == pytest.approx(2 / 3 * 20 * 0.005**2, rel=0.25)
    assert variance(0) < 0.2 * 20 * 0.005**2


def test_a_wandering_past_widens_the_interval(drivers, monkeypatch):
    def width():
        found = bp.effect(drivers, "1983-02-01", seed=0)
        return np.log(float(found["upper"] / found["lower"]))

    widened = width()
    monkeypatch.setattr("bayespp.questions._effect._PLACEBO", 0)
    assert 1.1 < widened / width() < 1.6


def test_gaps_exposures_events_and_trials():
    rng = np.random.default_rng(0)
    people = np.linspace(1, 3, 100)
    counts = rng.poisson(500 * people).astype(float)
    counts[85:95] = np.nan
    events = bp.simulate.poisson(500.0, [(0, 85), (95, 100)], seed=0)
    trials = bp.simulate.poisson(50.0, [(0, 85), (95, 100)], trials=10, seed=0)
    for data in (bp.Counts(counts, exposure=people), events, trials):
        assert float(bp.effect(data, 80, seed=0)["estimate"]) == pytest.approx(1, abs=0.06)


def test_a_bin_that_the_date_cuts_is_left_out(drivers):
    with pytest.warns(bp.DataWarning, match="1983-01-01.* left out"):
        found = bp.effect(drivers, "1983-01-15", seed=0)
    assert found["observed"] == drivers.values[-23:].sum()
    assert found.attrs["start"] == "1983-02-01 00:00:00"


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        (["1960-01-01"], "data before and after"),
        (["1985-01-01"], "data before and after"),
        (["1969-03-01"], "2 bins before"),
        (["1980-01-01", "1979-01-01"], "after the start"),
        (["1980-01-01", "1990-01-01"], "within the data"),
    ],
)
def test_bad_dates(drivers, ends, message):
    with pytest.raises(ValueError, match=message):
        bp.effect(drivers, *ends)
