import numpy as np
import pytest

import bayespp as bp

F = bp.filters
GENERATOR = [[-0.25, 0.25], [0.25, -0.25]]
SWITCHING = F.ExponentialCovariance(16, 2)  # of the rates 2 and 10 under that generator


def switching(s, t):
    return 16 * np.exp(-np.abs(s - t) / 2)


def test_a_mixed_poisson_process_gives_the_gamma_posteriors_mean():
    events = bp.Events([0.5, 0.7, 3.2], window=[(0, 1), (2, 4)])
    for covariance in (0.75, lambda s, t: 0.75):
        fit = bp.fit(events, F.BestLinear(1.5, covariance, cells=40))
        assert fit.rate([0, 1.5, 4]).values == pytest.approx(6 / 5)
        assert fit.details["risk"].values == pytest.approx(0.75 * 2 / 5)
    assert float(F.mixed_estimates(events, 1.5, 0.75)["level"]) == pytest.approx(6 / 5)


def test_the_perturbed_closed_forms_are_krickebergs_and_solve_3_20():
    v, a2, b2, s = 5.0, 2.0, 3.0, 8
    events, _ = bp.simulate.perturbed_mixed(v, a2, b2, (0, s), seed=0)
    found, counts = F.mixed_estimates(events, v, a2, b2), events.bin(s).values
    level = (counts.sum() + v**2 / a2 + v * b2 / a2) / (s + v / a2 + b2 / a2)
    p, q = v * a2 / (v + b2) / (s * a2 + v + b2), b2 / (v + b2)
    rates = v**2 / (s * a2 + v + b2) + p * counts.sum() + q * counts
    assert float(found["level"]) == pytest.approx(level)
    assert found["rate"].values == pytest.approx(rates)
    best = F.BestLinear(v, lambda x, y: a2 + b2 * (np.floor(x) == np.floor(y)), cells=50)
    solved = best.solve(events, np.arange(s) + 0.5)
    assert solved["estimate"].values == pytest.approx(rates)
    assert solved["risk"].values == pytest.approx(found["rate_risk"].values)
    assert solved["f"].values[[0, -1], 0] == pytest.approx([p + q, p])


def test_the_closed_forms_risks_are_their_simulated_errors():
    errors = []
    for seed in range(600):
        events, path = bp.simulate.perturbed_mixed(5, 2, 3, (0, 6), seed=seed)
        found = F.mixed_estimates(events, 5, 2, 3)
        errors.append([found["level"].item() - path.level, *found["rate"].values - path.values])
    assert np.square(errors)[:, 0].mean() == pytest.approx(found["level_risk"].item(), rel=0.15)
    assert np.square(errors)[:, 1:].mean() == pytest.approx(found["rate_risk"][0].item(), rel=0.1)


@pytest.mark.parametrize("use", [bp.fit, bp.track])
def test_the_stated_risk_is_the_simulated_error(use):
    events, path = bp.simulate.markov_switching([2, 10], GENERATOR, (0, 15_000), seed=0)
    fit = use(events, F.BestLinear(6, SWITCHING))
    error = ((fit.rate() - path(fit.rate()["time"].values)) ** 2).mean()
    assert float(error) == pytest.approx(float(fit.details["risk"].mean()), rel=0.04)
    # The steady states of the Kalman-Bucy filter and of Wiener's smoother.
    root = np.sqrt(1 + 2 * 16 * 2 / 6)
    steady = 6 / 2 * (root - 1) if use is bp.track else 16 / root
    assert float(fit.details["risk"].median()) == pytest.approx(steady, rel=0.02)


@pytest.mark.parametrize("use", [bp.fit, bp.track])
def test_the_recursion_agrees_with_the_dense_solution(use):
    events, _ = bp.simulate.markov_switching([2, 10], GENERATOR, [(0, 4), (5, 10)], seed=1)
    t = np.arange(0, 10, 0.1) + 1e-6
    fast, dense = (use(events, F.BestLinear(6, law, cells=500)) for law in (SWITCHING, switching))
    assert np.sqrt(((fast.rate(t) - dense.rate(t)) ** 2).mean()) < 0.15


def test_a_functionals_risk_is_its_simulated_error():
    best, t, errors = F.BestLinear(6, SWITCHING, cells=40), np.arange(0.005, 6, 0.01), []
    for seed in range(500):
        events, path = bp.simulate.markov_switching([2, 10], GENERATOR, (0, 6), seed=seed)
        found = best.solve(events, weight=np.cos)
        errors.append(found["estimate"].item() - 0.01 * np.cos(t) @ path(t))
    assert np.mean(np.square(errors)) == pytest.approx(found["risk"].item(), rel=0.15)
    ahead = best.solve(events, weight=(100, 101))
    assert ahead["estimate"].item() == pytest.approx(6)
    assert ahead["risk"].item() == pytest.approx(128 * (np.exp(-0.5) - 0.5), rel=1e-3)


def test_cox_moments_match_the_closed_form():
    found = F.cox_moments(6, SWITCHING, [0, 1, 2])
    own, next_ = 6 + 128 * (np.exp(-0.5) - 0.5), 64 * (1 - np.exp(-0.5)) ** 2
    assert found["covariance"].values == pytest.approx(np.array([[own, next_], [next_, own]]), 1e-4)
    assert F.cox_moments(lambda t: t, 0, [0, 1, 3])["mean"].values == pytest.approx([0.5, 4])


def test_moments_are_estimated_from_the_data():
    events, _ = bp.simulate.markov_switching([2, 10], GENERATOR, [(0, 3000), (3500, 6000)], seed=2)
    learned = F.BestLinear().learn(events)
    found = learned.mean, learned.covariance.variance, learned.covariance.timescale
    assert found == pytest.approx((6, 16, 2), rel=0.12)
    moments = F.empirical_moments(events, 30_000).isel(lag=slice(30))
    assert moments["covariance"].values == pytest.approx(switching(0, moments["lag"]), abs=1.5)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [(lambda s, t: -np.abs(s - t), "negative variance"), (lambda s, t: 1 + s + 0 * t, "symmetric")],
)
def test_a_function_that_is_no_covariance_is_refused(covariance, message):
    with pytest.raises(ValueError, match=message):
        bp.fit(bp.Events([1], (0, 2)), F.BestLinear(1, covariance, cells=20))


def test_a_covariance_of_numbers_on_datetimes_is_explained():
    events = bp.Events(["2024-01-02"], ("2024-01-01", "2024-01-05"))
    with pytest.raises(ValueError, match="timedelta64"):
        bp.fit(events, F.BestLinear(1, switching, cells=20))
