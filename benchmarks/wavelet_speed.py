"""Time wavelet fits against np.histogram: python benchmarks/wavelet_speed.py"""

import timeit
from functools import partial
from time import process_time

import numpy as np

import bayespp as bp

CASES = [
    *(("haar", events, 9) for events in (10**5, 10**6, 10**7)),
    *(("haar", 10**7, fine) for fine in (15, 19)),
    *(("D4", events, 9) for events in (10**5, 10**6)),
]


def cpu_seconds(function):
    return min(timeit.repeat(function, timer=process_time, number=1, repeat=3))


def fit(times, method):
    return bp.fit(bp.Events(times, window=(0, 1)), method)


def main():
    print(
        "| Wavelet | Events | Coefficients | np.histogram (s) | Fit (s) | Ratio "
        f"| Ratio, building `Events` from unsorted times too |\n{'|---' * 7}|"
    )
    for wavelet, n, fine in CASES:
        times = np.random.default_rng(0).beta(1.2, 1.5, n)
        events, method = bp.Events(times, (0, 1)), bp.estimators.Wavelet(wavelet, 3, fine, "hard")
        histogram = cpu_seconds(partial(np.histogram, times, 2 ** (fine + 1), (0, 1)))
        # A copy forgets whatever an earlier fit worked out about the data.
        alone = cpu_seconds(lambda data=events, method=method: bp.fit(data._replace(), method))
        whole = cpu_seconds(partial(fit, times, method))
        size = bp.fit(events, method).details.sizes["basis"]
        print(
            f"| {wavelet} | {n:,} | {size:,} | {histogram:.3f} | {alone:.3f} "
            f"| {alone / histogram:.2f} | {whole / histogram:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
