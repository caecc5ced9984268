import numpy as np
import pytest
from scipy import stats

import bayespp as bp

WINDOW = [(0, 40), (60, 100)]
PROCESSES = {
    "gamma": lambda **more: bp.simulate.gamma_poisson(20, 1, **more),
    "drifting": lambda **more: bp.simulate.gamma_poisson(5, 0.2, half_life=10, **more),
    "perturbed": lambda **more: bp.simulate.perturbed_mixed(20, 4, 30, width=3, **more),
    "switching": lambda **more: bp.simulate.markov_switching([0, 50], [[-1, 1], [2, -2]], **more),
    "log-Gaussian": lambda **more: bp.simulate.log_gaussian(20, 1, 5, baseline=np.sqrt, **more),
    "listed": lambda **more: bp.simulate.cox([lambda t: t, lambda t: 100 - t], **more),
}


@pytest.mark.parametrize("simulate", PROCESSES.values(), ids=PROCESSES)
def test_events_are_poisson_given_the_path(simulate):
    events, path = simulate(window=WINDOW, seed=0)
    edges = np.linspace(0, 100, 200_001)
    cells = events.cells(edges)
    mass = np.append(0, np.cumsum(path(cells.centres) * cells.exposure))
    waits = np.diff(np.interp(events.times, edges, mass))
    assert stats.kstest(waits, "expon").pvalue > 0.005
    assert events.window == WINDOW
    assert np.array_equal(events.times, simulate(window=WINDOW, seed=0)[0].times)


def test_the_chain_has_its_stationary_law_and_stays():
    _, path = bp.simulate.markov_switching([0.1, 1], [[-1, 1], [3, -3]], (0, 5000), seed=0)
    stays = np.diff(path.edges)
    assert stays[path.states == 0].sum() / 5000 == pytest.approx(0.75, abs=0.015)
    assert stats.kstest(3 * stays[path.states == 1], "expon").pvalue > 0.005


@pytest.mark.parametrize(
    ("smoothness", "correlation"), [(0.5, 0.3679), (1.5, 0.4834), (2.5, 0.5240)]
)
def test_the_log_rate_has_the_matern_covariance(smoothness, correlation):
    _, path = bp.simulate.log_gaussian(
        1, 0.5, 2, (0, 40_000), smoothness=smoothness, cells=200_000, seed=0
    )
    x = np.log(path.values)
    assert x.std() == pytest.approx(0.5, rel=0.02)
    assert np.corrcoef(x[10:], x[:-10])[0, 1] == pytest.approx(correlation, abs=0.02)


def test_paths_take_datetimes_and_refuse_other_times():
    events, path = bp.simulate.log_gaussian(20, 0.5, "2D", ("2024-01-01", "2024-02-01"), seed=0)
    assert path(events.times).shape == (len(events),)
    with pytest.raises(ValueError, match="outside the simulated window"):
        path("2024-03-01")


def test_absurd_requests_are_refused():
    with pytest.raises(ValueError, match="events"):
        bp.simulate.gamma_poisson(1e15, 1, seed=0)
    with pytest.raises(ValueError, match="switches"):
        bp.simulate.markov_switching([1, 2], [[-1, 1], [1, -1]], (0, 1e12))
