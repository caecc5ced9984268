"""A process set up for its data: the likelihood, the curve of a fit, and what to say of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter
from scipy.special import ndtri

from bayespp._checks import warn
from bayespp._numerics._history._intervals import LAWS
from bayespp._numerics._history._kernels import KERNELS, Omori
from bayespp._numerics._history._likelihoods import HawkesLikelihood, Likelihood, RenewalLikelihood
from bayespp._numerics._history._timeline import EVENT
from bayespp._numerics._history._triggering import mean_weight
from bayespp._types import Array
from bayespp.data import Events
from bayespp.data._base import plural
from bayespp.data._time._windows import Windows
from bayespp.result._curve import SampledCurve
from bayespp.result._fit import Fit
from bayespp.result._history._curve import HistoryCurve
from bayespp.result._history._events import has_gaps, require_whole, timeline_of, untie
from bayespp.result._history._hawkes import HawkesCurve
from bayespp.result._history._renewal import RenewalCurve
from bayespp.result._method import BaseMethod

LEAST_EVENTS = 5
_VAGUE = 0.5  # the width of an interval for the branching ratio that leaves the question open
_MATERIAL = 0.2  # a branching ratio that is worth telling from none
_SLOW = 30  # mean gaps: cascades that last longer had stood in for a background, in simulations
# A pause is this many times the median of its neighbours, and this unlikely. They are looked for
# if the intervals' logs have less than this sd, and left out if this small a share of the time.
_PAUSE, _NEIGHBOURS, _IMPOSSIBLE, _REGULAR, _BRIEF = 4.0, 21, np.log(1e-9), 0.5, 0.02


class Process(ABC):
    likelihood: Likelihood
    names: tuple[str, ...]  # of the parameters in `theta`
    logged: tuple[str, ...]  # those of them that it holds as logs
    rate_name: str

    def __init__(
        self, method: BaseMethod, data: Any, rng: np.random.Generator, always: bool
    ) -> None:
        self.data = require_whole(method, data, LEAST_EVENTS)
        self.events, self.notes = untie(self.data, rng, always)

    @property
    def ends(self) -> Array:
        """The first and the last time that was watched."""
        return np.array([self.events.windows.rows.min(), self.events.windows.rows.max()])

    def named(self, theta: Array) -> dict[str, Array]:
        """The parameters as users know them, from rows of `theta`."""
        columns = zip(self.names, np.moveaxis(theta, -1, 0), strict=True)
        return {name: np.exp(x) if name in self.logged else x for name, x in columns}

    @abstractmethod
    def curve(self, rate: SampledCurve, theta: Array, estimate: Array) -> HistoryCurve:
        """`theta` is over chain, draw and parameter."""

    def own_events(self, log_rate: Array, theta: Array, likelihood: Any, chance: Array) -> Events:
        """The events that the rate itself gives, as a fit and a uniform number for each suggest."""
        return self.events

    def fields(self, curve: Any, inner: Fit | None) -> dict[str, Any]:
        """The `details` and `terms` of the fit. `inner` is that of a method given as the rate."""
        return {"details": xr.Dataset(), "terms": {}}

    def cautions(self, curve: Any, rows: Mapping[str, Any]) -> list[str]:
        """Notes on the summary's rows, the grave ones of which are also warnings."""
        return []


