"""Bands of a chosen dimension, where the events are too few to show a wave."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp
from bayespp.estimators import Deconvolution, Kernel, Projection, SeriesRegression

T = (np.arange(64) + 0.5) / 64
ERRORS = stats.laplace(0, 0.02)


def wave(t):
    return 100 + 65 * np.sin(2 * np.pi * 7 * t)


def direct(rng):
    return bp.fit(bp.simulate.poisson(wave, seed=rng), Projection()).band(T)


def smoothed(rng):
    return bp.fit(bp.simulate.poisson(wave, seed=rng), Kernel()).band(T)


def blurred(rng):
    events = bp.simulate.noisy(wave, ERRORS, boundary="periodic", seed=rng)
    return bp.fit(events, Deconvolution(ERRORS, boundary="periodic")).band(T)


def rows(rng):
    x = rng.beta(1, 1.5, 100)
    table = pd.DataFrame({"x": x, "y": rng.poisson(wave(x) / 100)})
    method = SeriesRegression("y ~ x", 0.01, support=(0, 1))
    return bp.fit(table, method).band(pd.DataFrame({"x": T}))


@pytest.mark.parametrize("band", [direct, smoothed, blurred, rows])
def test_bands_cover_a_wave_that_a_hundred_events_hide(band):
    rng = np.random.default_rng(0)
    lower, upper = np.swapaxes([band(rng).to_dataarray() for _ in range(12)], 0, 1)
    assert np.mean((lower <= wave(T)) & (wave(T) <= upper)) > 0.9


def test_the_allowance_fades_as_events_grow():
    def width(n):
        even = bp.Events((np.arange(n) + 0.5) / n, (0, 1))
        return float(bp.fit(even, Projection()).band(0.5)["upper"] - n) / np.sqrt(n)

    assert width(1000) == pytest.approx(width(10_000), rel=0.03)
    assert width(100) > 1.1 * width(1000)  # even events are the least suggestive of a wave
