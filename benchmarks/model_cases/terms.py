"""Wavelet, Fourier, GaussianProcess, Trend, Covariates, Grouped and GammaMixed.

The truths are drawn in NumPy from the priors as the manual states them, not from the PyMC models.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

import bayespp as bp
from bayespp import models
from bayespp.basis._interval import interval_wavelets

BINS = 64
TIMES = np.arange(BINS) + 0.5
INTERCEPT = {"intercept": models.Prior("Normal", mu=2, sigma=0.7)}


def truth_of(rng, curve, **parameters):
    intercept = rng.normal(2, 0.7)
    rate = np.exp(intercept + curve)
    return rate, parameters | {"intercept": intercept, "rate_at": (TIMES, rate)}


def wavelet(prior, rng):
    functions, level = interval_wavelets("sym4", BINS)
    scale, decay = abs(rng.normal(0, 0.5)), rng.lognormal(np.log(0.7), 0.4)
    height = scale * 2 ** (-decay * level)
    if prior == "horseshoe":
        height *= np.abs(rng.standard_cauchy(BINS))
        slab = rng.lognormal(np.log(0.5), 0.4)
        height = rng.normal(0, height * slab / np.hypot(height, slab))
    elif prior == "laplace":
        height = rng.laplace(0, height / np.sqrt(2))
    else:
        height = rng.normal(0, height * rng.lognormal(0, 0.7, 6)[np.rint(level).astype(int)])
    curve = functions @ (height * 2 ** (-level / 2))
    rate, truth = truth_of(rng, curve - curve.mean(), wavelet_scale=scale, wavelet_decay=decay)
    model = models.Wavelet(prior=prior, resolution=6, priors=INTERCEPT)
    return bp.Counts(rng.poisson(rate)), model, truth


def splines(rng):
    """The truth has every level, so this tests the pilot's choice of functions too."""
    x, curve = TIMES / BINS, np.zeros(BINS)
    scale, decay = rng.lognormal(np.log(0.25), 1.5), rng.lognormal(0, 0.4)
    slab, shared = rng.lognormal(np.log(2), 0.25), rng.normal(size=7)
    nodes = {level: rng.normal(size=2**level + 1) for level in range(1, 6)}
    for level in range(7):
        knots = np.arange(-3, 2**level + 4) / 2**level
        functions, centres = 1.5 * BSpline.design_matrix(x, knots, 3), knots[2:-2].clip(0, 1)
        if level == 6:
            functions, centres = np.eye(BINS), x
        log_local = np.full(centres.size, 0.8 * np.exp(-((np.arange(7) - level) ** 2.0)) @ shared)
        for above in range(1, level):
            hats = (1 - np.abs(centres[:, None] * 2**above - np.arange(2**above + 1))).clip(min=0)
            log_local += 0.7 * hats @ nodes[above] / np.linalg.norm(hats, axis=1)
        size = scale * 2 ** (-decay * level) * np.exp(log_local)
        curve += functions @ rng.normal(0, size * slab / np.hypot(size, slab))
    rate, truth = truth_of(rng, curve - curve.mean(), wavelet_scale=scale, wavelet_decay=decay)
    model = models.Wavelet(priors=INTERCEPT, overdispersion=False)
    return bp.Counts(rng.poisson(rate)), model, truth


