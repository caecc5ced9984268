"""Estimate the rate of a point process, with honest uncertainty, in one line."""

import importlib
from typing import Any

from bayespp._discover import finder

_MODULES = ("estimators", "filters", "models", "simulate", "smoothers", "stats", "theory")
_find = finder("bayespp.fitting", "bayespp.evaluate", "bayespp.result", "bayespp.data")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"bayespp.{name}")
    if name in ("DataWarning", "ConvergenceWarning"):
        return getattr(importlib.import_module("bayespp._checks"), name)
    return _find(name)
