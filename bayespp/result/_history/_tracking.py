"""A dependent process's intensity from the past alone.

What events trigger or hold off is causal already. A smoothed rate is not, so a filter takes its
place. A rate that is constant, or of a form that forecasts, counts as a parameter.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from bayespp._numerics._history._following import follow
from bayespp._numerics._history._timeline import EVENT
from bayespp._types import Array
from bayespp.data._grid import cell_index, midpoints
from bayespp.result._fit import Fit
from bayespp.result._history._curve import HistoryCurve
from bayespp.result._history._events import timeline_of
from bayespp.result._history._hawkes import HawkesCurve
from bayespp.result._history._rate import RateDraws

_CELLS = 2048  # at whose starts the filter is read
_SHAPES = 0.3, 1e4  # of the law that the filter reverts to: from very vague to as good as fixed


class Followed(NamedTuple):
    """The filter's settings, and its gamma law's shape and rate at each edge, the last included."""

    settings: Array
    edges: Array
    laws: Array


def is_smoothed(curve: HistoryCurve) -> bool:
    rate = curve.rate
    if not isinstance(rate, RateDraws):
        return not rate.forecasts
    return rate.beyond is None and bool(np.ptp(rate.mean(midpoints(rate.edges))))


def follow_rate(curve: HistoryCurve) -> Followed:
    """Filter the rate, with the memory that best predicts each next event."""
    events, (breaks, level) = curve.events, curve.events.exposure_steps()
    triggered, weight = np.zeros(len(events)), 1.0
    if isinstance(curve, HawkesCurve):
        intensity = curve.intensity(events, timeline_of(events), EVENT, None)[0]
        triggered = (intensity - curve.rate.mean(events.t)).clip(min=0)
    else:  # each of these events says as much of the rate as `shape` Poisson events
        weight = float(curve.estimate[0])
    edges = np.linspace(events.span[0], curve.end, _CELLS + 1)
    times = np.concatenate([edges, breaks[breaks < curve.end], events.t])
    order = np.argsort(times, kind="stable")
    step = np.diff(times[order], prepend=edges[0])
    watching = level[cell_index((breaks,), times[order] - step / 2)]
    rows = step, watching, np.append(np.full(times.size - len(events), -1.0), triggered)[order]
    smoothed = curve.rate.mean(midpoints(edges))
    shape = np.clip(smoothed.mean() ** 2 / max(smoothed.var(), 1e-300) / weight, *_SHAPES)
    prior = np.array([shape, shape / smoothed.mean()])

    def run(log_memory: float) -> tuple[Array, Array, float]:
        return follow(*rows, np.append(prior, np.exp(log_memory)), prior)

    bounds = np.log(np.ptp(edges) * np.array([3 / len(events), 10]))
    best = minimize_scalar(lambda x: -run(x)[2], bounds=bounds, options={"xatol": 0.05}).x
    laws, last, _ = run(best)
    laws = np.column_stack([laws[:, order < _CELLS], last]) * weight
    return Followed(np.append(prior, np.exp(best)), edges, laws)


def log_normal(shape: Array, rate: Array) -> tuple[Array, Array]:
    """The mean and sd of the log, for the log-normal law with a gamma law's moments."""
    variance = np.log1p(1 / shape)
    return np.log(shape / rate) - variance / 2, np.sqrt(variance)


def tracked(fit: Fit, rng: np.random.Generator) -> Fit:
    curve = fit.curve
    assert isinstance(curve, HistoryCurve)
    name = "background" if isinstance(curve, HawkesCurve) else "rate"
    learned, terms = f"the parameters and the {name}", fit.terms
    if is_smoothed(curve):
        _, edges, (shape, rate) = follow_rate(curve)
        centre, sd = log_normal(shape[:-1], rate[:-1])
        estimate = (shape / rate)[:-1] if curve.band_kind == "confidence" else None
        noise = rng.standard_normal((*curve.sample_shape, 1))
        filtered = RateDraws(fit.data.span, edges, centre, noise, sd[:, None], estimate)
        curve, learned = curve._replace(rate=filtered), "the parameters"
        terms = {name: Fit(fit.data, filtered)} if name in terms else {}
    if not isinstance(curve, HawkesCurve):
        curve = curve._replace(conditional=True)
    note = (
        f"The value at each time uses only earlier events, except that {learned} were learned "
        "from all the data."
    )
    return fit._replace(curve=curve, terms=terms, notes=(note, *fit.notes))
