"""The rate behind noisy times."""

from functools import partial

import numpy as np
from scipy import stats

import bayespp as bp
from bayespp.models import Deconvolution, Prior

ERRORS = stats.gamma(4, -0.06, 0.02)  # skewed, and mostly late
AT = np.linspace(0, 1, 4)


def simulated(shift, boundary, trials, sample_size, rng):
    """The events come from the law itself, also where the model gets only a sample of it."""
    j, mean = np.arange(1, 9), np.log(400 / trials)
    truth = {
        "intercept": rng.normal(mean, 0.3),
        "scale": abs(rng.normal(0, 0.5)),
        "decay": rng.lognormal(np.log(1.5), 0.4),
    }
    cosines, sines = np.sqrt(2) * rng.normal(0, truth["scale"] / j ** truth["decay"], (2, j.size))
    early, late = ERRORS.ppf([0.01, 0.99])

    def shape(t):
        if boundary == "open":  # the cosines reach out to where the events seen came from
            return np.exp(
                np.cos(np.multiply.outer((t + late) / (1 + late - early), np.pi * j)) @ cosines
            )
        angle = np.multiply.outer(t, 2 * np.pi * j)
        return np.exp(np.cos(angle) @ cosines + np.sin(angle) @ sines)

    middles = (np.arange(100) + 0.5) / 100
    level = np.exp(truth["intercept"]) / shape(middles[:, None] - ERRORS.ppf(middles)).mean()
    settings = {"shift": shift, "boundary": boundary}
    events = bp.simulate.noisy(
        lambda t: level * shape(t), ERRORS, trials=trials, seed=rng, **settings
    )
    priors = {
        "intercept": Prior("Normal", mu=mean, sigma=0.3),
        "scale": Prior("HalfNormal", sigma=0.5),
    }
    errors = ERRORS.rvs(sample_size, rng) if sample_size else ERRORS
    method = Deconvolution(errors, harmonics=8, bins=64, priors=priors, **settings)
    return events, method, truth | {"rate_at": (AT, level * shape(AT))}


def coal(read):
    """Each date is moved by a known error, of which the model sees a sample."""
    dates, rng = read("coal_dates.csv")["date"], np.random.default_rng(0)
    moved = dates + rng.laplace(0, 3, dates.size)
    events = bp.Events(moved, (1861, 1952), unit="year", outside="drop")
    return events, Deconvolution(rng.laplace(0, 3, 200))


def cockroach(read):
    """The response's latency varies from puff to puff."""
    spikes = read("spikes_cockroach_trials.csv").query("neuron == 1")
    events = bp.Events.from_frame(spikes, "time", trial="trial", window=(5, 8), outside="drop")
    return events, Deconvolution(stats.norm(0, 0.05), "trial")


CALIBRATION = {
    "Deconvolution, event shifts, open ends, sampled errors": partial(
        simulated, "event", "open", 1, 200
    ),
    "Deconvolution, trial shifts, periodic": partial(simulated, "trial", "periodic", 20, 0),
}
REAL = {
    "Deconvolution, coal with errors added": coal,
    "Deconvolution, cockroach trial shifts": cockroach,
}
