import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespp as bp
from bayespp._tasks import quiet

FLAT = bp.estimators.Projection(0)


def fit_many(data, method=FLAT, **options):
    return bp.fit_many(data, method, **{"seed": 0, "progress": False} | options)


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    shops = rng.permutation(np.repeat(list("abc"), [20, 50, 100]))
    return pd.DataFrame({"shop": shops, "hour": rng.uniform(0, 10, 170)})


def test_each_group_is_its_own_fit(log):
    result = fit_many(log, None, by="shop", time="hour", window=(0, 10), prob=0.8)
    assert result["rate"].dims == ("group", "time")
    assert result["n_events"].values.tolist() == [20, 50, 100]
    own = result.sel(group="b")
    fit = bp.fit(bp.Events(log["hour"][log["shop"] == "b"], (0, 10)), seed=own["seed"].item())
    np.testing.assert_allclose(own["rate"], fit.rate(own["time"]))
    np.testing.assert_allclose(own["upper"], fit.band(own["time"], 0.8)["upper"])
    estimates = own["parameter_estimate"].to_series().dropna()
    assert estimates.to_dict() == fit.summary()["estimate"].to_dict()


def test_a_mapping_gives_the_same_whatever_the_other_groups(log):
    whole = fit_many(log, by="shop", time="hour", window=(0, 10))
    part = fit_many({"c": log["hour"][log["shop"] == "c"]}, window=(0, 10))
    xr.testing.assert_identical(*(r.sel(group=["c"]).drop_vars("seconds") for r in (whole, part)))


def test_silent_groups_count(log):
    table = log.assign(shop=pd.Categorical(log["shop"], list("abcd")))
    result = fit_many(table, by="shop", time="hour", window=(0, 10), at=[5])
    np.testing.assert_allclose(result["rate"][:, 0], [2, 5, 10, 0], atol=0.06)


def test_rates_are_missing_outside_a_groups_window(log):
    windows = dict.fromkeys("abc", (0, 10)) | {"c": (0, 20), "d": (10, 20)}
    result = fit_many(log, by="shop", time="hour", windows=windows, at=[5, 15])
    expected = [[2, np.nan], [5, np.nan], [5, 5], [np.nan, 0]]
    np.testing.assert_allclose(result["rate"], expected, atol=0.06)


def test_neurons_with_trials(shared_csv):
    spikes = shared_csv("spikes_cockroach_trials.csv")
    result = fit_many(spikes, by="neuron", time="time", trial="trial", window=(0, 13), at=[6])
    np.testing.assert_allclose(result["rate"][:, 0] * 15 * 13, [1596, 3073, 5884, 2873])


def test_zoned_bins_by_two_columns():
    days = pd.date_range("2024-01-01", periods=4, tz="Europe/Berlin")
    rows = pd.MultiIndex.from_product([["x", "y"], [1, 2], days], names=["town", "shop", "day"])
    table = rows.to_frame(index=False).assign(sales=np.repeat([1, 2, 3, 4], 4))
    result = fit_many(table, by=["town", "shop"], time="day", counts="sales", width="1D")
    assert result["group"].values.tolist() == [("x", 1), ("x", 2), ("y", 1), ("y", 2)]
    assert str(result.indexes["time"].tz) == "Europe/Berlin"
    np.testing.assert_allclose(result["rate"].mean("time"), [1, 2, 3, 4])


def test_a_regression_in_each_group():
    table = pd.DataFrame({"g": list("aaaabbbb"), "x": [0, 1] * 4, "y": [1, 2, 3, 6, 2, 9, 4, 9]})
    result = fit_many(table, bp.estimators.GLM("y ~ x"), by="g", at={"x": [0, 1]})
    np.testing.assert_allclose(result["parameter_estimate"].sel(parameter="x"), np.log([2, 3]))
    np.testing.assert_allclose(result["rate"], [[2, 4], [3, 9]])


def test_points():
    rng = np.random.default_rng(0)
    plots = {w: bp.Points(rng.random((40, 2)), [(0, w), (0, 1)]) for w in (1, 2)}
    result = fit_many(plots)
    assert result["rate"].dims == ("group", "x", "y")
    np.testing.assert_allclose(result["rate"].mean(["x", "y"]), [40, 20])
    assert result["rate"].isnull().mean(["x", "y"]).values.tolist() == [0.5, 0]


def test_a_failure_spares_the_rest_and_is_tried_again(log, tmp_path):
    calls = []

    class Moody:
        def fit(self, data, rng):
            calls.append(len(data))
            if calls == [20]:
                raise RuntimeError("no luck")
            return FLAT.fit(data, rng)

    options = {"by": "shop", "time": "hour", "window": (0, 10), "store": tmp_path}
    with pytest.warns(UserWarning, match="failed in 1 of 3 fits"):
        result = fit_many(log, Moody(), **options)
    assert result["error"].values.tolist() == ["RuntimeError: no luck", "", ""]
    assert result["rate"].notnull().all("time").values.tolist() == [False, True, True]
    assert fit_many(log, Moody(), **options)["rate"].notnull().all()
    assert calls == [20, 50, 100, 20]
    with pytest.raises(ValueError, match="other settings: data"):
        fit_many(log[1:], Moody(), **options)


def test_the_result_can_be_saved(log, tmp_path):
    result = fit_many(log, by="shop", time="hour", window=(0, 10))
    result.to_netcdf(tmp_path / "shops.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "shops.nc"), result)


def test_a_guessed_window_is_shared_and_warned_of(log):
    with pytest.warns(bp.DataWarning, match="all groups run from"):
        assert fit_many(log, by="shop", time="hour")["rate"].notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "till"}, "by='till'"),
        ({"time": "minute"}, "no column 'minute'"),
        ({"window": (0, 5)}, "In the group 'a': The time"),
        ({"window": None, "windows": {"a": (0, 10)}}, "has no window"),
        ({"widow": (0, 10)}, "widow= does not apply"),
        ({"at": []}, "`at` is empty"),
        ({"data": {}, "by": None}, "no groups"),
        ({"data": [1.0]}, "Give a table"),
    ],
)
def test_bad_input(log, options, message):
    with pytest.raises(ValueError, match=message):
        fit_many(**{"data": log, "by": "shop", "time": "hour", "window": (0, 10)} | options)


def test_groups_may_be_dated_series_or_rows_of_months():
    months = pd.period_range("2023-01", periods=3, freq="M")
    series = {"a": pd.Series([31, 28, 31], months), "b": pd.Series([93, 84, 93], months)}
    rows = pd.concat(series, names=["site", "month"]).rename("n").reset_index()
    flat, asked = bp.estimators.Projection(0), {"at": ["2023-02-01"], "progressbar": False}
    for found in (
        bp.fit_many(series, flat, **asked),
        bp.fit_many(rows, flat, by="site", time="month", counts="n", **asked),
    ):
        np.testing.assert_allclose(found["rate"], [[1], [3]])


def test_a_sampler_among_many_shows_no_bar_of_its_own():
    assert not quiet(bp.models.Trend(progressbar=True)).progressbar
