import numpy as np
import pytest

from bayespp import theory

POL, EXP = theory.Smoothness, lambda order: theory.Smoothness(order, "exponential")


@pytest.mark.parametrize("n", [10, 1000, 10**6])
@pytest.mark.parametrize("p, a, s", [(1, 0, 0), (2, 0, 1), (2, 1.5, 0), (3, 1, 1)])
def test_oracle_and_rate_are_equations_4_10_and_4_11(n, p, a, s):
    def risk(k):
        sizes = np.maximum(np.abs(np.arange(-k, k + 1)), 1.0)
        return max(max(k, 1) ** (2.0 * (s - p)), np.sum(sizes ** (2 * s + 2 * a)) / n)

    best = min(range(400), key=risk)
    assert theory.oracle_dimension(n, p, a or None, derivative=s) == best
    assert theory.minimax_rate(n, p, a or None, derivative=s) == pytest.approx(risk(best))


@pytest.mark.parametrize(
    "rate, noise, s, by_n, by_m",
    [
        (POL(2), POL(1), 0, -4 / 7, -1),
        (POL(2), POL(2), 1, -2 / 9, -1 / 2),
        (EXP(1), POL(1), 0, -1, -1),
        (EXP(0.1), EXP(0.3), 0, -1 / 4, -1 / 3),
        (EXP(0.3), EXP(0.1), 0, -3 / 4, -1),
    ],
)
def test_table_4_1(rate, noise, s, by_n, by_m):
    def slope(risk):
        return np.log(risk(1e36) / risk(1e18)) / np.log(1e18)

    def risk(n, m=None):
        return theory.minimax_rate(n, rate, noise, derivative=s, m=m)

    assert theory.minimax_slope(rate, noise, derivative=s) == pytest.approx(by_n)
    assert theory.minimax_slope(rate, noise, derivative=s, against="m") == pytest.approx(by_m)
    assert slope(risk) == pytest.approx(by_n, abs=0.07)
    assert slope(lambda m: risk(1e36, m**0.25) - risk(1e36)) * 4 == pytest.approx(by_m, abs=0.03)


def test_supersmooth_noise_leaves_a_power_of_log_n():
    for n in (1e100, 1e200):
        k = np.log(n) / 0.2
        for _ in range(5):  # k ** -4 balances a geometric sum of variances
            k = np.log(n * k**-4 * (1 - np.exp(-0.2)) / 2) / 0.2
        assert theory.minimax_rate(n, 2, EXP(0.1)) == pytest.approx(k**-4, rel=0.01, abs=0)
    assert theory.minimax_slope(2, EXP(0.1)) == theory.minimax_slope(2, EXP(0.1), against="m") == 0


def test_analytic_rates_cost_a_power_of_log_n():
    for power in (1, 2):
        smooth = theory.Smoothness(0.1, "exponential", power)
        ratios = [
            theory.minimax_rate(n, smooth) * n / np.log(n) ** (1 / power) for n in (1e20, 1e40)
        ]
        assert ratios[0] == pytest.approx(ratios[1], rel=0.1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: theory.oracle_dimension(0, 2), "n=0"),
        (lambda: theory.oracle_dimension(100, -1), "smoothness=-1"),
        (lambda: theory.minimax_rate(100, 1, derivative=2), "no derivative"),
        (lambda: theory.minimax_rate(100, 1, m=50), "Give `noise`"),
        (lambda: theory.Smoothness(1, power=2), "exponential"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
