import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.stats import mean_cumulative


def test_valve_seats_have_the_published_answers(shared_csv):
    table = shared_csv("valve_seats.csv")
    ends = table[table["event"] == 0].set_index("engine")["days"]
    events = bp.Events.from_frame(
        table[table["event"] == 1], "days", trial="engine", windows=ends.map(lambda end: (0, end))
    )
    found = mean_cumulative(events, [400, 653])
    np.testing.assert_allclose(found["estimate"], [0.6585, 1.5427], atol=5e-5)
    np.testing.assert_allclose(found["sd"], [0.1318, 0.3117], atol=5e-5)
    assert float(mean_cumulative(events, 400)["lower"]) == pytest.approx(0.4448, abs=2e-4)
    assert mean_cumulative(events)["time"][-1] == 761


def fleet(rng, units=40):
    """Uneven units with late entries, gaps and ties."""
    windows = [
        [(rng.integers(3), 4), (rng.integers(5, 7), rng.integers(7, 11))] for _ in range(units)
    ]
    windows[0] = [(0, 10)]
    times = [
        [t for a, b in rows for t in rng.integers(a, b + 1, rng.poisson(gain * (b - a)))]
        for rows, gain in zip(windows, rng.gamma(2, 0.5, units), strict=True)
    ]
    return times, windows


def test_the_running_sums_equal_the_definition():
    times, windows = fleet(np.random.default_rng(0))
    ages = np.arange(11)
    counts = np.array([np.bincount(np.array(own, int), minlength=11) for own in times])
    watched = np.array([sum((a <= ages) & (ages <= b) for a, b in rows) for rows in windows])
    mean = counts.sum(axis=0) / watched.sum(axis=0)
    scores = np.cumsum(watched * (counts - mean) / watched.sum(axis=0), axis=1)
    binned = bp.Counts(np.where(watched, counts, np.nan), np.arange(-1, 11))
    for data in (bp.Events.from_trials(times, windows=windows), binned):
        found = mean_cumulative(data, ages)
        np.testing.assert_allclose(found["estimate"], mean.cumsum())
        np.testing.assert_allclose(found["sd"], np.sqrt((scores**2).sum(axis=0)))


def test_the_interval_covers_for_uneven_units():
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        ends = rng.uniform(1, 3, 40)
        times = [e * np.sqrt(rng.random(rng.poisson(rng.gamma(2, 0.5) * e**2))) for e in ends]
        found = mean_cumulative(bp.Events.from_trials(times, windows=[(0, e) for e in ends]), 2)
        hits.append(found["lower"] <= 4 <= found["upper"])
    assert np.mean(hits) > 0.85


def test_dates_and_no_events():
    window = ("2024-01-01", "2024-03-01")
    events = bp.Events.from_trials([pd.to_datetime(["2024-01-10 07:20"]), []], window)
    found = mean_cumulative(events, ["2024-01-10 07:19", "2024-01-10 07:20"])
    assert found["estimate"].values.tolist() == [0, 0.5]
    assert found.indexes["time"][1] == pd.Timestamp("2024-01-10 07:20")
    assert mean_cumulative(bp.Events.from_trials([[], []], (0, 1)))["estimate"].item() == 0


def test_what_the_data_cannot_tell_is_said():
    with pytest.warns(bp.DataWarning, match="One unit"):
        assert mean_cumulative(bp.Events([1, 2, 3, 4], (0, 5)), 5)["sd"] == 2
    with pytest.warns(bp.DataWarning, match="from 2 to 3"):
        mean_cumulative(bp.Events.from_trials([[1], [4]], [(0, 2), (3, 5)]))
    with pytest.raises(ValueError, match="No unit was watched at 6"):
        mean_cumulative(bp.Events.from_trials([[1], [4]], (0, 5)), 6)
    with pytest.raises(ValueError, match="Events or Counts"):
        mean_cumulative([1, 2])


def test_the_plot_has_the_mean_and_each_unit():
    events = bp.Events.from_trials([[2, 7], [3], []], windows=[(0, 9), (0, 5), (0, 9)])
    *units, mean = bp.plot_answer(events, mean_cumulative(events)).lines
    assert [line.get_ydata()[-1] for line in units] == [2, 1, 0]
    assert mean.get_ydata()[-1] == pytest.approx(7 / 6)
