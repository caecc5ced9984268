"""How the kernels are compiled, and the log gamma function that they share.

A newcomer waits for these to compile once. So a kernel allocates nothing and uses no NumPy
function, each of which would be compiled along with it: its caller passes work arrays.
"""

import math

from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)  # type: ignore[call-overload]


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
