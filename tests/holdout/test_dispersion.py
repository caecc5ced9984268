import numpy as np
import pytest

import bayespp as bp
from bayespp.holdout import measure_dispersion

T = (np.arange(1024) + 0.5) / 1024


@pytest.mark.parametrize("name", bp.simulate.shapes)
@pytest.mark.parametrize("level", [0.2, 20, 2000])
def test_poisson_counts_are_not_overdispersed(name, level):
    counts = np.random.default_rng(0).poisson(level * bp.simulate.shapes[name](T))
    assert measure_dispersion(bp.Counts(counts)) == (1, 1)


@pytest.mark.parametrize("ratio", [1.5, 3.1, 20])
def test_extra_noise_is_measured_under_a_trend(ratio):
    rng, mean = np.random.default_rng(1), 300 * np.exp(np.sin(np.arange(6000) / 200))
    counts = rng.poisson(rng.gamma(mean / (ratio - 1), ratio - 1))
    assert measure_dispersion(bp.Counts(counts)).cells == pytest.approx(ratio, rel=0.12)


def test_a_weekly_pattern_is_not_noise():
    hour = np.arange(24 * 7 * 20)
    peak = np.where(hour // 24 % 7 < 5, 12, 12.7)
    rate = 20 + 400 * np.exp(-((hour % 24 - peak) ** 2) / 30)
    assert measure_dispersion(bp.Counts(np.random.default_rng(2).poisson(rate))).cells == 1


def test_trials_that_differ():
    rng = np.random.default_rng(3)
    assert measure_dispersion(bp.Counts(rng.poisson(5, (300, 40)))).trials == 1
    counts = rng.poisson(5 * rng.gamma(25, 1 / 25, (300, 1)), (300, 40))
    assert measure_dispersion(bp.Counts(counts)) == (1, pytest.approx(1 + 200 / 25, rel=0.2))


def test_the_bank_calls(shared_csv):
    """Their 3.1 between days is mostly each day's level, which is part of the rate."""
    table = shared_csv("bank_calls_5min.csv", parse_dates=["start"])
    calls = table["calls"].to_numpy().reshape(164, 169)
    level_times_shape = np.outer(calls.sum(axis=1), calls.sum(axis=0)) / calls.sum()
    pearson = np.median(((calls - level_times_shape) ** 2 / level_times_shape).mean(axis=0))
    for data in (
        bp.Counts(table["calls"], starts=table["start"], width="5min"),
        bp.Counts(calls.ravel()),
    ):
        assert measure_dispersion(data).cells == pytest.approx(pearson, rel=0.15)
