"""Ranking any methods by how well they predict data that they were not shown."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._aliases import accepts
from bayespp._arviz import comparison_table
from bayespp._checks import ConvergenceWarning, check_choice, check_integer, warn
from bayespp._tasks import Outcome, Task, report, root_seed, run_tasks, seed_for
from bayespp._types import Array, Seed
from bayespp.data import TimeData
from bayespp.data._wrap import as_data
from bayespp.evaluate._loo import MAX_PARETO_K, LooScorer
from bayespp.evaluate._methods import read_methods, shares_set_up, worst_diagnostics
from bayespp.evaluate._scores import CellScorer, RowScorer, Scorer, answer_folds
from bayespp.evaluate._sequential import SequentialScorer, sequential_scheme, use_history
from bayespp.holdout._dispersion import measure_dispersion
from bayespp.holdout._folds import ROW_SCHEMES, SCHEMES, choose_scheme
from bayespp.result._method import check_data

_COLUMNS = ("elpd", "se", "elpd_diff", "dse", "weight", "seconds")
_HELD_OUT = {
    "events": "Events were dealt to the folds at random",
    "bins": "Short bins were held out, so ties stay in one fold",
    "trials": "Whole trials were held out",
    "blocks": "Consecutive blocks were held out",
    "forward": "Each block was predicted from those before it",
    "rows": "Rows were held out at random",
    "loo": "Each cell or row was left out in turn, by PSIS-LOO",
}


@accepts(progressbar="progress")
def compare(
    data: Any,
    methods: Mapping[str, Any],
    *,
    folds: int = 5,
    seed: Seed = None,
    holdout: str | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Rank methods, Bayesian or not, by their log predictive density on held-out data.

    Parameters
    ----------
    data : Events, Counts, Points or pandas.DataFrame
    methods : dict
        Methods by name. None stands for the default.
    folds : int
    seed : int, optional
        Left out, one is drawn and kept in the result's attrs.
    holdout : {"events", "bins", "trials", "blocks", "forward", "rows", "loo"}, optional
        What to hold out. By default events if the data looks Poisson given its rate, bins or
        trials if it is overdispersed, and the rows of a table. ``"blocks"`` are long stretches of
        time or strips of a map, ``"forward"`` predicts each block of time from earlier ones only,
        and ``"loo"`` is PSIS-LOO for sampled models, on cells that all share. With `Hawkes` or
        `Renewal` among the methods it is trials if there are any, and otherwise forward.
    client : dask.distributed.Client, optional
        Where to run the fits. The result is the same anywhere.
    store : path, optional
        A folder that keeps finished fits' scores, so that the same call resumes.
    progressbar : bool
        Whether to show a progress bar.

    Returns
    -------
    xarray.Dataset
        Over ``method``, best first: ``elpd`` and its standard error ``se``; ``elpd_diff``, the
        difference from the best (zero or below), and its standard error ``dse``; the stacking
        ``weight``; ``seconds``; and ``error``, which says why a method failed. Where there was
        sampling, the worst ``ess`` and ``r_hat`` and all ``divergences``. With ``"loo"``,
        ``p_loo``, the largest ``pareto_k``, and ``n_high_k`` above 0.7. The attrs ``holdout``
        and ``notes`` say what was held out and why. Pick a method with
        ``.sel({"method": name})``, as xarray gives the keyword ``method=`` another meaning.

        No method's rate counts as less than half an event in the whole training record;
        ``floored`` is the number of held-out events at which it was raised to that.

    See Also
    --------
    plot_ranking, to_arviz : Show the result.
    check : Judges one fit by itself.
    risk_study : Compares methods on simulated data.

    References
    ----------
    Vehtari, Gelman and Gabry, "Practical Bayesian model evaluation using leave-one-out
    cross-validation and WAIC", Statistics and Computing 27 (2017).

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 2000 * t, (0, 1), seed=0)
    >>> methods = {"flat": bp.estimators.Projection(0), "series": bp.estimators.Projection()}
    >>> result = bp.compare(events, methods, seed=0, progressbar=False)
    >>> result["method"].values.tolist(), result.attrs["holdout"]
    (['series', 'flat'], 'events')
    """
    given = list(methods.values()) if isinstance(methods, Mapping) else []
    data = as_data(data, table=any(hasattr(method, "formula") for method in given))
    for method in given:
        check_data(data, method)
    methods = read_methods(methods)
    folds, seed = check_integer("folds", folds, 2, 1000), root_seed(seed, store)
    if use_history(data, methods.values()):
        holdout = sequential_scheme(data, holdout)
    scheme, notes = _choose(data, holdout)
    if scheme == "forward" and isinstance(data, TimeData):
        from bayespp.smoothers import Structural

        # The default is judged by its forecasts, and they are this model's.
        methods = {
            name: Structural() if getattr(method, "continues", False) else method
            for name, method in methods.items()
        }
    scorer = _make_scorer(data, methods, folds, scheme, np.random.default_rng(seed))
    every = tuple(range(len(scorer.trains)))
    # A period or a resolution chosen from the whole record would let a forecast see the future.
    alone = scheme == "loo" or (scheme == "forward" and not isinstance(data, pd.DataFrame))
    together = {name: shares_set_up(method) and not alone for name, method in methods.items()}

    def make(key: tuple[str, tuple[int, ...]]) -> Task:
        name, own = key
        parts = {k: (scorer.trains[k], seed_for(seed, k), scorer.questions[k]) for k in own}
        return answer_folds, (scorer.answer, methods[name], data if together[name] else None, parts)

    outcomes = run_tasks(
        [(m, own) for m in methods for own in ([every] if together[m] else [(k,) for k in every])],
        make,
        label="compare",
        client=client,
        store=store,
        settings=dict(data=data, methods=methods, folds=folds, seed=seed, holdout=scheme),  # noqa: C408
        progress=progress,
    )
    report((f"The method {name!r}", outcome) for (name, _), outcome in outcomes.items())
    merged = {m: _merge([o for (name, _), o in outcomes.items() if name == m]) for m in methods}
    result = _rank(scorer, merged)
    notes += _cautions(result, merged, scheme)
    return result.assign_attrs(holdout=scheme, folds=len(every), seed=seed, notes=" ".join(notes))