def grouped(rng):
    order, n = np.arange(1, 5), 8
    waves = np.cos(np.pi * np.outer(TIMES / BINS, order))
    shared, scale, _ = harmonics(rng, waves, order)
    own_scale, own_decay = abs(rng.normal(0, 0.7)), rng.lognormal(np.log(1.5), 0.4)
    own = rng.normal(0, own_scale * order**-own_decay, (n, order.size)) @ waves.T * np.sqrt(2)
    level_sd, intercept = abs(rng.normal()), rng.normal(-1, 0.7)
    level = rng.normal(0, level_sd, n)
    rates = np.exp(intercept + shared + level[:, None] + own)
    truth = {
        "intercept": intercept,
        "fourier_scale": scale,
        "grouped_fourier_scale": own_scale,
        "group_level_sd": level_sd,
        "group_level": level,
        "rate": rates,
        "rate_at": (TIMES, rates.mean(axis=0)),
    }
    priors = {"intercept": models.Prior("Normal", mu=-1, sigma=0.7)}
    model = models.Fourier(harmonics=4, priors=priors, overdispersion=False)
    return bp.Counts(rng.poisson(rates)), model + models.Grouped(models.Fourier(harmonics=4)), truth


def harmonics(rng, waves, order):
    scale, decay = abs(rng.normal(0, 0.7)), rng.lognormal(np.log(1.5), 0.4)
    curve = np.sqrt(2) * waves @ rng.normal(0, scale * order**-decay)
    return curve - curve.mean(), scale, decay


def noisy_fourier(rng):
    order = np.arange(1, 17)
    curve, scale, decay = harmonics(rng, np.cos(np.pi * np.outer(TIMES / BINS, order)), order)
    extra, growth = rng.lognormal(0, 2), rng.random()
    rate, truth = truth_of(
        rng, curve, fourier_scale=scale, fourier_decay=decay, overdispersion=extra
    )
    # The model's unit of level is the data's mean count, which is near the mean rate.
    truth["dispersion_growth"], extra = growth, extra * (1 - growth + growth * rate / rate.mean())
    model = models.Fourier(harmonics=16, overdispersion=True, priors=INTERCEPT)
    return bp.Counts(rng.poisson(rng.gamma(rate / extra, extra))), model, truth


def sum_with_gains(rng):
    angles = 2 * np.pi * np.outer(TIMES / 16, np.arange(1, 5))
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    season, scale, _ = harmonics(rng, waves, np.tile(np.arange(1, 5), 2))
    x = pd.Series(rng.normal(size=BINS), index=TIMES - 0.5, name="x")
    slope, effect, shape = rng.normal(0, 0.02), rng.normal(0, 0.3), rng.lognormal(np.log(10), 2)
    gain = rng.gamma(shape, 1 / shape, 6)
    curve = season + slope * (TIMES - BINS / 2) + effect * x.to_numpy()
    rate, truth = truth_of(
        rng, curve, fourier_16_scale=scale, slope=slope, x=effect, gain_shape=shape, gain=gain
    )
    model = (
        models.Fourier(16, harmonics=4, priors=INTERCEPT, overdispersion=False)
        + models.Trend(priors={"slope": models.Prior("Normal", sigma=0.02)})
        + models.Covariates(x, priors={"x": models.Prior("Normal", sigma=0.3)})
        + models.GammaMixed()
    )
    return bp.Counts(rng.poisson(np.outer(gain, rate))), model, truth


def gaussian_process(rng):
    """The truth is an exact Matérn process, so this tests the basis too."""
    amplitude, scale = abs(rng.normal()), rng.lognormal(np.log(0.15 * BINS), 0.8)
    r = np.sqrt(3) * np.abs(TIMES[:, None] - TIMES) / scale
    curve = amplitude * rng.multivariate_normal(np.zeros(BINS), (1 + r) * np.exp(-r))
    rate, truth = truth_of(rng, curve - curve.mean(), gp_amplitude=amplitude, gp_lengthscale=scale)
    model = models.GaussianProcess(size=128, boundary=3, priors=INTERCEPT)
    return bp.Counts(rng.poisson(rate)), model, truth


def gamma_mixed(rng):
    shape, intercept = rng.lognormal(0, 1.5), rng.normal(2, 0.7)
    level, exposure = rng.gamma(shape, np.exp(intercept) / shape, 20), rng.uniform(0.2, 3, 20)
    data = bp.Counts(rng.poisson(level * exposure), exposure=exposure)
    truth = {"shape": shape, "rate": shape / np.exp(intercept), "level": level}
    return data, models.GammaMixed(priors=INTERCEPT), truth


