import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp


def test_recorded_times_follow_the_convolution():
    events = bp.simulate.noisy(
        lambda t: 5000 * stats.norm.pdf(t, 0.4, 0.03), stats.norm(0.1, 0.04), seed=0
    )
    assert stats.kstest(events.times, stats.norm(0.5, 0.05).cdf).pvalue > 0.01
    assert abs(len(events) - 5000) < 250


def test_open_ends_let_events_in_and_periodic_ends_wrap_them():
    def rate(t):
        return 1000.0 * (t < 0) + 3000.0 * ((t > 0.9) & (t < 1))

    late = stats.uniform(0.1, 1e-9)
    assert 70 < len(bp.simulate.noisy(rate, late, seed=0)) < 130
    wrapped = bp.simulate.noisy(rate, late, boundary="periodic", seed=0)
    assert 250 < len(wrapped) < 350 and wrapped.times.max() < 0.11


def test_all_events_of_a_trial_share_its_shift():
    events = bp.simulate.noisy(
        lambda t: 3000.0 * (abs(t - 0.5) < 0.01), [-0.2, 0.2], shift="trial", trials=30, seed=0
    )
    trials = [events.of_trial(i) for i in range(30)]
    assert max(np.ptp(times) for times in trials) < 0.02
    assert {round(times.mean(), 1) for times in trials} == {0.3, 0.7}


def test_datetimes_take_durations():
    noon = pd.Timestamp("2024-01-01 12:00")
    window = ("2024-01-01", "2024-01-02")
    events = bp.simulate.noisy(lambda t: 2000.0 * (t < noon), ["3h", "3h"], window, seed=0)
    assert pd.Timestamp("2024-01-01 14:50") < events.times.max() < pd.Timestamp("2024-01-01 15:00")


@pytest.mark.parametrize("errors", [0.1, stats.norm, [0.1], [0.1, np.nan], stats.norm(0, -1), "ab"])
def test_what_is_not_a_noise_law_is_refused(errors):
    with pytest.raises(ValueError, match="error"):
        bp.simulate.noisy(5.0, errors)
