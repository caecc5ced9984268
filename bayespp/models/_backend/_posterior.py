"""A sampler's output as ArviZ groups, a summary table and diagnostics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayespp._arviz import pymc_pointwise
from bayespp._checks import ConvergenceWarning, warn
from bayespp._types import Array
from bayespp.models._backend._graph import evaluate, over_draws
from bayespp.models._backend._mixing import ess_and_r_hat
from bayespp.models._backend._nuts import dims_of, label
from bayespp.result import Curve, Fit, describe_draws, parameter_table

# The limits that Vehtari and others advise for four chains.
MAX_R_HAT = 1.01
MIN_ESS = 400


def observed_data(model: Any) -> xr.Dataset:
    values = evaluate([model.rvs_to_values[rv] + 0 for rv in model.observed_RVs])
    pairs = zip(model.observed_RVs, values, strict=True)
    return label(xr.Dataset({rv.name: (dims_of(model, rv), y) for rv, y in pairs}), model)


def constant_data(model: Any) -> xr.Dataset:
    """Without these, PyMC would take the data to have changed, and predict from the priors."""
    given = {v.name: (dims_of(model, v), v.get_value()) for v in model.data_vars}
    return label(xr.Dataset(given), model)


def pointwise_groups(
    model: Any, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups ``log_likelihood`` and ``posterior_predictive``."""
    import pymc as pm

    # The laws of counts are worked out in NumPy, which saves compiling the model twice more.
    laws = {pm.Poisson: stats.poisson, pm.NegativeBinomial: stats.nbinom}
    chosen = [
        next((law for family, law in laws.items() if isinstance(rv.owner.op, family)), None)
        for rv in model.observed_RVs
    ]
    if None in chosen:
        groups = pymc_pointwise(model, posterior, int(rng.integers(2**31)))
        return {name: label(group, model) for name, group in groups.items()}
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    draws = {
        model[name]: values.to_numpy().reshape(-1, *values.shape[2:])
        for name, values in posterior.items()
        if name in model.named_vars
    }
    observed = observed_data(model)
    groups = {
        name: xr.Dataset(coords={"chain": posterior["chain"], "draw": posterior["draw"]})
        for name in ("log_likelihood", "posterior_predictive")
    }
    for rv, law in zip(model.observed_RVs, chosen, strict=True):
        y, dims = observed[rv.name].to_numpy(), ("chain", "draw", *dims_of(model, rv))
        given = over_draws(rv.owner.op.dist_params(rv.owner), draws)
        given = [values.reshape(shape + values.shape[1:]) for values in given]
        groups["log_likelihood"][rv.name] = dims, law.logpmf(y, *given)  # type: ignore[union-attr]
        counts = law.rvs(*given, size=shape + y.shape, random_state=rng)  # type: ignore[union-attr]
        groups["posterior_predictive"][rv.name] = dims, counts
    return {name: label(group, model) for name, group in groups.items()}


