"""Scoring later events given earlier ones, for methods whose events depend on the past."""

import warnings
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from scipy.special import gammaln, xlogy

from bayespp._checks import DataWarning
from bayespp._numerics._history._timeline import EVENT
from bayespp._types import Array
from bayespp.data import Events
from bayespp.evaluate._scores import CellScorer, Scorer, least_rate, poisson_log_probability
from bayespp.result import Fit
from bayespp.result._history._curve import HistoryCurve
from bayespp.result._history._events import timeline_of, untie
from bayespp.result._history._renewal import RenewalCurve

SCHEMES = ("forward", "trials")


def use_history(data: Any, methods: Iterable[Any]) -> bool:
    return isinstance(data, Events) and any(getattr(m, "uses_history", False) for m in methods)


def sequential_scheme(data: Events, holdout: str | None) -> str:
    if holdout is None:
        return "trials" if data.n_trials > 1 else "forward"
    if holdout not in SCHEMES:
        raise ValueError(
            f"holdout={holdout!r} would take events out of the past that later ones depend on. "
            "With Hawkes or Renewal use 'forward' or 'trials', or leave `holdout` out."
        )
    return holdout


class SequentialScorer(CellScorer):
    """The log density of the held-out times, each given all earlier events of its trial.

    For a rate that is constant on cells, that differs from the Poisson probability of the cells'
    counts by a term of the data alone. It is added, so Poisson methods score as they always do.
    """

    def __init__(self, data: Events, folds: int, scheme: str, rng: Any) -> None:
        super().__init__(data, folds, scheme, rng)
        self.questions = [
            (question, data if scheme == "forward" else test, test.observed[[0, -1], [0, 1]])
            for question, test in zip(self.questions, cast(list[Events], self.tests), strict=True)
        ]

    @staticmethod
    def answer(fit: Fit, question: Any) -> Array:
        """The rates in the held-out cells, or else one row of each trial's log density."""
        on_cells, record, (start, end) = question
        curve = fit.curve
        if not isinstance(curve, HistoryCurve):
            return CellScorer.answer(fit, on_cells)
        with warnings.catch_warnings():  # the fit has said what there is to say of ties
            warnings.simplefilter("ignore", DataWarning)
            events, _ = untie(record, np.random.default_rng(0), isinstance(curve, RenewalCurve))
        line = timeline_of(events, np.array([start, end]))
        terms = -curve.increments(events, line, None)[0] * ((line.t > start) & (line.t <= end))
        held = (record.t >= start) & ((record.t < end) | (end == record.observed[-1, 1]))
        terms[line.events] += held * np.log(curve.intensity(events, line, EVENT, None)[0])
        return np.bincount(line.trial, terms, events.n_trials)[None]

    def score(self, answers: list[Array]) -> tuple[Array, dict[str, float]]:
        units, floored = [], 0
        for k, answer in enumerate(answers):
            watched, groups = self.questions[k][0][1], list(self._units(k))
            if answer.ndim == 1:
                rates = np.maximum(answer, least_rate(self.trains[k]))
                floored += self.held[k].counts[watched][rates > answer].sum()
                pairs = ((c.counts[watched], c.exposure[watched] * rates) for c in groups)
                units += [poisson_log_probability(*pair).sum() for pair in pairs]
                continue
            for cells, own in zip(groups, np.array_split(answer[0], len(groups)), strict=True):
                units.append(
                    own.sum()
                    + (xlogy(cells.counts, cells.exposure) - gammaln(cells.counts + 1)).sum()
                )
        return np.array(units), {"floored": float(floored)}

    weights = Scorer.weights
