"""From the draws of an additive model to its `Fit`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array
from bayespp.data._grid import cell_sizes
from bayespp.holdout import measure_dispersion
from bayespp.models._additive._basis import Effect
from bayespp.models._additive._curve import TermDraws, factor_fit
from bayespp.models._additive._group_curve import GroupDraws
from bayespp.models._additive._group_rate import LEVEL_SD, GroupRate
from bayespp.models._additive._likelihood import BinGain, Likelihood, TrialBins
from bayespp.models._additive._log_rate import LogRate
from bayespp.models._additive._noise import GROWTH, usual_count
from bayespp.models._backend._posterior import Posterior
from bayespp.result import Fit

_MOST_RATES = 2**24  # values of `rate` in the posterior: 128 MiB


@dataclass(frozen=True, eq=False)
class Outcome:
    method: Any
    plan: LogRate
    likelihood: Likelihood

    @property
    def _gain(self) -> str | None:
        return next(iter(self.method.named(curves=False)), None)

    def fit(self, posterior: Posterior, rng: np.random.Generator) -> Fit:
        plan, data = self.plan, self.plan.grid.data
        effects = plan.effects(posterior)
        rates = partial(plan.rates, posterior, effects)
        posterior = self._with_rate(self.likelihood.complete(posterior, rates, rng), rates)
        curve = self._curve(posterior, effects)
        terms = {k: factor_fit(data, curve, effect, plan.terms[k]) for k, effect in effects.items()}
        details = [posterior.intervals(self._gain)] if self._gain else []
        if isinstance(plan, GroupRate) and isinstance(curve, GroupDraws):
            _, new = curve.new_group(np.random.default_rng(0))
            for (name, own), effect in zip(plan.deviations.items(), new, strict=True):
                terms[name] = factor_fit(data, curve, effect, own.term)
            details.append(posterior.intervals("group_level"))
        some = np.linspace(0, curve.n_samples - 1, 40).astype(int)
        notes = [*self._term_notes(posterior), *self._noise_notes(posterior, rates(some))]
        given = {"method": self.method, "terms": terms, "details": xr.merge(details)}
        return posterior.to_fit(data, curve, notes=notes, **given)

    def _with_rate(self, posterior: Posterior, rates: Any) -> Posterior:
        """Add ``rate`` as the prior has it. It follows from the rest, so has no diagnostics."""
        chains, draws = posterior["intercept"].shape
        shape = rates(np.zeros(1, int)).shape[1:]
        if chains * draws * np.prod(shape) > _MOST_RATES:
            note = "`idata` has no `rate`, as it would be too large. `draws(at)` gives it anywhere."
            return Posterior(posterior.groups, (*posterior.notes, note), posterior.exact)
        values = np.stack([rates(index) for index in np.arange(chains * draws).reshape(chains, -1)])
        if len(shape) > 1:  # the groups' rates are many, and single precision halves the file
            values = values.astype(np.float32)
        dims = ("chain", "draw", *("group", "bin")[-len(shape) :])
        added = posterior.with_variables(
            {"rate": (dims, values)}, bin=("bin", self.plan.grid.labels())
        )
        return Posterior(added.groups, added.notes, (*added.exact, "rate"))

    def _curve(self, posterior: Posterior, effects: dict[str, Effect]) -> TermDraws:
        plan, grid = self.plan, self.plan.grid
        fields: dict[str, Any] = {
            "axes": grid.axes,
            "intercept": posterior["intercept"],
            "effects": tuple(effects.values()),
            "dispersion": posterior["dispersion"] if plan.overdispersed else None,
            "gain_shape": posterior[f"{self._gain}_shape"] if self._gain else None,
        }
        if isinstance(self.likelihood, BinGain):
            fields["bin_count"] = float(grid.counts.mean())
        if self.likelihood.growing:
            fields |= {"growth": posterior[GROWTH], "usual": self._usual_level()}
        if not isinstance(plan, GroupRate):
            return TermDraws(**fields)
        return GroupDraws(
            **fields,
            labels=plan.table.labels,
            member=plan.table.member,
            level=posterior["group_level"].reshape(-1, len(plan.table.labels)),
            level_sd=posterior[LEVEL_SD].ravel(),
            deviations=plan.group_effects(posterior),
        )

    def _usual_level(self) -> tuple[float, float]:
        """A bin's mean count over all trials, and one trial's in a unit of time."""
        grid = self.plan.grid
        pooled, sizes = usual_count(grid.counts), cell_sizes(grid.axes).ravel()[grid.observed]
        by_trial = type(self.likelihood) is TrialBins
        each = usual_count(self.likelihood.counts) if by_trial else pooled / grid.data.n_trials
        return pooled, float(each / sizes.mean())

    def _term_notes(self, posterior: Posterior) -> Iterator[str]:
        plan = self.plan
        for name, term in plan.terms.items():
            if note := term.describe(name, plan.bases[name]):
                yield note
            if found := term.shortfall(name, plan.bases[name], posterior):
                warn(found, ConvergenceWarning)
                yield found
        if isinstance(plan, GroupRate):
            size = sum(own.columns.size for own in plan.deviations.values())
            yield (
                f"Each of {len(plan.table.labels)} groups has a level and {size} more "
                f"coefficient{'s' * (size > 1)}. The rate is the mean over all trials: "
                "`for_group` gives one group's, and `predict` is for a new group."
            )

    def _noise_notes(self, posterior: Posterior, rates: Array) -> Iterator[str]:
        plan, data, by_bin = self.plan, self.plan.grid.data, isinstance(self.likelihood, BinGain)
        dispersion = measure_dispersion(data)
        if plan.overdispersed:
            ratio = np.median(posterior["dispersion"])
            said = f"With overdispersion, the counts have {ratio:.3g} times the Poisson variance"
            grows = self.likelihood.growing and np.quantile(posterior[GROWTH], 0.05) > 0.25
            yield said + (" at their mean, and more at higher levels." if grows else ".")
        elif not by_bin and dispersion.cells > 1:
            yield (
                f"Neighbouring counts differ with {dispersion.cells:.2g} times the Poisson "
                "variance. Unless a term explains that, the band is too narrow: try "
                "overdispersion=True."
            )
        if dispersion.trials > 1 and not (self._gain or isinstance(plan, GroupRate)):
            yield (
                f"The trials' totals have {dispersion.trials:.3g} times the Poisson variance, so "
                "the band is too narrow for new trials: add models.GammaMixed()."
            )
        if self._gain and not by_bin and data.n_trials == 1:
            message = "With one trial, only the priors tell its gain from the intercept."
            warn(f"{message} Leave GammaMixed out, or bin the events for a gain in each bin.")
            yield message
        if not (plan.overdispersed or by_bin):
            cells = plan.table if isinstance(plan, GroupRate) else plan.grid
            yield from _misfit(cells.counts.ravel(), (rates.mean(axis=0) * cells.exposure).ravel())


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
