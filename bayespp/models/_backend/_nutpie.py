"""Handing a program to nutpie.

nutpie's public route calls the density through Python, so its chains cannot run at once. The
quick route fills the private fields of its compiled model, and so is checked before it is trusted.
"""

import ctypes
import dataclasses
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._arviz import run_nutpie, to_groups
from bayespp._checks import warn
from bayespp._types import Array
from bayespp.models._backend._graph import density_program
from bayespp.models._backend._tape._program import Program, c_function

Start = Callable[..., Array]  # a chain's first point, from a seed


def _labels(program: Program) -> dict[str, Any]:
    return {"dims": {"point": ("entry",)}, "coords": {"entry": pd.RangeIndex(program.n_inputs)}}


def _native(program: Program, start: Start) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    def function(name: str) -> Any:
        return SimpleNamespace(address=ctypes.cast(c_function(name), ctypes.c_void_p).value)

    n, labels = program.n_inputs, _labels(program)
    fields = {
        "dims": labels["dims"],
        "compiled_logp_func": function("run"),
        "compiled_expand_func": function("copy"),
        "initial_point_func": start,
        "shared_data": {"program": program},  # which keeps it alive
        "user_data": program.instructions,
        "n_expanded": n,
        "shape_info": (["point"], [slice(0, n)], [(n,)]),
        "_n_dim": n,
        "_shapes": {"point": (n,)},
        "_coords": labels["coords"],
    }
    names = [field.name for field in dataclasses.fields(CompiledPyMCModel)]
    return CompiledPyMCModel(**{name: fields.get(name) for name in names})


def _through_python(program: Program, start: Start) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    def density(point: Array) -> tuple[float, Array]:
        (outputs,) = program(point)
        return outputs[0] if np.isfinite(outputs).all() else -np.inf, outputs[1:]

    return from_pyfunc(
        program.n_inputs,
        lambda: density,
        lambda *_: lambda point: {"point": point.copy()},
        [np.dtype(float)],
        [(program.n_inputs,)],
        ["point"],
        make_initial_point_fn=start,
        **_labels(program),
    )


@cache
def _native_fault() -> str | None:
    """Why the quick route fails on a small normal density, if it does."""
    import pytensor.tensor as pt

    x, centre = pt.dvector(), np.array([30.0, -50.0])
    program = density_program(-((x - centre) ** 2).sum() / 2, {x: (2,)})
    try:
        model = _native(program, lambda seed=None: centre + 1)
        settings = {"draws": 8, "tune": 8, "chains": 1, "seed": 1}
        groups = to_groups(run_nutpie(model, adaptation="diag", progressbar=False, **settings))
        away = groups["posterior"]["point"].to_numpy()[0] - centre
        agrees = np.allclose(groups["sample_stats"]["logp"][0], -(away**2).sum(axis=1) / 2)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None if agrees and np.abs(away).max() < 20 else "it gave wrong draws of a test density"


def sample_program(program: Program, start: Start, **settings: Any) -> dict[str, xr.Dataset]:
    """nutpie's groups, whose posterior holds the flat ``point``."""
    import nutpie

    if (fault := _native_fault()) is None:
        return to_groups(run_nutpie(_native(program, start), **settings))
    warn(
        f"nutpie {nutpie.__version__} does not take bayespp's compiled density ({fault}), so the "
        "chains run in turn through Python, which is several times slower. The result is as good. "
        "For the full speed, upgrade bayespp or install nutpie 0.16."
    )
    # Threads that fight for Python's lock at each gradient are far slower than one.
    return to_groups(run_nutpie(_through_python(program, start), cores=1, **settings))
