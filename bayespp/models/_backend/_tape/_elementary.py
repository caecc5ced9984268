"""Elementary functions in plain arithmetic, so that loops over them use vector instructions.

The C library's take one number at a time, and would be most of the cost of a gradient.
numba's cache does not see this file change: after an edit, touch `_interpreter.py` too.
"""

import math
from typing import Any

import numba

from bayespp.models._backend._tape._intrinsics import from_bits, to_bits

_inlined: Any = numba.njit(  # type: ignore[call-overload]
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    error_model="numpy",
    fastmath={"contract"},
)

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG_2_HIGH = 0.693359375  # short, so that its multiples are exact
_LOG_2_LOW = -2.1219444005469057e-4
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_STIRLING_FROM = 8.0  # where seven terms of the series reach double precision


@_inlined
def exp(x: float) -> float:
    """``2**k * exp(r)`` with ``|r| <= log(2) / 2``, by Taylor's series."""
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    k = (x * 1.4426950408889634 + _ROUNDER) - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    s = r * r
    even = 1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600))
    odd = 1 / 362880 + s * (1 / 39916800 + s * (1 / 6227020800))
    even = 1 / 2 + s * (1 / 24 + s * (1 / 720 + s * even))
    odd = 1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * odd))
    # In two halves, since 2**k itself may be out of range.
    half = k * 0.5 + _ROUNDER
    rest = (k - (half - _ROUNDER)) + _ROUNDER
    value = (1.0 + (r + s * (even + r * odd))) * from_bits((to_bits(half) + 1023) << 52)
    return value * from_bits((to_bits(rest) + 1023) << 52)


@_inlined
def log(x: float) -> float:
    """``k * log(2) + log(m)`` with m within a factor of √2 of 1, by the series of arctanh."""
    subnormal = x < 1e-300
    bits = to_bits(x * 2.0**54 if subnormal else x) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = from_bits(((bits >> 52) & 0x7FF) | to_bits(2.0**52)) - (2.0**52 + 1023)
    k = k - 54.0 if subnormal else k
    m = from_bits((bits & (2**52 - 1)) + _ROOT_HALF_BITS)
    r = (m - 1.0) / (m + 1.0)
    s = r * r
    series = 2 / 13 + s * (2 / 15 + s * (2 / 17 + s * (2 / 19 + s * (2 / 21))))
    series = 2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9 + s * (2 / 11 + s * series))))
    value = k * _LOG_2_HIGH + (2.0 * r + (r * s * series + k * _LOG_2_LOW))
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


@_inlined
def log1p(x: float) -> float:
    whole = 1.0 + x
    lost = (x - (whole - 1.0)) / whole
    return log(whole) + (lost if abs(lost) < 1.0 else 0.0)


@_inlined
def log_gamma(x: float) -> float:
    """Stirling's series, after raising a small argument by the recurrence. NaN below zero."""
    small = x < _STIRLING_FROM
    pair = x * (x + 7.0)
    rising = pair * (pair + 6.0) * (pair + 10.0) * (pair + 12.0)  # x (x + 1) ... (x + 7)
    y = x + _STIRLING_FROM if small else x
    r = 1.0 / y
    s = r * r
    series = 1 / 1188 - s * (691 / 360360 - s * (1 / 156))
    series = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * series))))
    value = (y - 0.5) * log(y) - y + 0.9189385332046727 + series - log(rising if small else 1.0)
    return math.nan if x < 0.0 else value


@_inlined
def digamma(x: float) -> float:
    small = x < _STIRLING_FROM
    pair = x * (x + 7.0)
    outer, inner = pair * (pair + 12.0), (pair + 6.0) * (pair + 10.0)
    shift = (2.0 * x + 7.0) * ((2.0 * pair + 12.0) / outer + (2.0 * pair + 16.0) / inner)
    y = x + _STIRLING_FROM if small else x
    r = 1.0 / y
    s = r * r
    series = 1 / 132 - s * (691 / 32760 - s * (1 / 12))
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * series))))
    value = log(y) - 0.5 * r - series - (shift if small else 0.0)
    return math.nan if x < 0.0 else value
