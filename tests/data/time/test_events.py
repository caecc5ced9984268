import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespp as bp
from bayespp.data._rounding import find_rounding


@pytest.mark.parametrize(
    "wrap", [list, tuple, np.array, pd.Series, pd.Index, xr.DataArray, np.float32, np.int8, iter]
)
def test_any_container_in_any_order(wrap):
    events = bp.Events(wrap([4, 0, 2, 2]), window=(0, 4))
    assert events.times.tolist() == [0, 2, 2, 4]
    assert events.bin(2).values.tolist() == [1, 3]


def test_the_input_is_neither_changed_nor_shared():
    for values in ([3.0, 1.0], [1.0, 3.0]):
        times = np.array(values)
        events = bp.Events(times, (0, 4))
        assert times.tolist() == values
        times[:] = 0
        assert events.times.tolist() == [1, 3]


def test_window_ends_are_compared_in_the_precision_of_the_times():
    events = bp.Events(np.float32([0.1, 0.3, 0.7]), window=[(0.1, 0.3), (0.7, 0.9)])
    assert events.bin(8).n_events == 3


def test_exposure_is_exact_across_gaps_and_trials():
    events = bp.Events.from_trials([[1, 3], [], [9]], windows=[[(0, 3), (7, 10)], (0, 5), (8.5, 9)])
    cells = events.cells(np.array([0.0, 3, 6, 9, 10]), by_trial=True)
    assert cells.exposure.tolist() == [[3, 0, 2, 1], [3, 2, 0, 0], [0, 0, 0.5, 0]]
    assert cells.counts.tolist() == [[2, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]]
    assert events.total_exposure == 11.5
    assert events.window == [(0, 5), (7, 10)]


def test_splitting_a_window_changes_nothing():
    times = np.random.default_rng(0).uniform(0, 10, 50)
    whole, split = (bp.Events(times, w).cells(7) for w in [(0, 10), [(4, 10), (0, 4)]])
    np.testing.assert_array_equal(whole.counts, split.counts)
    np.testing.assert_array_equal(whole.exposure, split.exposure)


@pytest.mark.parametrize("resolution", ["s", "ms", "us", "ns"])
def test_durations_are_elapsed_time_across_a_clock_change(resolution):
    times = pd.to_datetime(["2024-03-30 12:00", "2024-03-31 12:00"]).tz_localize("Europe/Paris")
    for wrap in (pd.Series, list, lambda t: xr.DataArray(t, dims="event")):
        events = bp.Events(wrap(times.as_unit(resolution)), ("2024-03-30", "2024-04-01"), unit="h")
        assert events.total_exposure == 47
        assert np.diff(events.t) == [23]
        assert list(events.times) == list(times)


def test_no_events_take_their_kind_of_time_from_the_window():
    assert bp.Events([], ("2024-01-01", "2024-01-08"), unit="week").total_exposure == 1


def test_trials_without_rows_count(shared_csv):
    seats = shared_csv("valve_seats.csv")
    ends = seats[seats.event == 0].set_index("engine").days
    windows = {engine: (0, end) for engine, end in ends.items()}
    events = bp.Events.from_frame(seats[seats.event == 1], "days", trial="engine", windows=windows)
    assert (len(events), events.n_trials, events.total_exposure) == (48, 41, 25363)


def test_a_missing_window_warns_and_outside_events_can_be_dropped():
    with pytest.warns(bp.DataWarning, match="No window"):
        assert bp.Events([3, 1]).span == (1, 3)
    assert len(bp.Events([-1, 1, 2.5, 3, 9], [(0, 2), (3, 4)], outside="drop")) == 2


@pytest.mark.parametrize(
    ("times", "window", "message"),
    [
        ([1, np.nan], (0, 2), "position 1 is nan"),
        ([np.inf], (0, 2), "position 0 is inf"),
        ([1, 2.5], [(0, 2), (3, 4)], "2.5 is outside.*outside='drop'"),
        ([1], (2, 0), r"\(2, 0\) is reversed"),
        ([1], [(0, 2), (1, 3)], "overlap"),
        ([1], (0, np.inf), "inf"),
        ([1], 5, "must be"),
        ([[1], [2, 3]], (0, 5), "from_trials"),
        ([1], None, "Pass window"),
        (["01/02/2024"], ("2024-01-01", "2025-01-01"), "not an ISO date"),
        (["2024-02-01"], (0, 1), "datetimes"),
        (["2024-02-01", None], ("2024-01-01", "2025-01-01"), "position 1"),
        (["2024-02-01"], ("2024-01-01T00:00Z", "2025-01-01T00:00Z"), "time zone"),
    ],
)
def test_bad_input_is_named(times, window, message):
    with pytest.raises(ValueError, match=message):
        bp.Events(times, window)


@pytest.mark.parametrize("origin", [0, 1851.2, 1.7e9])
@pytest.mark.parametrize("step", [1.0, 0.1, 1 / 12])
def test_cells_hold_equally_many_marks_of_a_rounding_grid(origin, step):
    marks = origin + step * np.repeat(np.arange(300), 2)
    cells = bp.Events(marks, (origin, origin + 300 * step)).cells(128)
    np.testing.assert_allclose(cells.counts / cells.exposure, 2 / step, rtol=1e-3)
    assert bp.Events(marks, (origin, origin + 300 * step)).cells(5000).counts.size == 300


def test_exact_times_are_not_taken_as_rounded():
    rng = np.random.default_rng(0)
    assert not any(find_rounding(np.sort(rng.random(n))) for n in range(1, 300))


def test_dates_beyond_the_reach_of_nanoseconds():
    times = np.array(["0001-01-01", "1500-06-01", "2024-01-01"], dtype="M8[s]")
    with pytest.warns(bp.DataWarning, match="0001-01-01"):
        events = bp.Events(times)
    assert (events.times == times).all()
