"""Fitting a model whose log rate is an intercept plus terms."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayespp._checks import ConvergenceWarning, check_choice, check_integer, warn
from bayespp._types import Array
from bayespp.data import Counts, Observations
from bayespp.holdout._dispersion import measure_dispersion
from bayespp.models._additive._curve import TermDraws
from bayespp.models._additive._likelihood import BinGain, Likelihood, choose_likelihood
from bayespp.models._additive._log_rate import LogRate, size_terms, unique_names
from bayespp.models._additive._part import Part
from bayespp.models._backend._posterior import Posterior
from bayespp.models._backend._sampled import SampledMethod
from bayespp.models._cells._grid import MOST_CELLS, CellGrid
from bayespp.result import Fit

if TYPE_CHECKING:
    import pymc as pm

SHARED_PRIORS = ("intercept", "overdispersion")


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
        """The terms that are curves, or else those that are gains."""
        pairs = zip(unique_names(self.parts), self.parts, strict=True)
        return {name: term for name, term in pairs if term.is_curve == curves}

    def _is_overdispersed(self, data: Observations) -> bool:
        if self.overdispersion is not None:
            return self.overdispersion
        if "overdispersion" in (self.priors or {}):
            return True
        if not isinstance(data, Counts) or self._gain_by_bin(data):
            return False
        return measure_dispersion(data).cells > 1

    def _gain_by_bin(self, data: Observations) -> bool:
        return any(gain.by_bin(data, alone=False) for gain in self.named(curves=False).values())

    def _lay_out(self, data: Observations, overdispersed: bool, terms: Sequence[Part]) -> CellGrid:
        needed = max(term.cells_needed(data) for term in terms)
        breaks = [axes for term in terms for axes in term.breaks(data)]
        own_bins = overdispersed or self._gain_by_bin(data)
        return CellGrid.choose(data, needed, self.bins, breaks, own_bins)

    def plan(self, data: Any) -> LogRate:
        """Settle the cells, the sizes of the bases and the law of the counts."""
        for term in self.parts:
            term.require(data, term.takes)
        noisy = self._is_overdispersed(data)
        return size_terms(data, self.named(), noisy, partial(self._lay_out, data, noisy))

    def _likelihood(self, plan: LogRate) -> Likelihood:
        name, gain = next(iter(self.named(curves=False).items()), ("gain", None))
        return choose_likelihood(plan.grid, self.priors, plan.overdispersed, gain, name)

    def _build(self, plan: LogRate, likelihood: Likelihood, with_rate: bool = False) -> "pm.Model":
        import pymc as pm

        with pm.Model() as model:
            log_rate = plan.tensor(self.priors)
            likelihood.observe(log_rate)
            if with_rate:  # a fit does without: it can work the rate out anywhere
                model.add_coord("bin", plan.grid.labels())
                pm.Deterministic("rate", pm.math.exp(log_rate), dims="bin")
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
            grid = self._lay_out(data, plan.overdispersed, list(larger.values()))
            plan = LogRate.of(grid, larger, plan.overdispersed)
            posterior, likelihood = self._run(plan, rng)
        return self._result(plan, posterior, likelihood, rng)

    def fit_folds(
        self, whole: Any, folds: Sequence[Any], rngs: Sequence[np.random.Generator]
    ) -> Iterator[Fit]:
        """Fit each fold with the bases of the whole data, so that one compiled model serves all."""
        shared = self.plan(whole)
        for data, rng in zip(folds, rngs, strict=True):
            plan = shared.on(data)
            yield self._result(plan, *self._run(plan, rng), rng)

    def _run(self, plan: LogRate, rng: np.random.Generator) -> tuple[Posterior, Likelihood]:
        likelihood = self._likelihood(plan)
        return self.sample(self._build(plan, likelihood), rng, pointwise=False), likelihood

    def _result(
        self, plan: LogRate, posterior: Posterior, likelihood: Likelihood, rng: np.random.Generator
    ) -> Fit:
        grid, intercept, effects = plan.grid, posterior["intercept"], plan.effects(posterior)
        posterior = likelihood.complete(posterior, partial(plan.rates, intercept, effects), rng)
        gain = next(iter(self.named(curves=False)), None)
        curve = TermDraws(
            grid.axes,
            intercept,
            tuple(effects.values()),
            posterior["dispersion"] if plan.overdispersed else None,
            posterior[f"{gain}_shape"] if gain else None,
            float(grid.counts.mean()) if isinstance(likelihood, BinGain) else None,
        )
        terms = {
            name: Fit(
                grid.data,
                TermDraws(grid.axes, np.zeros_like(intercept), (effect,)),
                method=plan.terms[name],
                units="factor on the rate",
            )
            for name, effect in effects.items()
        }
        notes = list(self._notes(plan, posterior))
        if not (plan.overdispersed or isinstance(likelihood, BinGain)):
            some = np.linspace(0, intercept.size - 1, 40).astype(int)
            mean = plan.rates(intercept, effects, some).mean(axis=0) * grid.exposure
            notes += _misfit(grid.counts, mean)
        fit = posterior.to_fit(grid.data, curve, method=self, terms=terms, notes=notes)
        return dataclasses.replace(fit, details=posterior.intervals(gain)) if gain else fit

    def _notes(self, plan: LogRate, posterior: Posterior) -> Iterator[str]:
        data = plan.grid.data
        for name, term in plan.terms.items():
            if note := term.describe(name, plan.bases[name]):
                yield note
            if found := term.shortfall(name, plan.bases[name], posterior):
                warn(found, ConvergenceWarning)
                yield found
        if plan.overdispersed:
            ratio = np.median(posterior["dispersion"])
            yield f"With overdispersion, the counts have {ratio:.3g} times the Poisson variance."
        has_gain = bool(self.named(curves=False))
        dispersion = measure_dispersion(data)
        if dispersion.cells > 1 and not (plan.overdispersed or self._gain_by_bin(data)):
            yield (
                f"Neighbouring counts differ with {dispersion.cells:.2g} times the Poisson "
                "variance. Unless a term explains that, the band is too narrow: try "
                "overdispersion=True."
            )
        if dispersion.trials > 1 and not has_gain:
            yield (
                f"The trials' totals have {dispersion.trials:.3g} times the Poisson variance, so "
                "the band is too narrow for new trials: add models.GammaMixed()."
            )
        if has_gain and data.n_trials == 1 and not self._gain_by_bin(data):
            message = "With one trial, only the priors tell its gain from the intercept."
            warn(f"{message} Leave GammaMixed out, or bin the events for a gain in each bin.")
            yield message


def _misfit(counts: Array, mean: Array) -> list[str]:
    """A note if the counts scatter about the fit clearly more than Poisson counts would."""
    weight = 1 / (mean + 0.1)  # so that no nearly empty cell decides
    expected = max(float(weight @ mean), 1e-300)
    ratio = weight @ (counts - mean) ** 2 / expected
    error = np.sqrt(weight**2 @ (mean + 2 * mean**2)) / expected
    if ratio < max(1.2, 1 + 4 * error):
        return []
    return [
        f"The counts scatter about the fit with {ratio:.2g} times the Poisson variance, so the "
        "intervals are too narrow. Set overdispersion=True, or add a term."
    ]
