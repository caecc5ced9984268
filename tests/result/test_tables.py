"""Counts over many periods, tables and forecasts, against laws that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp

DAYS = pd.date_range("2024-02-15", "2024-04-11", tz="Europe/Paris")  # one has 23 hours
SHAPES = np.linspace(1, 9, 56)  # of each day's count


@pytest.fixture(scope="module")
def fit():
    counts = bp.Counts(np.ones(56), DAYS)
    draws = np.random.default_rng(0).gamma(SHAPES, size=(8000, 56)) / np.diff(counts.native.edges)
    return bp.Fit.from_draws(counts, draws, edges=counts.native.edges)


def gamma_rows(shapes, prob=0.95):
    return np.transpose([shapes, *stats.gamma.interval(prob, shapes)])


def test_months_follow_the_calendar(fit):
    table = fit.to_frame(prob=0.8, per="month")
    assert list(table) == ["start", "end", "estimate", "lower", "upper"]
    assert [f"{end:%m-%d %H}" for end in table["end"]] == ["03-01 00", "04-01 00", "04-11 00"]
    shapes = np.add.reduceat(SHAPES, [0, 15, 46])
    np.testing.assert_allclose(table.iloc[:, 2:], gamma_rows(shapes, 0.8), rtol=0.02)


def test_expected_counts_take_arrays_that_overlap(fit):
    counts = fit.expected_count(None, DAYS[[30, 0, 10]])
    expected = gamma_rows([SHAPES[:30].sum(), SHAPES[:10].sum()])
    np.testing.assert_allclose(counts.to_dataarray().T[[0, 2]], expected, rtol=0.03)
    assert not counts.to_dataarray()[:, 1].any()
    with pytest.raises(ValueError, match="2 starts and 3 ends"):
        fit.expected_count(DAYS[:2], DAYS[5:8])


@pytest.mark.parametrize("method", [None, bp.estimators.LogLinear(), bp.estimators.Kernel()])
def test_many_counts_are_each_count(method):
    fit = bp.fit(bp.simulate.poisson(lambda t: 5 + 4 * t, (0, 9), seed=0), method, seed=0)
    each = [fit.expected_count(start, start + 3).to_dataarray() for start in (0, 3, 6)]
    np.testing.assert_allclose(fit.to_frame(per=3).iloc[:, 2:], each, rtol=1e-6)


def test_the_table_of_rates_is_the_rate_and_its_band(fit):
    table = fit.to_frame(DAYS[[3, 20]] + pd.Timedelta("1h"))
    assert list(table) == ["time", "rate", "lower", "upper"] and str(table["time"].dt.tz) != "UTC"
    np.testing.assert_allclose(table.iloc[:, 1:], gamma_rows(SHAPES[[3, 20]]), rtol=0.12)
    assert fit.to_frame(DAYS[3]).shape == (1, 4) and len(fit.to_frame()) == 56


def test_a_map_is_a_table_too():
    fit = bp.Fit.from_draws(bp.Points([[1, 1]], [(0, 2), (0, 4)]), [[[1, 2], [3, 4]]] * 2)
    assert fit.to_frame().iloc[1].to_dict() == {"x": 0.5, "y": 3, "rate": 2, "lower": 2, "upper": 2}
    with pytest.raises(ValueError, match="Events or Counts"):
        fit.to_frame(per=1)


def test_a_forecast_is_negative_binomial_by_calendar_month():
    months = pd.Series([31, 28, 31], pd.period_range("2022-10", periods=3, freq="M"))
    fit = bp.fit(months, bp.filters.GammaPoisson(2, 1))
    ahead, days = fit.forecast("3 months", prob=0.8), np.array([31, 28, 31])
    assert list(ahead.indexes["time"].month) == [1, 2, 3]
    law = stats.nbinom(92, 93 / (93 + days))
    np.testing.assert_allclose(ahead["estimate"], law.mean(), rtol=1e-6)
    np.testing.assert_allclose([ahead["lower"], ahead["upper"]], law.interval(0.8), atol=1)
    chance = fit.forecast("12h", step="12h")["probability"].item()
    assert chance == pytest.approx(stats.nbinom(92, 93 / 93.5).sf(0), abs=0.03)


def test_a_forecast_asks_for_the_exposure_to_come():
    fit = bp.fit(bp.Counts([40, 60], exposure=[400, 600]), bp.filters.GammaPoisson(1, 10))
    with pytest.warns(bp.DataWarning, match="last bin had 600"):
        fit.forecast(1)
    np.testing.assert_allclose(fit.forecast(2, exposure=[100, 700])["estimate"], [10, 70])
    assert float(fit.predict([2, 3], exposure=700, seed=0).mean()) == pytest.approx(70, rel=0.03)


def test_a_method_that_does_not_forecast_says_so(fit):
    with pytest.raises(ValueError, match="does not forecast"):
        fit.forecast("7D")
