"""A folder of finished results, from which interrupted work resumes."""

import dataclasses
import functools
import hashlib
import json
import os
import pickle
import types
import zipfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespp._io._atomic import replacing

_SETTINGS = "settings.json"


class Checkpoints:
    """One file for each result, written whole or not at all, and none holding code.

    Only the calling process touches it, so workers need no shared disk.
    """

    def __init__(self, path: str | os.PathLike[str], settings: Mapping[str, Any]) -> None:
        self._folder = Path(path).expanduser()
        wanted = {name: digest(value) for name, value in settings.items()}
        wanted["version of bayespp"] = version("bayespp")
        record = self._folder / _SETTINGS
        if record.is_file():
            self._match(record, wanted)
            return
        if self._folder.is_file() or any(self._folder.glob("[!.]*")):
            raise ValueError(f"{path} exists and is not a store. Give a new or empty folder.")
        self._folder.mkdir(parents=True, exist_ok=True)
        with replacing(record) as scratch:
            scratch.write_text(json.dumps(wanted, indent=1))

    def _match(self, record: Path, wanted: dict[str, str]) -> None:
        try:
            found = dict(json.loads(record.read_text()))
        except (ValueError, TypeError):
            raise ValueError(f"{record} cannot be read. Give the store a new folder.") from None
        if changed := [name for name in wanted if found.get(name) != wanted[name]]:
            raise ValueError(
                f"The store {self._folder} was made with other settings: {', '.join(changed)}. "
                "Repeat the first call exactly, or give a new folder."
            )

    def _file(self, key: Any) -> Path:
        return self._folder / f"{digest(key)}.npz"

    def get(self, key: Any) -> dict[str, Any] | None:
        """The stored result; None if there is none, or if its file is damaged."""
        try:
            with self._file(key).open("rb") as file, np.load(file) as saved:
                arrays = dict(saved)
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            return None
        return {name: array if array.ndim else array.item() for name, array in arrays.items()}

    def put(self, key: Any, result: Mapping[str, Any]) -> None:
        with replacing(self._file(key)) as scratch:
            np.savez(scratch, allow_pickle=False, **result)


def digest(value: Any) -> str:
    """A hash of a value's content that is the same in every process."""
    return hashlib.sha256(repr(_content(value, ())).encode()).hexdigest()[:32]


def _content(value: Any, parents: tuple[Any, ...]) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if value is None or isinstance(value, int | float | complex | str | bytes):
        return value
    if any(value is parent for parent in parents):
        return "itself"
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        names = list(map(str, getattr(value, "columns", [])))
        return names, _content(pd.util.hash_pandas_object(value).to_numpy(), parents)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, type | types.ModuleType | np.ufunc | types.BuiltinFunctionType):
        return value.__name__
    parents = (*parents, value)  # not its id, which a freed temporary would pass on
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_content(item, parents) for item in value]
    return type(value).__name__, _content(_parts(value), parents)


def _parts(value: Any) -> Any:
    """What decides how an object behaves, leaving out addresses and cached values."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, held
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen scipy.stats distribution
        return value.dist.name, value.args, value.kwds
    if hasattr(value, "to_dict") and hasattr(value, "coords"):  # xarray
        return value.to_dict(data="array")
    if isinstance(value, pd.Timestamp | pd.Timedelta | np.generic | Path):
        return str(value)
    if hasattr(value, "__dict__"):
        return vars(value)
    try:
        return pickle.dumps(value)
    except (TypeError, pickle.PicklingError):  # a lock or an open file is no setting
        return None
