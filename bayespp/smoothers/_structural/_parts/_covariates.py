"""Covariates, each a straight line in the log rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.data._time._covariates import covariate_floats, read_series
from bayespp.data._time._windows import integrate_steps
from bayespp.smoothers._structural._parts._effects import Effect, Prior, Times

_VARIANCE = 1.0  # of the log rate's change for one sd of a covariate, before the data


@dataclass(frozen=True, eq=False)
class Covariate(Effect, tag="smoothers.Covariate"):
    """A step function, centred and scaled over the record. `function` gives any later values."""

    name: str
    edges: Array
    values: Array
    centre: float
    scale: float
    function: Any = None

    def averages(self, times: Times) -> Array:
        """Over the part of each cell in which the covariate is known; NaN if there is none."""
        known = np.isfinite(self.values)
        covered = integrate_steps(self.edges, known * 1.0, times.edges)
        totals = integrate_steps(self.edges, np.where(known, self.values, 0), times.edges)
        means = totals / np.where(covered > 1e-6 * np.diff(times.edges), covered, np.nan)
        later = times.centres > self.edges[-1]
        if self.function is not None and later.any():
            means[later] = _call(self.name, self.function, times, later)
        return np.asarray(means)

    def columns(self, times: Times) -> Array:
        return np.nan_to_num((self.averages(times) - self.centre) / self.scale)[:, None]

    def prior(self) -> Prior:
        return Prior(np.array([_VARIANCE]), np.empty((0, 1)))

    def require(self, times: Times, cells: Array) -> None:
        """Refuse to forecast cells in which the covariate is not known."""
        for t in times.edges[cells][~np.isfinite(self.averages(times)[cells])][:1]:
            raise ValueError(
                f"A forecast needs the future values of the covariate {self.name!r}, which has "
                f"none at {times.clock.describe(t)}. Extend it past the window, and fit again."
            )


def check_covariates(given: Any) -> dict[str, Any] | None:
    if given is None:
        return None
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if not isinstance(given, Mapping | pd.DataFrame):
        raise ValueError(
            "`covariates` must be a DataFrame indexed by time, or a dict from names to such "
            "Series or to functions of time."
        )
    named = {str(name): values for name, values in given.items()}
    for name in named:
        if name in ("trend", "day", "week", "year", "holidays") or name.startswith("period "):
            raise ValueError(f"The covariate {name!r} has the name of another term. Rename it.")
    return named


def make_covariate(name: str, given: Any, data: TimeData, times: Times, used: Array) -> Covariate:
    if callable(given):
        raw = Covariate(name, times.edges, _call(name, given, times, slice(None)), 0.0, 1.0, given)
    else:
        steps = read_series(name, given, data)
        raw = Covariate(name, steps.axes[0], steps.values, 0.0, 1.0)
    values = raw.averages(times)[used]
    for t in times.edges[:-1][used][~np.isfinite(values)][:1]:
        raise ValueError(
            f"The covariate {name!r} is missing or infinite at {data.clock.describe(t)}, inside "
            "the window. Fill it in, or leave that stretch out of the window."
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError(
            f"The covariate {name!r} is constant in the window, so its effect cannot be learned. "
            "Leave it out."
        )
    return raw._replace(centre=float(values.mean()), scale=float(values.std()))  # type: ignore[no-any-return]


def _call(name: str, function: Any, times: Times, cells: Any) -> Array:
    at = times.clock.to_times(times.centres[cells])
    values = covariate_floats(name, np.ravel(function(at)))
    if values.size != len(at):
        raise ValueError(f"The function {name!r} must return one number for each time given.")
    return np.array(values)
