"""The default fit in the plane against spatstat and mgcv, on simulated surfaces.

    python benchmarks/space.py [--repeats 2] [--cache FOLDER]
    python benchmarks/space.py --million

The peers are spatstat's ``density.ppp`` with ``bw.ppl``, and mgcv's thin-plate ``s(x, y, k=150)``
by REML on 64 by 64 counts. They take most of the time; ``--cache`` keeps their results. Error is
the squared error summed over the window's pixels, 128 by 128. Times are CPU seconds.
"""

import argparse
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import bayespp as bp
from bayespp.data._grid import cell_centres
from bayespp.data._space._polygon import rings

SIZES = (200, 2000, 10000)
SQUARE = shapely.box(0, 0, 1, 1)
COAST = shapely.Polygon(
    [(0, 0.1), (0.5, 0), (1, 0.15), (0.9, 0.45), (0.6, 0.5), (1, 0.8), (0.55, 1), (0.1, 0.85)]
).difference(shapely.Point(0.33, 0.42).buffer(0.13, quad_segs=4))
PIXELS = cell_centres((np.linspace(0, 1, 129),) * 2)


def bump(x, y, east, north, width):
    return np.exp(-((x - east) ** 2 + (y - north) ** 2) / (2 * width**2))


def field(x, y):
    rng = np.random.default_rng(1)
    waves, phases = 7 * rng.standard_t(5, (40, 2)), rng.uniform(0, 2 * np.pi, 40)
    total = sum(np.cos(u * x + v * y + p) for (u, v), p in zip(waves, phases, strict=True))
    return np.exp(0.18 * total)


def patches(x, y):
    disc = (x - 0.3) ** 2 + (y - 0.65) ** 2 < 0.2**2
    return 1 + 4 * disc + 2.5 * ((x > 0.55) & (x < 0.9) & (y > 0.1) & (y < 0.45))


def peaks(x, y):
    places = (
        (0.25, 0.3, 0.02, 40),
        (0.7, 0.7, 0.04, 15),
        (0.75, 0.2, 0.1, 4),
        (0.3, 0.8, 0.03, 20),
    )
    return 1 + sum(height * bump(x, y, *place) for *place, height in places)


SURFACES = {
    "trend": (lambda x, y: np.exp(2 * x - y), SQUARE),
    "waves": (lambda x, y: np.exp(np.sin(2 * np.pi * x) * np.cos(3 * np.pi * y)), SQUARE),
    "field": (field, SQUARE),
    "patches": (patches, SQUARE),
    "cliff": (lambda x, y: (1 + x) * np.where(y > 0.3 + 0.5 * x**2, 4, 1), SQUARE),
    "peaks": (peaks, SQUARE),
    "road": (lambda x, y: 1 + 8 * np.exp(-((y - 0.5 - 0.25 * np.sin(5 * x)) ** 2) / 0.002), SQUARE),
    "coast": (
        lambda x, y: 1 + 5 * bump(x, y, 0.8, 0.25, 0.15) + 3 * bump(x, y, 0.4, 0.7, 0.1),
        COAST,
    ),
}


def simulate(surface, size, repeat):
    """A pattern, and the true rate at each pixel's centre, NaN outside the window."""
    shape, window = SURFACES[surface]
    truth = np.where(shapely.contains_xy(window, *PIXELS.T), shape(*PIXELS.T), np.nan)
    scale = size / (np.nanmean(truth) * window.area)
    seed = [list(SURFACES).index(surface), size, repeat]
    points = bp.simulate.points(lambda x, y: scale * shape(x, y), window, seed=seed)
    return points, scale * truth


