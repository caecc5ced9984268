"""The peers of benchmarks/forecast.py, which runs this file in their own environment.

Reads tasks as JSON, and writes each peer's quantiles and CPU seconds, those of Stan included.
"""

import json
import logging
import os
import sys
import warnings

import numpy as np
import pandas as pd
from prophet import Prophet
from statsforecast.models import AutoETS

LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]


def auto_ets(task):
    past = pd.Series(task["past"]).interpolate(limit_direction="both").to_numpy()
    model = AutoETS(season_length=task["season"])
    found = model.forecast(past, len(task["future"]), level=[50, 80, 95])
    return [found[key] for key in ("lo-95", "lo-80", "lo-50", "mean", "hi-50", "hi-80", "hi-95")]


def prophet(task):
    starts, n = pd.to_datetime(task["edges"][:-1]), len(task["past"])
    model = Prophet().fit(pd.DataFrame({"ds": starts[:n], "y": task["past"]}))
    draws = model.predictive_samples(pd.DataFrame({"ds": starts[n:]}))["yhat"]
    return np.quantile(draws, LEVELS, axis=1)


def timed(peer, task):
    started = sum(os.times()[:4])
    quantiles = np.asarray(peer(task)).tolist()
    return quantiles, sum(os.times()[:4]) - started


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    tasks, answers = json.load(sys.stdin), {}
    for name, peer in {"AutoETS": auto_ets, "Prophet": prophet}.items():
        peer(tasks[0])  # loading is not timed
        answers[name] = [timed(peer, task) for task in tasks]
    json.dump(answers, sys.stdout)
