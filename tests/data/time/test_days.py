"""An event that has a date and no time stands for its whole day."""

import numpy as np
import pandas as pd
import pytest

import bayespp as bp

DAYS = pd.date_range("2023-08-28", periods=10)  # Santiago's clocks skipped midnight on 3 September


@pytest.mark.parametrize("zone", [None, "America/Santiago", "Europe/Paris"])
@pytest.mark.parametrize("n", [1, 2, 10])
def test_an_inferred_window_includes_the_last_day_and_no_cell_splits_one(zone, n):
    days = DAYS[:n].tz_localize(zone, nonexistent="shift_forward")
    with pytest.warns(bp.DataWarning, match="No window"):
        events = bp.Events(days.repeat(50))
    assert events.window[0][1].tz_localize(None) == DAYS[0] + pd.Timedelta(days=n)
    cells = events.cells(1000)
    assert cells.counts.tolist() == [50] * n
    np.testing.assert_allclose(cells.exposure, 1, atol=0.05)
    assert events.bin("1D").values.tolist() == [50] * n


def test_dates_on_the_end_of_a_window_are_pointed_out():
    with pytest.warns(bp.DataWarning, match="end the window on 2023-09-07"):
        assert bp.Events(DAYS, ("2023-08-28", "2023-09-06")).total_exposure == 9


@pytest.mark.filterwarnings("error")
def test_a_time_that_happens_to_be_midnight_is_an_instant():
    events = bp.Events(["2024-01-01 10:00", "2024-01-03"], ("2024-01-01", "2024-01-03"))
    assert events.dated_by is None


@pytest.mark.filterwarnings("ignore:No window")
@pytest.mark.parametrize(("freq", "days"), [("D", 1), ("7D", 7), ("MS", 30.4)])
def test_the_rate_is_level_to_both_ends(freq, days):
    dates = pd.date_range("2021-03-01", periods=30, freq=freq)
    events = bp.Events(dates.repeat(np.random.default_rng(0).poisson(400, 30)))
    rate = bp.fit(events, seed=0).rate(dates[[0, 9, -1]] + pd.Timedelta("1h"))
    np.testing.assert_allclose(rate, 400 / days, rtol=0.15)


@pytest.mark.parametrize("method", ["Projection", "LogLinear"])
def test_estimators_see_no_trend_in_dates_that_have_none(method):
    events = bp.Events(DAYS.repeat(300), ("2023-08-28", "2023-09-07"))
    rate = bp.fit(events, getattr(bp.estimators, method)(), seed=0).rate()
    np.testing.assert_allclose(rate, 300, rtol=0.01)


@pytest.mark.filterwarnings("ignore:No window")
def test_a_log_of_dates_includes_its_last_day(tmp_path):
    pd.DataFrame({"day": DAYS.repeat(3).date}).to_parquet(tmp_path / "log.parquet")
    assert bp.bin_log(tmp_path / "log.parquet", "day", "1D").values.tolist() == [3] * 10
