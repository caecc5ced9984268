"""How much trials differ in level, and each one's own."""

import numpy as np

from bayespp._types import Array, Axes
from bayespp.data import TimeData
from bayespp.result import Curve

_LEAST_EVENTS = 10


def trial_totals(data: TimeData, curve: Curve) -> tuple[Array, Array, Array] | None:
    """Each trial's count, with its mean and variance if all trials have one rate, of any shape."""
    if data.n_trials < 2 or data.n_events < _LEAST_EVENTS:
        return None
    cells = data.cells(int(np.clip(2**22 // data.n_trials, 16, 1024)), by_trial=True)
    pooled = cells.exposure.sum(axis=0)
    expected = cells.exposure * (cells.counts.sum(axis=0) / np.where(pooled > 0, pooled, 1))
    variance = curve.count_variance(expected)
    return cells.counts.sum(axis=1), expected.sum(axis=1), variance.sum(axis=1)


def gain_shape(data: TimeData, curve: Curve) -> float | None:
    """The shape of the trials' gamma factors: the fit's own, or else what their totals show.

    The other tests take each trial at its own level, so that uneven trials fail only their own.
    """
    if curve.trial_gain_shape is not None or not (totals := trial_totals(data, curve)):
        return curve.trial_gain_shape
    observed, expected, variance = (a[totals[1] > 0] for a in totals)
    df = observed.size - 1
    excess = ((observed - expected) ** 2 / variance).sum() - df
    if df < 1 or excess < np.sqrt(2 * df):
        return None
    return float((expected**2 / variance).mean() * df / excess)


def draw_gains(
    data: TimeData,
    axes: Axes,
    rate: Array,
    shape: float,
    dispersion: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Each trial's gain, and the exposure that they add up to.

    Given a draw from their posterior the trials are Poisson; given its mean they are too regular.
    """
    gains, exposure = np.empty(data.n_trials), np.zeros(rate.shape)
    for i in range(data.n_trials):
        own = data.keep_trials(np.array([i])).cells(axes)
        gain = rng.gamma(shape + own.counts.sum() / dispersion)
        gains[i] = max(gain / (shape + own.exposure @ rate / dispersion), 1e-9)
        exposure += gains[i] * own.exposure
    return gains, exposure
