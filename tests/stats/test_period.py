import numpy as np
import pytest

import bayespp as bp
from bayespp.stats._period import find_period, repeats_pvalue

T = np.arange(600) + 0.5


def test_a_wave_under_a_trend():
    events = bp.simulate.poisson(lambda t: 3 + t / 50 + 2 * np.sin(t), (0, 300), seed=0)
    found = find_period(events)
    assert found.period == pytest.approx(2 * np.pi, rel=0.005) and found.pvalue < 1e-6
    assert 10 <= find_period(events, shortest=10, longest=20).period <= 20


@pytest.mark.parametrize("level", [0.1, 10])
def test_false_alarms_are_as_rare_as_claimed(level):
    rng = np.random.default_rng(1)
    samples = rng.poisson(level, (150, T.size))
    assert np.mean([find_period(bp.Counts(y)).pvalue < 0.05 for y in samples]) < 0.1
    expected = np.full(T.size, level)
    assert np.mean([repeats_pvalue(T / 40, y, expected) < 0.05 for y in samples]) < 0.1


def test_one_burst_does_not_repeat():
    rng, flat = np.random.default_rng(2), np.ones(T.size)
    assert repeats_pvalue(T / 40, rng.poisson(5 + 500 * (np.abs(T - 250) < 3)), flat) > 0.05
    assert repeats_pvalue(T / 40, rng.poisson(5 + 10 * (T % 40 < 6)), flat) < 1e-6


def test_too_few_events_give_no_period():
    assert find_period(bp.Events([1, 2], (0, 10))) is None
