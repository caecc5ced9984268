"""How often the default's 95% band holds the mean of counts with noise beyond Poisson's.

    python benchmarks/accuracy_noise.py [--repeats 30]

Bins are sorted by their mean into four quarters. The width is the band's, over the mean.
"""

import argparse

import numpy as np

import bayespp as bp

WEEKS = np.arange(260)
# The means, and then the variance of a count as ratio * mean + c * mean**2.
CASES = {
    "10 bins near 100, c = 0.1": (np.linspace(75, 125, 10), 1, 0.1),
    "10 bins near a million, c = 0.0004": (np.linspace(0.9e6, 1.1e6, 10), 1, 0.0004),
    "6 bins of 5,000, c = 0.01": (np.full(6, 5000.0), 1, 0.01),
    "12 bins from 20 to 5,000, c = 0.05": (np.geomspace(20, 5000, 12), 1, 0.05),
    "30 bins near 2,500, ratio 2": (np.linspace(2000, 3000, 30), 2, 0),
    "200 bins from 5 to 2,000, c = 0.1": (np.geomspace(5, 2000, 200), 1, 0.1),
    "200 bins from 5 to 2,000, ratio 6": (np.geomspace(5, 2000, 200), 6, 0),
    "an epidemic in 150 bins, c = 0.1": (3 + 500 * np.exp(-(np.linspace(-4, 4, 150) ** 2)), 1, 0.1),
    "five seasons by the week, c = 0.125": (np.exp(4 + 2 * np.sin(WEEKS * np.pi / 26)), 1, 0.125),
    "four steps in 160 bins, c = 0.07": (np.repeat([10.0, 1000, 100, 3000], 40), 1, 0.07),
}


def score(means, ratio, c, rng):
    scale = ratio - 1 + c * means
    fit = bp.fit(bp.Counts(rng.poisson(rng.gamma(means / scale, scale))), seed=0)
    lower, upper = fit.band(np.arange(means.size) + 0.5).to_dataarray().values
    held = ((lower <= means) & (means <= upper))[np.argsort(means, kind="stable")]
    quarters = [part.mean() for part in np.array_split(held, 4)]
    return held.mean(), ((upper - lower) / means).mean(), *quarters


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    repeats, rng = parser.parse_args().repeats, np.random.default_rng(11)
    print("| Counts | Coverage | Worst quarter | Width |\n|---|---|---|---|")
    for name, case in CASES.items():
        coverage, width, *quarters = np.mean([score(*case, rng) for _ in range(repeats)], axis=0)
        print(f"| {name} | {coverage:.2f} | {min(quarters):.2f} | {width:.2f} |", flush=True)
