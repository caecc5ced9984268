"""How well each method predicts what it was not shown, one independent unit at a time."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from bayespp._tasks import Outcome
from bayespp._types import Array, Axes
from bayespp.data import Observations, TimeData
from bayespp.evaluate._methods import fit_parts, worst_diagnostics
from bayespp.holdout._folds import make_folds, scoring_grid, split_rows
from bayespp.holdout._weights import stacking_weights
from bayespp.result import Curve, Fit

_PRIOR = 1e-3  # on the stacking weights: just enough to share a weight between equals
_TRIAL_UNITS = 200


def least_rate(data: Observations) -> float:
    """Half an event in the whole record: the data cannot tell a lower rate from this one."""
    return 0.5 / data.total_exposure


def poisson_log_probability(counts: Array, expected: Array) -> Array:
    return np.asarray(xlogy(counts, expected) - expected - gammaln(counts + 1))


def mean_rates(curve: Curve, axes: Axes, watched: Array) -> Array:
    rates = curve.cell_means(axes)[watched]
    if not np.isfinite(rates).all():
        raise ValueError("The estimate is not finite everywhere. Try a smoother method.")
    return rates


def density_weights(pointwise: Array) -> Array:
    """Stacking weights for rows of log densities, as Poisson rates with one event at each."""
    scaled = np.exp(pointwise - pointwise.max(axis=0))
    n = scaled.shape[1]
    # One more cell, with no event and a rate of 1 from every method, sets the scale.
    rates = np.column_stack([scaled, np.ones(len(scaled))])
    return stacking_weights(np.r_[np.ones(n), 0], np.r_[np.zeros(n), n], rates, _PRIOR)


class Scorer(ABC):
    """Says what to fit, what to ask of each fit, and how to score the answers."""

    trains: list[Any]
    questions: list[Any]

    @staticmethod
    @abstractmethod
    def answer(fit: Fit, question: Any) -> Array:
        """Runs on the worker, so that no fit has to travel."""

    @abstractmethod
    def score(self, answers: list[Array]) -> tuple[Array, dict[str, float]]:
        """One method's log predictive probability of each unit, and other figures by name."""

    def weights(self, answers: list[list[Array]], pointwise: Array) -> Array:
        return density_weights(pointwise)


def answer_folds(answer: Any, method: Any, whole: Any, folds: dict[int, Any]) -> Outcome:
    """The task of fitting some folds, each given as its training data, seed and question."""
    trains, seeds, questions = zip(*folds.values(), strict=True)
    outcome: Outcome = {}
    runs = []
    fits = fit_parts(method, whole, trains, seeds)
    for k, fit, question in zip(folds, fits, questions, strict=True):
        outcome |= {f"fold {k}": answer(fit, question), "forecasts": fit.curve.forecasts}
        runs.append(fit.diagnostics)
    return outcome | worst_diagnostics(runs)


class CellScorer(Scorer):
    """The Poisson probability of held-out counts on shared cells, at each method's estimate."""

    def __init__(self, data: Observations, folds: int, scheme: str, rng: Any) -> None:
        self.scheme, self.axes = scheme, scoring_grid(data)
        pairs = make_folds(data, folds, scheme, rng)
        self.trains, self.tests = [train for train, _ in pairs], [test for _, test in pairs]
        self.held = [test.cells(self.axes) for test in self.tests]
        self.questions = [(self.axes, cells.exposure > 0) for cells in self.held]

    @staticmethod
    def answer(fit: Fit, question: Any) -> Array:
        return mean_rates(fit.curve.recorded(), *question)

    def _floored(self, answers: list[Array]) -> list[Array]:
        pairs = zip(answers, self.trains, strict=True)
        return [np.maximum(rates, least_rate(train)) for rates, train in pairs]

    def score(self, answers: list[Array]) -> tuple[Array, dict[str, float]]:
        units, floored = [], 0
        for k, rates in enumerate(self._floored(answers)):
            watched = self.questions[k][1]
            floored += self.held[k].counts[watched][rates > answers[k]].sum()
            for cells in self._units(k):
                terms = poisson_log_probability(
                    cells.counts[watched], cells.exposure[watched] * rates
                )
                # Errors within one trial or block go together, so each counts once in `dse`.
                units.append(terms if self.scheme in ("events", "bins") else [terms.sum()])
        pointwise = np.sum(units, axis=0) if self.scheme == "events" else np.concatenate(units)
        return pointwise, {"floored": float(floored)}

    def _units(self, k: int) -> Any:
        test = self.tests[k]
        if self.scheme != "trials" or not isinstance(test, TimeData):
            return [self.held[k]]
        groups = min(test.n_trials, max(1, _TRIAL_UNITS // len(self.tests)))
        parts = np.array_split(np.arange(test.n_trials), groups)
        return (test.keep_trials(part).cells(self.axes) for part in parts)

    def weights(self, answers: list[list[Array]], pointwise: Array) -> Array:
        counts = np.concatenate([cells.counts[cells.exposure > 0] for cells in self.held])
        exposure = np.concatenate([cells.exposure[cells.exposure > 0] for cells in self.held])
        rates = np.array([np.concatenate(self._floored(own)) for own in answers])
        return stacking_weights(counts, exposure, rates, _PRIOR)


class RowScorer(Scorer):
    """The probability of a table's held-out counts, under each method's own law."""

    def __init__(self, table: pd.DataFrame, folds: int, scheme: str, rng: Any) -> None:
        masks = split_rows(table, folds, scheme, rng)
        self.scheme = scheme
        self.trains = [table[train] for train, _ in masks]
        self.questions = [table[test] for _, test in masks]

    @staticmethod
    def answer(fit: Fit, question: Any) -> Array:
        scores = fit.domain.log_predictive(question)  # type: ignore[attr-defined]
        for row in question.index[~np.isfinite(scores)][:1]:
            raise ValueError(f"The held-out row {row!r} has no probability. Use fewer terms.")
        return np.asarray(scores)

    def score(self, answers: list[Array]) -> tuple[Array, dict[str, float]]:
        if self.scheme == "rows":
            return np.concatenate(answers), {}
        return np.array([block.sum() for block in answers]), {}

    def weights(self, answers: list[list[Array]], pointwise: Array) -> Array:
        return density_weights(np.array([np.concatenate(own) for own in answers]))
