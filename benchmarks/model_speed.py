"""Effective draws a CPU second of models.Wavelet and models.GaussianProcess, against plain PyMC.

Both sides have the same priors, cells, compiler, sampler and length of chains. Times include the
warm-up. The plain forms run fewer chains, to save time. The non-centred wavelet model gets the
better of two step sizes.

Run: python benchmarks/model_speed.py [wavelet] [events] [dense]
"""

import sys
import time
import warnings

import numpy as np
import pymc as pm
from model_cases import read
from model_cases.terms import coal
from scipy import stats

import bayespp as bp
from bayespp.basis._interval import interval_wavelets

BINS = 256
CASES = {"bumps": 2_000, "blocks": 20_000, "spikes": 200_000}
WAVELET = bp.models.Wavelet(resolution=8, progressbar=False)


def simulate(shape, size):
    return bp.simulate.poisson(lambda t: size * bp.simulate.shapes[shape](t), (0, 1), seed=0)


def observe(data, curve):
    cells = data.cells(BINS)
    usual = pm.Data("usual", np.log((data.n_events + 0.5) / data.total_exposure))
    log_rate = pm.Normal("intercept", usual, 2) + curve - curve.mean()
    mean = pm.math.exp(log_rate) * pm.Data("exposure", cells.exposure)
    pm.Poisson("counts", mean, observed=pm.Data("observed", cells.counts))


def non_centred_wavelet(data):
    functions, level = interval_wavelets("sym4", BINS)
    with pm.Model() as model:
        height = pm.HalfNormal("scale", 0.5) * pm.HalfCauchy("local", 1, shape=BINS)
        height *= pm.math.exp(-np.log(2) * level * pm.LogNormal("decay", np.log(0.7), 0.4))
        height /= pm.math.sqrt(1 + (height / pm.LogNormal("slab", np.log(0.5), 0.4)) ** 2)
        coefficient = pm.Normal("z", shape=BINS) * height * 2 ** (-level / 2)
        observe(data, functions.toarray() @ pm.Deterministic("coefficient", coefficient))
    return model


def dense_process(data):
    (start, end), times = data.span, data.cells(BINS).centres
    with pm.Model() as model:
        scale = pm.LogNormal("lengthscale", np.log(0.15), 0.8)
        kernel = pm.HalfNormal("amplitude", 1) ** 2 * pm.gp.cov.Matern32(1, ls=scale)
        observe(
            data, pm.gp.Latent(cov_func=kernel).prior("f", (times[:, None] - start) / (end - start))
        )
    return model


def speed(result):
    return result.diagnostics["ess"] / result.groups["sample_stats"].attrs["sampling_cpu_time"]


def describe(result):
    found = result.diagnostics
    return f"{speed(result):,.1f} | {found['r_hat']:.3f} | {found['divergences']}"


def sample(model, target_accept=0.9, **settings):
    sampler = WAVELET._replace(target_accept=target_accept, **settings)
    return sampler.sample(model, np.random.default_rng(1), pointwise=False)


def wavelet():
    columns = "ESS a second | R-hat | Divergences"
    print(f"| Shape, events | {columns} | Non-centred: {columns} | Ratio |")
    print("|---|---|---|---|---|---|---|---|")
    ratios = []
    for shape, size in CASES.items():
        data = simulate(shape, size)
        ours, model = bp.fit(data, WAVELET, seed=1), non_centred_wavelet(data)
        plain = max((sample(model, accept, chains=2) for accept in (0.8, 0.9)), key=speed)
        ratios.append(speed(ours) / speed(plain))
        row = f"| {shape}, {size:,} | {describe(ours)} | {describe(plain)} | {ratios[-1]:.1f} |"
        print(row, *(note for note in ours.notes if "again" in note), flush=True)
    print(f"\nGeometric mean of the ratios: {stats.gmean(ratios):.1f}\n")


def events():
    print("| Events | CPU seconds of the whole fit | Gradients a draw |\n|---|---|---|")
    model = WAVELET._replace(chains=1, target_accept=WAVELET.usual_accept)
    bp.fit(simulate("bumps", 2_000), model._replace(draws=10, tune=10), seed=1)  # compiles
    for size in (2_000, 200_000, 2_000_000):
        data, began = simulate("bumps", size), time.process_time()
        steps = bp.fit(data, model, seed=1).groups["sample_stats"]["n_steps"].mean().item()
        print(f"| {size:,} | {time.process_time() - began:.1f} | {steps:.0f} |", flush=True)
    print()


def dense():
    print("| Coal, 256 bins | ESS a second | CPU seconds of sampling |\n|---|---|---|")
    data, short = coal(read), {"chains": 1, "tune": 100, "draws": 100}
    ours = bp.fit(data, bp.models.GaussianProcess(bins=BINS, progressbar=False, **short), seed=1)
    plain = sample(dense_process(data), **short)
    for name, result in (("GaussianProcess", ours), ("pm.gp.Latent", plain)):
        seconds = result.groups["sample_stats"].attrs["sampling_cpu_time"]
        print(f"| {name} | {speed(result):,.2f} | {seconds:.2f} |")
    print(f"\nRatio of ESS a second: {speed(ours) / speed(plain):,.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # the tables give the diagnostics
    for name in sys.argv[1:] or ("wavelet", "events", "dense"):
        {"wavelet": wavelet, "events": events, "dense": dense}[name]()
