"""Fitting a model whose log rate is an intercept plus terms."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayespp._checks import check_choice, check_integer
from bayespp.data import Counts, Observations
from bayespp.holdout import learn_noise
from bayespp.models._additive._group_rate import LEVEL_SD, GroupRate
from bayespp.models._additive._likelihood import Likelihood, choose_likelihood
from bayespp.models._additive._log_rate import LogRate, size_terms, unique_names
from bayespp.models._additive._noise import GROWTH
from bayespp.models._additive._outcome import Outcome
from bayespp.models._additive._part import GroupPart, Part
from bayespp.models._backend._posterior import Posterior
from bayespp.models._backend._sampled import SampledMethod
from bayespp.models._cells._grid import MOST_CELLS, CellGrid
from bayespp.result import Fit

if TYPE_CHECKING:
    import pymc as pm

SHARED_PRIORS = ("intercept", "overdispersion", GROWTH, LEVEL_SD)
_GROUP_CELLS = 2**13  # over all groups, past which the grid is only as fine as the terms must have
# The factor on a band's variance that the noise's uncertainty calls for, past which the model
# learns the noise. Ignoring one this large takes a 95% band to 89%.
_WIDENING = 1.5


@dataclass(frozen=True, repr=False, kw_only=True)
class Additive(SampledMethod):
    """The base of terms and of their sums. `Sum` describes the settings."""

    tune: int = 400  # a round posterior needs little warm-up
    overdispersion: bool | None = None
    bins: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("overdispersion", self.overdispersion, (None, True, False))
        if self.bins is not None:
            vars(self)["bins"] = check_integer("bins", self.bins, 1, MOST_CELLS)

    @property
    @abstractmethod
    def parts(self) -> tuple[Any, ...]: ...

    def named(self, curves: bool = True) -> dict[str, Any]:
        """The terms that are curves of all trials, or else those that are gains."""
        pairs = zip(unique_names(self.parts), self.parts, strict=True)
        return {k: v for k, v in pairs if v.is_curve == curves and not isinstance(v, GroupPart)}

    @property
    def grouped(self) -> dict[str, Any]:
        """The terms of which each group has its own copy."""
        pairs = zip(unique_names(self.parts), self.parts, strict=True)
        return {name: term for name, term in pairs if isinstance(term, GroupPart)}

    def _is_overdispersed(self, data: Observations) -> bool:
        if self.overdispersion is not None:
            return self.overdispersion
        if {"overdispersion", GROWTH} & (self.priors or {}).keys():
            return True
        if not isinstance(data, Counts) or self._gain_by_bin(data):
            return False
        noise = learn_noise(data)
        return noise.ratio > 1 or noise.widening > _WIDENING

    def _gain_by_bin(self, data: Observations) -> bool:
        return any(gain.by_bin(data, alone=False) for gain in self.named(curves=False).values())

    def _group_of(self, data: Any) -> dict[Any, Any]:
        """Each trial's group, if the model has groups."""
        if not self.grouped:
            if LEVEL_SD in (self.priors or {}):
                raise ValueError(
                    f"The prior {LEVEL_SD!r} is for a model with Grouped. Leave it out."
                )
            return {}
        first, *others = (term.group_of(data) for term in self.grouped.values())
        if any(other != first for other in others):
            raise ValueError("The Grouped terms group the trials differently. Give them one `by`.")
        n_groups = len(set(first.values()))
        if n_groups < 2:
            raise ValueError(
                "Grouped pools two groups or more, and there is one. Give data with several "
                "trials, such as Events.from_frame(table, 'time', trial='unit'), or leave it out."
            )
        if n_groups == len(first) and self.named(curves=False):
            raise ValueError(
                "Each trial is a group, whose own level is its gain already. Leave GammaMixed out."
            )
        return first

    def _lay_out(
        self, data: Any, overdispersed: bool, group_of: dict[Any, Any], terms: Sequence[Part]
    ) -> CellGrid:
        terms = [*terms, *(term.for_groups(data, group_of) for term in self.grouped.values())]
        needed = max(term.cells_needed(data) for term in terms)
        breaks = [axes for term in terms for axes in term.breaks(data)]
        own_bins, bins = overdispersed or self._gain_by_bin(data), self.bins
        if group_of:
            affordable = _GROUP_CELLS // len(set(group_of.values()))
            fewest = max(affordable, *(term.fewest_cells(data) for term in terms))
            needed = min(needed, fewest)
            if isinstance(data, Counts) and not (own_bins or breaks):
                bins = bins or fewest
        return CellGrid.choose(data, needed, bins, breaks, own_bins)

    def plan(self, data: Any) -> LogRate:
        """Settle the cells, the sizes of the bases and the law of the counts."""
        for term in (self, *self.parts):
            term.refuse_variables()
        for term in self.parts:
            term.require(data, term.takes)
        noisy, group_of = self._is_overdispersed(data), self._group_of(data)
        shared = size_terms(
            data, self.named(), noisy, partial(self._lay_out, data, noisy, group_of)
        )
        return GroupRate.about(shared, self.grouped, group_of) if group_of else shared

    def _likelihood(self, plan: LogRate) -> Likelihood:
        name, gain = next(iter(self.named(curves=False).items()), ("gain", None))
        groups = plan.table if isinstance(plan, GroupRate) else None
        return choose_likelihood(plan.grid, self.priors, plan.overdispersed, gain, name, "", groups)

    def _build(self, plan: LogRate, likelihood: Likelihood, with_rate: bool = False) -> "pm.Model":
        import pymc as pm

        with pm.Model() as model:
            log_rate = plan.tensor(self.priors)
            likelihood.observe(log_rate)
            if with_rate:  # a fit works it out afterwards, which is quicker
                pm.Deterministic("rate", pm.math.exp(log_rate), dims=plan.add_dims())
        return model

    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of this data, to inspect, extend or sample yourself.

        Its ``rate`` is over the observed bins.

        Examples
        --------
        >>> import bayespp as bp
        >>> bp.models.Trend().build(bp.Counts([3, 4, 2, 5])).free_RVs
        [slope, intercept]
        """
        plan = self.plan(data)
        return self._build(plan, self._likelihood(plan), with_rate=True)

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        plan = self.plan(data)
        posterior, likelihood = self._run(plan, rng)
        larger = dict(plan.terms)
        for name, term in self.named().items():
            larger[name] = term.enlarged(name, plan.terms[name], plan.bases[name], posterior)
        if larger != plan.terms:
            group_of = self._group_of(data)
            grid = self._lay_out(data, plan.overdispersed, group_of, list(larger.values()))
            plan = LogRate.of(grid, larger, plan.overdispersed).refined()
            plan = GroupRate.about(plan, self.grouped, group_of) if group_of else plan
            posterior, likelihood = self._run(plan, rng)
        return Outcome(self, plan, likelihood).fit(posterior, rng)

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        """Fit each fold with the cells and sizes that the whole data chose, which saves pilots."""
        shared = self.plan(whole)
        for data, rng in zip(folds, rngs, strict=True):
            plan = shared.on(data)
            posterior, likelihood = self._run(plan, rng)
            yield Outcome(self, plan, likelihood).fit(posterior, rng)

    def _run(self, plan: LogRate, rng: np.random.Generator) -> tuple[Posterior, Likelihood]:
        likelihood = self._likelihood(plan)
        return self.sample(self._build(plan, likelihood), rng, pointwise=False), likelihood
