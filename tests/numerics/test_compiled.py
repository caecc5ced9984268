import runpy

import pytest

SOURCE = """
from bayespp._numerics._compiled import compiled

@compiled()
def twice(x):
    return 2 * x
"""


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b"rubbish"])
def test_a_damaged_cache_is_rebuilt(kind, damage, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel.py").write_text(SOURCE)

    def loaded_from_disk():
        twice = runpy.run_path(str(tmp_path / "kernel.py"), run_name="__main__")["twice"]
        assert twice(4) == 8
        return bool(twice.stats.cache_hits)

    assert not loaded_from_disk()
    (file,) = tmp_path.rglob(f"*.{kind}")
    file.write_bytes(damage(file.read_bytes()))
    assert not loaded_from_disk()
    assert loaded_from_disk()
