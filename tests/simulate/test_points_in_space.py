import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import bayespp as bp

UNIT = [(0, 1), (0, 1)]


def test_points_follow_the_rate():
    points = bp.simulate.points(lambda x, y: 6000 * x * y**2, [(0, 2), (0, 1)], seed=0)
    assert abs(len(points) - 4000) < 4 * np.sqrt(4000)
    assert stats.kstest((points.xy[:, 0] / 2) ** 2, "uniform").pvalue > 0.01
    assert stats.kstest(points.xy[:, 1] ** 3, "uniform").pvalue > 0.01


def test_counts_in_a_polygon_are_poisson():
    ring = shapely.Point(0, 0).buffer(1).difference(shapely.Point(0, 0).buffer(0.5))
    cells = bp.simulate.points(5000, ring, seed=0).cells(900)
    due = 5000 * cells.exposure[cells.exposure > 1e-3]
    pearson = ((cells.counts[cells.exposure > 1e-3] - due) ** 2 / due).sum()
    assert 0.005 < stats.chi2.sf(pearson, due.size) < 0.995


def test_every_way_to_write_a_rate_gives_the_same_points():
    raster = xr.DataArray([[50.0, 50], [400, 400]], {"x": [0.25, 0.75], "y": [0.25, 0.75]})
    rates = [
        lambda x, y: np.where(x > 0.5, 400, 50),
        lambda rows: np.where(rows[:, 0] > 0.5, 400, 50),
        lambda x, y: 400 if x > 0.5 else 50,
        raster,
    ]
    first, *others = (bp.simulate.poisson(rate, UNIT, bound=400, seed=1).xy for rate in rates)
    for other in others:
        np.testing.assert_array_equal(other, first)


def test_space_and_datetimes():
    window = [*UNIT, ("2024-01-01", "2024-01-11")]
    points = bp.simulate.poisson(lambda x, y, t: 100 * (t.day > 5), window, seed=0)
    assert points.to_frame()["time"].dt.day.min() == 6
    assert 420 < len(points) < 580


def test_separate_ranges_stay_a_window_in_time():
    assert isinstance(bp.simulate.poisson(5, [(0, 1), (2, 3)], seed=0), bp.Events)


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (lambda x, y: x - 0.5, {}, "at least 0"),
        (lambda x, y, z: x, {}, "takes 3 arguments"),
        (lambda x, y: 900 * x, {"bound": 100}, "above bound"),
        (1e12, {}, "over the limit"),
        (5, {"trials": 2}, "no trials"),
    ],
)
def test_refusals(rate, options, message):
    with pytest.raises(ValueError, match=message):
        bp.simulate.poisson(rate, UNIT, seed=0, **options)
