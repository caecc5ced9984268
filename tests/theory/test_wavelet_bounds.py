import numpy as np
import pytest

import bayespp as bp
from bayespp.theory import wavelet_best_level, wavelet_bias_bound, wavelet_variance_bound

TIMES = (np.arange(512) + 0.5) / 512


def tent(t):
    return 800 * np.minimum(t, 1 - t)


@pytest.mark.parametrize("coarse", [0, -3, -np.inf])
def test_haar_bound_is_proposition_5_1(coarse):
    bound = wavelet_bias_bound(4, 0.5, 7, deviations=3, max_rate=11, length=5, coarse=coarse)
    assert bound == pytest.approx(49 * 5**2 / (1 - 0.5) * 0.5**5 + 9 * 2**5 * 11)
    assert wavelet_bias_bound(4, 1.5, 7) == 0


@pytest.mark.parametrize("wavelet", ["haar", "D4", "db4"])
@pytest.mark.parametrize("fine", [0, 3])
def test_linear_bias_is_under_its_bound(wavelet, fine):
    means = bp.Counts(np.rint(1e6 * tent(TIMES)), np.linspace(0, 1, 513), exposure=512e6)
    mean = bp.fit(means, bp.estimators.Wavelet(wavelet, 0, fine, None)).rate(TIMES).values
    squared, bound = (
        np.mean((mean - tent(TIMES)) ** 2),
        wavelet_bias_bound(fine, 1, 800, wavelet=wavelet),
    )
    assert squared < bound
    if wavelet == "haar" and fine:  # a slope K leaves (K * width)**2 / 12
        assert squared == pytest.approx(bound / 16, rel=0.01)


@pytest.mark.parametrize(("smoothness", "constant"), [(1, 3e4), (0.4, 9e4), (0.7, 1e7), (1, 1)])
def test_best_level_is_next_to_the_papers_root(smoothness, constant):
    level, bound = wavelet_best_level(smoothness, constant, 500, deviations=2)
    k0 = constant**2 / (1 - 4.0**-smoothness)
    root = (np.log2(2 * smoothness * k0 / 500) - 2) / (2 * smoothness + 1) - 1
    assert level in (max(0, np.floor(root)), max(0, np.ceil(root)))
    bounds = [
        wavelet_bias_bound(j, smoothness, constant, deviations=2, max_rate=500) for j in range(30)
    ]
    assert bound == min(bounds)
    assert wavelet_best_level(2, constant, 500, deviations=2) == pytest.approx((0, 4 * 2 * 500))


def test_thresholded_bias_and_variance_are_under_their_bounds():
    rng, method = np.random.default_rng(0), bp.estimators.Wavelet("haar", 0, 2, "hard")
    at, estimates, bounds = (np.arange(8) + 0.5) / 8, [], []
    for _ in range(200):
        trials = [rng.triangular(0, 0.5, 1, rng.poisson(4)) for _ in range(2)]
        events = bp.Events.from_trials(trials, (0, 1))
        estimates.append(bp.fit(events, method).rate(at).values)
        bounds.append(wavelet_variance_bound(events, at, 2))
    bound = wavelet_variance_bound(events, at, 2, rate=lambda t: tent(t) / 50)
    assert (np.var(estimates, axis=0) < bound).all()
    assert np.mean(bounds, axis=0) == pytest.approx(bound, rel=0.2)
    added = np.mean((np.mean(estimates, axis=0) - tent(at) / 50) ** 2)
    assert added < wavelet_bias_bound(2, 1, 0, deviations=3, max_rate=8, trials=2)


def test_variance_bound_in_closed_form():
    # On [0, 4] the kernel of levels 0 and 1 is 1 on the point's half and 1/2 on the other.
    events = bp.Events([0.5, 3, 3.5], (0, 4))
    assert wavelet_variance_bound(events, [1], 1) == pytest.approx(2 * 2**2 - 1.5)
    poisson = 5 * 2.5 + 2 * 15**2
    assert wavelet_variance_bound(events, [1], 1, rate=5) == pytest.approx(poisson)
    mixed = wavelet_variance_bound(events, [1], 1, rate=5, pair_density=lambda s, t: 50)
    assert mixed == pytest.approx(poisson + 15**2)


def test_refusals():
    with pytest.raises(ValueError, match="max_rate"):
        wavelet_bias_bound(3, 1, 1, deviations=3)
    with pytest.raises(ValueError, match="no gaps"):
        wavelet_variance_bound(bp.Events([], [(0, 1), (2, 3)]), [0.5], 1)
    with pytest.raises(ValueError, match="outside"):
        wavelet_variance_bound(bp.Events([], (0, 1)), [2], 1)
