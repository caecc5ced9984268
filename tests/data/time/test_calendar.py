"""Bins and durations that follow the calendar."""

import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.data._time._steps import Step

MONTHS = pd.period_range("2019-01", periods=14, freq="M")
EDGES = list(pd.date_range("2019-01-01", "2020-03-01", freq="MS"))


def clock(zone=None, unit=None):
    return bp.Events([], pd.DatetimeIndex(["2020-01-01", "2021-01-01"], tz=zone), unit=unit).clock


@pytest.mark.parametrize(
    "width",
    [
        "MS",
        "M",
        "ME",
        "month",
        "1 month",
        "monthly",
        pd.DateOffset(months=1),
        pd.offsets.MonthBegin(),
    ],
)
def test_a_width_of_one_month(width):
    counts = bp.Counts(range(14), starts=MONTHS.to_timestamp(), width=width)
    assert list(counts.edges) == EDGES
    assert counts.period.name == "month"


def test_small_ms_stays_milliseconds():
    starts = pd.date_range("2020-01-01", periods=3, freq="ms")
    assert bp.Counts(
        [1, 2, 3], starts=starts, width="ms", unit="s"
    ).total_exposure == pytest.approx(0.003)


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        MONTHS.to_timestamp(),
        MONTHS.to_timestamp(how="end"),
        MONTHS.to_timestamp().date,
        MONTHS.strftime("%Y-%m-%d"),
        MONTHS.strftime("%Y-%m"),
        pd.date_range("2019-01-01", periods=14, freq="ME"),
        pd.date_range("2019-01-01", periods=14, freq="BME").tolist(),
        pd.IntervalIndex.from_breaks(EDGES),
    ],
)
def test_a_monthly_series_however_it_is_indexed(index):
    counts = bp.Counts.from_series(pd.Series(range(14), index)[::-1])
    assert list(counts.edges) == EDGES
    assert counts.values.tolist() == list(range(14))


@pytest.mark.parametrize(
    ("freq", "name"),
    [
        ("Q", "quarter"),
        ("Q-MAR", "quarter"),
        ("Y", "year"),
        ("Y-JUN", "year"),
        ("W", "week"),
        ("D", "day"),
    ],
)
def test_periods_and_their_last_days_give_the_same_bins(freq, name):
    periods = pd.period_range("2019-01-01", periods=7, freq=freq)
    edges = list(periods.to_timestamp(how="start"))
    counts = bp.Counts.from_series(pd.Series(1, periods[:-1]))
    assert (list(counts.edges), counts.step.name) == (edges, name)
    ends = periods[:-1].to_timestamp(how="end").normalize().rename("period_ending")
    assert list(bp.Counts.from_series(pd.Series(1, ends)).edges) == edges


def test_resampled_weeks_are_pointed_out_and_can_be_named_by_their_end():
    weekly = pd.Series(1, pd.date_range("2024-01-01", periods=28)).resample("W").sum()
    with pytest.warns(bp.DataWarning, match="label='end'"):
        assert bp.Counts.from_series(weekly).edges[0] == pd.Timestamp("2024-01-07")
    assert bp.Counts.from_series(weekly, label="end").edges[0] == pd.Timestamp("2024-01-01")


def test_a_dated_series_in_the_constructor_keeps_its_numbering_and_warns():
    with pytest.warns(bp.DataWarning, match="from_series"):
        assert bp.Counts(pd.Series(range(14), MONTHS)).span == (0, 14)


def test_a_tally_with_no_zeros_is_pointed_out():
    tally = pd.Series(
        pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-02", "2024-01-05"])
    ).value_counts()
    with pytest.warns(bp.DataWarning, match="add them as zeros"):
        bp.Counts.from_series(tally)


@pytest.mark.parametrize(
    ("zone", "start", "hours"),
    [
        ("Europe/Paris", "2023-03-24", 23),
        ("America/Santiago", "2023-09-01", 23),
        ("America/Havana", "2023-11-03", 25),
    ],
)
def test_days_are_whole_where_the_clocks_change(zone, start, hours):
    days = pd.date_range(start, periods=5).tz_localize(zone, [True] * 5, "shift_forward")
    counts = bp.Counts.from_series(pd.Series(2, days), unit="hour")
    np.testing.assert_allclose(np.diff(counts.native.edges), [24, 24, hours, 24, 24])
    assert counts.step.days == 1
    assert counts.period is None


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    ("per", "freq"),
    [
        ("month", "MS"),
        ("QS", "QS"),
        ("year", "YS"),
        ("YE-MAR", "YS-APR"),
        ("week", "W-MON"),
        ("W-SAT", "W-SUN"),
        ("day", "D"),
    ],
)
def test_a_span_is_cut_as_pandas_cuts_it(zone, per, freq):
    own = clock(zone, "hour")
    ends = pd.DatetimeIndex(["2020-02-12 07:30", "2022-05-20 01:00"], tz=zone)
    edges = own.to_times(Step.of(per, own).cut(*own.to_float(ends)))
    inner = pd.date_range("2020-02-13", "2022-05-20", freq=freq, tz=zone)
    assert list(edges) == [ends[0], *inner, ends[1]]


def test_a_duration_is_added_on_the_calendar():
    own = clock("Europe/Paris")
    for start, duration, end in [
        ("2020-01-31", "month", "2020-02-29"),
        ("2020-01-01", "3 months", "2020-04-01"),
        ("2020-03-15 12:00", "28D", "2020-04-12 12:00"),
        ("2020-03-28 12:00", "24h", "2020-03-29 13:00"),
    ]:
        assert Step.of(duration, own).after(own.to_float(start)) == pytest.approx(own.to_float(end))


def test_events_are_binned_by_calendar_month():
    counts = bp.Events(
        ["2020-01-31", "2020-02-01", "2020-03-01"], ("2020-01-15", "2020-04-10")
    ).bin("month")
    assert counts.values.tolist() == [1, 1, 1, 0]
    assert counts.period.name == "month"
    assert bp.Counts([1, 2, 3], [0, 1, 3, 7]).step is None
