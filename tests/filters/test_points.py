"""Krickeberg's filtering in the plane, on simulated Cox processes."""

import numpy as np
import pytest
import shapely
from scipy import stats

import bayespp as bp
from bayespp.filters import BestLinear, ExponentialCovariance, GammaPoisson, Importance

BOX = [(0, 2), (0, 1)]
AT = np.array([[0.2, 0.3], [1.03, 0.52], [1.7, 0.8]])
TRIANGLE = shapely.Polygon([(0, 0), (2, 0), (0, 1)])


def plane(rng):
    """A level and two slopes: a covariance of rank three, which the tests know."""
    level, along, across = rng.uniform([30, -12, -20], [70, 12, 20])
    return lambda x, y: level + along * (x - 1) + across * (y - 0.5)


def plane_covariance(p, q):
    return (40**2 + ((p - [1, 0.5]) * (q - [1, 0.5])) @ [24**2, 40**2]) / 12


def test_three_filters_agree_on_a_gamma_level_in_a_polygon():
    points = bp.simulate.points(30, TRIANGLE, seed=0)
    law = stats.gamma(8 + len(points), scale=1 / 1.4)
    exact = bp.fit(points, GammaPoisson(8, 0.4))
    assert exact.band(AT[0]).to_dataarray().values == pytest.approx(law.interval(0.95))
    corner = exact.expected_count([(0, 1), (0, 0.5)])
    assert float(corner["upper"]) == pytest.approx(law.ppf(0.975) / 2)
    assert GammaPoisson(8, 0.4).predictive(points, 3).var() == pytest.approx(
        3 * law.mean() + 9 * law.var()
    )
    linear = bp.fit(points, BestLinear(20, 50, bins=50))
    assert linear.rate(AT).values == pytest.approx(law.mean())
    assert float(linear.details["risk"].mean()) == pytest.approx(20 / 1.4)
    sampled = bp.fit(points, Importance(stats.gamma(8, scale=2.5)), seed=0)
    assert sampled.band(AT[0]).to_dataarray().values == pytest.approx(law.interval(0.95), rel=0.04)


def test_listed_surfaces_get_the_weights_of_3_3():
    points = bp.Points([(0.2, 0.1), (1.5, 0.2), (0.9, 0.5)], TRIANGLE)
    fit = bp.fit(points, Importance([2.0, lambda x, y: 6 * x], weights=[1, 3], bins=5000))
    weights = np.array([2**3 * np.exp(-2), 3 * 6**3 * 0.2 * 1.5 * 0.9 * np.exp(-4)]) / 4
    assert float(fit.details["log_evidence"]) == pytest.approx(np.log(weights.sum()), abs=0.01)
    assert float(fit.rate([0.9, 0.1])) == pytest.approx(weights @ [2, 5.4] / weights.sum(), 0.01)
    assert fit.expected_count().to_dataarray().values[1:] == pytest.approx([2, 4], rel=0.01)


@pytest.mark.filterwarnings("ignore:The effective sample size")
def test_risks_and_bands_are_right_on_a_cox_process():
    rng, rows = np.random.default_rng(0), []
    linear = BestLinear(50, plane_covariance, bins=32)
    prior = Importance([plane(rng) for _ in range(300)], bins=32)
    for run in range(100):
        rate = plane(rng)
        points, truth = bp.simulate.points(rate, BOX, bound=100, seed=rng), rate(*AT.T)
        found = linear.solve(points, AT)
        rows.append([(found["estimate"] - truth) ** 2 / found["risk"], np.full(3, np.nan)])
        if run < 25:
            lower, upper = bp.fit(points, prior).band(AT, 0.8).to_dataarray().values
            rows[-1][1] = (lower < truth) & (truth < upper)
    squared, covered = np.nanmean(rows, axis=(0, 2))
    assert squared == pytest.approx(1, abs=0.25) and 0.63 < covered < 0.93
    whole = linear.solve(points, weight=lambda x, y: 1)
    count = bp.fit(points, linear).expected_count()
    assert float(whole["estimate"]) == pytest.approx(float(count["estimate"]))
    assert float(whole["risk"]) == pytest.approx(1 / (12 / 80**2 + 1 / 100))


def test_an_exponential_covariance_is_learned_and_its_band_covers(tmp_path):
    rng, side = np.random.default_rng(1), (np.arange(30) + 0.5) / 30
    places = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)
    fading = np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / 0.12)
    rate = (8000 + 2000 * np.linalg.cholesky(fading) @ rng.standard_normal(900)).clip(min=0)
    xy = places.repeat(rng.poisson(rate / 900), axis=0)
    points = bp.Points(xy + rng.uniform(-0.5, 0.5, xy.shape) / 30, [(0, 1), (0, 1)])
    bp.fit(points, BestLinear(bins=225)).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    learned = fit.summary()["estimate"]
    assert 0.5 < learned["variance"] / 2000**2 < 2 and 0.05 < learned["range"] < 0.3
    band = fit.band(places)
    assert 0.9 < np.mean((band["lower"] < rate) & (rate < band["upper"])) < 0.99
    assert np.std(fit.rate(places) - rate) < 0.75 * rate.std()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: bp.fit(p, GammaPoisson(1, 1, half_life=1)), "half_life"),
        (lambda p: bp.track(p, GammaPoisson(1, 1)), "time alone"),
        (lambda p: bp.fit(p, Importance([0.0, lambda x, y: 0 * x])), "Every rate"),
        (lambda p: bp.fit(p, BestLinear(1, lambda s, t: np.exp(-abs(s - t)))), "last axis"),
        (lambda p: bp.fit(p, BestLinear(1, ExponentialCovariance(1, "1D"))), "timescale"),
        (lambda p: bp.fit(p, BestLinear()), "too narrow"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(bp.Points(AT, BOX))
