"""Likelihoods of dependent events against direct sums, and their priors against dense algebra."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from bayespp._numerics._history import _jumps
from bayespp._numerics._history._intervals import LAWS
from bayespp._numerics._history._kernels import Exponential, Omori
from bayespp._numerics._history._likelihoods import HawkesLikelihood, RenewalLikelihood
from bayespp._numerics._history._priors import Walk
from bayespp._numerics._history._timeline import Timeline

EDGES, LOG_RATE = np.array([0, 2.5, 4, 7.5, 10]), np.array([0.3, -0.5, 1.0, 0.1])
WINDOWS = [np.array([[0, 3], [5, 10.0]]), np.array([[1, 9.0]]), np.array([[2, 2.6]])]
TRIALS = [
    np.array([0.2, 1.1, 1.1, 1.15, 2.9, 5.5, 8.0, 9.9]),
    np.array([3.0, 3.2, 7.7]),
    np.empty(0),
]
MARKS = [np.array([0, 2, 1, 0, 0.5, 0, 1.5, 0]), np.array([1.0, 0, 0.3]), np.empty(0)]


def rate(t):
    return np.exp(LOG_RATE[np.searchsorted(EDGES[1:-1], t, "right")])


def mass(low, high):
    return np.exp(LOG_RATE) @ np.diff(EDGES.clip(low, high))


def differences(function, x, h=1e-5):
    return np.array([(function(x + d) - function(x - d)) / (2 * h) for d in h * np.eye(x.size)])


def hawkes(kernel, edges=EDGES):
    return HawkesLikelihood(Timeline.of(TRIALS, WINDOWS), edges, kernel, np.concatenate(MARKS))


def renewal(law):
    return RenewalLikelihood(Timeline.of([np.unique(t) for t in TRIALS], WINDOWS), EDGES, LAWS[law])


@pytest.mark.parametrize("shape", [(1.7,), (0.05, 0.3), (0.01, 1.0), (0.3, 2.5), (2.0, 15.0)])
def test_hawkes_likelihood_is_the_quadratic_sum(shape):
    def raw(u):
        return np.exp(-shape[0] * u) if len(shape) == 1 else (1 + u / shape[0]) ** -shape[1]

    area = integrate.quad(raw, 0, np.inf if len(shape) == 1 else 10)[0]
    scale = 0.6 / area / np.exp(0.8 * np.concatenate(MARKS)).mean()
    direct = 0.0
    for t, marks, rows in zip(TRIALS, MARKS, WINDOWS, strict=True):
        weight = scale * np.exp(0.8 * marks)
        direct += sum(np.log(rate(s) + weight[t < s] @ raw(s - t[t < s])) for s in t)
        for low, high in rows:
            lags = zip((low - t).clip(min=0), (high - t).clip(min=0), strict=True)
            direct -= mass(low, high) + weight @ [integrate.quad(raw, *ends)[0] for ends in lags]
    kernel = (Exponential if len(shape) == 1 else Omori)(10.0)
    found = hawkes(kernel).evaluate(LOG_RATE, np.r_[0.6, np.log(shape), 0.8])
    assert found.log_likelihood == pytest.approx(direct, abs=1e-5)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("shape", [0.4, 6.0])
def test_renewal_likelihood_is_that_of_scipys_laws_in_equilibrium(law, shape):
    frozen = (
        stats.gamma(shape, 0, 1 / shape) if law == "gamma" else stats.invgauss(1 / shape, 0, shape)
    )
    direct = 0.0
    for t, rows in zip(TRIALS, WINDOWS, strict=True):
        for low, high in rows:
            own = np.unique(t[(t >= low) & (t <= high)])
            z = np.array([mass(*ends) for ends in itertools.pairwise([low, *own, high])])
            if own.size:
                direct += np.log(rate(own)).sum() + frozen.logsf(z[[0, -1]]).sum()
                direct += frozen.logpdf(z[1:-1]).sum()
            else:
                direct += np.log(integrate.quad(frozen.sf, z[0], np.inf)[0])
    assert renewal(law).evaluate(LOG_RATE, np.log([shape])).log_likelihood == pytest.approx(direct)


@pytest.mark.parametrize(
    ("likelihood", "theta"),
    [
        (hawkes(Exponential(10.0)), [0.6, 0.4, 0.8]),
        (hawkes(Omori(10.0)), [0.6, -2, -1.2, 0.8]),
        (hawkes(Omori(10.0)), [0.6, -2, 0.0, -0.3]),
        (renewal("gamma"), [1.0]),
        (renewal("inverse_gaussian"), [-0.5]),
    ],
)
def test_gradients_and_information_are_the_derivatives(likelihood, theta):
    def objective(x):
        found = likelihood.evaluate(x[:4], x[4:], 3.0)
        return found.log_likelihood - 3 * np.sqrt(found.precision)

    x = np.r_[LOG_RATE, theta]
    found = likelihood.evaluate(x[:4], x[4:], 3.0)
    gradient = np.r_[found.rate_gradient, found.gradient]
    np.testing.assert_allclose(gradient, differences(objective, x), atol=1e-4)
    cells, cross, _ = found.information(False)
    cells = np.diag(cells) if isinstance(cells, np.ndarray) else cells.toarray()
    hessian = differences(lambda x: likelihood.evaluate(x[:4], x[4:]).rate_gradient, x, 1e-4)
    np.testing.assert_allclose(np.hstack([cells, cross]), -hessian.T, atol=1e-3)


@pytest.mark.parametrize("polynomial", [(0, 3.0, 0), (0, 0, 5.0), (0.4, 0, 5.0)])
def test_a_walks_banded_algebra_is_the_dense_one(polynomial):
    rng, n = np.random.default_rng(0), 9
    steps = np.diff(np.eye(n), axis=0)
    powers = np.eye(n) - 1 / n, steps.T @ steps, np.linalg.matrix_power(steps.T @ steps, 2)
    prior = 2 * np.tensordot(polynomial, powers, 1)
    walk, information, x = (
        Walk(np.arange(n + 1.0), polynomial, 2 * n),
        rng.gamma(2, size=n),
        rng.normal(size=n),
    )
    factor, precision = walk.factor(information), prior + np.diag(information)
    np.testing.assert_allclose(walk.shrink(x), prior @ x)
    np.testing.assert_allclose(factor.solve(x), np.linalg.solve(precision, x))
    root = factor.scatter(np.eye(n))
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(precision))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])
    assert 2 * walk.log_normaliser == pytest.approx(
        np.log(np.linalg.eigvalsh(prior)[1:]).sum() - np.log(n)
    )
    design = walk.cosines(np.arange(1, n)).design[:, 1:]
    np.testing.assert_allclose(design @ design.T, np.linalg.pinv(prior), atol=1e-10)


def test_jumps_are_summed_out_exactly_and_drawn_from_their_posterior():
    likelihood = hawkes(Exponential(10.0))
    chain, x = _jumps._Chain(likelihood), np.array([0.3, 1.5, 0.5, -0.2, -0.4, -1.5, -2.0])
    summed, (jump, drift), n = chain.sum_out(x), np.exp(x[-2:]), _jumps._SCORES.size
    steps = np.diff(np.eye(n), axis=0)
    moves = jump * _jumps._FRESH + (1 - jump) * (np.eye(n) - drift * steps.T @ steps)
    base = likelihood.evaluate(np.zeros(4), x[:3]).log_likelihood
    chances = _jumps._FRESH
    for cell in np.eye(4):
        logs = [likelihood.evaluate(cell * v, x[:3]).log_likelihood for v in np.log(summed.levels)]
        chances = (chances * np.exp(np.array(logs) - base)) @ moves
    assert summed.log_evidence == pytest.approx(base + np.log(chances.sum()))
    gradient = differences(lambda x: chain.sum_out(x).log_evidence, x)
    np.testing.assert_allclose(summed.gradient, gradient, atol=1e-5)
    mode = _jumps.JumpMode(chain, x, summed, np.eye(3), True, 0.0)
    paths = mode.paths(20_000, np.random.default_rng(0))
    np.testing.assert_allclose(
        paths.mean(axis=0), summed.smoothed @ np.log(summed.levels), atol=0.02
    )
