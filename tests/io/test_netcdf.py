import dataclasses
import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

import bayespp as bp
from bayespp._arviz import arviz
from bayespp._io._decode import Decoder
from bayespp._io._encode import Encoder


@dataclasses.dataclass
class Own:
    cells: int = 4

    def fit(self, data, rng):
        cells = data.cells(self.cells)
        draws = rng.gamma(cells.counts + 0.5, 1 / cells.exposure, (50, cells.counts.size))
        return bp.Fit.from_draws(data, draws, edges=cells.axes)


@pytest.fixture
def fit():
    window = pd.to_datetime(["2024-10-25", "2024-10-29"]).tz_localize("Europe/Paris")
    return bp.fit(bp.simulate.poisson(20.0, tuple(window), trials=2, seed=0), Own(), seed=3)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def round_trip(value):
    arrays = []

    def store(array):
        arrays.append(array)
        return str(len(arrays) - 1)

    text = json.dumps(Encoder(store).encode(value), allow_nan=False)
    return Decoder(lambda name: arrays[int(name)]).decode(json.loads(text))


def test_a_loaded_fit_is_the_same_zone_and_all(fit, path):
    loaded = bp.load(path)
    xr.testing.assert_identical(loaded.rate(), fit.rate())
    xr.testing.assert_identical(loaded.band(simultaneous=True), fit.band(simultaneous=True))
    assert str(loaded.rate().indexes["time"].tz) == "Europe/Paris"
    assert loaded.data.times.equals(fit.data.times)
    assert (loaded.seed, repr(loaded)) == (3, repr(fit))


def test_a_users_method_is_described_but_not_run(path):
    loaded = bp.load(path)
    with pytest.raises(ValueError, match=r"Own\(cells=4\) is code"):
        bp.fit(loaded.data, loaded.method)


def test_xarray_and_arviz_open_the_file(fit, path):
    with xr.open_datatree(path) as tree:
        assert tree.attrs["bayespp_format"] == 2
        np.testing.assert_array_equal(tree["estimate"]["rate"], fit.rate())
    assert arviz().from_netcdf(path).posterior["rate"].shape == (1, 50, 4)


def test_tables_keep_every_type():
    frame = pd.DataFrame(
        {
            "count": [1, 2],
            "real": np.array([np.nan, 1], np.float32),
            "flag": [True, False],
            "text": ["é", None],
            "mixed": [1, "a"],
            "nullable": pd.array([1, None], "Int64"),
            "level": pd.Categorical(["b", "a"], ["b", "a", "c"], ordered=True),
            "band": pd.cut([1, 5], 2),
            "when": pd.date_range("2024-01-01", periods=2, tz="Asia/Tokyo"),
            "month": pd.period_range("2024-01", periods=2, freq="M"),
            "wait": pd.to_timedelta([1, None], unit="s"),
        }
    ).set_axis(pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["x", "y"]))
    pd.testing.assert_frame_equal(round_trip(frame), frame)


def test_plain_values_survive():
    value = {
        (1, "a"): [np.inf, 2**70, 1j, b"\x00", None, pd.Timedelta("1h"), pd.Timestamp(0, tz="UTC")]
    }
    assert round_trip(value) == value
    for array in (np.array(2.0), np.empty((0, 2)), np.array([[1j, 2]]).T, np.array(["a", "bc"])):
        np.testing.assert_array_equal(round_trip(array), array, strict=True)
    assert round_trip(scipy.stats.laplace(0, scale=2)).std() == scipy.stats.laplace(0, 2).std()


def test_an_interrupted_save_leaves_the_old_file(fit, path, monkeypatch):
    def interrupted(descriptor):
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(path, share):
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="truncated"):
        bp.load(path)


def test_foreign_and_newer_files_are_refused(path, tmp_path):
    (tmp_path / "text.nc").write_text("time\n1\n")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("text.nc", "other.nc"):
        with pytest.raises(ValueError, match="not a file that bayespp saved"):
            bp.load(tmp_path / name)
    with h5py.File(path, "r+") as file:
        file.attrs["bayespp_format"] = 3
    with pytest.raises(ValueError, match="format 3, newer"):
        bp.load(path)


@pytest.mark.parametrize(
    "node",
    [
        ["stored", "os.PathLike", {}],
        ["stored", "data.Clock", {"to_float": 1}],
        ["distribution", "describe", ["tuple"], ["dict", [], []]],
        ["array", "O", [1], "0"],
    ],
)
def test_only_listed_values_are_built(node):
    with pytest.raises((ValueError, TypeError)):
        Decoder(lambda name: np.zeros(1)).decode(node)


@pytest.mark.skipif(sys.platform == "win32", reason="needs RLIMIT_FSIZE")
def test_a_full_disk_is_an_os_error_and_leaves_the_old_file(path):
    code = f"""
import resource, bayespp as bp
fit = bp.load({str(path)!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    fit.save({str(path)!r})
except OSError as error:
    print(error)
"""
    before = path.read_bytes()
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "too large" in done.stdout and "fit.nc" in done.stdout
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_default_fit_saves_small(tmp_path):
    times = np.random.default_rng(0).beta(2, 1, 200)
    bp.fit(bp.Events(times, (0, 1)), seed=0).save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 500_000


@pytest.mark.parametrize("year", [1601, 2001])
def test_the_manuals_recipe_opens_dates_of_any_age(year, tmp_path):
    edges = np.array([f"{year}-01-01", f"{year}-01-03", f"{year}-01-05"], "M8[s]")
    bp.Fit.from_draws(bp.Counts([3, 9], edges), [[1, 4], [2, 5]]).save(tmp_path / "fit.nc")
    estimate = xr.load_dataset(tmp_path / "fit.nc", group="estimate")
    assert [str(time)[:10] for time in estimate["time"].values] == [f"{year}-01-0{d}" for d in "24"]
    np.testing.assert_array_equal(estimate["rate"], [1.5, 4.5])
