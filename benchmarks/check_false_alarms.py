"""How often `check` raises an alarm on true Poisson data, and how often on data that is not.

Run: python benchmarks/check_false_alarms.py [repeats] [only cases with this text]
"""

import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayespp as bp

CONSTANT = bp.estimators.LogLinear(0)
SQUARE = [(0, 1), (0, 1)]


def poisson(shape, size, rng, window=(0, 1), trials=1):
    def rate(t):
        return size / trials * bp.simulate.shapes[shape](t)

    return bp.simulate.poisson(rate, window, trials=trials, seed=rng)


def rounded(rng):
    return bp.Events(np.floor(poisson("smooth", 1000, rng).t * 300), (0, 300))


def plane(rng):
    return bp.simulate.points(lambda x, y: 300 * np.exp(x + y / 2), SQUARE, seed=rng)


def table(rng):
    x = rng.normal(size=200)
    return pd.DataFrame({"x": x, "y": rng.poisson(np.exp(1 + x / 2))})


def renewal(shape, rng):
    return bp.Events(np.cumsum(rng.gamma(shape, 1 / shape, 700)), (0, 500), outside="drop")


def clusters(rng):
    xy = rng.random((100, 1, 2)) + rng.normal(0, 0.02, (100, 3, 2))
    return bp.Points(xy.reshape(-1, 2) % 1, SQUARE)


POISSON = {
    "flat, 30 events; default": (partial(poisson, "flat", 30), None),
    "smooth, 500; default": (partial(poisson, "smooth", 500), None),
    "bumps, 500; default": (partial(poisson, "bumps", 500), None),
    "blocks, 5,000; default": (partial(poisson, "blocks", 5000), None),
    "cyclic, 10 trials with a gap; default": (
        partial(poisson, "cyclic", 1000, window=[(0, 0.4), (0.6, 1)], trials=10),
        None,
    ),
    "smooth, 1,000 rounded to 300 marks; default": (rounded, None),
    "heavisine, 5,000 in 200 bins; default": (
        lambda rng: poisson("heavisine", 5000, rng).bin(200),
        None,
    ),
    "plane, 700; default": (plane, None),
    "flat, 500; constant": (partial(poisson, "flat", 500), CONSTANT),
    "smooth, 500; Projection": (partial(poisson, "smooth", 500), bp.estimators.Projection()),
    "smooth, 500; Kernel": (partial(poisson, "smooth", 500), bp.estimators.Kernel()),
    "smooth, 500; Wavelet estimator": (partial(poisson, "smooth", 500), bp.estimators.Wavelet()),
    "smooth, 500; LogGaussian": (partial(poisson, "smooth", 500), bp.filters.LogGaussian()),
    "plane, 700; LogLinear": (plane, bp.estimators.LogLinear()),
    "table of 200 rows; GLM": (table, bp.estimators.GLM("y ~ x")),
}
FAULTY = {
    "regular: gamma(1.5) intervals, 500; default": (partial(renewal, 1.5), None),
    "bursty: gamma(0.7) intervals, 500; default": (partial(renewal, 0.7), None),
    "rate from 0.7 to 1.3, 500; constant": (
        lambda rng: bp.simulate.poisson(lambda t: 500 * (0.7 + 0.6 * t), seed=rng),
        CONSTANT,
    ),
    "plane, 100 clusters of 3; constant": (clusters, CONSTANT),
}


def print_alarms(title, cases, repeats):
    print(f"| {title} | Alarms in {repeats} | By test |\n|---|---|---|")
    total = 0
    for name, (simulate, method) in cases.items():
        rng = np.random.default_rng(list(name.encode()))
        found = [bp.check(bp.fit(simulate(rng), method, seed=i)).problems for i in range(repeats)]
        alarms, tests = sum(map(bool, found)), Counter(test for one in found for test in one)
        total += alarms
        by_test = ", ".join(f"{test} {n}" for test, n in tests.most_common())
        print(f"| {name} | {alarms} | {by_test} |", flush=True)
    return total


def main(repeats, text):
    warnings.simplefilter("ignore", bp.DataWarning)
    true, faulty = ({k: v for k, v in cases.items() if text in k} for cases in (POISSON, FAULTY))
    if true:
        runs = repeats * len(true)
        alarms = print_alarms("Poisson data; method", true, repeats)
        low, high = stats.binomtest(alarms, runs).proportion_ci()
        print(f"| **all** | {alarms} of {runs}: {alarms / runs:.1%} | {low:.1%} to {high:.1%} |\n")
    if faulty:
        print_alarms("Faulty model; method", faulty, repeats)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50, sys.argv[2] if sys.argv[2:] else "")
