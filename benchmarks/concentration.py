"""Simulated tails of a supremum, beside Kroll's bounds: python benchmarks/concentration.py

Z is the largest centred sum of ±cos(πjt), for j up to 16, over a flat Poisson process on [0, 1].
"""

import numpy as np

import bayespp as bp

RUNS, BINS = 100_000, 64
LEVELS = (0.5, 0.05)


def main():
    rng = np.random.default_rng(0)
    waves = np.cos(np.pi * np.outer((np.arange(BINS) + 0.5) / BINS, np.arange(1, 17)))
    tails = [(side, alpha) for side in ("upper", "lower") for alpha in LEVELS]
    names = " | ".join(f"{side.title()} tail, bound {alpha}" for side, alpha in tails)
    print(f"| Mean count | {names} | Mean excess | Its bound |\n" + "|---" * 7 + "|")
    for mean in (2, 50, 5000):
        z = np.abs((rng.poisson(mean / BINS, (RUNS, BINS)) - mean / BINS) @ waves).max(axis=1)
        shares = []
        for side, alpha in tails:
            away = (z - z.mean()) * (1 if side == "upper" else -1)
            shares.append(
                np.mean(away >= bp.theory.tail_deviation(alpha, z.mean(), mean / 2, side=side))
            )
        threshold, bound = bp.theory.excess_bound(1, z.mean(), mean / 2, 1, epsilon=0.5, real=True)
        excess = (z**2 - threshold).clip(min=0).mean()
        figures = " | ".join(f"{share:.5f}" for share in shares)
        print(f"| {mean:,} | {figures} | {excess:.2g} | {bound:.2g} |")


if __name__ == "__main__":
    main()
