"""The regression on a table, and the cycle with a linear trend."""

import numpy as np
import pandas as pd

import bayespp as bp
from bayespp.models import GLM, CyclicTrend, Prior

TABLES = {
    "Breslow": ("breslow_doctors.csv", "deaths ~ factor(age) + smoke", "person_years"),
    "ships": ("ships.csv", "incidents ~ factor(type) + factor(year) + factor(period)", "service"),
    "insurance": ("insurance.csv", "claims ~ factor(district) + group + age", "holders"),
}


def groups_and_noise(rng):
    table = pd.DataFrame({"x": rng.normal(size=60), "g": np.arange(60) % 6})
    table["e"] = rng.uniform(1, 5, 60)
    coefficients, (sigma, noise) = rng.normal([1, 0], 0.5), np.abs(rng.normal(0, 0.5, 2))
    effects = rng.normal(0, sigma, 6)
    rate = np.exp(coefficients[0] + coefficients[1] * table["x"] + effects[table["g"]])
    table["y"] = rng.poisson(rate * table["e"] * rng.gamma(noise**-2, noise**2, 60))
    half = Prior("HalfNormal", sigma=0.5)
    priors = {
        "intercept": Prior("Normal", mu=1, sigma=0.5),
        "x": Prior("Normal", mu=0, sigma=0.5),
        "sigma_g": half,
        "noise": half,
    }
    truth = {"coefficients": coefficients, "sigma_g": sigma, "noise": noise, "g_effect": effects}
    return table, GLM("y ~ x + (1 | g)", "e", overdispersion=True, priors=priors), truth


def horseshoe(rng):
    x = rng.integers(2, size=(60, 6))
    scale = abs(rng.normal(0, 1 / np.sqrt(6)))
    sd = scale * np.abs(rng.standard_cauchy(6))
    coefficients = np.append(rng.normal(1, 0.5), rng.normal(0, sd / np.sqrt(1 + (sd / 2) ** 2)))
    table = pd.DataFrame(x, columns=list("abcdef"))
    table["y"] = rng.poisson(np.exp(coefficients[0] + x @ coefficients[1:]))
    priors = {"intercept": Prior("Normal", mu=1, sigma=0.5)}
    truth = {"coefficients": coefficients, "shrinkage_scale": scale}
    return table, GLM("y ~ .", shrinkage="horseshoe", priors=priors), truth


def cycle(rng):
    level, tilt = rng.lognormal(0.5, 0.5), rng.uniform(-1, 1)
    scale, decay = abs(rng.normal()), rng.lognormal(np.log(1.5), 0.4)
    k = np.arange(1, 5)
    cosines, sines = rng.normal(0, scale / k**decay, (2, 4))

    def shape(t):
        angle = 2 * np.pi / 10 * np.multiply.outer(t, k)
        return np.exp(np.cos(angle) @ cosines + np.sin(angle) @ sines)

    height = (1 - abs(tilt)) / shape(np.arange(0, 10, 0.01)).mean()

    def rate(t):
        return level * (height * shape(t) + abs(tilt) + tilt * (t / 150 - 1))

    at = np.array([1.0, 104, 297.5])
    truth = {"theta": level * (1 - tilt), "slope": level * tilt / 150, "scale": scale}
    priors = {"level": Prior("LogNormal", mu=0.5, sigma=0.5)}
    return (
        bp.simulate.poisson(rate, (0, 300), seed=rng),
        CyclicTrend(10, harmonics=4, overdispersion=False, priors=priors),
        truth | {"decay": decay, "rate_at": (at, rate(at))},
    )


def table_case(file, formula, exposure, **settings):
    return lambda read: (read(file), GLM(formula, exposure, **settings))


def aviation(read):
    table = read("messy_cenipa.csv", sep=";", encoding="cp1252").dropna(subset="ocorrencia_hora")
    times = pd.to_datetime(table["ocorrencia_dia"] + " " + table["ocorrencia_hora"], dayfirst=True)
    return bp.Events(times, ("2019-06-18", "2022-10-10")), CyclicTrend("1D")


def bank(read):
    """The nights are never observed."""
    calls = read("bank_calls_5min.csv", parse_dates=["start"])
    return bp.Counts(calls["calls"], starts=calls["start"], width="5min"), CyclicTrend("1D")


CALIBRATION = {
    "GLM, groups and negative binomial": groups_and_noise,
    "GLM, horseshoe": horseshoe,
    "CyclicTrend": cycle,
}
REAL = {f"GLM, {name}": table_case(*case) for name, case in TABLES.items()} | {
    "GLM with groups and noise, horse kicks": table_case(
        "horse_kicks.csv", "deaths ~ ns(year, df=4) + (1 | corps)", None, overdispersion=True
    ),
    "GLM with a horseshoe, insurance": table_case(
        "insurance.csv", "claims ~ factor(district) + group * age", "holders", shrinkage="horseshoe"
    ),
    "CyclicTrend, aviation occurrences": aviation,
    "CyclicTrend, bank calls": bank,
}
