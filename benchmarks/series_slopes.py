"""Risk against sample size, beside the minimax slope: python benchmarks/series_slopes.py [FIGURE]

Each rate has Fourier coefficients of size j ** -(p + 1/2): it only just has smoothness p.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayespp as bp
from bayespp.estimators import Deconvolution, Projection, SeriesRegression

GRID = np.linspace(0, 1, 2**13 + 1)
POINTS = (np.arange(2000) + 0.5) / 2000
DELAY = stats.expon(0, 0.1)  # its coefficients fall like 1 / j, so a = 1


def hardest_rate(p):
    j = np.arange(1, 2001)
    signs = np.random.default_rng(0).choice([-1, 1], j.size)
    wave = np.fft.irfft(np.append(0, signs * j ** -(p + 0.5)), GRID.size - 1)
    return 1 - 0.9 * np.append(wave, wave[0]) / wave.min()


def true_times(rate, mean, rng):
    total = np.append(0, np.cumsum(rate[1:] + rate[:-1]))
    return np.interp(np.sort(rng.random(rng.poisson(mean))), total / total[-1], GRID)


def direct(rate, n, rng):
    return bp.Events(true_times(rate, n, rng), (0, 1)), n


def delayed(rate, n, rng):
    times = true_times(rate, n, rng)
    return bp.Events((times + DELAY.rvs(times.size, rng)) % 1, (0, 1)), n


def delayed_trials(rate, n, rng):
    times = true_times(rate, 10 * n, rng)
    trial = np.sort(rng.integers(n, size=times.size))
    times = (rng.permutation(times) + DELAY.rvs(n, rng)[trial]) % 1
    trials = np.split(times, np.searchsorted(trial, np.arange(1, n)))
    return bp.Events.from_trials(trials, (0, 1)), 10


def rows(rate, n, rng):
    x = np.where(rng.random(n) < 0.4, rng.random(n), rng.beta(2, 5, n))  # ten to one, at its most
    return pd.DataFrame({"x": x, "y": rng.poisson(2 * np.interp(x, GRID, rate))}), 2


EVENTS, ROWS, TRIALS = (
    np.geomspace(*ends, 5).astype(int) for ends in [(1e3, 3e5), (300, 1e5), (30, 3e3)]
)
WRAPPED = partial(Deconvolution, DELAY, boundary="periodic")
CASES = [
    ("Projection", Projection, direct, EVENTS, None, (1, 2)),
    ("Deconvolution, event shifts", WRAPPED, delayed, EVENTS, 1, (1, 2)),
    ("Deconvolution, trial shifts", partial(WRAPPED, "trial"), delayed_trials, TRIALS, 1, (1,)),
    (
        "SeriesRegression",
        partial(SeriesRegression, "y ~ x", support=(0, 1)),
        rows,
        ROWS,
        None,
        (1, 2),
    ),
]


def risks(methods, simulate, rate, sizes, rng):
    """The mean integrated squared error of each method at each size."""
    truth, found = np.interp(POINTS, GRID, rate), []
    for n, runs in zip(sizes, (24, 18, 12, 8, 6), strict=True):
        errors = []
        for _ in range(runs):
            data, scale = simulate(rate, n, rng)
            at = pd.DataFrame({"x": POINTS}) if simulate is rows else POINTS
            fits = (bp.fit(data, method, seed=0).rate(at).to_numpy() for method in methods)
            errors.append([np.mean((values / scale - truth) ** 2) for values in fits])
        found.append(np.mean(errors, axis=0))
    return np.array(found)


def main(figure=None):
    import matplotlib.pyplot as plt

    rng = np.random.default_rng(1)
    _, axes = plt.subplots(1, len(CASES), figsize=(12, 3.2), layout="constrained")
    print("| Estimator | p | Minimax slope | Oracle dimension | Adaptive |\n|---|---|---|---|---|")
    for ax, (name, method, simulate, sizes, noise, orders) in zip(axes, CASES, strict=True):
        for p in orders:
            found = risks([method(smoothness=p), method()], simulate, hardest_rate(p), sizes, rng)
            oracle, adaptive = np.polyfit(np.log(sizes), np.log(found), 1)[0]
            slope = bp.theory.minimax_slope(p, noise)
            print(f"| {name} | {p} | {slope:.2f} | {oracle:.2f} | {adaptive:.2f} |", flush=True)
            line = np.exp(np.log(found).mean() + slope * (np.log(sizes) - np.log(sizes).mean()))
            ax.loglog(sizes, line, color=f"C{p - 1}", lw=1, label=f"minimax slope, p = {p}")
            ax.loglog(sizes, found[:, 0], "x", color=f"C{p - 1}", label="oracle" * (p == 1))
            ax.loglog(sizes, found[:, 1], "o", color=f"C{p - 1}", label="adaptive" * (p == 1))
        ax.set(title=name, xlabel={rows: "rows", delayed_trials: "trials"}.get(simulate, "events"))
    axes[0].set_ylabel("mean integrated squared error")
    axes[0].legend(fontsize=8)
    if figure:
        plt.savefig(figure, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
