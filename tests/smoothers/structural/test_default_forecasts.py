from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.smoothers import Structural
from bayespp.smoothers._structural._continued import Continued

EDGES = pd.date_range("2024-01-01", periods=85)


@pytest.fixture(scope="module")
def data():
    return bp.Counts(np.random.default_rng(0).poisson(np.tile([90] * 5 + [30] * 2, 12)), EDGES)


@pytest.fixture(scope="module")
def fit(data):
    return bp.fit(data, seed=0)


def test_the_second_model_waits_until_it_is_needed(data, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Structural, "fit", lambda *_: pytest.fail("It was fitted too soon."))
        fit = bp.fit(data, seed=0)
        repr(fit), fit.band(), fit.expected_count(), fit.predict(n=5), fit.to_frame(per="week")
        fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert list(loaded.terms) == ["trend", "week"]
    assert loaded.forecast("7D").equals(fit.forecast("7D"))


def test_each_side_of_the_end_has_its_own_model(fit, data):
    at = pd.DatetimeIndex(["2024-03-20 12:00", "2024-03-30 12:00"])
    ahead = bp.fit(data, Structural())
    np.testing.assert_allclose(fit.rate(at), [fit.rate(at[0]), ahead.rate(at[1])])
    np.testing.assert_allclose(
        fit.band(at)["upper"], [fit.band(at[0])["upper"], ahead.band(at[1])["upper"]], rtol=1e-3
    )
    np.testing.assert_allclose(fit.draws(at, seed=0).mean("draw")[0], fit.rate(at), rtol=0.02)


def test_counts_may_lie_across_the_end(fit):
    edges = pd.DatetimeIndex(["2024-03-11", "2024-03-18", "2024-04-01", "2024-04-08"])
    truth = 510 * np.array([1, 2, 1])
    np.testing.assert_allclose(fit.predict(edges, seed=0).mean("draw"), truth, rtol=0.07)
    counts = fit.expected_count(edges[:-1], edges[1:])
    np.testing.assert_allclose(counts["estimate"], truth, rtol=0.07)
    assert (counts["lower"] < counts["estimate"]).all()
    assert (counts["estimate"] < counts["upper"]).all()


def test_the_band_allows_for_any_jump_at_the_end():
    events = bp.simulate.poisson(lambda t: 2000 * np.exp(t / 5), (0, 10), seed=0)
    fit = bp.fit(events, seed=0)
    band = fit.band(10 + 1e-6)
    assert band["lower"] < fit.rate(10) < band["upper"]
    # Even if the first model is far from the second.
    other = bp.Fit.from_draws(events, 1.5 * float(fit.rate(10)) * np.ones((2, 1))).curve
    lower, upper = Continued(events, other).interval(np.array([10 + 1e-6, 10.2]), 0.95)
    assert lower[0] < other.mean(np.array([10.0])) < upper[0]
    assert upper[1] == pytest.approx(float(fit.band(10.2)["upper"]), rel=1e-3)


def test_a_path_goes_on_from_where_it_ends():
    fit = bp.fit(bp.Counts(np.random.default_rng(1).poisson(5, 30)), seed=0)
    assert np.corrcoef(fit.draws([29.5, 30.5], seed=0)[0].values.T)[0, 1] > 0.5


def test_a_stack_of_ones_own_does_not_forecast(data):
    fit = bp.fit(data, bp.smoothers.Stack([bp.smoothers.Polynomial()]), seed=0)
    assert not fit.terms
    with pytest.raises(ValueError, match="does not forecast"):
        fit.forecast("1D")


def test_compare_judges_the_default_by_its_forecasts(data):
    methods = {"default": None, "structural": Structural(), "flat": bp.estimators.Projection(0)}
    elpd = bp.compare(data, methods, folds=2, holdout="forward", seed=0, progress=False)["elpd"]
    scores = elpd.to_series()
    assert scores["default"] == scores["structural"] > scores["flat"] + 100


def test_a_file_of_the_first_release_forecasts():
    old = bp.load(Path(__file__).parents[2] / "io" / "format1" / "default.nc")
    horizon = np.ptp(old.data.span) / 10
    assert "trend" in old.terms
    assert old.forecast(horizon).equals(bp.fit(old.data, seed=0).forecast(horizon))
