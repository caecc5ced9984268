import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayespp as bp
from bayespp.estimators import Projection

T = np.linspace(0, 1, 41)


def wave(t):
    return 1 + 0.5 * np.cos(np.pi * t) + 0.3 * np.cos(3 * np.pi * t)


def simulate(n, seed=0, rate=wave, window=(0, 1), trials=1):
    return bp.simulate.poisson(lambda t: n * rate(t), window, trials=trials, bound=4 * n, seed=seed)


def dimension(fit):
    return int(fit.summary().loc["dimension", "estimate"])


def trigonometric(t, k):
    phase = 2 * np.pi * np.outer(t, np.arange(1, k + 1))
    return np.hstack([np.ones((len(t), 1)), np.sqrt(2) * np.cos(phase), np.sqrt(2) * np.sin(phase)])


def test_fixed_dimension_is_the_formula_of_section_3_1():
    events = simulate(30, trials=7)
    fit = bp.fit(events, Projection(4, periodic=True, nonnegative=False))
    expected = trigonometric(T, 4) @ trigonometric(events.times, 4).sum(axis=0) / 7
    np.testing.assert_allclose(fit.rate(T), expected, rtol=1e-8)


def test_printed_penalty_is_that_of_section_3_3():
    events = simulate(40, rate=bp.simulate.shapes["cyclic"], trials=20)
    level = len(events) / 20

    def criterion(k):
        coefficients = trigonometric(events.times, k).sum(axis=0) / 20
        return 12 * level * (2 * k + 1) / 20 - coefficients @ coefficients

    fit = bp.fit(events, Projection(penalty="theory", periodic=True))
    assert dimension(fit) == min(range(40), key=criterion) == 8


def test_oracle_dimension_is_the_theory_s():
    events = simulate(5000)
    fit = bp.fit(events, Projection(smoothness=1.5, periodic=True))
    assert dimension(fit) == bp.theory.oracle_dimension(len(events), 1.5)


@pytest.mark.parametrize("penalty", ["calibrated", "theory"])
def test_one_long_record_resolves_as_much_as_many_trials(penalty):
    trials = simulate(50, rate=bp.simulate.shapes["cyclic"], trials=100)
    many, one = (
        bp.fit(data, Projection(penalty=penalty))
        for data in (trials, bp.Events(trials.times, (0, 1)))
    )
    assert dimension(one) == dimension(many) >= 16
    np.testing.assert_allclose(one.rate(T), 100 * many.rate(T), atol=1e-6)


@pytest.mark.parametrize("origin, scale", [(1.7e9, 86400.0), (-5.0, 1e-6)])
def test_shifting_and_rescaling_time_changes_nothing(origin, scale):
    events = simulate(500)
    moved = bp.Events(origin + scale * events.times[::-1], (origin, origin + scale))
    first, second = bp.fit(events, Projection()), bp.fit(moved, Projection())
    at = origin + scale * T
    np.testing.assert_allclose(second.rate(at) * scale, first.rate(T), rtol=1e-5)
    np.testing.assert_allclose(second.band(at)["upper"] * scale, first.band(T)["upper"], rtol=1e-5)


def test_counts_in_wide_or_unequal_bins_give_the_rate_and_not_its_average():
    for edges in (np.linspace(0, 1, 7), np.array([0, 0.1, 0.35, 0.4, 0.6, 0.9, 1])):
        mass = edges + 0.5 * np.sin(np.pi * edges) / np.pi + 0.1 * np.sin(3 * np.pi * edges) / np.pi
        fit = bp.fit(bp.Counts(np.rint(1e8 * np.diff(mass)), edges), Projection(3))
        np.testing.assert_allclose(fit.rate(T) / 1e8, wave(T), rtol=2e-3)


def test_gaps_and_unequal_trials_leave_no_bias():
    rng = np.random.default_rng(0)
    windows = [[(0, 0.4), (0.5, 1)], (0, 0.3), (0.7, 1)]
    rates = []
    for _ in range(10):
        trials = [simulate(3000, rng, window=window).times for window in windows]
        rates.append(bp.fit(bp.Events.from_trials(trials, windows=windows), Projection()).rate(T))
    np.testing.assert_allclose(np.mean(rates, axis=0) / 3000, wave(T), atol=0.05)


def test_bands_of_a_fixed_dimension_cover_as_they_say():
    fits = [bp.fit(simulate(400, seed), Projection(3)) for seed in range(80)]
    truth = 400 * wave(T)

    def inside(band):
        return (band["lower"].values <= truth) & (truth <= band["upper"].values)

    assert 0.77 < np.mean([inside(fit.band(T, 0.8)) for fit in fits]) < 0.87
    assert np.mean([inside(fit.band(T, 0.8, simultaneous=True)).all() for fit in fits[:30]]) > 0.65
    sure = [fit.band(T, 0.8, kind="sure", bound=720) for fit in fits]
    assert all(inside(band).all() for band in sure)
    assert float((sure[0]["upper"] - sure[0]["lower"]).max()) < 800


def test_adaptive_dimension_is_near_the_best_and_its_band_covers():
    t, ratios, covered = (np.arange(500) + 0.5) / 500, [], []
    for name in ("smooth", "heavisine", "spikes"):
        shape = bp.simulate.shapes[name]
        samples = [bp.simulate.poisson(lambda t, f=shape: 1000 * f(t), seed=s) for s in range(8)]
        fits = [bp.fit(events, Projection(nonnegative=False)) for events in samples]
        waves = (
            np.cos(np.pi * np.outer(np.arange(150), t)) * np.where(np.arange(150), 2, 1)[:, None]
        )
        sums = [np.cos(np.pi * np.outer(np.arange(150), e.times)).sum(axis=1) for e in samples]
        fixed = np.cumsum(np.array(sums)[:, :, None] * waves, axis=1) - 1000 * shape(t)
        adaptive = np.mean([(fit.rate(t) - 1000 * shape(t)) ** 2 for fit in fits])
        ratios.append(adaptive / (fixed**2).mean(axis=(0, 2)).min())
        for band in (fit.band(t) for fit in fits):
            covered.append((band["lower"] <= 1000 * shape(t)) & (1000 * shape(t) <= band["upper"]))
    assert np.mean(ratios) < 1.5 and np.mean(covered) > 0.92