def peers(points, case):
    """A column for each peer: its time, and then its image."""
    if not case.with_suffix(".peers").exists():
        points.to_frame().to_csv(case.with_suffix(".points"), index=False)
        outline = [
            pd.DataFrame({"x": ring[:-1, 0], "y": ring[:-1, 1], "ring": i})
            for i, ring in enumerate(rings(points.region.geometry))
        ]
        pd.concat(outline).to_csv(case.with_suffix(".rings"), index=False)
        cells = points.cells((np.linspace(0, 1, 65),) * 2)
        bins = pd.DataFrame(cells.centres, columns=["x", "y"])
        bins = bins.assign(count=cells.counts.ravel(), area=cells.exposure.ravel())
        bins[bins["area"] > 0].to_csv(case.with_suffix(".bins"), index=False)
        script = Path(__file__).with_name("space_peers.R")
        subprocess.run(["Rscript", script, case.parent, case.name], check=True)
    return pd.read_csv(case.with_suffix(".peers"))


def quadrant_coverage(fit, truth):
    """The share of the square's quarters whose expected count is inside its 95% interval."""
    expected, covered = truth.reshape(2, 64, 2, 64).mean(axis=(1, 3)) / 4, []
    for i, j in np.ndindex(2, 2):
        count = fit.expected_count([(i / 2, (i + 1) / 2), (j / 2, (j + 1) / 2)])
        covered.append(bool(count["lower"] <= expected[i, j] <= count["upper"]))
    return np.mean(covered)


def score(surface, size, repeat, folder):
    points, truth = simulate(surface, size, repeat)
    others = peers(points, folder / f"{surface}-{size}-{repeat}")
    inside = np.isfinite(truth) & others["spatstat"][1:].notna().to_numpy()
    start = time.process_time()
    fit = bp.fit(points, seed=repeat)
    rate = fit.rate(PIXELS[inside]).values
    seconds = time.process_time() - start
    counts = quadrant_coverage(fit, truth) if SURFACES[surface][1] is SQUARE else np.nan
    band, truth = fit.band(PIXELS[inside]), truth[inside]
    images = {"error": rate} | {name: others[name].to_numpy()[1:][inside] for name in others}
    return {name: ((image - truth) ** 2).sum() for name, image in images.items()} | {
        "surface": surface,
        "size": size,
        "coverage": float(((band["lower"] <= truth) & (truth <= band["upper"])).mean()),
        "count coverage": counts,
        "seconds": seconds,
        "spatstat seconds": others["spatstat"][0],
    }


def accuracy(repeats, folder):
    bp.fit(simulate("trend", 200, 0)[0], seed=0)  # loading is not timed
    cases = [(s, n, r) for s in SURFACES for n in SIZES for r in range(repeats)]
    cells = pd.DataFrame([score(*case, folder) for case in cases])
    cells = cells.groupby(["surface", "size"], sort=False).mean()
    ratios = pd.DataFrame(
        {
            "error vs spatstat": cells["error"] / cells["spatstat"],
            "error vs mgcv": cells["error"] / cells["mgcv"],
            "time vs spatstat": cells["seconds"] / cells["spatstat seconds"],
        }
    )
    print(ratios.join(cells[["coverage", "seconds"]]).round(2).to_string())
    print(f"\nGeometric means:\n{np.exp(np.log(ratios).groupby('size').mean()).round(2)}")
    print(np.exp(np.log(ratios).mean()).round(2).to_string())
    print(f"Coverage: mean {cells['coverage'].mean():.3f}, worst {cells['coverage'].min():.3f}")
    print(f"Coverage of counts in quadrants: {cells['count coverage'].mean():.3f}")


def million():
    points, _ = simulate("peaks", 10**6, 0)
    start = time.process_time()
    fit = bp.fit(points, seed=0)
    shape = fit.band()["lower"].shape
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(points):,} points on {shape}: {time.process_time() - start:.0f} s, {peak:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--million", action="store_true")
    options = parser.parse_args()
    if options.million:
        million()
    else:
        with tempfile.TemporaryDirectory() as scratch:
            folder = options.cache or Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            accuracy(options.repeats, folder.resolve())
