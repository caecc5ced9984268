"""The simulators of dependent events against closed-form moments."""

import numpy as np
import pytest
from scipy import stats

import bayespp as bp


def test_hawkes_counts_have_their_stationary_mean_and_variance():
    background, branching, decay, width = 2.0, 0.6, 3.0, 1.5
    events = bp.simulate.hawkes(background, branching, decay, (0, 60_000), seed=0)
    counts, mean = events.bin(width).values, background / (1 - branching) * width
    memory, long_run = decay * (1 - branching) * width, (1 - branching) ** -2
    ratio = long_run + (1 - long_run) * -np.expm1(-memory) / memory  # Hawkes, 1971
    assert counts.mean() == pytest.approx(mean, rel=0.02)
    assert counts.var() / counts.mean() == pytest.approx(ratio, rel=0.05)


def test_hawkes_starts_from_an_empty_past_and_goes_on_through_gaps():
    events = bp.simulate.hawkes(1.0, 0.8, 1.0, [(0, 1), (4, 5)], trials=20_000, seed=0)
    expected = np.diff([5 * t + 20 * np.exp(-0.2 * t) for t in (0, 1, 4, 5)])[::2]
    np.testing.assert_allclose(np.histogram(events.t, [0, 2, 5])[0] / 20_000, expected, rtol=0.04)


@pytest.mark.parametrize("exponent", [0.6, 1.0, 1.8])
def test_omori_offspring_follow_the_power_law_and_their_parents_marks(exponent):
    # Parents come at the very start, and so few have children that grandchildren hardly count.
    events = bp.simulate.hawkes(
        lambda t: 1e3 * (t < 1e-3), 0.02, window=(0, 1), offset=0.05, exponent=exponent,
        marks=[3.0, 4.0], mark_effect=np.log(4), trials=150_000, seed=0,
    )  # fmt: skip
    early, lags = events.t < 1e-3, np.linspace(0, 1, 2001)
    assert np.sum(~early) / early.sum() == pytest.approx(0.02, rel=0.1)
    shares = np.cumsum((lags + 0.05) ** -exponent)
    assert (
        stats.kstest(events.t[~early], lambda t: np.interp(t, lags, shares / shares[-1])).statistic
        < 0.05
    )
    trial = events.trial_index
    alone = early & (np.bincount(trial[early], minlength=150_000)[trial] == 1)
    children = np.bincount(trial[~early], minlength=150_000)[trial[alone]]
    large = events.marks[alone] == 4
    assert children[large].mean() / children[~large].mean() == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("law", ["gamma", "inverse_gaussian"])
def test_renewal_is_in_equilibrium_with_the_given_rate_and_shape(law):
    events = bp.simulate.renewal(lambda t: 2 * t, 5.0, (0, 2), law=law, trials=20_000, seed=0)
    edges = np.array([0, 0.6, 1, 2])
    np.testing.assert_allclose(
        np.histogram(events.t, edges)[0] / 20_000, np.diff(edges**2), rtol=0.04
    )
    intervals = np.diff(bp.simulate.renewal(lambda t: 2 * t, 5.0, (0, 200), law=law, seed=0).t ** 2)
    assert (intervals.mean(), intervals.var()) == pytest.approx((1, 0.2), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "either `decay`"),
        ({"decay": 1, "offset": 1, "exponent": 1}, "either `decay`"),
        ({"offset": 1}, "both"),
        ({"decay": -1}, "above zero"),
        ({"decay": 1, "mark_effect": 1}, "needs `marks`"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        bp.simulate.hawkes(1.0, 0.5, **settings)


def test_log_gaussian_takes_the_shared_names():
    new = bp.simulate.log_gaussian(20, 0.5, 0.2, nu=1.5, bins=64, seed=0)[1]
    old = bp.simulate.log_gaussian(20, 0.5, 0.2, smoothness=1.5, cells=64, seed=0)[1]
    assert new.values.size == 64 and np.array_equal(new.values, old.values)