CALIBRATION = {
    "Wavelet, default": splines,
    "Wavelet, horseshoe": partial(wavelet, "horseshoe"),
    "Wavelet, Laplace": partial(wavelet, "laplace"),
    "Wavelet, normal": partial(wavelet, "normal"),
    "Fourier, overdispersed": noisy_fourier,
    "Sum of Fourier(16), Trend, Covariates and GammaMixed": sum_with_gains,
    "GaussianProcess": gaussian_process,
    "Grouped": grouped,
    "GammaMixed": gamma_mixed,
}


def coal(read):
    dates = read("coal_dates.csv")["date"]
    return bp.Events(dates, window=(dates.min(), dates.max()), unit="year")


def cockroach(read):
    spikes = read("spikes_cockroach_trials.csv").query("neuron == 1")
    return bp.Events.from_frame(
        spikes, "time", trial="trial", window=(0.5, 12.5), unit="s", outside="drop"
    )


def ridgecrest(read):
    times = pd.to_datetime(read("quakes_ridgecrest_2019.csv")["time"], format="ISO8601")
    return bp.Events(times, window=("2019-07-06 03:20", "2019-07-13 03:20"))


def bank_calls(read):
    calls = read("bank_calls_5min.csv", parse_dates=["start"]).query("start < '2003-03-31'")
    return bp.Counts(calls["calls"], starts=calls["start"], width="5min")


def pumps(read):
    table = read("pumps.csv")
    return bp.Counts(table["failures"], exposure=table["thousand_hours_rounded"])


def valve_seats(read):
    table = read("valve_seats.csv")
    windows = {row.engine: (0, row.days) for row in table.query("event == 0").itertuples()}
    return bp.Events.from_frame(table.query("event == 1"), "days", trial="engine", windows=windows)


def bei(read):
    return bp.Points(read("bei_trees.csv"), [(0, 1000), (0, 500)], unit="m")


def terrain(read):
    return models.Covariates(read("bei_covariates.csv").set_index(["x", "y"]).to_xarray())


def redwood(read):
    return bp.Points(read("redwood.csv"), [(0, 1), (-1, 0)])


def of(data, model):
    return lambda read: (data(read), model)


REAL = {
    "Wavelet, coal": of(coal, models.Wavelet()),
    "Wavelet, Ridgecrest": of(ridgecrest, models.Wavelet()),
    "Wavelet, horseshoe, coal": of(coal, models.Wavelet(prior="horseshoe")),
    "Wavelet, Laplace, coal": of(coal, models.Wavelet(prior="laplace")),
    "Wavelet, normal, coal": of(coal, models.Wavelet(prior="normal")),
    "Wavelet + GammaMixed, cockroach": of(cockroach, models.Wavelet() + models.GammaMixed()),
    "Wavelet + Grouped(Fourier), cockroach": of(
        cockroach, models.Wavelet() + models.Grouped(models.Fourier())
    ),
    "Fourier, coal": of(coal, models.Fourier()),
    "Fourier(1D) + Fourier(7D) + Trend, overdispersed, four weeks of bank calls": of(
        bank_calls, models.Fourier("1D") + models.Fourier("7D") + models.Trend(overdispersion=True)
    ),
    "GaussianProcess, coal": of(coal, models.GaussianProcess()),
    "GammaMixed, pumps": of(pumps, models.GammaMixed()),
    "GammaMixed, valve seats": of(valve_seats, models.GammaMixed()),
    "Points: Wavelet, redwood": of(redwood, models.Wavelet()),
    "Points: Covariates, bei": lambda read: (bei(read), terrain(read)),
    "Points: Covariates + GaussianProcess, bei": lambda read: (
        bei(read),
        terrain(read) + models.GaussianProcess(),
    ),
}
