import numpy as np
import pandas as pd
import pytest

import bayespp as bp

Seasonal = bp.smoothers.Seasonal
T = np.arange(1000) + 0.5


def periods(fit):
    return fit.summary().filter(like="period", axis=0)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: 3 + 2 * np.sin(2 * np.pi * x),
        lambda x: 1 + 12 * (x % 1 < 0.08),
        lambda x: 8 + 5 * np.sin(4 * np.pi * x) + 1.5 * np.sin(2 * np.pi * x),
    ],
    ids=["wave", "pulse", "strong second harmonic"],
)
def test_the_period_is_found_and_reported(shape, rng):
    fit = bp.fit(bp.Counts(rng.poisson(shape(T / 47.3) * (1 + T / 1000))), seed=0)
    (row,) = periods(fit).itertuples()
    assert abs(row.estimate - 47.3) < 4 * row.sd < 0.5
    assert any("cycle" in note for note in fit.notes)


def test_two_unrelated_periods(rng):
    rate = 6 * np.exp(0.5 * np.sin(2 * np.pi * T / 71) + 0.4 * np.sin(2 * np.pi * T / 16.3))
    found = periods(bp.fit(bp.Counts(rng.poisson(rate)), Seasonal()))["estimate"]
    np.testing.assert_allclose(np.sort(found), [16.3, 71], rtol=0.01)


@pytest.mark.parametrize("name", ["flat", "smooth", "blocks", "bumps", "doppler", "bursts"])
@pytest.mark.parametrize("level", [2, 30])
def test_jumps_and_bursts_are_not_cycles(name, level, rng):
    counts = rng.poisson(level * bp.simulate.shapes[name](T / T.size))
    fit = bp.fit(bp.Counts(counts), Seasonal())
    assert periods(fit).empty and "No cycle" in fit.notes[-1]


def test_days_and_weeks_follow_the_local_clock(rng):
    starts = pd.date_range("2024-02-05", "2024-05-06", freq="h", tz="Europe/Paris")
    truth = np.where((starts.hour >= 9) & (starts.hour < 17), 6, 1) * np.where(
        starts.day_of_week < 5, 2, 1
    )
    fit = bp.fit(bp.Counts(rng.poisson(truth), starts=starts, width="1h", unit="hour"), seed=0)
    assert periods(fit)["estimate"].to_dict() == {"period[day]": 24, "period[week]": 168}
    for day in ("2024-02-14", "2024-04-24"):  # before and after the clocks change
        np.testing.assert_allclose(fit.rate([f"{day} 08:30", f"{day} 09:30"]), [2, 12], rtol=0.25)


def test_a_year_in_daily_counts(rng):
    days = pd.date_range("2018-01-01", periods=1500)
    counts = rng.poisson(5 + 2 * np.cos(2 * np.pi * np.arange(1500) / 365.25))
    fit = bp.fit(bp.Counts(counts, starts=days, width="1D"), Seasonal())
    assert periods(fit)["estimate"].tolist() == [pytest.approx(365.2425)]


def test_a_cycle_too_fine_to_see_in_any_one_stretch():
    def rate(t):
        return 0.5 + 0.4 * np.sin(2 * np.pi * t / 1.7)

    fit, at = bp.fit(bp.simulate.poisson(rate, (0, 4000), seed=0), seed=0), np.arange(900, 920, 0.1)
    assert np.abs(fit.rate(at) - rate(at)).mean() < 0.07


def test_a_period_finer_than_the_bins_is_refused():
    with pytest.raises(ValueError, match="under two"):
        bp.fit(bp.Counts([1, 2, 3, 4]), Seasonal(1.5))


def test_a_weekly_pattern_in_daily_counts_is_not_taken_for_noise(rng):
    truth = np.tile([900, 1000, 980, 950, 800, 300, 200], 30)
    days = pd.date_range("2024-01-01", periods=truth.size)
    fit = bp.fit(bp.Counts(rng.poisson(truth), starts=days, width="1D"), seed=0)
    assert "dispersion" not in fit.summary().index
    np.testing.assert_allclose(fit.rate(), truth, rtol=0.04)
