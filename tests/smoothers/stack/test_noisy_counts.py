"""The default on counts with noise beyond Poisson's."""

import numpy as np
import pandas as pd
import pytest

import bayespp as bp

RANGE = np.geomspace(5, 2000, 200)


def noisy(means, size, rng, trials=()):
    return rng.poisson(means * rng.gamma(size, 1 / size, (*trials, means.size)))


@pytest.mark.parametrize(
    ("means", "size", "repeats"),
    [
        (np.linspace(75, 125, 10), 10, 12),
        (np.linspace(0.9e6, 1.1e6, 10), 2500, 16),
        (np.geomspace(20, 5000, 16), 20, 16),
        (RANGE, 10, 10),
    ],
    ids=["ten years", "ten huge counts", "few and growing", "growing"],
)
def test_the_band_covers_in_each_quarter(means, size, repeats, rng):
    held, widths = [], []
    for _ in range(repeats):
        band = bp.fit(bp.Counts(noisy(means, size, rng)), seed=0).band()
        held.append((band["lower"] <= means) & (means <= band["upper"]))
        widths.append((band["upper"] - band["lower"]) / np.sqrt(means + means**2 / size))
    assert min(part.mean() for part in np.array_split(np.mean(held, axis=0), 4)) > 0.88
    assert np.mean(widths) < 3.92  # which one count alone would give


def test_a_widened_band_agrees_with_its_draws_and_totals():
    fit = bp.fit(bp.Counts([10_000, 10_400, 9_700, 10_250]), seed=0)
    assert fit.curve.widening > 1.5
    draws, band = fit.draws(n=4000, seed=0).values[0], fit.band()
    np.testing.assert_allclose(band["upper"] - band["lower"], 3.92 * draws.std(axis=0), rtol=0.1)
    for count in (fit.expected_count(0, 2), fit.expected_count([0], [2])):
        width = (count["upper"] - count["lower"]).item()
        assert width == pytest.approx(3.92 * draws[:, :2].sum(axis=1).std(), rel=0.12)


@pytest.mark.parametrize("trials", [1, 4])
def test_predictions_follow_the_quadratic_law(trials, rng, tmp_path):
    data = bp.Counts(noisy(RANGE, 10, rng, (trials,)))
    bp.fit(data, bp.smoothers.Polynomial(1)).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    assert not any("trials differ" in note for note in fit.notes)
    pooled = fit.summary().loc["quadratic", "estimate"]
    assert pooled * trials == pytest.approx(0.1, rel=0.35)
    assert fit.curve.count_variance(np.array([1e3])) == pytest.approx(1e3 + pooled * 1e6)
    rate = fit.rate().values
    spread = fit.draws(n=2000, seed=1).var("draw").values[0]
    variance = rate + spread + pooled * trials * (rate**2 + spread)
    drawn = fit.predict(n=2000, seed=0).var("draw").values / variance
    np.testing.assert_allclose([drawn[:50].mean(), drawn[-50:].mean()], 1, rtol=0.04)
    total = float(fit.predict([190, 200], n=2000, seed=0).var())
    assert 0.9 < total / variance[190:].sum() < 1.5  # the rate's errors are correlated


def test_dated_events_are_treated_as_their_counts(rng):
    counts, days = noisy(RANGE[::2], 10, rng), pd.date_range("2023-01-01", periods=101)
    events = bp.Events(days[:-1].repeat(counts), (days[0], days[-1]))
    fits = [bp.fit(data, bp.smoothers.RandomWalk()) for data in (events, bp.Counts(counts, days))]
    assert fits[0].curve.quadratic == pytest.approx(fits[1].curve.quadratic)
    np.testing.assert_allclose(fits[0].rate(), fits[1].rate(), rtol=1e-3)


@pytest.mark.parametrize("holdout", ["events", "trials", "blocks"])
def test_any_holdout_works_under_the_quadratic_law(holdout, rng):
    data = bp.Counts(noisy(RANGE[::2], 5, rng, (3,)))
    fit = bp.fit(data, bp.smoothers.Stack(folds=3, holdout=holdout), seed=0)
    assert np.abs(fit.rate() / RANGE[::2] - 1).mean() < 0.15
