"""The base of every method that takes a formula and a table."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespp._types import Array
from bayespp.data._formula._coding import Coding, Design, Formula
from bayespp.data._formula._syntax import LoadedFormula, OwnFormula
from bayespp.result._fit import Fit
from bayespp.result._method import BaseMethod


@dataclass(frozen=True, repr=False)
class FormulaMethod(BaseMethod):
    """A subclass writes `fit_design`, and calls this `__post_init__` from its own."""

    formula: str
    exposure: str | float | None = None

    def __post_init__(self) -> None:
        Formula(self.formula, self.exposure)
        if not isinstance(self.formula, LoadedFormula):
            vars(self)["formula"] = OwnFormula(self.formula)

    @classmethod
    def _assemble(cls, **fields: Any) -> Any:
        """Loading comes through here, and its formula stays marked in every later copy."""
        if not isinstance(fields["formula"], OwnFormula):
            fields["formula"] = LoadedFormula(fields["formula"])
        return super()._assemble(**fields)

    @abstractmethod
    def fit_design(self, rows: pd.DataFrame, design: Design, rng: np.random.Generator) -> Fit:
        """Fit the rows that have exposure. The curve is a `TableCurve` that holds `design`."""

    def observed(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """The count and the exposure of each row of any table."""
        return Formula(self.formula, self.exposure).observed(table)

    def learn(self, data: Any) -> Coding:
        return Formula(self.formula, self.exposure).learn(self.require(data, pd.DataFrame))

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate, taking all randomness from `rng`. `bayespp.fit` calls this."""
        return self._fit_coded(self.learn(data), data, rng)

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        """Fit subsets of the rows with the whole table's coding, so each can predict any row."""
        coding = self.learn(whole)
        return (self._fit_coded(coding, fold, rng) for fold, rng in zip(folds, rngs, strict=True))

    def _fit_coded(self, coding: Coding, table: pd.DataFrame, rng: np.random.Generator) -> Fit:
        rows, design = coding.design(table)
        fit = self.fit_design(rows, design, rng)
        return fit._replace(notes=design.notes + fit.notes)
