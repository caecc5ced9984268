"""Every PyMC model with default settings on real data: convergence and cost, in CPU seconds.

Run: python benchmarks/convergence.py [start of a case's name ...] [--summary]
"""

import argparse
import dataclasses
import time

from model_cases import cases, read

import bayespp as bp


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--summary", action="store_true", help="print each fit after the table")
    options = parser.parse_args()
    print("| Model, data | R-hat | ESS | Divergences | Preparing | Sampling | ESS a second | All |")
    print("|---|---|---|---|---|---|---|---|")
    fits = []
    for name, case in cases("REAL", options.names).items():
        data, method = case(read)
        began = time.process_time()
        fit = bp.fit(data, dataclasses.replace(method, progressbar=False), seed=1)
        found, times = fit.diagnostics, fit.groups["sample_stats"].attrs
        print(
            f"| {name} | {found['r_hat']:.3f} | {found['ess']:,.0f} | {found['divergences']} "
            f"| {times['compile_cpu_time']:.1f} | {times['sampling_cpu_time']:.1f} "
            f"| {found['ess'] / times['sampling_cpu_time']:,.1f} "
            f"| {time.process_time() - began:.0f} |",
            flush=True,
        )
        fits.append(repr(fit))
    if options.summary:
        print("", *fits, sep="\n\n")


if __name__ == "__main__":
    main()
