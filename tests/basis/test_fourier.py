import numpy as np
import pytest

from bayespp.basis._fourier import FourierBasis
from bayespp.data._grid import cell_centres

BOXES = [[(3.0, 8.0)], [(0.0, 2.0), (-1.0, 0.0)], [(0.0, 1.0), (0.0, 1.0), (5.0, 9.0)]]
every_basis = pytest.mark.parametrize(
    "box, periodic", [(box, periodic) for box in BOXES for periodic in (False, True)]
)


def grid(box):
    side = {1: 512, 2: 48, 3: 16}[len(box)]
    return cell_centres(tuple(np.linspace(*ends, side + 1) for ends in box))


def scattered(box, n=300):
    return np.random.default_rng(0).uniform(*np.transpose(box), (n, len(box))).squeeze()


def test_the_periodic_basis_is_the_thesis_s():
    t = np.linspace(0, 1, 7)
    basis = FourierBasis.on_box([(0, 1)], True, 3)
    waves = [np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)]
    expected = np.column_stack([np.ones(7), *(np.sqrt(2) * wave for wave in waves)])
    np.testing.assert_allclose(basis.design(t), expected, atol=1e-12)


@every_basis
def test_functions_are_orthonormal(box, periodic):
    values = FourierBasis.on_box(box, periodic, 90).design(grid(box))
    np.testing.assert_allclose(values.T @ values / len(values), np.eye(values.shape[1]), atol=1e-9)


@every_basis
@pytest.mark.parametrize("place", [grid, scattered])
def test_fast_sums_match_the_matrix_of_values(box, periodic, place):
    rng, points = np.random.default_rng(1), place(box)
    basis = FourierBasis.on_box(box, periodic, 90).derivative()
    values, weights = basis.design(points), rng.random((2, len(points)))
    coefficients = rng.normal(size=(2, len(basis)))
    for found, expected in [
        (basis.sums(points, weights), weights @ values),
        (basis.evaluate(coefficients, points), coefficients @ values.T),
        (basis.gram(points, weights[0]), values.T * weights[0] @ values),
        (basis.gram(points, weights[0], diagonal=True), weights[0] @ values**2),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_derivative_and_average_match_differences_and_quadrature():
    basis, t = FourierBasis.on_box([(3, 8)], True, 9), np.array([3.3, 6.1])
    slope = (basis.design(t + 1e-6) - basis.design(t - 1e-6)) / 2e-6
    np.testing.assert_allclose(basis.derivative().design(t), slope, atol=1e-6)
    mean = np.mean([basis.design(t + s) for s in (np.arange(999) - 499) / 999 * 0.8], axis=0)
    np.testing.assert_allclose(basis.averaged(0.8).design(t), mean, atol=1e-5)