class HawkesProcess(Process):
    likelihood: HawkesLikelihood
    rate_name = "background"

    def __init__(self, method: Any, data: Any, rng: np.random.Generator) -> None:
        super().__init__(method, data, rng, always=False)
        self.kernel, given = method.kernel, self.events.marks if method.marks else None
        self.least_mark = None if given is None or not np.ptp(given) else float(given.min())
        marks = np.zeros(len(self.events))
        if given is not None and self.least_mark is not None:
            marks = given - self.least_mark
            self.notes.append(f"Marks count from the smallest, {self.least_mark:g}.")
        if has_gaps(self.events):
            self.notes.append(
                "Events that were seen go on triggering across gaps, and none is taken to have "
                "happened in them. The offspring of any that did count as background, which "
                "matters if the stretches watched are not much longer than the delays."
            )
        delays = KERNELS[self.kernel](float(np.ptp(self.events.span)))
        self.likelihood = HawkesLikelihood(timeline_of(self.events), self.ends, delays, marks)
        self.logged = delays.names
        self.names = ("branching", *delays.names, *["mark_effect"] * self.likelihood.marked)

    def _values(self, theta: Array) -> Array:
        """As `Triggering` has them."""
        rows, size = theta.reshape(-1, theta.shape[-1]), len(self.logged)
        effect = rows[:, -1] if self.likelihood.marked else np.zeros(len(rows))
        strength = rows[:, 0] / mean_weight(effect, self.likelihood.marks)
        values = np.column_stack([strength, np.exp(rows[:, 1 : 1 + size]), effect])
        return values.reshape(*theta.shape[:-1], -1)

    def named(self, theta: Array) -> dict[str, Array]:
        named, delays = super().named(theta), self.likelihood.kernel
        if not isinstance(delays, Omori):
            return named
        values = np.moveaxis(self._values(theta), -1, 0)
        productivity = values[0] * delays.productivity(values[1:-1])
        return {"branching": named["branching"], "productivity": productivity} | named

    def curve(self, rate: SampledCurve, theta: Array, estimate: Array) -> HawkesCurve:
        values = self._values(theta), self._values(estimate)
        return HawkesCurve(self.events, rate, *values, self.kernel, self.least_mark)

    def own_events(self, log_rate: Array, theta: Array, likelihood: Any, chance: Array) -> Events:
        """Zhuang, Ogata and Vere-Jones, "Stochastic declustering of space-time earthquake
        occurrences"."""
        return self.events._subset(chance < likelihood.background_share(log_rate, theta))

    def fields(self, curve: HawkesCurve, inner: Fit | None) -> dict[str, Any]:
        data = self.data
        intensity = curve.intensity(self.events, self.likelihood.timeline, EVENT, None)[0]
        coords = {"time": ("event", data.clock.to_times(data.t))}
        if data.n_trials > 1:
            coords["trial"] = ("event", np.array([str(t) for t in data.trials])[data.trial_index])
        share = (curve.rate.mean(self.events.t) / intensity).clip(max=1)
        details = xr.Dataset({"background_probability": ("event", share)}, coords)
        background = Fit(data, curve.rate)
        if inner is not None:
            note = "Its summary and terms are those of one random choice of the background events."
            parts = {name: getattr(inner, name) for name in ("method", "parameters", "terms")}
            background = background._replace(notes=(note,), **parts)
        return {"details": details, "terms": {"background": background}}

    def cautions(self, curve: HawkesCurve, rows: Mapping[str, Any]) -> list[str]:
        branching, _, lower, upper = rows["branching"]
        delay = float(curve.delays.delay(0.5, curve.estimate[1:-1]))
        cascade, gap = delay / np.log(2) / max(1 - branching, 1e-9), 1 / self.likelihood.mean_rate
        grave, mild = [], []
        if min(upper, 1) - lower > _VAGUE or (branching > _MATERIAL and not lower):
            grave.append(
                "The data cannot tell background from triggering: the branching ratio may be "
                f"anything from {lower:.2f} to {upper:.2f}. More events would help, or a "
                "background of known form."
            )
        elif _MATERIAL < branching < 1 and cascade > min(_change_time(curve.rate) / 4, _SLOW * gap):
            grave.append(
                f"The data cannot tell background from triggering: cascades last {cascade:.3g}, "
                "and changes of the background over such times would look the same. The branching "
                "ratio holds only if there are none but those that were fitted."
            )
        if branching >= 1:
            grave.append(
                f"The fitted process is explosive: each event has {branching:.2f} direct "
                "offspring, so cascades need not die out, and only short forecasts hold. A rise "
                "or fall that the background does not follow can look like this."
            )
        elif upper >= 1:
            mild.append("The branching ratio may be 1 or more, so some forecasts may explode.")
        if not lower and not grave:
            mild.append("There is no clear sign of triggering, so the delays are not known.")
        rounding = self.events is not self.data and self.data.rounding
        if rounding and lower and delay < rounding.step:
            mild.append("Most delays are shorter than the rounding, which lengthens them here.")
        for note in grave:
            warn(note)
        return grave + mild


def _change_time(rate: SampledCurve) -> float:
    """The lag at which a rate's correlation with itself falls to a half.

    For one that hardly moves it is a quarter of the window, within which a slow trend could hide.
    """
    t = np.linspace(rate.grid[0][0], rate.grid[0][-1], 2048)
    path, longest = np.log(rate.mean(t)), (t[-1] - t[0]) / 4
    if path.std() < 0.05:
        return float(longest)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(path - path.mean(), 2 * t.size)) ** 2)
    return float(min(longest, np.argmax(covariance < covariance[0] / 2) * (t[1] - t[0])))


class RenewalProcess(Process):
    likelihood: RenewalLikelihood
    names = logged = ("shape",)
    rate_name = "rate"

    def __init__(self, method: Any, data: Any, rng: np.random.Generator) -> None:
        super().__init__(method, data, rng, always=True)
        self.law = method.law
        if has_gaps(self.events):
            self.notes.append("After each gap the process is taken up afresh, in equilibrium.")
        if len(self.events.windows.rows) == 1:
            self._leave_out_pauses(inner=not isinstance(method.rate, str))
        self.likelihood = RenewalLikelihood(timeline_of(self.events), self.ends, LAWS[self.law])

    def _leave_out_pauses(self, inner: bool) -> None:
        """Leave out a few silences that regular events all but rule out, if there are any.

        At the ends they come of a window that outlasts the recording. Between events they would
        make a moving rate rough everywhere, to follow them.
        """
        t = self.events.t
        times = np.r_[self.ends[0], t, self.ends[1]]
        silences = np.diff(times)
        ratios = silences / median_filter(silences, _NEIGHBOURS, mode="mirror").clip(min=1e-300)
        ratios = ratios.clip(min=1e-12)
        spread = np.median(np.abs(np.log(ratios))) / ndtri(0.75)
        if not 0 < spread < _REGULAR:
            return
        paused = (ratios > _PAUSE) & (LAWS[self.law].log_survival(ratios, spread**-2) < _IMPOSSIBLE)
        paused[1:-1] &= inner
        if not 0 < silences[paused].sum() < _BRIEF * np.ptp(self.ends):
            return
        self.notes.append(
            f"The estimates leave out {plural(int(paused.sum()), 'silence')}, "
            f"{silences[paused].sum():.3g} in all, that events so regular all but rule out. The "
            f"first is from {self.data.clock.describe(times[paused.argmax()])}. The rate is that "
            "outside such pauses."
        )
        warn(self.notes[-1])
        rows = np.r_[times[0], np.column_stack([times[:-1], times[1:]])[paused].ravel(), times[-1]]
        rows = rows.reshape(-1, 2)[int(paused[0]) : paused.sum() + 1 - paused[-1]]
        self.events = self.events._replace(windows=Windows.of_trials([rows]))

    def curve(self, rate: SampledCurve, theta: Array, estimate: Array) -> RenewalCurve:
        return RenewalCurve(self.events, rate, np.exp(theta), np.exp(estimate), self.law)
