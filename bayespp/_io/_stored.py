"""The base of every value that a saved fit can hold."""

import inspect
from typing import Any, ClassVar

import bayespp._public as _public

REGISTRY: dict[str, type["Stored"]] = {}


class Stored:
    """A dataclass that is saved field by field, and found again by its tag.

    Write ``class Cells(Stored, tag="data.Cells")``. The tag and the fields' names are what a file
    holds, so the class may be renamed or moved. A new field needs a default, and any other change
    needs a row in `_upgrades.UPGRADES`. A base class has no tag.
    """

    _tag: ClassVar[str | None] = None
    _holds_settings: ClassVar[bool] = False  # which may be users' own objects, saved by name only

    def __init_subclass__(cls, tag: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._tag = tag
        if tag is not None:
            taken = REGISTRY.get(tag, cls)
            if (taken.__module__, taken.__name__) != (cls.__module__, cls.__name__):
                raise TypeError(f"The tag {tag} is taken by {taken.__module__}.{taken.__name__}.")
            REGISTRY[tag] = cls

    def __dir__(self) -> list[str]:
        cls, names = type(self), super().__dir__()
        public = {*_public.members(cls), *_public.attributes(cls)}
        if self._holds_settings:
            public |= {"fit", *inspect.signature(cls).parameters}
        hides = public and self._tag is not None
        return [name for name in names if not hides or name in public or name.startswith("_")]

    @classmethod
    def _assemble(cls, **fields: Any) -> Any:
        """Make an instance from fields that are known to be valid, skipping the constructor."""
        instance = object.__new__(cls)
        vars(instance).update(fields)
        return instance

    def _replace(self, **fields: Any) -> Any:
        """Copy with some fields replaced, skipping the constructor and dropping cached values."""
        names = self.__dataclass_fields__  # type: ignore[attr-defined]
        kept = {name: value for name, value in vars(self).items() if name in names}
        return self._assemble(**kept | fields)
