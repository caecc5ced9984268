import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import bayespp as bp

RING = shapely.box(0, 0, 4, 4).difference(shapely.box(1, 1, 3, 3))
STEPS = np.arange(4.0)[:, None] + 10 * np.arange(4.0)  # the rate on unit squares


@pytest.fixture(scope="module")
def fit():
    points = bp.Points([(0.5, 0.5), (3.5, 2)], RING, unit="m")
    return bp.Fit.from_draws(points, [0.5 * STEPS, STEPS, 1.5 * STEPS])


@pytest.fixture(scope="module")
def moving():
    frame = pd.DataFrame({"x": [1.0], "y": [1.0], "t": pd.to_datetime(["2024-01-02"])})
    points = bp.Points(frame, [(0, 4), (0, 4), ("2024-01-01", "2024-01-05")])
    return bp.Fit.from_draws(points, [np.stack([STEPS, 3 * STEPS], axis=-1)] * 2)


def test_the_map_is_blank_outside_the_window(fit):
    rate = fit.rate()
    assert rate.dims == ("x", "y")
    assert rate.attrs["units"] == "events per m²"
    assert float(rate.sel(x=3.5, y=0.5)) == 3
    assert int(rate.isnull().sum()) == int(fit.band()["upper"][1:3, 1:3].isnull().sum()) == 4


def test_places_are_rows_or_a_table_read_by_name(fit):
    assert fit.rate([(3.5, 0.5), (0.5, 3.5)]).values.tolist() == [3, 30]
    assert fit.rate(pd.DataFrame({"y": [0.5], "x": [3.5]})).values.tolist() == [3]
    assert fit.rate((3.5, 0.5)).shape == ()
    with pytest.raises(ValueError, match=r"\(5, 1\) is outside the window"):
        fit.rate([(5, 1)])


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        (None, STEPS.sum() - STEPS[1:3, 1:3].sum()),
        ([(1.5, 4), (0, 0.5)], 0.5 * (0.5 + 2 + 3)),
        (shapely.Polygon([(2, 0), (4, 0), (4, 1)]), 0.25 * 2 + 0.75 * 3),
        (STEPS == 30, 30),
    ],
)
def test_the_count_in_a_region_is_exact(fit, region, expected):
    assert float(fit.expected_count(region)["estimate"]) == pytest.approx(expected)


def test_a_region_beyond_the_window_is_named(fit):
    with pytest.warns(bp.DataWarning, match="25.0% of the region is outside"):
        assert float(fit.expected_count([(0, 2), (0, 2)])["estimate"]) == pytest.approx(11)
    with pytest.raises(ValueError, match="reaches outside"):
        fit.expected_count([(0, 5), (0, 1)])
    with pytest.raises(ValueError, match="give one region"):
        fit.expected_count(0, 1)


def test_a_region_in_the_plane_spans_all_time(moving):
    square = shapely.box(3, 0, 4, 1)
    assert float(moving.expected_count(square)["estimate"]) == pytest.approx(2 * 3 + 2 * 9)
    late = moving.expected_count((square, ("2024-01-04", "2024-01-05")))
    assert float(late["estimate"]) == pytest.approx(9)
    assert float(moving.rate((3.5, 0.5, "2024-01-04"))) == 9


def test_predictions_are_counts_in_the_observed_part(fit):
    counts = fit.predict(([0, 2, 4], [0, 2]), n=4000, seed=0)
    assert counts.mean("draw").values.ravel() == pytest.approx([11, 18], rel=0.04)


def test_the_plot_has_the_rate_its_uncertainty_and_the_points(fit):
    ax = fit.plot()
    mesh, dots = ax.collections
    assert ax.get_aspect() == 1
    assert ax.get_xlabel() == "x (m)"
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan).T, fit.rate())
    np.testing.assert_array_equal(dots.get_offsets(), fit.data.xy)
    band = fit.band()
    width = ax.figure.axes[1].collections[0].get_array().filled(np.nan).T
    np.testing.assert_allclose(width, band["upper"] - band["lower"])


def test_a_mask_is_blank_inside_a_large_cell():
    masked = bp.Points([], [(0, 4), (0, 4)], mask=STEPS > 11)
    mesh = bp.Fit.from_draws(masked, [[[1.0]], [[2.0]]]).plot().collections[0]
    np.testing.assert_array_equal(mesh.get_array().mask.T, STEPS <= 11)


def test_the_plot_slices_a_third_axis(moving):
    ax = moving.plot(at="2024-01-04")
    np.testing.assert_array_equal(ax.collections[0].get_array().T, 3 * STEPS)
    with pytest.raises(ValueError, match="slice inside"):
        moving.plot(at="2025-01-01")


def test_windows_survive_saving(fit, moving, tmp_path):
    masked = bp.Points([], [(0, 4), (0, 4)], mask=STEPS > 11)
    for original in (fit, moving, bp.Fit.from_draws(masked, [STEPS, 2 * STEPS])):
        original.save(tmp_path / "fit.nc")
        loaded = bp.load(tmp_path / "fit.nc")
        xr.testing.assert_identical(loaded.band(), original.band())
        assert repr(loaded.data) == repr(original.data)
