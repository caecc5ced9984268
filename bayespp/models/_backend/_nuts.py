"""Running NUTS on a PyMC model."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._arviz import run_nutpie, run_pymc, to_groups
from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.models._backend._graph import (
    Shapes,
    density_program,
    evaluate,
    interpreted,
    over_draws,
    split,
)
from bayespp.models._backend._nutpie import sample_program
from bayespp.models._backend._tape._program import c_function
from bayespp.models._backend._tape._translate import UnknownOperation


def dims_of(model: Any, variable: Any) -> tuple[str, ...]:
    given = model.named_vars_to_dims.get(variable.name) or (None,) * variable.ndim
    return tuple(dim or f"{variable.name}_dim_{i}" for i, dim in enumerate(given))


def label(dataset: xr.Dataset, model: Any) -> xr.Dataset:
    """Put the model's coords on a dataset."""
    known = [dim for dim in dataset.dims if model.coords.get(dim) is not None]
    return dataset.assign_coords({dim: (dim, pd.Index(model.coords[dim])) for dim in known})


def first_point(model: Any) -> dict[Any, Array]:
    """As ``model.initial_point()``, by value variable, without compiling a function for it."""
    from pymc.initial_point import make_initial_point_expression

    with interpreted():
        values = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
    pairs = zip(model.value_vars, evaluate(list(values)), strict=True)
    return {variable: value.astype(float) for variable, value in pairs}


def _require_whole(draws: xr.Dataset, chains: int, length: int) -> None:
    """Both samplers swallow an interrupt, and return part of a run."""
    sizes = (draws.sizes.get("chain"), draws.sizes.get("draw"))
    if sizes != (chains, length) or draws["lp"].isnull().any():
        raise KeyboardInterrupt


def _run_nutpie(
    model: Any, first: dict[Any, Array], jitter: float, **settings: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    import nutpie

    called, shapes = time.process_time(), {v: value.shape for v, value in first.items()}
    centre = np.concatenate([np.ravel(value) for value in first.values()])

    def start(seed: int | None = None) -> Array:
        return centre + np.random.default_rng(seed).uniform(-jitter, jitter, centre.size)

    try:
        with interpreted():
            program = density_program(model.logp(), shapes)
        c_function("run")  # the first use on a machine compiles it
    except UnknownOperation:
        with interpreted(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about PyTensor's code, which a user cannot change
            program, compiled = None, nutpie.compile_pymc_model(model)
    began, ready = time.perf_counter(), time.process_time()
    if program is None:
        groups = to_groups(run_nutpie(compiled, **settings))
    else:
        groups = sample_program(program, start, **settings)
    stats = groups["sample_stats"].rename({"logp": "lp", "depth": "tree_depth"})
    _require_whole(stats, settings["chains"], settings["draws"])
    stats.attrs = {
        "sampling_time": time.perf_counter() - began,
        "compile_cpu_time": ready - called,
        "sampling_cpu_time": time.process_time() - ready,
    }
    posterior = groups["posterior"]
    if program is not None:
        posterior = _variables(model, posterior["point"].to_numpy(), shapes)
    return posterior.assign_coords(chain=stats["chain"], draw=stats["draw"]), stats


def _variables(model: Any, points: Array, shapes: Shapes) -> xr.Dataset:
    """The free variables and the deterministics, from the sampler's points over chain and draw."""
    named = model.free_RVs + model.deterministics
    values = split(points.reshape(-1, points.shape[-1]), shapes)
    return xr.Dataset(
        {
            v.name: (
                ("chain", "draw", *dims_of(model, v)),
                draws.reshape(points.shape[:2] + draws.shape[1:]).copy(),
            )
            for v, draws in zip(
                named, over_draws(model.replace_rvs_by_values(named), values), strict=True
            )
        }
    )


def run_nuts(
    model: Any, sampler: str, *, adaptation: str, jitter: float, **settings: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics, whose attrs hold the seconds taken."""
    began = time.perf_counter()
    first = first_point(model)
    total = sum(value.size for value in first.values()) * settings["draws"] * settings["chains"]
    check_size(total, "sampled values", "Ask for fewer `draws` or `chains`.")
    if sampler == "nutpie":
        posterior, stats = _run_nutpie(model, first, jitter, adaptation=adaptation, **settings)
    else:
        groups = to_groups(run_pymc(model, **settings))
        posterior, stats = groups["posterior"], groups["sample_stats"]
        _require_whole(stats, settings["chains"], settings["draws"])
    posterior = posterior[[v.name for v in model.free_RVs + model.deterministics]]
    times = {name: float(value) for name, value in stats.attrs.items() if name.endswith("_time")}
    stats = stats[[k for k, v in stats.items() if v.ndim == 2 and v.dtype.kind in "fiub"]]
    posterior.attrs = {"inference_library": sampler}
    times["compile_time"] = time.perf_counter() - began - times["sampling_time"]
    stats.attrs = posterior.attrs | times | {"target_accept": settings["target_accept"]}
    return label(posterior, model), stats
