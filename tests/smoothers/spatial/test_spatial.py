import pickle

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import bayespp as bp
from bayespp.data._grid import cell_centres
from bayespp.smoothers._spatial._matern import Cosines
from bayespp.smoothers._spatial._members import SpatialMatern, spatial_members
from bayespp.smoothers._stack._weighing import HeldOut, outclassed

UNIT = [(0, 1), (0, 1)]
PLACES = cell_centres((np.linspace(0, 1, 41),) * 2)
SURFACES = {
    "polynomial": lambda x, y: 900 * np.exp(2 * x - y),
    "two regions": lambda x, y: 600 + 3000 * (np.hypot(x - 0.5, y - 0.5) < 0.3),
    "peaks": lambda x, y: 900 + 60_000 * np.exp(-((x - 0.6) ** 2 + (y - 0.3) ** 2) / 0.003),
}


@pytest.fixture(scope="module")
def ring():
    window = shapely.Point(0, 0).buffer(1).difference(shapely.Point(0.2, 0).buffer(0.4))
    return bp.fit(bp.simulate.points(lambda x, y: 100 + 300 * (y > 0), window, seed=0), seed=0)


def best_kernel_error(points, truth):
    """The least error that any bandwidth gives an edge-corrected Gaussian kernel."""
    squares = ((PLACES[:, None] - points.xy) ** 2).sum(axis=2)
    errors = []
    for h in np.geomspace(0.01, 0.3, 12):
        inside = (stats.norm.cdf((1 - PLACES) / h) - stats.norm.cdf(-PLACES / h)).prod(axis=1)
        rate = np.exp(-squares / (2 * h * h)).sum(axis=1) / (2 * np.pi * h * h * inside)
        errors.append(((rate - truth) ** 2).mean())
    return min(errors)


@pytest.mark.parametrize("name", SURFACES)
def test_the_default_beats_the_best_kernel_and_covers_the_truth(name):
    points, truth = bp.simulate.points(SURFACES[name], UNIT, seed=0), SURFACES[name](*PLACES.T)
    fit = bp.fit(points, seed=0)
    band = fit.band(PLACES)
    assert ((fit.rate(PLACES) - truth) ** 2).mean() < 0.75 * best_kernel_error(points, truth)
    assert ((band["lower"] < truth) & (truth < band["upper"])).mean() > 0.9


def test_the_edge_of_an_odd_window_is_not_biased(ring):
    angles = np.linspace(0.5, np.pi - 0.5, 30)
    rim = 0.99 * np.c_[np.cos(angles), np.sin(angles)]
    assert float(ring.rate(rim).mean()) == pytest.approx(400, rel=0.15)
    assert float(ring.rate(-rim).mean()) == pytest.approx(100, rel=0.25)


def test_the_map_has_equal_cells():
    rate = bp.fit(bp.simulate.points(2500, UNIT, seed=0), seed=0).rate()
    assert np.ptp(np.diff(rate["x"])) < 1e-12


def test_the_total_has_its_gamma_law(ring):
    law = stats.gamma(len(ring.data) + 0.5)
    count = ring.expected_count().to_dataarray().values
    assert count == pytest.approx([law.mean(), *law.interval(0.95)], rel=0.006)


def test_draws_have_the_moments_of_the_bands(ring):
    places, weights = ring.domain.quadrature([(-0.7, -0.3), (-0.2, 0.6)], None)
    member = ring.curve.members[1]
    draws = member.draws(places, 1500, np.random.default_rng(0))
    mean, variance = member.moments(places)
    np.testing.assert_allclose(draws.mean(axis=0), mean, rtol=0.03)
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=0.25)
    total, spread = member.total_moments(places, weights)
    assert (draws @ weights).mean() == pytest.approx(total, rel=0.01)
    assert (draws @ weights).var() == pytest.approx(spread, rel=0.15)


def test_saving_and_pickling_keep_the_fit(ring, tmp_path):
    ring.save(tmp_path / "fit.nc")
    for other in (bp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(ring))):
        xr.testing.assert_identical(other.band(), ring.band())
        xr.testing.assert_identical(other.draws(n=2, seed=0), ring.draws(n=2, seed=0))


