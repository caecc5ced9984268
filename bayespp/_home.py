"""Stand-ins for a home folder that cannot be written, as in many containers."""

import atexit
import functools
import os
import shutil
import sys
import tempfile
from pathlib import Path


def _can_make(folder: str) -> bool:
    path = Path(os.path.expanduser(folder)).absolute()
    nearest = next(place for place in (path, *path.parents) if os.path.exists(place))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


@functools.cache
def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="bayespp-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def redirect_caches() -> None:
    """PyTensor and ArviZ 0 fail on import if they cannot write there. A user's choice stands."""
    if os.name != "posix":
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    chosen = "compiledir" in flags or "PYTENSORRC" in os.environ
    chosen = chosen or os.path.exists(os.path.expanduser("~/.pytensorrc"))
    if not (chosen or "pytensor" in sys.modules or _can_make("~/.pytensor")):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_scratch()}".lstrip(",")
    if not ("XDG_CACHE_HOME" in os.environ or _can_make("~/.cache")):
        os.environ["XDG_CACHE_HOME"] = _scratch()
