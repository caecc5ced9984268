"""A million events, against the direct sum: python benchmarks/series_speed.py"""

import time
import tracemalloc

import numpy as np

import bayespp as bp

EVENTS, FREQUENCIES = 10**6, 1000


def direct_sum(times):
    """In pieces that fit the processor's cache, which is the direct sum at its best."""
    j = np.pi * np.arange(FREQUENCIES + 1)
    sums = sum(np.cos(np.outer(part, j)).sum(axis=0) for part in np.array_split(times, 10_000))
    return sums * np.where(j, np.sqrt(2), 1)


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def main():
    events = bp.Events(np.random.default_rng(0).beta(2, 3, EVENTS), (0, 1))
    bp.fit(bp.Events([0.5], (0, 1)), bp.estimators.Projection())  # leaves imports out of the times
    expected, direct = timed(direct_sum, events.times)
    print("| Method | CPU seconds | Over the direct sum | Peak memory (MB) | Largest difference |")
    print(f"|---|---|---|---|---|\n| Direct sum | {direct:.1f} | 1 | | |")
    for method in (bp.estimators.Projection(FREQUENCIES), bp.estimators.Projection()):
        fit, seconds = timed(bp.fit, events, method)
        tracemalloc.start()
        bp.fit(events, method)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        found = fit.details["coefficient"].to_numpy()
        difference = np.abs(found - expected[: found.size]).max() / EVENTS
        print(
            f"| `{method}` | {seconds:.2f} | {seconds / direct:.3f} "
            f"| {peak:.0f} | {difference:.0e} |"
        )


if __name__ == "__main__":
    main()
