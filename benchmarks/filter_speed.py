"""The state-space filters' error and CPU time, beside a particle filter and a moving average.

The moving average gets the window that does best against the hidden path, which no user knows.

Run: python benchmarks/filter_speed.py
"""

import time

import numba
import numpy as np

import bayespp as bp

PARTICLES = 100_000
LOG_GAUSSIAN = [(1, 1.0, 5), (20, 0.5, 5), (200, 0.3, 5)]  # level, sd, timescale
SWITCHING = [[2, 18], [2, 10, 18]]


def timed(call, repeats=5):
    """The result and the least CPU time, so that loading compiled code is left out."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = call()
        seconds.append(time.process_time() - began)
    return result, min(seconds)


@numba.njit
def particle_filter(counts, width, level, sd, timescale, n, rng):
    """The bootstrap filter's mean after each step; it resamples when half the weight is lost."""
    kept = np.exp(-width / timescale)
    noise, means = sd * np.sqrt(1 - kept**2), np.empty(counts.size)
    x, weights = sd * rng.standard_normal(n), np.full(n, 1 / n)
    for k, count in enumerate(counts):
        total = first = 0.0
        for i in range(n):
            x[i] = kept * x[i] + noise * rng.standard_normal()
            rate = level * np.exp(x[i])
            weights[i] *= np.exp(count * x[i] - (rate - level) * width)
            total, first = total + weights[i], first + weights[i] * rate
        means[k] = first / total
        weights /= total
        if n * np.sum(weights**2) > 2:
            chosen = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(n) + rng.random()) / n)
            x, weights = x[chosen], np.full(n, 1 / n)
    return means


def moving_average(times, t, window):
    counts = np.searchsorted(times, t) - np.searchsorted(times, t - window)
    return counts / np.minimum(window, t)


def error(estimate, truth):
    return float(np.sqrt(np.mean((estimate - truth) ** 2)))


def tuned_average(times, t, truth):
    windows = np.geomspace(0.05, 50, 60)
    best = min(windows, key=lambda window: error(moving_average(times, t, window), truth))
    return timed(lambda: moving_average(times, t, best))


def log_gaussian_row(model):
    events, path = bp.simulate.log_gaussian(*model, (0, 200), seed=0)
    edges, rng = np.linspace(0, 200, 4001), np.random.default_rng(0)
    t, counts, truth = edges[1:], events.cells(edges).counts, path(edges[1:])
    particle_filter(counts[:2], edges[1], *map(float, model), 10, rng)
    best, slow = timed(
        lambda: particle_filter(counts, edges[1], *map(float, model), PARTICLES, rng), 1
    )
    ours, fast = timed(lambda: bp.track(events, bp.filters.LogGaussian(*model)).rate(t).values)
    learned, learning = timed(lambda: bp.track(events, bp.filters.LogGaussian()).rate(t).values)
    average, averaging = tuned_average(events.times, t, truth)
    pairs = (ours, fast), (learned, learning), (average, averaging)
    cells = [f"{error(x, truth) / error(best, truth):.3f}, 1/{slow / s:,.0f}" for x, s in pairs]
    return [", ".join(map(str, model)), f"{len(events):,}", *cells]


def switching_row(rates):
    generator = 0.2 * (1 / len(rates) - np.eye(len(rates)))
    events, path = bp.simulate.markov_switching(rates, generator, (0, 1e5), seed=0)
    filter, times = bp.filters.MarkovSwitching(rates, generator), events.times
    numbers = np.random.default_rng(0).random(len(events))
    sort = timed(lambda: np.sort(numbers), 15)[1]
    ours, tracking = timed(lambda: bp.track(events, filter).rate())
    streaming = timed(lambda: filter.stream(0).update(times, 1e5).rate())[1]
    t = ours["time"].values
    average, averaging = tuned_average(times, t, path(t))
    ratios = [f"{seconds / sort:.1f}" for seconds in (tracking, streaming, averaging)]
    worse = error(average, path(t)) / error(ours.values, path(t))
    return [len(rates), f"{len(events):,}", *ratios, f"{worse:.2f}"]


def show(header, rows):
    print("\n|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    print(f"Error, and time, over those of {PARTICLES:,} particles that know the parameters")
    show(
        ["Level, sd, timescale", "Events", "Given parameters", "Learned", "Moving average"],
        map(log_gaussian_row, LOG_GAUSSIAN),
    )
    print("\nTime over that of np.sort on as many random numbers")
    show(
        ["States", "Events", "`track`", "Stream", "Moving average", "Its error over the filter's"],
        map(switching_row, SWITCHING),
    )
