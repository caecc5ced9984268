"""Pictures of comparisons and risk studies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp.data import Counts, Events, TimeData
from bayespp.data._time._steps import Step
from bayespp.evaluate._compare import successes
from bayespp.evaluate._methods import same_record
from bayespp.evaluate._risk import risk_summary
from bayespp.result import Fit
from bayespp.result._grouped import GroupedCurve
from bayespp.theory._minimax import minimax_slope

_RUG_EVENTS, _RASTER_EVENTS = 1000, 20_000  # of one condition; more are solid ink
_BARS = 400


def plot_ranking(comparison: xr.Dataset, ax: Any = None) -> Any:
    """Draw each method's distance from the best, with one and two standard errors.

    Takes the result of `compare`, and returns the Matplotlib axes.

    See Also
    --------
    to_arviz : For ArviZ's own plot.

    Examples
    --------
    >>> import bayespp as bp
    >>> methods = {"flat": bp.estimators.Projection(0), "series": bp.estimators.Projection()}
    >>> result = bp.compare(bp.simulate.poisson(lambda t: 500 * t, seed=0), methods, seed=0)
    >>> bp.plot_ranking(result).get_yticklabels()[0].get_text()
    'series'
    """
    from bayespp.plots._study import draw_ranking

    scored = successes(comparison)
    failed = [name for name in comparison["method"].values if name not in scored["method"].values]
    return draw_ranking(scored, failed, ax)


def plot_fits(fits: Mapping[str, Fit], ax: Any = None, *, prob: float = 0.95) -> Any:
    """Draw the curves and bands of several fits together, over the data of each.

    Parameters
    ----------
    fits : dict of Fit
        Fits in time or of a table, by name.
    ax : matplotlib.axes.Axes, optional
    prob : float
        The probability of the bands.

    See Also
    --------
    contrast : Says where two of them differ.

    Examples
    --------
    >>> import bayespp as bp
    >>> events = bp.simulate.poisson(lambda t: 500 * t, seed=0)
    >>> ax = bp.plot_fits({k: bp.fit(events, bp.estimators.Projection(k)) for k in (1, 9)})
    """
    values = list(fits.values()) if isinstance(fits, Mapping) else []
    if not values or not all(isinstance(fit, Fit) for fit in values):
        raise ValueError("`fits` must map names to results of bp.fit, such as {'default': fit}.")
    if not all(isinstance(fit.data, TimeData | pd.DataFrame) for fit in values):
        raise ValueError("Maps cannot be drawn over each other. Call plot() on each fit.")
    axes = {
        (fit.data.clock.is_datetime, fit.data.unit) if isinstance(fit.data, TimeData) else None
        for fit in values
    }
    if len(axes) > 1:
        raise ValueError("These fits differ in their kind or unit of time. Plot them apart.")
    from bayespp.plots import _conditions

    records = [fit.data for fit in values]
    shared = axes == {None} or all(same_record(records[0], data) for data in records[1:])
    given, top = ax, None
    if not shared and ax is None and all(map(_suits_raster, records)):
        top, ax = _conditions.raster_axes()
    lines = []
    for place, (name, fit) in enumerate(fits.items()):
        # Matplotlib leaves a label that starts with an underscore out of the legend.
        label = _conditions.SHIELD + str(name) if str(name).startswith("_") else str(name)
        before = len(ax.lines) if ax else 0
        whole = {"groups": False} if isinstance(fit.curve, GroupedCurve) else {}
        ax = fit.plot(ax, prob=prob, label=label, show_data=shared and place == 0, **whole)
        lines.append(ax.lines[before])
    for place, (fit, line) in enumerate(zip(values, lines, strict=True)):
        data = fit.data
        if shared or not fit.is_rate:
            continue
        if top:
            first = sum(other.n_trials + 1 for other in records[:place])
            _conditions.draw_raster(
                top, data.clock.to_times(data.t), first + data.trial_index, line
            )
        elif isinstance(data, Events) and len(data) <= _RUG_EVENTS:
            _conditions.draw_rug(ax, data.times, place, line)
        else:
            cells = data.cells(_BARS if isinstance(data, Counts) else min(_BARS, len(data) // 20))
            per = _conditions.shown_per(ax)
            rate = cells.counts / np.where(cells.exposure > 0, cells.exposure, np.nan)
            rate *= Step.of(per, data.clock).length if per else 1
            _conditions.draw_bins(ax, data.clock.to_times(cells.centres), rate, line)
    _conditions.name_curves(ax, given)
    return ax


def _suits_raster(data: Any) -> bool:
    return isinstance(data, Events) and data.n_trials > 1 and len(data) <= _RASTER_EVENTS


def plot_risk(study: xr.Dataset, *, smoothness: float | Mapping[str, float] = 2.0) -> Any:
    """Draw risk against sample size beside the minimax slope, with a panel for each truth.

    Bars are two Monte Carlo standard errors. Returns the Matplotlib figure.

    Parameters
    ----------
    study : xarray.Dataset
        From `risk_study`.
    smoothness : float or dict
        The number of derivatives s, for all truths or by name. The slope is -2s / (2s + 1).

    See Also
    --------
    risk_summary : The same as numbers.

    Examples
    --------
    >>> import bayespp as bp
    >>> methods = {"series": bp.estimators.Projection()}
    >>> study = bp.risk_study({"ramp": lambda t: t}, methods, [100, 1000], 3, seed=0)
    >>> figure = bp.plot_risk(study, smoothness=1.5)
    """
    from bayespp.plots._study import draw_risk

    summary = _summarise(study)
    truths = summary["truth"].values.tolist()
    orders = smoothness if isinstance(smoothness, Mapping) else dict.fromkeys(truths, smoothness)
    return draw_risk(summary, {truth: minimax_slope(order) for truth, order in orders.items()})


def plot_coverage(study: xr.Dataset) -> Any:
    """Draw the bands' coverage against their nominal level, with a panel for each truth.

    Bars are two Monte Carlo standard errors. Returns the Matplotlib figure.

    See Also
    --------
    risk_summary : The same as numbers.

    Examples
    --------
    >>> import bayespp as bp
    >>> methods = {"series": bp.estimators.Projection()}
    >>> figure = bp.plot_coverage(bp.risk_study({"ramp": lambda t: t}, methods, [100], 3, seed=0))
    """
    from bayespp.plots._study import draw_coverage

    return draw_coverage(_summarise(study))


def _summarise(study: xr.Dataset) -> xr.Dataset:
    summary = risk_summary(study)
    selected = [dim for dim in ("truth", "size", "method") if dim not in summary.dims]
    return summary.expand_dims(selected).sortby("size")
