"""Second names for arguments, so that one idea has one name and released names keep working."""

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def accepts(**aliases: str) -> Callable[[T], T]:
    """Let a function or a class take each new keyword in place of the released one it names.

    Put ``@accepts(bins="cells")`` above ``@dataclass``. Instances then have both attributes.
    """

    def decorate(target: Any) -> Any:
        if not isinstance(target, type):
            return _translating(target, aliases)
        target.__init__ = _translating(target.__init__, aliases)  # type: ignore[misc]
        for new, released in aliases.items():
            setattr(target, new, property(operator.attrgetter(released)))
        return target

    return decorate


def _translating(function: Callable[..., Any], aliases: dict[str, str]) -> Callable[..., Any]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def translated(*args: Any, **keywords: Any) -> Any:
        for new in aliases.keys() & keywords.keys():
            released = aliases[new]
            if released in keywords or released in signature.bind_partial(*args).arguments:
                raise ValueError(f"`{new}` and `{released}` are one setting. Give only `{new}`.")
            keywords[released] = keywords.pop(new)
        return function(*args, **keywords)

    added = [
        signature.parameters[released].replace(name=new, kind=inspect.Parameter.KEYWORD_ONLY)
        for new, released in aliases.items()
    ]
    in_order = sorted([*signature.parameters.values(), *added], key=lambda p: p.kind)
    translated.__signature__ = signature.replace(parameters=in_order)  # type: ignore[attr-defined]
    return translated
