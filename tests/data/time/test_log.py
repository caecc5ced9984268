import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayespp as bp

START = pd.Timestamp("2024-03-29", tz="Europe/Berlin")
WINDOW = [("2024-03-29", "2024-04-01"), ("2024-04-02", "2024-04-05")]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    times = START + pd.to_timedelta(rng.integers(0, 7 * 24 * 60 - 60, 5000), "min")
    return pd.DataFrame({"at": times, "shop": rng.integers(1, 12, 5000)})


@pytest.fixture(params=["file", "folder", "pattern", "list", "partitioned", "dask", "indexed"])
def log(request, table, tmp_path):
    if request.param in ("dask", "indexed"):
        return dd.from_pandas(table if request.param == "dask" else table.set_index("at"), 11)
    if request.param == "partitioned":
        table.to_parquet(tmp_path, partition_cols=["shop"])
        return tmp_path
    if request.param == "file":
        table.to_parquet(tmp_path / "log.parquet", row_group_size=700)
        return tmp_path / "log.parquet"
    for i, part in enumerate([table[:0], table[:1200], table[1200:]]):
        part.to_parquet(tmp_path / f"{i}.parquet")
    files = list(tmp_path.iterdir())
    (tmp_path / "_SUCCESS").touch()
    return {"folder": tmp_path, "pattern": f"{tmp_path}/*.parquet", "list": files}[request.param]


def test_equals_binning_in_memory(log, table):
    counts = bp.bin_log(log, "at", "1h", WINDOW, outside="drop", unit="hour")
    direct = bp.Events(table["at"], WINDOW, outside="drop", unit="hour").bin("1h")
    np.testing.assert_array_equal(counts.values, direct.values)
    np.testing.assert_array_equal(counts.exposure, direct.exposure)
    assert counts.edges.equals(direct.edges)
    hours = table.set_index("at").resample("1h").size()
    np.testing.assert_array_equal(counts.values[:71], hours[:71])


def test_groups_and_a_guessed_window(log, table):
    with pytest.warns(bp.DataWarning, match="No window"):
        shops = bp.bin_log(log, "at", 10, by="shop")
    sizes = table.groupby("shop").size()
    assert [(name, len(counts)) for name, counts in shops.items()] == list(sizes.items())
    assert shops[1].window == [(table["at"].min(), table["at"].max())]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_groups_keep_events_on_the_ends_and_drop_those_in_gaps(dtype, tmp_path):
    rng, window = np.random.default_rng(0), [(0.1, 0.3), (0.5, 0.7)]
    times = (rng.integers(10, size=300) / 10).astype(dtype)
    table = pd.DataFrame({"t": times, "shop": rng.choice(["a b", "c/d"], 300)})
    table.to_parquet(tmp_path, partition_cols=["shop"])
    for log in (tmp_path, dd.from_pandas(table, 3)):
        shops = bp.bin_log(log, "t", 6, window, by="shop", outside="drop")
        for name, rows in table.groupby("shop"):
            direct = bp.Events(rows["t"], window, outside="drop").bin(6)
            np.testing.assert_array_equal(shops[name].values, direct.values)


def test_memory_does_not_grow_with_the_rows(tmp_path):
    peaks = []
    for rows in (600_000, 3_000_000):
        path = tmp_path / f"{rows}.parquet"
        pd.DataFrame({"t": np.arange(rows) % 100.0}).to_parquet(path, row_group_size=rows)
        tracemalloc.start()
        assert len(bp.bin_log(path, "t", 10, (0, 100))) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_bad_input(tmp_path):
    path = tmp_path / "log.parquet"
    pd.DataFrame({"t": [1.0, 7.0], "gap": [1.0, np.nan]}).to_parquet(path)
    (tmp_path / "log.csv").write_text("t\n1\n")
    for options, message in [
        ({"time": "when"}, "no column 'when'"),
        ({"time": "gap"}, "missing or infinite"),
        ({"by": "gap"}, "no 'gap'"),
        ({"window": (0, 5)}, "7 is outside the window"),
        ({"bins": 10**12}, "bins="),
        ({"log": tmp_path / "none"}, "no file"),
        ({"log": tmp_path / "log.csv"}, "not a Parquet file"),
        ({"log": pd.DataFrame()}, "not a log"),
    ]:
        with pytest.raises(ValueError, match=message):
            bp.bin_log(**{"log": path, "time": "t", "bins": 2, "window": (0, 10)} | options)
