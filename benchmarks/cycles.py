"""Mangku's simulation: the bias and variance of three estimators of a cycle's mean.

The rate is A exp(cos(2 pi t / 5)) + 0.05 t from 0 to 1000. Every estimate is `bp.fit` on the same
records, which are binned 32 to a period: that changes neither of Mangku's estimators.

Run: python benchmarks/cycles.py [runs]
"""

import sys

import numpy as np
from scipy.special import i0

import bayespp as bp

EDGES = np.linspace(0, 1000, 6401)
PAPER = {
    "plain": {1: (-0.3793, 0.0221), 2: (-0.7303, 0.0364), 4: (-1.4210, 0.0634)},
    "corrected": {1: (-0.1090, 0.0354), 2: (-0.2056, 0.0578), 4: (-0.3993, 0.1051)},
}


def expected_counts(amplitude):
    t = EDGES[:-1, None] + np.diff(EDGES)[:, None] * np.arange(0.5, 16) / 16
    return (amplitude * np.exp(np.cos(2 * np.pi * t / 5)) + 0.05 * t).mean(axis=1) * np.diff(EDGES)


def pair(bias, variance):
    return f"{bias:.4f}, {variance:.4f}"


def main(runs=150):
    print("| A | Method | Paper | Exact | Simulated | Mean squared error | 95% interval covers |")
    print("|---|---|---|---|---|---|---|")
    for amplitude in (1, 2, 4):
        rng, theta = np.random.default_rng(amplitude), amplitude * i0(1)
        records = [bp.Counts(rng.poisson(expected_counts(amplitude)), EDGES) for _ in range(runs)]
        for method in ("plain", "corrected", "ml"):
            # Harmonics play no part in Mangku's estimates of theta.
            estimator = bp.estimators.CyclicTrend(
                5, method, harmonics=None if method == "ml" else 1
            )
            rows = [bp.fit(data, estimator).summary().loc["theta"] for data in records]
            error, _, lower, upper = np.transpose(rows) - theta
            known = " | "
            if method in PAPER:
                exact = bp.theory.cyclic_trend_moments(
                    theta, 0.05, 5, 1000, method=method, exact=True
                )
                known = f"{pair(*PAPER[method][amplitude])} | {pair(*exact)}"
            print(
                f"| {amplitude} | {method} | {known} | {pair(error.mean(), error.var(ddof=1))} "
                f"| {np.mean(error**2):.3f} | {np.mean((lower < 0) & (upper > 0)):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
