"""Every method gives a right answer on every kind of data, or a refusal that the manual lists."""

import functools
import pickle
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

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
START = pd.Timestamp("2024-03-26", tz="Europe/Paris")  # the clocks change on the 31st

RASTER = xr.DataArray(
    np.repeat(np.arange(20.0), 2).reshape(20, 2), {"x": np.arange(0.125, 5, 0.25), "y": [0.5, 1.5]}
)


def covariate(times):
    return np.asarray((times - START) / pd.Timedelta("1D") if hasattr(times, "day") else times)


METHODS = {
    "smoothers.Stack": smoothers.Stack(),
    "smoothers.RandomWalk": smoothers.RandomWalk(),
    "smoothers.HaarTree": smoothers.HaarTree(),
    "smoothers.ChangePoints": smoothers.ChangePoints(),
    "smoothers.Seasonal": smoothers.Seasonal(),
    "smoothers.Polynomial": smoothers.Polynomial(),
    "smoothers.WaveletWiener": smoothers.WaveletWiener(),
    "smoothers.Structural": smoothers.Structural(),
    "estimators.Projection": estimators.Projection(),
    "estimators.Kernel": estimators.Kernel(),
    "estimators.Wavelet": estimators.Wavelet(),
    "estimators.LogLinear": estimators.LogLinear(),
    "estimators.CyclicTrend": estimators.CyclicTrend(PERIOD),
    "estimators.Deconvolution": estimators.Deconvolution(NOISE),
    "estimators.Hawkes": estimators.Hawkes(),
    "estimators.Renewal": estimators.Renewal(),
    "estimators.PowerLaw": estimators.PowerLaw(offset=2),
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
    "models.Hawkes": models.Hawkes(**SHORT),
    "models.Renewal": models.Renewal(**SHORT),
    "models.Grouped": models.Trend(**SHORT) + models.Grouped(models.Trend()),
    "models.GLM": models.GLM("y ~ x", **SHORT),
}


SHAPES = {
    "exponential": lambda t: RATE * np.exp(0.16 * (t - 5)),  # rises fivefold
    "line": lambda t: RATE * (0.3 + 0.14 * t),
    "step": lambda t: RATE * np.where(t < 5, 0.5, 1.5),
    "constant": lambda t: RATE + 0 * t,
}
# A method that cannot take the first shape is given one that it can.
OWN_SHAPE = {
    "estimators.CyclicTrend": "line",
    "models.CyclicTrend": "line",
    "estimators.PowerLaw": "line",
    "filters.MarkovSwitching": "step",
    "filters.GammaPoisson": "constant",
    "filters.Importance": "constant",
    "models.GammaMixed": "constant",
}


class Case(NamedTuple):
    data: object
    at: object  # places that were watched, in order of a rising rate
    truth: np.ndarray  # the rate there
    overall: float  # its mean there, scaled by the count over the expected count


