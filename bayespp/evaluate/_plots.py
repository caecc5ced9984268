"""Pictures of comparisons and risk studies."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayespp.data import TimeData
from bayespp.evaluate._compare import successes
from bayespp.evaluate._risk import risk_summary
from bayespp.result import Fit
from bayespp.theory._minimax import minimax_slope


def plot_ranking(comparison: xr.Dataset, ax: Any = None) -> Any:
    """Draw each method's distance from the best, with one and two standard errors.

    Takes the result of `compare`, and returns the Matplotlib axes.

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
    """Draw the curves and bands of several fits together, over the first one's data.

    Parameters
    ----------
    fits : dict of Fit
        Fits in time or of a table, by name.
    ax : matplotlib.axes.Axes, optional
    prob : float
        The probability of the bands.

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
    for place, (name, fit) in enumerate(fits.items()):
        ax = fit.plot(ax, prob=prob, label=str(name), show_data=place == 0)
    return ax


def plot_risk(study: xr.Dataset, *, smoothness: float | Mapping[str, float] = 2.0) -> Any:
    """Draw risk against sample size beside the minimax slope, with a panel for each truth.

    Bars are two Monte Carlo standard errors. Returns the Matplotlib figure.

    Parameters
    ----------
    study : xarray.Dataset
        From `risk_study`.
    smoothness : float or dict
        The number of derivatives s, for all truths or by name. The slope is -2s / (2s + 1).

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
