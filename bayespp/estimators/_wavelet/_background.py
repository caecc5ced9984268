"""The rate of a noise process that is mixed into the events: known, or estimated with an error."""

from typing import Any

import numpy as np

from bayespp._types import Array
from bayespp.data import Observations, TimeData
from bayespp.data._grid import cell_centres
from bayespp.data._rates import rate_at, rate_at_places
from bayespp.estimators._series._projection import Projection
from bayespp.estimators._wavelet._covariance import SampledCovariance
from bayespp.holdout import measure_dispersion
from bayespp.result import Fit
from bayespp.stats._integrals import check_rate, check_units, evaluate, users_places
from bayespp.stats._multiscale._lattice import DyadicGrid

_DRAWS = 400  # which give the error's sd to 4%; fewer, down to 50, on a large grid
_DRAWN_VALUES = 2**19


def fit_background(
    record: Observations, data: Observations, rng: np.random.Generator
) -> tuple[Fit, str]:
    """The noise's rate from a record of it alone, and a note on how it was taken."""
    check_units(record, data)
    if _covers(record, data):
        note = "The noise's rate is a series fitted to its record, which spans the window."
        return Projection().fit(record, rng), note
    dispersion, shape = max(measure_dispersion(record)), (1,) * len(data.bounds)
    scale, mean = dispersion / record.total_exposure, record.n_events / record.total_exposure
    draws = rng.gamma(record.n_events / dispersion + 0.5, scale, (4 * _DRAWS, *shape))
    note = f"The noise's rate is taken as constant, {mean:.4g}: its record has another window."
    return Fit.from_draws(data, draws, estimate=np.full(shape, mean)), note


def _covers(record: Any, data: Any) -> bool:
    ends = np.transpose(data.bounds)
    try:
        at = users_places(ends[:, 0] if len(ends[0]) == 1 else ends, data)
        in_time = isinstance(record, TimeData)
        ends = record.clock.to_float(at)[:, None] if in_time else record.coordinates.to_float(at)[0]
    except ValueError:  # one has datetimes and the other numbers
        return False
    low, high = np.transpose(record.bounds)
    slack = 1e-9 * (ends[1] - ends[0])
    return bool(((low <= ends[0] + slack) & (high >= ends[1] - slack)).all())


def noise_on(noise: Any, dyadic: DyadicGrid) -> Array | None:
    """The noise's rate on each cell of the grid."""
    if noise is None:
        return None
    data: Any = dyadic.data
    watched = dyadic.cells.exposure.ravel() > 0
    where, rate = cell_centres(dyadic.axes)[watched], np.zeros(watched.size)
    if isinstance(noise, Fit):
        check_rate(noise, data)
        rate[watched] = evaluate(noise, where, data)
    elif not isinstance(data, TimeData):
        rate[watched] = rate_at_places(noise, where, data)
    elif np.ndim(noise):
        raise ValueError("In time, `noise` must be one rate, a function, a record or a fit.")
    else:
        rate[watched] = rate_at(noise, where, data.clock)
    return rate


def noise_error(
    noise: Fit, rate: Array, dyadic: DyadicGrid, rng: np.random.Generator
) -> SampledCovariance:
    """The error of the counts that are subtracted from the cells."""
    exposure = dyadic.cells.exposure.ravel()
    at = users_places(cell_centres(dyadic.axes)[exposure > 0], dyadic.data)
    n = int(np.clip(_DRAWN_VALUES // exposure.size, _DRAWS // 8, _DRAWS))
    errors = np.zeros((n, exposure.size))
    errors[:, exposure > 0] = noise.draws(at, n=n, seed=rng).to_numpy().reshape(n, -1)
    return SampledCovariance(((rate - errors) * exposure).astype(np.float32))
