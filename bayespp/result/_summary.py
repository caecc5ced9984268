"""Rows of `Fit.summary`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaincinv, ndtri, stdtridf, stdtrit

from bayespp._types import Array
from bayespp.result._curve import tails

COLUMNS = ["estimate", "sd", "lower", "upper"]


def parameter_table(rows: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each name, from a value, ``(estimate, sd)`` or ``(estimate, sd, lower, upper)``.

    A pair gets the 95% normal interval.
    """
    table = np.full((len(rows), 4), np.nan)
    for row, given in zip(table, rows.values(), strict=True):
        row[: np.size(given)] = given
        if np.size(given) == 2:
            row[2:] = row[0] + row[1] * ndtri(tails(0.95))
    return pd.DataFrame(table, index=pd.Index(list(rows), name="parameter"), columns=COLUMNS)


def describe_draws(draws: np.ndarray) -> tuple[float, ...]:
    """The row of `parameter_table` for one parameter's draws."""
    return (draws.mean(), draws.std(ddof=1), *np.quantile(draws, tails(0.95)))


def at_probability(table: pd.DataFrame, prob: float, posterior: xr.Dataset | None) -> pd.DataFrame:
    """A copy of a table of 95% intervals, with intervals of another probability."""
    table = table.copy()
    if prob == 0.95 or not set(COLUMNS) <= set(table):
        return table
    draws = {} if posterior is None else dict(_rows_of_draws(posterior, table.index))
    ends = table[["lower", "upper"]].to_numpy(dtype=float, copy=True)
    for row, (name, estimate, sd) in enumerate(table[["estimate", "sd"]].itertuples()):
        if not np.isnan(ends[row]).any():
            ends[row] = _rescaled(estimate, sd, ends[row], draws.get(name), np.array(tails(prob)))
    return table.assign(lower=ends[:, 0], upper=ends[:, 1])


def _rows_of_draws(posterior: xr.Dataset, rows: pd.Index) -> Iterator[tuple[str, Array]]:
    for name in {str(row).partition("[")[0] for row in rows} & set(posterior):
        yield from named_draws(posterior[name])


def named_draws(variable: xr.DataArray) -> Iterator[tuple[str, Array]]:
    """Each element's draws over chain and draw, under its row's name: ``name[label]``."""
    labels, values = [variable[dim].to_index() for dim in variable.dims[2:]], variable.values
    for index in np.ndindex(values.shape[2:]):
        place = ", ".join(str(own[i]) for own, i in zip(labels, index, strict=True))
        yield (f"{variable.name}[{place}]" if index else str(variable.name)), values[:, :, *index]


def _rescaled(estimate: float, sd: float, ends: Array, draws: Array | None, wanted: Array) -> Array:
    """Quantiles of the first law that has these 95% ends. Files hold the ends, and not the law."""
    known = np.array(tails(0.95))
    with np.errstate(all="ignore"):
        for quantiles in _laws(np.float64(estimate), np.float64(sd), ends, draws):
            if np.allclose(quantiles(known), ends, rtol=0, atol=1e-6 * np.ptp(ends)):
                return quantiles(wanted)
        reach, power = ends - estimate, ndtri(wanted[1]) / ndtri(known[1])
        skew = -reach[1] / reach[0]
        if 0 < skew < np.inf and abs(skew - 1) > 1e-9:  # a shifted log-normal through all three
            reach = reach[1] * (skew ** np.array([-power, power]) - 1) / (skew - 1)
        else:
            reach = reach * power
    return (estimate + reach).clip(min=0 if ends[0] == 0 else -np.inf)


def _laws(
    estimate: float, sd: float, ends: Array, draws: Array | None
) -> Iterator[Callable[[Array], Array]]:
    if draws is not None:
        yield lambda p: np.quantile(draws, p)
    yield lambda p: estimate + sd * ndtri(p)
    yield lambda p: (estimate + sd * ndtri(p)).clip(min=0)
    yield lambda p: (1 + estimate) * np.exp(sd / (1 + estimate) * ndtri(p)) - 1  # of an exponent
    degrees = stdtridf(0.975, (ends[1] - estimate) / sd)
    yield lambda p: estimate + sd * stdtrit(degrees, p)
    yield lambda p: estimate * (ends[1] / estimate) ** (ndtri(p) / ndtri(0.975))
    shape, scale = (estimate / sd) ** 2, sd**2 / estimate
    yield lambda p: scale * gammaincinv(shape, p)
    yield lambda p: scale * gammaincinv(shape + np.array([0, 1]), p)  # Garwood's exact interval
    yield lambda p: np.array(
        [0, ends[1] * np.log1p(-p[1]) / np.log(0.025) * (estimate == 0)]
    )  # of 0
