"""Sampling a dependent process under the exact likelihood of its events' times."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import xarray as xr

from bayespp._arviz import to_container, to_groups
from bayespp._checks import check_integer
from bayespp._numerics._history._likelihoods import Likelihood
from bayespp._types import Array, Seed
from bayespp.models._backend._graph import interpreted
from bayespp.models._backend._posterior import Posterior
from bayespp.models._backend._sampled import SampledMethod, own_stream
from bayespp.models._history._rates import RatePart, choose_rate, start_at
from bayespp.result import Fit
from bayespp.result._history._curve import HistoryCurve
from bayespp.result._history._process import Process

if TYPE_CHECKING:
    import pymc as pm

_POINTWISE_VALUES = 2**25  # draws times events, past which runs of events count as one point
_FARTHEST = 25.0  # beyond a log parameter's limits: nothing is there, and sums would be huge


@dataclass(frozen=True, eq=False)
class _Density:
    """The log likelihood and its gradient, from the rate's log values followed by `theta`."""

    likelihood: Likelihood
    cell_values: Array
    limits: Array

    def __call__(self, x: Array) -> tuple[float, Array]:
        n = x.size - self.limits.shape[1]
        theta = x[n:]
        if not ((self.limits[0] < theta) & (theta < self.limits[1])).all():
            return -np.inf, np.zeros(x.size)
        found = self.likelihood.evaluate(x[self.cell_values], theta)
        by_value = np.bincount(self.cell_values, found.rate_gradient, n)
        return found.log_likelihood, np.concatenate([by_value, found.gradient])


