"""The posterior of the rates of groups that deviate from one shared curve."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data._grid import midpoints
from bayespp.models._additive._basis import Basis, Effect
from bayespp.models._additive._curve import TermDraws, factor_fit
from bayespp.result import Fit, describe_draws, parameter_table
from bayespp.result._grouped import GroupedCurve


@dataclass(frozen=True, eq=False)
class GroupEffect(Stored, tag="models.GroupEffect"):
    """A grouped term's draws, for the `columns` of its basis, whose averages are `centre`.

    `coefficient` is over draw, group and column, and its prior `sd` over draw and column.
    """

    basis: Basis
    centre: Array
    columns: Array
    coefficient: Array
    sd: Array
    scalars: dict[str, Array]

    def effect(self, own: Array, index: Any = slice(None)) -> Effect:
        """The term of one group, which has these coefficients in these draws."""
        whole = np.zeros((len(own), self.centre.size))
        whole[:, self.columns] = own
        scalars = {name: draws[index] for name, draws in self.scalars.items()}
        return Effect(self.basis, scalars | {"coefficient": whole, "centre": whole @ self.centre})

    def at(self, points: Array, row: int, index: Array) -> Array:
        return self.effect(self.coefficient[index, row], index).at(points, np.arange(index.size))


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupDraws(TermDraws, GroupedCurve, tag="models.GroupDraws"):
    """The mean of the trials' rates. Each is the shared rate times its group's factors.

    `member` is each trial's place among the `labels`, and `level` is over draw and group.
    """

    labels: tuple[Any, ...]
    member: Array
    level: Array
    level_sd: Array
    deviations: dict[str, GroupEffect]

    @property
    def trial_gain_shape(self) -> float:
        """That of a gamma law as wide as the groups' levels and any gains together."""
        square = np.exp(np.median(self.level_sd) ** 2) * (
            1 + 1 / (super().trial_gain_shape or np.inf)
        )
        return float(1 / max(square - 1, 1e-12))

    @property
    def bases(self) -> list[Basis]:
        return [*super().bases, *(own.basis for own in self.deviations.values())]

    def evaluate(self, points: Array, index: Array) -> Array:
        # The groups' mean factor is costly and slow to vary, so a cell has that of its centre.
        (edges,) = self.axes
        centres = midpoints(edges)[np.searchsorted(edges[1:-1], points, side="right")]
        marks, place = np.unique(np.where(points > edges[-1], points, centres), return_inverse=True)
        total = np.zeros((index.size, marks.size))
        for row, trials in enumerate(np.bincount(self.member)):
            values = sum(own.at(marks, row, index) for own in self.deviations.values())
            total += trials * np.exp(values + self.level[index, row, None])
        return super().evaluate(points, index) * (total / self.member.size)[:, place]

    def _shared(self) -> TermDraws:
        return TermDraws(**{f.name: getattr(self, f.name) for f in dataclasses.fields(TermDraws)})

    def _with(self, level: Array, effects: Sequence[Effect]) -> TermDraws:
        intercept = self.intercept + level.reshape(self.intercept.shape)
        return self._shared()._replace(intercept=intercept, effects=(*self.effects, *effects))

    def new_group(self, rng: np.random.Generator) -> tuple[Array, list[Effect]]:
        """A level and effects from the law of the groups, one for each draw."""
        effects = [own.effect(rng.normal(0, own.sd)) for own in self.deviations.values()]
        return rng.normal(0, self.level_sd), effects

    def sample_counts(
        self, edges: Array, exposure: Array, n: int, rng: np.random.Generator
    ) -> Array:
        return self._with(*self.new_group(rng)).sample_counts(edges, exposure, n, rng)

    def for_group(self, fit: Fit, label: Any) -> Fit:
        if label is None:
            data, note = fit.data, "This is the rate of a new group, of which nothing was seen."
            level, effects = self.new_group(np.random.default_rng(0))
        else:
            row = self.row_of(label)
            data = fit.data.keep_trials(np.flatnonzero(self.member == row))
            note = f"This is group {self.labels[row]!r}, of {len(self.labels)} that were pooled."
            level = self.level[:, row]
            effects = [own.effect(own.coefficient[:, row]) for own in self.deviations.values()]
        curve = self._with(level, effects)
        terms = {name: dataclasses.replace(term, data=data) for name, term in fit.terms.items()}
        for name, effect in zip(self.deviations, effects, strict=True):
            terms[name] = factor_fit(data, curve, effect, fit.terms[name].method)
        return Fit(
            data,
            curve,
            method=fit.method,
            seed=fit.seed,
            parameters=parameter_table({"group_level": describe_draws(level)}),
            terms=terms,
            notes=(note, *(own for own in fit.notes if "converged" in own)),
            diagnostics=fit.diagnostics,
        )
