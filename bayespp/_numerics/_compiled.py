"""How numerical kernels are compiled. Importing this imports numba."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`, with machine code kept on disk wherever some folder can be written."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        # A read-only install with no home has nowhere to keep it, and compiles in each process.
        if hasattr(dispatcher, "enable_caching"):  # NUMBA_DISABLE_JIT leaves plain functions
            try:
                dispatcher.enable_caching()
            except RuntimeError:
                return dispatcher
            _survive_disk_faults(dispatcher._cache)
        return dispatcher

    return decorate


def _survive_disk_faults(cache: Any) -> None:
    """A full disk or a damaged file must cost the cache, not the fit; numba raises on both."""
    load, save = cache.load_overload, cache.save_overload

    def load_if_sound(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                cache.flush()  # empties the index, so that the code is saved afresh
            return None

    def save_if_possible(*arguments: Any) -> None:
        with contextlib.suppress(Exception):  # also a damaged index that cannot be replaced
            save(*arguments)

    cache.load_overload, cache.save_overload = load_if_sound, save_if_possible


# A newcomer waits for each kernel to compile once. One that allocates nothing and calls no NumPy
# function compiles much sooner, so the default's kernels are passed their work arrays.
kernel = compiled(no_cfunc_wrapper=True)
inlined = compiled(inline="always")


@kernel
def log_gamma(x: float) -> float:
    """Stirling's series, good to 1e-8, after raising a small argument by the recurrence."""
    shift = 0.0
    if x < 5.0:
        shift = math.log(x * (x + 1) * (x + 2) * (x + 3) * (x + 4))
        x += 5.0
    r = 1.0 / x
    series = r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))
    return (x - 0.5) * math.log(x) - x + 0.9189385332046727 + series - shift
