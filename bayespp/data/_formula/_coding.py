"""How a formula turns the rows of a table into numbers: learned once, reused on any rows."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from bayespp._checks import check_positive, check_size
from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data._base import plural
from bayespp.data._formula._syntax import (
    FormulaParts,
    OwnFormula,
    check_listed,
    columns_in,
    expand_dot,
    split_formula,
)
from bayespp.data._formula._values import (
    as_numbers,
    as_table,
    evaluate,
    namespace,
    plain_values,
    refuse_rows,
    take_columns,
)

MAX_COLUMNS = 5000


@dataclass(frozen=True, eq=False)
class Formula(Stored, tag="data.Formula"):
    """A formula and its exposure, before anything is learned from a table."""

    text: str
    exposure: str | float | None = None

    def __post_init__(self) -> None:
        split_formula(self.text)
        if self.exposure is not None and np.ndim(self.exposure):
            raise ValueError(
                "`exposure` must be the name of a column, or one number. Add these values to the "
                "table and give their name."
            )
        if not isinstance(self.exposure, str | None):
            check_positive("exposure", self.exposure)

    @cached_property
    def parts(self) -> FormulaParts:
        return split_formula(self.text)

    def columns_for(self, expression: str, table: pd.DataFrame) -> list[str]:
        """The columns that an expression needs. All evaluation comes through this check."""
        if not isinstance(self.text, OwnFormula):
            check_listed(expression)
        names = columns_in(expression)
        return [name for name in names if name in table.columns or name not in namespace()]

    def _numbers(self, expression: str, table: pd.DataFrame, what: str) -> Array:
        if expression in table.columns:
            values = take_columns(table, [expression])[expression]
        else:
            columns = take_columns(table, self.columns_for(expression, table))
            values = evaluate(expression, columns, {})
        return as_numbers(values, f"The {what} {expression!r}", len(table))

    def exposures(self, table: pd.DataFrame) -> Array:
        """Each row's exposure, with any offset in the formula; 1 if there is neither."""
        if isinstance(self.exposure, str):
            take_columns(table, [self.exposure])
            exposure = self._numbers(self.exposure, table, "exposure")
        else:
            exposure = np.full(len(table), float(self.exposure or 1))
        for offset in self.parts.offsets:
            with np.errstate(over="ignore", invalid="ignore"):
                exposure = exposure * np.exp(self._numbers(offset, table, "offset"))
        fault = "the exposure is {}. Give a finite exposure that is not negative"
        remedy = ", and an offset on the log scale." if self.parts.offsets else "."
        refuse_rows(~(np.isfinite(exposure) & (exposure >= 0)), table, fault + remedy, exposure)
        return exposure

    def observed(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """The count and the exposure of each row."""
        table = as_table(table)
        counts = self._numbers(self.parts.response, table, "response")
        refuse_rows(
            ~((counts >= 0) & (counts == np.floor(counts)) & (counts <= 2**53)),
            table,
            f"{self.parts.response!r} is {{}}, which is not a count. Give whole numbers from 0 "
            "up, not rates, and put any scale in `exposure`.",
            counts,
        )
        exposure = self.exposures(table)
        refuse_rows(
            (counts > 0) & (exposure == 0),
            table,
            "there are events but no exposure. Correct the exposure, or leave the row out.",
        )
        return counts.astype(np.int64), exposure

    def terms(self, fixed: str) -> Any:
        import formulaic

        try:
            terms = formulaic.Formula(fixed)
        except (formulaic.errors.FormulaicError, SyntaxError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise ValueError(f"The formula {self.text!r} cannot be read: {reason}") from None
        simple = isinstance(terms, formulaic.SimpleFormula)
        if not simple and isinstance(getattr(terms, "root", None), tuple):  # split at a '|'
            raise ValueError(f"The formula {self.text!r} has a stray '|'. Write (1 | group).")
        return terms

    def variables(self, terms: Any, table: pd.DataFrame) -> list[str]:
        names = []
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "python":
                names += self.columns_for(factor.expr, table)
            elif factor.eval_method.value == "lookup":
                names.append(factor.expr)
        return list(dict.fromkeys(names))

    def learn(self, table: pd.DataFrame) -> "Coding":
        """Learn levels, knots and centres from the rows that have exposure."""
        used = table[self.observed(table)[1] > 0]
        if not len(used):
            raise ValueError("No row has any exposure. Give at least one row that does.")
        taken = {self.exposure, self.parts.response}.union(*self.parts.groups)
        for expression in {self.parts.response, *self.parts.offsets} - set(table.columns):
            taken.update(columns_in(expression))
        return self.learn_predictors(used, [str(name) for name in table if name not in taken])

    def learn_predictors(self, table: pd.DataFrame, others: list[str]) -> "Coding":
        """Learn the right side alone; `others` are the columns that ``.`` stands for."""
        fixed = expand_dot(self.parts.fixed, others)
        terms = self.terms(fixed)
        variables = self.variables(terms, table)
        columns = take_columns(table, variables)
        _check_width(terms, columns)
        spec = _materialize(terms, columns).model_spec
        groups = {}
        for names in self.parts.groups:
            labels = take_columns(table, names).drop_duplicates().sort_values(list(names))
            groups[":".join(names)] = _group_labels(labels).tolist()
        return Coding(
            self,
            fixed,
            columns=tuple(spec.column_names),
            term_of=tuple(str(part.term) for part in spec.structure for _ in part.columns),
            variables=tuple(dict.fromkeys(variables + [n for g in self.parts.groups for n in g])),
            state=plain_values(spec.transform_state),
            levels={
                factor: plain_values(state["categories"])
                for factor, (_, state) in spec.encoder_state.items()
                if "categories" in state
            },
            groups=groups,
        )


def _width(factor: Any, columns: pd.DataFrame) -> int:
    """The most columns that one factor of a term can become."""
    name, how = factor.expr, factor.eval_method.value
    if how == "literal":
        return 1
    values = columns[name] if how == "lookup" else evaluate(name, columns, {})
    if isinstance(values, dict) or np.ndim(values) != 1:
        return len(values) if isinstance(values, dict) else prod(np.shape(values)[1:])
    values = pd.Series(values)
    if values.dtype.kind in "mM":
        raise ValueError(
            f"{name!r} holds times. Add a column of numbers, such as days since the start or the "
            "hour of the day, and use that."
        )
    is_factor = values.dtype.kind == "O" or name.startswith(("C(", "factor("))
    return values.nunique() if is_factor else 1


def _check_width(terms: Any, columns: pd.DataFrame) -> None:
    """Refuse a huge design matrix before it is made."""
    factors = dict.fromkeys(factor for term in terms for factor in term.factors)
    widths = {factor: _width(factor, columns) for factor in factors}
    sizes = {str(term): prod(widths[factor] for factor in term.factors) for term in terms}
    remedy = (
        f"The largest term is {max(sizes, key=sizes.__getitem__, default='')}: merge its levels, "
        "make it numeric, or write it as (1 | group) in models.GLM."
    )
    check_size(sum(sizes.values()), "columns", remedy, MAX_COLUMNS)
    check_size(sum(sizes.values()) * len(columns), "values", remedy)


def _materialize(spec: Any, columns: pd.DataFrame) -> Any:
    from formulaic.materializers import PandasMaterializer

    try:
        with np.errstate(all="ignore"):
            materializer = PandasMaterializer(columns, context=namespace())
            return materializer.get_model_matrix(spec, output="numpy", na_action="ignore")
    except Exception as error:
        raise ValueError(f"The formula cannot be evaluated on these rows: {error}") from error


def _group_labels(columns: pd.DataFrame) -> pd.Series:
    """Text for each row's combination, in which 3.0 and 3 are one group."""
    texts = [
        column.astype(str).str.removesuffix(".0" if column.dtype.kind == "f" else "")
        for _, column in columns.items()
    ]
    return texts[0].str.cat(texts[1:], sep=":") if texts[1:] else texts[0]


def _level_codes(values: Any, levels: list[Any], name: str, table: pd.DataFrame) -> Array:
    values = np.asarray(values, dtype=object)
    codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(values, dtype=object))
    known = ", ".join(map(repr, levels[:12])) + (", ..." if levels[12:] else "")
    fault = f"{name} has the level {{}}, which the fit has not seen. Use one of {known}."
    refuse_rows(codes < 0, table, fault, values)
    return codes


@dataclass(frozen=True, eq=False)
class Coding(Stored, tag="data.Coding"):
    """What a formula learned from a table, as plain values."""

    formula: Formula
    fixed: str
    columns: tuple[str, ...]  # of the design matrix
    term_of: tuple[str, ...]  # the term of each column
    variables: tuple[str, ...]  # the table's columns that the rate depends on
    state: dict[str, Any]  # knots, centres and scales
    levels: dict[str, list[Any]]
    groups: dict[str, list[str]]  # the levels of each (1 | group)

    def points(self, table: pd.DataFrame) -> Array:
        """The design matrix of any rows, then a column of level numbers for each grouping."""
        from formulaic import ModelSpec
        from formulaic.parser.types import Factor

        check_size(len(table) * len(self.columns), "values", "Use fewer rows or terms.")
        terms = self.formula.terms(self.fixed)
        columns = take_columns(table, self.formula.variables(terms, table))
        for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
            name, plain = factor.expr, factor.eval_method.value == "lookup"
            if name in self.levels and factor.eval_method.value != "literal":
                values = columns[name] if plain else evaluate(name, columns, self._state())
                _level_codes(values, self.levels[name], name, table)
                if plain:
                    columns[name] = pd.Categorical(values, self.levels[name])
            elif plain:
                columns[name] = as_numbers(columns[name], f"The column {name!r}", len(table))
        encoders = {
            name: (Factor.Kind.CATEGORICAL, {"categories": list(levels)})
            for name, levels in self.levels.items()
        }
        spec = ModelSpec(terms, transform_state=self._state(), encoder_state=encoders)
        matrix = _materialize(spec, columns)
        if tuple(matrix.model_spec.column_names) != self.columns:
            raise ValueError(
                "These rows do not give the columns of the fit. Give each covariate the type that "
                "it had in the fitted table."
            )
        matrix = np.asarray(matrix, dtype=float).reshape(len(table), len(self.columns))
        for j in np.flatnonzero(~np.isfinite(matrix).all(axis=0)):
            fault = f"{self.columns[j]} is {{}}. Correct the row, or change the term."
            refuse_rows(~np.isfinite(matrix[:, j]), table, fault, matrix[:, j])
        codes = [
            _level_codes(_group_labels(take_columns(table, names)), levels, name, table)
            for names, (name, levels) in zip(
                self.formula.parts.groups, self.groups.items(), strict=True
            )
        ]
        return np.column_stack([matrix, *codes])

    def check_row_by_row(self, table: pd.DataFrame, points: Array) -> None:
        """Refuse a term like ``I(x - x.mean())``, which would mean something else on new rows."""
        size = np.abs(points).max(axis=0)
        some = np.unique([0, len(table) // 2, len(table) - 1])[: max(1, len(table) - 1)]
        moved = (np.abs(self.points(table.iloc[some]) - points[some]) > 1e-8 * size).any(axis=0)
        if moved.any():
            raise ValueError(
                f"{[*self.columns, *self.groups][moved.argmax()]} depends on the other rows of its "
                "table, so new rows cannot be coded alike. Use center(), scale() or a new column."
            )

    def _state(self) -> dict[str, Any]:
        return plain_values(self.state)  # a copy, since formulaic writes to it

    def design(self, table: pd.DataFrame) -> tuple[pd.DataFrame, "Design"]:
        """The rows that have exposure, and their numbers."""
        counts, exposure = self.formula.observed(table)
        used = exposure > 0
        rows = table[used]
        left_out = int((~used).sum())
        return rows, Design(
            self, self.points(as_table(rows)), counts[used], exposure[used], left_out
        )


@dataclass(frozen=True, eq=False)
class Design(Stored, tag="data.Design"):
    """The fitted rows as numbers, so that a fit can describe them without its formula."""

    coding: Coding
    points: Array
    counts: Array
    exposure: Array
    left_out: int = 0

    @property
    def matrix(self) -> Array:
        return self.points[:, : len(self.coding.columns)]

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.left_out:
            return ()
        return (f"Left out {plural(self.left_out, 'row')} with no exposure and no events.",)
