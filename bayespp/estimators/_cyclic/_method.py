"""A periodic rate plus a linear trend: maximum likelihood, and Mangku's estimators."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayespp._checks import ConvergenceWarning, check_choice, check_integer, warn
from bayespp._types import Array
from bayespp.data import TimeData
from bayespp.data._grid import midpoints
from bayespp.data._time._cycle import MAX_HARMONICS, Cycle, check_period, cycle_notes
from bayespp.estimators._cyclic._curve import CyclicEstimate
from bayespp.estimators._cyclic._ml import MOST_CHOSEN, CycleML, fit_cycle
from bayespp.estimators._cyclic._search import search_cycle
from bayespp.holdout._dispersion import measure_dispersion
from bayespp.result import BaseMethod, Fit, parameter_table
from bayespp.theory._cyclic import period_weights


@dataclass(frozen=True, repr=False)
class CyclicTrend(BaseMethod, tag="estimators.CyclicTrend"):
    """A periodic rate plus a linear trend, added on the rate scale.

    The rate is ``cycle(t) + slope * (t - start)``, where ``start`` opens the window and the cycle
    has mean ``theta``. ``summary()`` has ``theta`` and ``slope``. ``details`` holds one period of
    the cycle with its 95% band, and ``terms`` has ``"cycle"`` and ``"trend"`` over time. The fit
    forecasts.

    Parameters
    ----------
    period : float or duration, optional
        Left out, it is estimated, and ``summary()`` has it too.
    method : {"ml", "plain", "corrected"}
        Maximum likelihood, or Mangku's estimators (2.2) and (3.2), which are biased.
    harmonics : int, optional
        The number of harmonics in the cycle. By default AIC chooses up to 32.

    See Also
    --------
    bayespp.models.CyclicTrend, bayespp.theory.cyclic_trend_moments

    References
    ----------
    Mangku, "A note on estimation of the global intensity of a cyclic Poisson process in the
    presence of linear trend".

    Examples
    --------
    >>> import bayespp as bp, numpy as np
    >>> rate = lambda t: 4 + 3 * np.cos(2 * np.pi * t / 5) + 0.05 * t
    >>> events = bp.simulate.poisson(rate, (0, 500), seed=0)
    >>> table = bp.fit(events, bp.estimators.CyclicTrend(5)).summary()
    >>> round(table.loc["theta", "estimate"]), round(float(table.loc["slope", "estimate"]), 2)
    (4, 0.05)
    """

    period: Any = None
    method: str = "ml"
    _: KW_ONLY
    harmonics: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("ml", "plain", "corrected"))
        if self.period is not None:
            check_period(self.period)
        if self.harmonics is not None:
            lowest = int(self.period is None)
            vars(self)["harmonics"] = check_integer(
                "harmonics", self.harmonics, lowest, MAX_HARMONICS
            )

    def fit(self, data: Any, rng: np.random.Generator) -> Fit:
        """Estimate the rate. `bayespp.fit` calls this."""
        data = self.require(data, TimeData)  # type: ignore[type-abstract]
        noise = measure_dispersion(data)
        problems = []
        if self.period is None:
            best, pvalue = search_cycle(data, self.harmonics, noise.cells)
            if pvalue > 0.05:
                problems.append(
                    f"No cycle stands out from noise (p = {pvalue:.2g}), so the period and the "
                    "shape may be chance, whatever their bands say. Give `period` if you know it."
                )
        else:
            best = fit_cycle(data, Cycle.of(data, self.period), self.harmonics, noise.cells)
        problems += cycle_notes(best.cycle, best.cells)
        coefficients, root = best.coefficients, best.root(with_frequency=self.period is None)
        notes = [f"The cycle has {best.harmonics} harmonic{'s' * (best.harmonics != 1)}."]
        if self.harmonics is None and best.harmonics == MOST_CHOSEN:
            notes.append(f"That is the most tried, so harmonics={MAX_HARMONICS} may fit better.")
        if best.dispersion > 1:
            notes.append(
                f"Variances are {best.dispersion:.3g} times Poisson's, as the counts' are."
            )
        if self.method != "ml":
            coefficients, root, more = _mangku(data, best, root, self.method)
            notes += more
        if (wander := best.wander()) is not None:
            root = np.column_stack([root, np.pad(wander, [(0, len(root) - 2), (0, 0)])])
            notes.append("The level strays from a straight line, and the bands are wider for it.")
        if noise.trials > best.dispersion:
            gain = np.sqrt((noise.trials - best.dispersion) / max(data.n_events, 1))
            root = np.column_stack([root, np.append(coefficients, 0)[: len(root)] * gain])
            notes.append("The trials differ in level, and the bands are wider for it.")
        for problem in problems:
            warn(problem)
        if not best.ml.converged:
            problems.append("The likelihood's maximum was not reached. Try fewer `harmonics`.")
            warn(problems[-1], ConvergenceWarning)
        unseen = np.array(best.cycle.unseen(best.cells))
        level = data.n_events / data.total_exposure
        curve = CyclicEstimate(best.cycle, coefficients, root, unseen, level, best.dispersion)
        sd, period = np.linalg.norm(root, axis=1), best.cycle.period
        theta = coefficients[0], np.hypot(sd[0], level * unseen[1].sum())
        rows = {"theta": theta, "slope": (coefficients[1], sd[1])}
        if self.period is None:
            rows["period"] = (period, sd[-1] * period**2)
        table = parameter_table(rows)
        if self.method == "ml":
            table.loc["theta"] = table.loc["theta"].clip(lower=0)
        return Fit(
            data,
            curve,
            method=self,
            parameters=table,
            notes=(*notes, *problems),
            **curve.parts(data),
        )


def _mangku(
    data: TimeData, best: CycleML, root: Array, method: str
) -> tuple[Array, Array, list[str]]:
    """Put Mangku's theta and slope in place of the likelihood's, with their joint errors."""
    cycle, coefficients = best.cycle, best.coefficients
    edges, weights = period_weights(cycle.period, cycle.length, method)
    edges = np.append(cycle.span[0] + edges[:-1], cycle.span[1])
    breaks, level = data.exposure_steps()
    pieces = np.union1d(edges, breaks)
    middles, widths = midpoints(pieces), np.diff(pieces)
    weights = weights[:, np.searchsorted(edges[1:-1], middles)]
    level = level[np.searchsorted(breaks[1:-1], middles)]
    watched = level > 0
    times, sizes = data.atoms()
    piece = np.searchsorted(pieces[:-1][watched][1:], times, side="right")
    counts = np.bincount(piece, sizes, watched.sum())
    # Several trials, or a fold's share of one, are brought to the scale of one record.
    each = weights[:, watched] / level[watched]
    integrals = cycle.design(middles, best.harmonics, widths) * widths[:, None]
    observed, unobserved = (weights[:, own] @ integrals[own] for own in (watched, ~watched))
    estimate = each @ counts + unobserved @ coefficients
    # An efficient estimate is uncorrelated with what a linear statistic adds to it.
    explained = observed @ root[: len(coefficients)]
    spread = best.dispersion * (each * counts) @ each.T
    values, vectors = np.linalg.eigh(spread - explained @ explained.T)
    joint = np.column_stack([root, np.zeros((len(root), 2))])
    joint[:2, :-2] = (observed + unobserved) @ root[: len(coefficients)]
    joint[:2, -2:] = vectors * np.sqrt(values.clip(min=0))
    bias = (observed + unobserved) @ coefficients - coefficients[:2]
    notes = [
        f"This estimator is biased, here by about {bias[0]:.2g} in theta and {bias[1]:.2g} in the "
        "slope, which its standard errors and bands leave out. method='ml' has no such bias."
    ]
    if not watched.all():
        notes.append("The gaps were filled with the counts that the likelihood's fit expects.")
    return np.concatenate([estimate, coefficients[2:]]), joint, notes
