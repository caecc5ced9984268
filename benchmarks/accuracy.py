"""The default fit beside mgcv, Bayesian blocks, adaptivekde and SciPy's kernel estimate.

    python benchmarks/accuracy.py [--repeats 4] [--write]
    python benchmarks/accuracy.py --simultaneous [--repeats 10]

It needs astropy, adaptivekde, and Rscript with mgcv. `--write` puts the table into
docs/figures.md, between its accuracy markers, and draws docs/img/accuracy.png. `--simultaneous`
prints instead how often our simultaneous band holds the whole curve.
"""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy_shapes import SHAPES, SMOOTH

import bayespp as bp

BINS = 1024
SIZES = (300, 3000, 30000)
CENTRES = np.arange(BINS) + 0.5
HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"


def ours(counts):
    fit = bp.fit(bp.Counts(counts), seed=0)
    band = fit.band(CENTRES)
    return fit.rate(CENTRES).values, band["lower"].values, band["upper"].values


def bayesian_blocks(counts):
    from astropy import stats

    edges = stats.bayesian_blocks(CENTRES, counts, fitness="events", p0=0.05)
    block = np.searchsorted(edges[1:-1], CENTRES)
    return ((np.bincount(block, counts) / np.bincount(block))[block],)


def sskernel(counts):
    import adaptivekde

    density = adaptivekde.sskernel(np.repeat(CENTRES, counts), CENTRES, nbs=1)[0]
    return (density * counts.sum() / density.sum(),)


def gaussian_kde(counts):
    from scipy import stats

    density = stats.gaussian_kde(np.repeat(CENTRES, counts))(CENTRES)
    return (density * counts.sum() / density.sum(),)


def timed(method, all_counts):
    method(all_counts[0])  # imports and compilation are not counted
    for counts in all_counts:
        started = time.process_time()
        curves = method(counts)
        yield time.process_time() - started, curves


def mgcv(all_counts):
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "counts"), Path(folder, "fits")
        np.savetxt(given, all_counts, fmt="%d")
        subprocess.run(["Rscript", HERE / "accuracy_mgcv.R", given, found], check=True)
        return [(row[0], row[1:].reshape(3, BINS)) for row in np.loadtxt(found, ndmin=2)]


def simulate(repeats):
    rng = np.random.default_rng(2024)
    for name, shape in SHAPES.items():
        for size in SIZES:
            truth = shape(CENTRES / BINS)
            truth = truth * size / truth.sum()
            for _ in range(repeats):
                yield name, size, truth, rng.poisson(truth)


def score(truth, rate, lower=None, upper=None):
    row = {"error": ((rate - truth) ** 2).sum() / (truth**2).sum()}
    if lower is None:
        return row
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return row | {"coverage": (miss == 0).mean(), "interval": (upper - lower + 40 * miss).sum()}


def measure(repeats):
    """Each figure's mean, with a row for each shape and size and a column for each method."""
    cases = list(simulate(repeats))
    counts = [case[-1] for case in cases]
    results = {
        "bayespp": timed(ours, counts),
        "mgcv": mgcv(counts),
        "adaptivekde": timed(sskernel, counts),
        "Bayesian blocks": timed(bayesian_blocks, counts),
        "SciPy gaussian_kde": timed(gaussian_kde, counts),
    }
    rows = [
        {"method": method, "shape": name, "events": size, "time": seconds} | score(truth, *curves)
        for method, fits in results.items()
        for (name, size, truth, _), (seconds, curves) in zip(cases, fits, strict=True)
    ]
    return pd.DataFrame(rows).groupby(["shape", "events", "method"], sort=False).mean().unstack()


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean())


def against_best(cells):
    return cells["error"].div(cells["error"].drop(columns="bayespp").min(axis=1), axis=0)


def table(cells):
    lines = [
        "| Method | Error vs mgcv | Error vs best peer, mean / worst cell "
        "| Coverage, mean / worst cell | Interval score vs mgcv | Time vs mgcv |",
        "|---|---|---|---|---|---|",
    ]
    for method, best in against_best(cells).items():
        error, interval, seconds = (
            geometric_mean(cells[figure, method] / cells[figure, "mgcv"])
            for figure in ("error", "interval", "time")
        )
        held = cells["coverage", method]
        band = (
            " | " if held.isna().all() else f"{held.mean():.3f} / {held.min():.2f} | {interval:.2f}"
        )
        lines.append(
            f"| {method} | {error:.2f} | {geometric_mean(best):.2f} / {best.max():.2f} | {band} "
            f"| {seconds:.2f} |"
        )
    return "\n".join(lines)


def draw(cells, path):
    import matplotlib.pyplot as plt

    ratios = cells["error"].div(cells["error", "bayespp"], axis=0).drop(columns="bayespp")
    figure, axes = plt.subplots(
        1, len(SIZES), figsize=(9, 4), sharex=True, sharey=True, layout="constrained"
    )
    for ax, size in zip(axes, SIZES, strict=True):
        ax.axvline(1, color="black", lw=1, label="bayespp")
        for (method, own), marker in zip(
            ratios.xs(size, level="events").items(), "os^x", strict=True
        ):
            ax.plot(own.to_numpy(), own.index, marker, ms=5, label=method)
        ax.set(xscale="log", title=f"{size:,} events", xlabel="squared error over ours")
        ax.grid(axis="y", alpha=0.3)
    axes[0].invert_yaxis()
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=90)


def write(cells):
    draw(cells, DOCS / "img" / "accuracy.png")
    page = DOCS / "figures.md"
    between = re.compile(r"(<!-- accuracy -->\n).*?(<!-- /accuracy -->)", re.DOTALL)
    text, found = between.subn(rf"\1{table(cells)}\n\2", page.read_text() if page.exists() else "")
    if not found:
        raise SystemExit(f"{page} has no <!-- accuracy --> markers, so the table was not written.")
    page.write_text(text)


def simultaneous(repeats):
    rows = []
    for name, size, truth, counts in simulate(repeats):
        band = bp.fit(bp.Counts(counts), seed=0).band(CENTRES, simultaneous=True)
        inside = (band["lower"].values <= truth) & (truth <= band["upper"].values)
        rows.append(
            ("smooth" if name in SMOOTH else "rough", name, size, inside.all(), inside.mean())
        )
    runs = pd.DataFrame(rows, columns=["kind", "shape", "events", "whole curve", "bins"])
    print(runs.pivot_table("whole curve", ["kind", "shape"], "events", sort=False).round(2))
    print(
        runs.pivot_table(["whole curve", "bins"], "kind", "events", margins=True)
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--simultaneous", action="store_true")
    options = parser.parse_args()
    if options.simultaneous:
        simultaneous(options.repeats)
    else:
        cells = measure(options.repeats)
        own = {"vs best": against_best(cells)["bayespp"], "coverage": cells["coverage", "bayespp"]}
        print(pd.DataFrame(own).unstack().round(2), table(cells), sep="\n\n")
        if options.write:
            write(cells)
