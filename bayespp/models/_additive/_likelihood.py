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
from bayespp.models._additive._noise import GROWTH, count_data, excess, learns_growth, usual_count
from bayespp.models._additive._noise import observe_counts as observe_counts
from bayespp.models._additive._part import Gain
from bayespp.models._backend._posterior import Posterior
from bayespp.models._cells._grid import CellGrid
from bayespp.models._cells._groups import GroupTable, as_coordinate

MOST_POINTWISE = 2**26  # values in each of the groups that ArviZ's LOO and checks use
_MOST_TRIAL_CELLS = 2**22


def trial_labels(data: Any) -> pd.Index:
    return as_coordinate(data.trials)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Poisson or overdispersed counts in the observed cells, summed over trials."""

    grid: CellGrid
    priors: Mapping[str, Any] | None = None
    overdispersed: bool = False
    prefix: str = ""

    unit = "one bin"  # what LOO leaves out
    most_pointwise = MOST_POINTWISE

    @property
    def counts(self) -> Array:
        return self.grid.counts

    @property
    def size(self) -> int:
        return self.counts.size

    @property
    def growing(self) -> bool:
        return self.overdispersed and learns_growth(self.priors)

    def expected(self, rate: Array) -> Array:
        """The mean of each of `counts` before any gain, for rows of draws."""
        return rate * self.grid.exposure

    def _add_bins(self) -> str:
        import pymc as pm

        pm.modelcontext(None).add_coord(f"{self.prefix}bin", self.grid.labels())
        return f"{self.prefix}bin"

    def _mean(self, log_rate: Any) -> Any:
        import pymc as pm

        log_exposure = pm.Data(f"{self.prefix}log_exposure", np.log(self.grid.exposure))
        return pm.math.exp(log_rate + log_exposure)

    def _observe(self, mean: Any, dim: str) -> Any:
        given = self.counts, dim, self.overdispersed, self.prefix
        return observe_counts(self.priors, mean, *given, growing=self.growing)

    def observe(self, log_rate: Any) -> Any:
        """Add the counts to the open model."""
        return self._observe(self._mean(log_rate), self._add_bins())

    def _excess(self, mean: Array, draws: Mapping[str, Array]) -> Array | None:
        """Each count's variance over its mean, less 1, unless it is Poisson."""
        if not self.overdispersed:
            return None
        growth = draws[GROWTH][:, None] if self.growing else 0.0
        return excess(draws["overdispersion"][:, None], growth, mean / usual_count(self.counts))

    def _pointwise(self, mean: Array, draws: Mapping[str, Array], rng: Any) -> tuple[Array, Array]:
        counts, mean = self.counts, mean.clip(min=1e-300)
        if (extra := self._excess(mean, draws)) is None:
            return counts * np.log(mean) - mean - special.gammaln(counts + 1), rng.poisson(mean)
        law = stats.nbinom(mean / extra, 1 / (1 + extra.clip(min=1e-15)))
        return law.logpmf(counts), law.rvs(mean.shape, random_state=rng)

    def pointwise(
        self, rate: Array, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The log-likelihood and predictive counts, for rows of draws."""
        return self._pointwise(self.expected(rate), draws, rng)

    def gains(self, rate: Array, draws: Mapping[str, Array], rng: Any) -> Array | None:
        """Draws of any gains that were integrated out for sampling."""
        return None

    def complete(self, posterior: Posterior, rates: Any, rng: np.random.Generator) -> Posterior:
        """Add what is worked out after sampling. `rates` gives the cells' rates for some draws."""
        sampled = posterior.groups["posterior"]
        shape = (sampled.sizes["chain"], sampled.sizes["draw"])
        total = shape[0] * shape[1]
        flat = {str(k): v.to_numpy().reshape(total, *v.shape[2:]) for k, v in sampled.items()}
        kept = total * self.size <= self.most_pointwise
        gains: list[Any] = []
        pointwise = []
        for index in np.array_split(np.arange(total), min(total, 1 + total * self.size // 2**20)):
            rate, draws = rates(index), {name: values[index] for name, values in flat.items()}
            gains.append(self.gains(rate, draws, rng))
            if kept:
                pointwise.append(self.pointwise(rate, draws, rng))
            elif gains[0] is None:
                break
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
class _Rows(Likelihood):
    """Counts with a row for each trial. With `groups`, the rate has a row for each of those."""

    groups: GroupTable | None = None
    gain: Gain | None = None
    name: str = "gain"

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Counts and exposures."""
        size = self.grid.data.n_trials * self.grid.observed.size
        check_size(size, "counts by trial", "Use fewer `bins` or trials.", _MOST_TRIAL_CELLS)
        return self.grid.by_trial()

    def _add_trials(self) -> str:
        import pymc as pm

        pm.modelcontext(None).add_coord(f"{self.prefix}trial", trial_labels(self.grid.data))
        return f"{self.prefix}trial"


class TrialBins(_Rows):
    """A count for each observed bin of each trial. Gains are sampled, which any noise allows."""

    unit = "one bin of one trial"
    dim = "trial_bin"

    @cached_property
    def _observed(self) -> tuple[Array, ...]:
        return np.nonzero(self.table[1])

    @cached_property
    def _index(self) -> Array:
        """Of each count, in the flattened rate."""
        row, cell = self._observed
        return (
            cell if self.groups is None else self.groups.member[row] * self.grid.counts.size + cell
        )

    @cached_property
    def counts(self) -> Array:
        return self.table[0][self._observed]

    def expected(self, rate: Array) -> Array:
        return rate.reshape(len(rate), -1)[:, self._index] * self.table[1][self._observed]

    def observe(self, log_rate: Any) -> Any:
        import pymc as pm

        prefix = self.prefix
        mean = pm.math.exp(log_rate).ravel()[pm.Data(f"{prefix}bin_index", self._index)]
        mean *= pm.Data(f"{prefix}exposure", self.table[1][self._observed])
        if self.gain is not None:
            shape = self.gain.shape(self.name)
            gain = pm.Gamma(self.name, shape, shape, dims=self._add_trials())
            mean *= gain[pm.Data(f"{prefix}trial_index", self._observed[0])]
        pm.modelcontext(None).add_coord(prefix + self.dim, range(self.size))
        return self._observe(mean, prefix + self.dim)

    def pointwise(
        self, rate: Array, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        gain = 1 if self.gain is None else draws[self.name][:, self._observed[0]]
        return self._pointwise(self.expected(rate) * gain, draws, rng)


class GroupBins(TrialBins):
    """A count for each observed bin of each group, summed over its trials."""

    unit = "one bin of one group"
    dim = "group_bin"
    most_pointwise = MOST_POINTWISE // 4  # as the groups' own coefficients take room too

    @cached_property
    def table(self) -> tuple[Array, Array]:
        assert self.groups is not None
        return self.groups.counts, self.groups.exposure

    @cached_property
    def _index(self) -> Array:
        return np.flatnonzero(self.table[1])

    def observe(self, log_rate: Any) -> Any:
        import pymc as pm

        log_rate, log_exposure = log_rate.ravel(), np.log(self.table[1][self._observed])
        if self.size < self.table[1].size:
            log_rate = log_rate[pm.Data("bin_index", self._index)]
        pm.modelcontext(None).add_coord(self.dim, range(self.size))
        return self._observe(
            pm.math.exp(log_rate + pm.Data("log_exposure", log_exposure)), self.dim
        )

    def pointwise(
        self, rate: Array, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        log_likelihood, predicted = super().pointwise(rate, draws, rng)
        narrow = np.int32 if predicted.max() < 2**31 else np.int64  # which halves the file
        return log_likelihood.astype(np.float32), predicted.astype(narrow)


def _shared_gain(total: Any, expected: Any, shape: Any, log: Any, gammaln: Any) -> Any:
    """The log of the mean of ``g**total * exp(-g * expected)`` for g ~ Gamma(shape, shape)."""
    rising = gammaln(shape + total) - gammaln(shape) - total * log(shape)
    return rising - (shape + total) * log(1 + expected / shape)


def _gained_logp(counts: Any, log_rate: Any, exposure: Any, shape: Any, constant: Any) -> Any:
    import pytensor.tensor as pt

    if log_rate.ndim == 1 or log_rate.type.shape[0] == 1:  # PyMC gives it an axis of trials
        fit, expected = counts @ log_rate.ravel(), exposure @ pt.exp(log_rate.ravel())
    else:
        fit, expected = (counts * log_rate).sum(-1), (exposure * pt.exp(log_rate)).sum(-1)
    return fit + _shared_gain(counts.sum(axis=-1), expected, shape, pt.log, pt.gammaln) + constant


def _gained_draws(
    log_rate: Array, exposure: Array, shape: Array, *_: Any, rng: Any, size: Any
) -> Any:
    mean = np.exp(log_rate) * exposure
    shape = np.broadcast_to(shape, mean.shape[:-1])
    return rng.poisson(mean * rng.gamma(shape, 1 / shape)[..., None])


def _row_sums(draws: Array, table: Array) -> Array:
    """For each draw, its one row or its row for each trial times the trials' rows, summed."""
    return draws[:, 0] @ table.T if draws.shape[1] == 1 else np.einsum("dtn,tn->dt", draws, table)


class TrialGain(_Rows):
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
        if self.groups is not None:
            log_rate = log_rate[pm.Data("trial_group", self.groups.member)]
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
        mixed = _shared_gain(counts.sum(axis=1), self._totals(rate), shape, np.log, special.gammaln)
        log_rate = self._by_trial(np.log(rate.clip(min=1e-300)))
        predicted = _gained_draws(log_rate, exposure, shape, rng=rng, size=None)
        return _row_sums(log_rate, counts) + mixed + self._constant, predicted

    def _by_trial(self, rate: Array) -> Array:
        return rate[:, None] if self.groups is None else rate[:, self.groups.member]

    def _totals(self, rate: Array) -> Array:
        return _row_sums(self._by_trial(rate), self.table[1])

    def gains(self, rate: Array, draws: Mapping[str, Array], rng: Any) -> Array:
        shape = draws[f"{self.name}_shape"][:, None]
        return rng.gamma(shape + self.table[0].sum(axis=1), 1 / (shape + self._totals(rate)))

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

    def _excess(self, mean: Array, draws: Mapping[str, Array]) -> Array:
        return mean / draws[f"{self.name}_shape"][:, None]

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
    groups: GroupTable | None = None,
) -> Likelihood:
    given = (grid, priors, overdispersed, prefix)
    if gain is not None and gain.by_bin(grid.data, alone=False):
        if overdispersed:
            raise ValueError(
                "A gain for each bin is itself overdispersion. Leave out `overdispersion` or "
                "GammaMixed."
            )
        if groups is not None:
            raise ValueError("Groups take no gain for each bin. Use overdispersion=True instead.")
        return BinGain(*given, gain=gain, name=name)
    if gain is not None:
        law = TrialBins if overdispersed else TrialGain
        return law(*given, groups=groups, gain=gain, name=name)
    if overdispersed and grid.data.n_trials > 1 and grid.fits_by_trial:
        return TrialBins(*given, groups=groups)
    return Likelihood(*given) if groups is None else GroupBins(*given, groups=groups)
