"""Reading a mapping of named methods, and fitting each in the same way."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayespp._tasks import DIAGNOSTICS, quiet
from bayespp.data import TimeData
from bayespp.result import BaseMethod, Fit
from bayespp.result._method import check_method


def read_methods(methods: Any) -> dict[str, Any]:
    if not isinstance(methods, Mapping) or not methods:
        raise ValueError(
            "`methods` must map names to methods, such as "
            "{'default': None, 'series': bp.estimators.Projection()}."
        )
    named = {}
    for name, method in methods.items():
        if method is None:
            from bayespp.smoothers import Stack

            method = Stack()
        check_method(method)
        named[str(name)] = quiet(method)
    if len(named) < len(methods):
        raise ValueError("Two methods have the same name. Give each its own.")
    return named


def shares_set_up(method: Any) -> bool:
    return getattr(type(method), "fit_folds", BaseMethod.fit_folds) is not BaseMethod.fit_folds


def fit_parts(method: Any, whole: Any, parts: Sequence[Any], seeds: Sequence[int]) -> Iterator[Fit]:
    rngs = [np.random.default_rng(seed) for seed in seeds]
    if whole is not None and shares_set_up(method):
        fits = method.fit_folds(whole, parts, rngs)
    else:
        fits = map(method.fit, parts, rngs)
    for fit in fits:
        if not isinstance(fit, Fit):
            raise ValueError(
                f"{method!r} returned {type(fit).__name__}, not a Fit. Use Fit.from_draws."
            )
        if not fit.is_rate:
            raise ValueError(f"{method!r} estimates {fit.units}, not a rate. Leave it out.")
        yield fit


def worst_diagnostics(runs: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """The least ESS, the largest R-hat and all divergences, over the runs that sampled."""
    rules: tuple[Any, ...] = (np.min, np.max, np.sum)
    return {
        name: float(rule(values))
        for name, rule in zip(DIAGNOSTICS, rules, strict=True)
        if (values := [run[name] for run in runs if name in run])
    }


def same_record(first: TimeData, second: TimeData) -> bool:
    """Whether two fits were made to the same events."""
    alike = first.n_trials == second.n_trials and first.clock.origin == second.clock.origin
    pairs = zip(first.atoms(), second.atoms(), strict=True)
    return alike and all(np.array_equal(*pair) for pair in pairs)
