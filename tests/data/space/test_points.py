import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import bayespp as bp
from bayespp.data._space._covariates import read_covariates

UNIT = [(0, 1), (0, 1)]
RING = shapely.box(0, 0, 4, 4).difference(shapely.box(1, 1, 3, 3))


def star(rng, centre):
    """A random polygon with a hole, and an island beside it."""
    angles = np.linspace(0, 2 * np.pi, 24)[:-1] + rng.uniform(0, 0.2, 23)
    corners = rng.uniform(0.5, 1, (23, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    main = shapely.Polygon(centre + corners).difference(shapely.Point(centre).buffer(0.3))
    return main.union(shapely.Point(centre + 1.2).buffer(0.2))


@pytest.mark.parametrize("seed", range(4))
def test_cell_areas_are_those_of_shapely(seed):
    rng = np.random.default_rng(seed)
    centre = np.array([5e5, 4e6]) * (seed % 2)
    polygon = star(rng, centre)
    x, y = (c + np.sort(rng.uniform(-1.2, 1.5, 14)) for c in centre)
    boxes = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:])
    points = bp.Points([], polygon)
    expected = shapely.area(shapely.intersection(boxes, polygon))
    np.testing.assert_allclose(points.cells((x, y)).exposure, expected, atol=1e-9)
    assert points.area == pytest.approx(polygon.area)


def test_points_on_a_boundary_are_counted_in_observed_cells():
    xy = [(0, 0), (4, 4), (1, 1), (1, 2), (2, 1), (3, 2), (2, 3), (1, 1.5)]
    cells = bp.Points(xy, RING).cells((np.arange(5.0),) * 2)
    assert cells.counts[cells.exposure > 0].sum() == len(xy)
    assert not cells.exposure[1:3, 1:3].any()


def test_a_mask_tiles_the_window_with_x_first():
    mask = np.array([[True, True, False], [True, False, False]])
    points = bp.Points([(0.5, 1.5), (1.5, 1.5)], [(0, 2), (0, 3)], mask=mask, outside="drop")
    assert points.xy.tolist() == [[0.5, 1.5]]
    exposure = points.cells((np.array([0, 0.5, 2]), np.array([0, 1.5, 3]))).exposure
    np.testing.assert_allclose(exposure, [[0.75, 0.25], [1.75, 0.25]])


def test_a_labelled_mask_is_placed_by_its_coordinates():
    mask = xr.DataArray([[True, False], [True, True]], {"y": [0.75, 0.25], "x": [0.25, 0.75]})
    points = bp.Points([(0.2, 0.8), (0.8, 0.8)], [(0, 2), (0, 1)], mask=mask, outside="drop")
    assert (len(points), points.area) == (1, 0.75)


def test_the_third_axis_may_be_datetimes():
    times = pd.to_datetime(["2024-03-01 06:00", "2024-03-02 18:00"]).tz_localize("Asia/Tokyo")
    frame = pd.DataFrame({"east": [0.5, 3.5], "north": [0.5, 2.0], "when": times})
    points = bp.Points(frame, (RING, ("2024-03-01", "2024-03-03")), unit=("km", "hour"))
    assert points.area == pytest.approx(12 * 48)
    assert (points.to_frame() == frame).all(axis=None)
    assert points.coordinates.rate_unit == "events per km² per hour"


def test_float32_ends_are_inside():
    assert len(bp.Points(np.float32([(0.3, 0.1)]), [(0, 0.3), (0.1, 1)])) == 1


def test_folds_share_out_points_and_exposure():
    rng = np.random.default_rng(0)
    points = bp.simulate.points(20, RING, seed=0)
    axes = points.grid(100)
    keep = rng.random(points.cells(axes).counts.shape) < 0.5
    pairs = [
        *points.deal(3, rng),
        (points._keep_cells(axes, keep), points._keep_cells(axes, ~keep)),
    ]
    whole = points.cells(axes)
    for pair in pickle.loads(pickle.dumps(pairs)):
        a, b = (part.cells(axes) for part in pair)
        np.testing.assert_array_equal(a.counts + b.counts, whole.counts)
        np.testing.assert_allclose(a.exposure + b.exposure, whole.exposure)


def test_rounded_coordinates_fill_cells_evenly():
    marks = np.arange(100) / 100
    lattice = np.stack(np.meshgrid(marks, marks), axis=-1).reshape(-1, 2)
    cells = bp.Points(lattice, UNIT).cells(37**2)
    np.testing.assert_allclose(cells.counts / cells.exposure, 10_000, rtol=1e-6)


@pytest.mark.parametrize(
    ("xy", "window", "options", "message"),
    [
        ([(2, 0)], UNIT, {}, r"\(2, 0\) is outside the window"),
        ([(2, 2)], RING, {}, "outside the polygon"),
        ([(0.9, 0.1)], UNIT, {"mask": [[1, 1], [0, 1]]}, "outside the mask"),
        ([(np.nan, 0)], UNIT, {}, "missing or infinite"),
        ([(0, 0, 0)], UNIT, {}, "do not fit a window in 2"),
        ([], (0, 1), {}, "for each of 2 or 3 axes"),
        ([], [(0, 0), (1, 1)], {}, "not two corners"),
        ([], shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), {}, "make_valid"),
        ([], shapely.LineString([(0, 0), (1, 1)]), {}, "LineString"),
        ([], UNIT, {"mask": [[False]]}, "leaves nothing"),
        ([], UNIT, {"mask": [[0.5]]}, "only True"),
        ([], UNIT, {"unit": ("m", "s")}, "one name"),
    ],
)
def test_refusals(xy, window, options, message):
    with pytest.raises(ValueError, match=message):
        bp.Points(xy, window, **options)


@pytest.fixture
def height():
    x, y = np.arange(4) + 0.5, np.arange(8) / 2 + 0.25
    return xr.DataArray(10 * x[:, None] + y, {"x": x, "y": y}, name="height")


@pytest.mark.parametrize(
    "arrange",
    [
        lambda r: r,
        lambda r: r.T,
        lambda r: r[::-1],
        lambda r: r.T[::-1].expand_dims(band=[1]),
        lambda r: r.rename(x="lon", y="lat").T,
    ],
)
def test_rasters_are_read_in_any_order_and_direction(height, arrange):
    raster = read_covariates(arrange(height), bp.Points([], RING))["height"]
    assert raster.at(np.array([(0.1, 3.9), (3.2, 0.6)])).tolist() == [8.75, 35.75]


def test_a_raster_must_cover_the_window_but_not_its_holes(height):
    holed = height.where((abs(height.x - 2) > 1) | (abs(height.y - 2) > 1))
    assert np.isfinite(read_covariates(holed, bp.Points([], RING))["height"].values).all()
    square = bp.Points([], [(0, 4), (0, 4)])
    for raster, message in [
        (holed, "is missing at"),
        (height[:3], "Extend the raster"),
        (height.rename(x="row"), "none of the points' axes"),
        (height.drop_vars("x"), "no coordinates"),
        (height.values, "Give an xarray.DataArray"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_covariates({"height": raster}, square)
