"""The functions that the default Wavelet chooses, and their prior. Nothing here is sampled."""

import numpy as np
import pytest

import bayespp as bp
from bayespp import models
from bayespp.models._reparam._pilot import Evidence
from bayespp.models._terms._wavelet._jumps import _dictionary
from bayespp.models._terms._wavelet._orthonormal import WaveletBasis
from bayespp.models._terms._wavelet._splines import SplineBasis, pyramid

T = (np.arange(512) + 0.5) / 512


def chosen(mean, seed=0):
    counts = np.random.default_rng(seed).poisson(mean)
    return models.Wavelet(overdispersion=False).plan(bp.Counts(counts)).bases["wavelet"]


def test_fine_splines_lie_only_where_the_data_ask():
    basis = chosen(20 + 200 * np.exp(-0.5 * ((T - 0.7) / 0.004) ** 2))
    fine = basis.tree.centres[basis.tree.depth >= 8]
    assert fine.size and np.mean(np.abs(fine - 0.7) < 0.1) > 0.8
    assert chosen(np.full(512, 20)).kept.size < 100


def test_jumps_are_found_at_their_places():
    basis = chosen(20 * np.exp(np.sin(5 * T)) * np.where((T > 0.2) & (T < 0.63), 3, 1))
    places = 1 - basis.jumps[:, : basis.n_jumps].mean(axis=0)
    assert places == pytest.approx([0.2, 0.63], abs=0.004)


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_rate_has_no_jumps(seed):
    assert chosen(10 * np.exp(np.sin(12 * T)), seed).n_jumps == 0


def test_a_fold_does_not_see_the_jumps_of_the_whole_data(monkeypatch):
    rng = np.random.default_rng(0)
    plan = models.Wavelet().plan(bp.Counts(rng.poisson(np.where(T < 0.4, 5, 40))))
    assert plan.bases["wavelet"].n_jumps == 1
    monkeypatch.setattr("bayespp.models._additive._log_rate._MOST_REFINEMENTS", 0)
    assert plan.on(bp.Counts(rng.poisson(np.full(512, 20)))).bases["wavelet"].n_jumps == 0


def test_the_prior_is_all_but_invariant_to_shifts():
    functions, tree = pyramid(256)
    covariance = (functions * 4.0**-tree.depth) @ functions.T
    covariance = covariance.toarray()
    for lag in (1, 5, 30):  # the variance of a change over this lag, wherever it starts
        variance = covariance.diagonal()[lag:] + covariance.diagonal()[:-lag]
        variance -= 2 * covariance.diagonal(lag)
        assert variance.std() < 0.25 * variance.mean()


def test_kin_share_their_scale_and_strangers_do_not():
    tree = pyramid(256).tree
    covariance = (tree.loadings @ tree.loadings.T).toarray()

    def at(depth, centre):
        return np.flatnonzero((tree.depth == depth) & (tree.centres == centre))[0]

    parent = at(6, 0.25)
    assert covariance[parent, at(7, 0.25)] > 3 * covariance[parent, at(7, 0.75)]


def test_the_scales_estimate_is_a_minimum_of_its_loss():
    tree, rng = pyramid(32).tree, np.random.default_rng(0)
    estimate = rng.normal(0, 2**-tree.depth)
    evidence = Evidence(estimate, np.full(estimate.size, 900.0), np.full(estimate.size, 0.1))
    best = tree.estimate(evidence.deviance_and_gradient)

    def loss(point):
        return evidence.deviance(tree._scales(point)[0]) + point @ point

    assert best.loss == pytest.approx(loss(best.point))
    for step in 0.2 * np.eye(best.point.size):
        assert min(loss(best.point + step), loss(best.point - step)) > best.loss


def test_each_step_has_its_wavelet_coefficients():
    dictionary = _dictionary(100)
    steps = np.clip(np.arange(100) + 1 - np.arange(400)[:, None] / 4, 0, 1)
    rebuilt = dictionary.steps @ dictionary.functions.T
    assert np.abs(rebuilt - (steps - steps.mean(axis=1, keepdims=True))).max() < 1e-6


@pytest.mark.parametrize(
    "settings",
    [{"wavelet": "sym4"}, {"prior": "horseshoe"}, {"resolution": 6}, {"priors": {"local": 1}}],
)
def test_naming_any_part_of_an_orthonormal_basis_selects_one(settings):
    counts = bp.Counts(np.full(64, 3))
    assert isinstance(models.Wavelet(**settings).plan(counts).bases["wavelet"], WaveletBasis)
    assert isinstance(models.Wavelet().plan(counts).bases["wavelet"], SplineBasis)


@pytest.mark.parametrize("n", [1, 2, 3, 11, 33, 45, 46])
def test_any_number_of_bins_has_functions_enough(n):
    counts = np.where(np.arange(n) == n // 2, 4000, 100)
    plan = models.Wavelet(overdispersion=False).plan(bp.Counts(counts))
    assert plan.pilot.weights == pytest.approx(counts, rel=0.15)


def test_a_faint_steady_oscillation_gets_a_wave_and_a_flat_rate_none():
    (wave,) = chosen(0.8 * (1 + 0.7 * np.sin(2 * np.pi * 17.3 * T)), 0).waves
    assert wave.cycles == pytest.approx(17.3, abs=0.3)
    assert not chosen(np.full(T.size, 0.8), 0).waves


def test_a_rate_that_switches_often_gets_all_its_jumps_and_no_wave():
    on = (6.3 * T + 0.2) % 1 < 0.4
    basis = chosen(np.where(on, 7000, 300) / T.size)
    assert not basis.waves
    found, true = 1 - basis.jumps[:, : basis.n_jumps].mean(axis=0), T[1:][np.diff(on)]
    assert np.abs(found[:, None] - true).min(axis=0).max() < 0.01
    assert found.size <= true.size + 3


def test_the_partition_finds_steps_under_uneven_exposure():
    from bayespp.models._terms._wavelet._jumps import partition

    exposure, rate = np.tile([1.0, 9.0], 50), np.repeat([5.0, 20.0, 2.0], [30, 45, 25])
    curve = np.linspace(1, 3, 100)  # any pilot gives the same
    weights = exposure * np.exp(curve)
    assert (partition(curve, exposure * rate - weights, weights) / 4).tolist() == [30, 75]
