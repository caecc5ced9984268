import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import i0

import bayespp as bp

CyclicTrend = bp.estimators.CyclicTrend


def mangku(t):
    return np.exp(np.cos(2 * np.pi * t / 5)) + 0.05 * t


def wave(t):
    return 12 + 8 * np.cos(2 * np.pi * t / 5) + 3 * np.sin(4 * np.pi * t / 5) + 0.05 * t


@pytest.fixture(scope="module")
def events():
    return bp.simulate.poisson(wave, (0, 203), seed=1)


def estimates(data, method):
    return bp.fit(data, method).summary()["estimate"].to_numpy()


def errors_in_sd(fit, **truth):
    table = fit.summary().loc[list(truth)]
    return np.abs(table["estimate"] - list(truth.values())) / table["sd"]


def test_equations_2_1_2_2_and_3_2(events):
    k, log = events.t // 5, np.log(203 / 5)
    slope = 2 * len(events) / 203**2
    theta = (1 / k[k > 0]).sum() / 5 / log - slope * (2.5 + 203 / log)
    gamma = np.euler_gamma
    corrected = theta + ((2 - gamma) * theta - (gamma / 2 - 1) * 5 * slope) / log
    np.testing.assert_allclose(estimates(events, CyclicTrend(5, "plain")), [theta, slope])
    np.testing.assert_allclose(estimates(events, CyclicTrend(5, "corrected")), [corrected, slope])


def test_the_papers_example_where_likelihood_has_least_error():
    rng, edges = np.random.default_rng(0), np.linspace(0, 1000, 1601)
    expected = mangku(np.linspace(0, 1000, 16000, endpoint=False) + 1 / 32).reshape(-1, 10) / 16
    records = [bp.Counts(rng.poisson(expected.sum(axis=1)), edges) for _ in range(30)]
    squares = {}
    for method in ("plain", "corrected", "ml"):
        tables = [bp.fit(data, CyclicTrend(5, method, harmonics=2)).summary() for data in records]
        theta, sd = np.array([table.loc["theta", ["estimate", "sd"]] for table in tables]).T
        squares[method] = np.mean((theta - i0(1)) ** 2)
        bias, variance = 0, theta.var(ddof=1)
        if method != "ml":
            bias, variance = bp.theory.cyclic_trend_moments(
                i0(1), 0.05, 5, 1000, method=method, exact=True
            )
        assert theta.mean() - i0(1) == pytest.approx(bias, abs=3 * np.sqrt(variance / 30))
        assert sd.mean() == pytest.approx(np.sqrt(variance), rel=0.3 if method == "ml" else 0.1)
    assert squares["ml"] < squares["corrected"] < squares["plain"]


def test_bands_cover_the_rate_a_forecast_and_the_cycle():
    at, inside = np.linspace(0, 130, 53), []
    for seed in range(25):
        fit = bp.fit(bp.simulate.poisson(wave, (0, 100), seed=seed), CyclicTrend(5))
        band, shape = fit.band(at), fit.details
        cycle = wave(shape["phase"]) - 0.05 * shape["phase"]
        inside.append(
            [
                ((band["lower"] < wave(at)) & (wave(at) < band["upper"])).mean(),
                ((shape["lower"] < cycle) & (cycle < shape["upper"])).mean(),
            ]
        )
    assert np.mean(inside, axis=0) == pytest.approx(0.95, abs=0.04)


def test_the_terms_add_up_and_the_total_is_the_count(events):
    fit, at = bp.fit(events, CyclicTrend(5)), [0, 17.2, 250]
    np.testing.assert_allclose(sum(term.rate(at) for term in fit.terms.values()), fit.rate(at))
    count = fit.expected_count()
    assert float(count["estimate"]) == pytest.approx(len(events), rel=1e-3)
    assert count["upper"] - count["lower"] == pytest.approx(3.92 * len(events) ** 0.5, rel=0.02)


@pytest.mark.parametrize("method", ["ml", "plain", "corrected"])
def test_shifting_and_rescaling_time(events, method):
    moved = bp.Events(1.7e9 + 60 * events.t, (1.7e9, 1.7e9 + 60 * 203))
    np.testing.assert_allclose(
        estimates(moved, CyclicTrend(300, method)) * [60, 3600],
        estimates(events, CyclicTrend(5, method)),
        rtol=5e-3,
    )


@pytest.mark.parametrize("method", ["ml", "plain"])
def test_gaps_trials_folds_and_bins_keep_the_scale(events, method):
    method = CyclicTrend(5, method)
    theta, slope = estimates(events, method)
    for data in (
        bp.Events(events.t, [(0, 40), (62.3, 203)], outside="drop"),
        bp.Events.from_trials([events.t[::2], events.t[1::2]] * 2, (0, 203))._replace(fraction=0.5),
        events.deal(5, np.random.default_rng(0))[0][0],
        events.bin(1.0),
    ):
        assert errors_in_sd(bp.fit(data, method), theta=theta, slope=slope).max() < 2


