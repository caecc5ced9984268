"""The multiscale tests: python benchmarks/wavelet_tests.py size|power|scan [RUNS]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayespp as bp
from bayespp.stats import homogeneity_test, innovation_test

MEANS = (20, 50, 200, 1000, 4000, 20_000)
WHOLE, GAPPED = [(0, 1)], [(0, 0.3), (0.45, 1)]
SIZE_CASES = [
    (homogeneity_test, 1, WHOLE),
    (homogeneity_test, 3, GAPPED),
    (homogeneity_test, 6, WHOLE),
    (innovation_test, 1, WHOLE),
    (innovation_test, 3, GAPPED),
    (innovation_test, 6, WHOLE),
]
RESAMPLES = 39  # the size is the same for any number one short of a multiple of 20
RATES = (1000, 5000, 10_000, 20_000, 35_000, 50_000)
IMAGES = Path(__file__).parents[1] / "docs" / "img"


def flat_records(mean, window, runs, rng):
    empty = bp.Events([], window)
    rows = np.array(window, dtype=float)
    lengths = np.diff(rows).ravel()
    for counts in rng.poisson(mean * lengths / lengths.sum(), (runs, len(rows))):
        t = np.concatenate(
            [np.sort(rng.uniform(*row, n)) for row, n in zip(rows, counts, strict=True)]
        )
        record = empty._replace(t=t, offsets=np.array([0, t.size]))
        vars(record)["rounding"] = None  # known, and looking for it costs more than the test
        yield record


def size(runs=10_000):
    rng = np.random.default_rng(0)
    print(f"| Test | Level | Window | {' | '.join(f'{n:,}' for n in MEANS)} |\n{'|---' * 9}|")
    for test, level, window in SIZE_CASES:
        sizes = []
        for mean in MEANS:
            records = flat_records(mean, window, runs, rng)
            pvalues = np.array([test(r, level, resamples=RESAMPLES).pvalue for r in records])
            sizes.append(f"{np.mean(pvalues <= 0.05):.4f}")
        name = "whole" if window is WHOLE else "gap"
        print(f"| `{test.__name__}` | {level} | {name} | {' | '.join(sizes)} |", flush=True)


def triangles(t):
    """Taleb and Cohen's section 3.2.3, with V = 1 and xi = 0.1."""
    return 1.05 - 0.1 * np.abs(4 * t % 2 - 1)


def with_sine(t):
    """Their section 3.4.3, with nu = 3 and A = 0.05."""
    return triangles(t) + 0.05 * np.sin(16 * np.pi * t)


def power(runs=200):
    rng, edges = np.random.default_rng(0), np.linspace(0, 1, 65)
    panels = [
        (homogeneity_test, triangles, (2, 3, 4, 5)),
        (innovation_test, with_sine, (1, 3, 4, 5)),
    ]
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
    print(f"| Test | Level | {' | '.join(f'{n:,}' for n in RATES)} |\n{'|---' * 8}|")
    for ax, (test, shape, levels) in zip(axes, panels, strict=True):
        shares = shape((np.arange(6400) + 0.5) / 6400).reshape(64, -1).mean(axis=1) / 64
        records = [[bp.Counts(rng.poisson(n * shares), edges) for _ in range(runs)] for n in RATES]
        for level in levels:
            curve = [
                np.mean([test(r, level, resamples=RESAMPLES).pvalue <= 0.05 for r in same])
                for same in records
            ]
            print(f"| `{test.__name__}` | {level} | {' | '.join(f'{p:.2f}' for p in curve)} |")
            ax.plot(RATES, curve, "o-", ms=3, label=f"level {level}")
        ax.set(title=test.__name__, xlabel="expected events")
        ax.legend(frameon=False)
    axes[0].set_ylabel("share rejected at 0.05")
    figure.savefig(IMAGES / "multiscale_power.png", dpi=80)


def scan():
    """Draw the manual's example."""
    events = bp.simulate.poisson(lambda t: 3000 * bp.simulate.shapes["blocks"](t), seed=0)
    bp.stats.multiscale_scan(events).plot().figure.savefig(IMAGES / "multiscale_scan.png", dpi=80)


if __name__ == "__main__":
    {"size": size, "power": power, "scan": scan}[sys.argv[1]](*map(int, sys.argv[2:]))
