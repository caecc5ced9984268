"""The user's coordinates, the third perhaps a datetime, to and from rows of floats."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespp._io._stored import Stored
from bayespp._types import Array
from bayespp.data._clock import Clock, as_times, seconds_in
from bayespp.data._foreign import to_pandas
from bayespp.data._space._geo import is_geo, point_columns

_ORDINALS = ("first coordinate", "second coordinate", "third coordinate")


def split_columns(rows: Any, ndim: int) -> list[Any]:
    """The columns of a table or of rows of coordinates, each in its own type."""
    if isinstance(rows, Mapping):
        rows = pd.DataFrame(rows)
    if isinstance(rows, pd.DataFrame):
        shape, columns = rows.shape, [rows.iloc[:, i] for i in range(rows.shape[1])]
    else:
        if isinstance(rows, np.ma.MaskedArray) and np.ma.is_masked(rows):
            raise ValueError("Some coordinates are masked. Pass only the complete rows.")
        try:
            array = np.asarray(rows)
        except ValueError:
            raise ValueError(f"Every row must have {ndim} coordinates.") from None
        if array.dtype.kind in "US":  # numbers beside dates in text
            array = np.array(rows, dtype=object)
        if array.shape in ((0,), (ndim,)):
            array = array.reshape(-1, ndim)
        shape, columns = array.shape, list(array.T) if array.ndim == 2 else []
    if len(columns) != ndim:
        raise ValueError(
            f"Coordinates of shape {shape} do not fit a window in {ndim} dimensions. Give a row "
            f"of {ndim} for each point, as np.column_stack([x, y]) makes."
        )
    return columns


@dataclass(frozen=True)
class Coordinates(Stored, tag="data.Coordinates"):
    """The names of the axes, the unit of length, and the clock of a third axis that is time."""

    names: tuple[str, ...]
    unit: str | None = None
    clock: Clock | None = None
    crs: str | None = None  # the coordinate reference system, as pyproj reads it

    @classmethod
    def for_points(cls, rows: Any, ndim: int, third: Any, unit: Any) -> "Coordinates":
        """`third` is the window's ends on the third axis, if it has one."""
        pair = isinstance(unit, tuple | list)
        if pair and (len(unit) != 2 or ndim != 3):
            raise ValueError(
                f"unit={unit!r} must be one name, or (length, time) if the third axis is time."
            )
        clock = None
        length = unit[0] if pair else unit
        if ndim == 3:
            times = as_times(split_columns(rows, ndim)[2], _ORDINALS[2])
            start = as_times(third[0], "window end")
            times = times if len(times) else start
            if pair or not isinstance(times, np.ndarray):
                lone = not pair and seconds_in(unit) is not None
                clock = Clock.for_times(times, unit[1] if pair else unit if lone else None)
                length = None if lone else length
                if clock.is_datetime:
                    clock = clock._replace(origin=Clock.for_times(start, None).origin or 0)
        names = ("x", "y", "time" if clock else "z")[:ndim]
        given = tuple(rows.keys()) if isinstance(rows, pd.DataFrame | Mapping) else ()
        if len(set(given)) == ndim and all(isinstance(name, str) for name in given):
            names = given
        return cls(names, None if length is None else str(length), clock)

    @property
    def rate_unit(self) -> str:
        solid = len(self.names) == 3 and self.clock is None
        power, measure = ("³", "volume") if solid else ("²", "area")
        space = f"{self.unit}{power}" if self.unit else f"unit of {measure}"
        time = f" per {self.clock.unit or 'unit of time'}" if self.clock else ""
        return f"events per {space}{time}"

    def clock_of(self, axis: int) -> Clock:
        return self.clock if axis == 2 and self.clock else Clock(self.unit)

    def axis_to_float(self, axis: int, values: Any, what: str) -> Array:
        clock = self.clock_of(axis)
        times = as_times(values, what)
        if len(times) and isinstance(times, pd.DatetimeIndex) and not clock.is_datetime:
            raise ValueError(
                f"The {what} {times[0]} is a datetime, but this axis holds numbers. Only a third "
                "axis can be time, with datetimes in both the points and the window."
            )
        return clock.to_float(times, what)

    def columns(self, rows: Any) -> list[Any]:
        """As `split_columns`, but a table that has the axes' names is read by name."""
        rows = point_columns(rows, len(self.names), self.crs) if is_geo(rows) else to_pandas(rows)
        if isinstance(rows, pd.DataFrame | Mapping) and all(name in rows for name in self.names):
            rows = pd.DataFrame({name: rows[name] for name in self.names})
        return split_columns(rows, len(self.names))

    def to_float(self, rows: Any) -> tuple[Array, Array]:
        """Finite rows of floats, and the relative precision in which each column was given."""
        columns = self.columns(rows)
        floats = [self.axis_to_float(i, c, _ORDINALS[i]) for i, c in enumerate(columns)]
        precision = [
            np.finfo(c.dtype if c.dtype in (np.float16, np.float32) else float).eps for c in columns
        ]
        return np.column_stack(floats), np.array(precision, dtype=float)

    def to_user(self, rows: Array) -> list[Any]:
        """The columns, in the user's kind of value."""
        return [self.clock_of(axis).to_times(column) for axis, column in enumerate(rows.T)]

    def describe(self, row: Array) -> str:
        return f"({', '.join(self.clock_of(i).describe(x) for i, x in enumerate(row))})"

    def describe_box(self, bounds: Any) -> str:
        return " x ".join(
            f"[{', '.join(map(self.clock_of(i).describe, ends))}]" for i, ends in enumerate(bounds)
        )
