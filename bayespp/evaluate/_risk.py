"""Measuring error and coverage on data simulated from known rates."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from bayespp._aliases import accepts
from bayespp._checks import check_integer, check_positive, check_probability, check_size
from bayespp._tasks import DIAGNOSTICS, Outcome, Task, report, root_seed, run_tasks, seed_for
from bayespp._types import Array, Seed
from bayespp.data import Clock, Events
from bayespp.data._rates import rate_at
from bayespp.evaluate._methods import fit_parts, read_methods
from bayespp.simulate._poisson import poisson

# Not a power of two, so that the points do not fall in step with the cells of wavelet methods.
_POINTS = (np.arange(5005) + 0.5) / 5005
_BAND = slice(5, None, 11)
_DIMS = ("truth", "size", "method", "repeat")
_MEASURES = ("ise", "coverage", "width", "seconds")


@accepts(progressbar="progress")
def risk_study(
    truths: Mapping[str, Callable[[Any], Any]],
    methods: Mapping[str, Any],
    sizes: Sequence[float],
    repeats: int,
    *,
    seed: Seed,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    prob: float = 0.95,
    progress: bool = True,
) -> xr.Dataset:
    """Fit methods to Poisson data from known rates, and measure how well each does.

    Every method sees the same data, which depends only on the seed, the truth's name and shape,
    the size and the repeat.

    Parameters
    ----------
    truths : dict
        Shapes by name: functions on [0, 1], such as `simulate.shapes`, in any scale.
    methods : dict
        Methods by name. None stands for the default.
    sizes : sequence of float
        Expected numbers of events.
    repeats : int
    seed : int
    client : dask.distributed.Client, optional
        Where to run the fits. The result is the same anywhere.
    store : path, optional
        A folder that keeps each result as it finishes, so that the same call resumes. One made
        with other settings is refused.
    prob : float
        The nominal level of the bands.
    progressbar : bool
        Whether to show a progress bar.

    Returns
    -------
    xarray.Dataset
        Over ``truth``, ``size``, ``method`` and ``repeat``: the integrated squared error ``ise``;
        the share of [0, 1] that the pointwise band covers, ``coverage``; its mean ``width``; the
        ``seconds`` to fit, estimate and band; a sampler's ``ess``, ``r_hat`` and
        ``divergences``; and ``error``, which says why a fit failed. ``ise`` and ``width`` are of
        the rate divided by the size, so they fall as the size grows.

    See Also
    --------
    risk_summary, plot_risk, plot_coverage : Show the result.
    compare : Ranks methods on real data.

    Examples
    --------
    >>> import bayespp as bp
    >>> truths = {"smooth": bp.simulate.shapes["smooth"]}
    >>> methods = {"series": bp.estimators.Projection()}
    >>> study = bp.risk_study(truths, methods, [100, 1000], 3, seed=0, progressbar=False)
    >>> study["ise"].shape
    (1, 2, 1, 3)
    """
    if not isinstance(truths, Mapping) or not truths or not all(map(callable, truths.values())):
        raise ValueError("`truths` must map names to functions, such as {'ramp': lambda t: t}.")
    truths = {str(name): shape for name, shape in truths.items()}
    methods, sizes = read_methods(methods), _read_sizes(sizes)
    repeats = check_integer("repeats", repeats)
    prob, seed = check_probability("prob", prob), root_seed(seed, store)
    check_size(len(truths) * len(sizes) * len(methods) * repeats, "fits", "Ask for fewer.", 10**7)
    masses = {name: _mass(name, shape) for name, shape in truths.items()}
    densities = {name: rate_at(truths[name], _POINTS, Clock()) / masses[name] for name in truths}

    @lru_cache(maxsize=1)  # the methods of one data set come one after another
    def simulate(truth: str, size: float, repeat: int) -> Events:
        def rate(t: Array) -> Array:
            return size / masses[truth] * rate_at(truths[truth], t, Clock())

        return poisson(rate, (0.0, 1.0), seed=seed_for(seed, "data", truth, size, repeat))

    def make(key: tuple[int, str, float, str]) -> Task:
        repeat, truth, size, name = key
        own = seed_for(seed, "fit", truth, size, repeat)
        data = simulate(truth, size, repeat)
        return _measure, (methods[name], data, own, densities[truth], size, prob)

    # Single precision forgives the last bits, which differ between machines.
    shapes = {name: values.astype(np.float32) for name, values in densities.items()}
    settings = {"truths": shapes, "methods": methods, "sizes": list(map(float, sizes))}
    outcomes = run_tasks(
        list(itertools.product(range(repeats), truths, map(float, sizes), methods)),
        make,
        label="risk_study",
        client=client,
        store=store,
        settings=settings | {"repeats": repeats, "seed": seed, "prob": prob},
        progress=progress,
    )
    report((f"The method {key[-1]!r}", outcome) for key, outcome in outcomes.items())

    def column(name: str) -> tuple[Any, Array]:
        values = np.array([outcome.get(name, np.nan) for outcome in outcomes.values()])
        return _DIMS, np.moveaxis(values.reshape(repeats, len(truths), len(sizes), -1), 0, -1)

    labels = list(truths), sizes, list(methods), np.arange(repeats)
    return xr.Dataset(
        {name: column(name) for name in (*_MEASURES, *DIAGNOSTICS, "error")},
        coords=dict(zip(_DIMS, labels, strict=True)),
        attrs={"prob": prob, "seed": seed},
    )


def _read_sizes(sizes: Any) -> list[float]:
    sizes = np.atleast_1d(sizes).tolist()
    for size in sizes:
        check_size(check_positive("size", size), "events", "Use smaller `sizes`.")
    if not sizes or len(set(sizes)) < len(sizes):
        raise ValueError(f"sizes={sizes} must list at least one size, and each once.")
    return list(sizes)


def _mass(name: str, shape: Callable[[Any], Any]) -> float:
    try:
        mass = float(rate_at(shape, (np.arange(200_000) + 0.5) / 200_000, Clock()).mean())
    except ValueError as error:
        raise ValueError(f"The truth {name!r} is no rate. {error}") from None
    if mass == 0:
        raise ValueError(f"The truth {name!r} is zero everywhere. Give a shape with some mass.")
    return mass


def _measure(
    method: Any, data: Events, seed: int, density: Array, size: float, prob: float
) -> Outcome:
    (fit,) = fit_parts(method, None, [data], [seed])
    estimate = fit.curve.mean(_POINTS) / size
    if not np.isfinite(estimate).all():
        raise ValueError("The estimate is not finite everywhere. Try a smoother method.")
    lower, upper = np.divide(fit.curve.interval(_POINTS[_BAND], prob), size)
    return {
        "ise": float(np.mean((estimate - density) ** 2)),
        "coverage": float(np.mean((lower <= density[_BAND]) & (density[_BAND] <= upper))),
        "width": float(np.mean(upper - lower)),
    } | {name: float(fit.diagnostics[name]) for name in DIAGNOSTICS if name in fit.diagnostics}


def risk_summary(study: xr.Dataset, *, baseline: str | None = None) -> xr.Dataset:
    """Average a risk study over its repeats, with Monte Carlo standard errors.

    Parameters
    ----------
    study : xarray.Dataset
        From `risk_study`.
    baseline : str, optional
        A method to divide each risk by. The error of that ``ratio`` uses the pairing of the
        repeats, and is often much smaller than those of the two risks suggest.

    Returns
    -------
    xarray.Dataset
        The means ``ise``, ``coverage``, ``width`` and ``seconds``, each with its error as
        ``ise_se`` and so on; the number of ``failures``, which the means leave out; and with
        several sizes the ``slope`` of log risk on log size, with ``slope_se``.

    See Also
    --------
    plot_risk, plot_coverage : Draw the same means.

    Examples
    --------
    >>> import bayespp as bp
    >>> methods = {"flat": bp.estimators.Projection(0)}
    >>> study = bp.risk_study({"flat": lambda t: 1}, methods, [10, 1000], 20, seed=0)
    >>> round(bp.risk_summary(study)["slope"].item())
    -1
    """
    if not isinstance(study, xr.Dataset) or "ise" not in study or "repeat" not in study.dims:
        raise ValueError("This is not a risk study. Give the result of bp.risk_study.")
    summary = xr.Dataset(attrs=study.attrs)
    for name in _MEASURES:
        summary[name], summary[f"{name}_se"] = _mean_and_error(study[name])
    summary["failures"] = study["ise"].isnull().sum("repeat")
    if baseline is not None:
        if baseline not in study["method"].values:
            raise ValueError(f"baseline={baseline!r} must be one of {study['method'].values}.")
        base = study["ise"].sel({"method": baseline}, drop=True)
        own, base = study["ise"].where(base.notnull()), base.where(study["ise"].notnull())
        summary["ratio"] = _mean_and_error(own)[0] / _mean_and_error(base)[0]
        error = _mean_and_error(own - summary["ratio"] * base)[1]
        summary["ratio_se"] = error / _mean_and_error(base)[0]
    if study.sizes.get("size", 1) > 1:
        centred = np.log(study["size"]) - np.log(study["size"]).mean()
        weights, risk = centred / (centred**2).sum(), summary["ise"].where(summary["ise"] > 0)
        summary["slope"] = (risk.copy(data=np.log(risk.values)) * weights).sum("size", skipna=False)
        variances = (summary["ise_se"] / risk * weights) ** 2
        summary["slope_se"] = np.sqrt(variances.sum("size", skipna=False))
    return summary


def _mean_and_error(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    n = values.count("repeat")
    mean = values.sum("repeat") / n.where(n > 0)
    return mean, (((values - mean) ** 2).sum("repeat") / (n * (n - 1)).where(n > 1)) ** 0.5
