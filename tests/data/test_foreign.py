"""Other libraries' objects keep their meaning."""

import time

import dateutil.tz
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
import xarray as xr

import bayespp as bp
from bayespp.data._wrap import as_data

ZONED = pd.date_range("2023-03-10 10:00", periods=6, tz="America/New_York")
WINDOW = ("2023-03-10", "2023-03-16")
FRAME = pd.DataFrame({"at": ZONED, "who": list("aabbab"), "size": np.arange(6.0)})


@pytest.fixture(params=["polars", "lazy", "arrow", "pandas on arrow"])
def frame(request):
    if request.param in ("polars", "lazy"):
        table = pytest.importorskip("polars").from_pandas(FRAME)
        return table.lazy() if request.param == "lazy" else table
    table = pa.Table.from_pandas(FRAME)
    return table if request.param == "arrow" else table.to_pandas(types_mapper=pd.ArrowDtype)


def test_frames_and_their_columns_keep_their_zone(frame):
    whole = bp.Events.from_frame(frame, "at", trial="who", marks="size", window=WINDOW)
    assert (whole.trials, whole.marks.tolist()) == (("a", "b"), [0, 1, 4, 2, 3, 5])
    frame = frame.collect() if hasattr(frame, "collect") else frame
    counts = bp.Counts(frame["size"], starts=frame["at"], width="1D")
    assert counts.values.tolist() == list(range(6))
    for times in (whole.times, bp.Events(frame["at"], WINDOW).times, counts.edges[:-1]):
        assert (list(times), str(times.tz)) == (list(ZONED), "America/New_York")
    rate = bp.Fit.from_draws(whole, np.ones((4, 1))).rate(frame["at"])
    assert list(rate.indexes["time"]) == list(ZONED)


@pytest.mark.filterwarnings("ignore:No window")
def test_series_and_arrays_say_whether_they_are_counts_or_events():
    counts = pd.Series(range(6), ZONED.rename("time"))
    for given in (counts, xr.DataArray(counts)):
        assert list(as_data(given).edges[:-1]) == list(ZONED)
    for given in (FRAME["at"], ZONED, pa.array(ZONED), pd.Series(ZONED, ZONED)):
        assert list(as_data(given).times) == list(ZONED)
    with pytest.raises(ValueError, match="Wrap it"):
        bp.fit(pd.Series([1.0, 2.0]))


def test_neo_keeps_its_units_and_ends():
    neo, pq = pytest.importorskip("neo"), pytest.importorskip("quantities")
    first = neo.SpikeTrain([1.5, 4.0] * pq.s, t_start=1 * pq.s, t_stop=5 * pq.s)
    second = neo.SpikeTrain([2500.0] * pq.ms, t_stop=3000 * pq.ms)
    assert (bp.Events(first).window, bp.Events(first).unit) == ([(1, 5)], "s")
    assert bp.Events(first, unit="ms").times.tolist() == [1500, 4000]
    assert bp.Events(first, (0, 4500 * pq.ms)).span == (0, 4.5)
    both = as_data([first, second])
    assert (both.t.tolist(), both.total_exposure) == ([1.5, 4, 2.5], 7)
    assert bp.Events(first).bin(2000 * pq.ms).values.tolist() == [1, 1]
    assert bp.Events(first).align([2000] * pq.ms, (-1 * pq.s, 500 * pq.ms)).t.tolist() == [-0.5]
    assert bp.Counts([1, 2], [0, 10, 20] * pq.ms).unit == "ms"
    with pytest.raises(ValueError, match="not a unit of time"):
        bp.Events(first, (0 * pq.m, 9 * pq.m))


