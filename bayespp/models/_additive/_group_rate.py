"""A shared log rate, and each group's deviation from it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.models._additive._basis import Effect, Scales, best_scales
from bayespp.models._additive._group_curve import GroupEffect
from bayespp.models._additive._log_rate import LogRate
from bayespp.models._additive._part import GroupPart
from bayespp.models._backend._posterior import Posterior
from bayespp.models._backend._prior import add_variable
from bayespp.models._cells._groups import GroupTable, as_coordinate
from bayespp.models._reparam._group_pilot import GroupPilot, run_group_pilot
from bayespp.models._reparam._pilot import INTERCEPT_SD, Evidence, Guide, usual_log_rate

LEVEL_SD = "group_level_sd"
_LEAST_FUNCTIONS = 8
_LEFT_OUT = 0.05  # the share of a deviation's posterior variance: its band is 2.5% narrower


def separate_scales(spread: Array, evidence: Evidence | None) -> Scales:
    """An sd for each coefficient by itself, where its function has this standard deviation."""
    return best_scales(evidence, lambda sd: sd, 0.3 / spread, np.ones(spread.size)), {}


@dataclass(frozen=True, eq=False)
class Deviation:
    """One grouped term on the cells. Only its basis's `columns` are used."""

    term: GroupPart
    basis: Any
    centre: Array  # every function's average, which the group's level stands for
    columns: Array

    def estimate_scales(self, evidence: Evidence | None) -> Scales:
        if evidence is not None:
            evidence = evidence.among(self.columns, self.centre.size)
        sd, hyper = self.term.estimate_scales(self.basis, evidence)
        return sd[self.columns], hyper

    def pruned(self, guide: Guide, functions: Array) -> "Deviation":
        """Without the functions that neither the prior nor any group's data give a say."""
        sizes = np.mean(functions**2, axis=0)
        variance = 1 / (guide.sd**-2.0 + guide.evidence.information)
        say = np.maximum(guide.sd**2, np.max(guide.mode**2, axis=0)) * sizes
        order = np.argsort(say)
        idle = np.cumsum(say[order]) < _LEFT_OUT * np.mean(variance @ sizes)
        idle[-_LEAST_FUNCTIONS:] = False
        return dataclasses.replace(self, columns=np.sort(self.columns[order[~idle]]))


