import numpy as np
import pytest

import bayespp as bp
from bayespp.holdout._heaping import find_batches, find_heaping


@pytest.mark.parametrize("step", [1e-9, 0.01, 0.1, 1])
@pytest.mark.parametrize("n", [50, 5000])
def test_plain_rounding_is_neither_heaps_nor_batches(step, n):
    times = np.floor(np.random.default_rng(0).beta(2, 3, n) * 100 / step) * step
    events = bp.Events(times, (0, 100))
    assert find_heaping(events) is None and find_batches(events) is None


def test_the_step_and_share_of_heaps():
    times = np.random.default_rng(1).uniform(0, 100, 1000).round(1)
    times[:300] = 5 * np.rint(times[:300] / 5)
    heaping = find_heaping(bp.Events(times, (0, 100)))
    assert heaping.step == 5 and heaping.share == pytest.approx(0.3 + 0.7 / 50, abs=0.01)


def test_batches_give_the_compound_poisson_variance():
    rng = np.random.default_rng(2)
    sizes = rng.integers(1, 6, 2000)
    batches = find_batches(bp.Events(np.repeat(rng.random(2000), sizes), (0, 1)))
    assert batches.largest == 5
    assert batches.dispersion == pytest.approx((sizes**2).sum() / sizes.sum(), rel=0.02)


def test_ties_between_trials_are_not_batches():
    times = np.random.default_rng(3).random(200)
    assert find_batches(bp.Events.from_trials([times] * 5, (0, 1))) is None
