"""Correlated events and an estimated noise: de Miranda and Morettin's (12), (13) and section 7."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespp as bp
from bayespp.estimators import Wavelet

AT = (np.arange(16) + 0.5) / 16


def clustered(rng, parents=100, size=4, sd=0.004, ndim=1):
    """Thomas's process, whose pair density is parents * size**2 times a normal curve."""
    centres = rng.uniform(-0.1, 1.1, (rng.poisson(parents * 1.2**ndim), ndim))
    places = centres.repeat(rng.poisson(size, len(centres)), axis=0)
    places += rng.normal(0, sd, places.shape)
    if ndim > 1:
        return bp.Points(places, [(0, 1)] * ndim, outside="drop")
    return bp.Events(places[:, 0], (0, 1), outside="drop")


def held(band, truth):
    return ((band["lower"] <= truth) & (truth <= band["upper"])).mean().item()


@pytest.mark.parametrize("scale", [0.3, 1e-3])
def test_a_given_density_adds_its_double_integral(scale):
    def within(width):
        return 2 * scale**2 * (width / scale + np.expm1(-width / scale))

    events = bp.Events.from_trials([[0.1, 0.2, 1.5], [0.7], [1.2]], (0, 2))
    method = Wavelet("haar", 0, 0, None, pair_density=lambda u, v: 50 * np.exp(-abs(u - v) / scale))
    fit, plain = bp.fit(events, method), bp.fit(events, Wavelet("haar", 0, 0, None))
    own, between = 50 * within(1) / 3, 50 * (within(2) / 2 - within(1)) / 3
    added = (fit.covariance() - plain.covariance()).values
    np.testing.assert_allclose(added, np.diag([own + between, own - between]), 0.01, 1e-9)
    assert fit.details["variance"].values == pytest.approx(np.diag(fit.covariance()))
    sequence = fit.inferential_sequence(0.5) - plain.inferential_sequence(0.5)
    assert sequence.values == pytest.approx([own, own / 9], rel=0.01)


def test_d4_has_the_stated_covariance_on_clustered_events():
    def density(u, v):
        return 100 * 4**2 * stats.norm.pdf(u - v, 0, 0.03 * np.sqrt(2))

    rng, plain = np.random.default_rng(0), Wavelet("D4", 0, 0, None, pair_density=None)
    rates = [bp.fit(clustered(rng, sd=0.03), plain).rate(AT).values for _ in range(150)]
    even = bp.Events((np.arange(400) + 0.5) / 400, (0, 1))
    fit = bp.fit(even, Wavelet("D4", 0, 0, None, pair_density=density), seed=0)
    assert (np.var(rates, axis=0) / fit.variance(AT).values).mean() == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(fit.draws(AT, seed=0).var("draw")[0], fit.variance(AT), rtol=0.25)


def test_clusters_widen_a_fixed_band_and_warn_of_a_sure_one():
    rng, covered, ratios = np.random.default_rng(1), [], []
    for _ in range(15):
        events = clustered(rng)
        fit = bp.fit(events, Wavelet("haar", 0, 3, None), seed=0)
        covered.append(held(fit.band(AT), 400))
        with pytest.warns(bp.DataWarning, match="uncorrelated"):
            fit.band(kind="sure")
        estimated = bp.fit(events, Wavelet("haar", 0, 3, None, pair_density="estimate"))
        ratios.append(float(estimated.variance(AT).mean() / (16 * 400)))
    assert "clusters" in fit.notes[0] and 0.88 < np.mean(covered) < 0.99
    assert np.mean(ratios) == pytest.approx(1 + 4 * 0.93, rel=0.25)


def test_clusters_in_the_plane():
    rng, method = np.random.default_rng(2), Wavelet("haar", 0, 1, None)
    fits = [bp.fit(clustered(rng, 200, 5, 0.01, 2), method, seed=0) for _ in range(4)]
    assert np.mean([held(fit.band(), 1000) for fit in fits]) > 0.85


@pytest.mark.parametrize("shape", ["flat", "smooth", "spikes"])
def test_a_poisson_process_with_gaps_has_no_clusters(shape):
    def rate(t):
        return 20_000 * bp.simulate.shapes[shape](t)

    events = bp.simulate.poisson(rate, [(0, 0.55), (0.61, 1)], seed=0)
    assert "clusters" not in " ".join(bp.fit(events, Wavelet("haar", 0, 3, None)).notes)


def test_a_few_sharp_peaks_are_not_clusters():
    means = 25 * bp.simulate.shapes["bumps"]((np.arange(4096) + 0.5) / 4096)
    fit = bp.fit(bp.Counts(np.random.default_rng(0).poisson(means)), Wavelet("haar", 0, 3, None))
    assert "clusters" not in " ".join(fit.notes)


def test_a_short_record_of_the_noise_adds_its_variance():
    counts, record = bp.Counts([900, 500]), bp.Counts([40], [7, 7.1])
    fit = bp.fit(counts, Wavelet("haar", 0, 0, None, noise=record), seed=0)
    known = bp.fit(counts, Wavelet("haar", 0, 0, None, noise=400), seed=0)
    assert fit.rate().values == pytest.approx([500, 100]) and "constant" in fit.notes[-1]
    assert fit.variance().values == pytest.approx(np.add([900, 500], 4000), rel=0.2)
    assert np.diag(fit.covariance()) == pytest.approx([8700, 700], rel=0.2)
    assert float(fit.band(0.5)["upper"]) == pytest.approx(500 + 1.96 * 70, abs=20)
    for sure in (
        (lambda f: f.band(0.5, kind="sure")),
        (lambda f: f.sure_coefficients().isel(basis=0)),
    ):
        assert sure(fit)["upper"] > sure(known)["upper"] + 300


def test_a_varying_noise_is_fitted_on_its_own_clock_and_the_band_covers():
    def noise(t):
        return 2000 + 1500 * np.sin(6 * t)

    def dated(events, first):
        start = pd.Timestamp("2024-03-01")
        window = start + pd.to_timedelta([first, 1], "D")
        return bp.Events(start + pd.to_timedelta(events.times, "D"), tuple(window))

    covered = []
    for seed in range(6):
        mixed = bp.simulate.poisson(lambda t: 20 * (300 + noise(t)), seed=seed)
        alone = bp.simulate.poisson(noise, (-0.5, 1), seed=50 + seed)
        mixed = dated(mixed, 0)._replace(fraction=20.0)  # watched twenty times as long
        fit = bp.fit(mixed, Wavelet("haar", 0, 2, None, noise=dated(alone, -0.5)), seed=0)
        covered.append(held(fit.band(), 300))
    assert np.mean(covered) > 0.88 and abs(fit.rate() - 300).max() < 500


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pair_density": "guess"}, "pair_density"),
        ({"pair_density": lambda u, v: u}, "symmetric"),
        ({"pair_density": "estimate"}, "lower `fine`"),
        ({"noise": bp.Counts([1], unit="hour")}, "unit"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        bp.fit(bp.Counts([3, 4], unit="day"), Wavelet("haar", 0, 0, None, **settings))
