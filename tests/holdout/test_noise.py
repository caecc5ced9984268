import numpy as np
import pytest
from scipy import special, stats

import bayespp as bp
from bayespp.holdout import Noise, _few_bins, learn_noise

RANGE = np.geomspace(5, 2000, 1000)


def noise_of(means, seed=0):
    return learn_noise(bp.Counts(np.random.default_rng(seed).poisson(means)))


@pytest.mark.parametrize("c", [0.01, 0.1, 0.5])
def test_noise_that_grows_with_the_level(c):
    noise = noise_of(RANGE * np.random.default_rng(1).gamma(1 / c, c, RANGE.size))
    assert noise.quadratic == pytest.approx(c, rel=0.2)


def test_one_ratio_at_every_level():
    noise = noise_of(np.random.default_rng(1).gamma(RANGE / 5, 5))
    assert noise.quadratic == 0 and noise.ratio == pytest.approx(6, rel=0.2)


def test_sparse_counts_keep_their_ratio():
    noise = noise_of(np.random.default_rng(1).gamma(0.5, 1.5, 5000))
    assert noise.ratio == pytest.approx(2.5, rel=0.12)


def test_noise_that_shows_only_in_an_epidemic():
    means = 0.5 + 500 * np.exp(-(np.linspace(-12, 12, 600) ** 2) / 2)
    noise = noise_of(means * np.random.default_rng(1).gamma(20, 0.05, means.size))
    assert noise.quadratic == pytest.approx(0.05, rel=0.4)


@pytest.mark.parametrize("name", bp.simulate.shapes)
@pytest.mark.parametrize("bins", [256, 1024])
def test_sharp_poisson_shapes_are_not_noise(name, bins):
    assert noise_of(12 * bp.simulate.shapes[name]((np.arange(bins) + 0.5) / bins)).ratio == 1


@pytest.mark.parametrize(
    "means", [[1e4] * 9 + [3e4] * 9, [1e4] * 9 + [1e6] + [1e4] * 9, np.geomspace(10, 1e6, 14)]
)
def test_a_jump_a_spike_or_growth_in_few_bins_is_not_noise(means):
    assert sum(noise_of(means, seed).ratio > 1 for seed in range(5)) <= 1


def test_fewer_bins_leave_more_doubt():
    def widening(bins):
        gains = np.random.default_rng(bins).gamma(2500, 1 / 2500, (9, bins))
        return np.median([noise_of(1e6 * gain).widening for gain in gains])

    student = (stats.t.ppf(0.975, 4) / stats.norm.ppf(0.975)) ** 2
    assert widening(5) > student > 1.3 * widening(30)
    assert noise_of([100, 900]) == Noise()


def test_the_evidence_is_a_mixture_of_normal_densities(monkeypatch):
    """Three bins have no room for a break."""
    monkeypatch.setattr(_few_bins, "_HEIGHTS", 1)
    position, logs, variances = np.array([0.0, 1, 3]), np.array([1, 1.4, 0.9]), np.r_[1, 2, 4] / 100
    scales, height = np.array([1.0, 3, 20]), 0.1 / (1 / variances).sum()
    kernels, log_prior = _few_bins._kernels(position)
    contrasts = np.diff(np.eye(3), axis=0)
    shapes = contrasts @ (np.diag(variances) + height * kernels) @ contrasts.T
    density = stats.multivariate_normal.logpdf
    direct = [[density(np.diff(logs), cov=scale * shape) for shape in shapes] for scale in scales]
    found = _few_bins.log_evidence(position, logs, variances, scales)
    np.testing.assert_allclose(found - np.log(2 * np.pi), special.logsumexp(direct + log_prior, 1))


def test_the_unit_of_time_and_exposure_do_not_matter():
    rng = np.random.default_rng(2)
    for bins in (12, 300):
        counts = rng.poisson(np.geomspace(20, 900, bins) * rng.gamma(10, 0.1, bins))
        moved = bp.Counts(counts, 1e6 + np.arange(bins + 1) / 8, exposure=37.0)
        np.testing.assert_allclose(learn_noise(moved)[:4], learn_noise(bp.Counts(counts))[:4], 1e-6)
