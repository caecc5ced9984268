"""The accuracy of models.Wavelet() and of models.Grouped, on simulated rates.

`wavelet` compares the default with the orthonormal basis under the horseshoe, on shapes that were
in view when the default's jumps and waves were set. `groups` compares partial pooling with
separate and fully pooled fits of the same term.
`scale` times 10 and 200 groups. Chains are short, which adds a little to every error.

Run: python benchmarks/model_terms.py [wavelet] [groups] [scale]
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import bayespp as bp
from bayespp import models

SHORT = {"chains": 1, "tune": 200, "draws": 300, "target_accept": 0.8, "progressbar": False}
BINS = 512
SHAPES = {
    "on and off": lambda t: 0.03 + ((t * 7.3) % 1 < 0.3 + 0.3 * t),
    "aftershocks": lambda t: 0.1 + (t > 0.37) / (np.abs(t - 0.37) + 0.003) ** 1.1 / 30,
    "sawtooth": lambda t: 0.3 + (4.4 * t) % 1,
    "dip": lambda t: (1 + t**2) * (1 - 0.85 * np.exp(-0.5 * ((t - 0.58) / 0.012) ** 2)),
    "swell": lambda t: 1.2 + np.sin(9 * t**1.5) * np.cos(2 * t),
}


def score(fit, times, truth):
    """The squared error, and the coverage of the 95% band."""
    band = fit.band(times)
    covered = (band["lower"].values <= truth) & (truth <= band["upper"].values)
    return np.mean((fit.rate(times).values - truth) ** 2), covered.mean()


def wavelet():
    print("| Shape | Events | Error over the horseshoe's | Coverage | The horseshoe's |")
    print("|---|---|---|---|---|")
    times, rng, rows = np.arange(BINS) + 0.5, np.random.default_rng(0), []
    for name, shape in SHAPES.items():
        for size in (500, 10_000):
            truth = shape(times / BINS) * size / shape(times / BINS).sum()
            data = bp.Counts(rng.poisson(truth))
            ours, theirs = (
                score(bp.fit(data, models.Wavelet(prior=prior, **SHORT), seed=0), times, truth)
                for prior in (None, "horseshoe")
            )
            rows.append([ours[0] / theirs[0], ours[1], theirs[1]])
            print(f"| {name} | {size:,} | {' | '.join(f'{x:.2f}' for x in rows[-1])} |", flush=True)
    ratios, *coverages = np.transpose(rows)
    print(
        "| All | | {:.2f} | {:.2f} | {:.2f} |\n".format(
            stats.gmean(ratios), *map(np.mean, coverages)
        )
    )


def simulate_groups(n, events, spread):
    """Neurons whose response differs in level, height and latency: not the model's own prior."""
    rng, times = np.random.default_rng(n), (np.arange(200) + 0.5) / 200
    level, height, latency = rng.normal(0, spread, (3, n, 1))
    peak = np.exp(-0.5 * ((times - 0.4 - 0.1 * latency) / 0.1) ** 2)
    rates = np.exp(level) * (1 + 3 * np.exp(height) * peak)
    rates *= events / rates.mean()
    trials = [np.repeat(times, rng.poisson(rate / 200)) for rate in rates]
    trials = [own + rng.uniform(-0.0025, 0.0025, own.size) for own in trials]
    return bp.Events.from_trials(trials, (0, 1)), times, rates


def grouped_fit(data):
    return bp.fit(data, models.Fourier(**SHORT) + models.Grouped(models.Fourier()), seed=0)


def groups():
    print("| Groups | Events in each | Spread | Error over separate | Over pooled | Coverage |")
    print("|---|---|---|---|---|---|")
    for n, events, spread in ((10, 20, 0.5), (10, 100, 0.25)):
        data, times, rates = simulate_groups(n, events, spread)
        fit, pooled = grouped_fit(data), bp.fit(data, models.Fourier(**SHORT), seed=0)
        scores = []
        for label, truth in zip(data.trials, rates, strict=True):
            own = fit.for_group(label)
            alone = bp.fit(own.data, models.Fourier(harmonics=32, **SHORT), seed=0)
            scores.append([score(each, times, truth) for each in (own, alone, pooled)])
        (error, coverage), (separate, _), (together, _) = np.mean(scores, axis=0)
        figures = f"{error / separate:.2f} | {error / together:.2f} | {coverage:.2f}"
        print(f"| {n} | {events} | {spread} | {figures} |", flush=True)
    print()


def scale():
    print("| Groups | CPU seconds: compiling | Sampling | All | Least ESS of 300 | Coverage |")
    print("|---|---|---|---|---|---|")
    grouped_fit(simulate_groups(3, 20, 0.5)[0])  # imports
    for n in (10, 200):
        (data, times, rates), began = simulate_groups(n, 20, 0.5), time.process_time()
        fit = grouped_fit(data)
        whole, run = time.process_time() - began, fit.groups["sample_stats"].attrs
        coverage = np.mean([score(fit.for_group(i), times, rates[i])[1] for i in range(n)])
        seconds = f"{run['compile_cpu_time']:.1f} | {run['sampling_cpu_time']:.1f} | {whole:.1f}"
        print(f"| {n} | {seconds} | {fit.diagnostics['ess']:.0f} | {coverage:.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ConvergenceWarning)
    for name in sys.argv[1:] or ("wavelet", "groups", "scale"):
        {"wavelet": wavelet, "groups": groups, "scale": scale}[name]()
