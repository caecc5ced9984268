"""Covariates that are tables of values over time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp.data._base import TimeData
from bayespp.data._foreign import comes_from, to_pandas
from bayespp.data._space._raster import Raster

_REGULAR_VALUES = 5  # fewer are a list of changes, however they are spaced


def covariate_floats(name: str, values: Any) -> Any:
    try:
        return pd.Series(values).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"The covariate {name!r} does not hold numbers. For categories, give a column of 0 "
            "and 1 for each but one, as pd.get_dummies(..., drop_first=True) does."
        ) from None


def read_series(name: str, given: Any, data: TimeData) -> Raster:
    """Each value holds until the next time, and the last as the series' spacing suggests."""
    if (isinstance(given, xr.DataArray) and given.indexes) or comes_from(given, "pynapple"):
        given = to_pandas(given)
    if not isinstance(given, pd.Series) or given.empty:
        raise ValueError(
            f"The covariate {name!r} does not say when its values hold. Give a pandas Series "
            "indexed by time, or a function of time."
        )
    clock, (start, end) = data.clock, data.span
    times = clock.to_float(given.index, f"time of the covariate {name!r}")
    order = np.argsort(times)
    times, values = times[order], covariate_floats(name, given)[order]
    steps = np.diff(times)
    for t in times[1:][steps == 0][:1]:
        raise ValueError(f"The covariate {name!r} has two values at {clock.describe(t)}. Keep one.")
    regular = times.size >= _REGULAR_VALUES and steps.max() < 1.2 * steps.min()
    last = times[-1] + (steps.max() if regular else 0)
    slack = 1e-9 * (end - start)
    if times[0] > data.observed[0, 0] + slack or (regular and last < data.observed[-1, 1] - slack):
        raise ValueError(
            f"The covariate {name!r} runs from {clock.describe(times[0])} to "
            f"{clock.describe(last)}, but the window from {clock.describe(start)} to "
            f"{clock.describe(end)}. Extend it or shorten the window."
        )
    edges = np.append(times, max(last, end))
    edges[0] = min(edges[0], start)
    return Raster((edges,), np.where(np.isfinite(values), values, np.nan))
