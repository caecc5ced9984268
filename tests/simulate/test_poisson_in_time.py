import math

import numpy as np
import pytest
from scipy import integrate, stats

import bayespp as bp


def test_times_and_totals_follow_the_rate():
    events = bp.simulate.poisson(lambda t: 3 * t**2, [(0, 1), (2, 3)], trials=2000, seed=0)
    totals = np.diff(events.offsets)
    assert (totals.mean(), totals.var()) == pytest.approx((20, 20), rel=0.08)
    rescaled = np.where(events.t < 2, events.t**3, events.t**3 - 7) / 20
    assert stats.kstest(rescaled, "uniform").pvalue > 0.01


def test_rates_of_one_time_and_of_datetimes():
    assert len(bp.simulate.poisson(lambda t: 1000 * math.exp(-t), seed=0)) == pytest.approx(
        632, abs=80
    )
    days = ("2024-01-01", "2024-01-11")
    assert bp.simulate.poisson(lambda t: 50 * (t.hour < 6), days, seed=0).times.hour.max() == 5


def test_bad_rates_are_named():
    with pytest.raises(ValueError, match="The rate is -"):
        bp.simulate.poisson(lambda t: t - 0.5)
    with pytest.raises(ValueError, match="above bound"):
        bp.simulate.poisson(200.0, bound=100, seed=0)


@pytest.mark.parametrize("name", bp.simulate.shapes)
def test_shapes_are_positive_densities(name):
    t = np.linspace(0, 1, 30001)
    values = bp.simulate.shapes[name](t)
    assert values.min() > 0
    assert integrate.trapezoid(values, t) == pytest.approx(1, abs=1e-3)
