"""Simulation-based calibration of the PyMC models.

Each run draws parameters from the priors, simulates data and fits it. If the posterior is right,
the truth's rank among the draws is uniform (Talts, Betancourt, Simpson, Vehtari and Gelman,
"Validating Bayesian inference algorithms with simulation-based calibration").

Run: python benchmarks/calibration.py [start of a case's name ...] [--runs 100]
"""

import argparse
import dataclasses
import warnings
from collections import defaultdict

import numpy as np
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


def calibrate(case, runs):
    found, diverged = defaultdict(list), 0
    for run in range(runs):
        rng = np.random.default_rng(run)
        data, method, truth = case(rng)
        fit = bp.fit(data, dataclasses.replace(method, **SAMPLER), seed=rng)
        diverged += fit.diagnostics["divergences"] > 0
        for key, rank in ranks(fit, truth, rng):
            found[key].append(rank)
    away = np.abs(np.concatenate(list(found.values())) - 0.5)
    least = min(stats.kstest(own, "uniform").pvalue for own in found.values())
    figures = (np.mean(away < 0.25), np.mean(away < 0.45), min(1, least * len(found)))
    return [runs, len(found), *(f"{figure:.2f}" for figure in figures), diverged]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # the chains are short on purpose
    print(
        "| Model | Runs | Quantities | In 50% interval | In 90% interval | p | Runs that diverged |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, case in cases("CALIBRATION", options.names).items():
        print("|", " | ".join(map(str, [name, *calibrate(case, options.runs)])), "|", flush=True)


if __name__ == "__main__":
    main()
