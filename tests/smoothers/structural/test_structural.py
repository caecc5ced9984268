import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import bayespp as bp
from bayespp.smoothers import Structural
from bayespp.smoothers._structural._learning import _derivatives
from bayespp.smoothers._structural._method import decompose
from bayespp.smoothers._structural._noise import Tilt, noise_shapes
from bayespp.smoothers._structural._parts._periods import search_periods

WEEK = np.array([1.25, 1.15, 1.1, 1.1, 1.2, 0.7, 0.5])


def days(n, start="2021-01-04", **options):
    return pd.date_range(start, periods=n + 1, **options)


def weekly(edges):
    return WEEK[edges[:-1].day_of_week]


def correlated(rng, n, sd):
    """Factors with mean 1 whose logs are AR(1) with correlation 0.7."""
    logs = lfilter([sd * np.sqrt(0.51)], [1, -0.7], rng.standard_normal(n + 30))[30:]
    return np.exp(logs - sd**2 / 2)


def inside(truth, band):
    return float(((band["lower"] <= truth) & (truth <= band["upper"])).mean())


@pytest.fixture(scope="module")
def calls():
    rng, edges = np.random.default_rng(0), days(210)
    mean = 200 * np.exp(0.3 * np.sin(np.arange(210) / 50)) * weekly(edges)
    counts = rng.poisson(mean * correlated(rng, 210, 0.1)).astype(float)
    counts[100:110] = np.nan
    return bp.fit(bp.Counts(counts, edges), Structural())


def test_the_week_is_a_factor_with_mean_one(calls):
    assert list(calls.terms) == ["trend", "week"]
    week = calls.terms["week"]
    np.testing.assert_allclose(week.rate()[-7:], WEEK, rtol=0.06)
    assert inside(np.tile(WEEK, 30), week.band()) > 0.8
    assert float(calls.terms["trend"].rate().mean() / calls.rate().mean()) == pytest.approx(
        1, abs=0.03
    )


def test_draws_agree_with_the_exact_means_and_bands(calls):
    at = pd.DatetimeIndex(
        [
            "2021-02-02 12:00",
            "2021-04-18",
            "2021-08-01 12:00",
            "2021-08-02 12:00",
            "2021-08-04",
            "2022-01-01",
        ]
    )
    for fit in (calls, *calls.terms.values()):
        for times in (at, at[3:]):  # the window's draws, and those from its last state
            draws = fit.draws(times, n=3000, seed=0)[0]
            error = (draws.mean("draw") - fit.rate(times)) / draws.std("draw")
            assert np.abs(error).max() < 0.08
            band = fit.band(times, 0.8)
            held = ((draws > band["lower"]) & (draws < band["upper"])).mean("draw")
            np.testing.assert_allclose(held, 0.8, atol=0.035)
    paths = np.log(calls.draws(at[2:4], n=2000, seed=0)[0].values)
    assert np.corrcoef(paths.T)[0, 1] > 0.25  # across the window's end


def test_the_gradient_is_that_of_the_dense_evidence():
    rng = np.random.default_rng(1)
    posterior = decompose(bp.Counts(rng.poisson(40 * weekly(days(35))), days(35)))
    design, rows = posterior.design, posterior.rows

    def evidence(variances):
        process, speed, variance, coupling = design.states
        stationary = np.diag(variance) + sum(np.diag(coupling[:-1], k) for k in (1, -1))
        stationary *= variances[process]
        z, lag = rows.unit.loading, np.subtract.outer(np.arange(35), np.arange(35))
        later = np.einsum(
            "ti,tsi,ij,sj->ts", z, np.exp(-lag.clip(0)[..., None] * speed), stationary, z
        )
        covariance = np.tril(later) + np.tril(later, -1).T + np.diag(1 / posterior.weight)
        covariance += rows.columns * design.coefficient_variances(variances) @ rows.columns.T
        return multivariate_normal(cov=covariance).logpdf(posterior.values)

    used, base = np.full(35, True), np.exp(posterior.log_level) * posterior.exposure
    tilt = Tilt.of(*posterior.model.cavities(used), posterior.counts, base, np.ones((2, 35)), 0.1)
    shapes, variances = noise_shapes(base, rows.holiday), posterior.variances
    gradient = _derivatives(design, rows, posterior.model, variances, tilt, shapes, used)[0]
    for k, move in enumerate(np.exp(1e-4 * np.eye(variances.size))[:-4]):
        dense = (evidence(variances * move) - evidence(variances / move)) / 2e-4
        assert gradient[k] == pytest.approx(dense, abs=1e-5)


