"""The state-space filters as likelihoods of their parameters, the hidden path integrated out."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayespp._types import Array
from bayespp.data import Events, TimeData
from bayespp.data._grid import midpoints
from bayespp.filters._core._model import HiddenRate
from bayespp.filters._core._record import binned
from bayespp.filters._gaussian._learning import (
    LEAST_EVENTS,
    PARAMETERS,
    PRIOR_SDS,
    GaussianLikelihood,
    learn_gaussian,
    step_for,
)
from bayespp.filters._gaussian._method import LogGaussian
from bayespp.filters._gaussian._smoother import gaussian_curve
from bayespp.filters._markov._learning import maximise
from bayespp.filters._markov._method import MarkovSwitching

# Judgements of how finely to bin events, which trade cost against what binning loses.
_BINS_A_STAY = 50  # in the briefest state's mean stay
_LEAST_BINS = 256
_MOST_BINS = 2**16


class Unknown(NamedTuple):
    """A positive parameter: its default log-normal prior, and where the chains start."""

    centre: float
    sd: float
    start: Array
    dim: str | None = None


class Form(ABC):
    """What sampling needs of a filter on some data."""

    read: TimeData  # the data as the paths are drawn from it
    template: HiddenRate  # the model, to be given each draw's parameters
    unknowns: dict[str, Unknown]
    coords: dict[str, Any]

    @abstractmethod
    def log_likelihood(self, unknown: dict[str, Any]) -> Any:
        """Add the data to the open model, and return its log likelihood at these tensors."""

    @abstractmethod
    def fields(self, draws: xr.Dataset) -> dict[str, Array]:
        """The template's fields for each draw, the chains one after another."""

    @abstractmethod
    def curve(self, model: Any, causal: bool, last: Any) -> Any:
        """The rate's law under one draw's model. The `last` draw's, if any, may speed it up."""

    def relabelled(self, draws: xr.Dataset) -> xr.Dataset:
        return draws


def prior_names(filter: Any) -> tuple[str, ...]:
    return tuple("switching" if name == "generator" else name for name in filter.unknown)


def form_of(filter: Any, data: TimeData) -> Form:
    return (SwitchingForm if isinstance(filter, MarkovSwitching) else GaussianForm)(filter, data)


def _stationary_law(jumps: Any, size: int) -> Any:
    """`stationary_law` of a tensor."""
    import pytensor.tensor as pt

    entries = []
    for k in range(size - 1, 0, -1):
        entries.append(jumps[:k, k] / jumps[k, :k].sum())
        jumps = jumps[:k, :k] + entries[-1][:, None] * jumps[k, :k]
    law = pt.ones(1, "float64")
    for column in reversed(entries):
        law = pt.concatenate([law, (law * column).sum(keepdims=True)])
    return law / law.sum()


