import numpy as np
import pytest
import xarray as xr
from scipy import signal

from bayespp._arviz import arviz
from bayespp.models._backend._mixing import ess_and_r_hat
from bayespp.models._backend._posterior import Posterior


@pytest.mark.parametrize("shape", [(4, 300), (2, 51), (3, 12)])
def test_the_figures_are_those_of_arviz(shape):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=shape)
    columns = [signal.lfilter([1], [1, -memory], noise) for memory in (-0.6, 0, 0.5, 0.9, 1)]
    apart = np.arange(shape[0])[:, None]
    draws = np.stack([*columns, noise + apart, noise * (1 + apart), noise.round()], axis=2)
    labelled = xr.Dataset({"x": (("chain", "draw", "i"), draws)})
    ess, r_hat = ess_and_r_hat(draws)
    np.testing.assert_allclose(ess, arviz().ess(labelled, method="bulk")["x"], rtol=1e-9)
    np.testing.assert_allclose(r_hat, arviz().rhat(labelled, method="rank")["x"], rtol=1e-9)


def test_one_chain_that_drifts_is_caught_and_a_constant_is_not():
    drifting = np.linspace(0, 3, 200) + np.random.default_rng(0).normal(size=200)
    ess, r_hat = ess_and_r_hat(np.stack([drifting, np.ones(200)], axis=1)[None])
    assert r_hat[0] > 1.2
    assert np.isnan([ess[1], r_hat[1]]).all()


@pytest.mark.parametrize(
    ("apart", "draws", "diverging", "problem"),
    [(0, 2000, 0, None), (0.4, 2000, 0, "R-hat"), (0, 50, 0, "ESS"), (0, 2000, 1, "diverged")],
)
def test_each_problem_of_a_run_is_named(apart, draws, diverging, problem):
    x = np.random.default_rng(0).normal(size=(2, draws)) + np.array([[0], [apart]])
    dims, first = ("chain", "draw"), np.arange(2 * draws).reshape(x.shape) < diverging
    stats = xr.Dataset({"diverging": (dims, first)}, attrs={"target_accept": 0.9})
    found = Posterior({"posterior": xr.Dataset({"x": (dims, x)}), "sample_stats": stats}).problems()
    assert problem in " ".join(found) if problem else not found
