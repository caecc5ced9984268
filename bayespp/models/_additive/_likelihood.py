"""How counts scatter about a rate: as Poisson counts, with extra noise, or with a gain."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from bayespp._checks import check_size
from bayespp._types import Array
from bayespp.models._additive._part import Gain
from bayespp.models._backend._posterior import Posterior
from bayespp.models._backend._prior import add_variable
from bayespp.models._cells._grid import CellGrid

MOST_POINTWISE = 2**26  # values in each of the groups that ArviZ's LOO and checks use
_MOST_TRIAL_CELLS = 2**22


def count_data(counts: Array, prefix: str = "") -> Any:
    """Counts as ``pm.Data``. They go as floats, since PyMC would wrap integers at 2**31."""
    import pymc as pm

    return pm.Data(f"{prefix}observed_counts", np.asarray(counts, dtype=float))


def observe_counts(
    priors: Mapping[str, Any] | None,
    mean: Any,
    counts: Array,
    dims: str,
    overdispersed: bool,
    prefix: str = "",
) -> Any:
    """Add Poisson counts to the open model, or counts with `dispersion` times that variance.

    Sums of such counts have the same dispersion, so it does not depend on the bins' width.
    """
    import pymc as pm

    name, observed = f"{prefix}counts", count_data(counts, prefix)
    if not overdispersed:
        return pm.Poisson(name, mean, observed=observed, dims=dims)
    extra = add_variable(
        priors,
        "overdispersion",
        "LogNormal",
        name=f"{prefix}overdispersion",
        positive=True,
        mu=0,
        sigma=2,
    )
    dispersion = pm.Deterministic(f"{prefix}dispersion", 1 + extra)
    return pm.NegativeBinomial(name, n=mean / extra, p=1 / dispersion, observed=observed, dims=dims)


def trial_labels(data: Any) -> pd.Index:
    labels = pd.Index(list(data.trials), tupleize_cols=False)
    return labels.map(str) if labels.dtype == object else labels


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Poisson or overdispersed counts in the observed cells, summed over trials."""

    grid: CellGrid
    priors: Mapping[str, Any] | None = None
    overdispersed: bool = False
    prefix: str = ""

    unit = "one bin"  # what LOO leaves out

    @property
    def size(self) -> int:
        """The number of counts."""
        return self.grid.observed.size

    def _add_bins(self) -> str:
        import pymc as pm

        pm.modelcontext(None).add_coord(f"{self.prefix}bin", self.grid.labels())
        return f"{self.prefix}bin"

    def _mean(self, log_rate: Any) -> Any:
        import pymc as pm

        log_exposure = pm.Data(f"{self.prefix}log_exposure", np.log(self.grid.exposure))
        return pm.math.exp(log_rate + log_exposure)

    def observe(self, log_rate: Any) -> Any:
        """Add the counts to the open model."""
        mean, counts, dim = self._mean(log_rate), self.grid.counts, self._add_bins()
        return observe_counts(self.priors, mean, counts, dim, self.overdispersed, self.prefix)

    def _law(self, mean: Array, draws: Mapping[str, Array]) -> Any:
        if not self.overdispersed:
            return stats.poisson(mean)
        extra = draws["overdispersion"][:, None]
        return stats.nbinom(mean / extra, 1 / (1 + extra))

    def pointwise(
        self, rate: Array, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The log-likelihood and predictive counts, for rows of draws."""
        law = self._law(rate * self.grid.exposure, draws)
        return law.logpmf(self.grid.counts), law.rvs(rate.shape, random_state=rng)

    def gains(self, rate: Array, draws: Mapping[str, Array], rng: Any) -> Array | None:
        """Draws of any gains that were integrated out for sampling."""
        return None

    def complete(self, posterior: Posterior, rates: Any, rng: np.random.Generator) -> Posterior:
        """Add what is worked out after sampling. `rates` gives the cells' rates for some draws."""
        sampled = posterior.groups["posterior"]
        shape = (sampled.sizes["chain"], sampled.sizes["draw"])
        total = shape[0] * shape[1]
        flat = {str(k): v.to_numpy().reshape(total, *v.shape[2:]) for k, v in sampled.items()}
        kept = total * self.size <= MOST_POINTWISE
        gains: list[Any] = []
        pointwise = []
        for index in np.array_split(np.arange(total), min(total, 1 + total * self.size // 2**20)):
            rate, draws = rates(index), {name: values[index] for name, values in flat.items()}
            gains.append(self.gains(rate, draws, rng))
            if kept:
                pointwise.append(self.pointwise(rate, draws, rng))
        observed = posterior.groups["observed_data"]["counts"]
        groups = {}
        names = ("log_likelihood", "posterior_predictive") if kept else ()
        for name, rows in zip(names, zip(*pointwise, strict=True), strict=True):
            values = np.concatenate(rows)
            dims = ("chain", "draw", *observed.dims[: values.ndim - 1])
            coords = {dim: (sampled if dim in dims[:2] else observed)[dim] for dim in dims}
            values = values.reshape(shape + values.shape[1:])
            groups[name] = xr.Dataset({"counts": (dims, values)}, coords)
        note = (
            f"LOO leaves out {self.unit}."
            if kept
            else f"`idata` has no log-likelihood or predictive counts, as {total:,} draws of "
            f"{self.size:,} counts are too many. For those, use fewer `draws` or `bins`."
        )
        posterior = Posterior(posterior.groups | groups, (*posterior.notes, note))
        return posterior if gains[0] is None else self._with_gains(posterior, np.concatenate(gains))

    def _with_gains(self, posterior: Posterior, gains: Array) -> Posterior:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class _ByTrial(Likelihood):
    gain: Gain | None = None
    name: str = "gain"

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Counts and exposures, with a row for each trial."""
        size = self.grid.data.n_trials * self.grid.observed.size
        check_size(size, "counts by trial", "Use fewer `bins` or trials.", _MOST_TRIAL_CELLS)
        return self.grid.by_trial()

    def _add_trials(self) -> str:
        import pymc as pm

        pm.modelcontext(None).add_coord(f"{self.prefix}trial", trial_labels(self.grid.data))
        return f"{self.prefix}trial"


class NoisyTrials(_ByTrial):
    """Overdispersed counts in each trial. Under that law gains must be sampled, not integrated."""

    unit = "one bin of one trial"

    @cached_property
    def _observed(self) -> tuple[Array, ...]:
        return np.nonzero(self.table[1])

    @property
    def size(self) -> int:
        return self._observed[0].size

    def observe(self, log_rate: Any) -> Any:
        import pymc as pm

        (counts, exposure), (trial, cell), prefix = self.table, self._observed, self.prefix
        mean = pm.math.exp(log_rate)[pm.Data(f"{prefix}bin_index", cell)]
        mean *= pm.Data(f"{prefix}exposure", exposure[self._observed])
        if self.gain is not None:
            shape = self.gain.shape(self.name)
            gain = pm.Gamma(self.name, shape, shape, dims=self._add_trials())
            mean *= gain[pm.Data(f"{prefix}trial_index", trial)]
        pm.modelcontext(None).add_coord(f"{prefix}trial_bin", range(self.size))
        return observe_counts(
            self.priors, mean, counts[self._observed], f"{prefix}trial_bin", True, prefix
        )

    def pointwise(
        self, rate: Array, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        (counts, exposure), (trial, cell) = self.table, self._observed
        gain = 1 if self.gain is None else draws[self.name][:, trial]
        law = self._law(rate[:, cell] * exposure[self._observed] * gain, draws)
        return law.logpmf(counts[self._observed]), law.rvs((len(rate), self.size), random_state=rng)


def _shared_gain(total: Any, expected: Any, shape: Any, log: Any, gammaln: Any) -> Any:
    """The log of the mean of ``g**total * exp(-g * expected)`` for g ~ Gamma(shape, shape)."""
    rising = gammaln(shape + total) - gammaln(shape) - total * log(shape)
    return rising - (shape + total) * log(1 + expected / shape)


def _gained_logp(counts: Any, log_rate: Any, exposure: Any, shape: Any, constant: Any) -> Any:
    import pytensor.tensor as pt

    log_rate = log_rate.ravel()  # PyMC gives it an axis of trials
    expected = exposure @ pt.exp(log_rate)
    mixed = _shared_gain(counts.sum(axis=-1), expected, shape, pt.log, pt.gammaln)
    return counts @ log_rate + mixed + constant


def _gained_draws(
    log_rate: Array, exposure: Array, shape: Array, *_: Any, rng: Any, size: Any
) -> Any:
    mean = np.exp(log_rate) * exposure
    shape = np.broadcast_to(shape, mean.shape[:-1])
    return rng.poisson(mean * rng.gamma(shape, 1 / shape)[..., None])


class TrialGain(_ByTrial):
    """A gamma gain for each trial, integrated out: a trial's counts are negative multinomial."""

    unit = "one whole trial"

    @property
    def size(self) -> int:
        return self.table[0].size

    @cached_property
    def _constant(self) -> Array:
        """The part of each trial's log-likelihood that no parameter alters."""
        counts, exposure = self.table
        return np.sum(special.xlogy(counts, exposure) - special.gammaln(counts + 1), axis=1)

    def observe(self, log_rate: Any) -> Any:
        import pymc as pm

        assert self.gain is not None
        (counts, exposure), prefix = self.table, self.prefix
        return pm.CustomDist(
            f"{prefix}counts",
            log_rate,
            pm.Data(f"{prefix}exposure", exposure),
            self.gain.shape(self.name),
            pm.Data(f"{prefix}log_constant", self._constant),
            logp=_gained_logp,
            random=_gained_draws,
            signature="(n),(n),(),()->(n)",
            dtype="int64",
            observed=count_data(counts, prefix),
            dims=(self._add_trials(), self._add_bins()),
        )

    def pointwise(
        self, rate: Array, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        (counts, exposure), shape = self.table, draws[f"{self.name}_shape"][:, None]
        mixed = _shared_gain(counts.sum(axis=1), rate @ exposure.T, shape, np.log, special.gammaln)
        log_rate = np.log(rate.clip(min=1e-300))
        predicted = _gained_draws(log_rate[:, None], exposure, shape, rng=rng, size=None)
        return log_rate @ counts.T + mixed + self._constant, predicted

    def gains(self, rate: Array, draws: Mapping[str, Array], rng: Any) -> Array:
        (counts, exposure), shape = self.table, draws[f"{self.name}_shape"][:, None]
        return rng.gamma(shape + counts.sum(axis=1), 1 / (shape + rate @ exposure.T))

    def _with_gains(self, posterior: Posterior, gains: Array) -> Posterior:
        return posterior.with_exact_draws(self.name, gains, "trial", trial_labels(self.grid.data))


@dataclass(frozen=True, eq=False, kw_only=True)
class BinGain(Likelihood):
    """A gamma gain for each bin, integrated out."""

    gain: Gain
    name: str = "gain"

    def observe(self, log_rate: Any) -> Any:
        import pymc as pm

        return pm.NegativeBinomial(
            f"{self.prefix}counts",
            mu=self._mean(log_rate),
            alpha=self.gain.shape(self.name),
            observed=count_data(self.grid.counts, self.prefix),
            dims=self._add_bins(),
        )

    def _law(self, mean: Array, draws: Mapping[str, Array]) -> Any:
        shape = draws[f"{self.name}_shape"][:, None]
        return stats.nbinom(shape, shape / (shape + mean))

    def gains(self, rate: Array, draws: Mapping[str, Array], rng: Any) -> Array:
        shape = draws[f"{self.name}_shape"][:, None]
        return rng.gamma(shape + self.grid.counts, 1 / (shape + rate * self.grid.exposure))

    def _with_gains(self, posterior: Posterior, gains: Array) -> Posterior:
        return posterior.with_exact_draws(self.name, gains, "bin", self.grid.labels())


def choose_likelihood(
    grid: CellGrid,
    priors: Mapping[str, Any] | None,
    overdispersed: bool,
    gain: Gain | None = None,
    name: str = "gain",
    prefix: str = "",
) -> Likelihood:
    given = (grid, priors, overdispersed, prefix)
    if gain is not None and gain.by_bin(grid.data, alone=False):
        if overdispersed:
            raise ValueError(
                "A gain for each bin is itself overdispersion. Leave out `overdispersion` or "
                "GammaMixed."
            )
        return BinGain(*given, gain=gain, name=name)
    if gain is not None:
        return (NoisyTrials if overdispersed else TrialGain)(*given, gain=gain, name=name)
    if overdispersed and grid.data.n_trials > 1 and grid.fits_by_trial:
        return NoisyTrials(*given)
    return Likelihood(*given)
