"""A home folder that cannot be written."""

import os
import subprocess
import sys

import pytest

from bayespp import _home

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Windows always has a place for caches")
SETTINGS = ("PYTENSOR_FLAGS", "PYTENSORRC", "XDG_CACHE_HOME")
PROGRAM = """
import bayespp as bp
fit = bp.fit(bp.Counts([9, 11, 8, 12]), bp.models.Fourier(draws=200, chains=1, progressbar=False))
assert 35 < fit.expected_count()["estimate"] < 45 and "posterior" in fit.idata
"""


@pytest.fixture
def no_home(tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # not even root can make a folder under a file
    monkeypatch.setenv("HOME", str(tmp_path / "file" / "home"))
    for name in SETTINGS:
        monkeypatch.delenv(name, raising=False)


def test_a_model_is_sampled_without_a_home(no_home):
    subprocess.run([sys.executable, "-W", "ignore", "-c", PROGRAM], check=True)


def test_the_users_own_folders_stand(no_home, monkeypatch):
    own = {"PYTENSOR_FLAGS": "base_compiledir=mine", "XDG_CACHE_HOME": "mine"}
    for name, value in own.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delitem(sys.modules, "pytensor", raising=False)
    _home.redirect_caches()
    assert {name: os.environ[name] for name in own} == own


def test_nothing_is_set_where_the_home_can_be_written(no_home, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delitem(sys.modules, "pytensor", raising=False)
    _home.redirect_caches()
    assert not set(SETTINGS) & set(os.environ)
