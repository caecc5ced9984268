"""Data from an object that already says what it holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespp.data._base import Observations
from bayespp.data._foreign import comes_from, own_window, to_pandas
from bayespp.data._space._points import Points
from bayespp.data._time._counts import Counts
from bayespp.data._time._events import Events

_DATED = ("datetime64", "datetime", "date", "period")


def as_data(given: Any, *, table: bool = False) -> Any:
    """`Events`, `Counts`, `Points` or a pandas table. What is none of these is returned as it is.

    `table` says that the method takes a formula, so a GeoDataFrame is rows and not points.
    """
    if isinstance(given, Observations):
        return given
    if comes_from(given, "geopandas"):
        return given if table else Points(given)
    if comes_from(given, "pynapple"):
        return _from_pynapple(given)
    if own_window(given) is not None:
        return Events(given)
    several = isinstance(given, list | tuple) or comes_from(given, "neo")
    if several and hasattr(given, "__len__") and len(given) and own_window(given[0]) is not None:
        return Events.from_trials(given)
    plain = to_pandas(given)
    if isinstance(plain, pd.DataFrame):
        return plain
    if isinstance(plain, pd.Series | pd.Index | np.ndarray) and plain.ndim == 1:
        if pd.api.types.infer_dtype(plain, skipna=True) in _DATED:
            return Events(plain)
        if isinstance(plain, pd.Series) and plain.index.inferred_type in (*_DATED, "interval"):
            return Counts.from_series(plain)
    return given


def _from_pynapple(given: Any) -> Any:
    if isinstance(given, Mapping):
        return Events.from_trials(given)
    if not hasattr(given, "t"):
        return given
    if not hasattr(given, "d"):
        return Events(given)
    steps = np.diff(given.t)
    if steps.size and np.median(steps) < (1 + 1e-6) * steps.min():  # as count() makes
        return Counts.from_series(given)
    return Events(given)
