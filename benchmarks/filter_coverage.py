"""Whether the filters' bands, state probabilities, risks and surprises mean what they say.

Run: python benchmarks/filter_coverage.py
"""

import warnings
from functools import partial

import numpy as np
from filter_speed import show
from scipy import stats

import bayespp as bp

F, S = bp.filters, bp.simulate
END = 200
RATES, GENERATOR = [2, 10], [[-0.1, 0.1], [0.1, -0.1]]
MOMENTS = 6, F.ExponentialCovariance(16, 5)  # of that switching rate
switching = partial(S.markov_switching, RATES, GENERATOR)
drifting, sparse = partial(S.log_gaussian, 10, 0.5, 5), partial(S.log_gaussian, 0.5, 1, 5)
CASES = {
    "`GammaPoisson`": (partial(S.gamma_poisson, 3, 2), F.GammaPoisson(3, 2), 2000),
    "`GammaPoisson`, forgetting": (
        partial(S.gamma_poisson, 3, 1, half_life=5),
        F.GammaPoisson(3, 1, half_life=5),
        100,
    ),
    "`Importance`": (partial(S.cox, stats.lognorm(0.5)), F.Importance(stats.lognorm(0.5)), 1000),
    "`MarkovSwitching`": (switching, F.MarkovSwitching(RATES, GENERATOR), 100),
    "`MarkovSwitching`, learned": (switching, F.MarkovSwitching(), 150),
    "`LogGaussian`": (drifting, F.LogGaussian(10, 0.5, 5), 100),
    "`LogGaussian`, learned": (drifting, F.LogGaussian(), 100),
    "`LogGaussian`, sparse": (sparse, F.LogGaussian(0.5, 1, 5), 200),
    "`LogGaussian`, sparse, learned": (sparse, F.LogGaussian(), 200),
    "`LogGaussian`, smoothness 2.5, learned": (
        partial(drifting, smoothness=2.5),
        F.LogGaussian(smoothness=2.5),
        100,
    ),
    "`BestLinear`": (switching, F.BestLinear(*MOMENTS), 100),
    "`BestLinear`, learned": (drifting, F.BestLinear(), 100),
}


def percent(values):
    return f"{100 * np.mean(values):.1f} ± {100 * stats.sem(values):.1f}"


def coverage_row(name):
    simulate, filter, runs = CASES[name]
    covered = np.empty((2, runs))
    end = 20 if "Importance" in name else END
    for seed in range(runs):
        events, path = simulate((0, end), seed=seed)
        t = np.random.default_rng([1, seed]).uniform(0, end, 300 if runs < 1000 else 5)
        for row, use in zip(covered, (bp.track, bp.fit), strict=True):
            lower, upper = use(events, filter, seed=runs + seed).curve.interval(t, 0.95)
            row[seed] = np.mean((lower <= path(t)) & (path(t) <= upper))
    return [name, runs, *map(percent, covered)]


def probability_row(use):
    events, path = switching((0, 100_000), seed=0)
    t = np.linspace(0, 100_000, 200_000)
    high = F.state_probabilities(use(events, F.MarkovSwitching(RATES, GENERATOR)), t).values[:, 1]
    groups = np.arange(5)[:, None] == np.digitize(high, [0.2, 0.4, 0.6, 0.8])
    cells = [f"{high[rows].mean():.3f}, {path.state(t[rows]).mean():.3f}" for rows in groups]
    return [f"`{use.__name__}`", *cells]


def risk_row(use):
    events, path = switching((0, 100_000), seed=1)
    fit = use(events, F.BestLinear(*MOMENTS))
    rate = fit.rate()
    figures = fit.details["risk"].mean(), ((rate - path(rate["time"].values)) ** 2).mean()
    return [f"`{use.__name__}`", *(f"{float(figure):.3f}" for figure in figures)]


def forecast_row(name):
    simulate, filter, _ = CASES[name]
    times, stream = simulate((0, 4000), seed=0)[0].times, filter.stream(0)
    inside, alarms = [], []
    for end in range(2, 4001, 2):
        forecast = stream.forecast(2)
        found = stream.update(times[(times > end - 2) & (times <= end)], end).surprise()
        inside.append(forecast["lower"].item() <= found["count"].item() <= forecast["upper"].item())
        alarms.append(found["p_high"].item() <= 0.01)
    return [name, percent(inside), percent(alarms)]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The effective sample size")  # those records count too
    uses = bp.track, bp.fit
    show(["Filter", "Records", "`track` covers, %", "`fit` covers, %"], map(coverage_row, CASES))
    bins = [f"{low / 5:g} to {(low + 1) / 5:g}" for low in range(5)]
    show(["Stated, observed", *bins], map(probability_row, uses))
    show(["`BestLinear`", "Stated risk", "Mean squared error"], map(risk_row, uses))
    live = ["`GammaPoisson`, forgetting", "`MarkovSwitching`", "`LogGaussian`", "`BestLinear`"]
    show(["Stream", "Count in its 95% forecast, %", "`p_high` ≤ 0.01, %"], map(forecast_row, live))
