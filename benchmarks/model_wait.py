"""What a user waits for a posterior, against a hand-written PyMC model that nutpie samples.

Each figure is a whole new process on the coal data, imports included, with four chains of the
default length. All caches start empty, in a temporary folder. The baseline is a random walk over
112 years.

Run: python benchmarks/model_wait.py [--no-filters]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from model_cases import DATA

READ = f"""
import pandas as pd
dates = pd.read_csv({str(DATA / "coal_dates.csv")!r})["date"]
"""
BASELINE = """
import numpy as np, nutpie, pymc as pm
counts = np.histogram(dates, np.arange(1851, 1964))[0]
with pm.Model() as model:
    steps = pm.HalfNormal("sd", 0.3) * pm.Normal("z", shape=112)
    rate = pm.Deterministic("rate", pm.math.exp(pm.Normal("first", 0, 2) + steps.cumsum()))
    pm.Poisson("counts", rate, observed=counts)
nutpie.sample(nutpie.compile_pymc_model(model), chains=4, seed=1, progress_bar=False)
"""
OURS = """
import bayespp as bp
from bayespp import filters, models
bp.fit(bp.Events(dates, (dates.min(), dates.max())), {}, seed=1).rate()
"""
WAVELET = "models.Wavelet(progressbar=False)"
SUM = f"{WAVELET} + models.Fourier(period=11) + models.Trend()"


def wait(program, folder):
    """Seconds of the processor, and by the clock."""

    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    before, began = used(), time.perf_counter()
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", READ + program], env=os.environ | caches, check=True
    )
    return used() - before, time.perf_counter() - began


def settled(program, folder):
    """The median of three waits, once the caches are filled."""
    return np.median([wait(program, folder) for _ in range(3)], axis=0).tolist()


def main():
    print("| Case | CPU seconds | Over the baseline | Seconds by the clock | Over the baseline |")
    print("|---|---|---|---|---|")

    def row(name, seconds, baseline=None):
        pairs = zip(seconds, baseline or seconds, strict=True)
        print(
            f"| {name} |", *(f"{own:.1f} | {own / base:.2f} |" for own, base in pairs), flush=True
        )
        return seconds

    with tempfile.TemporaryDirectory() as theirs, tempfile.TemporaryDirectory() as ours:
        cold = row("Baseline, empty caches", wait(BASELINE, theirs))
        row("`Wavelet`, empty caches", wait(OURS.format(WAVELET), ours), cold)
        warm = row("Baseline, a new process", settled(BASELINE, theirs))
        row("`Wavelet`, a new process", settled(OURS.format(WAVELET), ours), warm)
        methods = {"Wavelet + Fourier(11) + Trend": SUM}
        for filter in () if "--no-filters" in sys.argv else ("MarkovSwitching", "LogGaussian"):
            made = f"filters.Bayesian(filters.{filter}(), progressbar=False)"
            methods[f"Bayesian({filter}())"] = made
        for name, method in methods.items():
            row(f"`{name}`, for the first time", wait(OURS.format(method), ours), warm)
            row(f"`{name}`, in a new process", settled(OURS.format(method), ours), warm)


if __name__ == "__main__":
    main()
