"""Hawkes and renewal processes."""

import numpy as np
from scipy import stats

import bayespp as bp

WINDOW = (0, 150)


def hawkes(kernel):
    def case(rng):
        medians = {"decay": 3} if kernel == "exponential" else {"offset": 0.05, "exponent": 1.3}
        priors = {name: stats.lognorm(0.3, scale=median) for name, median in medians.items()}
        priors["branching"] = stats.lognorm(0.3, scale=0.35)
        priors["background"] = stats.lognorm(0.4, scale=0.7)
        marks = None
        if kernel == "omori":
            priors["mark_effect"], marks = stats.norm(0.8, 0.3), [0, 0, 0.5, 1, 2]
        truth = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
        events = bp.simulate.hawkes(**truth, window=WINDOW, marks=marks, seed=rng)
        return events, bp.models.Hawkes(kernel, "constant", priors=priors), truth

    return case


def renewal(rng):
    priors = {"rate": stats.lognorm(0.4, scale=0.1), "shape": stats.lognorm(0.8, scale=2)}
    truth = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
    events = bp.simulate.renewal(**truth, window=(0, 40), trials=12, seed=rng)
    return events, bp.models.Renewal(rate="constant", priors=priors), truth


def tohoku(*settings):
    def case(read):
        table = read("quakes_ogata_tohoku.csv")
        events = bp.Events(table["days"], (0, 35063), marks=table["magnitude"])
        return events, bp.models.Hawkes(*settings)

    return case


def purkinje(read):
    return bp.Events(np.array(read("spikes_purkinje.csv")["time"]), (0, 300)), bp.models.Renewal()


CALIBRATION = {
    "Hawkes exponential": hawkes("exponential"),
    "Hawkes ETAS": hawkes("omori"),
    "Renewal": renewal,
}
REAL = {
    "Hawkes, Tohoku": tohoku(),
    "Hawkes ETAS, Tohoku": tohoku("omori"),
    "Renewal, Purkinje cell": purkinje,
}