def test_leaving_a_bin_out_is_like_masking_it(calls):
    posterior = calls.curve.posterior
    mask = np.arange(210) == 50
    np.testing.assert_allclose(
        np.array(posterior.leave_one_out())[:, 50], np.array(posterior.leave_one_out(mask))[:, 50]
    )


def test_the_trend_and_next_months_total_allow_for_correlated_noise():
    rng, edges, trend, ranks = np.random.default_rng(2), days(270), [], []
    for _ in range(30):
        mean = 60 * np.exp(0.4 * np.sin(np.arange(270) / 60 + rng.uniform(0, 6)))
        counts = rng.poisson(mean * correlated(rng, 270, 0.25))
        fit = bp.fit(bp.Counts(counts[:240], edges[:241]), Structural(()))
        trend.append(inside(mean[:240], fit.terms["trend"].band()))
        totals = fit.predict(edges[240:], n=300, seed=0).sum("time")
        ranks.append(float((totals < counts[240:].sum()).mean()))
    assert np.mean(trend) > 0.9
    away = np.abs(np.array(ranks) - 0.5)
    assert (away < 0.475).mean() >= 0.85
    assert (away < 0.25).mean() < 0.8


def test_months_follow_their_lengths_and_the_exposure():
    edges = days(96, "2012-01-01", freq="MS")
    people = np.linspace(1, 3, 96)
    counts = np.random.default_rng(3).poisson(2000 * people * edges[:-1].days_in_month)
    ahead = bp.fit(bp.Counts(counts, edges, exposure=people), Structural()).forecast(
        "1 year", exposure=3
    )
    assert list(ahead.indexes["time"]) == list(days(11, "2020-01-01", freq="MS"))
    np.testing.assert_allclose(
        ahead["estimate"], 6000 * ahead.indexes["time"].days_in_month, rtol=0.01
    )


def test_a_day_follows_the_local_clock_across_a_change():
    edges = days(24 * 21, "2023-03-04", freq="h", tz="Europe/Berlin")
    counts = np.random.default_rng(4).poisson(np.where(edges[:-1].hour == 9, 200, 20))
    fit = bp.fit(bp.Counts(counts, edges), Structural())
    ahead = fit.forecast("3D")["estimate"].to_series()
    assert len(ahead) == 71
    assert list(ahead.index[ahead > 100].hour) == [9, 9, 9]


def test_events_with_datetimes_show_their_day_and_week():
    rng, edges = np.random.default_rng(5), days(24 * 7 * 12, freq="h", tz="America/New_York")
    mean = weekly(edges) * (2 + 1.5 * np.cos(2 * np.pi * (edges[:-1].hour - 14) / 24).to_numpy())
    times = edges[:-1].repeat(rng.poisson(mean))
    times += pd.to_timedelta(rng.uniform(0, 3600, len(times)), unit="s")
    fit = bp.fit(bp.Events(times, (edges[0], edges[-1] + pd.Timedelta("20min"))), Structural())
    assert list(fit.terms) == ["trend", "day", "week"]
    ahead = fit.forecast("7D", step="1D")
    np.testing.assert_allclose(ahead["estimate"], 48 * WEEK, atol=7)
    day = fit.terms["day"].plot()
    assert day.get_xticklabels()[3].get_text() == "09:00"
    phase, factor = day.lines[0].get_data()
    assert 24 * phase[np.argmax(factor)] == pytest.approx(14.5, abs=1.6)


def test_a_period_of_numeric_times_is_found_and_scales_with_them():
    counts = np.random.default_rng(6).poisson(80 * np.tile(WEEK, 20))
    fit = bp.fit(bp.Counts(counts), Structural())
    np.testing.assert_allclose(fit.forecast(70)["estimate"][-7:], 80 * WEEK, rtol=0.12)
    moved = bp.fit(bp.Counts(counts, 1000.3 + np.arange(141) / 4), Structural())
    assert (list(fit.terms), list(moved.terms)) == (["trend", "period 7"], ["trend", "period 1.75"])
    np.testing.assert_allclose(
        moved.forecast(2)["estimate"], fit.forecast(8)["estimate"], rtol=0.01
    )


def test_a_new_trial_varies_as_the_trials_did():
    rng = np.random.default_rng(7)
    counts = rng.poisson(20 * rng.gamma(4, 1 / 4, (40, 1)), (40, 30))
    fit = bp.fit(bp.Counts(counts), Structural())
    ahead = fit.predict([30, 40], seed=0)
    assert float(ahead.std() / ahead.mean()) == pytest.approx(0.5, abs=0.15)
    band = fit.band(15)
    assert 0.2 < float(band["upper"] / band["lower"]) - 1 < 0.6


