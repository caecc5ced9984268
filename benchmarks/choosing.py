"""Posteriors against minimax estimators on known rates: the study behind docs/choosing.md.

Run: python benchmarks/choosing.py [--repeats 10] [--store FOLDER] [--images FOLDER]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import bayespp as bp

# Derivatives in the mean-square sense, for the minimax slope; 2 stands for any smooth shape.
SMOOTHNESS = {"smooth": 2, "cyclic": 2, "heavisine": 0.5, "blocks": 0.5, "bumps": 1, "doppler": 1}
SIZES = [100, 1000, 10_000]
BASELINE = "Projection"
SAMPLED = "models.Wavelet"
METHODS = {
    "default": None,
    BASELINE: bp.estimators.Projection(),
    "estimators.Wavelet": bp.estimators.Wavelet(),
    "Kernel": bp.estimators.Kernel(),
    SAMPLED: bp.models.Wavelet(chains=2, draws=400, tune=400),
}


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def print_ratios(summary):
    methods = [name for name in summary["method"].values if name != BASELINE]
    rows = []
    for truth in SMOOTHNESS:
        for size in SIZES:
            own = summary.sel(truth=truth, size=size)
            ratios = (own[name].loc[methods].values for name in ("ratio", "ratio_se"))
            cells = [f"{ratio:.2f} ± {error:.2f}" for ratio, error in zip(*ratios, strict=True)]
            rows.append([truth, f"{size:,}", f"{own['ise'].loc[BASELINE].item():.3g}", *cells])
    print_table(["Truth", "Events", f"Risk of {BASELINE}", *methods], rows)


def print_overall(study, summary):
    rows = []
    for name in study["method"].values:
        own, fits = summary.sel({"method": name}), study.sel({"method": name})
        error = np.sqrt((own["coverage_se"] ** 2).sum()) / own["coverage"].size
        width = fits["width"] / study["width"].sel({"method": BASELINE})
        ran = fits["ise"].size
        rows.append(
            [
                name,
                f"{np.exp(np.log(own['ratio']).mean()):.2f}",
                f"{own['coverage'].mean():.3f} ± {error:.3f}",
                f"{own['coverage'].min():.2f}",
                f"{np.exp(np.log(width).mean()):.2f}",
                f"{fits['seconds'].median():.2g}",
                f"{ran - int(fits['ise'].count())} of {ran}",
                f"{int((fits['r_hat'] > 1.05).sum())}, {int((fits['divergences'] > 0).sum())}"
                if name == SAMPLED
                else "",
            ]
        )
    header = ["Method", "Risk ratio", "Mean coverage", "Worst case", "Width ratio", "Seconds"]
    print_table([*header, "Failed", "R-hat over 1.05, divergent"], rows)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--store", type=Path)
    parser.add_argument("--images", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # they are counted in the table
    truths = {name: bp.simulate.shapes[name] for name in SMOOTHNESS}
    study = bp.risk_study(truths, METHODS, SIZES, given.repeats, seed=0, store=given.store)
    summary = bp.risk_summary(study, baseline=BASELINE)
    print_ratios(summary)
    print_overall(study, summary)
    if given.images:
        bp.plot_risk(study, smoothness=SMOOTHNESS).savefig(given.images / "risk.png", dpi=80)
        bp.plot_coverage(study).savefig(given.images / "coverage.png", dpi=80)


if __name__ == "__main__":
    main()
