"""The default fit on simulated rates whose truth is known."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.smoothers._stack._blend import _local_average

S = bp.smoothers
T = np.arange(256) + 0.5


def error(fit, truth, at=T):
    return float(((fit.rate(at) - truth) ** 2).sum())


def held(band, truth):
    return (band["lower"].values <= truth) & (truth <= band["upper"].values)


def test_it_is_near_the_best_member_on_every_kind_of_shape(rng):
    members = [S.Polynomial(), S.RandomWalk(), S.ChangePoints(candidates=24), S.HaarTree()]
    coverage = []
    for name in ("smooth", "blocks", "bumps", "doppler"):
        truth, errors = 12 * bp.simulate.shapes[name](T / T.size), []
        for _ in range(3):
            data = bp.Counts(rng.poisson(truth))
            fit = bp.fit(data, seed=0)
            errors.append([error(f, truth) for f in (fit, *(bp.fit(data, m) for m in members))])
            coverage.append(held(fit.band(), truth).mean())
        stack, *alone = np.sum(errors, axis=0)
        assert stack < 1.25 * min(alone), name
    assert 0.93 < np.mean(coverage) < 0.995


def test_a_flat_rate_stays_flat(rng):
    fits = [bp.fit(bp.Counts(rng.poisson(8, T.size)), seed=0) for _ in range(8)]
    assert np.mean([error(fit, 8) for fit in fits]) < 3 * 8  # the plain mean's is 8
    assert not any(fit.notes for fit in fits)


def test_simultaneous_bands_and_partial_counts_hold_the_truth(rng):
    truth, whole, part = (20 * bp.simulate.shapes["smooth"](T[:96] / 96)), [], []
    for _ in range(12):
        fit = bp.fit(bp.Counts(rng.poisson(truth)), seed=0)
        whole.append(held(fit.band(simultaneous=True), truth).all())
        part.append(held(fit.expected_count(10, 40), truth[10:40].sum()))
    assert sum(whole) >= 10 and sum(part) >= 10


def test_the_summary_has_the_weights_and_the_seed_fixes_them(rng):
    times = rng.beta(2, 3, 300)
    fit, again = (bp.fit(bp.Events(t, (0, 1)), seed=3) for t in (times, times[::-1]))
    weights = fit.summary()["estimate"].filter(like="weight[")
    assert weights.sum() == pytest.approx(1) and (weights > 0).all()
    np.testing.assert_array_equal(weights, fit.details["weight"])
    assert fit.rate().equals(again.rate())


def test_any_method_can_be_a_member(rng):
    class Constant:
        def fit(self, data, rng):
            draws = rng.gamma(len(data) + 0.5, 1 / data.total_exposure, size=(200, 1))
            return bp.Fit.from_draws(data, draws)

    data = bp.Counts(rng.poisson(T / 10))
    fit = bp.fit(data, S.Stack({"mine": Constant(), "walk": S.RandomWalk()}), seed=0)
    assert fit.details["weight"].sel(member="walk") > 0.95
    assert held(fit.band(), T / 10).mean() > 0.8


def test_a_narrow_burst_in_a_long_record_is_resolved(rng):
    times = np.concatenate([rng.uniform(0, 1e4, 2000), rng.normal(5000.3, 1e-3, 500)])
    fit = bp.fit(bp.Events(times, (0, 1e4)), seed=0)
    assert float(fit.rate(5000.3)) == pytest.approx(500 / np.sqrt(2e-6 * np.pi), rel=0.3)
    assert float(fit.rate(4000)) == pytest.approx(0.2, rel=0.2)


def test_many_bins_are_merged_except_at_a_spike(rng):
    truth = np.full(100_000, 2.0)
    truth[61_237] = 200
    fit = bp.fit(bp.Counts(rng.poisson(truth)), seed=0)
    assert fit.rate().size < 3000
    np.testing.assert_allclose(fit.rate([30_000.5, 61_237.5]), [2, 200], rtol=0.2)


def test_rounded_times_make_no_comb(rng):
    fit = bp.fit(bp.Events(np.floor(rng.uniform(0, 60, 5000)), (0, 60)), seed=0)
    np.testing.assert_allclose(fit.rate(np.linspace(0, 60, 1000)), 5000 / 60, rtol=0.1)


def test_heaps_are_named_and_undone(rng):
    minutes = np.floor(rng.uniform(0, 48 * 60, 2000))
    minutes[:800] = 60 * np.rint(minutes[:800] / 60)
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(minutes, "min")
    with pytest.warns(bp.DataWarning, match="heaped on round hours"):
        fit = bp.fit(bp.Events(times, ("2024-05-01", "2024-05-03")), seed=0)
    np.testing.assert_allclose(fit.rate(), 1000, rtol=0.2)


def test_batches_are_named_and_widen_the_band(rng):
    times = np.repeat(rng.uniform(0, 100, 400), rng.geometric(0.25, 400))
    with pytest.warns(bp.DataWarning, match="batches"):
        fit = bp.fit(bp.Events(times, (0, 100)), seed=0)
    np.testing.assert_allclose(fit.rate(), 16, rtol=0.3)
    count = fit.expected_count()
    sd = np.sqrt(400 * (0.75 / 0.25**2 + 4**2))  # of a compound Poisson total
    assert float(count["upper"] - count["lower"]) == pytest.approx(3.92 * sd, rel=0.2)


def test_extra_noise_is_not_fitted(rng):
    fit = bp.fit(bp.Counts(rng.poisson(rng.gamma(100 / 2.1, 2.1, 1000))), seed=0)
    assert fit.details.attrs["holdout"] == "bins"
    assert fit.summary().loc["dispersion", "estimate"] == pytest.approx(3.1, rel=0.25)
    assert ((fit.rate() - 100) ** 2).mean() < 2


def test_with_unequal_trials_the_band_is_for_their_mean(rng):
    shape, hits = 10 + 8 * np.sin(T[:64] / 8), []
    for _ in range(10):
        fit = bp.fit(bp.Counts(rng.poisson(rng.gamma(4, 0.25, (20, 1)) * shape)), seed=0)
        assert fit.details.attrs["holdout"] == "trials"
        hits.append(held(fit.band(), shape).mean())
    assert np.mean(hits) > 0.85
    count = fit.expected_count()
    width = float((count["upper"] - count["lower"]) / count["estimate"])
    assert width == pytest.approx(3.92 * 0.5 / np.sqrt(20), rel=0.4)


def test_the_default_imports_nothing_heavy():
    code = (
        "import sys, bayespp as bp; bp.fit(bp.Counts([3, 4, 9]), seed=0).band();"
        "assert not {'pymc', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_with_few_events_the_band_allows_for_detail_that_they_cannot_show(rng):
    truth = bp.simulate.shapes["blocks"](T / T.size)
    bands = [bp.fit(bp.Counts(rng.poisson(truth)), seed=0).band() for _ in range(8)]
    assert np.mean([held(band, truth) for band in bands]) > 0.85  # 0.77 with no allowance


def test_a_member_has_less_say_where_it_strays(make_series):
    series = make_series([10] * 256)
    flat = S.Polynomial(0).posterior(series)
    bumped = flat._replace(level=flat.level * np.where(np.abs(T - 128) < 8, 2, 1))
    weights = np.array([0.8, 0.2])
    overall = weights @ [flat.level, bumped.level]
    level = _local_average((flat, bumped), weights, overall, series.edges, series.exposure)
    assert level.sum() == pytest.approx(overall.sum())
    assert 1 < level[128] / level[0] < 1.05 < 1.19 < overall[128] / overall[0]