def _choose(data: Any, holdout: str | None) -> tuple[str, list[str]]:
    is_table = isinstance(data, pd.DataFrame)
    if holdout is not None:
        check_choice("holdout", holdout, (*(ROW_SCHEMES if is_table else SCHEMES), "loo"))
    if is_table:
        return holdout or "rows", [f"{_HELD_OUT[holdout or 'rows']}."]
    dispersion = measure_dispersion(data)
    suited = choose_scheme(dispersion)
    finding = {
        "events": "the data looks Poisson given its rate",
        "bins": f"counts have {dispersion.cells:.2g} times the Poisson variance",
        "trials": f"the trials' totals have {dispersion.trials:.3g} times the Poisson variance",
    }[suited]
    if holdout is None:
        return suited, [f"{_HELD_OUT[suited]}: {finding}."]
    notes = [f"{_HELD_OUT[holdout]}."]
    if holdout == "events" and suited != "events":
        notes.append(
            f"But {finding}: the folds share that noise, which favours rough fits. Use "
            f"holdout={suited!r}."
        )
        warn(" ".join(notes))
    return holdout, notes


def _make_scorer(data: Any, methods: dict[str, Any], folds: int, scheme: str, rng: Any) -> Scorer:
    if isinstance(data, pd.DataFrame):
        _check_same_counts(methods)
    if scheme == "loo":
        return LooScorer(data)
    if use_history(data, methods.values()):
        return SequentialScorer(data, folds, scheme, rng)
    return (RowScorer if isinstance(data, pd.DataFrame) else CellScorer)(data, folds, scheme, rng)


def _check_same_counts(methods: dict[str, Any]) -> None:
    formulas = [method.formula for method in methods.values() if hasattr(method, "formula")]
    responses = sorted({"".join(formula.partition("~")[0].split()) for formula in formulas})
    if len(responses) > 1:
        raise ValueError(
            f"The methods predict different counts, {' and '.join(responses)}, so their scores "
            "cannot be compared. Give all the same response."
        )


def _merge(parts: list[Outcome]) -> Outcome:
    if failed := [part for part in parts if part["error"]]:
        return failed[0]
    merged = {name: value for part in parts for name, value in part.items()}
    return merged | worst_diagnostics(parts) | {"seconds": sum(part["seconds"] for part in parts)}


