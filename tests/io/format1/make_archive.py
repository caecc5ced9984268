"""How `methods.tar.xz` was written, by release 890ebd9. It is a record: never run it again.

The archive has a file for each method and kind of data, and for the settings that bring in
other stored classes. `answers.json` holds what that release said of each after loading it.
To keep the archive small, each file is cut down to its root attributes, its manifest and the arrays
that the manifest names. The files beside the archive are whole.
"""

import json
import re
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp import estimators, filters, models, smoothers

SHORT = {"draws": 8, "tune": 60, "chains": 1, "progressbar": False}
SMOOTHERS = set(smoothers.__all__) - {"Polynomial"}
NOISE = stats.norm(0, 0.2)
RASTER = xr.DataArray(
    np.sin(np.arange(10.0)).reshape(5, 2), {"x": np.arange(0.5, 5), "y": [0.5, 1.5]}
)


def covariate(times):
    return np.cos(np.asarray(getattr(times, "day", times), dtype=float))


def methods():
    terms = SHORT | {"bins": 16}
    return {
        "Stack": smoothers.Stack(),
        "RandomWalk": smoothers.RandomWalk(),
        "HaarTree": smoothers.HaarTree(),
        "ChangePoints": smoothers.ChangePoints(),
        "Seasonal": smoothers.Seasonal(),
        "Polynomial": smoothers.Polynomial(),
        "WaveletWiener": smoothers.WaveletWiener(),
        "Projection": estimators.Projection(),
        "Kernel": estimators.Kernel(),
        "Wavelet": estimators.Wavelet(),
        "LogLinear": estimators.LogLinear(),
        "CyclicTrend": estimators.CyclicTrend(2),
        "Deconvolution": estimators.Deconvolution(NOISE),
        "GLM": estimators.GLM("y ~ x"),
        "SeriesRegression": estimators.SeriesRegression("y ~ x"),
        "GammaPoisson": filters.GammaPoisson(0.5, 0.01),
        "Importance": filters.Importance(np.linspace(0.5, 12, 30)),
        "BestLinear": filters.BestLinear(cells=16),
        "MarkovSwitching": filters.MarkovSwitching(),
        "LogGaussian": filters.LogGaussian(),
        "Bayesian": filters.Bayesian(filters.LogGaussian(), **SHORT),
        "models.Wavelet": models.Wavelet(**terms),
        "models.Fourier": models.Fourier(harmonics=3, **terms),
        "models.GaussianProcess": models.GaussianProcess(size=6, **terms),
        "models.GammaMixed": models.GammaMixed(**SHORT),
        "models.Trend": models.Trend(**terms),
        "models.Covariates": models.Covariates({"z": covariate}, **terms),
        "models.Sum": models.Trend(**terms) + models.Fourier(period=2, harmonics=2),
        "models.CyclicTrend": models.CyclicTrend(2, **SHORT),
        "models.Deconvolution": models.Deconvolution(NOISE, harmonics=3, **terms),
        "models.GLM": models.GLM("y ~ x", **SHORT),
    }


def kinds(rounding=None):
    rng = np.random.default_rng(0)

    def times(n):
        exact = np.sort(10 * rng.beta(1.6, 1, n))
        return exact if rounding is None else exact // rounding * rounding

    start = pd.Timestamp("2024-03-26", tz="Europe/Paris")
    gappy, exposure = times(50), rng.uniform(0.5, 3, 20)
    counts = rng.poisson(exposure * np.linspace(1, 5, 20)).astype(float)
    counts[5] = np.nan
    x = rng.uniform(size=20)
    return {
        "gaps": bp.Events(gappy[abs(gappy - 5) > 1], [(0, 4), (6, 10)]),
        "trials": bp.Events.from_trials(
            [times(20), times(12) / 2, times(15), []], windows=[(0, 10), (0, 6), (0, 10), (5, 6)]
        ),
        "datetimes": bp.Events(
            start + pd.to_timedelta(times(40), "D"), (start, start + pd.Timedelta(days=10))
        ),
        "counts": bp.Counts(counts, np.linspace(0, 10, 21), exposure=exposure),
        "points": bp.Points(rng.beta(1.6, 1, (50, 2)) * [5, 2], [(0, 5), (0, 2)]),
        "table": pd.DataFrame({"x": x, "g": list("abcd") * 5, "y": rng.poisson(3 + 9 * x)}),
    }