class SwitchingForm(Form):
    def __init__(self, filter: MarkovSwitching, data: TimeData) -> None:
        exact, size = filter.likelihood(data), filter.states
        best = exact.model(maximise(exact))
        self.template = best._replace(errors=filter.rate_errors and np.array(filter.rate_errors))
        # Bins that are short beside every stay lose little, and cap the cost of many events.
        stays = exact.duration * -np.diag(best.generator).min()
        bins = int(max(4 * _LEAST_BINS, _BINS_A_STAY * stays))
        many = isinstance(data, Events) and 2 * bins < data.n_events
        self.read = binned(data, bins) if many else data
        self._steps = filter.likelihood(self.read).steps
        self._jumps = ~np.eye(size, dtype=bool)
        self.coords = {
            "state": np.arange(size),
            "jump": [f"{i} to {j}" for i, j in np.argwhere(self._jumps)],
        }
        self.unknowns = {}
        if filter.rates is None:
            start = best.rates.clip(min=exact.typical_rate / 100)
            centre = np.log(max(exact.typical_rate, LEAST_EVENTS / data.total_exposure))
            self.unknowns["rates"] = Unknown(centre, 2.0, start, "state")
        if filter.generator is None:
            centre = np.log(5 / exact.duration / (size - 1))
            start = best.generator[self._jumps].clip(min=0.2 / exact.duration)
            self.unknowns["switching"] = Unknown(centre, 2.0, start, "jump")

    def log_likelihood(self, unknown: dict[str, Any]) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from bayespp.filters._sampled._kernels import switching_likelihood
        from bayespp.models._backend._likelihood_op import log_likelihood

        known: Any = self.template
        generator, first = pt.as_tensor(known.generator), known.prior(0)
        if "switching" in unknown:
            jumps = pt.zeros_like(generator)[np.nonzero(self._jumps)].set(unknown["switching"])
            generator = jumps - jumps.sum(axis=1, keepdims=True) * ~self._jumps
            first = _stationary_law(jumps, len(first))
        x = pt.concatenate([unknown.get("rates", known.rates), first, generator.ravel()])
        waits, level, counts, lump = self._steps
        turned = (
            np.append(0.0, waits[:0:-1]),
            np.append(0.0, level[:0:-1]),
            counts[::-1],
            lump[::-1],
        )
        record = pm.Data("record", np.array([*self._steps, *turned]))
        return log_likelihood(switching_likelihood, x, record, np.array([len(self._jumps)], float))

    def curve(self, model: Any, causal: bool, last: Any) -> Any:
        return MarkovSwitching.curve_of(model, self.read, causal)

    def fields(self, draws: xr.Dataset) -> dict[str, Array]:
        flat = {name: np.concatenate(draws[name].to_numpy()) for name in self.unknowns}
        if "switching" in flat:
            jumps = flat.pop("switching")
            generator = np.zeros((len(jumps), *self._jumps.shape))
            generator[:, self._jumps] = jumps
            flat["generator"] = generator - generator.sum(axis=2, keepdims=True) * ~self._jumps
        return flat

    def relabelled(self, draws: xr.Dataset) -> xr.Dataset:
        """With nothing given to tell the states apart, put each draw's in order of rising rate."""
        if len(self.unknowns) < 2:
            return draws
        rates, generator = self.fields(draws).values()
        order, rows = rates.argsort(axis=1), np.arange(len(rates))[:, None]
        generator = generator[rows[..., None], order[:, :, None], order[:, None, :]]
        ordered = {"rates": rates[rows, order], "switching": generator[:, self._jumps]}
        return draws.assign(
            {
                name: draws[name].copy(data=x.reshape(draws[name].shape))
                for name, x in ordered.items()
            }
        )


class GaussianForm(Form):
    def __init__(self, filter: LogGaussian, data: TimeData) -> None:
        self.template = model = filter.template(data.clock, data.span[0], data)
        likelihood, logs, _ = learn_gaussian(model, data, filter.unknown)
        step = step_for(likelihood.at(logs), data)
        if filter.step is not None:
            step = data.clock.duration(filter.step, "step")
        bins = int(np.clip(np.ptp(data.span) / step, _LEAST_BINS, _MOST_BINS))
        self.read = binned(data, bins) if isinstance(data, Events) else data
        cells = GaussianLikelihood.on_cells(model, self.read, bins)
        self._cells, self._logs = cells, logs
        free = np.isin(PARAMETERS, filter.unknown)
        self.coords = {}
        self.unknowns = {
            name: Unknown(cells.prior_centres[i], PRIOR_SDS[i], np.exp(logs[i]))
            for i, name in enumerate(PARAMETERS)
            if free[i]
        }

    def log_likelihood(self, unknown: dict[str, Any]) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from bayespp.filters._sampled._kernels import gaussian_likelihood
        from bayespp.models._backend._likelihood_op import log_likelihood

        cells, model = self._cells, self._cells.model._replace(sd=1.0, timescale=1.0)
        level, sd, timescale = (
            pt.log(unknown[name]) if name in unknown else known
            for name, known in zip(PARAMETERS, self._logs, strict=True)
        )
        x = pt.stack([level, sd, np.log(model.speed) - timescale])
        used = (cells.counts > 0) | (cells.exposure > 0)
        middles = midpoints(cells.edges - cells.edges[0])[used]
        table = [np.diff(middles, prepend=0), cells.counts[used], cells.exposure[used]]
        settings = np.r_[len(model.system[0]) - 1, model.system.ravel(), model.level_sd]
        return log_likelihood(gaussian_likelihood, x, pm.Data("record", np.array(table)), settings)

    def curve(self, model: Any, causal: bool, last: Any) -> Any:
        return gaussian_curve(model, self.read, causal, last)

    def fields(self, draws: xr.Dataset) -> dict[str, Array]:
        return {name: draws[name].to_numpy().ravel() for name in self.unknowns}
