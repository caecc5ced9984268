"""Simulation-based calibration of the PyMC models.

Each run draws parameters from the priors, simulates data and fits it. If the posterior is right,
the truth's rank among the draws is uniform (Talts, Betancourt, Simpson, Vehtari and Gelman,
"Validating Bayesian inference algorithms with simulation-based calibration").

Run: python benchmarks/calibration.py [start of a case's name ...] [--runs 200] [--keep FOLDER]

With --keep, each run's ranks are kept there and not made again, so that cases can be run apart or
resumed. `--runs 0 --keep FOLDER --plot FILE` draws all that the folder holds.
"""

import argparse
import dataclasses
import json
import re
import textwrap
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from model_cases import cases
from scipy import stats

import bayespp as bp

SAMPLER = {"chains": 1, "tune": 200, "draws": 300, "target_accept": 0.9, "progressbar": False}
ENTRIES = 4  # of each vector, spread along it


def ranks(fit, truth, rng):
    """Each quantity's rank, spread at random over its step so as to be uniform on (0, 1)."""
    for name, value in truth.items():
        if name == "rate_at":
            draws, value = fit.draws(value[0]), value[1]
        else:
            draws = fit.groups["posterior"][name]
        value = np.ravel(value)
        draws = draws.to_numpy().reshape(-1, value.size)
        entries = np.linspace(0, value.size - 1, min(ENTRIES, value.size)).astype(int)
        for k, i in enumerate(entries):
            yield (name, k), (np.sum(draws[:, i] < value[i]) + rng.random()) / (len(draws) + 1)


def one_run(case, seed):
    rng = np.random.default_rng(seed)
    data, method, truth = case(rng)
    fit = bp.fit(data, dataclasses.replace(method, **SAMPLER), seed=rng)
    found = {f"{name} {k}": float(rank) for (name, k), rank in ranks(fit, truth, rng)}
    return found | {"diverged": fit.diagnostics["divergences"] > 0}


def calibrate(name, case, runs, folder):
    """A row for each run."""
    file = folder and folder / (re.sub(r"\W+", "-", name) + ".json")
    rows = json.loads(file.read_text()) if file and file.exists() else []
    for seed in range(len(rows), runs):
        rows.append(one_run(case, seed))
        if file:
            file.write_text(json.dumps(rows))
    return pd.DataFrame(rows)


def describe(runs):
    found = [own.dropna() for _, own in runs.drop(columns="diverged").items()]
    away = np.abs(np.concatenate(found) - 0.5)
    least = min(stats.kstest(own, "uniform").pvalue for own in found)
    figures = (np.mean(away < 0.25), np.mean(away < 0.45), min(1, least * len(found)))
    return [len(runs), len(found), *(f"{x:.2f}" for x in figures), runs["diverged"].sum()]


def plot(results, file):
    """Each quantity's distribution of ranks, less the uniform one."""
    import matplotlib.pyplot as plt

    rows, grid = -(-len(results) // 4), np.linspace(0, 1, 201)
    figure, panels = plt.subplots(
        rows, 4, figsize=(11, 2.1 * rows + 0.4), sharex=True, sharey=True, layout="constrained"
    )
    for panel, (name, runs) in zip(panels.flat, results.items(), strict=False):
        found = runs.drop(columns="diverged")
        limit = stats.kstwo(len(runs)).isf(0.05 / found.shape[1])
        panel.axhspan(-limit, limit, color="0.9")
        for _, own in found.items():
            below = (own.dropna().to_numpy() < grid[:, None]).mean(axis=1)
            panel.plot(grid, below - grid, color="C0", linewidth=0.7, alpha=0.7)
        panel.set_title(textwrap.fill(name, 34), fontsize=9)
    for panel in panels.flat[len(results) :]:
        panel.set_visible(False)
    figure.supxlabel(
        "The truth's rank among the draws. A right model stays in the grey 95% of the time.",
        fontsize=10,
    )
    figure.supylabel("Share of runs below, less the rank", fontsize=10)
    figure.savefig(file, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # the chains are short on purpose
    print(
        "| Model | Runs | Quantities | In 50% interval | In 90% interval | p | Runs that diverged |"
    )
    print("|---|---|---|---|---|---|---|")
    results = {}
    for name, case in cases("CALIBRATION", options.names).items():
        if len(runs := calibrate(name, case, options.runs, options.keep)):
            results[name] = runs
            print("|", " | ".join(map(str, [name, *describe(runs)])), "|", flush=True)
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
