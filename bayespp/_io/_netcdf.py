"""Saved fits and streams: one netCDF file, described in docs/files.md."""

import hashlib
import io
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayespp._io._atomic import write_bytes
from bayespp._io._decode import Decoder, UnknownToThisVersion
from bayespp._io._encode import Encoder
from bayespp._io._stored import Stored
from bayespp._io._zones import datetimes_of, zone_name
from bayespp._types import Array

FORMAT = 2
_GROUP = "bayespp"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DEFLATE = {"zlib": True, "complevel": 2, "shuffle": True}
_MOST_POOLED = 2**16  # values
_SLICE = re.compile(rf"({_GROUP}/\w+)\[(\d+):(\d+)\]")
_MOST_DEFLATED = 2**21  # values; a larger array is mostly draws, which shrink little and slowly
_MOST_SHRINKAGE = 1032  # the best that deflate can do, so a larger claim is damage


def save(
    value: Stored,
    path: str | os.PathLike[str],
    shown: Mapping[str, xr.Dataset] | None = None,
    **described: str,
) -> None:
    """Write a fit or a stream, leaving any old file whole if that fails.

    The groups `shown` and the attributes `described` are for readers other than bayespp.
    """
    attrs = {"bayespp_format": FORMAT, "bayespp_version": version("bayespp"), **described}
    groups = {name: _portable(group) for name, group in (shown or {}).items()}
    # A sampler's draws are written once, where ArviZ looks for them.
    written = {
        id(variable.data): f"{name}/{key}"
        for name, group in groups.items()
        for key, variable in group.data_vars.items()
    }
    pools = _Pools()
    nodes = Encoder(lambda array: written.get(id(array)) or pools.add(array)).encode(value)
    manifest = json.dumps(nodes, separators=(",", ":"), allow_nan=False)
    arrays = pools.arrays()
    arrays["manifest"] = np.frombuffer(manifest.encode(), dtype=np.uint8)
    groups[_GROUP] = xr.Dataset({name: (f"n{a.size}", a) for name, a in arrays.items()})
    write_bytes(path, _in_memory({"/": xr.Dataset(attrs=attrs)} | groups))


class _Pools:
    """Small arrays laid end to end by type, since each array of a file costs kilobytes."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Array]] = defaultdict(list)
        self._sizes: Counter[str] = Counter()
        self._places: dict[tuple[str, bytes], str] = {}

    def add(self, array: Array) -> str:
        """Where the array will lie. Equal arrays share a place."""
        flat = array.reshape(-1)
        key = flat.dtype.str, hashlib.sha256(np.ascontiguousarray(flat).data).digest()
        if key not in self._places:
            name = flat.dtype.name if flat.size <= _MOST_POOLED else f"a{len(self._places)}"
            start = self._sizes[name]
            self._parts[name].append(flat)
            self._sizes[name] += flat.size
            self._places[key] = f"{_GROUP}/{name}[{start}:{start + flat.size}]"
        return self._places[key]

    def arrays(self) -> dict[str, Array]:
        return {
            name: np.concatenate(parts) if parts[1:] else parts[0]
            for name, parts in self._parts.items()
        }


def _in_memory(groups: Mapping[str, xr.Dataset]) -> bytes:
    """The file's bytes. HDF5 is kept from the disk, since it crashes on a write that fails."""
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, group in groups.items():
            encoding = {
                key: {"fletcher32": True} | (_DEFLATE if variable.size <= _MOST_DEFLATED else {})
                for key, variable in group.variables.items()
                if variable.dtype.kind in "fiuM" and (variable.size > 256 or key == "manifest")
            }
            node = file if name == "/" else file.create_group(name)
            group.dump_to_store(xr.backends.H5NetCDFStore(node, mode="w"), encoding=encoding)
    return buffer.getvalue()


def _portable(group: xr.Dataset) -> xr.Dataset:
    """A copy that plain netCDF can hold: times in UTC, labels as text, no slash in a name."""

    def attrs(given: dict[Any, Any]) -> dict[str, Any]:
        return {k: v if type(v) in (int, float) else str(v) for k, v in given.items()}

    def safe(name: Any) -> str:
        return str(name).replace("/", "∕")

    def convert(variable: xr.Variable) -> xr.Variable:
        extra = {}
        if (times := datetimes_of(variable)) is not None:
            extra = {} if times.tz is None else {"time_zone": str(zone_name(times))}
            values = (times if times.tz is None else times.tz_convert(None)).to_numpy()
            # xarray opens a date only if nanoseconds can hold it.
            if not 1677 < times.min().year <= times.max().year < 2262:
                values = np.datetime_as_string(values)
        elif (values := variable.values).dtype.kind == "O":
            values = np.array([str(v) for v in values.ravel()]).reshape(values.shape)
        return xr.Variable(tuple(map(safe, variable.dims)), values, attrs(variable.attrs) | extra)

    data, coords = (
        {safe(name): convert(variable) for name, variable in part.variables.items()}
        for part in (group.data_vars, group.coords)
    )
    return xr.Dataset(data, coords, attrs(group.attrs))


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit or a stream that was saved. No code from the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit, or the stream that was saved

    Examples
    --------
    >>> import bayespp as bp, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "fit.nc"
    >>> fit = bp.fit(bp.Counts([3, 4, 2, 5]), seed=0)
    >>> fit.save(path)
    >>> bp.load(path).rate().equals(fit.rate())
    True
    """
    import h5py

    source = Path(path).expanduser()
    foreign = f"{path} is not a file that bayespp saved. Give one that `save` wrote."
    with source.open("rb") as start:
        if not _HDF5_SIGNATURE.startswith(start.read(8)):
            raise ValueError(foreign)
    try:
        with h5py.File(source, "r", rdcc_nbytes=2**24) as file:
            found = file.attrs.get("bayespp_format")
            found = None if found is None else int(np.ravel(found)[0])
            if found is not None and 1 <= found <= FORMAT:
                size = source.stat().st_size
                decoder = Decoder(lambda name: _read_array(file, name, size))
                return decoder.decode(
                    json.loads(_read_array(file, f"{_GROUP}/manifest", size).tobytes())
                )
    except UnknownToThisVersion as name:
        raise ValueError(
            f"{path} holds {name}, which bayespp {version('bayespp')} does not know. A newer "
            "release wrote it: upgrade bayespp."
        ) from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Restore a copy, or fit and save again."
        ) from error
    if found is None or found < FORMAT:
        raise ValueError(foreign)
    raise ValueError(
        f"{path} has format {found}, newer than the {FORMAT} that bayespp {version('bayespp')} "
        "reads. Upgrade bayespp."
    )


def _read_array(file: Any, path: str, file_size: int) -> Array:
    """An array that lies wholly in this file: HDF5 could also point into other files."""
    import h5py

    node, part = file, ()
    if found := _SLICE.fullmatch(path):
        path, part = found[1], slice(int(found[2]), int(found[3]))  # type: ignore[assignment]
    for name in path.split("/"):
        if not isinstance(node.get(name, getlink=True), h5py.HardLink):
            raise KeyError(f"no array {path}")
        node = node[name]
    too_large = node.nbytes > file_size * (_MOST_SHRINKAGE if node.compression else 1)
    if node.external or node.is_virtual or node.dtype.kind not in "fiu" or too_large:
        raise TypeError(f"{path} is not a plain array")
    return np.asarray(node[part], dtype=node.dtype.newbyteorder("<"))
