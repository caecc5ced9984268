"""How `methods.tar.xz` and `classes.json` were written, by release 0.2.0. Never run it again.

The archive has each method once, and the settings that bring in the other stored classes. Its
files are cut down as those of format 1 are. The file beside it is whole.
"""

import dataclasses
import importlib
import json
import pkgutil
import re
import runpy
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

import bayespp as bp
from bayespp import estimators, filters, models, smoothers
from bayespp._io._stored import REGISTRY

FIRST = runpy.run_path(str(Path(__file__).parents[1] / "format1" / "make_archive.py"))
SHORT = FIRST["SHORT"]


def answers(saved):
    if isinstance(saved, bp.Fit):
        return FIRST["answers"](saved)
    return {"rate": [float(saved.rate())], "events": [saved.n_events]}  # a stream


def jobs():
    rng, data = np.random.default_rng(2), FIRST["kinds"](rounding=0.25)
    for name, method in FIRST["methods"]().items():
        kind = "table" if name.endswith(("GLM", "Regression")) else "counts"
        yield name, data[kind], method
    for name, pair in FIRST["special"](data).items():
        if name not in ("polygon", "baseline", "function"):  # a megabyte each, and in format 1
            yield name, *pair

    gaps, points = FIRST["kinds"]()["gaps"], data["points"]
    cascades = bp.simulate.hawkes(1.0, 0.5, 5.0, (0, 40), seed=0)
    marked = bp.Events(cascades.times, (0, 40), marks=rng.exponential(size=len(cascades)))
    spikes = bp.simulate.renewal(5.0, 6.0, (0, 10), seed=0)
    burst = bp.Events(np.append(rng.uniform(0, 100, 200), rng.uniform(50, 50.01, 100)), (0, 100))
    days = pd.date_range("2023-11-01", periods=70)
    daily = pd.Series(rng.poisson(np.tile([30, 32, 31, 28, 9, 6, 35], 10)), days)
    months = pd.date_range("2019", periods=48, freq="MS")
    monthly = pd.Series(rng.poisson(40 + 25 * np.sin(np.arange(48) * np.pi / 6)), months)
    price = pd.DataFrame({"price": rng.normal(size=48)}, months)
    waves = bp.Counts(rng.poisson(4 + 3 * np.sin(np.arange(128) * 0.7)))
    terms = SHORT | {"bins": 16}
    yield from [
        ("power law", gaps, estimators.PowerLaw(offset=1)),
        ("Hawkes", cascades, estimators.Hawkes(background="constant")),
        ("ETAS", marked, estimators.Hawkes("omori", "constant")),
        ("Renewal", spikes, estimators.Renewal(rate="constant")),
        ("sampled Hawkes", cascades, models.Hawkes(**SHORT)),
        ("sampled Renewal", spikes, models.Renewal(rate="constant", **SHORT)),
        ("burst", burst, estimators.Kernel()),
        ("pairs", gaps, estimators.Wavelet(fine=2, pair_density=lambda s, t: np.exp(-abs(s - t)))),
        ("background", gaps, estimators.Wavelet(fine=2, noise=bp.Events([1.0, 2.5], (0, 10)))),
        ("linear surface", points, filters.BestLinear(bins=6)),
        ("level in the plane", points, filters.GammaPoisson(0.5, 0.01)),
        ("surfaces", points, filters.Importance(np.linspace(0.5, 12, 30))),
        ("groups", data["trials"], models.Trend(**terms) + models.Grouped(models.Trend())),
        ("holidays", daily, smoothers.Structural(holidays="US")),
        ("covariates", monthly, smoothers.Structural(covariates=price)),
        ("wave", waves, models.Wavelet(**SHORT)),
        ("orthonormal", gaps, models.Wavelet("sym4", **terms)),
    ]


def cut_down(path):
    with h5py.File(path) as whole:
        manifest = whole["bayespp/manifest"][()].tobytes().decode()
        names = re.findall(r'\["array","[^"]+",\[[\d,]*\],"([^"]+?)(?:\[\d+:\d+\])?"\]', manifest)
        arrays = {name: whole[name][()] for name in [*names, "bayespp/manifest"]}
        attrs = {name: value for name, value in whole.attrs.items() if name[0] != "_"}
    with h5py.File(path, "w") as small:
        small.attrs.update(attrs)
        small.update(arrays)


def main(target):
    warnings.simplefilter("ignore")
    folder, said = Path(tempfile.mkdtemp()), {}
    saved = {name: bp.fit(data, method, seed=1) for name, data, method in jobs()}
    saved["weekly"].save(target / "default.nc")
    other = bp.fit(bp.Counts(saved["weekly"].data.values[::-1]), smoothers.Polynomial())
    saved["contrast"] = bp.contrast(bp.fit(saved["weekly"].data, smoothers.Polynomial()), other)
    saved["one group"] = saved["groups"].for_group(1)
    saved["Hawkes stream"] = saved["Hawkes"].stream()
    for name in ("GammaPoisson", "Importance", "BestLinear", "MarkovSwitching", "LogGaussian"):
        saved[f"{name} stream"] = saved[name].method.learn(saved[name].data).stream(0)
        saved[f"{name} stream"].update([0.5, 0.7, 2.0], until=3)
    for name, value in saved.items():
        value.save(folder / f"{name}.nc")
        cut_down(folder / f"{name}.nc")
        said[name] = answers(bp.load(folder / f"{name}.nc"))
    (folder / "answers.json").write_text(json.dumps(said))
    with tarfile.open(target / "methods.tar.xz", "w:xz", preset=9) as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name)
    for module in pkgutil.walk_packages(bp.__path__, "bayespp."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    fields = {tag: [f.name for f in dataclasses.fields(REGISTRY[tag])] for tag in sorted(REGISTRY)}
    rows = ",\n".join(f" {json.dumps(tag)}: {json.dumps(names)}" for tag, names in fields.items())
    (target / "classes.json").write_text(f"{{\n{rows}\n}}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
