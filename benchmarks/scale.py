"""How the default fit's time and memory grow with bins and with events, and its first call.

    python benchmarks/scale.py [bins] [events] [first] [--most 1000000]

Each case runs in a process of its own. Times are CPU seconds for the fit, its rate and its band.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np

RATES = {
    "doppler, 5 events a bin": lambda t, rng: 5 + 4 * np.sin(2.1 * np.pi / (t + 0.05)),
    "a cycle of 57 bins": lambda t, rng: 3 + 2 * np.sin(t * t.size / 9.1),
    "detail every 30 bins": lambda t, rng: (
        5 * np.exp(np.convolve(rng.normal(0, 0.03, t.size), np.hanning(60), "same"))
    ),
}


def seconds(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def fit(data):
    import bayespp as bp

    result = bp.fit(data, seed=0)
    result.band()
    return result.rate().size


def small_fit():
    import bayespp as bp

    return fit(bp.Counts(np.random.default_rng(0).poisson(np.linspace(1, 5, 1024))))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def bins_case(name, n):
    import bayespp as bp

    small_fit()
    rng = np.random.default_rng(0)
    counts = rng.poisson(RATES[name]((np.arange(n) + 0.5) / n, rng))
    before = peak_megabytes()
    return *seconds(lambda: fit(bp.Counts(counts))), peak_megabytes() - before


def events_case(n):
    import bayespp as bp

    small_fit()
    times = np.random.default_rng(0).beta(2, 3, n)
    runs = []
    for _ in range(5):  # the figure is a difference of times, so one run's noise would swamp it
        histogram, (counts, edges) = seconds(partial(np.histogram, times, 4096, (0, 1)))
        reading, events = seconds(partial(bp.Events, times, (0, 1)))
        binned = seconds(partial(fit, bp.Counts(counts, edges)))[0]
        binning = seconds(partial(events.cells, 2**17))[0]  # as finely as the fit does
        runs.append([histogram, binned, reading + binning, seconds(partial(fit, events))[0]])
    return np.median(runs, axis=0).tolist()


def first_case():
    def load():
        import bayespp as bp

        return bp.Counts, bp.fit

    return seconds(load)[0], seconds(small_fit)[0], seconds(small_fit)[0]


def apart(case, *arguments, **environment):
    command = [sys.executable, __file__, "--case", json.dumps([case.__name__, *arguments])]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def bins(most):
    print("| Rate | Bins | Cells used | Seconds | Times the row above | Extra memory, MB |")
    print("|---|---|---|---|---|---|")
    for name in RATES:
        last = None
        for n in (n for n in (10**4, 10**5, 10**6) if n <= most):
            taken, cells, memory = apart(bins_case, name, n)
            growth = f"{taken / last:.1f}" if last else ""
            print(
                f"| {name} | {n:,} | {cells:,} | {taken:.2f} | {growth} | {memory:.0f} |",
                flush=True,
            )
            last = taken


def events(most):
    histogram, binned, reading, fitting = apart(events_case, 10 * most)
    print(
        f"{10 * most:,} unsorted events: reading and binning {reading:.2f} s, which is "
        f"{reading / histogram:.1f} times np.histogram's {histogram:.2f} s. Their fit "
        f"{fitting:.2f} s, and the fit to 4,096 bins of them {binned:.2f} s."
    )


def first(_):
    with tempfile.TemporaryDirectory() as cache:
        for when in ("A fresh install", "A later process"):
            figures = apart(first_case, NUMBA_CACHE_DIR=cache)
            print(
                "{}: imports {:.1f} s, first fit {:.1f} s, next fit {:.2f} s.".format(
                    when, *figures
                )
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bins, events, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--most", type=int, default=10**6, help="bins, and a tenth of the events")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        name, *arguments = json.loads(options.case)
        print(json.dumps(globals()[name](*arguments)))
    else:
        for part in options.parts:
            parts[part](options.most)
