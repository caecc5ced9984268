"""Moments, bands and tuning of the wavelet estimator: python benchmarks/wavelet_bands.py [PART]

The parts are "moments" and "tuning".
"""

import sys

import numpy as np

import bayespp as bp
from bayespp.estimators import Wavelet

AT = (np.arange(500) + 0.5) / 500
DENSE = 2000  # times as many events, spread evenly, give a linear estimator's mean


def ramp(quantiles):
    return bp.Events(np.sqrt(1 + 3 * quantiles) - 1, (0, 1))  # a rate that doubles


def moments(runs=150):
    print(
        "| Wavelet | Events a cell | Bias over its standard error, r.m.s. | Variance, estimated "
        "over observed | Least sure coverage of a coefficient | Of the curve, order 1 | Order 3 "
        f"| Least coverage of the confidence band |\n{'|---' * 8}|"
    )
    rng, at = np.random.default_rng(0), AT[::16]
    for wavelet, fine, cells in (("haar", 4, 32), ("D4", 2, 24)):
        method = Wavelet(wavelet, 0, fine, None)
        for each in (1, 30):
            n = DENSE * cells * each
            dense = bp.fit(ramp((np.arange(n) + 0.5) / n), method)
            true, curve = dense.details["coefficient"] / DENSE, dense.rate(at) / DENSE
            rows, covered = [], []
            for _ in range(runs):
                fit = bp.fit(ramp(rng.random(rng.poisson(cells * each))), method, seed=0)
                rows.append([fit.details["coefficient"] - true, fit.details["variance"]])
                bands = [*(fit.band(at, kind="sure", order=m) for m in (1, 3)), fit.band(at)]
                pairs = [(fit.sure_coefficients(), true), *((band, curve) for band in bands)]
                covered.append(
                    [
                        (b["lower"].values <= x.values) & (x.values <= b["upper"].values)
                        for b, x in pairs
                    ]
                )
            error, variance = np.moveaxis(rows, 1, 0)
            bias = np.sqrt(runs * np.mean((error.mean(axis=0) / error.std(axis=0)) ** 2))
            ratio = np.mean(variance.mean(axis=0) / error.var(axis=0, ddof=1))
            least = (f"{np.mean(kind, axis=0).min():.3f}" for kind in zip(*covered, strict=True))
            print(
                f"| {wavelet} | {each} | {bias:.2f} | {ratio:.3f} | {' | '.join(least)} |",
                flush=True,
            )


def tuning(runs=2):
    """Errors against the best fixed Haar fit of each case, picked knowing the truth."""
    methods = [Wavelet(), Wavelet(shifts=8), Wavelet("sym4", shifts=4)]
    fixed = [Wavelet("haar", 0, j, rule) for j in range(10) for rule in (None, "hard")]
    errors, coverage = [], []
    for shape in bp.simulate.shapes.values():
        for n in (200, 2000, 20_000):
            truth, squared, covered = n * shape(AT), [], []
            for seed in range(runs):
                events = bp.simulate.poisson(lambda t, n=n, shape=shape: n * shape(t), seed=seed)
                fits = [bp.fit(events, method, seed=seed) for method in methods + fixed]
                squared.append([np.mean((fit.rate(AT).values - truth) ** 2) for fit in fits])
                bands = [fit.band(AT) for fit in fits[: len(methods)]]
                covered.append(
                    [((b["lower"] <= truth) & (truth <= b["upper"])).mean() for b in bands]
                )
            ours, others = np.split(np.mean(squared, axis=0), [len(methods)])
            errors.append(ours / others.min())
            coverage.append(np.mean(covered, axis=0))
    print(f"| Method | Error over the best fixed | Coverage of the rate | Least |\n{'|---' * 4}|")
    columns = np.exp(np.log(errors).mean(axis=0)), np.mean(coverage, 0), np.min(coverage, 0)
    for method, *figures in zip(methods, *columns, strict=True):
        print(f"| `{method}` | {' | '.join(f'{figure:.2f}' for figure in figures)} |")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("moments", "tuning"):
        {"moments": moments, "tuning": tuning}[part]()
