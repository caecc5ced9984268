"""A rate that is constant between changes at unknown times."""

import re
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._checks import check_integer, check_positive
from bayespp.data._clock import Clock
from bayespp.smoothers._changes._partition import ChangeCurve, Cuts, Prior
from bayespp.smoothers._core._base import Report, Smoother
from bayespp.smoothers._core._series import Series
from bayespp.smoothers._seasonal._cycles import find_periods, fit_cycles, without_cycles

_EM_STEPS = 6  # at most; they end sooner when one gains under half a unit of log evidence
_FEWEST_CYCLIC = 3  # changes: a cycle is found only if it repeats, which takes more than these


@dataclass(frozen=True, repr=False)
class ChangePoints(Smoother, tag="smoothers.ChangePoints"):
    """The rate is constant between changes, averaged over how many there are and where.

    ``fit.summary()`` lists each probable change with an interval for its time, and its
    probability. ``fit.details`` has the same with datetimes, as ``change_time``, ``change_lower``,
    ``change_upper`` and ``change_probability``, and the ``probability`` at every edge of a cell.

    Parameters
    ----------
    expected : float, optional
        The number of changes that the prior expects. By default the evidence chooses it.
    candidates : int
        How many possible times of the last change are tracked. The posterior is exact if there
        are no more cells than this.

    Warns
    -----
    DataWarning
        If the ups and downs of a cycle are being taken for changes, or for noise.

    See Also
    --------
    bayespp.changes : Lasting changes, apart from seasons and bursts.
    HaarTree : For spikes as well as steps.

    References
    ----------
    Fearnhead and Liu (2007), On-line inference for multiple changepoint problems.

    Examples
    --------
    >>> import bayespp as bp
    >>> fit = bp.fit(bp.Counts([9, 11, 10, 12, 2, 1, 3, 2]), bp.smoothers.ChangePoints())
    >>> fit.details["change_time"].values
    array([4.])
    """

    _: KW_ONLY
    expected: float | None = None
    candidates: int = 256

    def __post_init__(self) -> None:
        if self.expected is not None:
            check_positive("expected", self.expected)
        object.__setattr__(
            self, "candidates", check_integer("candidates", self.candidates, 8, 4096)
        )

    def smooth(self, series: Series) -> ChangeCurve:
        cuts = Cuts(series, self.candidates)
        if self.expected is not None:
            learned = cuts.solve(Prior(self.expected)).likeliest
            return cuts.solve(learned._replace(expected=self.expected)).curve
        if series.guide:  # three numbers carry too little of the held-out events to matter
            whole: Any = self.posterior(series.guide)
            return cuts.solve(Prior(*whole.prior)).curve
        best = cuts.solve(Prior(3.0))
        for _ in range(_EM_STEPS):
            # Where changes are vague, the EM step to `found` is slow, so it is lengthened.
            found = best.likeliest.expected
            lengthened = found * min(max(found / best.curve.prior[0], 0.2), 2)
            proposed = min(max(lengthened, 0.1), series.counts.size / 2)
            trial = cuts.solve(best.likeliest._replace(expected=proposed))
            gain = trial.log_evidence - best.log_evidence
            best = trial if gain > 0 else best
            if gain < 0.5:
                break
        return best.curve

    def _in_print(self, table: pd.DataFrame, data: Any) -> pd.DataFrame:
        """A row for each change, in dates if the data has them."""
        if not data.clock.is_datetime:
            return table
        rows = table.filter(like="change[", axis=0)
        dates = pd.DataFrame(index=rows.index)
        for column in ("estimate", "lower", "upper"):
            pairs = zip(rows[column], rows["sd"], strict=True)
            dates[column] = [_describe(data.clock, t, sd) for t, sd in pairs]
        dates["probability"] = table["estimate"].filter(like="probability[").to_numpy()
        return dates if len(dates) else table

    def _cycle_warnings(self, series: Series, changes: float) -> tuple[str, ...]:
        """Speak up if cycles explain a third of the changes, or of what was taken for noise."""
        suspect = changes >= _FEWEST_CYCLIC or series.dispersion > 1
        if not suspect or not (periods := find_periods(series)):
            return ()
        rest = without_cycles(series, periods)
        left = self.smooth(rest).probability[1:-1].sum()
        cells, _, factor, _ = fit_cycles(series, periods)
        cyclic = cells.counts @ np.log(factor) ** 2 / np.count_nonzero(cells.exposure)
        if changes >= _FEWEST_CYCLIC and left < changes * 2 / 3:
            fault = f"as steps: without it, about {left:.0f} of the {changes:.0f} changes remain"
        elif series.dispersion > 1 and cyclic > 1 / 3:
            fault = "as noise, which can hide changes"
        else:
            return ()
        names = " and ".join(period.describe(series.source.unit) for period in periods)
        return (
            f"The rate has a cycle of {names}, and ChangePoints is fitting it {fault}. Use "
            "bp.changes(data) for lasting changes, or Seasonal(trend=ChangePoints()).",
        )

    def report(self, series: Series, curve: ChangeCurve) -> Report:  # type: ignore[override]
        clock, edges, chance = series.source.clock, curve.edges[1:-1], curve.probability[1:-1]
        changes = np.array(sorted(curve.changes())).reshape(-1, 5)
        rows: dict[str, object] = {"changes": float(chance.sum())}
        notes = []
        for i, (time, sd, lower, upper, probability) in enumerate(changes, 1):
            rows[f"change[{i}]"] = (time, sd, lower, upper)
            rows[f"probability[{i}]"] = probability
            when = (_describe(clock, t, sd) for t in (time, lower, upper))
            notes.append(
                "A change near {} ({} to {})".format(*when) + f" has probability {probability:.2f}."
            )
        if len(notes) > 5:
            notes = [f"{len(notes):,} changes are more likely than not; `details` lists them."]
        if clock.is_datetime and notes:
            notes.append(
                f"summary() gives times in units of one {clock.unit} from {clock.describe(0)}."
            )
        details = xr.Dataset(
            {
                "probability": ("time", chance.clip(max=1)),
                "change_time": ("change", clock.to_times(changes[:, 0])),
                "change_lower": ("change", clock.to_times(changes[:, 2])),
                "change_upper": ("change", clock.to_times(changes[:, 3])),
                "change_probability": ("change", changes[:, 4]),
            },
            coords={"time": clock.to_times(edges)},
        )
        return Report(rows, details, tuple(notes), self._cycle_warnings(series, chance.sum()))


def _describe(clock: Clock, t: float, sd: float = 0.0) -> str:
    """A time without the digits that mean nothing."""
    if not clock.is_datetime:
        return clock.describe(float(f"{t:.7g}") if sd > 1e-6 * abs(t) else t)
    text = clock.describe(t)
    if sd * (clock.unit_seconds or 0) > 1:
        text = re.sub(r"\.\d+", "", text)
    return text.replace(" 00:00:00", "")
