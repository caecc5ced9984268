import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp
from bayespp.estimators import Kernel

T = np.linspace(0, 1, 41)


def wave(t):
    return 1 + 0.7 * np.sin(9 * t)


def simulate(n, seed=0, window=(0, 1)):
    return bp.simulate.poisson(lambda t: n * wave(t), window, bound=2 * n, seed=seed)


def bandwidth(fit):
    return fit.summary()["estimate"].iloc[0]


def inside(at, windows, h):
    return sum(stats.norm.cdf(end, at, h) - stats.norm.cdf(start, at, h) for start, end in windows)


@pytest.mark.parametrize("windows", [[(0, 1)], [(0, 0.4), (0.5, 1)]])
def test_it_is_the_direct_sum_over_the_mass_inside_the_window(windows):
    events = simulate(300, window=windows)
    sums = stats.norm.pdf(T[:, None], events.times, 0.05).sum(axis=1)
    found = bp.fit(events, Kernel(0.05)).rate(T)
    np.testing.assert_allclose(found, sums / inside(T, windows, 0.05), rtol=5e-3)


def test_the_same_in_the_plane_with_a_bandwidth_for_each_axis():
    points = bp.simulate.poisson(lambda x, y: 200 * (1 + x * y), [(0, 2), (0, 1)], seed=0)
    at, h = np.array([[0.02, 0.02], [1, 0.5], [1.9, 0.3]]), np.array([0.3, 0.1])
    sums = stats.norm.pdf(at[:, None], points.xy, h).prod(axis=2).sum(axis=1)
    mass = inside(at[:, 0], [(0, 2)], 0.3) * inside(at[:, 1], [(0, 1)], 0.1)
    np.testing.assert_allclose(bp.fit(points, Kernel((0.3, 0.1))).rate(at), sums / mass, rtol=0.01)


def test_cross_validation_matches_leaving_out_each_event():
    events, t = simulate(600), (np.arange(400) + 0.5) / 400
    x = events.times

    def score(h):
        others = stats.norm.pdf(x[:, None], x, h).sum(axis=1) - stats.norm.pdf(0, 0, h)
        rate = stats.norm.pdf(t[:, None], x, h).sum(axis=1) / inside(t, [(0, 1)], h)
        return np.log(others / inside(x, [(0, 1)], h)).sum() - rate.mean()

    best = max(np.geomspace(0.01, 0.2, 40), key=score)
    assert bandwidth(bp.fit(events, Kernel())) == pytest.approx(best, rel=0.15)


@pytest.mark.parametrize("criterion", ["likelihood", "squares"])
def test_chosen_bandwidth_is_near_the_best_and_the_band_covers(criterion):
    samples, truth = [simulate(1000, seed) for seed in range(12)], 1000 * wave(T)

    def risk(fits):
        return np.mean([(fit.rate(T) - truth) ** 2 for fit in fits])

    fits = [bp.fit(events, Kernel(criterion=criterion)) for events in samples]
    best = min(risk([bp.fit(e, Kernel(h)) for e in samples]) for h in (0.02, 0.03, 0.045))
    assert risk(fits) < 1.5 * best
    bands = [fit.band(T) for fit in fits]
    assert np.mean([(b["lower"] < truth) & (truth < b["upper"]) for b in bands]) > 0.92


def test_band_draws_and_total_have_the_poisson_variance():
    fit = bp.fit(bp.Counts(np.full(100, 50)), Kernel(4.0))
    sd = np.sqrt(50 / (2 * np.sqrt(np.pi) * 4))
    assert float(fit.band(50)["upper"]) == pytest.approx(50 + 1.96 * sd, abs=0.03)
    assert float(fit.draws(50, n=2000, seed=0).std()) == pytest.approx(sd, rel=0.05)
    assert float(fit.expected_count()["upper"]) == pytest.approx(5000 + 1.96 * 5000**0.5, abs=2)


def test_ties_and_extra_noise_do_not_shrink_the_bandwidth():
    rng = np.random.default_rng(0)
    tied = bp.Events(np.repeat(rng.random(300), 4), (0, 1))
    rounded = bp.Events(rng.integers(0, 100, 3000) / 100, (0, 1))
    noisy = bp.Counts(rng.negative_binomial(25, 0.2, 500), np.linspace(0, 1, 501))
    assert min(bandwidth(bp.fit(data, Kernel())) for data in (tied, rounded, noisy)) > 0.02


@pytest.mark.parametrize("n", [5, 30, 300])
def test_a_flat_rate_gets_a_wide_kernel(n):
    samples = [bp.Events(np.random.default_rng(seed).random(n), (0, 1)) for seed in range(9)]
    assert np.median([bandwidth(bp.fit(events, Kernel())) for events in samples]) > 0.15


