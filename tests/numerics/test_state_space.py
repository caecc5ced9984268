import numpy as np
import pytest
from scipy import integrate

from bayespp._numerics._sites import poisson_sites
from bayespp._numerics._state_space import Dynamics, Kalman


def test_the_passes_agree_with_dense_algebra():
    rng, n, size = np.random.default_rng(0), 12, 3
    decay, noise = rng.uniform(0.3, 1, (n, size)), rng.uniform(0.5, 1, (n, size))
    coupling = np.tile([0.3, 0.0, 0.0], (n, 1))
    loading, probe = rng.normal(size=(2, n, size))
    weight = np.where(np.arange(n) == 4, 0.0, rng.uniform(1, 3, n))
    y = rng.normal(size=(n, 2))

    # reach[t, s] carries the disturbance of step s to step t.
    reach = np.zeros((n, n, size))
    for t in range(n):
        reach[t] = reach[t - 1] * decay[t]
        reach[t, t] = 1
    steps = np.zeros((n, size, n, size))
    for t in range(n):
        steps[t, :, t] = np.diag(noise[t]) + sum(np.diag(coupling[t, :-1], k) for k in (1, -1))
    steps = steps.reshape(n * size, -1)
    signal, probed = ((reach * z[:, None]).reshape(n, -1) for z in (loading, probe))
    inverse = np.linalg.inv(signal @ steps @ signal.T + np.diag(1 / weight.clip(min=1e-14)))
    cross = probed @ steps @ signal.T

    kalman = Kalman(Dynamics(decay, noise, coupling, loading), weight, probe)
    innovations, _, predicted = kalman.forward(y.copy())
    scores = kalman.backward(innovations)
    diagonal, squares, products, variance = kalman.information()
    cumulant = (signal.T @ inverse @ y).reshape(n, size, 2)
    information = signal.T @ inverse @ signal
    pairs = [
        (scores.solved, inverse @ y),
        (predicted + scores.correction, cross @ inverse @ y),
        (variance, np.diag(probed @ steps @ probed.T - cross @ inverse @ cross.T)),
        (diagonal, np.diag(inverse)),
        (scores.first, cumulant[..., 0]),
        (scores.squares, (cumulant**2).sum(axis=2)),
        (scores.products[:, 0], (cumulant[:, 0] * cumulant[:, 1]).sum(axis=1)),
        (squares.ravel(), np.diag(information)),
        (products[:, 0], np.diag(information, 1)[::size]),
    ]
    for ours, dense in pairs:
        np.testing.assert_allclose(ours, dense, atol=1e-9)


@pytest.mark.parametrize(
    ("variance", "count", "expected"), [(0.5, 0, 2), (1, 3, 1), (0.02, 9, 10), (0.3, 900, 500)]
)
def test_a_site_gives_the_moments_of_the_tilted_law(variance, count, expected):
    x = np.linspace(-8, 6, 40_001)
    logs = count * x - expected * np.exp(x) - (x - 0.2) ** 2 / (2 * variance)
    density = np.exp(logs - logs.max())
    mean = np.average(x, weights=density)
    mass = integrate.trapezoid(density, x) / np.sqrt(2 * np.pi * variance)
    precision, shift, evidence = poisson_sites(*np.array([[0.2, variance, count, expected]]).T)[
        :, 0
    ]
    ours = 1 / (1 / variance + precision)
    assert ours == pytest.approx(np.average((x - mean) ** 2, weights=density), rel=2e-3)
    assert ours * (0.2 / variance + shift) == pytest.approx(mean, abs=3e-4)
    assert evidence == pytest.approx(np.log(mass) + logs.max(), abs=1e-4)
