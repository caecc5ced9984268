"""Saved fits and streams: one netCDF file, described in docs/files.md."""

import json
import os
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespp._io._atomic import replacing
from bayespp._io._decode import Decoder, UnknownToThisVersion
from bayespp._io._encode import Encoder
from bayespp._io._stored import Stored
from bayespp._types import Array

FORMAT = 1
_GROUP = "bayespp"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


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
    arrays: dict[str, Array] = {}

    def store(array: Array) -> str:
        if id(array) in written:
            return written[id(array)]
        arrays[f"a{len(arrays)}"] = array.reshape(-1)
        return f"{_GROUP}/a{len(arrays) - 1}"

    manifest = json.dumps(Encoder(store).encode(value), separators=(",", ":"), allow_nan=False)
    arrays["manifest"] = np.frombuffer(manifest.encode(), dtype=np.uint8)
    groups[_GROUP] = xr.Dataset({name: (f"n{a.size}", a) for name, a in arrays.items()})
    checked = {
        f"/{name}": {
            key: {"fletcher32": True}
            for key, variable in group.data_vars.items()
            if variable.dtype.kind in "fiu" and (variable.size > 256 or key == "manifest")
        }
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs)} | groups)
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=checked)


def _portable(group: xr.Dataset) -> xr.Dataset:
    """A copy that plain netCDF can hold: times in UTC, labels as text, no slash in a name."""

    def attrs(given: dict[Any, Any]) -> dict[str, Any]:
        return {k: v if type(v) in (int, float) else str(v) for k, v in given.items()}

    def safe(name: Any) -> str:
        return str(name).replace("/", "∕")

    def convert(variable: xr.Variable) -> xr.Variable:
        extra = {}
        if isinstance(variable.dtype, pd.DatetimeTZDtype):
            values = variable.to_index().tz_convert(None).to_numpy()
            extra = {"time_zone": str(variable.dtype.tz)}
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
        with h5py.File(source, "r") as file:
            found = file.attrs.get("bayespp_format")
            found = None if found is None else int(np.ravel(found)[0])
            if found == FORMAT:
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

    node = file
    for name in path.split("/"):
        if not isinstance(node.get(name, getlink=True), h5py.HardLink):
            raise KeyError(f"no array {path}")
        node = node[name]
    if node.external or node.is_virtual or node.dtype.kind not in "fiu" or node.nbytes > file_size:
        raise TypeError(f"{path} is not a plain array")
    return np.asarray(node[()], dtype=node.dtype.newbyteorder("<"))
