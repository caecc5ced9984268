"""The same work on worker processes, over loopback."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bayespp as bp

SERIES = bp.estimators.Projection()
QUIET = {"seed": 0, "progress": False}


@pytest.fixture(scope="module")
def client():
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_same(first, second):
    xr.testing.assert_identical(first.drop_vars("seconds"), second.drop_vars("seconds"))


def test_compare(client, coal):
    methods = {"series": SERIES, "flat": bp.estimators.Projection(0)}
    assert_same(*(bp.compare(coal, methods, client=c, **QUIET) for c in (client, None)))


def test_fit_many_passes_on_warnings_and_failures(client):
    class Fussy:
        def fit(self, data, rng):
            if len(data) == 3:
                raise ValueError("three")
            bp.Events([1, 2])
            return SERIES.fit(data, rng)

    groups = {n: np.arange(n) + 0.5 for n in range(1, 40)}
    with pytest.warns(UserWarning) as caught:
        both = [
            bp.fit_many(groups, Fussy(), window=(0, 40), client=c, **QUIET) for c in (client, None)
        ]
    assert_same(*both)
    assert [w.category for w in caught] == [bp.DataWarning, UserWarning] * 2


def test_a_log_is_binned_on_the_workers(client):
    table = pd.DataFrame({"t": np.random.default_rng(0).random(1000)})
    with client.as_current():
        counts = bp.bin_log(dd.from_pandas(table, 10), "t", 4, (0, 1))
    np.testing.assert_array_equal(counts.values, np.histogram(table["t"], 4, (0, 1))[0])


def test_a_study_outlives_a_worker_that_dies_midway(client, tmp_path):
    @dataclass(frozen=True)
    class Mortal:
        folder: Path

        def fit(self, data, rng):
            if len(list(self.folder.glob("store/*.npz"))) >= 5:
                try:
                    (self.folder / "died").touch(exist_ok=False)
                except FileExistsError:
                    pass
                else:
                    os._exit(1)
            time.sleep(0.02)
            return SERIES.fit(data, rng)

    def study(method, **options):
        return bp.risk_study({"ramp": lambda t: t}, {"a": method}, [50, 200], 15, **QUIET | options)

    survived = study(Mortal(tmp_path), client=client, store=tmp_path / "store")
    assert (tmp_path / "died").exists()
    assert_same(survived, study(SERIES))
    xr.testing.assert_identical(survived, study(Mortal(tmp_path), store=tmp_path / "store"))
