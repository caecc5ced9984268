"""The ledger of a process whose events depend on earlier ones.

Time is rescaled by the conditional intensity, with trials and stretches laid end to end. If the
model is right the events are then Poisson with rate 1, and every test of a Poisson fit applies.
Ogata, "Statistical models for earthquake occurrences and residual analysis for point processes".
"""

from dataclasses import dataclass, fields

import numpy as np

from bayespp._types import Array
from bayespp.data import Events
from bayespp.evaluate._check._ledger import Ledger, _short_time, make_ledger
from bayespp.result import Fit, StepDraws
from bayespp.result._history._curve import HistoryCurve
from bayespp.result._history._events import timeline_of

_CELLS = 1024  # on which the fit's uncertainty is carried over
_DRAWN_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**22, 64, 500


@dataclass(frozen=True)
class RescaledLedger(Ledger):
    """It says where things are in the data's own time."""

    original: Events
    rescaled: Array  # at each row of the timeline, as are the times and trials
    times: Array
    trials: Array

    def centres(self, starts: Array) -> Array:
        end_to_end = self.times + self.trials * np.ptp(self.original.span)
        return np.interp(super().centres(starts), self.rescaled, end_to_end)

    def describe(self, start: int, stop: int) -> str:
        if stop - start == self.counts.size:
            return "in all"
        ends, data = self.axes[0][[self.index[start], self.index[stop - 1] + 1]], self.original
        rows = self.rescaled.searchsorted(ends).clip(max=self.times.size - 1)
        places = [_short_time(data, t) for t in self.times[rows]]
        if data.n_trials > 1:
            places = [
                f"{at} of trial {data.trials[i]!r}"
                for at, i in zip(places, self.trials[rows], strict=True)
            ]
        return "from {} to {}".format(*places)


def rescaled_ledger(fit: Fit, rng: np.random.Generator) -> Ledger:
    curve = fit.curve
    assert isinstance(curve, HistoryCurve)
    events, line = curve.events, timeline_of(curve.events)
    rescaled = np.cumsum(curve.increments(events, line, None)[0])
    cuts = rescaled.searchsorted(np.linspace(0, rescaled[-1], min(_CELLS, len(events)) + 1))
    cuts = np.unique(cuts.clip(max=rescaled.size - 1))
    n = min(
        curve.n_samples, int(np.clip(_DRAWN_VALUES // rescaled.size, _FEWEST_DRAWS, _MOST_DRAWS))
    )
    parts = curve.parts(rng.choice(curve.n_samples, n, replace=False), rescaled.size)
    drawn = np.vstack(
        [np.cumsum(curve.increments(events, line, i), axis=1)[:, cuts] for i in parts]
    )
    edges, rates = rescaled[cuts], np.diff(drawn) / np.diff(rescaled[cuts])
    poisson = Events(rescaled[line.events], (0, rescaled[-1]))._replace(clock=events.clock)
    ledger = make_ledger(
        Fit(poisson, StepDraws((edges,), rates[None], np.ones(edges.size - 1))), rng
    )
    shared = {field.name: getattr(ledger, field.name) for field in fields(ledger)}
    return RescaledLedger(
        **shared, original=fit.data, rescaled=rescaled, times=line.t, trials=line.trial
    )
