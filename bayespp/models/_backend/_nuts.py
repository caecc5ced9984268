"""Running NUTS on a PyMC model."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._arviz import run_nutpie, run_pymc, to_groups
from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.models._backend._compile import Compiled, address_table, compile_model, native_copy
from bayespp.models._backend._graph import interpreted, over_draws

_NATIVE_NUTPIE = "0.16."  # the releases whose C interface is known


def dims_of(model: Any, variable: Any) -> tuple[str, ...]:
    given = model.named_vars_to_dims.get(variable.name) or (None,) * variable.ndim
    return tuple(dim or f"{variable.name}_dim_{i}" for i, dim in enumerate(given))


def label(dataset: xr.Dataset, model: Any) -> xr.Dataset:
    """Put the model's coords on a dataset."""
    known = [dim for dim in dataset.dims if model.coords.get(dim) is not None]
    return dataset.assign_coords({dim: (dim, pd.Index(model.coords[dim])) for dim in known})


def _for_nutpie(
    compiled: Compiled, arrays: list[Array], n: int, start: Callable[..., Array]
) -> Any:
    """A model of nutpie's that records its flat ``point``."""
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.compiled_pyfunc import from_pyfunc

    dims, coords = {"point": ("entry",)}, {"entry": pd.RangeIndex(n)}
    if not nutpie.__version__.startswith(_NATIVE_NUTPIE):  # slower, as it goes through Python
        return from_pyfunc(
            n,
            lambda: lambda point: compiled.density(point, *arrays),
            lambda *_: lambda point: {"point": point.copy()},
            [np.dtype(float)],
            [(n,)],
            ["point"],
            dims=dims,
            coords=coords,
            make_initial_point_fn=start,
        )
    fields = {
        "dims": dims,
        "compiled_logp_func": compiled.native_density,
        "compiled_expand_func": native_copy(),
        "initial_point_func": start,
        "shared_data": dict(zip(compiled.names, arrays, strict=True)),
        "user_data": address_table(arrays),
        "n_expanded": n,
        "shape_info": (["point"], [slice(0, n)], [(n,)]),
        "_n_dim": n,
        "_shapes": {"point": (n,)},
        "_coords": coords,
    }
    names = [field.name for field in dataclasses.fields(CompiledPyMCModel)]
    return CompiledPyMCModel(**{name: fields.get(name) for name in names})


def _run_nutpie(model: Any, jitter: float, **settings: Any) -> tuple[xr.Dataset, xr.Dataset]:
    first = time.process_time()
    with interpreted():
        point = model.initial_point(0)
    values = [point[value.name] for value in model.value_vars]
    centre = np.concatenate([np.ravel(value) for value in values])

    def start(seed: int | None = None) -> Array:
        return centre + np.random.default_rng(seed).uniform(-jitter, jitter, centre.size)

    compiled, arrays = compile_model(model, [value.shape for value in values])
    sampled = _for_nutpie(compiled, arrays, centre.size, start)
    began, ready = time.perf_counter(), time.process_time()
    groups = to_groups(run_nutpie(sampled, **settings))
    stats = groups["sample_stats"].rename({"logp": "lp", "depth": "tree_depth"})
    stats.attrs = {
        "sampling_time": time.perf_counter() - began,
        "compile_cpu_time": ready - first,
        "sampling_cpu_time": time.process_time() - ready,
    }
    points = groups["posterior"]["point"].to_numpy()
    if points.shape[:2] != (settings["chains"], settings["draws"]) or np.isnan(points).any():
        raise KeyboardInterrupt  # which nutpie swallows, to return part of a run
    posterior = _variables(model, points, [value.shape for value in values])
    return posterior.assign_coords(chain=stats["chain"], draw=stats["draw"]), stats


def _variables(model: Any, points: Array, shapes: list[tuple[int, ...]]) -> xr.Dataset:
    """The free variables and the deterministics, from the sampler's points over chain and draw."""
    rows = points.reshape(-1, points.shape[-1])
    columns = np.split(rows, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1], axis=1)
    parts = zip(model.value_vars, columns, shapes, strict=True)
    values = {value: column.reshape(-1, *shape) for value, column, shape in parts}
    named = model.free_RVs + model.deterministics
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
    with interpreted():
        size = sum(np.size(value) for value in model.initial_point(0).values())
    total = size * settings["draws"] * settings["chains"]
    check_size(total, "sampled values", "Ask for fewer `draws` or `chains`.")
    if sampler == "nutpie":
        posterior, stats = _run_nutpie(model, jitter, adaptation=adaptation, **settings)
    else:
        groups = to_groups(run_pymc(model, **settings))
        posterior = groups["posterior"][[v.name for v in model.free_RVs + model.deterministics]]
        stats = groups["sample_stats"]
    times = {name: float(value) for name, value in stats.attrs.items() if name.endswith("_time")}
    stats = stats[[k for k, v in stats.items() if v.ndim == 2 and v.dtype.kind in "fiub"]]
    posterior.attrs = {"inference_library": sampler}
    times["compile_time"] = time.perf_counter() - began - times["sampling_time"]
    stats.attrs = posterior.attrs | times | {"target_accept": settings["target_accept"]}
    return label(posterior, model), stats
