"""The estimators' bands with few events: python benchmarks/small_bands.py [RUNS [EVENTS ...]]

The shapes are smooth, with features a tenth of the window wide or more. One constant of
deconvolution was adjusted on them; the others were set on other shapes, some after a shortfall
showed here.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayespp as bp
from bayespp import estimators

AT = (np.arange(100) + 0.5) / 100
ERRORS = stats.laplace(0, 0.02)


def bell(t, at, width):
    return np.exp(-0.5 * ((t - at) / width) ** 2)


SHAPES = {
    "growth": lambda t: np.exp(1.5 * t),
    "bathtub": lambda t: 0.4 + 3 * np.exp(-9 * t) + 2 * t**5,
    "peak": lambda t: 1 + 4 * bell(t, 0.71, 0.03),
    "three humps": lambda t: 0.4 + bell(t, 0.2, 0.04) + bell(t, 0.5, 0.06) + bell(t, 0.85, 0.04),
    "ringing": lambda t: 1 + 0.9 * np.exp(-2.5 * t) * np.cos(30 * t),
    "four cycles": lambda t: 1 + 0.7 * np.cos(25 * t + 2),
    "seven cycles": lambda t: np.exp(0.8 * np.sin(44 * t)),
    "chirp": lambda t: 1 + 0.7 * np.sin(25 * t**2),
}


def direct(rate, n, rng):
    return bp.simulate.poisson(rate, seed=rng), AT, 1


def blurred(rate, n, rng):
    return bp.simulate.noisy(lambda t: rate(t.clip(0, 1)), ERRORS, seed=rng), AT, 1


def rows(rate, n, rng):
    x = stats.truncexpon(2, scale=0.5).rvs(n // 2, rng)  # its density falls sevenfold
    table = pd.DataFrame({"x": x, "y": rng.poisson(2 / n * rate(x))})
    return table, pd.DataFrame({"x": AT}), 2 / n


METHODS = {
    "Wavelet": (estimators.Wavelet(), direct),
    "Deconvolution": (estimators.Deconvolution(ERRORS), blurred),
    "SeriesRegression": (estimators.SeriesRegression("y ~ x", support=(0, 1)), rows),
    "Projection": (estimators.Projection(), direct),
    "Kernel": (estimators.Kernel(), direct),
}


def measure(method, simulate, shape, n, rng):
    def rate(t):
        return n * shape(t) / shape(AT).mean()

    data, at, scale = simulate(rate, n, rng)
    fit, truth = bp.fit(data, method, seed=0), scale * rate(AT)
    (lower, upper), (low, high) = (
        fit.band(at, simultaneous=whole).to_dataarray().values for whole in (False, True)
    )
    missed = np.maximum(lower - truth, truth - upper).clip(min=0)
    return (
        np.mean(missed == 0),
        np.mean(upper - lower + 40 * missed) / truth.mean(),
        ((low <= truth) & (truth <= high)).all(),
        np.mean(high - low) / np.mean(upper - lower),
    )


def main(runs=6, *sizes):
    warnings.simplefilter("ignore", bp.DataWarning)
    print(
        "| Estimator | Events | Coverage | Worst shape | Interval score over the mean rate "
        f"| Whole curve held | Its width over the pointwise |\n{'|---' * 7}|"
    )
    for name, case in METHODS.items():
        for n in sizes or (100, 1000):
            rng = np.random.default_rng(n)
            found = np.mean(
                [[measure(*case, s, n, rng) for _ in range(runs)] for s in SHAPES.values()], axis=1
            )
            covered, *others = (f"{figure:.3f}" for figure in found.mean(axis=0))
            worst = f"{found[:, 0].min():.2f} ({list(SHAPES)[found[:, 0].argmin()]})"
            print(f"| {name} | {n:,} | {covered} | {worst} | {' | '.join(others)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
