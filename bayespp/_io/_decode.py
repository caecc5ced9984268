"""The inverse of `_encode`. It builds only listed kinds of value, and runs nothing from a file."""

import dataclasses
import datetime as dt
import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._io._stored import REGISTRY, Stored
from bayespp._io._upgrades import upgraded
from bayespp._types import Array

_PACKAGES = (
    "data", "result", "basis", "holdout", "stats", "theory", "smoothers", "estimators", "filters",
    "models", "questions",
)  # fmt: skip


class UnknownToThisVersion(ValueError):
    """The file names a class or a setting that a later release added."""


def _frame(columns: list[Any], index: pd.Index, names: pd.Index, attrs: dict) -> pd.DataFrame:
    series = {i: pd.Series(values, dtype=values.dtype) for i, values in enumerate(columns)}
    frame = pd.DataFrame(series, index=range(len(index))).set_axis(index).set_axis(names, axis=1)
    frame.attrs = attrs
    return frame


def _variable(dims: tuple[str, ...], values: Any, attrs: dict) -> xr.Variable:
    # As an index, zoned times keep their zone in older xarray too.
    zoned = isinstance(values.dtype, pd.DatetimeTZDtype)
    return xr.Variable(dims, pd.DatetimeIndex(values) if zoned else values, attrs)


def _distribution(name: str, args: tuple, keywords: dict) -> Any:
    import scipy.stats

    law = getattr(scipy.stats, name)
    if not isinstance(law, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise TypeError(f"{name} is not a distribution")
    return law(*args, **keywords)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "complex": complex,
    "tuple": lambda *items: items,
    "list": lambda *items: list(items),
    "bytes": lambda array: array.tobytes(),
    "missing": {"<NA>": pd.NA, "NaT": pd.NaT}.__getitem__,
    "item": lambda column: pd.Index(column)[0],
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array,
    "extension": lambda values, dtype: pd.array(values, dtype=dtype),
    "multiindex": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": lambda values, name: pd.Index(values, dtype=values.dtype, name=name),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "variable": _variable,
    "dataset": xr.Dataset,
    "dataarray": lambda variable, coords, name: xr.DataArray(variable, coords, name=name),
    "distribution": _distribution,
}


class Decoder:
    def __init__(self, read: Callable[[str], Array]) -> None:
        self._read = read
        self._seen: dict[int, Any] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case ["first", number, inner]:
                self._seen[number] = self.decode(inner)
                return self._seen[number]
            case ["same", number]:
                return self._seen[number]
            case ["stored", name, fields]:
                return _restore(name, {key: self.decode(value) for key, value in fields.items()})
            case ["array", dtype, shape, path] if np.dtype(dtype).kind in "biufcmM":
                flat = np.empty(0, dtype) if path is None else self._read(path).reshape(-1)
                return flat.view(dtype).reshape(shape)
            case ["objects", "str" | "object" as kind, shape, items]:
                return np.fromiter(self._each(items), object).astype(kind).reshape(shape)
            case ["dict", keys, values]:
                return dict(zip(self._each(keys), self._each(values), strict=True))
            case ["frame", columns, *rest]:
                return _frame(self._each(columns), *self._each(rest))
            case [tag, *arguments] if tag in _BUILDERS:
                return _BUILDERS[tag](*self._each(arguments))
        raise TypeError(f"unknown entry {node!r:.60}")

    def _each(self, nodes: list[Any]) -> list[Any]:
        return [self.decode(node) for node in nodes]


def find_class(tag: str) -> type[Stored]:
    """Import the library until the tag is registered, starting with the package that it names."""
    home = tag.partition(".")[0]
    if home not in _PACKAGES:
        raise UnknownToThisVersion(tag)
    for package in sorted(_PACKAGES, key=lambda name: name != home):
        if tag in REGISTRY:
            break
        module = importlib.import_module(f"bayespp.{package}")
        for found in pkgutil.walk_packages(module.__path__, f"{module.__name__}."):
            if tag in REGISTRY:
                break
            importlib.import_module(found.name)
    if tag not in REGISTRY:
        raise UnknownToThisVersion(tag)
    return REGISTRY[tag]


def _restore(name: str, given: dict[str, Any]) -> Stored:
    name, given = upgraded(name, given)
    cls: Any = find_class(name)
    fields = {}
    for field in dataclasses.fields(cls):
        if field.name in given:
            fields[field.name] = given.pop(field.name)
        elif field.default_factory is not dataclasses.MISSING:
            fields[field.name] = field.default_factory()
        elif field.default is not dataclasses.MISSING:
            fields[field.name] = field.default
        else:
            raise KeyError(f"{name} lacks {field.name}")
    if given:
        raise UnknownToThisVersion(f"{name}.{next(iter(given))}")
    return cls._assemble(**fields)
