"""The cases of calibration.py and convergence.py: each module has `CALIBRATION` and `REAL`."""

import importlib
import pkgutil
from pathlib import Path

import pandas as pd

DATA = Path(__file__).parents[3] / "shared" / "data"


def cases(table, starts):
    """The cases of one table whose names begin with any of `starts`, or else all of them."""
    found = {}
    for module in pkgutil.iter_modules(__path__):
        found |= getattr(importlib.import_module(f"{__name__}.{module.name}"), table)
    chosen = {name: case for name, case in found.items() if name.startswith(tuple(starts) or "")}
    if not chosen:
        raise SystemExit(f"No such case. Choose from: {'; '.join(found)}")
    return chosen


def read(name, **options):
    return pd.read_csv(DATA / name, **options)