def _standard_error(units: Array) -> float:
    return float(np.sqrt(units.size) * units.std(ddof=1)) if units.size > 1 else np.nan


def _rank(scorer: Scorer, outcomes: dict[str, Outcome]) -> xr.Dataset:
    answers = {
        name: [outcome[f"fold {k}"] for k in range(len(scorer.trains))]
        for name, outcome in outcomes.items()
        if not outcome["error"]
    }
    rows: dict[str, dict[str, float]] = {name: {"weight": 0.0} for name in outcomes}
    if answers:
        units, figures = zip(*map(scorer.score, answers.values()), strict=True)
        pointwise = np.array(units)
        best = pointwise[pointwise.sum(axis=1).argmax()]
        weights = scorer.weights(list(answers.values()), pointwise)
        for name, own, weight, more in zip(answers, pointwise, weights, figures, strict=True):
            ranking = own.sum(), _standard_error(own), own.sum() - best.sum()
            values = (*ranking, _standard_error(own - best), weight, outcomes[name]["seconds"])
            rows[name] = dict(zip(_COLUMNS, values, strict=True))
            rows[name] |= more | worst_diagnostics([outcomes[name]])
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), object, name="method"))
    table = table.reindex(columns=[*_COLUMNS, *table.columns.difference(_COLUMNS, sort=False)])
    table = table.sort_values("elpd", ascending=False, kind="stable")
    errors = np.array([outcomes[name]["error"] for name in table.index])
    return xr.Dataset(
        {name: ("method", column.to_numpy()) for name, column in table.items()},
        coords={"method": table.index.to_numpy(str)},
    ).assign(error=("method", errors))


def _cautions(result: xr.Dataset, outcomes: dict[str, Outcome], scheme: str) -> list[str]:
    notes = []
    for name, row in result.to_dataframe().iterrows():
        if row["error"]:
            notes.append(f"{name!r} failed.")
            continue
        if row.get("floored", 0) > 0:
            notes.append(
                f"{name!r} was zero or near it at {row['floored']:,.0f} held-out events, where it "
                "was raised to half an event per training record."
            )
        if scheme == "forward" and "floored" in row and not outcomes[str(name)]["forecasts"]:
            notes.append(f"{name!r} does not forecast, and was scored as it fills a gap.")
        if row.get("n_high_k", 0) > 0:
            notes.append(
                f"{name!r} has Pareto k above {MAX_PARETO_K} in {row['n_high_k']:,.0f} cells or "
                "rows, so its elpd may be too high. Leave `holdout` out to refit on folds."
            )
            warn(notes[-1], ConvergenceWarning)
    return notes


def successes(comparison: xr.Dataset) -> xr.Dataset:
    """The methods of a comparison that have a score, best first."""
    if not isinstance(comparison, xr.Dataset) or "elpd_diff" not in comparison:
        raise ValueError("This is not a comparison. Give the result of bp.compare.")
    scored = comparison.isel(method=np.isfinite(comparison["elpd"].to_numpy()))
    if not scored.sizes["method"]:
        raise ValueError("Every method failed. See the comparison's `error`.")
    return scored.isel(method=np.argsort(-scored["elpd"].to_numpy(), kind="stable"))


def to_arviz(comparison: xr.Dataset) -> pd.DataFrame:
    """Turn the result of `compare` into the table that the installed ``az.plot_compare`` takes.

    Methods that failed are left out.

    See Also
    --------
    plot_ranking : Draws it without ArviZ.

    Examples
    --------
    >>> import bayespp as bp
    >>> result = bp.compare(bp.Counts([3, 4, 2, 5]), {"flat": bp.estimators.Projection(0)}, seed=0)
    >>> bp.to_arviz(result)["rank"].tolist()
    [0]
    """
    given = successes(comparison).to_dataframe().rename_axis(None)
    given = given.reindex(columns=[*_COLUMNS, "p_loo", "n_high_k"])
    table = given[["elpd", "p_loo", "elpd_diff", "weight", "se", "dse"]].assign(
        warning=given["n_high_k"] > 0
    )
    table.insert(0, "rank", np.arange(len(table)))
    return comparison_table(table)