@pytest.mark.parametrize(
    "rate",
    [wave, lambda t: 2 + 30.0 * (t % 5 < 0.4), lambda t: 9 + 0.1 * t + 4 * np.sin(t * 1.2566371)],
)
def test_an_unknown_period_is_found(rate):
    fit = bp.fit(bp.simulate.poisson(rate, (0, 200), seed=2), CyclicTrend())
    assert errors_in_sd(fit, period=5).max() < 3.5
    assert fit.summary().loc["period", "sd"] < 0.01


def test_a_period_is_found_among_gaps_and_its_own_harmonics():
    starts = np.array([day + hour / 24 for day in range(40) for hour in range(7, 21)])
    rate = 5000 + 3000 * np.cos(6 * np.pi * starts) + 900 * np.cos(2 * np.pi * starts)
    data = bp.Counts(np.random.default_rng(0).poisson(rate), starts=starts, width=1 / 24)
    with pytest.warns(bp.DataWarning, match="42% was never observed"):
        assert errors_in_sd(bp.fit(data, CyclicTrend()), period=1).max() < 3


def test_phases_never_observed_get_a_wide_band_and_spoil_no_others():
    events = bp.simulate.poisson(lambda t: 50 * wave(t), (0, 100), seed=0)
    data = bp.Events(events.t, [(t, t + 3) for t in range(0, 100, 5)], outside="drop")
    with pytest.warns(bp.DataWarning, match="40% was never observed"):
        fit = bp.fit(data, CyclicTrend(5))
    at = 50 + np.arange(0.1, 5, 0.2)
    band, true = fit.band(at, 0.999), 50 * wave(at)
    assert ((band["lower"] < true) & (true < band["upper"])).all()
    np.testing.assert_allclose(fit.rate(at[:15]), true[:15], rtol=0.1)
    assert errors_in_sd(fit, theta=600).max() < 1


def test_noise_is_not_passed_off_as_a_cycle():
    with pytest.warns(bp.DataWarning, match="No cycle stands out"):
        bp.fit(bp.simulate.poisson(5.0, (0, 100), seed=1), CyclicTrend())


def test_a_daily_cycle_keeps_local_time():
    hours = pd.date_range("2024-03-01", "2024-05-01", freq="h", tz="Europe/Paris")
    rate = 20 + 15 * np.cos(2 * np.pi * (hours.hour[:-1] + 0.5 - 9) / 24)
    data = bp.Counts(np.random.default_rng(0).poisson(rate), hours, unit="hour")
    fit = bp.fit(data, CyclicTrend("1D"))
    assert fit.details["cycle"].idxmax() == pytest.approx(9, abs=0.3)
    np.testing.assert_allclose(fit.rate(["2024-03-05 15:00", "2024-04-25 15:00"]), 20, atol=1)


def test_extra_noise_widens_the_errors():
    rng, rate = np.random.default_rng(0), wave(np.arange(800) / 4)
    quiet, noisy = (
        bp.fit(bp.Counts(rng.poisson(mean)), CyclicTrend(20)).summary()["sd"]
        for mean in (rate, rng.gamma(rate / 3, 3))
    )
    np.testing.assert_allclose(noisy / quiet, 2, rtol=0.15)


@pytest.mark.parametrize("times", [[], [3.0]])
def test_next_to_no_events(times):
    fit = bp.fit(bp.Events(times, (0, 100)), CyclicTrend(5))
    count = fit.expected_count()
    assert count["lower"] == 0 <= fit.summary().loc["theta", "lower"]
    assert len(times) + 2 < count["upper"] < 12


def test_survives_saving_and_pickling(events, tmp_path):
    fit = bp.fit(events, CyclicTrend())
    fit.save(tmp_path / "fit.nc")
    for copy in (bp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.band([3, 300], simultaneous=True).equals(fit.band([3, 300], simultaneous=True))
        assert copy.terms["cycle"].rate(7).equals(fit.terms["cycle"].rate(7))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": -1}, "above zero"),
        ({"period": "soon"}, "not a duration"),
        ({"period": 500}, "longer than the window"),
        ({"period": 1e-9}, "over the limit"),
        ({"period": 150, "method": "plain"}, "two periods"),
        ({"period": 5, "method": "best"}, "must be one of"),
        ({"period": 5, "harmonics": 1000}, "from 0 to 64"),
    ],
)
def test_refusals(events, settings, message):
    with pytest.raises(ValueError, match=message):
        bp.fit(events, CyclicTrend(**settings))