@dataclass(frozen=True, eq=False)
class GroupRate(LogRate):
    """The log rate has a row for each group. Each has a level, and a copy of the grouped terms."""

    group_of: Mapping[Any, Any]
    deviations: dict[str, Deviation]

    @classmethod
    def about(
        cls, shared: LogRate, terms: Mapping[str, GroupPart], group_of: Mapping[Any, Any]
    ) -> "GroupRate":
        grid, deviations = shared.grid, {}
        sized = {name: term.for_groups(grid.data, group_of) for name, term in terms.items()}
        for name, term in sized.items():
            basis = term.basis(grid, [other for key, other in sized.items() if key != name])
            centre = basis.design(grid).sums(grid.exposure / grid.exposure.sum())
            deviations[name] = Deviation(term, basis, centre, np.arange(centre.size))
        plan = cls(grid, shared.terms, shared.bases, shared.overdispersed, group_of, deviations)
        open_sizes = [name for name, term in terms.items() if sized[name] != term]
        if not open_sizes:
            return plan
        guides = dict(zip(deviations, plan.group_pilot.parts[1:], strict=True))
        pruned = {k: deviations[k].pruned(guides[k], plan.functions[k]) for k in open_sizes}
        return dataclasses.replace(plan, deviations=deviations | pruned)

    def on(self, data: Any) -> "GroupRate":
        shared = LogRate(self.grid, self.terms, self.bases, self.overdispersed).on(data)
        return dataclasses.replace(self, grid=shared.grid, bases=shared.bases)

    @cached_property
    def table(self) -> GroupTable:
        return GroupTable(self.grid, self.group_of)

    @cached_property
    def functions(self) -> dict[str, Array]:
        """Each grouped term's, with a row for each cell."""
        return {
            name: (own.basis.design(self.grid).dense() - own.centre)[:, own.columns]
            for name, own in self.deviations.items()
        }

    @cached_property
    def _blocks(self) -> list[Array]:
        return [np.ones((self.grid.observed.size, 1)), *self.functions.values()]

    @cached_property
    def group_pilot(self) -> GroupPilot:
        estimators: list[Any] = [
            *(self.bases[name].estimate_scales for name in self.designs),
            partial(separate_scales, np.ones(1)),
            *(own.estimate_scales for own in self.deviations.values()),
        ]
        designs = list(self.designs.values())
        return run_group_pilot(self.table, estimators, designs, self._blocks, self.overdispersed)

    @property
    def guides(self) -> dict[str, Guide]:
        return dict(zip(self.designs, self.group_pilot.guides, strict=True))

    def add_dims(self) -> tuple[str, ...]:
        return ("group", *super().add_dims())

    def _prior_sd(self, priors: Mapping[str, Any] | None) -> Any:
        import pymc as pm

        sds = [add_variable(priors, LEVEL_SD, "HalfNormal", positive=True, sigma=1)[None]]
        parts = self.group_pilot.parts[1:]
        for (name, own), guide in zip(self.deviations.items(), parts, strict=True):
            evidence = guide.evidence.among(own.columns, own.centre.size)
            whole = dataclasses.replace(guide, sd=evidence.sd[0], evidence=evidence)  # type: ignore[index]
            sd = own.term.prior_sd(name, own.basis, whole)
            sds.append(sd[pm.Data(f"{name}_columns", own.columns)])
        return pm.Deterministic("group_sd", pm.math.concatenate(sds), dims="group_function")

    def tensor(
        self, priors: Mapping[str, Any] | None, prefix: str = "", intercept: bool = True
    ) -> Any:
        import pymc as pm

        from bayespp.models._reparam._by_group import group_coefficients
        from bayespp.models._reparam._whitening import guided_scalar

        model, pilot = pm.modelcontext(None), self.group_pilot
        names = [f"{name}_{k}" for name, own in self.deviations.items() for k in own.columns]
        model.add_coord("group", as_coordinate(self.table.labels))
        model.add_coord("group_function", ["level", *names])
        curve, (centre, over_window, _), earlier = self._add_terms("")
        mode = pm.Data("intercept_mode", pilot.intercept)
        fitted = mode + centre
        if earlier:
            regression = pm.Data("intercept_shift", pilot.intercept_regression)
            fitted += regression @ pm.math.concatenate(earlier)
        usual = pm.Data("overall_log_rate", usual_log_rate(self.grid.counts, self.grid.exposure))
        level = guided_scalar(
            "intercept",
            (priors or {}).get("intercept"),
            usual + centre - over_window,
            INTERCEPT_SD,
            fitted,
            pilot.intercept_information,
        )
        moved = pm.math.concatenate([(level - centre - mode)[None], *earlier])
        dims = ("group", "group_function")
        own = group_coefficients("group_coefficient", self._prior_sd(priors), pilot, moved, dims)
        pm.Deterministic("group_level", own[:, 0], dims="group")
        return own @ pm.Data("group_basis", np.hstack(self._blocks).T) + (curve + (level - centre))

    def group_effects(self, posterior: Posterior) -> dict[str, GroupEffect]:
        coefficient, sd = (_flat(posterior[f"group_{key}"]) for key in ("coefficient", "sd"))
        ends = np.cumsum([block.shape[1] for block in self._blocks])
        effects = {}
        for (name, own), pair in zip(self.deviations.items(), pairwise(ends), strict=True):
            scalars = {k: _flat(v) for k, v in own.term.scalar_draws(name, posterior).items()}
            draws = coefficient[..., slice(*pair)], sd[:, slice(*pair)]
            effects[name] = GroupEffect(own.basis, own.centre, own.columns, *draws, scalars)
        return effects

    def rates(self, posterior: Posterior, effects: Mapping[str, Effect], index: Array) -> Array:
        own = _flat(posterior["group_coefficient"])[index]
        deviations = own.reshape(-1, own.shape[-1]) @ np.hstack(self._blocks).T
        factors = np.exp(deviations, out=deviations).reshape(*own.shape[:2], -1)
        return factors * super().rates(posterior, effects, index)[:, None]


def _flat(draws: Array) -> Array:
    return draws.reshape(-1, *draws.shape[2:])