@dataclass(frozen=True, repr=False, kw_only=True)
class SampledProcess(SampledMethod):
    tune: int = 400  # the chains start at a pilot fit

    usual_accept: ClassVar[float] = 0.85
    jitter: ClassVar[float] = 0.1

    @abstractmethod
    def _set_up(self, data: Any, rng: np.random.Generator) -> tuple[Process, Any]:
        """The process, and the setting for its rate."""

    @abstractmethod
    def _usual_priors(self, process: Process) -> dict[str, tuple[str, dict[str, float]]]:
        """The distribution and its arguments, for each parameter in `theta`."""

    def _rate(self, data: Any, rng: np.random.Generator) -> RatePart:
        process, given = self._set_up(data, rng)
        self.check_priors([process.rate_name, *process.names])
        return choose_rate(process, given, rng)

    def _build(self, rate: RatePart) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        from bayespp.models._backend._likelihood_op import log_likelihood

        process, mode = rate.process, rate.pilot.mode
        likelihood, starts = process.likelihood.on(rate.edges), process.named(mode.theta)
        usual, theta = self._usual_priors(process), []
        # A pilot with no triggering leaves the chains nothing to start from.
        vague = mode.theta[0] < np.sqrt(mode.covariance[0, 0]) and "branching" in process.names
        with pm.Model() as model:
            log_rate = rate.tensor(self)
            for name in process.names:
                distribution, arguments = usual[name]
                value = self.variable(
                    name, distribution, positive=name != "mark_effect", **cast(Any, arguments)
                )
                if not vague:
                    start_at(value, starts[name])
                theta.append(pt.log(value) if name in process.logged else value)
            limits = likelihood.limits()[:2] + _FARTHEST * np.array([[-1], [1]])
            density = _Density(likelihood, rate.cell_values, limits)
            pm.Potential(
                "times", log_likelihood(density, pt.concatenate([log_rate, pt.stack(theta)]))
            )
        return model

    def build(self, data: Any) -> "pm.Model":
        """The PyMC model of this data, to inspect, extend or sample yourself.

        The likelihood of the events' times is its potential ``times``.

        Examples
        --------
        >>> import bayespp as bp
        >>> events = bp.simulate.hawkes(1.0, 0.5, 4.0, (0, 100), seed=0)
        >>> bp.models.Hawkes(background="constant").build(events).free_RVs
        [background, branching, decay]
        """
        return self._build(self._rate(data, np.random.default_rng(0)))

    def _curve(self, rate: RatePart, posterior: Posterior) -> tuple[HistoryCurve, Array]:
        process = rate.process
        columns = (
            np.log(posterior[k]) if k in process.logged else posterior[k] for k in process.names
        )
        theta = np.stack(list(columns), axis=-1)
        return process.curve(rate.curve(posterior), theta, theta.mean(axis=(0, 1))), theta

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Sample the posterior. `bayespp.fit` calls this."""
        rate = self._rate(data, rng)
        process = rate.process
        rng = own_stream(rng, process.data.cells(64).counts)
        posterior = self.sample(self._build(rate), rng, pointwise=False)
        curve, theta = self._curve(rate, posterior)
        named = process.named(theta)
        derived = {k: (("chain", "draw"), v) for k, v in named.items() if k not in process.names}
        posterior = posterior.with_variables(derived)
        groups, pooled = _pointwise(curve, process)
        posterior = Posterior(posterior.groups | groups, posterior.notes)
        table = posterior.table()
        first = [name for name in (process.rate_name, *named) if name in table.index]
        table = table.loc[[*first, *table.index.difference(first, sort=False)]]
        rows = {name: row.to_numpy()[:4] for name, row in table.iterrows()}
        fields = process.fields(curve, rate.pilot.inner)
        fields["terms"] |= rate.terms(posterior)
        notes = (*process.notes, *rate.notes, *pooled, *process.cautions(curve, rows))
        return posterior.to_fit(
            process.data, curve, parameters=table, notes=notes, method=self, **fields
        )

    def prior_predictive(self, data: Any, *, n: int = 500, seed: Seed = None) -> Any:
        """Draws from the priors, and counts simulated from them, in ArviZ's container.

        Parameters
        ----------
        data : Events
            Supplies the window, the marks, the priors' scale, and the form of a learned rate.
        n : int
            The number of draws.
        seed : int, optional
        """
        import pymc as pm

        rng = np.random.default_rng(seed)
        rate = self._rate(data, rng)
        model = self._build(rate)
        with interpreted(), model:
            model.potentials.clear()  # which has no part in the prior, and makes PyMC warn
            drawn = pm.sample_prior_predictive(check_integer("n", n), random_seed=rng)
        prior = to_groups(drawn)["prior"]
        curve, _ = self._curve(rate, Posterior({"posterior": prior}))
        domain = Fit(rate.process.data, curve).domain
        observed = domain.observed()
        edges = rate.process.data.cells(observed.sizes["bin"]).edges
        counts = curve.new_trials(edges, np.arange(n), rng)
        predicted = xr.Dataset({"counts": (("chain", "draw", "bin"), counts[None])}, prior.coords)
        return to_container(
            {"prior": prior, "prior_predictive": predicted, "observed_data": observed}
        )


def _pointwise(curve: HistoryCurve, process: Process) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Each event's log density given the earlier ones, and a note if they had to be pooled."""
    n = len(process.events)
    run = -(-n * curve.n_samples // _POINTWISE_VALUES)
    starts, (chains, draws) = np.arange(0, n, run), curve.sample_shape
    parts = curve.parts(np.arange(curve.n_samples), 4 * n)
    timeline = process.likelihood.timeline
    values = np.concatenate([curve.pointwise(timeline, starts, index) for index in parts])
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "event": starts}
    log_likelihood = (("chain", "draw", "event"), values.reshape(chains, draws, -1))
    groups = {
        "log_likelihood": xr.Dataset({"times": log_likelihood}, coords),
        "observed_data": xr.Dataset(
            {"times": ("event", process.data.t[starts])}, {"event": starts}
        ),
    }
    return groups, [f"The pointwise log likelihood is for runs of {run} events."] * (run > 1)
