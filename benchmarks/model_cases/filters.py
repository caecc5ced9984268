"""The sampled forms of the state-space filters."""

import numpy as np
from scipy import stats

import bayespp as bp

WINDOW, TIMES = (0, 40), np.array([3.0, 17.0, 39.0])


def switching(rng):
    priors = {"rates": stats.lognorm(1, scale=2), "switching": stats.lognorm(0.5, scale=0.1)}
    rates = np.sort(priors["rates"].rvs(2, random_state=rng))
    up, down = priors["switching"].rvs(2, random_state=rng)
    events, path = bp.simulate.markov_switching(rates, [[-up, up], [down, -down]], WINDOW, seed=rng)
    truth = {"rates": rates, "switching": [up, down], "rate_at": (TIMES, path(TIMES))}
    return events, bp.filters.Bayesian(bp.filters.MarkovSwitching(), priors=priors), truth


def log_gaussian(rng):
    medians = {"level": 5, "sd": 0.6, "timescale": 8}
    priors = {name: stats.lognorm(0.4, scale=median) for name, median in medians.items()}
    truth = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
    events, path = bp.simulate.log_gaussian(**truth, window=WINDOW, seed=rng)
    method = bp.filters.Bayesian(bp.filters.LogGaussian(), priors=priors)
    return events, method, truth | {"rate_at": (TIMES, path(TIMES))}


def on_coal(filter):
    def case(read):
        dates = read("coal_dates.csv")["date"]
        return bp.Events(dates, (dates.min(), dates.max())), bp.filters.Bayesian(filter)

    return case


CALIBRATION = {"Bayesian MarkovSwitching": switching, "Bayesian LogGaussian": log_gaussian}
REAL = {
    "Bayesian MarkovSwitching, coal": on_coal(bp.filters.MarkovSwitching()),
    "Bayesian LogGaussian, coal": on_coal(bp.filters.LogGaussian()),
}
