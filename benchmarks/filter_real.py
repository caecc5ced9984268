"""The filters on coal-mine explosions, aftershocks and a bank's calls.

Each predicts the next bin's count from earlier data. The moving average's window and the gamma
filter's half-life are the best of 25 on this very score; the others learn their parameters.

Run: python benchmarks/filter_real.py DIRECTORY_OF_DATA [PICTURE]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from filter_speed import show
from scipy.special import kl_div

import bayespp as bp

F = bp.filters
MEMORIES = np.unique(np.geomspace(1, 100, 25).round().astype(int))  # in bins
BANK_BINS, BASELINE_DAYS = 169, 20


def read(directory):
    """For each record: the data, the bins to predict, and the number of switching states."""
    dates = pd.read_csv(directory / "coal_dates.csv")["date"]
    coal = bp.Events(dates, (dates.min(), dates.max()), unit="year")
    times = pd.read_csv(directory / "quakes_ridgecrest_2019.csv")["time"]
    quakes = bp.Events(times, ("2019-07-06 03:20Z", "2019-07-13 03:20Z"), unit="hour")
    calls = pd.read_csv(directory / "bank_calls_5min.csv", parse_dates=["start"])
    early, later = calls[: BANK_BINS * BASELINE_DAYS], calls[BANK_BINS * BASELINE_DAYS :]
    bank = bp.Counts(later["calls"], starts=later["start"], width="5min", unit="hour")
    day = np.zeros(288)
    day[84 : 84 + BANK_BINS] = 12 * early["calls"].to_numpy().reshape(-1, BANK_BINS).mean(axis=0)
    records = {
        "Coal, years": (coal, coal.bin(111), 2),
        "Aftershocks, hours": (quakes, quakes.bin("1h"), 3),
        "Bank, 5 minutes": (bank, bank, 4),
    }
    return records, F.LogGaussian(baseline=day, period="1D")


def row(name, data, bins, states, seasonal):
    seen = np.flatnonzero(~np.isnan(bins.values))
    counts, edges = bins.values[seen], bins.native.edges
    width = np.diff(edges)[seen[0]]
    starts = bins.clock.to_times(edges[seen] + 1e-6 * width)

    def deviance(expected):
        return 2 * kl_div(counts[1:], expected[1:]).mean()

    def score(filter):
        return deviance(width * bp.track(data, filter).rate(starts).values)

    earlier = pd.Series(counts).shift()
    windows = [earlier.rolling(n, min_periods=1) for n in MEMORIES]
    figures = [
        min(deviance(((w.sum() + 0.5) / w.count()).to_numpy()) for w in windows),
        min(
            score(F.GammaPoisson(0.5, 0.5 * width / counts.mean(), half_life=n * width / 4))
            for n in MEMORIES
        ),
        score(F.MarkovSwitching(states=states)),
        score(F.BestLinear()),
        score(F.LogGaussian()),
    ]
    return [name, *(f"{x:.2f}" for x in figures), f"{score(seasonal):.2f}" if data is bins else ""]


def draw(records, seasonal, path):
    (coal, *_), (quakes, *_), (bank, *_) = records.values()
    figure, axes = plt.subplots(3, figsize=(8, 8), layout="constrained")
    end = np.searchsorted(bank.native.edges, 62)
    days = bp.Counts(bank.values[:end], bank.edges[: end + 1], unit="hour")
    panels = (coal, F.MarkovSwitching()), (quakes, F.LogGaussian()), (days, seasonal.learn(bank))
    for ax, (data, filter) in zip(axes, panels, strict=True):
        bp.track(data, filter).plot(ax, label="track", color="C1", show_data=False)
        bp.fit(data, filter).plot(ax, label="fit", color="C0")
        ax.set_title(type(filter).__name__, loc="left")
    axes[1].set_ylim(0, 60)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    records, seasonal = read(Path(sys.argv[1]))
    names = ["`GammaPoisson`", "`MarkovSwitching`", "`BestLinear`", "`LogGaussian`"]
    show(
        ["Mean Poisson deviance", "Moving average", *names, "With a daily baseline"],
        (row(name, *record, seasonal) for name, record in records.items()),
    )
    if len(sys.argv) > 2:
        draw(records, seasonal, sys.argv[2])
