"""Hawkes and renewal processes: bias, coverage and speed.

Run ``python benchmarks/history.py STUDY [REPEATS]``, where STUDY is one of

    branching    the branching ratio on moving backgrounds, against a constant one
    renewal      the shape and the rate's band of a renewal process
    speed        a million events, against hawkesbook (pip install hawkesbook)
    omori        the cost of ETAS by the number of events, and its error against the exact sum
    note         how often the default says that events are clustered or regular

Times are CPU times, after a first call that compiles.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayespp as bp

EVENTS = 3000  # in a window as long, so that the unit of time is the mean gap


def steps(u, levels):
    return np.asarray(levels)[np.minimum(u * len(levels), len(levels) - 1).astype(int)]


# Shapes on [0, 1]. The fastest take 100 mean gaps to go from low to high, or between jumps.
BACKGROUNDS = {
    "flat": lambda u, rng: np.ones_like(u),
    "trend": lambda u, rng: np.exp(2 * u),
    "waves": lambda u, rng: 1 + 0.8 * np.sin(6 * np.pi * u),
    "fast waves": lambda u, rng: 1 + 0.7 * np.sin(30 * np.pi * u),
    "one jump": lambda u, rng: 1 + 3.0 * (u > 0.6),
    "blocks": lambda u, rng: steps(u, [1, 4, 2, 0.5, 3, 1, 5, 2]),
    "30 steps": lambda u, rng: steps(u, rng.gamma(3, size=30)),
    "swarm": lambda u, rng: 1 + 5 * np.exp(-0.5 * ((u - 0.4) / 0.03) ** 2),
}


def background(name, mean, rng):
    t = np.linspace(0, EVENTS, 20_001)
    values = BACKGROUNDS[name](t / EVENTS, rng)
    return lambda at: np.interp(at, t, values * mean / values.mean())


def branching(repeats=12):
    rows = []
    for name in BACKGROUNDS:
        for truth in (0.0, 0.3, 0.7):
            for repeat in range(repeats):
                rng = np.random.default_rng([repeat, int(10 * truth), *name.encode()])
                delay = (0.2, 1.0, 5.0)[repeat % 3]
                rate = background(name, 1 - truth, rng)
                events = bp.simulate.hawkes(rate, truth, 1 / delay, (0, EVENTS), seed=rng)
                fit = bp.fit(events, bp.estimators.Hawkes(), seed=0)
                row = fit.summary().loc["branching"]
                flat = np.nan
                if repeat == 0:
                    constant = bp.fit(events, bp.estimators.Hawkes(background="constant"), seed=0)
                    flat = constant.summary().loc["branching", "estimate"]
                t = np.linspace(0, EVENTS, 200)
                band = fit.terms["background"].band(t)
                rows.append(
                    {
                        "background": name,
                        "truth": truth,
                        "delay": delay,
                        "bias": row["estimate"] - truth,
                        "covered": row["lower"] <= truth <= row["upper"],
                        "width": row["upper"] - row["lower"],
                        "warned": "cannot tell" in " ".join(fit.notes),
                        "band": float(((band.lower < rate(t)) & (rate(t) < band.upper)).mean()),
                        "constant's bias": flat - truth,
                    }
                )
    table = pd.DataFrame(rows)
    figures = list(table.columns[3:])
    for keys in (["background", "truth"], ["truth", "delay"]):
        print(table.groupby(keys, sort=False)[figures].mean().round(3).to_string(), end="\n\n")
    print(table[figures].mean().round(3))


def renewal(repeats=20):
    rows, t = [], np.linspace(0.05, 9.95, 100)

    def rate(t):
        return 10 + 6 * np.sin(t)

    for law in ("gamma", "inverse_gaussian"):
        for shape in (0.5, 4, 30):
            for seed in range(repeats):
                events = bp.simulate.renewal(rate, shape, (0, 10), law=law, trials=10, seed=seed)
                fit = bp.fit(events, bp.estimators.Renewal(law), seed=0)
                row, band = fit.summary().loc["shape"], fit.band(t)
                inside = float(((band.lower < rate(t)) & (rate(t) < band.upper)).mean())
                covered = row["lower"] < shape < row["upper"]
                width = float((band.upper - band.lower).mean())
                rows.append((law, shape, row["estimate"] / shape - 1, covered, inside, width))
    columns = ["law", "shape", "relative bias", "covered", "band", "band's width"]
    print(pd.DataFrame(rows, columns=columns).groupby(columns[:2]).mean().round(3))


def timed(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def speed():
    import hawkesbook

    method = bp.estimators.Hawkes(background="constant")
    for n in (1000, 1_000_000):
        t = bp.simulate.hawkes(0.5, 0.5, 2.0, (0, n), seed=0).t
        ours, fit = timed(lambda: bp.fit(bp.Events(t, (0, n)), method, seed=0))  # noqa: B023
        theirs, found = timed(lambda: hawkesbook.exp_mle(t, float(n)))  # noqa: B023
    gain = float(fit.details["log_likelihood"]) - hawkesbook.exp_log_likelihood(t, float(n), found)
    print(f"{t.size:,} events: {ours:.2f} s against {theirs:.2f} s, a ratio of {ours / theirs:.2f}")
    print(f"log likelihood, less hawkesbook's: {gain:.4f}")


def etas(n, seed=0):
    marks = stats.expon(0, 1 / 2.3)
    return bp.simulate.hawkes(
        0.4, 0.6, window=(0, n), offset=0.01, exponent=1.1, marks=marks, mark_effect=1.0, seed=seed
    )


def omori(kinds=2):
    for kind in ("constant", None)[:kinds]:
        method = bp.estimators.Hawkes("omori", kind)
        bp.fit(etas(300), method, seed=0)
        (short, fit), (long, _) = (
            timed(lambda: bp.fit(events, method, seed=0))  # noqa: B023
            for events in (etas(10_000), etas(100_000))
        )
        print(f"{method}: {short:.2f} s and {long:.2f} s, a ratio of {long / short:.1f}")
        if kind:
            intensity, log_likelihood = errors(fit)
            print(f"largest relative error of the intensity: {intensity:.1e}")
            print(f"error of the log likelihood: {log_likelihood:.1e}")


def errors(fit):
    events, value = fit.data, fit.summary()["estimate"]
    t, (offset, exponent), end = events.t, value[["offset", "exponent"]], events.span[1]
    weight = value["productivity"] * np.exp(
        value["mark_effect"] * (events.marks - events.marks.min())
    )
    exact = value["background"] + np.array(
        [weight[:i] @ (t[i] - t[:i] + offset) ** -exponent for i in range(t.size)]
    )
    areas = ((end - t + offset) ** (1 - exponent) - offset ** (1 - exponent)) / (1 - exponent)
    log_likelihood = np.log(exact).sum() - value["background"] * end - weight @ areas
    worst = np.abs(fit.rate(t).values / exact - 1).max()
    return worst, abs(float(fit.details["log_likelihood"]) - log_likelihood)


def note(repeats=40, *sizes):
    def poisson(shape, n):
        return lambda seed: bp.simulate.poisson(lambda t: n * shape(t), seed=seed)

    shapes = {name: bp.simulate.shapes[name] for name in ("smooth", "cyclic", "blocks", "bumps")}
    shapes["60 days"] = lambda t: np.exp(1.2 * np.sin(120 * np.pi * t)) / 1.39
    for n in sizes or (300, 1500):
        cases = {f"Poisson, {name}": poisson(shape, n) for name, shape in shapes.items()}
        cases["Hawkes"] = lambda seed, n=n: bp.simulate.hawkes(0.5, 0.5, 1.0, (0, n), seed=seed)
        cases["shape 2"] = lambda seed, n=n: bp.simulate.renewal(1.0, 2.0, (0, n), seed=seed)
        for name, case in cases.items():
            said = [" ".join(bp.fit(case(seed), seed=0).notes) for seed in range(repeats)]
            shares = (np.mean([word in s for s in said]) for word in ("Hawkes", "Renewal"))
            print(f"{n:5} {name:16}", "clustered {:.2f}, regular {:.2f}".format(*shares))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.DataWarning)
    globals()[sys.argv[1]](*map(int, sys.argv[2:]))
