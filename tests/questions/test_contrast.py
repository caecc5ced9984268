import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp

COLUMNS = ["start", "end", "estimate", "lower", "upper"]


def histogram(data, bins=20):
    """A fit that takes its data as Poisson, so that only `contrast` can allow for more."""
    cells = data.cells(bins)
    rng = np.random.default_rng(data.n_events)
    draws = rng.gamma(cells.counts + 0.5, 1 / cells.exposure, (300, cells.counts.size))
    return bp.Fit.from_draws(data, draws, edges=cells.axes)


def test_the_odour_response_is_found_and_nothing_between_odd_and_even_trials(shared_csv):
    spikes = shared_csv("spikes_cockroach_trials.csv").query("neuron == 1")
    events = bp.Events.from_frame(spikes, "time", trial="trial", window=(0.5, 12.5), outside="drop")
    odour, air = (bp.fit(events.align([t] * 15, (-1, 3)), seed=0) for t in (6.14, 2))
    (row,) = bp.contrast(odour, air).summary().itertuples()
    assert 0.1 < row.start < 0.3 and 0.8 < row.end < 1.2 and 3 < row.lower < row.estimate < 10
    odd, even = (histogram(events.keep_trials(np.arange(k, 15, 2)), 60) for k in (0, 1))
    none = bp.contrast(odd, even)
    assert none.summary().empty and list(none.summary()) == COLUMNS
    assert "nowhere" in repr(none) and "nowhere" in none._repr_html_()


def test_the_ratio_of_two_gamma_posteriors_has_an_f_law():
    rng, data = np.random.default_rng(0), bp.Events([1], (0, 2))
    first, second = (bp.Fit.from_draws(data, rng.gamma(k, 1, (20_000, 1))) for k in (30, 10))
    band = bp.contrast(first, second).band(1)
    exact = 3 * stats.f.ppf([0.025, 0.975], 60, 20)
    np.testing.assert_allclose([band["lower"], band["upper"]], exact, rtol=0.06)
    difference = bp.contrast(first, second, "difference")
    assert float(difference.rate(1)) == pytest.approx(20, abs=0.2)
    assert float(difference.draws(1, seed=0).var()) == pytest.approx(40, rel=0.15)


def uneven(rng):
    return bp.Events.from_trials([rng.random(rng.poisson(g)) for g in rng.gamma(4, 30, 8)], (0, 1))


def bursty(rng):
    trials = [(rng.random((30, 1)) + rng.normal(0, 0.003, (30, 5))).ravel() % 1 for _ in range(8)]
    return bp.Events.from_trials(trials, (0, 1))


@pytest.mark.parametrize("kind", ["uneven", "bursty", "correlated"])
def test_equal_rates_differ_nowhere_though_the_fits_ignore_the_noise(kind, daily):
    make = {"uneven": uneven, "bursty": bursty}.get(kind, lambda r: daily(r, np.ones(100), sd=0.25))
    rng = np.random.default_rng(0)
    tables = [bp.contrast(histogram(make(rng)), histogram(make(rng))).summary() for _ in range(6)]
    assert sum(len(table) > 0 for table in tables) <= 1


def test_trials_that_agree_by_luck_in_one_stretch_are_held_to_their_bursts_elsewhere():
    rng = np.random.default_rng(0)
    counts = 10 * rng.poisson(1.0, (2, 6, 64))
    counts[:, :, 20] = [[19], [4]]  # 8 sds apart if Poisson, and under 3 with such bursts
    fits = (histogram(bp.Counts(own), 64) for own in counts)
    assert bp.contrast(*fits).summary().empty


def test_stretches_have_their_sign_size_and_dates_across_clocks(tmp_path):
    start, days = pd.Timestamp("2024-03-01", tz="Europe/Paris"), np.arange(20)
    rng = np.random.default_rng(0)

    def record(rates, first_day, unit):
        t = np.repeat(days, rng.poisson(rates))
        times = start + pd.to_timedelta(t + rng.random(t.size), "D")
        window = (start + pd.Timedelta(days=first_day), start + pd.Timedelta(days=20))
        return histogram(bp.Events(times, window, unit=unit, outside="drop"), 20 - first_day)

    first = record(np.select([(days >= 5) & (days < 8), days >= 15], [1200, 200], 400), 0, "day")
    second = record(np.full(20, 400), 2, "hour")
    ratio, difference = bp.contrast(first, second), bp.contrast(first, second, "difference")
    table = ratio.summary()
    ends = (table[["start", "end"]] - start) / pd.Timedelta(days=1)
    np.testing.assert_allclose(ends, [[5, 8], [15, 20]], atol=0.1)
    np.testing.assert_allclose(table["estimate"], [3, 0.5], rtol=0.1)
    np.testing.assert_allclose(difference.summary()["estimate"], [800, -200], rtol=0.15)
    np.testing.assert_allclose(
        bp.contrast(second, first).summary()["estimate"], [1 / 3, 2], rtol=0.1
    )
    factors = (bp.Fit.from_draws(f.data, [[2.0]])._replace(units="factor") for f in (first, second))
    unitless = bp.contrast(*factors)
    assert np.allclose(unitless.rate(), 1) and np.allclose(unitless.draws(n=2), 1)
    assert (ratio.summary(0.5)["lower"] > table["lower"]).iloc[0]
    whole, each = difference.band(simultaneous=True), difference.band()
    assert (whole["lower"] < each["lower"]).all() and (whole["upper"] > each["upper"]).all()
    with pytest.raises(ValueError, match="outside the window"):
        ratio.rate(start)
    assert len(ratio.plot().texts) == 2 and ratio.plot().get_yscale() == "log"
    ratio.save(tmp_path / "ratio.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "ratio.nc").summary(), table)


def test_a_small_difference_that_no_one_point_shows_is_found():
    first, second = (bp.simulate.poisson(rate, seed=k) for k, rate in enumerate([1300.0, 1000.0]))
    table = bp.contrast(bp.fit(first, seed=0), bp.fit(second, seed=0)).summary()
    assert (table["end"] - table["start"]).sum() > 0.6 and (table["lower"] > 1).all()


def test_parts_of_one_posterior_keep_their_draws_together():
    data, shared = bp.Events([1], (0, 2)), np.random.default_rng(0).gamma(2, 1, (500, 1))
    run = {"ess": 400.0, "r_hat": 1.001, "divergences": 0.0}
    first, second = (bp.Fit.from_draws(data, k * shared)._replace(diagnostics=run) for k in (2, 1))
    np.testing.assert_allclose(bp.contrast(first, second).draws(1, n=50), 2)


def test_bad_input():
    fit = histogram(bp.Events([1], (0, 2), unit="s"))
    others = {
        "never watched at the same time": histogram(bp.Events([4], (3, 5), unit="s")),
        "different kinds of time": histogram(bp.Events([], ("2024-01-01", "2024-02-01"))),
        "'s' and the other's 'km'": histogram(bp.Events([1], (0, 2), unit="km")),
        r"Call bp\.fit": fit.data,
        "Contrast two rates": fit._replace(units="factor"),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            bp.contrast(fit, other)
    with pytest.raises(ValueError, match="kind='sum'"):
        bp.contrast(fit, fit, "sum")
