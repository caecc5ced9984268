"""Size of the trend and Neyman-Pearson tests: python benchmarks/likelihood_tests.py [RUNS]"""

import sys

import numpy as np

import bayespp as bp
from bayespp.stats import neyman_pearson_test, trend_test

MEANS = (5, 20, 200, 2000)
GAPPED = [(0, 0.5), (0.8, 1)]
SHAPES = {
    "ramp": lambda t, n: 1 + (2 * t - 1) * min(1, 4 / np.sqrt(n)),
    "step": lambda t, n: 1 + np.where(t > 0.7, 3, -0.5) / np.sqrt(n),
}


def trend_sizes(runs, rng):
    cases = {
        "whole window": lambda n: bp.Events(rng.random(rng.poisson(n)), (0, 1)),
        "gap": lambda n: bp.Events(rng.random(rng.poisson(n / 0.7)), GAPPED, outside="drop"),
        "12 bins": lambda n: bp.Counts(rng.poisson(n / 12, 12)),
    }
    for name, simulate in cases.items():
        sizes = (
            np.mean([trend_test(simulate(n)).pvalue <= 0.05 for _ in range(runs)]) for n in MEANS
        )
        print(
            f"| `trend_test`, {name} | {' | '.join(f'{size:.3f}' for size in sizes)} |", flush=True
        )


def neyman_pearson(shape, n, runs, rng):
    """The computed size and power, each beside its share of simulated statistics."""
    design = neyman_pearson_test(bp.Events([], (0, 1)), n, lambda t: n * shape(t, n))
    pairs, top = [], shape(np.linspace(0, 1, 101), n).max()
    for computed, under_null in ((design.size, True), (design.power, False)):
        statistics = []
        for count in rng.poisson(n * top, runs):
            ratios = shape(rng.random(count), n)
            kept = top * rng.random(count) < (1 if under_null else ratios)
            statistics.append(np.log(ratios[kept]).sum())
        pairs.append(
            f"{computed:.3f} / {np.mean(np.array(statistics) > design.critical_value):.3f}"
        )
    return pairs


def main(runs):
    rng = np.random.default_rng(0)
    print(f"| Expected events | {' | '.join(f'{n:,}' for n in MEANS)} |\n{'|---' * 5}|")
    trend_sizes(runs, rng)
    for name, shape in SHAPES.items():
        columns = [neyman_pearson(shape, n, 8 * runs, rng) for n in MEANS]
        for what, row in zip(("size", "power"), zip(*columns, strict=True), strict=True):
            print(f"| `neyman_pearson_test`, {name}: {what} | {' | '.join(row)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
