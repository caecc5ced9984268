"""Running NUTS, with each structure of model compiled once in a process."""

import dataclasses
import threading
import time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._arviz import run_nutpie, run_pymc, to_groups
from bayespp.models._graph import interpreted, structure

_KEPT_MODELS = 24
_compiled: dict[Any, Any] = {}
_lock = threading.Lock()


def _shapes(model: Any, data: dict[str, Any]) -> tuple[Any, ...]:
    """What fixes the shapes of the deterministics, which a compiled model cannot change."""
    dims = [model.named_vars_to_dims.get(v.name, (None,) * v.ndim) for v in model.deterministics]
    if any(model.coords.get(dim) is None for own in dims for dim in own):
        return tuple(np.shape(value) for value in data.values())
    return tuple(len(model.coords[dim]) for own in dims for dim in own)


def compile_model(model: Any, jitter: float = 1.0) -> Any:
    """nutpie's form of a model. One that differs only in its ``pm.Data`` is not compiled again."""
    import nutpie

    with _lock, interpreted():  # nutpie asks for numba where speed matters
        point = model.initial_point(0)
        start = [point[value.name] for value in model.value_vars]
        graph, data = structure([model.logp(), *model.unobserved_value_vars])
        names = [(v.name, model.named_vars_to_dims.get(v.name)) for v in model.unobserved_RVs]
        key = (graph, *names, *map(np.shape, start), _shapes(model, data), model.check_bounds)
        compiled = _compiled.pop(key, None) or nutpie.compile_pymc_model(model)
        _compiled[key] = compiled
        if len(_compiled) > _KEPT_MODELS:
            del _compiled[next(iter(_compiled))]
    used = {v.name for f in (compiled.logp_func, compiled.expand_func) for v in f.get_shared()}
    centre = np.concatenate([np.ravel(value) for value in start])

    def initial_point(seed: int | None = None) -> np.ndarray:
        return centre + np.random.default_rng(seed).uniform(-jitter, jitter, centre.size)

    return dataclasses.replace(
        compiled.with_data(**{name: data[name] for name in used & data.keys()}),
        initial_point_func=initial_point,
        # The labels go on afterwards: they differ between data sets, and nutpie takes few kinds.
        _coords={dim: pd.RangeIndex(len(labels)) for dim, labels in compiled.coords.items()},
    )


def label(dataset: xr.Dataset, model: Any) -> xr.Dataset:
    """Put the model's coords on a dataset."""
    known = [dim for dim in dataset.dims if model.coords.get(dim) is not None]
    return dataset.assign_coords({dim: (dim, pd.Index(model.coords[dim])) for dim in known})


def run_nuts(
    model: Any, sampler: str, *, adaptation: str, jitter: float, **settings: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics, whose attrs hold the seconds taken."""
    began = time.perf_counter()
    if sampler == "nutpie":
        compiled = compile_model(model, jitter)
        ready = time.perf_counter()
        groups = to_groups(run_nutpie(compiled, adaptation=adaptation, **settings))
        seconds = time.perf_counter() - ready
    else:
        groups = to_groups(run_pymc(model, **settings))
        seconds = float(groups["sample_stats"].attrs["sampling_time"])
    posterior = groups["posterior"][[v.name for v in model.free_RVs + model.deterministics]]
    stats = groups["sample_stats"].rename(
        {"logp": "lp", "depth": "tree_depth"} if sampler == "nutpie" else {}
    )
    stats = stats[[k for k, v in stats.items() if v.ndim == 2 and v.dtype.kind in "fiub"]]
    posterior.attrs = {"inference_library": sampler}
    stats.attrs = posterior.attrs | {
        "target_accept": settings["target_accept"],
        "compile_time": time.perf_counter() - began - seconds,
        "sampling_time": seconds,
    }
    return label(posterior, model), stats
