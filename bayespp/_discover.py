"""Finds a package's public names in its modules, until the package lists them itself."""

import importlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any


def finder(*packages: str) -> Callable[[str], Any]:
    @cache
    def find(name: str) -> Any:
        root = Path(__file__).parent.parent
        pattern = re.compile(rf"^(def {name}\(|class {name}\b|{name} = )", re.MULTILINE)
        for package in () if name.startswith("_") else packages:
            for path in sorted(root.joinpath(*package.split(".")).rglob("_*.py")):
                if pattern.search(path.read_text()):
                    module = ".".join(path.relative_to(root).with_suffix("").parts)
                    return getattr(importlib.import_module(module), name)
        raise AttributeError(f"{packages[0]} has no attribute {name!r}")

    return find
