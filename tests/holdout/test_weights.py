import numpy as np
import pytest
from scipy import optimize, stats

from bayespp.holdout._weights import poisson_score, stacking_weights


@pytest.mark.parametrize("cost", [0.0, np.array([0.0, 8, 3])])
def test_weights_match_a_general_optimiser(cost):
    rng = np.random.default_rng(0)
    rates, exposure = rng.gamma(4, size=(3, 200)), rng.uniform(0.5, 2, 200)
    counts = rng.poisson(exposure * ([0.7, 0.3, 0] @ rates))

    def loss(free):
        w = np.exp([0, *free]) / np.exp([0, *free]).sum()
        fit = stats.poisson.logpmf(counts, exposure * (w @ rates)).sum()
        return -fit - np.sum(0.15 * np.log(w) - cost * w)

    odds = np.exp([0, *optimize.minimize(loss, [0, 0], method="Nelder-Mead").x])
    found = stacking_weights(counts, exposure, rates, cost=cost)
    np.testing.assert_allclose(found, odds / odds.sum(), atol=1e-3)


def test_twins_share_and_a_hopeless_member_gets_nothing():
    rates = np.array([[1e6, 2e6], [1e6, 2e6], [0, 3e6]])
    weights = stacking_weights(np.array([1e6, 2e6]), np.ones(2), rates)
    np.testing.assert_allclose(weights, [0.5, 0.5, 0], atol=1e-3)


def test_an_impossible_event_costs_much_but_not_everything():
    assert -50 < poisson_score(np.ones(1), np.ones(1), np.zeros(1)).item() < -10