def special(data):
    import shapely

    rng = np.random.default_rng(1)
    counts, gaps, points, table = (data[k] for k in ("counts", "gaps", "points", "table"))
    weekly = bp.Counts(rng.poisson(np.tile([9, 20, 25, 22, 18, 6, 4], 8)))
    noisy = bp.Counts(rng.negative_binomial(4, 4 / (4 + np.linspace(20, 60, 40))))
    uneven = bp.Events.from_trials(
        [np.floor(40 * rng.beta(1.6, 1, n)) / 4 for n in (3, 40, 9, 70, 20)], windows=[(0, 10)] * 5
    )
    triangle = shapely.Polygon([(0, 0), (5, 0), (0, 2)])
    xy = rng.uniform(0, [5, 2], (80, 2))
    series = pd.DataFrame({"z": np.sin(np.arange(11.0))}, index=np.arange(11.0))
    return {
        "weekly": (weekly, None),
        "noisy": (noisy, None),
        "uneven": (uneven, None),
        "empty": (bp.Counts([0] * 8), None),
        "polygon": (bp.Points(xy[xy @ [0.2, 0.5] < 1], triangle), None),
        "mixture": (counts, smoothers.Stack([estimators.Kernel(), smoothers.Polynomial()])),
        "constant": (gaps, estimators.LogLinear(0)),
        "function": (gaps, estimators.LogLinear(covariates={"z": covariate})),
        "steps": (gaps, estimators.LogLinear(period=2, covariates=series)),
        "raster": (points, estimators.LogLinear(covariates={"z": RASTER})),
        "smoothness": (gaps, estimators.Projection(smoothness=bp.theory.Smoothness(2))),
        "quasi": (table, estimators.GLM("y ~ x + g", family="quasipoisson")),
        "forgetting": (gaps, filters.GammaPoisson(2, 1, half_life=3)),
        "baseline": (gaps, filters.LogGaussian(baseline=lambda t: 1 + t / 10)),
        "moments": (gaps, filters.BestLinear(5, filters.ExponentialCovariance(4, 2), cells=16)),
        "sampled raster": (points, models.Covariates({"z": RASTER}, bins=8, **SHORT)),
        "sampled groups": (table, models.GLM("y ~ x + (1 | g)", **SHORT)),
        "sampled prior": (
            counts,
            models.Trend(priors={"intercept": models.Prior("Normal", mu=1, sigma=2)}, **SHORT),
        ),
    }


def answers(fit):
    """What is compared: all that a loaded fit says without a seed from the caller."""

    def thinned(values):
        values = np.ravel(values)
        return values[:: -(-values.size // 16)].tolist()

    band = fit.band(prob=0.8)
    found = {
        "rate": thinned(fit.rate()),
        "lower": thinned(band["lower"]),
        "upper": thinned(band["upper"]),
        "summary": fit.summary().to_numpy(float).ravel().tolist(),
    }
    if not isinstance(fit.data, pd.DataFrame):
        found["count"] = fit.expected_count().to_dataarray().values.tolist()
    return found | {f"term {name}": thinned(term.rate()) for name, term in fit.terms.items()}


def cut_down(path):
    with h5py.File(path) as whole:
        manifest = whole["bayespp/manifest"][()].tobytes().decode()
        names = re.findall(r'\["array","[^"]+",\[[\d,]*\],"([^"]+)"\]', manifest)
        arrays = {name: whole[name][()] for name in [*names, "bayespp/manifest"]}
        attrs = {name: value for name, value in whole.attrs.items() if name[0] != "_"}
    with h5py.File(path, "w") as small:
        small.attrs.update(attrs)
        small.update(arrays)


def main(target):
    warnings.simplefilter("ignore")
    data, folder, said = kinds(), Path(tempfile.mkdtemp()), {}
    coarse = kinds(rounding=0.25)  # on exact times, a smoother keeps thousands of cells
    jobs = [
        (f"{name} on {kind}", bp.fit, (coarse if name in SMOOTHERS else data)[kind], method)
        for name, method in methods().items()
        for kind in data
    ]
    jobs += [(name, bp.fit, *pair) for name, pair in special(data).items()]
    jobs += [
        (f"tracked {name}", bp.track, data["gaps"], methods()[name])
        for name in ("GammaPoisson", "Importance", "BestLinear", "MarkovSwitching", "LogGaussian")
    ]
    for name, call, given, method in jobs:
        if name in ("ChangePoints on trials", "Stack on trials"):  # megabytes; "uneven" has trials
            continue
        try:
            fit = call(given, method, seed=1)
        except ValueError as refusal:
            print(name, refusal)
            continue
        fit.save(folder / f"{name}.nc")
        cut_down(folder / f"{name}.nc")
        said[name] = answers(bp.load(folder / f"{name}.nc"))
    (folder / "answers.json").write_text(json.dumps(said))
    with tarfile.open(target, "w:xz", preset=9) as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name)


if __name__ == "__main__":
    main(sys.argv[1])
