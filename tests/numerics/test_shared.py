"""Each shared numerical idea, against something that does not use it."""

import math

import numpy as np
import pytest
from numba.core import caching
from scipy import integrate, optimize, stats

from bayespp._numerics._compiled import compiled, log_gamma
from bayespp._numerics._dispersion import is_overdispersed
from bayespp._numerics._newton import maximise, poisson_laplace
from bayespp._numerics._quadrature import normal_rule, uniform_rule
from bayespp._numerics._wald import simultaneous_critical


def test_newton_is_damped_where_full_steps_would_diverge():
    def objective(x):
        return -float(np.logaddexp(x - 2, 2 - x).sum()), None

    def step(x, _):
        return -np.tanh(x - 2), -np.sinh(2 * (x - 2)) / 2

    best = maximise(objective, step, np.array([7.0]), 1e-14)
    assert best.converged and best.estimate == pytest.approx(2)
    assert not maximise(objective, step, np.array([7.0]), 1e-14, max_steps=1).converged


def test_laplace_agrees_with_quadrature():
    design, counts, exposure = np.array([[0.5], [1], [2]]), np.array([40, 90, 300]), np.full(3, 30)

    def log_joint(b):
        return counts @ design[:, 0] * b - exposure @ np.exp(design[:, 0] * b) - b**2 / 2

    mode = optimize.minimize_scalar(lambda b: -log_joint(b)).x
    b = mode + np.linspace(-0.3, 0.3, 601)
    density = np.exp([log_joint(value) - log_joint(mode) for value in b])
    mass = integrate.trapezoid(density, b)
    found = poisson_laplace(design, counts, exposure, np.zeros(1), tolerance=1e-9)
    assert found.mode == pytest.approx(mode, abs=1e-6)
    assert found.root.item() ** 2 == pytest.approx(np.cov(b, aweights=density, ddof=0), rel=0.01)
    exact = log_joint(mode) + np.log(mass / np.sqrt(2 * np.pi))
    assert found.log_evidence == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("level", [0.5, 50])
def test_the_verdict_on_dispersion_is_rarely_false_and_sees_a_doubling(level):
    rng, expected = np.random.default_rng(0), level * np.linspace(0.5, 1.5, 400)

    def share(counts):
        ratios = ((counts - expected) ** 2 / expected).mean(axis=1)
        return np.mean([is_overdispersed(ratio, 400, expected) for ratio in ratios])

    assert share(rng.poisson(expected, (4000, 400))) < 0.008
    assert share(rng.negative_binomial(expected, 0.5, (200, 400))) > 0.9
    assert not is_overdispersed(1.04, 10**6, np.full(10**6, 50.0))


def test_a_simultaneous_band_lies_between_one_test_and_independent_ones():
    sidak = stats.norm.ppf((1 + 0.9 ** (1 / 20)) / 2)
    assert simultaneous_critical(np.diag(np.arange(1.0, 21)), 0.9) == pytest.approx(sidak, rel=0.01)
    same = np.outer([1, -2, 3], [1.0, 1.0])
    assert simultaneous_critical(same, 0.9, df=4) == pytest.approx(stats.t.ppf(0.95, 4), rel=0.03)


def test_gauss_rules_are_exact_for_polynomials():
    nodes, weights = uniform_rule(3)
    assert weights @ nodes**5 == pytest.approx(1 / 6)
    nodes, weights = normal_rule(4)
    assert weights @ nodes**6 == pytest.approx(15)


def test_log_gamma():
    for x in (0.01, 4.9, 5.0, 1e6):
        assert log_gamma(x) == pytest.approx(math.lgamma(x), abs=1e-7)


@pytest.mark.parametrize(
    "fault", [(caching._CacheLocator, "ensure_cache_path"), (caching.IndexDataCacheFile, "save")]
)
def test_a_kernel_runs_on_a_read_only_or_full_disk(fault, monkeypatch):
    def refuse(*_):
        raise OSError("no room")

    monkeypatch.setattr(*fault, refuse)
    assert compiled()(lambda x: x + 1)(2) == 3
