"""Each smoother against an independent calculation, and the laws that all of them obey."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import bayespp as bp
from bayespp._numerics._compiled import log_gamma
from bayespp.smoothers._changes._partition import Cuts, Prior
from bayespp.smoothers._core import _lognormal
from bayespp.smoothers._core._walk import _START, Walk, _noise
from bayespp.smoothers._temporal import _tree, _tree_messages
from bayespp.smoothers._temporal._tree_messages import STATES, Tree
from bayespp.smoothers._temporal._wiener import _shrink

pytestmark = pytest.mark.filterwarnings("ignore:The rate has a cycle")
S = bp.smoothers
METHODS = [
    S.Polynomial(),
    S.RandomWalk(1),
    S.RandomWalk(3),
    S.RandomWalk(adaptive=True),
    S.HaarTree(),
    S.ChangePoints(),
    S.WaveletWiener(),
    S.Seasonal(25),
    S.Stack(),
]
T = np.arange(200) + 0.5
RATE = 12 + 5 * np.sin(2 * np.pi * T / 25) + 10 * (T > 120)
every_method = pytest.mark.parametrize("method", METHODS, ids=repr)


def test_log_gamma():
    x = np.geomspace(1e-6, 1e6, 50)
    np.testing.assert_allclose([log_gamma(v) for v in x], special.gammaln(x), 1e-12, 2e-8)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_walk_matches_a_dense_laplace_approximation(order, make_series, rng):
    n, width = 30, 0.15
    exposure = rng.uniform(0.5, 2, n) * (np.arange(n) % 11 != 5)
    series = make_series(rng.poisson(exposure * np.linspace(20, 60, n)), exposure)
    walk = Walk(series, order, series.steps)
    evidence, mode = walk.solve(np.ones(n), width, np.zeros(n))

    # The level as a linear function of the first state and of each step.
    noise = _noise(order, walk.steps, width, series.total)
    state = np.hstack([np.diag(np.sqrt(_START * (np.arange(3) < order))), np.zeros((3, n))])
    root = []
    for t, h in enumerate(walk.steps):
        root.append(state[0])
        state = (np.eye(3) + h * np.eye(3, k=1)) @ state
        state[:, 3 + t] += np.sqrt(noise[t])
    root, y, e = np.array(root), series.padded_counts, walk.expected

    def hessian(z):
        return (root.T * (e * np.exp(root @ z))) @ root + np.eye(z.size)

    best = optimize.minimize(
        lambda z: z @ z / 2 - y @ root @ z + e @ np.exp(root @ z),
        np.zeros(n + 3),
        jac=lambda z: z - (y - e * np.exp(root @ z)) @ root,
        hess=hessian,
        method="trust-exact",
    )
    np.testing.assert_allclose(mode, root @ best.x, atol=2e-3)
    dense = np.diag(root @ np.linalg.solve(hessian(best.x), root.T))
    np.testing.assert_allclose(walk.variance(), dense, rtol=0.06)
    assert evidence == pytest.approx(-best.fun - np.linalg.slogdet(hessian(best.x))[1] / 2, abs=0.1)


def test_change_points_match_a_sum_over_all_partitions(make_series):
    series = make_series([9, 11, 4, 0, 2, 1, 7, 12], np.array([1, 1, 0.5, 0, 1, 2, 1, 1]))
    cuts, shape = Cuts(series, 16), 2.0
    odds, y, e = 1.5 * cuts.hazard, series.counts, series.exposure * series.mean_rate
    weights, rates, choices = [], [], list(itertools.product([0, 1], repeat=7))
    for cut in choices:
        piece = np.cumsum([0, *cut])
        a, b = shape + np.bincount(piece, y), shape + np.bincount(piece, e)
        logs = special.gammaln(a) - a * np.log(b) + shape * np.log(shape) - special.gammaln(shape)
        weights.append(np.exp(logs.sum()) * np.prod(odds[1:] ** cut / (1 + odds[1:])))
        rates.append((a / b)[piece])
    evidence, curve, _ = cuts.solve(Prior(1.5, shape, shape))
    assert evidence == pytest.approx(np.log(np.sum(weights)), abs=1e-5)
    np.testing.assert_allclose(curve.probability[1:-1], np.average(choices, 0, weights), 1e-4)
    mean = np.average(rates, 0, weights)
    np.testing.assert_allclose(curve.level / curve.level[0], mean / mean[0], 1e-4)


def test_pruning_changes_little(rng):
    data = bp.Counts(rng.poisson(RATE))
    exact, pruned = (bp.fit(data, S.ChangePoints(expected=10, candidates=k)) for k in (256, 24))
    np.testing.assert_allclose(pruned.rate(), exact.rate(), rtol=0.05)


def test_tree_likelihood_is_beta_binomial():
    counts, expected = np.array([7.0, 2, 0, 30]), np.array([3.0, 6, 1, 10])
    tree = Tree(counts, expected)
    for node in (1, 2, 3):
        left, total = counts[node - 1], counts[node - 1 : node + 1].sum()
        p = expected[node - 1] / expected[node - 1 : node + 1].sum()
        a = tree.strengths[0] / 2
        law = [
            stats.binom.pmf(left, total, p),
            *stats.betabinom.pmf(left, total, a / (1 - p), a / p),
        ]
        np.testing.assert_allclose(tree.likelihood[:, node], law / np.max(law), rtol=1e-4)


def test_tree_moments_match_its_draws(rng):
    expected = rng.uniform(2, 6, 13) * (np.arange(13) != 4)
    tree = Tree(rng.poisson(expected * np.linspace(0.3, 2, 13)), expected)
    tree.ascend(rng.dirichlet(np.ones(STATES), (tree.levels, STATES)))
    draws, seen = tree.draw(40_000, rng), expected > 0
    mean, square = tree.moments(2)
    np.testing.assert_allclose(draws.mean(axis=0)[seen], mean[seen], rtol=0.015)
    np.testing.assert_allclose((draws**2).mean(axis=0)[seen], square[seen], rtol=0.04)
    assert tree.moves()[0].sum() == pytest.approx(14 / 2, rel=1e-4)


def test_polynomial_matches_a_glm(rng):
    counts, design = rng.poisson(50 * np.exp(T / 100)), sm.add_constant(T)
    glm = sm.GLM(counts, design, sm.families.Poisson()).fit().get_prediction(design)
    fit = bp.fit(bp.Counts(counts), S.Polynomial(1))
    np.testing.assert_allclose(fit.rate(), glm.predicted_mean, rtol=1e-3)
    np.testing.assert_allclose(fit.band().to_dataarray().T, glm.conf_int(), rtol=1e-3)


def test_a_constant_rate_has_the_gamma_posterior():
    band = bp.fit(bp.Events(np.arange(40.0) ** 1.1, (0, 60)), S.Polynomial(0)).band(30)
    exact = stats.gamma.ppf([0.025, 0.975], 40 + 2 / 3) / 60
    np.testing.assert_allclose(band.to_dataarray(), exact, rtol=0.01)


@every_method
def test_draws_agree_with_the_rate_and_band(method, rng):
    fit = bp.fit(bp.Counts(rng.poisson(RATE)), method, seed=0)
    draws, band = fit.draws(n=2000, seed=0).values[0], fit.band()
    np.testing.assert_allclose(draws.mean(axis=0), fit.rate(), rtol=0.03)
    inside = (band["lower"].values <= draws) & (draws <= band["upper"].values)
    assert 0.935 < inside.mean() < 0.97
    total = draws.sum(axis=1)
    assert total.var() == pytest.approx(total.mean(), rel=0.12)


@every_method
def test_exposure_and_trials_set_the_scale(method, rng):
    exposure = rng.uniform(0.5, 3, (3, T.size))
    counts = rng.poisson(RATE * exposure).astype(float)
    counts[:, 50:60] = np.nan
    fit = bp.fit(bp.Counts(counts, exposure=exposure), method, seed=0)
    fitted = (fit.rate(T).values * exposure)[~np.isnan(counts)].sum()
    assert fitted == pytest.approx(np.nansum(counts), rel=1e-3)
    assert np.abs(fit.rate(T) / RATE - 1).mean() < (
        0.3 if isinstance(method, S.Polynomial) else 0.1
    )


@pytest.mark.parametrize("method", [m for m in METHODS if not isinstance(m, S.Seasonal)], ids=repr)
def test_shifting_and_stretching_time_changes_only_the_unit(method, rng):
    counts, edges = rng.poisson(RATE), np.arange(201.0)
    plain = bp.fit(bp.Counts(counts, edges), method, seed=0).rate(T)
    moved = bp.fit(bp.Counts(counts, 1e6 + edges / 8), method, seed=0).rate(1e6 + T / 8)
    np.testing.assert_allclose(moved / 8, plain, rtol=1e-3)


@every_method
def test_after_no_events_the_upper_limit_is_about_three(method):
    count = bp.fit(bp.Events([], (0, 100)), method, seed=0).expected_count()
    assert count["lower"] < 0.05 and 2.7 < count["upper"] < 3.3


@every_method
def test_the_band_widens_inside_a_gap(method, rng):
    times = rng.uniform(0, 100, 3000)
    data = bp.Events(times, [(0, 40), (60, 100)], outside="drop")
    band = bp.fit(data, method, seed=0).band([20, 50, 80])
    before, inside, after = (band["upper"] - band["lower"]).values
    assert inside > 1.3 * max(before, after)
    assert band["lower"][1] < 30 < band["upper"][1]


@every_method
def test_a_fit_survives_saving(method, rng, tmp_path):
    fit = bp.fit(bp.Counts(rng.poisson(RATE[::4])), method, seed=0)
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.band().equals(fit.band())
    assert loaded.draws(n=20, seed=1).equals(fit.draws(n=20, seed=1))


@pytest.mark.parametrize(
    "counts",
    [[5], [0, 0], [0] * 50 + [10**9] + [0] * 50, [10**12] * 30, [10**6] * 40 + [0] * 40],
    ids=["one bin", "two empty", "spike", "huge", "cliff"],
)
@every_method
def test_extreme_counts(method, counts):
    fit = bp.fit(bp.Counts(counts), method, seed=0)
    band = fit.band()
    assert np.isfinite(band.to_dataarray()).all() and np.isfinite(fit.draws(n=20, seed=0)).all()
    assert (band["lower"] <= band["upper"]).all()
    assert float(fit.rate().sum()) == pytest.approx(sum(counts), rel=1e-6, abs=2)


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: S.RandomWalk(4), "order"),
        (lambda: S.RandomWalk(adaptive="yes"), "adaptive"),
        (lambda: S.ChangePoints(expected=0), "expected"),
        (lambda: S.Polynomial(-1), "max_degree"),
        (lambda: S.WaveletWiener("bior2.2"), "orthogonal"),
        (lambda: S.Seasonal(-7), "period"),
        (lambda: S.Seasonal(trend=3), "trend"),
        (lambda: S.Stack([]), "methods"),
        (lambda: S.Stack([S.HaarTree]), "class"),
        (lambda: S.Stack(holdout="rows"), "holdout"),
    ],
)
def test_bad_settings_are_refused(make, word):
    with pytest.raises(ValueError, match=word):
        make()


def test_a_tree_in_blocks_is_the_whole_tree(monkeypatch, make_series, rng):
    for module in (_tree, _tree_messages):
        monkeypatch.setattr(module, "MAX_LEVELS", 4)
    series = make_series(rng.poisson(RATE))
    whole = S.HaarTree().smooth(series)
    monkeypatch.setattr(_tree, "_BLOCK", 32)
    mean, square = _tree._moments_by_block(series, whole.transitions, 2)
    np.testing.assert_allclose(mean / mean[0], whole.level / whole.level[0], rtol=1e-4)
    assert (square > mean**2).all()
    np.testing.assert_allclose(S.HaarTree().smooth(series).level, whole.level, rtol=0.1)


def test_a_long_series_is_averaged_in_blocks_to_the_same_result(monkeypatch, make_series, rng):
    counts = rng.poisson(RATE)
    whole = S.RandomWalk().smooth(make_series(counts))
    monkeypatch.setattr(_lognormal, "_BLOCK", 64)
    blocks = S.RandomWalk().smooth(make_series(counts))
    np.testing.assert_allclose([blocks.level, blocks.variance], [whole.level, whole.variance])


def test_wavelets_have_the_estimators_names(rng):
    data = bp.Counts(rng.poisson(RATE))
    d4, db2, haar = (bp.fit(data, S.WaveletWiener(name)).rate() for name in ("D4", "db2", "Haar"))
    assert d4.equals(db2) and not d4.equals(haar)


def test_wiener_keeps_what_its_pilot_shows_and_drops_the_rest(rng):
    signal, noise = 20 + 5 * np.sin(T / 3), rng.normal(0, 0.5, T.size)
    for variance in (np.full(T.size, 0.25), np.linspace(0.249, 0.251, T.size)):
        assert np.var(_shrink(signal + noise, signal, variance, "sym6") - signal) < 0.4 * 0.25
        assert np.var(_shrink(20 + noise, np.full(T.size, 20.0), variance, "sym6")) < 0.02 * 0.25