def test_pynapple_keeps_its_times_and_gaps():
    nap = pytest.importorskip("pynapple")
    support, t = nap.IntervalSet([0, 20], [10, 30]), np.array([0.5, 3.0, 9.9, 21.0, 30.0])
    spikes = nap.Ts(t, time_support=support)
    for given in (spikes, nap.Tsd(t, t + 100, time_support=support)):
        events = as_data(given)
        assert (list(events.times), events.total_exposure, events.unit) == (list(t), 20, "s")
    assert bp.Events(t, support).window == [(0, 10), (20, 30)]
    assert bp.Events(spikes, unit="ms").total_exposure == 20_000
    group = as_data(nap.TsGroup({3: spikes, 7: nap.Ts(np.array([]))}, time_support=support))
    assert (group.trials, group.total_exposure) == ((3, 7), 40)
    counts = as_data(spikes.count(5.0))
    assert (counts.window, counts.values[[0, 1, 3]].tolist()) == ([(0, 10), (20, 30)], [2, 1, 1])
    assert bp.Events(spikes).align(support, (0, 4)).t.tolist() == [0.5, 3, 1]
    with pytest.raises(ValueError, match="from_trials"):
        bp.Events(nap.TsGroup({0: spikes, 1: spikes}))


def test_geopandas_keeps_its_reference_system():
    gpd = pytest.importorskip("geopandas")
    east, north = 500_000 + np.array([100.0, 700]), 5_000_000 + np.array([200.0, 300])
    trees = gpd.GeoDataFrame({"at": ZONED[:2]}, geometry=gpd.points_from_xy(east, north), crs=32633)
    plot = gpd.GeoSeries([shapely.box(500_000, 5_000_000, 501_000, 5_000_500)], crs=32633)
    points = bp.Points(trees, plot.to_crs(4326))
    assert (points.crs, points.unit) == ("EPSG:32633", "m")
    assert points.area == pytest.approx(500_000)
    np.testing.assert_allclose(points.coordinates.to_float(trees.to_crs(4326))[0], points.xy)
    assert bp.Points(trees, (plot, WINDOW)).coordinates.names == ("x", "y", "time")
    with pytest.warns(bp.DataWarning, match="No window"):
        assert as_data(trees).area == 600 * 100
    for crs, words in ((4326, "longitude and latitude"), (3857, "inflates")):
        with pytest.warns(bp.DataWarning, match=words):
            bp.Points(trees.to_crs(crs), plot)
    with pytest.raises(ValueError, match="not a point"):
        bp.Points(plot, plot)


def test_longitude_and_latitude_are_never_silently_a_plane():
    with pytest.warns(bp.DataWarning, match="longitude and latitude"):
        bp.Points(pd.DataFrame({"lon": [10.5], "lat": [60.5]}), [(10, 11), (60, 61)])


def test_a_reference_system_reaches_the_result_and_its_file(tmp_path):
    gpd = pytest.importorskip("geopandas")
    east, north = np.random.default_rng(0).uniform((5e5, 5e6), (5e5 + 1000, 5e6 + 1000), (80, 2)).T
    trees = gpd.GeoSeries(gpd.points_from_xy(east, north), crs=32633)
    plot = gpd.GeoSeries([shapely.box(500_000, 5_000_000, 501_000, 5_001_000)], crs=32633)
    fit = bp.fit(bp.Points(trees, plot), bp.estimators.LogLinear(), seed=0)
    fit.save(tmp_path / "fit.nc")
    assert (
        fit.rate().attrs["crs"] == bp.load(tmp_path / "fit.nc").rate().attrs["crs"] == "EPSG:32633"
    )
    np.testing.assert_allclose(fit.rate(trees.to_crs(4326)), fit.rate(np.c_[east, north]))
    assert float(fit.expected_count(plot)["estimate"]) == pytest.approx(80, rel=0.01)


@pytest.mark.parametrize("zone", ["America/New_York", "EST5EDT,M3.2.0,M11.1.0"])
def test_the_local_zone_of_dateutil_keeps_its_clocks(zone, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        try:
            events = bp.Events(ZONED.tz_convert(dateutil.tz.tzlocal()), WINDOW, unit="h")
        finally:
            patch.undo()
            time.tzset()
    assert (set(events.times.hour), events.total_exposure) == ({10}, 6 * 24 - 1)