def test_cut_series_is_not_negative_and_keeps_the_count():
    events = bp.Events(np.random.default_rng(0).normal(0.5, 0.02, 400), (0, 1))
    assert bp.fit(events, Projection(10, nonnegative=False)).rate().min() < 0
    fit = bp.fit(events, Projection(10))
    count = fit.expected_count()
    assert fit.rate().min() == 0 and float(count["estimate"]) == pytest.approx(400, rel=1e-6)
    assert float(count["upper"]) == pytest.approx(400 + 1.96 * 20, abs=0.5)


def test_derivative():
    slope = bp.fit(simulate(200_000), Projection()).derivative()
    truth = -200_000 * np.pi * (0.5 * np.sin(np.pi * T) + 0.9 * np.sin(3 * np.pi * T))
    np.testing.assert_allclose(slope.rate(T), truth, atol=0.05 * np.abs(truth).max())
    band = bp.fit(simulate(20_000, rate=lambda t: 1 + t), Projection()).derivative().band(T)
    assert ((band["lower"] < 20_000) & (band["upper"] > 20_000)).mean() > 0.85


def test_overdispersed_counts_keep_a_flat_rate_flat():
    counts = np.random.default_rng(0).negative_binomial(25, 0.2, 1000)
    fit = bp.fit(bp.Counts(counts), Projection())
    assert dimension(fit) <= 3
    half = float(fit.expected_count()["upper"] - counts.sum())
    assert half == pytest.approx(1.96 * np.sqrt(5e5), rel=0.15)


def test_coal(coal):
    fit = bp.fit(coal, Projection())
    assert float(fit.expected_count(1852, 1885)["estimate"]) / 33 == pytest.approx(3.2, abs=0.2)
    assert float(fit.expected_count(1900, 1962)["estimate"]) / 62 == pytest.approx(0.9, abs=0.15)


@pytest.mark.parametrize("times", [[], [0.3]])
def test_few_events_give_a_flat_rate_and_an_open_band(times):
    fit = bp.fit(bp.Events(times, (0, 2)), Projection())
    np.testing.assert_allclose(fit.rate(), len(times) / 2, atol=1e-9)
    assert fit.band()["upper"].min() > 0.7


def test_no_matrix_of_events_by_frequencies():
    events = bp.Events(np.random.default_rng(0).random(200_000), (0, 1))
    tracemalloc.start()
    bp.fit(events, Projection(1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000 * 1000 * 8 / 10


def surface(x, y, z):
    return 4000 * (1 + 0.5 * np.cos(np.pi * x / 2) * np.cos(2 * np.pi * y)) * (1 + z)


def test_points_in_a_box_a_polygon_and_three_dimensions():
    import shapely

    holed = shapely.box(0, 0, 2, 1).difference(shapely.Point(1, 0.5).buffer(0.2))
    at = np.array([[0.2, 0.1, 0.5], [0.3, 0.5, 0.4], [1.7, 0.5, 0.6]])
    for window, ndim in ([(0, 2), (0, 1)], 2), (holed, 2), ([(0, 2), (0, 1), (0, 1)], 3):
        rate = (lambda x, y: surface(x, y, 0)) if ndim == 2 else surface
        points = bp.simulate.poisson(rate, window, seed=0)
        fit = bp.fit(points, Projection())
        np.testing.assert_allclose(fit.rate(at[:, :ndim]), rate(*at.T[:ndim]), rtol=0.2)
        assert float(fit.expected_count()["estimate"]) == pytest.approx(len(points), rel=0.01)


def test_a_long_series_in_space_has_the_variance_of_its_kernel():
    points = bp.simulate.poisson(20_000.0, [(0, 1), (0, 1)], seed=0)
    fit = bp.fit(points, Projection(40, nonnegative=False), seed=0)
    terms, band = fit.details.sizes["term"], fit.band()
    variance = float((((band["upper"] - band["lower"]) / 3.92) ** 2).mean())
    assert terms > 1024 and variance == pytest.approx(20_000 * terms, rel=0.08)


def test_saved_fit_keeps_its_bands_and_derivative(tmp_path):
    days = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(simulate(300).times, "D")
    fit = bp.fit(bp.Events(days, ("2024-03-01", "2024-03-02")), Projection(3))
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.band(kind="sure", bound=600).equals(fit.band(kind="sure", bound=600))
    assert loaded.derivative().band().equals(fit.derivative().band())


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Projection(-1), "dimension=-1"),
        (lambda: Projection(10**9), "whole number"),
        (lambda: Projection(3, penalty="theory"), "Give one"),
        (lambda: Projection(penalty="aic"), "penalty='aic'"),
        (lambda: bp.fit(bp.Counts([1, 2, 3]), Projection(3)), "Lower it"),
        (lambda: bp.fit(simulate(50), Projection()).band(kind="sure", bound=99), "fixed dimension"),
        (lambda: bp.fit(simulate(50), Projection(2)).band(kind="sure"), "bound="),
        (lambda: bp.fit(simulate(50), Projection()).rate(1.5), "does not forecast"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
