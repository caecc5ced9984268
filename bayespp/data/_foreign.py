"""What other libraries' objects mean, found without importing those libraries."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayespp._types import Array


class _Seconds(float):
    """One of pynapple's times, which are always in seconds."""


def comes_from(value: Any, *libraries: str) -> bool:
    return not _libraries_of(type(value)).isdisjoint(libraries)  # type: ignore[arg-type]


@cache  # a stream asks about each event's time
def _libraries_of(kind: type) -> frozenset[str]:
    return frozenset(base.__module__.partition(".")[0] for base in kind.__mro__)


def to_pandas(value: Any) -> Any:
    """A column or table of polars, Arrow, xarray or pynapple as pandas holds it, zones included.

    Anything else is returned as it is.
    """
    if isinstance(value, np.ndarray | list | tuple | pd.DataFrame):
        return value
    if isinstance(getattr(value, "dtype", None), pd.ArrowDtype):
        if value.dtype.kind not in "mM":
            return value
        import pyarrow as pa

        plain = pa.array(value).to_pandas(date_as_object=False)
        return plain.set_axis(value.index) if isinstance(value, pd.Series) else pd.Index(plain)
    if comes_from(value, "polars", "pyarrow", "narwhals"):
        value = value.collect() if hasattr(value, "collect") else value
        if hasattr(value, "as_py"):
            return value.as_py()
        value = value.read_all() if hasattr(value, "read_all") else value
        return value.to_pandas() if hasattr(value, "to_pandas") else value
    if comes_from(value, "xarray"):
        if hasattr(value, "data_vars"):
            return value.to_dataframe().reset_index()
        if value.ndim == 1:  # .values would lose a time zone
            column = value.variable.to_index() if value.dtype.kind in "MO" else value.values
            return pd.Series(column, value.indexes.get(value.dims[0]), name=value.name)
    if comes_from(value, "pynapple") and hasattr(value, "as_series") and hasattr(value, "d"):
        return value.as_series()
    return value


def to_frame(table: Any) -> pd.DataFrame:
    """Any library's table as pandas holds it."""
    table = to_pandas(table)
    if not isinstance(table, pd.DataFrame | pd.Series) and hasattr(table, "__arrow_c_stream__"):
        import pyarrow as pa

        return pa.table(table).to_pandas()
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, dict) or getattr(getattr(table, "dtype", None), "names", None):
        return pd.DataFrame(table)
    raise ValueError(
        f"A {type(table).__name__} is not a table. Give a DataFrame of pandas or polars, or an "
        "Arrow table."
    )


def _is_quantity(value: Any) -> bool:
    return comes_from(value, "quantities")


def _is_timestamps(value: Any) -> bool:
    return comes_from(value, "pynapple") and hasattr(value, "t")


def plain_times(times: Any) -> Any:
    """Times as NumPy or pandas holds them, less any unit."""
    return np.asarray(times.t) if _is_timestamps(times) else to_pandas(times)


def own_unit(times: Any) -> str | None:
    """The unit of time that an array of neo or pynapple carries."""
    if isinstance(times, list | tuple) and times:
        return own_unit(times[0]) or own_unit(times[-1])
    if _is_quantity(times):
        return str(times.dimensionality)
    return "s" if isinstance(times, _Seconds) or comes_from(times, "pynapple") else None


def in_units_of(times: Any, seconds: float) -> Any:
    """Times that carry a unit, as plain multiples of so many seconds."""
    if isinstance(times, list | tuple):
        return [in_units_of(time, seconds) for time in times]
    if isinstance(times, _Seconds) or _is_timestamps(times):
        return _rescale(np.asarray(getattr(times, "t", times)), 1 / seconds)
    if not _is_quantity(times):
        return times
    return _rescale(np.asarray(times.magnitude), seconds_of(times.units) / seconds)


def seconds_of(quantity: Any) -> float:
    try:
        return float(quantity.rescale("s").magnitude)
    except ValueError:
        raise ValueError(
            f"{quantity.dimensionality} is not a unit of time. Give times, such as seconds."
        ) from None


def _rescale(values: Array, factor: float) -> Array:
    if abs(factor - 1) < 1e-12:
        return values
    # Dividing by a whole 1000 is exact where multiplying by 0.001 is not.
    inverse = round(1 / factor)
    whole = abs(inverse * factor - 1) < 1e-12
    return values.astype(float) / inverse if whole else values.astype(float) * factor


def own_window(times: Any) -> Any:
    """When a spike train or a pynapple series says that it was recorded; None for other times."""
    if _is_quantity(times) and hasattr(times, "t_stop"):
        return times.t_start, times.t_stop
    if _is_timestamps(times) and len(times.time_support):
        return times.time_support
    return None


def interval_pairs(window: Any) -> Any:
    """The (start, end) pairs of a set of intervals. Anything else is returned as it is."""
    if comes_from(window, "pynapple") and hasattr(window, "start"):
        return [(_Seconds(a), _Seconds(b)) for a, b in zip(window.start, window.end, strict=True)]
    if _is_quantity(window) and hasattr(window, "durations"):
        return [(t, t + length) for t, length in zip(window.times, window.durations, strict=True)]
    if isinstance(window, pd.Interval):
        return window.left, window.right
    if isinstance(window, pd.Period):
        return window.start_time, (window + 1).start_time
    if isinstance(getattr(window, "dtype", None), pd.IntervalDtype):
        return [(each.left, each.right) for each in window]
    return window
