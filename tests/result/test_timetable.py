"""Forecasts of times that the data never watched."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayespp as bp

COUNTS = np.random.default_rng(0).poisson(np.linspace(30, 50, 58))


def test_a_forecast_of_weekends_that_were_never_observed_warns():
    fit = bp.fit(pd.Series(COUNTS, pd.bdate_range("2024-01-01", periods=58)), seed=0)
    with pytest.warns(bp.DataWarning, match="29% of this forecast is for times of the week"):
        fit.forecast("14D")
    with warnings.catch_warnings(action="error", category=bp.DataWarning):
        fit.forecast("2D")  # a Thursday and a Friday
        closed = fit.forecast("4D", exposure=[1, 1, 0, 0])
    assert (closed["estimate"] > 0).values.tolist() == [True, True, False, False]


def test_a_few_missing_days_are_no_timetable():
    series = pd.Series(COUNTS, pd.date_range("2024-01-01", periods=58), dtype=float)
    series.iloc[[20, 48, 55]] = np.nan
    fit = bp.smoothers.Structural().fit(series)
    with warnings.catch_warnings(action="error", category=bp.DataWarning):
        fit.forecast("14D")
