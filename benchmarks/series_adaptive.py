"""What choosing the dimension costs: python benchmarks/series_adaptive.py [NAME ...]

Prints the risk over that of the best fixed dimension, and the share of the rate that the 95% band
covers, averaged over the test shapes. The series are left uncut at zero, as the thesis has them.
"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import stats

import bayespp as bp
from bayespp.estimators import Deconvolution, Projection, SeriesRegression

POINTS = (np.arange(2048) + 0.5) / 2048
ERRORS = stats.laplace(0, 0.02)
LADDER = np.unique(np.rint(np.append(0, np.geomspace(1, 512, 19)))).astype(int)


def direct(shape, n, rng):
    return bp.simulate.poisson(
        lambda t: n * shape(t), bound=2 * n * shape(POINTS).max(), seed=rng
    ), n


def noisy(shape, n, rng, trials=1, **settings):
    def rate(t):
        return n / trials * shape(t.clip(0, 1))

    return bp.simulate.noisy(rate, ERRORS, trials=trials, **settings, seed=rng), n / trials


def shifted(shape, n, rng):
    return noisy(shape, n, rng, n // 20, shift="trial", boundary="periodic")


def rows(shape, n, rng):
    x = stats.truncexpon(2, scale=0.5).rvs(n // 2, rng)  # its density falls sevenfold
    return pd.DataFrame({"x": x, "y": rng.poisson(2 * shape(x))}), 2


def places(fit, points):
    return pd.DataFrame({"x": points}) if isinstance(fit.data, pd.DataFrame) else points


def risk(fits, scale, shape):
    rates = np.array([fit.rate(places(fit, POINTS)) for fit in fits])
    return np.mean((rates / scale - shape(POINTS)) ** 2)


def coverage(fits, scale, shape):
    truth = scale * shape(POINTS[::16])
    bands = [fit.band(places(fit, POINTS[::16])) for fit in fits]
    return np.mean(
        [(band["lower"].values <= truth) & (truth <= band["upper"].values) for band in bands]
    )


def best_nested(top, fit_all, scale, shape, _):
    """Every dimension at once, by Parseval: with even exposure no term depends on the others."""
    fits, truth = fit_all(dimension=top), shape(POINTS)
    errors = []
    for fit in fits:
        basis, found = fit.curve.basis, fit.curve.coefficients / scale
        true = basis.sums(POINTS, truth / POINTS.size)
        errors.append(np.bincount(basis.level, (found - true) ** 2 - true**2, top + 1))
    return np.mean(truth**2) + np.cumsum(np.mean(errors, axis=0)).min()


def best_on_ladder(fit_all, scale, shape, start):
    """Walk a ladder of dimensions each way from `start`, until two in a row are worse."""

    @cache
    def at(rung):
        try:
            return risk(fit_all(dimension=LADDER[rung]), scale, shape)
        except ValueError:  # more terms than the rows resolve
            return np.inf

    first = int(np.abs(LADDER - start).argmin())
    best = at(first)
    for rungs in (range(first + 1, LADDER.size), range(first - 1, -1, -1)):
        worse = 0
        for rung in rungs:
            best, worse = min(best, at(rung)), worse + 1 if at(rung) > best else 0
            if worse == 2:
                break
    return best


WRAPPED = partial(Deconvolution, ERRORS, boundary="periodic")
CASES = {  # the method, its data, how the best dimension is found, and the runs of each shape
    "Projection": (Projection, direct, partial(best_nested, 600), 16),
    "Deconvolution, periodic": (
        WRAPPED,
        partial(noisy, boundary="periodic"),
        partial(best_nested, 200),
        8,
    ),
    "Deconvolution, trial shifts": (
        partial(WRAPPED, "trial"),
        shifted,
        partial(best_nested, 200),
        6,
    ),
    "Deconvolution, open": (partial(Deconvolution, ERRORS), noisy, best_on_ladder, 4),
    "SeriesRegression": (
        partial(SeriesRegression, "y ~ x", support=(0, 1)),
        rows,
        best_on_ladder,
        5,
    ),
}


def measure(method, simulate, find_best, runs, shape, n, rng):
    samples, scales = zip(*(simulate(shape, n, rng) for _ in range(runs)), strict=True)

    def fit_all(**settings):
        return [bp.fit(data, method(**settings, nonnegative=False), seed=0) for data in samples]

    fits, given = fit_all(), (scales[0], shape)
    best = find_best(fit_all, *given, np.median([fit.summary().iloc[0, 0] for fit in fits]))
    return risk(fits, *given), risk(fit_all(penalty="theory"), *given), best, coverage(fits, *given)


def main(names):
    warnings.simplefilter("ignore", bp.DataWarning)
    print(
        "| Estimator | Events | Calibrated | Worst shape | Printed | Coverage |\n"
        + "|---" * 6
        + "|"
    )
    for name, case in CASES.items():
        for n in (100, 1000, 10_000) if name.startswith(tuple(names) or "") else ():
            rng = np.random.default_rng(n)
            shapes = bp.simulate.shapes
            ours, printed, best, covered = np.transpose(
                [measure(*case, s, n, rng) for s in shapes.values()]
            )
            worst = f"{np.max(ours / best):.2f} ({list(shapes)[np.argmax(ours / best)]})"
            figures = f"{np.mean(ours / best):.2f} | {worst} | {np.mean(printed / best):.1f}"
            print(f"| {name} | {n:,} | {figures} | {covered.mean():.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
