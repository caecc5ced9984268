"""Every method gives a right answer on every kind of data, or a refusal that the manual lists."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp import estimators, filters, models, smoothers

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayespp.ConvergenceWarning"),  # the chains are short
    pytest.mark.filterwarnings("ignore::bayespp.DataWarning"),
]

RATE = 30.0
SHORT = {"draws": 150, "tune": 200, "chains": 1, "target_accept": 0.9, "progressbar": False}
NOISE = stats.norm(0, 0.05)
PERIOD = 2


RASTER = xr.DataArray(
    np.sin(np.arange(10.0)).reshape(5, 2), {"x": np.arange(0.5, 5), "y": [0.5, 1.5]}
)


def covariate(times):
    return np.cos(np.asarray(getattr(times, "day", times), dtype=float))


METHODS = {
    "smoothers.Stack": smoothers.Stack(),
    "smoothers.RandomWalk": smoothers.RandomWalk(),
    "smoothers.HaarTree": smoothers.HaarTree(),
    "smoothers.ChangePoints": smoothers.ChangePoints(),
    "smoothers.Seasonal": smoothers.Seasonal(),
    "smoothers.Polynomial": smoothers.Polynomial(),
    "smoothers.WaveletWiener": smoothers.WaveletWiener(),
    "estimators.Projection": estimators.Projection(),
    "estimators.Kernel": estimators.Kernel(),
    "estimators.Wavelet": estimators.Wavelet(),
    "estimators.LogLinear": estimators.LogLinear(),
    "estimators.CyclicTrend": estimators.CyclicTrend(PERIOD),
    "estimators.Deconvolution": estimators.Deconvolution(NOISE),
    "estimators.GLM": estimators.GLM("y ~ x"),
    "estimators.SeriesRegression": estimators.SeriesRegression("y ~ x"),
    "filters.GammaPoisson": filters.GammaPoisson(0.5, 0.01),
    "filters.Importance": filters.Importance(np.linspace(0.01, 60, 3000)),
    "filters.BestLinear": filters.BestLinear(),
    "filters.MarkovSwitching": filters.MarkovSwitching(),
    "filters.LogGaussian": filters.LogGaussian(),
    "filters.Bayesian": filters.Bayesian(filters.LogGaussian(), **SHORT),
    "models.Wavelet": models.Wavelet(**SHORT),
    "models.Fourier": models.Fourier(**SHORT),
    "models.GaussianProcess": models.GaussianProcess(**SHORT),
    "models.GammaMixed": models.GammaMixed(**SHORT),
    "models.Trend": models.Trend(**SHORT),
    "models.Covariates": models.Covariates({"z": covariate}, **SHORT),
    "models.Sum": models.Trend(**SHORT) + models.Fourier(period=PERIOD),
    "models.CyclicTrend": models.CyclicTrend(PERIOD, **SHORT),
    "models.Deconvolution": models.Deconvolution(NOISE, **SHORT),
    "models.GLM": models.GLM("y ~ x", **SHORT),
}


def make_cases():
    """Data from a constant rate, places that were watched, and the count over the exposure."""
    rng = np.random.default_rng(0)

    def events(*window):
        return np.concatenate([rng.uniform(a, b, rng.poisson(RATE * (b - a))) for a, b in window])

    at = np.linspace(0.1, 9.9, 50)
    gaps, gap_times = [(0, 4), (6, 10)], events((0, 4), (6, 10))
    windows = [(0, 10), (0, 6), (3, 10), (5, 5.01)]
    trials = [*map(events, windows[:3]), []]
    start = pd.Timestamp("2024-03-26", tz="Europe/Paris")  # the clocks change on the 31st
    days = start + pd.to_timedelta(events((0, 10)), "D")
    exposure = rng.uniform(0.5, 3, 40)
    counts = np.where(np.arange(40) % 13 == 5, np.nan, rng.poisson(RATE * exposure / 4))
    xy = rng.uniform(0, [5, 2], (rng.poisson(RATE * 10), 2))
    table = pd.DataFrame({"x": np.sqrt(rng.uniform(size=60)), "y": rng.poisson(RATE, 60)})
    return {
        "gaps": (bp.Events(gap_times, gaps), at[np.abs(at - 5) > 1], gap_times.size / 8),
        "trials": (bp.Events.from_trials(trials, windows=windows), at, sum(map(len, trials)) / 23),
        "datetimes": (
            bp.Events(days, (start, start + pd.Timedelta(days=10))),
            start + pd.to_timedelta(at, "D"),
            len(days) / 10,
        ),
        "counts": (
            bp.Counts(counts, np.linspace(0, 10, 41), exposure=exposure),
            at,
            4 * np.nansum(counts) / exposure[~np.isnan(counts)].sum(),
        ),
        "no events": (bp.Events([], (0, 10)), at, 0),
        "one event": (bp.Events([3.3], (0, 10)), at, 0.1),
        "points": (
            bp.Points(xy, [(0, 5), (0, 2)]),
            rng.uniform(0, [5, 2], (100, 2)),
            len(xy) / 10,
        ),
        "table": (table, table, table["y"].mean()),
    }


CASES = make_cases()


def listed_refusals():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    refusals = {}
    for row in page.partition("## What each method takes")[2].partition("\n## ")[0].splitlines():
        cells = [cell.strip() for cell in row.split("|")[1:-1]]
        for name in re.findall(r"`(\w+\.\w+)`", cells[0] if cells else ""):
            refusals[name] = {c for c, mark in zip(CASES, cells[1:], strict=True) if mark != "yes"}
    return refusals


REFUSALS = listed_refusals()


def test_every_public_method_is_covered_here_and_in_the_manual():
    public = {
        f"{package.__name__.removeprefix('bayespp.')}.{name}"
        for package in (smoothers, estimators, filters, models)
        for name in package.__all__
        if hasattr(getattr(package, name), "fit")
    }
    assert public == set(METHODS) == set(REFUSALS)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", METHODS)
def test_a_right_answer_or_a_listed_refusal(name, case, tmp_path):
    data, at, overall = CASES[case]
    method = METHODS[name]
    if (name, case) == ("models.Covariates", "points"):
        method = models.Covariates({"z": RASTER}, **SHORT)
    if case in REFUSALS[name]:
        with pytest.raises(ValueError, match=r"event|takes|table|[Tt]rial|unit|raster"):
            bp.fit(data, method, seed=1)
        return
    fit = bp.fit(data, method, seed=1)
    rate, band = fit.rate(at), fit.band(at)
    assert np.isfinite(band.to_dataarray()).all() and (band["lower"] <= band["upper"]).all()
    if overall < 1:  # the exact upper limits are 3 events after none, and 5.6 after one
        count = fit.expected_count()
        assert 0 <= count["estimate"] < 10 * overall + 2
        assert 2 + 15 * overall < count["upper"] < 12
    else:
        assert float(rate.mean()) == pytest.approx(overall, rel=0.06)
        wide = fit.band(at, prob=0.995)  # of hundreds of cases, some would miss a 95% band
        assert ((wide["lower"] < RATE) & (wide["upper"] > RATE)).mean() > 0.8
        # Filters allow for fast changes that average out, and four units say little of their law.
        vague = name.startswith("filters") or name == "models.GammaMixed"
        assert (band["upper"] - band["lower"]).mean() < (2 if vague else 1) * RATE
    assert fit.draws(at, n=3, seed=0).shape == (1, 3, len(at))
    assert {"estimate", "sd", "lower", "upper"} <= set(fit.summary())

    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        xr.testing.assert_identical(copy.rate(at), rate)
    xr.testing.assert_identical(loaded.band(at), band)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert repr(loaded) == repr(fit) and loaded.plot().has_data()
