"""One method, fitted to each of many groups."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._aliases import accepts
from bayespp._checks import check_probability, check_size
from bayespp._tasks import (
    DIAGNOSTICS,
    Outcome,
    Task,
    quiet,
    report,
    root_seed,
    run_tasks,
    seed_for,
)
from bayespp._types import Array, Seed
from bayespp.data import Observations, TimeData
from bayespp.fitting._fit import fit
from bayespp.fitting._groups import Places, read_groups, shared_places
from bayespp.result import Method
from bayespp.result._method import check_data, check_method
from bayespp.result._summary import COLUMNS

_CURVES = ("rate", "lower", "upper")


@accepts(progressbar="progress")
def fit_many(
    data: pd.DataFrame | Mapping[Any, Any],
    method: Method | None = None,
    *,
    by: Any = None,
    time: Any = None,
    at: Any = None,
    prob: float = 0.95,
    seed: Seed = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Fit one method to each group of a table or a mapping, and gather the results.

    Parameters
    ----------
    data : dict or pandas.DataFrame
        Events, Counts, Points, tables or arrays of times, by name; or one long table.
    method : optional
        As for `fit`.
    by : str
        The table's column that names the groups. A category with no rows is an empty group.
    time : str, optional
        The table's column of times. Without it, each group stays a table, for a formula.
    at : optional
        Where to give the rate: times, rows of coordinates or a table. By default 200 times, or
        about 1,024 places, across all windows; for tables, nowhere.
    prob : float
        The probability of the band.
    seed : int, optional
        A group's result depends on this, its name and its data, and not on the other groups.
    client : dask.distributed.Client, optional
        Where to run the fits. The result is the same anywhere.
    store : path, optional
        A folder that keeps each result as it finishes, so that the same call resumes.
    progressbar : bool
        Whether to show a progress bar. ``progress`` is the same.
    **options
        For rows that are events: ``window`` for all groups or ``windows`` by group, and ``unit``,
        ``outside``, ``marks``, ``trial`` and ``trials`` as for `Events.from_frame`. For rows that
        are bins: ``counts`` (a column), ``width``, ``exposure`` (a column) and ``unit``.

    Returns
    -------
    xarray.Dataset
        Over ``group``: ``rate``, ``lower`` and ``upper``, which are NaN outside a group's window
        unless `at` asks for a forecast; ``parameter_estimate``, ``parameter_sd``,
        ``parameter_lower`` and ``parameter_upper`` from `Fit.summary`; ``n_events``; ``seconds``;
        sampler diagnostics; the ``seed`` with which `fit` repeats the group's fit; its
        ``warnings``; and ``error``, which says why a group failed.

    See Also
    --------
    models.Grouped : Pool groups that each have few events.

    Examples
    --------
    >>> import bayespp as bp, pandas as pd
    >>> log = pd.DataFrame({"shop": list("aabab"), "hour": [1.0, 2.5, 3.0, 6.0, 7.5]})
    >>> flat = bp.estimators.Projection(0)
    >>> shops = bp.fit_many(log, flat, by="shop", time="hour", window=(0, 10), at=[5], seed=0)
    >>> shops["rate"].values.round(2).tolist()
    [[0.3], [0.2]]
    """
    groups = read_groups(data, by, time, options, hasattr(method, "formula"))
    for group in groups.values():
        check_data(group, method)
    if method is not None:
        check_method(method)
    prob, seed = check_probability("prob", prob), root_seed(seed, store)
    places = shared_places(list(groups.values()), at)
    size = 0 if places is None else len(places.at)
    check_size(3 * len(groups) * size, "values", "Give fewer points in `at`.")
    seeds = {name: seed_for(seed, str(name)) for name in groups}

    def make(name: Any) -> Task:
        where = None if places is None else places.at
        return _fit_group, (groups[name], quiet(method), seeds[name], where, at is not None, prob)

    outcomes = run_tasks(
        list(groups),
        make,
        label="fit_many",
        client=client,
        store=store,
        settings={"data": groups, "method": method, "at": at, "prob": prob, "seed": seed},
        progress=progress,
    )
    report(("The method", outcome) for outcome in outcomes.values())
    result = _gather(list(outcomes.values()), places).assign(seed=("group", list(seeds.values())))
    names = pd.Index(list(groups), name="group", tupleize_cols=False)
    return result.assign_coords(group=names).assign_attrs(prob=prob, seed=seed)


def _fit_group(data: Any, method: Any, seed: int, at: Any, asked: bool, prob: float) -> Outcome:
    result = fit(data, method, seed=seed)
    table = result.summary()
    outcome = {
        "parameters": table.index.to_numpy(str),
        "summary": table[COLUMNS].to_numpy(float),
        "n_events": data.n_events
        if isinstance(data, Observations)
        else int(result.domain.observed()["counts"].sum()),
        "kind": result.curve.band_kind,
        "units": result.units or result.domain.rate_unit,
    } | result.diagnostics
    if at is None:
        return outcome
    curve = result.domain.curve
    known = _within(data, at, asked and curve.forecasts)
    curves = np.full((3, known.size), np.nan)
    if known.any():
        points = result.domain.locate(at[known])
        curves[:, known] = curve.mean(points), *curve.interval(points, prob)
    return outcome | {"curves": curves}


def _within(data: Any, at: Any, forecast: bool) -> Array:
    if isinstance(data, pd.DataFrame):
        return np.ones(len(at), dtype=bool)
    if not isinstance(data, TimeData):
        return np.asarray(data.region.contains(data.coordinates.to_float(at)[0]))
    t, (low, high) = data.clock.to_float(at), data.span
    slack = 1e-9 * (high - low)
    return (t >= low - slack) & (forecast | (t <= high + slack))


def _gather(outcomes: list[Outcome], places: Places | None) -> xr.Dataset:
    result = xr.Dataset()
    fitted = [outcome for outcome in outcomes if not outcome["error"]]
    if places is not None:
        missing = np.full((3, len(places.at)), np.nan)
        curves = np.stack([outcome.get("curves", missing) for outcome in outcomes], axis=1)
        for name, values in zip(_CURVES, curves, strict=True):
            result[name] = ("group", *places.dims), values.reshape(-1, *places.shape)
        result = result.assign_coords(places.coords)
    names = list(dict.fromkeys(str(name) for outcome in fitted for name in outcome["parameters"]))
    if names:
        place = {name: i for i, name in enumerate(names)}
        check_size(4 * len(outcomes) * len(names), "values", "Fit fewer groups at a time.")
        table = np.full((len(outcomes), len(names), len(COLUMNS)), np.nan)
        for row, outcome in zip(table, outcomes, strict=True):
            if not outcome["error"]:
                row[[place[name] for name in outcome["parameters"]]] = outcome["summary"]
        for i, column in enumerate(COLUMNS):
            result[f"parameter_{column}"] = ("group", "parameter"), table[..., i]
        result = result.assign_coords(parameter=names)
    sampled = [name for name in DIAGNOSTICS if any(name in outcome for outcome in fitted)]
    for name in ("n_events", "seconds", *sampled, "warnings", "error"):
        result[name] = "group", [outcome.get(name, np.nan) for outcome in outcomes]
    # "per trial" is left off the unit of a group that has only one.
    words = {name: {outcome[name] for outcome in fitted} for name in ("kind", "units")}
    return result.assign_attrs({name: max(found) for name, found in words.items() if found})
