"""The state-space filters as likelihoods of their parameters, the hidden path integrated out."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayespp._types import Array
from bayespp.data import Events, TimeData
from bayespp.filters._core._model import HiddenRate
from bayespp.filters._core._record import Steps, binned
from bayespp.filters._gaussian._learning import (
    LEAST_EVENTS,
    PARAMETERS,
    PRIOR_SDS,
    GaussianLikelihood,
    learn_gaussian,
    step_for,
)
from bayespp.filters._gaussian._method import LogGaussian
from bayespp.filters._gaussian._model import GaussianRate
from bayespp.filters._markov._learning import SwitchingLikelihood, maximise
from bayespp.filters._markov._method import MarkovSwitching

_BINS_A_STAY = 50
_LEAST_BINS = 256
_MOST_BINS = 2**16
_DIFFERENCE = 1e-6
_UNKNOWN = -1.0  # marks a parameter in `settings`, as pm.Data takes no NaN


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
    table: Array
    settings: Array
    likelihood: Any  # a function for `log_likelihood`, of the logs, `table` and `settings`

    @abstractmethod
    def fields(self, draws: xr.Dataset) -> dict[str, Array]:
        """The template's fields for each draw, the chains one after another."""

    def relabelled(self, draws: xr.Dataset) -> xr.Dataset:
        return draws


def prior_names(filter: Any) -> tuple[str, ...]:
    return tuple("switching" if name == "generator" else name for name in filter.unknown)


def form_of(filter: Any, data: TimeData) -> Form:
    return (SwitchingForm if isinstance(filter, MarkovSwitching) else GaussianForm)(filter, data)


def _switching_likelihood(logs: Array, table: Array, settings: Array) -> Array:
    """`settings` holds the rates and then the generator's rows."""
    rows = settings.reshape(-1, int(np.sqrt(settings.size)))
    rates, generator = (None if (x == _UNKNOWN).all() else x for x in (rows[0], rows[1:]))
    likelihood = SwitchingLikelihood(Steps(*table), rows.shape[1], rates, generator)
    return np.append(*likelihood.value_and_score(logs))


class SwitchingForm(Form):
    likelihood = staticmethod(_switching_likelihood)

    def __init__(self, filter: MarkovSwitching, data: TimeData) -> None:
        exact, size = filter.likelihood(data), filter.states
        best = exact.model(maximise(exact))
        self.template = best._replace(errors=filter.rate_errors and np.array(filter.rate_errors))
        # Bins that are short beside every stay lose little, and cap the cost of many events.
        stays = exact.duration * -np.diag(best.generator).min()
        bins = int(max(4 * _LEAST_BINS, _BINS_A_STAY * stays))
        many = isinstance(data, Events) and 2 * bins < data.n_events
        self.read = binned(data, bins) if many else data
        self.table = np.array(filter.likelihood(self.read).steps)
        known = np.full((size + 1, size), _UNKNOWN)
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
        else:
            known[0] = filter.rates
        if filter.generator is None:
            centre = np.log(5 / exact.duration / (size - 1))
            start = best.generator[self._jumps].clip(min=0.2 / exact.duration)
            self.unknowns["switching"] = Unknown(centre, 2.0, start, "jump")
        else:
            known[1:] = filter.generator
        self.settings = known.ravel()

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


def _gaussian_likelihood(logs: Array, table: Array, settings: Array) -> Array:
    """`settings` holds the parameters, and then smoothness and level_sd."""
    model = GaussianRate(1.0, 1.0, 1.0, settings[3], settings[4], 0.0, np.nan)
    likelihood = GaussianLikelihood(model, table[0], table[1, 1:], table[2, 1:])
    free, values = settings[:3] == _UNKNOWN, np.log(np.abs(settings[:3]))
    values[free] = logs
    value = likelihood(values)
    # An error in the gradient only slows NUTS: it accepts by the value.
    moved = np.array([likelihood(values + move) for move in _DIFFERENCE * np.eye(3)[free]])
    return np.append(value, (moved - value) / _DIFFERENCE)


class GaussianForm(Form):
    likelihood = staticmethod(_gaussian_likelihood)

    def __init__(self, filter: LogGaussian, data: TimeData) -> None:
        self.template = model = filter.template(data.clock, data.span[0], data)
        likelihood, logs, _ = learn_gaussian(model, data, filter.unknown)
        step = step_for(likelihood.at(logs), data)
        if filter.step is not None:
            step = data.clock.duration(filter.step, "step")
        bins = int(np.clip(np.ptp(data.span) / step, _LEAST_BINS, _MOST_BINS))
        self.read = binned(data, bins) if isinstance(data, Events) else data
        cells = GaussianLikelihood.on_cells(model, self.read, bins)
        self.table = np.array(
            [cells.edges, *(np.append(0, x) for x in (cells.counts, cells.exposure))]
        )
        free = np.isin(PARAMETERS, filter.unknown)
        known = np.where(free, _UNKNOWN, np.exp(logs))
        self.settings = np.append(known, [model.smoothness, model.level_sd])
        self.coords = {}
        self.unknowns = {
            name: Unknown(cells.prior_centres[i], PRIOR_SDS[i], np.exp(logs[i]))
            for i, name in enumerate(PARAMETERS)
            if free[i]
        }

    def fields(self, draws: xr.Dataset) -> dict[str, Array]:
        return {name: draws[name].to_numpy().ravel() for name in self.unknowns}
