import numpy as np
import pytest
from scipy import integrate, special

import bayespp as bp

moments = bp.theory.cyclic_trend_moments
THETAS = (1.2661, 2.5322, 5.0644)


@pytest.mark.parametrize(
    ("theta", "bias", "plain", "corrected"),
    [
        (1.2661, -0.3736, 0.0232, 0.0283),
        (2.5322, -0.7137, 0.0381, 0.0431),
        (5.0644, -1.3938, 0.0677, 0.0728),
    ],
)
def test_asymptotic_moments_of_examples_3_1_and_3_3(theta, bias, plain, corrected):
    # The paper's biases take Euler's constant as 0.577.
    assert moments(theta, 0.05, 5, 1000) == pytest.approx((bias, plain), rel=3e-4, abs=1e-4)
    assert moments(theta, 0.05, 5, 1000, method="corrected") == pytest.approx(
        (0, corrected), abs=1e-4
    )


@pytest.mark.parametrize(
    ("method", "simulated"),
    [
        ("plain", [(-0.3793, 0.0221), (-0.7303, 0.0364), (-1.4210, 0.0634)]),
        ("corrected", [(-0.1090, 0.0354), (-0.2056, 0.0578), (-0.3993, 0.1051)]),
    ],
)
def test_exact_moments_match_the_papers_ten_thousand_runs(method, simulated):
    for theta, (bias, variance) in zip(THETAS, simulated, strict=True):
        exact = moments(theta, 0.05, 5, 1000, method=method, exact=True)
        assert exact.bias == pytest.approx(bias, abs=3 * np.sqrt(variance / 1e4))
        assert exact.variance == pytest.approx(variance, rel=3 * np.sqrt(2 / 1e4))


def test_the_plain_expansion_becomes_exact():
    exact = moments(2, 0.05, 5, 5e6, exact=True)
    assert exact == pytest.approx(moments(2, 0.05, 5, 5e6), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1, 0.1, 5, 7), "two periods"), ((1, -1, 5, 100), "below zero"), ((1, 0, 5, 52), "whole")],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        moments(*arguments, exact=True)


def test_the_slopes_moments_are_those_of_the_scaled_count():
    mass, _ = integrate.quad(
        lambda t: np.exp(np.cos(2 * np.pi * t / 5)) + 0.05 * t, 0, 50, limit=200
    )
    theta = special.i0(1)
    bias, variance = bp.theory.cyclic_slope_moments(theta, 0.05, 50, exact=True)
    assert (0.05 + bias, variance) == pytest.approx((2 * mass / 50**2, 4 * mass / 50**4))
    leading, exact = (bp.theory.cyclic_slope_moments(theta, 0.05, 1e5, exact=e) for e in (0, 1))
    assert leading == pytest.approx(exact, rel=1e-3, abs=0)
    with pytest.raises(ValueError, match="rising"):
        bp.theory.cyclic_slope_moments(5, -0.01, 50)