def test_a_countrys_holidays_each_have_an_effect():
    edges = days(1050)
    dates = edges[:-1]
    christmas, july = (dates.month == 12) & (dates.day == 25), (dates.month == 7) & (dates.day == 4)
    counts = np.random.default_rng(8).poisson(1000 * weekly(edges) * 0.3**christmas * 1.5**july)
    fit = bp.fit(bp.Counts(counts, edges), Structural(holidays="US"))
    factors = fit.terms["holidays"].rate(
        ["2023-12-25 12:00", "2023-12-20 12:00", "2024-07-04 12:00"]
    )
    np.testing.assert_allclose(factors, [0.3, 1, 1.5], rtol=0.15)
    assert fit.summary().loc["holiday[Christmas Day]", "estimate"] == pytest.approx(0.3, rel=0.1)
    titles = [ax.get_title("left") for ax in fit.plot_terms(until="2024-01-01")]
    assert titles == ["trend", "week", "holidays"]


def test_holidays_are_learned_but_single_outliers_are_not():
    rng, edges = np.random.default_rng(9), days(1300)
    dates = edges[:-1]
    fixed = (dates.month == 12) & (dates.day == 25)
    moving = (dates.month == 9) & (dates.day <= 7) & (dates.day_of_week == 0)
    mean = 500 * weekly(edges) * 0.4 ** (fixed | moving) * correlated(rng, 1300, 0.05)
    mean[[200, 731]] *= 5
    fit = bp.fit(bp.Counts(rng.poisson(mean), edges), Structural())
    rows = [row for row in fit.summary().index if row.startswith("holiday")]
    assert rows == ["holiday[first Monday of September]", "holiday[25 December]"]
    assert float(fit.terms["holidays"].rate("2024-09-02 12:00")) == pytest.approx(0.4, abs=0.07)


def test_holidays_may_be_dates():
    edges, dates = days(120), ["2021-01-20", "2021-02-17", "2021-03-30", "2021-05-11"]
    counts = np.random.default_rng(10).poisson(
        np.where(edges[:-1].isin(pd.to_datetime(dates)), 100, 300)
    )
    fit = bp.fit(bp.Counts(counts, edges), Structural(holidays=dates))
    np.testing.assert_allclose(fit.forecast("8D")["estimate"][-2:], [300, 100], rtol=0.2)


def test_a_covariate_needs_its_future_values(tmp_path):
    rng, edges = np.random.default_rng(11), days(160)
    heat = pd.Series(rng.normal(20, 5, 160), edges[:-1])
    heat.iloc[-1] = 50
    mean = 100 * np.exp(0.05 * (heat.to_numpy() - 20))
    data = bp.Counts(rng.poisson(mean[:150]), edges[:151])
    fit = bp.fit(data, Structural(covariates={"heat": heat}))
    assert fit.summary().loc["heat", "estimate"] == pytest.approx(0.05, abs=0.005)
    np.testing.assert_allclose(fit.forecast("10D")["estimate"], mean[150:], rtol=0.12)
    assert fit.terms["trend"].rate("2021-09-01") > 0
    with pytest.raises(ValueError, match="future values of the covariate 'heat'"):
        fit.forecast("11D")
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").forecast("10D").equals(fit.forecast("10D"))
    called = bp.fit(data, Structural(covariates={"heat": lambda t: heat[t.floor("D")]}))
    np.testing.assert_allclose(called.forecast("10D")["estimate"], fit.forecast("10D")["estimate"])


def test_an_outlier_moves_no_forecast_and_a_shift_does():
    counts = np.random.default_rng(12).poisson(50, 150)
    spiked = np.where(np.arange(150) == 140, 5000, counts)
    ahead = bp.fit(bp.Counts(spiked), Structural()).forecast(3)
    np.testing.assert_allclose(ahead["estimate"], 50, rtol=0.08)
    assert ahead["upper"].max() < 80
    fit = bp.fit(
        bp.Counts(counts + np.random.default_rng(1).poisson(100 * (np.arange(150) >= 90))),
        Structural(),
    )
    assert "The level shifts at 90." in fit.notes
    np.testing.assert_allclose(fit.rate([89.5, 90.5, 152]), [50, 150, 150], rtol=0.15)


