"""Warnings, limits and argument checks that every layer shares."""

import contextlib
import numbers
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

MAX_CELLS = 2**24
MAX_VALUES = 2**28  # numbers in one array that a single request may ask for: 2 GiB


class DataWarning(UserWarning):
    """The data has a feature that bears on the answer, such as heaping or a guessed window.

    Examples
    --------
    >>> import warnings, bayespp as bp
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", bp.DataWarning)
    ...     events = bp.Events([1.0, 2.5, 4.0])
    """


class ConvergenceWarning(UserWarning):
    """A sampler or an optimiser did not converge, so its result may be wrong.

    Examples
    --------
    >>> import warnings, bayespp as bp
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bp.ConvergenceWarning)
    """


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    ours = (str(Path(__file__).parent), contextlib.__file__)  # which wraps some of our calls
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_probability(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < 1):
        raise ValueError(f"{name}={value!r} must lie strictly between 0 and 1, such as 0.95.")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < np.inf):
        raise ValueError(f"{name}={value!r} must be a finite number above zero.")
    return float(value)


def check_integer(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    whole = _is_number(value) and float(value).is_integer()
    if not whole or value < low or (high is not None and value > high):
        allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise ValueError(f"{name}={value!r} must be a whole number {allowed}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name}={value!r} must be one of {', '.join(map(repr, choices))}.")


def check_size(size: float, what: str, remedy: str, limit: int = MAX_VALUES) -> None:
    """Refuse a request before its memory is allocated."""
    if size > limit:
        raise ValueError(f"That needs {size:,.0f} {what}, over the limit of {limit:,}. {remedy}")