@pytest.mark.parametrize("width", [1e-6, 1e-4, 1e-2])
def test_a_burst_leaves_the_rest_as_it_was_and_is_resolved(width):
    quiet, burst = simulate(300), np.random.default_rng(0).normal(0.51, width, 2000)
    fit = bp.fit(bp.Events(np.append(quiet.times, burst), (0, 1)), Kernel())
    away = T[np.abs(T - 0.51) > 0.15]
    np.testing.assert_allclose(fit.rate(away), bp.fit(quiet, Kernel()).rate(away), rtol=0.2)
    peak = 2000 * stats.norm.pdf(0, 0, width)
    assert float(fit.rate(0.51)) == pytest.approx(peak, rel=0.2)
    assert fit.band(0.51, 0.999)["lower"] < peak < fit.band(0.51, 0.999)["upper"]
    count = fit.expected_count()
    assert float(count["estimate"]) == pytest.approx(len(quiet) + 2000, rel=0.01)
    assert float(count["upper"] - count["estimate"]) == pytest.approx(1.96 * 2300**0.5, rel=0.1)
    assert len(fit.notes) == 2 and "Burst 1" in fit.notes[1]


@pytest.mark.parametrize("sd", [0.2, 0.36])
def test_the_rate_beside_a_burst_is_the_background(sd):
    burst = stats.norm.ppf((np.arange(600) + 0.5) / 600, 50, sd)
    fit = bp.fit(bp.Events(np.append(np.arange(0.5, 100), burst), (0, 100)), Kernel())
    beside = 50 + np.outer([-1, 1], sd * np.linspace(4.5, 10, 20)).ravel()
    np.testing.assert_allclose(fit.rate(beside), 1, rtol=0.2)


def test_bursts_in_counts_and_in_the_plane(tmp_path):
    rng = np.random.default_rng(1)
    counts = rng.poisson(5, 200)
    counts[[70, 199]] = 9000, 400
    bp.fit(bp.Counts(counts), Kernel()).save(tmp_path / "fit.nc")
    found = bp.load(tmp_path / "fit.nc").rate([200, 69.5, 70.5, 71, 150])
    np.testing.assert_allclose(found, [400, 5, 9000, 5, 5], rtol=0.2)
    places = np.vstack([rng.random((200, 2)), rng.normal(0.5, 0.003, (500, 2))])
    fit = bp.fit(bp.Points(places, [(0, 1), (0, 1)]), Kernel())
    np.testing.assert_allclose(fit.rate([[0.2, 0.2], [0.55, 0.5]]), 200, rtol=0.35)


def test_peaks_and_batches_are_not_bursts():
    batches = bp.Events(np.random.default_rng(0).random(40).repeat(12), (0, 1))
    peaks = bp.simulate.poisson(lambda t: 1000 * bp.simulate.shapes["spikes"](t), seed=0)
    assert [len(bp.fit(data, Kernel()).summary()) for data in (batches, peaks)] == [1, 1]


def test_the_band_opens_inside_a_gap():
    fit = bp.fit(simulate(20_000, window=[(0, 0.3), (0.7, 1)]), Kernel())
    band = fit.band([0.15, 0.5])
    assert band["lower"][1] < 20_000 * wave(0.5) < band["upper"][1]
    assert band["upper"][0] - band["lower"][0] < 8000


def test_datetimes_take_a_duration_and_the_fit_saves(tmp_path):
    events, start = simulate(200), pd.Timestamp("2024-01-01")
    dated = bp.Events(start + pd.to_timedelta(events.times, "D"), ("2024-01-01", "2024-01-02"))
    bp.fit(dated, Kernel("3h")).save(tmp_path / "fit.nc")
    found = bp.load(tmp_path / "fit.nc").band(start + pd.to_timedelta(T, "D"))
    np.testing.assert_allclose(found["upper"], bp.fit(events, Kernel(0.125)).band(T)["upper"], 1e-3)


def test_polygon_and_third_axis_are_edge_corrected():
    import shapely

    ring = shapely.Point(0, 0).buffer(1).difference(shapely.Point(0, 0).buffer(0.4))
    fit = bp.fit(bp.simulate.poisson(5000.0, ring, seed=0), Kernel(0.25))
    np.testing.assert_allclose(fit.rate([[0.99, 0], [0, 0.41]]), 5000, rtol=0.1)
    solid = bp.simulate.poisson(lambda x, y, z: 4000 * wave(z), [(0, 1)] * 3, seed=0)
    across, _, along = bp.fit(solid, Kernel()).summary()["estimate"]
    assert across > 3 * along


@pytest.mark.parametrize("times", [[], [0.3]])
def test_few_events(times):
    fit = bp.fit(bp.Events(times, (0, 2)), Kernel())
    count = fit.expected_count()
    assert float(count["estimate"]) == pytest.approx(len(times), abs=0.01)
    assert 3 < count["upper"] < 6
    assert fit.band()["upper"].min() > 0.5


@pytest.mark.parametrize("value", [0, -1.0, np.nan, "wide", (1, 2)])
def test_bad_bandwidths_are_refused(value):
    with pytest.raises(ValueError, match="bandwidth"):
        bp.fit(simulate(20), Kernel(value))
