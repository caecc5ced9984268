"""Size and power of the tests of rates under extra noise: python benchmarks/robust_tests.py [RUNS]

Each cell has the share of runs in which the plain test rejects at 5% with no warning, and then
that in which the robust one rejects. The null is true except in the last row.
"""

import sys
import warnings

import numpy as np
from scipy.signal import lfilter

import bayespp as bp

CASES = {  # bins, their mean, the sd of the log noise, its correlation, a weekly cycle, the effect
    "Poisson, 80 bins": (80, 50, 0, 0, 0, 1),
    "Noise, 10 bins": (10, 50, 0.3, 0, 0, 1),
    "Noise, 80 bins": (80, 50, 0.3, 0, 0, 1),
    "Correlation 0.5, 30 bins": (30, 50, 0.3, 0.5, 0, 1),
    "Correlation 0.8, 80 bins": (80, 50, 0.3, 0.8, 0, 1),
    "Correlation 0.95, 365 sparse bins, weekly cycle": (365, 2, 0.3, 0.95, 0.5, 1),
    "Noise, 80 bins, a rate 1.25 times as high": (80, 50, 0.3, 0, 0, 1.25),
}


def record(rng, bins, mean, sd, correlation, cycle):
    shocks = rng.standard_normal(bins + 200) * np.sqrt(1 - correlation**2)
    noise = np.exp(sd * lfilter([1], [1, -correlation], shocks)[200:] - sd**2 / 2)
    weekly = 1 + cycle * np.sin(2 * np.pi * np.arange(bins) / 7)
    return bp.Counts(rng.poisson(mean * noise * weekly))


def verdicts(test, *arguments):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        unwarned = test(*arguments).pvalue < 0.05 and not said
    return unwarned, test(*arguments, robust=True).pvalue < 0.05


def main(runs):
    print(f"| Counts | `rate_test` | `two_rate_test` | `trend_test` |\n{'|---' * 4}|")
    rng = np.random.default_rng(0)
    for name, (bins, mean, *noise, effect) in CASES.items():
        rows = []
        for _ in range(runs):
            levels = mean * effect, mean, mean * effect ** np.linspace(-1, 1, bins)
            first, second, sloped = (record(rng, bins, level, *noise) for level in levels)
            rows.append(
                [
                    verdicts(bp.stats.rate_test, first, mean),
                    verdicts(bp.stats.two_rate_test, first, second),
                    verdicts(bp.stats.trend_test, sloped),
                ]
            )
        cells = (f"{plain:.2f}, {robust:.2f}" for plain, robust in np.mean(rows, axis=0))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
