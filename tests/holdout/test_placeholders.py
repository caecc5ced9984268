import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.holdout._placeholders import find_placeholders, impute_times

DAYS = pd.date_range("2023-03-01", periods=60)


def office(extra, step="s", zone=None, window=("2023-03-01", "2023-04-30")):
    """Ten events a day at night and 190 from 8 to 20, and some at the hours in `extra`."""
    rng = np.random.default_rng(1)
    hours = np.concatenate([rng.uniform(8, 20, 5400), rng.uniform(3, 24, 525), extra])
    times = DAYS[rng.integers(0, 60, hours.size)] + pd.to_timedelta(hours, "h").floor(step)
    return bp.Events(times.tz_localize(zone), window, outside="drop")


@pytest.mark.parametrize("step", ["ms", "s", "min", "h"])
def test_a_busy_noon_is_no_placeholder(step):
    assert find_placeholders(office([], step)) is None


def test_heaps_on_every_hour_are_no_placeholders():
    assert find_placeholders(office(np.tile(np.arange(24), 50))) is None


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
@pytest.mark.parametrize(("hour", "word", "n"), [(0, "midnight", 40), (12, "noon", 900)])
def test_only_the_placeholders_move_and_they_keep_their_dates(hour, word, n, zone):
    events = office([hour] * n, zone=zone)
    found = find_placeholders(events)
    assert word in found.message and found.rows.size == pytest.approx(n, abs=2)
    moved = impute_times(events, found, np.random.default_rng(0))
    assert np.isin(np.delete(events.t, found.rows), moved.t).all()
    assert (moved.times.date == events.times.date).all()
    assert find_placeholders(moved) is None


def test_times_stay_inside_a_day_that_is_partly_watched():
    events = office([0] * 2000, window=("2023-03-01", "2023-03-10 09:00"))
    moved = impute_times(events, find_placeholders(events), np.random.default_rng(0))
    assert len(moved) == len(events) and moved.t.max() <= events.span[1]


@pytest.mark.filterwarnings("ignore:The times are heaped")
def test_the_default_keeps_the_night_apart_from_the_day():
    fit = bp.fit(office([0] * 600 + [12] * 300), bp.smoothers.Seasonal(), seed=0)
    rates = [float(fit.rate(DAYS + pd.Timedelta(hours=h)).mean()) for h in (5, 12, 21.5)]
    np.testing.assert_allclose(rates, np.array([10, 190, 10]) * 6825 / 5925, rtol=0.3)
    assert "midnight and noon" in fit.notes[0]
    assert fit.curve.widening == pytest.approx(6825 / 5925, rel=0.01)


def test_with_few_real_times_all_are_spread_over_their_days():
    events = office([0] * 30_000)
    moved = impute_times(events, find_placeholders(events), np.random.default_rng(0))
    assert (moved.times.date == events.times.date).all()
    np.testing.assert_allclose(np.bincount(moved.times.hour), len(events) / 24, rtol=0.05)


def test_reports_every_six_hours_have_no_placeholders_and_no_daily_cycle():
    rng = np.random.default_rng(0)
    hours = np.append(rng.choice([0, 6, 12, 18], 2000), [9, 15, 21])  # and a few between rounds
    times = DAYS[rng.integers(0, 60, hours.size)] + pd.to_timedelta(hours, "h")
    events = bp.Events(times, ("2023-03-01", "2023-04-30"))
    assert find_placeholders(events) is None
    with pytest.warns(bp.DataWarning, match="every sixth hour"):
        fit = bp.fit(events, seed=0)
    day = fit.rate(pd.date_range("2023-04-01", periods=24, freq="h"))
    np.testing.assert_allclose(day, 2003 / 60, rtol=0.2)
