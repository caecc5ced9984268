"""The cost of choosing the bandwidth, and the band's coverage: python benchmarks/kernel.py"""

import numpy as np

import bayespp as bp
from bayespp.estimators import Kernel

RUNS = 5
LINE = (np.arange(1024) + 0.5) / 1024
PLANE = np.stack(np.meshgrid(LINE[16::32], LINE[16::32]), axis=-1).reshape(-1, 2)
SURFACES = [
    lambda x, y: 0.4 + 1.2 * x,
    lambda x, y: 1 + 0.8 * np.sin(6 * x) * np.cos(5 * y),
    lambda x, y: 0.5 + 8 * np.exp(-50 * ((x - 0.4) ** 2 + (y - 0.6) ** 2)),
]


def measure(shape, n, at, rng):
    if at.ndim == 1:
        samples = [bp.simulate.poisson(lambda t: n * shape(t), seed=rng) for _ in range(RUNS)]
    else:
        window = [(0, 1), (0, 1)]
        samples = [
            bp.simulate.poisson(lambda x, y: n * shape(x, y), window, seed=rng) for _ in range(RUNS)
        ]
    truth = n * shape(*np.atleast_2d(at.T))

    def risk(fits):
        return np.mean([(fit.rate(at).to_numpy() - truth) ** 2 for fit in fits])

    fits = [bp.fit(data, Kernel()) for data in samples]
    usual = np.median([fit.summary().iloc[0, 0] for fit in fits])
    best = min(
        risk([bp.fit(data, Kernel(h)) for data in samples]) for h in usual * 1.5 ** np.arange(-2, 3)
    )
    bands = [fit.band(at) for fit in fits]
    return risk(fits) / best, np.mean(
        [(b["lower"].values <= truth) & (truth <= b["upper"].values) for b in bands]
    )


def main():
    print("| Data | Events | Risk over the best | Coverage | Least coverage |\n" + "|---" * 5 + "|")
    for name, shapes, at in ("Time", bp.simulate.shapes.values(), LINE), ("Plane", SURFACES, PLANE):
        for n in (100, 1000, 10_000):
            rng = np.random.default_rng(n)
            ratio, covered = np.transpose([measure(shape, n, at, rng) for shape in shapes])
            figures = f"{ratio.mean():.2f} | {covered.mean():.2f} | {covered.min():.2f}"
            print(f"| {name} | {n:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