def test_order_origin_and_unit_do_not_matter():
    points = bp.simulate.points(lambda x, y: 500 * x, UNIT, seed=0)
    corner = np.array([5e5, 4e6])
    moved = bp.Points(corner + 1000 * points.xy[::-1], np.c_[corner, corner + 1000])
    rates = [bp.fit(pattern, seed=0).rate().values for pattern in (points, moved)]
    np.testing.assert_allclose(1e6 * rates[1], rates[0], rtol=1e-3)


def test_every_member_gives_a_fold_the_rate_of_the_whole():
    rng = np.random.default_rng(0)
    points = bp.simulate.points(2000, UNIT, seed=0)
    axes = points.grid(1024)
    folds = points.deal(2, rng)[0][0], points._keep_cells(axes, rng.random(1024) < 0.7)
    for name, member in spatial_members(points).items():
        for fold in folds:
            assert float(member.fit(fold, rng).rate().mean()) == pytest.approx(2000, 0.1), name


@pytest.mark.parametrize("xy", [[], [(0.3, 0.3)], [(0.3, 0.3)] * 40], ids=["none", "one", "tied"])
def test_degenerate_patterns_keep_their_total(xy):
    fit = bp.fit(bp.Points(xy, UNIT), seed=0)
    assert float(fit.expected_count()["estimate"]) == pytest.approx(len(xy) + 0.5)
    assert np.isfinite(fit.band().to_dataarray()).all()


def test_batches_widen_the_band_and_make_no_peaks():
    xy = np.repeat(np.random.default_rng(0).random((200, 2)), 5, axis=0)
    fit = bp.fit(bp.Points(xy, UNIT), seed=0)
    count = fit.expected_count()
    assert float(count["upper"] - count["lower"]) == pytest.approx(3.92 * 5 * 200**0.5, rel=0.2)
    assert float(fit.rate().max()) < 1500
    assert "batches" in fit.notes[0]


def test_three_dimensions():
    def rate(x, y, z):
        return 100 + 1500 * x * (z > 1)

    fit = bp.fit(bp.simulate.points(rate, [*UNIT, (0, 2)], seed=0), seed=0)
    places = np.array([(0.8, 0.5, 1.6), (0.8, 0.5, 0.4)])
    assert fit.rate(places).values == pytest.approx(rate(*places.T), rel=0.3)


def test_the_cosine_shortcuts_match_the_explicit_basis():
    rng = np.random.default_rng(0)
    basis = Cosines([np.linspace(0, 1, 7), np.linspace(0, 1, 5)], 12)
    design = np.array([basis.field(unit).ravel() for unit in np.eye(12)])
    weights = rng.random((7, 5))
    gram = design * weights.ravel() @ design.T
    np.testing.assert_allclose(basis.gram(weights), np.tril(gram), atol=1e-12)
    np.testing.assert_allclose(basis.variance(gram).ravel(), (gram @ design * design).sum(axis=0))


def test_methods_say_what_they_are_for():
    with pytest.raises(ValueError, match="time alone"):
        bp.fit(bp.Points([], UNIT), bp.smoothers.RandomWalk())
    with pytest.raises(ValueError, match="takes Points"):
        bp.fit(bp.Counts([1]), SpatialMatern(100))


def test_every_member_follows_a_rate_that_varies():
    rate = SURFACES["two regions"]
    points, truth = bp.simulate.points(rate, UNIT, seed=1), rate(*PLACES.T)
    for name, member in spatial_members(points).items():
        error = ((member.fit(points).rate(PLACES) - truth) ** 2).mean()
        assert error < 0.4 * truth.var(), name


def test_a_member_is_dropped_only_if_it_is_both_far_worse_and_idle():
    rng = np.random.default_rng(0)
    truth = np.repeat([2.0, 20.0], 200)
    high, low = truth * np.resize([1.6, 0.4], 400), truth * np.resize([0.4, 1.6], 400)
    rates = np.array([high, low, truth[::-1], truth * 1.02])
    fold = HeldOut(rng.poisson(truth), np.ones(400), rates)
    assert outclassed([fold._replace(rates=rates[:3])], np.full(3, 0.03)).tolist() == [0, 0, 1]
    assert not outclassed([fold], np.full(4, 0.03))[3]
