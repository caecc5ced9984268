import numpy as np
import pytest
from scipy import stats

from bayespp import theory

FORMS = ["best", "bennett", "bernstein", "simple"]


def suprema(mean, runs=20_000):
    """Of the centred sums of ±cos(πjt) for j up to 8, over a flat process on [0, 1]."""
    counts = np.random.default_rng(0).poisson(mean / 64, (runs, 64))
    waves = np.cos(np.pi * np.outer((np.arange(64) + 0.5) / 64, np.arange(1, 9)))
    return np.abs((counts - mean / 64) @ waves).max(axis=1)


def test_bounds_are_as_printed():
    x, v = 7.0, 2 * 3 + 10
    h = (1 + 3 * x / v) * np.log(1 + 3 * x / v) - 3 * x / v
    printed = {
        ("upper", "bennett"): x / 4 * np.log(1 + 2 * np.log(1 + x / v)),
        ("upper", "bernstein"): x**2 / (v + np.sqrt(v**2 + 3 * v * x) + 1.5 * x),
        ("upper", "simple"): x**2 / (2 * v + 3 * x),
        ("lower", "bennett"): v / 9 * h,
        ("lower", "bernstein"): x**2 / (v + np.sqrt(v**2 + 2 * v * x) + x),
        ("lower", "simple"): x**2 / (2 * v + 2 * x),
    }
    for (side, form), exponent in printed.items():
        assert theory.tail_bound(x, 3, 10, side=side, form=form) == pytest.approx(np.exp(-exponent))


@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("alpha", [0.5, 1e-12])
def test_deviation_inverts_the_bound(side, form, alpha):
    x = theory.tail_deviation(alpha, 2, 0.3, side=side, form=form)
    assert theory.tail_bound(x, 2, 0.3, side=side, form=form) == pytest.approx(alpha, rel=1e-8)


@pytest.mark.parametrize("mean", [1, 20, 5000])
def test_exact_poisson_tails_stay_under_the_bounds(mean):
    x = np.arange(1, 10 * np.sqrt(mean))
    assert (stats.poisson.sf(mean + x - 1, mean) <= theory.tail_bound(x, 0, mean)).all()
    assert (stats.poisson.cdf(mean - x, mean) <= theory.tail_bound(x, 0, mean, side="lower")).all()


@pytest.mark.parametrize("mean", [3, 300])
def test_simulated_tails_of_a_supremum_stay_under_the_bounds(mean):
    z, x = suprema(mean), np.linspace(0, 4, 20) * np.sqrt(mean)
    for side, away in (("upper", z - z.mean()), ("lower", z.mean() - z)):
        bound = theory.tail_bound(x, z.mean(), mean / 2, side=side)
        assert ((away[:, None] >= x).mean(axis=0) <= bound).all()


@pytest.mark.parametrize("epsilon", [0.01, 1.0])
def test_simulated_excess_stays_under_proposition_2_13(epsilon):
    n, z = 100, suprema(300) / 100
    threshold, excess = theory.excess_bound(n, z.mean(), 1.5, 1, epsilon=epsilon, real=True)
    assert threshold == pytest.approx(2 * (1 + 2 * epsilon) * z.mean() ** 2)
    assert (z**2 - threshold).clip(min=0).mean() <= excess


def test_excess_is_the_last_line_of_the_proof():
    n, mean, v, top = 500, 0.2, 3.0, 2.0
    eta = np.sqrt(2) - 1
    normal = np.exp(-n * mean**2 / (6 * v)) * 2 * v / n
    rare = np.exp(-2 * n * eta * mean / (21 * np.sqrt(2) * top)) * 147 * top**2 / (n * eta) ** 2
    assert theory.excess_bound(n, mean, v, top)[1] == pytest.approx(48 * (normal + rare))


def test_refusals():
    with pytest.raises(ValueError, match="x=-1"):
        theory.tail_bound(-1, 1, 1)
    with pytest.raises(ValueError, match="alpha=5"):
        theory.tail_deviation(5, 1, 1)


def test_bounds_on_the_moment_generating_function():
    t = np.array([-1, -0.3, -0.01, 0.01, 0.3, 1])
    printed = np.where(
        t > 0,
        4 * t + t / 2 * 13 * (np.exp((np.exp(2 * t) - 1) / 2) - 1),
        4 * t + 13 / 9 * (np.exp(-3 * t) + 3 * t - 1),
    )
    assert theory.log_mgf_bound(t, 4, 5) == pytest.approx(printed)
    # With one function, Z is a centred count or its negative, and the bounds are tight at 0.
    for sign in 1, -1:
        exact = 5 * (np.expm1(sign * t) - sign * t)
        assert (theory.log_mgf_bound(t, 0, 5) >= exact).all()
        assert theory.log_mgf_bound(t[2:4], 0, 5) == pytest.approx(exact[2:4], rel=0.03)
    # The largest of six centred counts, whose law is known.
    k = np.arange(80)
    chance = np.diff(stats.poisson.cdf(k, 5) ** 6, prepend=0)
    exact = np.log(np.exp(np.outer(t, k - 5)) @ chance)
    assert (theory.log_mgf_bound(t, chance @ (k - 5), 5) >= exact).all()
