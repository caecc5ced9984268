import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize
from scipy.special import xlogy

from bayespp._numerics._linear_rate import linear_rate_ml, linear_rate_root

X = np.linspace(0, 1, 40)
DESIGN = np.column_stack([np.ones(40), X, np.cos(9 * X)])
EXPOSURE = np.linspace(1, 3, 40)


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_agrees_with_the_identity_link_away_from_zero():
    counts = np.random.default_rng(0).poisson(EXPOSURE * (DESIGN @ [30, 20, 8]))
    family = sm.families.Poisson(sm.families.links.Identity())
    peer = sm.GLM(counts, DESIGN * EXPOSURE[:, None], family).fit(tol=1e-12)
    found = linear_rate_ml(DESIGN, counts, EXPOSURE).coefficients
    root = linear_rate_root(DESIGN, DESIGN @ found, EXPOSURE)
    np.testing.assert_allclose(found, peer.params, rtol=1e-5)
    np.testing.assert_allclose(root @ root.T, peer.cov_params(), rtol=1e-4)


def test_finds_the_maximum_on_the_boundary():
    counts = np.random.default_rng(1).poisson(EXPOSURE * 20 * (X > 0.6))

    def loss(coefficients):
        rate = (DESIGN @ coefficients).clip(min=1e-12)
        return EXPOSURE @ rate - xlogy(counts, rate).sum()

    above_zero = optimize.LinearConstraint(DESIGN, lb=0)
    peer = optimize.minimize(loss, [8.0, 0, 0], constraints=above_zero, tol=1e-10)
    found = linear_rate_ml(DESIGN, counts, EXPOSURE)
    assert found.converged
    assert 0 <= (DESIGN @ found.coefficients).min() < 1e-5
    assert loss(found.coefficients) <= peer.fun
    assert EXPOSURE @ DESIGN @ found.coefficients == pytest.approx(counts.sum())
    np.testing.assert_allclose(found.coefficients, peer.x, rtol=0.01)
