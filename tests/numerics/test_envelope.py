import numpy as np
import pytest
from scipy import stats

from bayespp._numerics._envelope import narrowest_envelope, with_skew


def envelope(law, points, log=False):
    draws = law.rvs((8000, points), np.random.default_rng(0))
    band = np.outer([*law.interval(0.9), law.mean()], np.ones(points))
    return narrowest_envelope(band, np.split(draws, 4), 0.9, log)[:, 0]


def test_independent_normal_points_get_sidaks_band():
    lower, upper = envelope(stats.norm(), 20)
    assert upper - lower == pytest.approx(2 * stats.norm.ppf((1 + 0.9 ** (1 / 20)) / 2), rel=0.015)


@pytest.mark.parametrize("log", [False, True])
def test_a_skewed_law_keeps_its_level_and_beats_equal_tails(log):
    law = stats.lognorm(1)
    lower, upper = envelope(law, 10, log)
    assert (law.cdf(upper) - law.cdf(lower)) ** 10 == pytest.approx(0.9, abs=0.012)
    assert upper - lower < 0.85 * np.ptp(law.interval(0.9 ** (1 / 10)))


def test_the_skewed_end_is_that_of_the_square_root():
    _, upper = with_skew(np.array([25.0, 0]), np.array([10.0, 0]), np.array([40.0, 4]))
    assert upper == pytest.approx([(5 + 3 / 2) ** 2, 6])
