"""Values to a JSON tree and plain arrays, as docs/files.md describes."""

import dataclasses
import datetime as dt
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._io._stored import Stored
from bayespp._io._zones import datetimes_of, zone_name
from bayespp._types import Array


@dataclass(frozen=True, repr=False)
class Unsaved(Stored, tag="result.Unsaved"):
    """Stands in for a user's function or method, since a file holds no code."""

    description: str

    def __repr__(self) -> str:
        return self.description

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(
            f"{self.description} is code, which a saved fit does not hold. The loaded fit keeps "
            "its values; to do more, make the method again with the original."
        )

    fit = __call__


class Encoder:
    """Each node is a JSON scalar, or a list of a tag and its arguments."""

    def __init__(self, store: Callable[[Array], str]) -> None:
        self._store = store
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id unique
        self._in_method = 0

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind not in "mM":
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return ["float", repr(value)]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if not isinstance(value, Stored | np.ndarray | pd.DataFrame):
            return self._node(value)
        if id(value) in self._seen:  # a fit's terms and members share its data
            return ["same", self._seen[id(value)][0]]
        number = len(self._seen)
        self._seen[id(value)] = number, value
        return ["first", number, self._node(value)]

    def _each(self, values: Any) -> list[Any]:
        return [self.encode(value) for value in values]

    def _node(self, value: Any) -> list[Any]:
        if isinstance(value, Stored) and value._tag:
            return self._stored(value)
        if isinstance(value, Stored) and type(value).__module__.startswith("bayespp."):
            raise TypeError(f"{type(value).__name__} has no tag, so no file could name it.")
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, tuple | range):
            return ["tuple", *self._each(value)]
        if isinstance(value, list):
            return ["list", *self._each(value)]
        if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
            return ["dict", self._each(value.keys()), self._each(value.values())]
        if isinstance(value, bytes):
            return ["bytes", self._array(np.frombuffer(value, dtype=np.uint8))]
        if isinstance(value, complex):
            return ["complex", *self._each([value.real, value.imag])]
        return self._scalar(value) or self._labelled(value) or self._foreign(value)

    def _stored(self, value: Any) -> list[Any]:
        self._in_method += value._holds_settings
        held = vars(value)  # and not what a field works out when it is read
        fields = {
            f.name: self.encode(held[f.name] if f.name in held else getattr(value, f.name))
            for f in dataclasses.fields(value)
        }
        self._in_method -= value._holds_settings
        return ["stored", value._tag, fields]

    def _array(self, array: Array) -> list[Any]:
        if array.dtype.kind in "OUST":
            kind = "str" if array.dtype.kind == "U" else "object"
            return ["objects", kind, list(array.shape), self._each(array.ravel())]
        flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
        if array.dtype.kind in "fiu" and array.dtype != np.float16:
            plain = array
        else:  # netCDF has no booleans, complex numbers or datetimes
            plain = flat.view(np.uint8)
        return [
            "array",
            flat.dtype.str,
            list(array.shape),
            self._store(plain) if flat.size else None,
        ]

    def _scalar(self, value: Any) -> list[Any] | None:
        if value is pd.NA or value is pd.NaT:
            return ["missing", str(value)]
        if isinstance(value, dt.datetime | np.datetime64):
            return ["item", self._column(pd.DatetimeIndex([value]))]
        if isinstance(value, dt.timedelta | np.timedelta64 | pd.offsets.Tick):
            return ["item", self._column(pd.TimedeltaIndex([pd.Timedelta(value)]))]
        if isinstance(value, pd.Interval | pd.Period):
            return ["item", self._column(pd.Index([value]))]
        if isinstance(value, dt.date):
            return ["date", value.isoformat()]
        if isinstance(value, dt.time):
            return ["time", value.isoformat()]
        return None

    def _column(self, column: Any) -> Any:
        """The values of a Series or Index, with their pandas type."""
        dtype, values = column.dtype, column.array
        if isinstance(dtype, np.dtype):
            return self.encode(column.to_numpy())
        if isinstance(dtype, pd.CategoricalDtype):
            return ["categorical", *self._each([values.codes, dtype.categories, dtype.ordered])]
        if isinstance(dtype, pd.DatetimeTZDtype):
            times = pd.DatetimeIndex(column)
            return ["zoned", self.encode(times.tz_convert(None).to_numpy()), zone_name(times)]
        if isinstance(dtype, pd.IntervalDtype):
            return ["intervals", *self._each([values.left, values.right, dtype.closed])]
        if isinstance(dtype, pd.PeriodDtype):
            return ["periods", self.encode(values.asi8), values.freqstr]
        return ["extension", self.encode(column.to_numpy(dtype=object, na_value=None)), str(dtype)]

    def _labelled(self, value: Any) -> list[Any] | None:
        if isinstance(value, pd.MultiIndex):
            return ["multiindex", *self._each(map(value.get_level_values, range(value.nlevels)))]
        if isinstance(value, pd.RangeIndex):
            return ["range", *self._each([value.start, value.stop, value.step, value.name])]
        if isinstance(value, pd.Index):
            return ["index", self._column(value), self.encode(value.name)]
        if isinstance(value, pd.Series):
            return ["series", self._column(value), *self._each([value.index, value.name])]
        if isinstance(value, pd.DataFrame):
            columns = [self._column(column) for _, column in value.items()]
            return ["frame", columns, *self._each([value.index, value.columns, value.attrs])]
        if isinstance(value, xr.Variable):
            times = datetimes_of(value)
            zoned = times is not None and times.tz is not None
            values = self._column(times) if zoned else self.encode(value.values)
            return ["variable", self.encode(value.dims), values, self.encode(value.attrs)]
        if isinstance(value, xr.Dataset):
            parts = [dict(value.data_vars.variables), dict(value.coords.variables), value.attrs]
            return ["dataset", *self._each(parts)]
        if isinstance(value, xr.DataArray):
            coords = dict(value.coords.variables)
            return ["dataarray", *self._each([value.variable, coords, value.name])]
        return None

    def _foreign(self, value: Any) -> list[Any]:
        import scipy.stats

        law: Any = getattr(value, "dist", None)
        if type(law) is type(getattr(scipy.stats, str(getattr(law, "name", "")), object())):
            return ["distribution", value.dist.name, *self._each([value.args, value.kwds])]
        if callable(value) or hasattr(value, "fit") or self._in_method:
            name = getattr(value, "__qualname__", None)
            return self._stored(Unsaved(f"<function {name}>" if name else repr(value)))
        raise ValueError(
            f"A {type(value).__name__} cannot be saved: {value!r:.60}. Convert it to a number or "
            "text, or leave its column out of the table."
        )