@functools.cache
def make_cases(shape):
    rng, rate = np.random.default_rng(0), SHAPES[shape]

    def mass(*windows):
        return sum(integrate.quad(rate, *window)[0] for window in windows)

    def events(*window):
        """A typical record. On a freak one, every right band would miss the truth."""
        halves = [half for a, b in window for half in ((a, (a + b) / 2), ((a + b) / 2, b))]
        expected = np.array([mass(half) for half in halves])
        while True:
            times = bp.simulate.poisson(rate, list(window), seed=rng).times
            observed = np.diff(np.searchsorted(times, halves))[:, 0]
            if (np.abs(observed - expected) < 2 * np.sqrt(expected)).all():
                return times

    def case(data, at, t, count, expected):
        return Case(data, at, rate(t), rate(t).mean() * count / expected)

    t = np.linspace(0.1, 9.9, 50)
    gaps, gap_times, watched = [(0, 4), (6, 10)], events((0, 4), (6, 10)), t[np.abs(t - 5) > 1]
    windows = [(0, 10), (0, 6), (3, 10), (0, 2), (1, 3), (7, 9), (8, 10), (5, 5.01)]
    repeats = [bp.simulate.poisson(rate, own, seed=k).times for k, own in enumerate(windows[:-1])]
    trials = bp.Events.from_trials([*repeats, []], windows=windows)
    days = bp.Events(
        START + pd.to_timedelta(events((0, 10)), "D"), (START, START + pd.Timedelta(days=10))
    )
    exposure = np.where(np.arange(40) % 13 == 5, 0, rng.uniform(0.5, 3, 40))
    means = rate(np.arange(0.125, 10, 0.25)) * exposure / 4
    values = np.where(exposure > 0, rng.poisson(means), np.nan)
    counts = bp.Counts(values, np.linspace(0, 10, 41), exposure=exposure)
    x = events((0, 10)) / 2
    points = bp.Points(np.column_stack([x, rng.uniform(0, 2, x.size)]), [(0, 5), (0, 2)])
    rows = np.sort(10 * np.sqrt(rng.uniform(size=60)))
    table = pd.DataFrame({"x": rows / 10, "y": rng.poisson(rate(rows))})
    places = np.column_stack([t / 2, rng.uniform(0, 2, t.size)])
    return {
        "gaps": case(bp.Events(gap_times, gaps), watched, watched, gap_times.size, mass(*gaps)),
        "trials": case(trials, t, t, len(trials), mass(*windows)),
        "datetimes": case(days, START + pd.to_timedelta(t, "D"), t, len(days), mass((0, 10))),
        "counts": case(counts, t, t, len(counts), means.sum()),
        "no events": Case(bp.Events([], (0, 10)), t, None, 0),
        "one event": Case(bp.Events([3.3], (0, 10)), t, None, 0.1),
        "points": case(points, places, t, x.size, mass((0, 10))),
        "table": case(table, table, rows, table["y"].sum(), rate(rows).sum()),
    }


CASES = list(make_cases("exponential"))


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
    shape = OWN_SHAPE.get(name, "exponential")
    data, at, truth, overall = make_cases(shape)[case]
    method = METHODS[name]
    if (name, case) == ("models.Covariates", "points"):
        method = models.Covariates({"z": RASTER}, **SHORT)
    if overall < 1 and hasattr(method, "chains"):  # a short chain's upper limit is luck
        method = method._replace(draws=1000)
    if case in REFUSALS[name]:
        with pytest.raises(ValueError, match=r"event|takes|table|[Tt]rial|unit|raster|group"):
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
        assert ((wide["lower"] < truth) & (wide["upper"] > truth)).mean() > 0.8
        if shape != "constant":  # no flat answer comes this close
            assert ((rate - truth) ** 2).mean() < 0.5 * truth.var()
        # Filters allow for fast changes that average out, and a few units say little of their law.
        vague = name.startswith("filters") or name == "models.GammaMixed"
        # On a slope, Haar's few steps err by most of the rate, as its band must say.
        vague |= name == "estimators.Wavelet"
        assert (band["upper"] - band["lower"]).mean() < (2 if vague else 1) * truth.mean()
    assert fit.draws(at, n=3, seed=0).shape == (1, 3, len(at))
    assert {"estimate", "sd", "lower", "upper"} <= set(fit.summary())

    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        xr.testing.assert_identical(copy.rate(at), rate)
    xr.testing.assert_identical(loaded.band(at), band)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert repr(loaded) == repr(fit) and np.ravel(loaded.plot())[0].has_data()


def test_haars_band_is_no_vaguer_than_the_others_on_a_constant_rate():
    # One record's width depends on the level that cross-validation happens to choose.
    records = (bp.simulate.poisson(RATE, [(0, 4), (6, 10)], seed=seed) for seed in range(12))
    bands = [bp.fit(events, estimators.Wavelet(), seed=1).band() for events in records]
    assert np.mean([(band["upper"] - band["lower"]).mean() for band in bands]) < RATE
