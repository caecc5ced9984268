"""How much faster a risk study runs on two worker processes than on one.

Run: python benchmarks/workers.py [seconds of work for one worker]
It needs two idle cores, and about two minutes. Starting the workers is not timed.
"""

import sys
import time
from contextlib import contextmanager

from distributed import Client, LocalCluster

import bayespp as bp

TRUTHS = {name: bp.simulate.shapes[name] for name in ("smooth", "blocks", "bumps")}
SIZES = [1000, 10_000]


@contextmanager
def workers(n):
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        LocalCluster(n_workers=n, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def timed_study(client, repeats):
    started = time.perf_counter()
    study = bp.risk_study(
        TRUTHS, {"default": None}, SIZES, repeats, seed=0, client=client, progress=False
    )
    return study.drop_vars("seconds"), time.perf_counter() - started


def main(seconds):
    with workers(1) as client:
        timed_study(client, 1)  # imports and compiles
        repeats = max(1, round(2 * seconds / timed_study(client, 2)[1]))
        alone, one = timed_study(client, repeats)
    with workers(2) as client:
        timed_study(client, 3)
        shared, two = timed_study(client, repeats)
    print("| Fits | Failed | One worker (s) | Two workers (s) | Speed-up | Same results |")
    print("|---|---|---|---|---|---|")
    failed, same = int(shared["ise"].isnull().sum()), "yes" if shared.identical(alone) else "no"
    print(f"| {alone['ise'].size} | {failed} | {one:.1f} | {two:.1f} | {one / two:.2f} | {same} |")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60)
