"""An intercept plus terms, on the likelihood's cells."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.basis._product import along_axes
from bayespp.models._additive._basis import Basis, Effect
from bayespp.models._additive._part import CurvePart
from bayespp.models._backend._posterior import Posterior
from bayespp.models._cells._design import Design
from bayespp.models._cells._grid import CellGrid
from bayespp.models._reparam._large_pilot import LargeRegression, is_large
from bayespp.models._reparam._pilot import (
    INTERCEPT_SD,
    Guide,
    Pilot,
    Regression,
    overall_log_rate,
    run_pilot,
    usual_log_rate,
)

_MOST_REFINEMENTS = 12  # the roughest rates tried took five, and a wave starts them afresh


@dataclass(frozen=True, eq=False)
class LogRate:
    """Terms whose sizes are settled, each with its basis."""

    grid: CellGrid
    terms: dict[str, CurvePart]
    bases: dict[str, Basis]
    overdispersed: bool

    @classmethod
    def of(cls, grid: CellGrid, terms: Mapping[str, CurvePart], overdispersed: bool) -> "LogRate":
        bases = {
            name: term.basis(grid, [other for key, other in terms.items() if key != name])
            for name, term in terms.items()
        }
        return cls(grid, dict(terms), bases, overdispersed)

    def on(self, data: Any) -> "LogRate":
        """The same terms on a fold. Where fine functions and jumps lie is learned from it alone."""
        grid = CellGrid(data, self.grid.axes, self.grid.regular)
        bases = {name: basis.unrefined() for name, basis in self.bases.items()}
        return LogRate(grid, self.terms, bases, self.overdispersed).refined()

    @cached_property
    def designs(self) -> dict[str, Design]:
        """Smallest first, which is the order in which the sampler conditions one on another."""
        designs = {name: basis.design(self.grid) for name, basis in self.bases.items()}
        order = sorted(designs, key=lambda name: (self.terms[name].shrunk, designs[name].size))
        return {name: designs[name] for name in order}

    @cached_property
    def pilot(self) -> Pilot:
        estimators = [self.bases[name].estimate_scales for name in self.designs]
        designs = list(self.designs.values())
        kind = LargeRegression if designs and is_large(designs[-1]) else Regression
        return run_pilot(kind(self.grid, designs), estimators, self.overdispersed)

    @property
    def guides(self) -> dict[str, Guide]:
        return dict(zip(self.designs, self.pilot.guides, strict=True))

    def refined(self) -> "LogRate":
        """With the functions that the data ask for: the pilot is refitted until it is content."""
        plan = self
        for _ in range(_MOST_REFINEMENTS):
            bases = {}
            for name, basis in plan.bases.items():
                pool, (_, residuals, weights) = plan.designs[name].pool, plan.pilot
                bases[name] = basis.refined(plan.guides[name], pool(residuals), pool(weights))
            if bases == plan.bases:
                break
            plan = dataclasses.replace(plan, bases=bases)
        return plan

    def _averages(self, name: str, weights: Array) -> Array:
        return self.designs[name].sums(weights / weights.sum())

    def _centre(self, name: str) -> Array:
        """The values of a term's functions at which it adds nothing to the intercept."""
        origin = self.bases[name].origin
        return self._averages(name, self.grid.exposure) if origin is None else origin

    @cached_property
    def _events(self) -> Array:
        return self.grid.counts + 0.5 * self.grid.exposure / self.grid.exposure.sum()

    def add_dims(self) -> tuple[str, ...]:
        """Add the coordinates of `tensor` to the open model."""
        import pymc as pm

        pm.modelcontext(None).add_coord("bin", self.grid.labels())
        return ("bin",)

    def _add_terms(self, prefix: str) -> tuple[Any, list[Any], list[Any]]:
        """The terms' sum in each cell; its origin and two means; coefficients less their modes."""
        import pymc as pm
        import pytensor.tensor as pt

        earlier: list[Any] = []
        curve, sums = [], pt.zeros(3, "float64")
        for key, design in self.designs.items():
            name, guide = prefix + key, self.guides[key]
            coefficients = self.terms[key].coefficients(name, self.bases[key], guide, list(earlier))
            earlier.append(coefficients - pm.Data(f"{name}_mode", guide.mode))
            curve.append(design.tensor(name, coefficients))
            means = [self._averages(key, weights) for weights in (self.grid.exposure, self._events)]
            sums += (
                pm.Data(f"{name}_averages", np.array([self._centre(key), *means])) @ coefficients
            )
        return sum(curve), [sums[i] for i in range(3)], earlier

    def tensor(
        self, priors: Mapping[str, Any] | None, prefix: str = "", intercept: bool = True
    ) -> Any:
        """Add the variables to the open model, and return the log rate in each observed cell."""
        import pymc as pm

        from bayespp.models._reparam._whitening import guided_scalar

        counts, exposure, events = self.grid.counts, self.grid.exposure, self._events
        curve, (centre, over_window, over_events), _ = self._add_terms(prefix)
        if not intercept:
            return curve - centre
        # The count fixes the mean log rate at the events, whatever the terms do elsewhere.
        pilot = sum(design.values(self.guides[key].mode) for key, design in self.designs.items())
        at_events = (
            overall_log_rate(counts, exposure * np.exp(pilot)) + events @ pilot / events.sum()
        )
        usual = pm.Data(f"{prefix}overall_log_rate", usual_log_rate(counts, exposure))
        fitted = pm.Data(f"{prefix}log_rate_at_events", at_events)
        level = guided_scalar(
            f"{prefix}intercept",
            (priors or {}).get("intercept"),
            usual + centre - over_window,
            INTERCEPT_SD,
            fitted + centre - over_events,
            float(events.sum()),
        )
        return curve + (level - centre)

    def effects(self, posterior: Posterior) -> dict[str, Effect]:
        effects = {}
        for name, term in self.terms.items():
            draws = term.effect_draws(name, self.bases[name], posterior)
            draws = {key: values.reshape(-1, *values.shape[2:]) for key, values in draws.items()}
            draws["centre"] = draws["coefficient"] @ self._centre(name)
            effects[name] = Effect(self.bases[name], draws)
        return effects

    def rates(self, posterior: Posterior, effects: Mapping[str, Effect], index: Array) -> Array:
        """The rate in each observed cell as the likelihood has it, with a row for each draw."""
        values = posterior["intercept"].ravel()[index, None] + np.zeros(self.grid.observed.size)
        for name, design in self.designs.items():
            draws = effects[name].draws
            nodes = along_axes(design.factors, draws["coefficient"][index])
            values = values + (nodes - draws["centre"][index, None])[:, design.index]
        return np.exp(values)


def size_terms(
    data: Any, terms: Mapping[str, CurvePart], overdispersed: bool, lay_out: Any
) -> LogRate:
    """Settle open sizes by a generous pilot fit. `lay_out` gives the cells that terms need."""

    def attempt(sized: Mapping[str, CurvePart]) -> LogRate:
        return LogRate.of(lay_out(list(sized.values())), sized, overdispersed)

    first = attempt({name: term.first_try(data) for name, term in terms.items()})
    if first.terms == terms:
        return first.refined()
    sized = {k: term.sized(data, first.bases[k], first.guides[k]) for k, term in terms.items()}
    return (first if sized == first.terms else attempt(sized)).refined()


def unique_names(terms: Sequence[Any]) -> list[str]:
    names = [term.name for term in terms]
    for name in {name for name in names if name and names.count(name) > 1}:
        raise ValueError(f"Two terms are named {name!r}. Rename one.")
    for i, term in enumerate(terms):
        options = [term.usual_name, *(f"{term.usual_name}_{k + 2}" for k in range(len(terms)))]
        names[i] = term.name or next(name for name in options if name not in names)
    return names