def test_an_epidemics_rise_does_not_explode():
    counts = np.random.default_rng(13).poisson(3 + np.exp(0.5 * (np.arange(100) - 82)))
    fit = bp.fit(bp.Counts(counts), Structural())
    ahead = fit.forecast(300)
    assert ahead["estimate"][0] > counts[-1]
    assert ahead["upper"].max() < 30 * counts.max()
    means = [fit.predict([150, 151], n=4000, seed=seed).mean() for seed in range(3)]
    np.testing.assert_allclose(means, float(ahead["estimate"][50]), rtol=0.15)


@pytest.mark.parametrize("counts", [[0] * 40, [0, 0, 0], [100, 102, 98], [7]])
def test_a_poor_record_gives_a_wide_and_proper_forecast(counts):
    fit = bp.fit(bp.Counts(counts), Structural())
    band, ahead = fit.band(len(counts) + 20), fit.forecast(40, step=40)
    assert 0 < band["lower"] < band["upper"] / 2 < 10 * (max(counts) + 1)
    assert ahead["lower"] < ahead["estimate"] < ahead["upper"]


def test_no_events_at_all():
    ahead = bp.fit(bp.Events([], (0, 10)), Structural()).forecast(10)
    assert 1 <= float(ahead["upper"][0]) <= 8


def test_many_bins_are_merged_and_keep_their_own_noise(monkeypatch):
    monkeypatch.setattr("bayespp.smoothers._structural._parts._lattice.MAX_CELLS", 100)
    counts = np.random.default_rng(14).negative_binomial(10, 0.2, 995)
    ahead = bp.fit(bp.Counts(counts), Structural(())).predict(995 + np.arange(4), n=3000, seed=0)
    np.testing.assert_allclose(ahead.std("draw"), counts.std(), rtol=0.2)


def test_a_fit_survives_pickling(calls):
    assert pickle.loads(pickle.dumps(calls)).forecast("3D").equals(calls.forecast("3D"))


def test_the_week_is_drawn_with_weekday_names(calls):
    ax = calls.terms["week"].plot()
    assert [label.get_text() for label in ax.get_xticklabels()][::6] == ["Mon", "Sun"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), WEEK, rtol=0.06)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast("6 years"), "too far ahead"),
        (lambda fit: Structural(holidays="Narnia"), "not a known country"),
        (lambda fit: Structural(holidays=[1, 2]), "not understood"),
        (lambda fit: Structural(covariates=[1, 2]), "must be a DataFrame"),
        (lambda fit: Structural(covariates={"week": np.sin}), "name of another term"),
        (lambda fit: Structural(-1), "above zero"),
        (lambda fit: Structural("1D").fit(fit.data), "under two of the data's cells"),
        (lambda fit: Structural(holidays="US").fit(bp.Counts([1, 2])), "need data whose times"),
        (lambda fit: Structural(covariates={"x": np.ones_like}).fit(bp.Counts([1, 2])), "constant"),
    ],
)
def test_bad_input_is_refused(calls, call, message):
    with pytest.raises(ValueError, match=message):
        call(calls)


def test_the_search_finds_whole_and_broken_periods_but_none_in_a_random_walk():
    rng, t = np.random.default_rng(15), np.arange(400)
    for period in (6.93, 12, 24.3):
        counts = rng.poisson(80 + 40 * np.sin(2 * np.pi * t / period))
        assert search_periods(bp.Counts(counts)) == [pytest.approx(period, rel=2e-3)]
    walks = 50 * np.exp(rng.normal(0, 0.05, (20, 400)).cumsum(axis=1))
    assert sum(bool(search_periods(bp.Counts(counts))) for counts in rng.poisson(walks)) <= 3


def test_an_outlier_in_the_last_bin_may_be_the_start_of_a_shift():
    counts = np.append(np.random.default_rng(16).poisson(50, 80), 400)
    draws = bp.fit(bp.Counts(counts), Structural()).predict([81, 82], n=4000, seed=0)
    assert float(draws.median()) < 70
    assert float(draws.quantile(0.975)) > 150


@pytest.mark.parametrize(("size", "chance"), [(6, 0.06), (100, 0.2)])
def test_intermittent_bursts_are_forecast_at_their_mean(size, chance):
    rng = np.random.default_rng(17)
    counts = rng.poisson(size * (rng.random(800) < chance))
    fit = bp.fit(bp.Counts(counts), Structural(()))
    assert float(fit.rate().sum()) == pytest.approx(counts.sum(), rel=0.2)
    ahead = fit.forecast(200, step=200)
    assert ahead["lower"] < 200 * size * chance < ahead["upper"] < 4 * 200 * size * chance
