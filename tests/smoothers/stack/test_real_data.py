import numpy as np
import pandas as pd
import pytest

import bayespp as bp


def test_coal_changes_near_1890(coal):
    details = bp.fit(coal, bp.smoothers.ChangePoints()).details
    likeliest = details.isel(change=int(details["change_probability"].argmax("change")))
    assert 1887 < likeliest["change_time"] < 1893 and likeliest["change_probability"] > 0.8
    assert likeliest["change_lower"] < 1890 < likeliest["change_upper"]


def test_the_bank_calls_show_their_day_and_not_their_noise(shared_csv):
    table = shared_csv("bank_calls_5min.csv", parse_dates=["start"])
    fit = bp.fit(
        bp.Counts(table["calls"], starts=table["start"], width="5min", unit="5min"), seed=0
    )
    calls = table["calls"].to_numpy().reshape(164, 169)
    fitted = fit.rate(table["start"] + pd.Timedelta("150s")).values.reshape(calls.shape)
    np.testing.assert_allclose(fitted.mean(axis=0), calls.mean(axis=0), rtol=0.04)
    assert np.diff(fitted, 2).var() < 0.03 * np.diff(calls, 2).var()
    assert fit.details.attrs["holdout"] == "bins" and "period[day]" in fit.summary().index


def test_the_first_hours_of_ridgecrest(shared_csv):
    times = pd.to_datetime(
        shared_csv("quakes_ridgecrest_2019.csv")["time"], format="ISO8601", utc=True
    )
    start = pd.Timestamp("2019-07-06 03:20Z")
    fit = bp.fit(bp.Events(times, (start, start + pd.Timedelta("7D"))), seed=0)
    for end in start + pd.to_timedelta([2, 6, 24], "h"):
        count = fit.expected_count(start, end)
        assert count["lower"] < (times < end).sum() < count["upper"]


def test_the_peaks_of_the_burst(shared_csv):
    fit = bp.fit(bp.Events(shared_csv("batse_551_photons.csv")["time"], (0, 0.944)), seed=0)
    first, dip, second, later_dip, third = fit.rate([0.187, 0.213, 0.222, 0.229, 0.237]).values
    assert min(first, third) > 1.5 * max(dip, later_dip) and second > 1.15 * max(dip, later_dip)


def test_heaped_arrivals(shared_csv):
    hours = shared_csv("icu_arrivals.csv")["hour"]
    with pytest.warns(bp.DataWarning, match="heaped"):
        fit = bp.fit(bp.Events(hours, (0, 24)), seed=0)
    assert fit.rate().max() < 22 and fit.rate(16.0) > 2 * fit.rate(5.0)
