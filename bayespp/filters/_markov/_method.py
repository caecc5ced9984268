"""The filter for a rate that jumps between levels."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from bayespp._checks import check_integer
from bayespp._types import Array
from bayespp.data import Clock, TimeData
from bayespp.filters._core._filter import Filter, Learned, log_normal_row, on_grid
from bayespp.filters._core._record import Record
from bayespp.filters._core._stream import Stream
from bayespp.filters._markov._curves import SwitchingCurve, SwitchingSmoothed, SwitchingTracked
from bayespp.filters._markov._learning import SwitchingLikelihood, log_errors, maximise
from bayespp.filters._markov._model import SwitchingRate
from bayespp.result import Fit
from bayespp.result._curve import tails
from bayespp.simulate._dynamics import MAX_STATES, as_numbers, check_generator, check_rates


@dataclass(frozen=True, repr=False)
class MarkovSwitching(Filter, tag="filters.MarkovSwitching"):
    """A rate that jumps between levels as a Markov chain, filtered exactly in continuous time.

    The chain starts from its stationary law. A fit's ``details`` hold each state's
    ``probability`` over time, the likeliest ``path`` (not when tracking), ``rates``,
    ``generator`` and ``log_likelihood``.

    Parameters
    ----------
    rates : array_like, optional
        The rate in each state. Left out, they are learned by EM.
    generator : array_like, optional
        Entry (i, j) is the rate of jumps from state i to j, and rows sum to zero. Left out, it is
        learned by EM.
    states : int
        The number of states, if neither is given. They are then in order of rising rate.
    rate_errors : array_like, optional
        Standard errors of `rates`, which widen the bands. `learn` fills them in.

    See Also
    --------
    state_probabilities, LogGaussian, bayespp.simulate.markov_switching

    Examples
    --------
    >>> import bayespp as bp
    >>> generator = [[-0.1, 0.1], [0.1, -0.1]]
    >>> events, path = bp.simulate.markov_switching([2, 20], generator, (0, 300), seed=0)
    >>> fit = bp.fit(events, bp.filters.MarkovSwitching())
    >>> fit.details["rates"].values.round()
    array([ 2., 20.])
    """

    rates: Any = None
    generator: Any = None
    states: int = 2
    _: KW_ONLY
    rate_errors: Any = None

    def __post_init__(self) -> None:
        states, size = check_integer("states", self.states, 1, MAX_STATES), None
        if self.rates is not None:
            vars(self)["rates"] = tuple(check_rates(self.rates).tolist())
            size = len(self.rates)
        if self.generator is not None:
            rows = check_generator(self.generator, size).tolist()
            vars(self)["generator"], size = tuple(map(tuple, rows)), len(rows)
        if size is not None and states not in (2, size):
            raise ValueError(f"states={states}, but the parameters are for {size}. Leave it out.")
        vars(self)["states"] = size or states
        if self.states == 1:
            vars(self)["generator"] = ((0.0,),)
        if self.rate_errors is not None:
            errors = as_numbers("rate_errors", self.rate_errors)
            if errors.shape != np.shape(self.rates) or not np.all(
                np.append(errors, self.rates) > 0
            ):
                raise ValueError("`rate_errors` needs positive `rates`, and one above 0 for each.")
            vars(self)["rate_errors"] = tuple(errors.tolist())

    @property
    def unknown(self) -> tuple[str, ...]:
        return tuple(name for name in ("rates", "generator") if getattr(self, name) is None)

    def likelihood(self, data: TimeData) -> SwitchingLikelihood:
        rates, generator = (
            None if x is None else np.array(x) for x in (self.rates, self.generator)
        )
        return SwitchingLikelihood(Record.of(data).steps, self.states, rates, generator)

    def _model(self, clock: Clock, start: float, data: Any, rng: Any) -> SwitchingRate:
        errors = None if self.rate_errors is None else np.array(self.rate_errors)
        return SwitchingRate(np.array(self.rates), np.array(self.generator), errors)

    @staticmethod
    def curve_of(model: Any, data: TimeData, causal: bool) -> SwitchingCurve:
        return (SwitchingTracked if causal else SwitchingSmoothed)(model, data)

    def _learn(self, data: TimeData) -> Learned:
        pairs = [(i, j) for i in range(self.states) for j in range(self.states) if i != j]
        names = [f"rates[{i}]" for i in range(self.states)]
        names += [f"generator[{i}, {j}]" for i, j in pairs]
        known, spread = self, {}
        if self.unknown:
            known, errors = self._maximise(self.likelihood(data))
            first = 0 if self.rates is None else self.states
            spread = dict(zip(names[first : first + errors.size], errors, strict=True))
        values = [*known.rates, *(known.generator[i][j] for i, j in pairs)]
        rows = {
            name: _rate_row(value, spread[name]) if name in spread else value
            for name, value in zip(names, values, strict=True)
        }
        return Learned(known, rows)

    def _maximise(self, likelihood: SwitchingLikelihood) -> tuple["MarkovSwitching", Array]:
        logs = maximise(likelihood)
        model = likelihood.model(logs)
        if self.rates is None and self.generator is None:
            order = np.argsort(model.rates)
            logs = np.log(
                likelihood.free(model.rates[order], model.generator[np.ix_(order, order)])
            )
            model = likelihood.model(logs)
        errors, rates, rate_errors = log_errors(likelihood, logs), model.rates, self.rate_errors
        if self.rates is None:
            # A state that saw no event is not known to be silent: give it Jeffreys's half event.
            exposure = model.expected(likelihood.steps).exposure
            rates = np.maximum(rates, np.minimum(0.5 / exposure, likelihood.typical_rate))
            errors[: self.states] = errors[: self.states].clip(max=np.sqrt(2))
            rate_errors = rates * errors[: self.states]
        return MarkovSwitching(rates, model.generator, rate_errors=rate_errors), errors

    def _describe(self, fit: Fit) -> Fit:
        curve, (points, details) = fit.curve, on_grid(fit)
        assert isinstance(curve, SwitchingCurve)
        model, record, notes = curve.model, curve.record, fit.notes
        details = details.assign_coords(state=np.arange(self.states)).assign(
            probability=(("time", "state"), curve.states(points)),
            rates=("state", model.rates),
            generator=(("state", "to_state"), model.generator),
            log_likelihood=curve.forward[1],
        )
        if isinstance(curve, SwitchingSmoothed):
            details["path"] = ("time", curve.likeliest(points))
        if record.binned and record.level.any():
            width = np.median(np.diff(record.edges)[record.level > 0])
            notes += (
                "Each bin's count is credited to the state at its middle. A state lasts "
                f"{1 / max(width * -np.diag(model.generator).min(), 1e-300):.3g} bins or more on "
                "average; below a few, use narrower bins.",
            )
        return fit._replace(details=details, notes=notes)


def _rate_row(value: float, log_error: float) -> tuple[float, ...]:
    """A rate that rests on under one event or jump gets the exact interval of a Poisson count."""
    if log_error <= 1:
        return log_normal_row(value, log_error)
    count = log_error**-2
    return (value, value * log_error, *gammaincinv([count, count + 1], tails(0.95)) * value / count)


def state_probabilities(source: Fit | Stream, at: Any = None) -> xr.DataArray:
    """The probability of each state of a `MarkovSwitching` filter.

    Parameters
    ----------
    source : Fit or Stream
        From `bayespp.fit`, `bayespp.track` or `MarkovSwitching.stream`.
    at : optional
        Times, for a fit. A stream answers for its own time.

    See Also
    --------
    MarkovSwitching

    Examples
    --------
    >>> import bayespp as bp
    >>> stream = bp.filters.MarkovSwitching([1, 9], [[-1, 1], [3, -3]]).stream(0)
    >>> bp.filters.state_probabilities(stream).values
    array([0.75, 0.25])
    """
    if isinstance(source, Stream) and isinstance(source.model, SwitchingRate):
        if at is not None:
            raise ValueError("A stream knows only its own time. Leave `at` out.")
        found = xr.DataArray(source.state["probabilities"].copy(), dims="state")
    else:
        curve = getattr(source, "curve", None)
        if not isinstance(curve, SwitchingCurve):
            raise ValueError(
                "Only a fit or stream of MarkovSwitching without a sampler has state probabilities "
                "at any time. A sampled fit has them on a grid, in details['probability']."
            )
        assert isinstance(source, Fit)
        points = source.domain.locate(at)
        values = curve.in_order(lambda t: curve.states(t).T, points)
        found = source.domain.label(values, at, points, ("state",)).transpose(..., "state")
    return found.assign_coords(state=np.arange(found.sizes["state"])).rename("probability")
