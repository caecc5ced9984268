"""What a release saved must open in every later one. Never write these files again."""

import dataclasses
import json
import runpy
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayespp as bp
from bayespp._io._decode import find_class
from bayespp._io._netcdf import FORMAT
from bayespp._io._upgrades import UPGRADES, upgraded

FORMATS = sorted(Path(__file__).parent.glob("format*/"))
WHOLE = [path for folder in FORMATS for path in sorted(folder.glob("*.nc"))]


def test_the_format_that_is_written_has_its_files_kept():
    assert [folder.name for folder in FORMATS] == [f"format{k + 1}" for k in range(FORMAT)]


@pytest.mark.parametrize("path", WHOLE, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_file_gives_the_answers_that_it_was_saved_with(path):
    fit, then = bp.load(path), xr.load_dataset(path, group="estimate", engine="h5netcdf")
    now = fit.band().assign(rate=fit.rate())
    for name in ("rate", "lower", "upper"):
        np.testing.assert_allclose(now[name], then[name], rtol=1e-6)
    assert fit.seed == 1 and fit.plot().has_data()
    assert fit.draws(n=2, seed=0).sizes["draw"] == 2


def test_the_data_comes_back_zone_and_all():
    events = bp.load(FORMATS[0] / "wavelet.nc").data
    assert (len(events), events.n_trials, events.unit) == (40, 2, "hour")
    assert str(events.window[0][0]) == "2024-10-26 00:00:00+02:00"
    assert str(events.times.tz) == "Europe/Paris"


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_every_class_keeps_its_fields_and_gives_new_ones_a_default(folder):
    for name, saved in json.loads((folder / "classes.json").read_text()).items():
        if (change := UPGRADES.get(name)) and change.convert:
            continue  # it needs values, and the archive has them
        name, saved = upgraded(name, dict.fromkeys(saved))
        fields = dataclasses.fields(find_class(name))
        needed = {f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING}
        assert needed <= set(saved) <= {field.name for field in fields}, name


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    root = tmp_path_factory.mktemp("formats")
    for folder in FORMATS:
        (root / folder.name).mkdir()
        with tarfile.open(folder / "methods.tar.xz") as packed:
            for member in packed:
                (root / folder.name / member.name).write_bytes(packed.extractfile(member).read())
    return root


def recorded_answers():
    for folder in FORMATS:
        ask = runpy.run_path(str(folder / "make_archive.py"))["answers"]
        with tarfile.open(folder / "methods.tar.xz") as packed:
            for name, said in json.load(packed.extractfile("answers.json")).items():
                yield pytest.param(
                    f"{folder.name}/{name}.nc", ask, said, id=f"{folder.name}-{name}"
                )


@pytest.mark.filterwarnings("ignore::bayespp.DataWarning")
@pytest.mark.parametrize(("file", "ask", "said"), list(recorded_answers()))
def test_every_method_on_every_kind_of_data_says_what_the_release_said(file, ask, said, archives):
    now = ask(bp.load(archives / file))
    for question, then in said.items():
        np.testing.assert_allclose(now[question], then, rtol=1e-6, atol=1e-12, err_msg=question)