@dataclass(frozen=True, eq=False)
class Posterior:
    """ArviZ's groups from one run of a sampler."""

    groups: dict[str, xr.Dataset]
    notes: tuple[str, ...] = ()
    exact: tuple[str, ...] = ()  # variables drawn exactly given the rest, which need no diagnostics

    def __getitem__(self, name: str) -> Array:
        """A variable's draws, over chain, draw and its own dims."""
        return self.groups["posterior"][name].to_numpy()

    def with_variables(self, variables: Mapping[str, Any], **coords: Any) -> "Posterior":
        """Add variables that were worked out afterwards, each as ``(dims, draws)``."""
        posterior = self.groups["posterior"].assign(variables).assign_coords(coords)
        return Posterior(self.groups | {"posterior": posterior}, self.notes, self.exact)

    def with_exact_draws(self, name: str, draws: Array, dim: str, labels: Any) -> "Posterior":
        """Add a vector that was integrated out for sampling, and drawn afterwards."""
        sizes = self.groups["posterior"].sizes
        variable = (("chain", "draw", dim), draws.reshape(sizes["chain"], sizes["draw"], -1))
        added = self.with_variables({name: variable}, **{dim: (dim, pd.Index(labels))})
        return Posterior(added.groups, self.notes, (*self.exact, name))

    def intervals(self, name: str) -> xr.Dataset:
        """A vector's posterior mean, and the ends of its 95% intervals."""
        mean = self.groups["posterior"][name].mean(("chain", "draw"))
        lower, upper = np.quantile(self[name], [0.025, 0.975], axis=(0, 1))
        ends = {f"{name}_lower": (mean.dims, lower), f"{name}_upper": (mean.dims, upper)}
        return xr.Dataset({name: mean} | ends)

    @cached_property
    def mixing(self) -> dict[str, tuple[Array, Array]]:
        """Bulk ESS and R-hat of each variable; NaN where it is constant."""
        names = [str(name) for name in self.groups["posterior"] if name not in self.exact]
        return {name: ess_and_r_hat(self[name]) for name in names}

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        ess, r_hat = (
            np.concatenate([np.ravel(values) for values in column])
            for column in zip(*self.mixing.values(), strict=True)
        )
        return {
            "ess": float(np.fmin.reduce(ess)),
            "r_hat": float(np.fmax.reduce(r_hat)),
            "divergences": int(self.groups["sample_stats"]["diverging"].sum()),
        }

    def table(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """Rows for these variables, by default the scalars. A vector has ``name[label]`` rows."""
        posterior = self.groups["posterior"]
        if names is None:
            names = [str(name) for name, values in posterior.items() if values.ndim == 2]
        rows, mixing = {}, []
        for name in names:
            labels = [posterior[dim].to_index() for dim in posterior[name].dims[2:]]
            values = self[name]
            for index in np.ndindex(values.shape[2:]):
                place = ", ".join(str(own[i]) for own, i in zip(labels, index, strict=True))
                rows[f"{name}[{place}]" if index else name] = describe_draws(values[:, :, *index])
                mixing.append([figure[index] for figure in self.mixing[name]])
        figures: Array = np.reshape(mixing, (-1, 2))
        return parameter_table(rows).assign(ess=figures[:, 0], r_hat=figures[:, 1])

    def problems(self) -> list[str]:
        """What went wrong in sampling, each with what to try."""
        figures, run = self.diagnostics, self.groups["sample_stats"]
        more = f"draws={max(1000, 3 * run.sizes['draw'])}"
        found = []
        if figures["divergences"]:
            accept = run.attrs["target_accept"]
            found.append(
                f"{figures['divergences']} transitions diverged: try "
                f"target_accept={max(0.99, (1 + accept) / 2):g} or tighter priors"
            )
        if figures["r_hat"] > MAX_R_HAT:
            found.append(
                f"R-hat is {figures['r_hat']:.3f}, above {MAX_R_HAT}, so the chains disagree: try "
                f"{more} and a larger `tune`, or drop a term that another can stand in for"
            )
        if not figures["ess"] >= MIN_ESS:
            found.append(
                f"the least effective sample size (ESS) is {figures['ess']:.0f}, below {MIN_ESS}: "
                f"try {more}"
            )
        return found

    def to_fit(
        self,
        data: Any,
        curve: Curve,
        *,
        parameters: pd.DataFrame | None = None,
        notes: Iterable[str] = (),
        **fields: Any,
    ) -> Fit:
        """The result, with a warning if the sampler did not converge."""
        notes = (*notes, *self.notes)
        if problems := self.problems():
            notes += (f"The sampler may not have converged: {'; '.join(problems)}.",)
            warn(notes[-1], ConvergenceWarning)
        return Fit(
            data,
            curve,
            parameters=self.table() if parameters is None else parameters,
            groups=self.groups,
            diagnostics=self.diagnostics,
            notes=notes,
            **fields,
        )
