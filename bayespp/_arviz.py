"""Every difference between ArviZ 0 with PyMC 5 and ArviZ 1 with PyMC 6."""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import xarray as xr


def arviz() -> ModuleType:
    """Import ArviZ without version 0's notice of version 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz as az
    return az


def is_legacy() -> bool:
    return arviz().__version__.startswith("0.")


def to_container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Wrap datasets in the installed ArviZ's own container."""
    if not is_legacy():
        return xr.DataTree.from_dict(dict(groups))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The group .* is not defined in the InferenceData")
        return arviz().InferenceData(**groups)


def to_groups(container: Any) -> dict[str, xr.Dataset]:
    """Take either container apart into plain datasets."""
    if isinstance(container, xr.DataTree):
        return {name: node.to_dataset() for name, node in container.children.items()}
    return {name: container[name] for name in container.groups()}
