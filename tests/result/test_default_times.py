import numpy as np
import pandas as pd
import pytest

import bayespp as bp

WINDOW = (0.5, 12.5)
WALK = bp.smoothers.RandomWalk()


def waves(size):
    return bp.simulate.poisson(lambda t: size * (1.1 + np.sin(3 * t)), WINDOW, seed=1)


def assert_aligned(fits):
    rates = [fit.rate() for fit in fits]
    for first in rates:
        assert all((first - other).size == min(first.size, other.size) for other in rates)


def test_fits_of_any_size_and_method_share_their_times():
    others = [bp.estimators.Kernel(), bp.estimators.Projection(), bp.estimators.Wavelet("haar")]
    fits = [bp.fit(waves(size), seed=0) for size in (3, 20, 900)]
    assert_aligned(fits + [bp.fit(waves(50), method, seed=0) for method in others])


def test_dates_and_exact_times_share_round_times():
    rng, start = np.random.default_rng(0), pd.Timestamp("2024-03-01")
    times = [start + pd.to_timedelta(rng.uniform(0, 60, n), "D") for n in (40, 3000)]
    window = (start, start + pd.Timedelta("60D"))
    fits = [bp.fit(bp.Events(t, window), WALK) for t in (*times, times[1].floor("D"))]
    assert_aligned(fits)
    assert not fits[0].rate()["time"].dt.second.any()
    assert fits[2].rate()["time"].dt.hour.values.tolist() == [12] * 60


def test_counts_share_the_centres_of_their_bins():
    rng, t = np.random.default_rng(0), np.arange(9000)
    smooth, rough = (bp.Counts(rng.poisson(20 + a * np.sin(t / 3))) for a in (0, 15))
    fits = [bp.fit(smooth, WALK), bp.fit(rough, WALK), bp.fit(smooth, bp.estimators.Projection(3))]
    assert_aligned(fits)
    assert (fits[0].rate()["time"] % 1 == 0.5).all()


@pytest.mark.parametrize("sd", [1.0, 1e-3])
def test_a_narrow_burst_is_not_stepped_over(sd):
    rng = np.random.default_rng(0)
    times = np.append(rng.uniform(0, 1e4, 500), rng.normal(5002.3, sd, 500))
    fit = bp.fit(bp.Events(times, (0, 1e4)), WALK)
    assert fit.rate().max() > 0.7 * fit.rate(5002.3) > 0.3 * 500 / np.sqrt(2 * np.pi) / sd


def test_cells_that_the_user_chose_are_kept():
    fit = bp.Fit.from_draws(waves(3), np.ones((2, 3)), edges=[0.5, 1, 2, 12.5])
    assert fit.rate()["time"].values.tolist() == [0.75, 1.5, 7.25]
