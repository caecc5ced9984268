"""Taleb and Cohen's table of errors: python benchmarks/wavelet_table.py [REPEATS]"""

import sys

import numpy as np

import bayespp as bp
from bayespp.simulate._shapes import blocks, bumps

RULES = {
    "Linear": None,
    "DM-L": "hard",
    "LRT-L": "lrt-local",
    "LRT-I": "lrt-intermediate",
    "LRT-G": "lrt-global",
}
PRINTED = {  # by shape, amplitude and finest level
    (blocks, 10_000, 7): (2317, 1495, 1607, 1483, 1782),
    (bumps, 10_000, 7): (3061, 3091, 3226, 2957, 3060),
    (blocks, 100_000, 9): (14435, 6371, 6840, 6661, 11216),
    (bumps, 100_000, 9): (16220, 14805, 15780, 13562, 16217),
}
TIMES = np.arange(1000) / 1000
CELLS = 2**17  # on which the rate is simulated as constant


def errors(shape, amplitude, fine, repeats, rng):
    """The root mean squared error of each rule, a row for each simulated record."""
    values = shape((np.arange(CELLS) + 0.5) / CELLS)
    truth, rate = (amplitude * (1.75 + 0.25 * f / values.mean()) for f in (shape(TIMES), values))
    methods = [bp.estimators.Wavelet("haar", 3, fine, rule) for rule in RULES.values()]
    rows = []
    for _ in range(repeats):
        cell = np.repeat(np.arange(CELLS), rng.poisson(rate / CELLS))
        events = bp.Events((cell + rng.random(cell.size)) / CELLS, window=(0, 1))
        estimates = np.array([bp.fit(events, method).rate(TIMES) for method in methods])
        rows.append(np.sqrt(((estimates - truth) ** 2).mean(axis=1)))
    return np.array(rows)


def main(repeats):
    rng, worst = np.random.default_rng(0), 0.0
    print(f"| Shape | A | J | {' | '.join(RULES)} |\n{'|---' * 8}|")
    for (shape, amplitude, fine), printed in PRINTED.items():
        ours = errors(shape, amplitude, fine, repeats, rng).mean(axis=0)
        worst = max(worst, np.abs(ours / printed - 1).max())
        cells = (f"{a:.0f} / {b} ({a / b - 1:+.1%})" for a, b in zip(ours, printed, strict=True))
        print(f"| {shape.__name__} | {amplitude:,} | {fine} | {' | '.join(cells)} |", flush=True)
    print(f"\nThe largest difference is {worst:.1%}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
